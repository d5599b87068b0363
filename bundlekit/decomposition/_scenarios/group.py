"""The subproblem for one group of scenarios."""

import collections
import contextlib
import functools
import math
from typing import Any

import numpy as np

from bundlekit._core.clock import seconds_until
from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array, Indices
from bundlekit._programs.scenarios import enumerate_range, with_scenarios
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.decomposition._scenarios.bunching import BUILDING_COST, Bunch
from bundlekit.decomposition._scenarios.live_lp import LiveLP
from bundlekit.decomposition.subproblem import Reply, Request, Subproblem
from bundlekit.solvers._lp import Unchecked
from bundlekit.solvers.backend import Basis

#: A group stores at most this many duals, and this many scenarios' bases.
MAX_DUALS, MAX_BASES = 1000, 2000
#: Trying its stored duals takes a group at most this many products with a scenario.
MAX_PAIRS = 200_000
#: A basis is factored once this many scenarios in a call have had its dual solution.
REPEATS = 2
#: In LP solves: what a group may lose on bunching at first, and for each LP that it solves.
FIRST_CREDIT, CREDIT_PER_SOLVE = 2.0 * BUILDING_COST, 0.02
#: Scenarios are checked this many at a time, which costs little for each.
BATCH = 500
#: With fewer scenarios left than this, bunching cannot pay.
LEAST_BUNCH = 20


class Group(Subproblem):
    """The probability-weighted recourse cost of a range of scenarios. A reply has a cut, and no solution.

    With a ceiling of −∞, the stored duals answer for all scenarios and nothing is solved. What a group has
    learned stays with the group, so results depend little on how groups are shared out among workers.

    Attributes:
        size: The number of its scenarios.
    """

    def __init__(self, program: StochasticProgram, lp: LiveLP, first: int, last: int) -> None:
        super().__init__(lp.stage.block)
        self._program, self._lp, self._first, self._range, self.size = (
            program,
            lp,
            first,
            (first, last),
            last - first,
        )
        if len(program.factors) == 1:  # the scenarios are listed, and a worker is to get only its own
            self._program = with_scenarios(program, *enumerate_range(program, first, last))
            self._range = 0, self.size
        self._duals = np.empty((0, 1 + lp.stage.n + len(program.entries)))
        self._bases: dict[int, Basis | None] = {}
        self._bunches: list[Bunch] = []
        self._credit = FIRST_CREDIT if lp.stage.fixed_recourse and lp.stage.fixed_bounds else -math.inf

    def solve(self, request: Request) -> Reply | Infeasible:
        seconds_until(request.deadline)
        x, stage, (deviations, probabilities) = request.x, self._lp.stage, self._scenarios
        moves = stage.moves(x, deviations)
        if request.ceiling == -math.inf and len(self._duals):
            duals, (heads, coefficients) = self._duals, np.split(self._duals, [1 + stage.n], 1)
            choices = (moves @ coefficients.T + heads @ np.append(1.0, x)).argmax(axis=1)
        elif isinstance(optimal := self._optimal_duals(x, moves, request.deadline), Infeasible):
            return optimal
        else:
            duals, choices = optimal
            self._store(duals)
        terms = probabilities @ (duals[:, 1 + stage.n :][choices] * deviations)
        value, slope = stage.cut(x, np.bincount(choices, probabilities, len(duals)) @ duals, terms)
        return Reply(None, slope=slope, bound=value)

    @functools.cached_property
    def _scenarios(self) -> tuple[Array, Array]:
        values, probabilities = enumerate_range(self._program, *self._range)
        return values - self._lp.stage.base, probabilities

    def _optimal_duals(self, x: Array, moves: Array, deadline: float) -> tuple[Array, Indices] | Infeasible:
        """The duals, and each scenario's choice among them."""
        live, (deviations, probabilities) = self._lp, self._scenarios
        choices, waiting = np.empty(len(moves), dtype=np.intp), np.arange(len(moves))
        by_entry = np.ascontiguousarray(moves.T)
        used: list[Array] = []

        def apply(bunch: Bunch) -> Indices:
            settled = bunch.settles(x, by_entry.take(waiting, axis=1))
            self._credit += settled.sum() - bunch.cost(waiting.size)
            choices[waiting[settled]] = len(used)
            used.append(bunch.dual)
            return waiting[~settled]

        self._bunches = sorted(
            (bunch for bunch in self._bunches if bunch.merit > 0.0), key=lambda bunch: -bunch.merit
        )
        for bunch in self._bunches:
            waiting = apply(bunch) if waiting.size else waiting
        unchecked: dict[int, Unchecked] = {}
        seen, count = collections.Counter[int](), REPEATS if self.size > LEAST_BUNCH else BATCH

        def keep(places: Any, duals: Array) -> None:
            choices[places] = len(used) + np.arange(len(duals))
            used.extend(duals)

        def solve(place: int) -> Infeasible | None:
            dual = live.solve(x, self._first + place, deviations[place], self._bases.get(place), deadline)
            if isinstance(dual, Infeasible):
                return dual
            keep([place], dual[None])
            self._note_basis(place, live.lp.basis)
            return None

        live.prepare(x, deviations[0])
        while waiting.size:
            chosen, count = waiting[:count].tolist(), min(4 * count, BATCH)
            bases = [self._bases.get(place) for place in chosen]
            for place, answer in zip(
                chosen, live.solve_unchecked(x, deviations[chosen], bases, deadline), strict=True
            ):
                waiting, self._credit = waiting[1:], self._credit + CREDIT_PER_SOLVE
                if answer is not None:
                    self._note_basis(place, answer.basis)
                    bunching = self._credit >= BUILDING_COST and waiting.size >= LEAST_BUNCH
                    if bunching:
                        seen[key := hash((answer.duals.round(7) + 0.0).tobytes())] += 1
                    if not (bunching and seen[key] >= REPEATS):
                        unchecked[place] = answer
                        continue
                if cut := solve(place):
                    return cut
                if answer is not None and (new := self._bunch(used[-1])):
                    waiting, count = apply(new), REPEATS
                    break
            if unchecked and (len(unchecked) >= BATCH or not waiting.size):
                places = np.fromiter(unchecked, np.intp)
                duals, doubtful = live.check(
                    x, list(unchecked.values()), deviations[places], probabilities[places]
                )
                keep(places[~doubtful], duals[~doubtful])
                unchecked.clear()
                if cut := next(filter(None, map(solve, places[doubtful].tolist())), None):
                    return cut
        return np.array(used), choices

    def _note_basis(self, place: int, basis: Basis | None) -> None:
        if len(self._bases) < MAX_BASES or place in self._bases:
            self._bases[place] = basis

    def _bunch(self, dual: Array) -> Bunch | None:
        """That of the basis which has just given this dual."""
        self._credit -= BUILDING_COST
        with contextlib.suppress(RuntimeError, ValueError):  # a basis that SciPy takes for singular
            if basis := self._lp.lp.basis:
                self._bunches.append(Bunch(self._lp.stage, self._lp.lp, basis, dual))
                return self._bunches[-1]
        return None

    def _store(self, duals: Array) -> None:
        if self._lp.stage.fixed_recourse:
            both = np.vstack([duals, self._duals])
            most = min(max(MAX_PAIRS // self.size, MAX_DUALS // 5), MAX_DUALS)
            digits, exponents = np.frexp(both @ np.sin(np.arange(1.0, both.shape[1] + 1)))
            marks = np.ldexp(digits.round(12), exponents)
            self._duals = both[np.sort(np.unique(marks, return_index=True)[1])[:most]]
