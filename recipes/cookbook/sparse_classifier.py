import numpy as np

import bundlekit as bk

# 1000 examples with 500 features, of which the first 10 decide the label.
rng = np.random.default_rng(0)
features = rng.normal(size=(1000, 500))
labels = np.sign(features[:, :10] @ rng.normal(size=10))


def hinge_loss(weights):
    shortfall = 1 - labels * (features @ weights)
    return shortfall.clip(0).mean(), -(labels * (shortfall > 0)) @ features / labels.size


result = None
for penalty in (0.2, 0.1, 0.05):  # each run starts with the last one's cuts of the loss
    objective = bk.Sum([hinge_loss, bk.terms.L1(penalty)])
    result = bk.minimize(objective, result.x if result else np.zeros(500), warm_start=result and result.cuts)
    accuracy = np.mean(np.sign(features @ result.x) == labels)
    print(
        f"penalty {penalty}: {np.count_nonzero(result.x)} features, {accuracy:.0%} right, {result.nfev} calls"
    )
    assert result.gap <= 1e-6 * (1 + result.fun)
