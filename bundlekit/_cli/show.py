"""The commands `demo` and `recipes`."""

import argparse
import inspect

import bundlekit as bk
from bundlekit.components.method import components_of


def demo(arguments: argparse.Namespace) -> int:
    problem = bk.problems.maxquad()
    print("MaxQuad: minimise the largest of five convex quadratics in ten variables, each in [-10, 10].\n")
    result = bk.minimize(problem.oracle, problem.x0, bounds=[(-10, 10)] * problem.x0.size, verbose=True)
    print(f"\n{result}\n\nThe known minimum is {problem.minimum}.")
    return 0 if result.success else 1


def recipes(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.padding import Padding
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    for name in bk.recipes.__all__:
        recipe = getattr(bk.recipes, name)
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_column(overflow="fold")
        for role, component in components_of(recipe()):
            table.add_row(role, repr(component))
        console.print(name, style="bold")
        console.print(Padding.indent((inspect.getdoc(recipe) or "").partition("\n")[0], 2))
        console.print(Padding.indent(table, 2), "")
    return 0
