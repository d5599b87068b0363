"""Imports point one way."""

import ast
import graphlib
import importlib
import subprocess
import sys

import pytest

from tests.support.scripts import ROOT

#: From the bottom up.
LAYERS = """_core _data _highs _programs _master _oracles components terms formats recipes problems _engine
_api __init__ plots testing decomposition benders lagrangian stochastic _cli __main__"""


def imports():
    """Each module with each name that it imports, as tuples without the package's name."""
    for path in (ROOT / "bundlekit").rglob("*.py"):
        module = path.relative_to(ROOT).with_suffix("").parts[1:]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for package, *target in (f"{prefix}{alias.name}".split(".") for alias in node.names):
                    if package == "bundlekit":
                        yield module, tuple(target or ["__init__"])


def test_imports_point_down():
    rank = {name: place for place, name in enumerate(LAYERS.split())}
    assert [(module, target) for module, target in imports() if rank[target[0]] > rank[module[0]]] == []


def test_no_module_is_part_of_an_import_circle():
    graph = {}
    for module, target in imports():
        graph.setdefault(module, set()).update({target, target[:-1]})
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


@pytest.mark.parametrize("module", ["stochastic._group", "benders._subproblem"])
def test_worker_imports_neither_the_engine_nor_the_components(module):
    code = f"import sys, bundlekit.{module}, bundlekit._oracles.workers; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert f"bundlekit.{module}" in loaded
    assert not {"bundlekit._engine", "bundlekit.components", "bundlekit.formats"} & {*loaded}


@pytest.mark.parametrize("package", ["bundlekit", "bundlekit.benders", "bundlekit.stochastic"])
def test_public_names_load_in_a_fresh_process(package):
    code = f"import {package} as p; print(*(getattr(p, name).__name__.split('.')[-1] for name in p.__all__))"
    found = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert found == importlib.import_module(package).__all__
