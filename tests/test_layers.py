"""Imports point one way."""

import ast

from tests.support.scripts import ROOT

#: From the bottom up.
LAYERS = """core _highs master oracles components method run checkpoint solver driver recipes api ask_tell
checking scipy_adapter formats problems __init__ plots testing lagrangian stochastic cli __main__"""


def test_imports_point_down():
    rank, wrong = {name: place for place, name in enumerate(LAYERS.split())}, []
    for path in (ROOT / "bundlekit").rglob("*.py"):
        layer = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for package, target, *_ in (
                    f"{prefix}{alias.name}.__init__".split(".") for alias in node.names
                ):
                    if package == "bundlekit" and rank[target] > rank[layer]:
                        wrong.append(f"{path.name} imports {target}")
    assert wrong == []
