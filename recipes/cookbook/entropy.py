import numpy as np
from scipy import optimize, special

import bundlekit as bk
from bundlekit.components import Feature


class Entropy(bk.Stabilizer):
    """Minimise model(x) + Σ xᵢ·log(xᵢ/x̂ᵢ)/t on the simplex, through the dual in the cuts' weights."""

    needs, provides = frozenset({Feature.PROXIMAL_PARAMETER}), frozenset({Feature.PROXIMAL_TERM})

    def propose(self, model, state):
        cuts, t, log_center = model.cuts(state), state.t, np.log(state.center.clip(1e-12))
        slopes = t * cuts.subgradients
        offsets = t * cuts.errors + slopes @ state.center

        def dual(weights):
            logits = log_center - weights @ slopes
            return special.logsumexp(logits) + weights @ offsets, offsets - slopes @ special.softmax(logits)

        start = np.ones(len(cuts)) / len(cuts)
        simplex = {"bounds": optimize.Bounds(0, 1), "constraints": optimize.LinearConstraint(start > 0, 1, 1)}
        weights = optimize.minimize(dual, start, jac=True, method="SLSQP", tol=1e-14, **simplex).x
        return state.master.certify(cuts, special.softmax(log_center - weights @ slopes), weights)


payoff = np.random.default_rng(0).uniform(-1, 1, (15, 200))  # a game: the mix with the least worst case
method = bk.recipes.proximal(keep_inactive=True).replace(stabilizer=Entropy())
simplex = {"bounds": optimize.Bounds(0, 1), "constraints": optimize.LinearConstraint(np.ones(200), 1, 1)}


def worst_case(x):
    return (payoff @ x).max(), payoff[(payoff @ x).argmax()]


result = bk.minimize(worst_case, np.full(200, 1 / 200), method=method, **simplex)
print(f"{result.status}: {result.fun:.5f}, with a proven bound of {result.bound:.5f}")
