import numpy as np

import bundlekit as bk

# Ten generators meet a demand over 24 hours. Each is off, or on between its least and its most output.
rng = np.random.default_rng(0)
most, cost, standing = rng.uniform([[50], [15], [500]], [[400], [60], [3000]], (3, 10))[:, :, None]
demand = most.sum() * (0.55 + 0.25 * np.sin(np.linspace(-2, 4, 24)) + rng.normal(0, 0.05, 24))


def dual(prices):  # the demand's worth, less the generators' best profits
    power = np.where(prices > cost, most, 0.4 * most)
    power = power * ((prices - cost) * power > standing)
    profits = (prices - cost) * power - standing * (power > 0)
    return prices @ demand - profits.sum(), demand - power.sum(axis=0)


jumps = np.diff(np.eye(24), axis=0)
for weight in (0, 100, 500):
    smoothed = bk.Sum([dual, -bk.terms.L1(weight, jumps)])
    exact = bk.maximize(smoothed, np.zeros(24))
    as_one = bk.maximize(lambda prices, f=smoothed: f(prices), np.zeros(24))
    moves = np.abs(jumps @ exact.x).sum()
    print(f"weight {weight}: prices move by {moves:.0f}; {exact.nfev} calls, or {as_one.nfev} as a black box")
    assert abs(exact.fun - as_one.fun) <= 2e-6 * exact.fun
