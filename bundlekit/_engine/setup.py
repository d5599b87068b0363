"""From the caller's arguments to all that a run needs before its first oracle call."""

import math
from collections.abc import Mapping
from typing import Any

from bundlekit._core import arguments
from bundlekit._core.answer import Evaluation
from bundlekit._core.arguments import read_count, read_function, read_number
from bundlekit._core.bookkeeping import Bookkeeping
from bundlekit._core.clock import Clock
from bundlekit._core.compilation import Kernels
from bundlekit._core.domain import INFINITE, with_infinities, without_free_rows
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._engine.feasibility_cuts import FeasibilityCuts
from bundlekit._engine.fit import fit, read_partition
from bundlekit._engine.monitor import Monitor
from bundlekit._engine.tracker import Tracker
from bundlekit._engine.warm_start import WarmStart
from bundlekit._master.dispatch import MasterDispatch
from bundlekit._master.quadratic import FEW_PARTS, KERNELS
from bundlekit._oracles.collection import Oracles
from bundlekit.components.rules import scales
from bundlekit.recipes._names import read_method

#: Without `max_calls`, a run gets this many oracle calls, and as many again for every 500 variables.
DEFAULT_CALLS = 10_000


def _compile_metric() -> None:
    from bundlekit._core.jit import kernel

    scales.accelerate(kernel)


METRIC_KERNELS = Kernels(_compile_metric, dispensable=True)


class Setup:
    """Checks the arguments of `minimize`, which are `given` by name. `sign` is −1 for `maximize`."""

    def __init__(self, oracle: Any, sign: float, given: Mapping[str, Any]) -> None:
        method = read_method(given["method"])
        self.start, self.sign = arguments.read_vector(given["x0"], "x0"), sign
        n, (linear, by_oracle) = self.start.size, arguments.split_constraints(given["constraints"])
        domain = without_free_rows(arguments.read_domain(n, given["bounds"], linear))
        self.written_domain = arguments.read_integrality(domain, given["integrality"])
        self.domain = without_free_rows(with_infinities(self.written_domain))
        self.tol = None if given["tol"] is None else read_number(given["tol"], "tol", least=0)
        self.written_bound = _read_bound(given, sign)
        self.bound = self.written_bound if self.written_bound > -INFINITE else -math.inf
        self.callback = read_function(given["callback"], "callback")
        self.verbose, self.checkpoint = given["verbose"], given["checkpoint"]
        self.oracles = Oracles(oracle, given["coarse"], by_oracle, n, sign)
        self.clock = Clock(arguments.read_time_limit(given["time_limit"]))
        max_calls = read_count(given["max_calls"], "max_calls", DEFAULT_CALLS * (1 + n // 500))
        self.method, self.traits = fit(method, self.oracles, self.domain, given["convex"])
        self.monitor = Monitor(self.method, self.oracles, max_calls, self.clock)
        self.partition = read_partition(self.method.model, self.traits)
        self.warm_start = WarmStart(given["warm_start"], self.oracles, self.traits, self.partition, sign)
        self._pool = read_count(given.get("workers"), "workers", 1), given.get("executor")
        self._master_name, self._master_tol = given["master"], _read_master_tol(given)

    def open(self) -> None:
        """Start the workers and, while they load, the master solver."""
        self.oracles.open(self.partition, *self._pool, self.clock)
        self.master = MasterDispatch(self.domain, self._master_name, self.clock, self._master_tol)
        few_parts = self.partition is None or self.partition.max() < FEW_PARTS
        if self._master_name == "auto" and self.checkpoint is not None:  # its steps have to be repeatable
            KERNELS.wait()
        elif self._master_name == "auto" and few_parts and not self.domain.has_integers and KERNELS.ready():
            METRIC_KERNELS.ready()
        self.feasibility_cuts = FeasibilityCuts(self.master)
        self.clock.start()

    def new_tracker(self, first: Evaluation) -> Tracker:
        books = Bookkeeping(first, self.traits, self.bound, self.tol)
        books.known = self.oracles.known
        state = State(
            first, self.traits, self.master, books, tol=self.tol, sign=self.sign, coarse=self.oracles.coarse
        )
        return Tracker(state, books)

    def steered(self, state: State, step: Step) -> Step:
        return self.warm_start.steered(state, step, self.master, len(self.monitor.history))


def _read_master_tol(given: Mapping[str, Any]) -> float | None:
    if given["master_tol"] is None:
        return None
    if given["master"] != "interior":
        raise ValueError('master_tol stops the interior-point method early, so it needs master="interior"')
    if not 0.0 < (tol := read_number(given["master_tol"], "master_tol")) < 1.0:
        raise ValueError(f"master_tol must be between 0 and 1, not {tol:g}")
    return tol


def _read_bound(given: Mapping[str, Any], sign: float) -> float:
    """The caller's bound on the optimum, in the signs of a minimisation."""
    name = "lower_bound" if sign > 0 else "upper_bound"
    bound = -math.inf if given[name] is None else sign * read_number(given[name], name)
    if bound == math.inf:
        raise ValueError(f"{name} cannot be {given[name]}")
    return bound
