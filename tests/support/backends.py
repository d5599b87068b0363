"""Backends that wrap HiGHS, to watch it or to spoil its answers."""

import collections
import math

from bundlekit.solvers import Backend, Highs


class Wrapping(Backend):
    """`change(outcome, domain)` gives the answer in place of HiGHS's."""

    def __init__(self, change, inner=None):
        self._change, self._inner = change, inner or Highs()

    def solve(self, domain, cost, options, seconds=math.inf, start=None):
        return self._change(self._inner.solve(domain, cost, options, seconds, start), domain)

    def session(self):
        return Wrapping(self._change, self._inner.session())


class Counting(Wrapping):
    def __init__(self):
        super().__init__(self._count)
        self.solves = collections.Counter()

    def _count(self, outcome, domain):
        self.solves["mip" if domain.has_integers else "lp"] += 1
        return outcome
