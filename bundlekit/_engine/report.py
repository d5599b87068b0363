"""Turning the state of a run into its `Result`."""

import math
from typing import Any

import numpy as np

from bundlekit._core.bookkeeping import Evidence
from bundlekit._core.cuts import Cuts
from bundlekit._core.numerics import ROUNDING, Array, norm
from bundlekit._core.primal import Primal, combine
from bundlekit._core.result import NOT_FOUND, SUCCESSES, Certificate, Ending, Result, Status
from bundlekit._core.state import State
from bundlekit._engine.setup import Setup
from bundlekit._engine.tracker import Tracker


def report(setup: Setup, tracker: Tracker | None, ending: Ending, start: Array, *, intact: bool) -> Result:
    """The result in the caller's signs. `tracker` is None if the oracle never gave a value.

    Unless the bundle is `intact`, an exception may have caught it in the middle of a change.
    """
    oracles, monitor, sign, cuts = setup.oracles, setup.monitor, setup.sign, Cuts()
    point, value, violation, bound, gap = start, math.nan, math.nan, -math.inf, math.inf
    error, slope, primal, data = math.inf, np.zeros_like(start), None, None
    of_constraints = None
    fun_error, (status, message) = math.nan, ending
    if tracker is not None:
        state, books = tracker.state, tracker.books
        tracker.finish_checks()
        stationary = status in SUCCESSES and not state.traits.convex
        stationary = stationary and books.incumbent.admits(state.center_answer)
        chosen = state.center_answer if stationary else state.best  # the claim is about the centre
        point, value, violation, data = chosen.point, chosen.value, chosen.stated_violation, chosen.data
        value_error = state.traits.value_error + tracker.value_rounding
        fun_error = chosen.error + value_error
        if state.traits.convex and not books.contradicted:
            error, slope, primal, of_constraints = _certificate(tracker)
            cuts = _cuts_left(setup, state) if intact else cuts
        bound = max(tracker.proven_bound(), value - _error_on_box(state, error, slope))
        bound = min(bound, books.incumbent.lowest + value_error)
        if state.feasible:
            bound = min(bound, chosen.ceiling + value_error)  # x may violate h a little, and gain by that
            gap = chosen.ceiling + value_error - bound
        if status in SUCCESSES:
            allowed = state.tolerance(setup.method.stopping.tolerance) * (1.0 + abs(value))
            status = Status.OPTIMAL if gap <= allowed else Status.CONVERGED
    elif status in SUCCESSES:  # an oracle has asked for that, before it has given any value
        status = Status.STOPPED
    if status in (Status.MAX_CALLS, Status.TIME_LIMIT) and not (tracker and tracker.state.feasible):
        message += f"; {NOT_FOUND}"
    multipliers, constraint_primals = oracles.of_constraints(of_constraints)
    return Result(
        x=point.copy(),
        fun=sign * value,
        fun_error=fun_error,
        violation=violation,
        status=status,
        message=message,
        bound=sign * bound,
        gap=gap,
        certificate=Certificate(error, sign * slope + 0.0),
        primal=oracles.unpack(primal),
        nfev=oracles.calls,
        part_calls=oracles.part_calls,
        coarse_calls=oracles.coarse_calls,
        nit=len(monitor.history),
        fallbacks=setup.master.fallbacks,
        seconds=setup.clock.seconds,
        oracle_seconds=oracles.seconds,
        history=list(monitor.history),
        maximized=sign < 0.0,
        cuts=cuts,
        data=data,
        multipliers=multipliers,
        constraint_primals=constraint_primals,
    )


def _cuts_left(setup: Setup, state: State) -> Cuts:
    return Cuts(
        bundle=state.bundle,
        traits=state.traits,
        maximized=setup.sign < 0.0,
        partition=setup.partition,
        places=setup.oracles.places,
        n_declared=setup.oracles.n_declared,
        kept=np.arange(len(state.bundle)),
    )


def _certificate(tracker: Tracker) -> tuple[float, Array, Primal, Any]:
    """The stronger of the last aggregate cut and the one that proved the bound, at the best point."""
    state, last, proof = tracker.state, tracker.books.last, tracker.books.proof
    best, excess = state.best, state.traits.cut_error + tracker.value_rounding
    if last is None:
        return excess, best.subgradient, best.primal, None
    reach = max(norm(best.point - state.start), norm(best.point))

    def weakness(evidence: Evidence) -> float:
        return evidence.step.error_at(best.point, best.value) + reach * evidence.step.aggregate_norm

    stronger = min(last, proof or last, key=weakness)
    error = max(stronger.step.error_at(best.point, best.value) + excess, 0.0)
    return error, stronger.step.aggregate_subgradient, combine(stronger.mixture), stronger.constraint_mixture


def _error_on_box(state: State, error: float, slope: Array) -> float:
    """How far the certificate's cut falls below the best value within the variables' bounds."""
    fall = -state.domain.steps_from(state.best.point).box_minimum(slope)
    return (error + fall) * (1.0 + ROUNDING)
