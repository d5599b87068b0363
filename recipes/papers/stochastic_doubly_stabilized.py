"""The exact runs of Section 5.3 of de Oliveira and Solodov's DS paper: Tables 7 and 8, and Figure 3.

python recipes/papers/stochastic_doubly_stabilized.py [--families NAME ...] [--scenarios N ...] [--figure PNG]
"""

import argparse
from pathlib import Path

from doubly_stabilized import MAX_CALLS, RECIPES, by_method, draw_profiles, print_steps
from two_stage import TEN_FAMILIES, instances

import bundlekit as bk

METHODS = RECIPES | {"DSBM-LP": "doubly_stabilized_lp", "Literal": bk.recipes.doubly_stabilized(literal=True)}
#: The sums of Tables 7 and 8. Those of DSBM-LP follow from the percentages in the text.
PAPER_TOTALS = (
    (9957, 12805, 17607, 9223, 8227, 9223),
    (2411, 2992, 10321, 3888, 3645, 3888),
    (2982, None, None, 877, 0, 877),
    (None, None, None, 3688, 2830, 3688),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", type=Path, default=Path("two_stage_profiles.png"))
    runs, worst = [], 0.0
    for _, problems in instances(__doc__, list(range(5, 101, 5)), TEN_FAMILIES, parser):
        for problem in problems:
            runs.append(
                [problem.minimize(problem.exact, method=own, max_calls=MAX_CALLS) for own in METHODS.values()]
            )
            optimum = problem.optimum()
            assert max(run.bound for run in runs[-1]) <= optimum + 1e-7 * abs(optimum)
            worst = max(worst, *((run.fun - optimum) / (1 + abs(optimum)) for run in runs[-1] if run.success))
    print_steps(f"{len(runs)} instances", by_method(runs, METHODS), PAPER_TOTALS)
    print(f"\nThe largest error against HiGHS on the extensive form is {worst:.1e}, relative.")
    draw_profiles(runs, parser.parse_args().figure, list(METHODS)[:5])


if __name__ == "__main__":
    main()
