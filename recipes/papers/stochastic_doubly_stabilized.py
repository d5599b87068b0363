"""The exact runs of Section 5.3 of de Oliveira and Solodov's DS paper: Tables 7 and 8, and Figure 3.

python recipes/papers/stochastic_doubly_stabilized.py [--families NAME ...] [--scenarios N ...] [--figure PNG]
"""

import argparse
from pathlib import Path

from doubly_stabilized import RECIPES, draw_profiles, print_steps, solve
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
    families = instances(__doc__, list(range(5, 101, 5)), TEN_FAMILIES, parser)
    programs = [program for _, family in families for program in family]
    runs, worst = solve([program.problem(program.exact) for program in programs], METHODS), 0.0
    for program, results in zip(programs, zip(*runs.values(), strict=True), strict=True):
        optimum = program.optimum()
        assert max(run.bound for run in results) <= optimum + 1e-7 * abs(optimum)
        worst = max(worst, *((run.fun - optimum) / (1 + abs(optimum)) for run in results if run.success))
    print_steps(f"{len(programs)} instances", runs, PAPER_TOTALS)
    print(f"\nThe largest error against HiGHS on the extensive form is {worst:.1e}, relative.")
    draw_profiles({name: runs[name] for name in list(METHODS)[:5]}, parser.parse_args().figure)


if __name__ == "__main__":
    main()
