"""Section 5.1 of de Oliveira and Solodov, "A doubly stabilized bundle method": Tables 1 and 2, and Figure 1.

    python recipes/papers/smooth_prices.py [--figure profiles.png] [--every K]

The paper's unit commitment problem is not public. This one is seeded, and has its 20 periods and its four
terms that smooth the prices. With --every, only each K-th of the 51 weights is run.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from doubly_stabilized import MAX_CALLS, RECIPES, STEPS, draw_profiles

import bundlekit as bk

PERIODS, UNITS = 20, 15
WEIGHTS = [1, *range(10, 501, 10)]
#: The order of the differences of the prices, and their norm.
TERMS = {"S1": (1, 1), "S2": (1, np.inf), "S3": (2, 1), "S4": (2, np.inf)}
#: Table 1: oracle calls, in the order of RECIPES.
PAPER_CALLS = {
    "S1": (14200, 14765, 9132, 5144),
    "S2": (14346, 16269, 10134, 5859),
    "S3": (9049, 14345, 6689, 4028),
    "S4": (6809, 12751, 6997, 3728),
}


@numba.njit
def best_switching(profits: np.ndarray, start_cost: float, least_time: int) -> tuple[float, np.ndarray]:
    """The most that a unit can earn, and when it is on. It starts off, and keeps a state for `least_time`."""
    periods = profits.size
    worth = np.zeros((periods + 1, 2))  # from each period on, if it is off or on and free to switch
    switches = np.zeros((periods, 2), np.bool_)
    for t in range(periods - 1, -1, -1):
        free = min(t + least_time, periods)
        for state in (0, 1):
            stay = state * profits[t] + worth[t + 1, state]
            switch = (1 - state) * (profits[t:free].sum() - start_cost) + worth[free, 1 - state]
            worth[t, state], switches[t, state] = max(stay, switch), switch > stay
    on, t, state = np.zeros(periods), 0, 0
    while t < periods:
        length = least_time if switches[t, state] else 1
        state = 1 - state if switches[t, state] else state
        on[t : t + length] = state
        t += length
    return worth[0, 0], on


def unit_commitment(seed: int = 0) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """Minus the dual function of meeting a demand, with quadratic costs, start-up costs and least times."""
    rng = np.random.default_rng(seed)
    most = rng.uniform(50, 400, (UNITS, 1))
    least, linear = most * rng.uniform(0.2, 0.5, (UNITS, 1)), rng.uniform(15, 60, (UNITS, 1))
    quadratic, fixed = (
        linear / most * rng.uniform(0.02, 0.2, (UNITS, 1)),
        most * rng.uniform(1, 5, (UNITS, 1)),
    )
    start_costs, least_times = most[:, 0] * rng.uniform(10, 60, UNITS), rng.integers(1, 6, UNITS)
    shape = 0.55 + 0.25 * np.sin(np.linspace(-np.pi / 2, 3 * np.pi, PERIODS)) + rng.normal(0, 0.04, PERIODS)
    demand = most.sum() * shape

    def oracle(prices: np.ndarray) -> tuple[float, np.ndarray]:
        power = np.clip((prices - linear) / (2 * quadratic), least, most)
        profits = (prices - linear - quadratic * power) * power - fixed
        earnings, on = zip(*map(best_switching, profits, start_costs, least_times), strict=True)
        return sum(earnings) - prices @ demand, (power * on).sum(axis=0) - demand

    return oracle


def smoothed(oracle: Callable, weight: float, order: int, norm: float) -> Callable:
    differences = np.diff(np.eye(PERIODS), order, axis=0)

    def total(prices: np.ndarray) -> tuple[float, np.ndarray]:
        (value, slope), jumps = oracle(prices), differences @ prices
        signs = np.sign(jumps) * (1.0 if norm == 1 else np.arange(jumps.size) == np.abs(jumps).argmax())
        return value + weight * signs @ jumps, slope + weight * signs @ differences

    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", type=Path, default=Path("smooth_prices_profiles.png"))
    parser.add_argument("--every", type=int, default=1)
    given = parser.parse_args()
    dual, runs, reached = unit_commitment(), {name: [] for name in RECIPES}, np.zeros(len(RECIPES))
    dual(np.zeros(PERIODS))  # compile it before any run is timed
    print(f"| Calls: ours (paper's) | {' | '.join(RECIPES)} |\n|---|" + "--:|" * len(RECIPES))
    for term, published in PAPER_CALLS.items():
        oracles = [smoothed(dual, weight, *TERMS[term]) for weight in WEIGHTS[:: given.every]]
        problems = [bk.problems.Problem(term, oracle, np.zeros(PERIODS)) for oracle in oracles]
        table = bk.compare(
            RECIPES, problems, accuracies=1e-5, max_calls=MAX_CALLS, early_stop=False, verbose=False
        )
        calls = np.array([[run.nfev for run in own.values()] for own in table.results.values()])
        cells = (f"{ours} ({theirs})" for ours, theirs in zip(calls.sum(axis=1), published, strict=True))
        print(f"| {term} | {' | '.join(cells)} |")
        reached += np.minimum(list(table.costs().values()), calls).sum(axis=1)
        for name, own in table.results.items():
            runs[name] += own.values()
    for label in ("Serious steps", "Empty level sets"):
        print(f"| {label} | {' | '.join(str(sum(map(STEPS[label], own))) for own in runs.values())} |")
    print(f"| Calls to within 1e-5 of the best value | {' | '.join(f'{count:.0f}' for count in reached)} |")
    values = np.array([[run.fun for run in own] for own in runs.values()])
    spread = np.max(np.ptp(values, axis=0) / (1 + np.abs(values[0])))
    print(f"\nThe four methods' values differ by at most {spread:.1e}, relative.")
    draw_profiles(runs, given.figure)


if __name__ == "__main__":
    main()
