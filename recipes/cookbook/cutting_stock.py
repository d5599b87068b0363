import numpy as np
from scipy.optimize import Bounds, milp

import bundlekit as bk

# Cut pieces of four widths from as few rolls of width 100 as possible.
widths, demand = np.array([45, 36, 31, 14]), np.array([97, 610, 395, 211])


def pricing(prices):
    """No pattern may be worth more than its roll. The most valuable one is a knapsack's solution."""
    pattern = milp(-prices, constraints=(widths, 0, 100), integrality=1).x.round()
    return bk.Answer(pattern @ prices - 1, pattern, primal={tuple(pattern.astype(int).tolist()): 1.0})


result = bk.maximize(
    lambda prices: (demand @ prices, demand),
    np.zeros(4),
    bounds=Bounds(0),
    constraints=bk.Constraint(pricing),
)
(rolls,) = result.constraint_primals  # each pattern with its multiplier: how often to cut it
print(f"at least {result.fun:.2f} rolls")
for pattern, count in sorted(rolls.items()):
    if count > 1e-3:
        print(f"  {count:7.2f} times {pattern}")

assert abs(result.fun - 452.25) < 1e-2
assert (sum(count * np.array(pattern) for pattern, count in rolls.items()) >= demand - 1e-2).all()
