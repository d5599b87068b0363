"""What holds at each step and for each result. Numbers refer to de Oliveira and Solodov's DS paper."""

import itertools

import attrs

import bundlekit as bk
from bundlekit._core.numerics import ROUNDING, Array, norm
from bundlekit.components import Evaluation, ModelWrapper, State, Step
from bundlekit.testing.instance import Instance

#: What rounding may add, as a share of the values involved.
SLACK = 1e-9


def require(holds: object, statement: str, observed: str) -> None:
    if not holds:
        raise AssertionError(f"it must hold that {statement}; but {observed}")


@attrs.frozen
class Audited(ModelWrapper):
    """Checks each step and each update of `inner` at some feasible `points` of the `instance`."""

    instance: Instance
    points: list[Array]

    def interpret(self, state: State, step: Step) -> Step:
        step = self.inner.interpret(state, step)
        outside = self.instance.violation(step.point)
        require(outside <= SLACK, "the trial point is feasible", f"it is outside by {outside:.3g}")
        for point in (*self.points, step.point) if _has_lower_model(state) else ():
            value = self.instance.majorant(state.center, point)
            slack = SLACK * (1.0 + abs(value) + abs(state.center_value))
            excess = state.bundle.value(point) - value
            require(
                excess <= slack,
                "the model lies below f, as in (7)",
                f"it is above by {excess:.3g} at {point}",
            )
            excess = -step.error_at(point, value)
            require(
                excess <= slack,
                "the aggregate cut lies below f, as in (11)",
                f"it is above by {excess:.3g} at {point}",
            )
        return step

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        self.inner.update(state, step, answer, serious)
        bundle = state.bundle
        require(
            (bundle.center == state.center).all(),
            "the bundle is centred at state.center after an update",
            "it has not moved",
        )
        require(len(bundle), "the model keeps a cut", "the bundle is empty")
        # A trust region's step also rests on its box, so its aggregate cut is not the model's.
        keeps_aggregate = not serious and _has_lower_model(state) and step.mu > 0.0
        for point in self.points:
            new = answer.value + float(answer.subgradient @ (point - answer.point))
            rounding = 16.0 * ROUNDING * norm(answer.subgradient) * (norm(answer.point) + norm(point))
            cuts = {"new": new - rounding} if serious or not state.traits.concave_parts else {}
            cuts |= {"aggregate": -step.error_at(point, 0.0)} if keeps_aggregate else {}
            for name, height in cuts.items():
                lack = height - bundle.value(point)
                require(
                    lack <= SLACK * (1.0 + abs(height) + abs(state.center_value)),
                    f"the updated model lies above the {name} cut, as line 39 of Algorithm 1 asks",
                    f"it is below by {lack:.3g} at {point}",
                )


def _has_lower_model(state: State) -> bool:
    return state.traits.convex or bool(state.traits.concave_parts)


def audit_result(
    result: bk.Result, instance: Instance, points: list[Array], tol: float, monotone: bool
) -> None:
    size = 1.0 + abs(instance.minimum)
    for before, after in itertools.pairwise(result.history if monotone else ()):
        rise = after.center_value - before.center_value
        require(
            rise <= 0.0,
            "the value at the centre never rises",
            f"it does by {rise:.3g} at step {before.iteration}",
        )
    excess = max(result.bound, *(record.bound for record in result.history), -float("inf")) - instance.minimum
    require(excess <= SLACK * size, "no bound passes the minimum", f"one does by {excess:.3g}")
    for point in points:
        cut = (
            result.fun - result.certificate.error + float(result.certificate.subgradient @ (point - result.x))
        )
        excess = cut - instance.f(point)
        require(
            excess <= SLACK * (size + abs(cut) + abs(result.fun)),
            "the certificate (18) is valid",
            f"it is above f by {excess:.3g} at {point}",
        )
    error = result.fun - instance.minimum
    require(
        not result.success or error <= 100.0 * tol * size,
        f"a run that is called optimal at tol={tol:g} is near the minimum",
        f"it is {error:.3g} above, with the message: {result.message}",
    )
