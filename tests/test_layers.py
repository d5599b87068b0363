"""What is imported when. The order of the layers is checked by import-linter."""

import importlib
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "module", ["_scenarios.group", "_benders.linear_subproblem", "_lagrangian.dual_part"]
)
def test_worker_imports_neither_the_engine_nor_the_components(module):
    code = f"import sys, bundlekit.decomposition.{module}, bundlekit._oracles.shares; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert f"bundlekit.decomposition.{module}" in loaded
    assert not {"bundlekit._engine", "bundlekit.components", "bundlekit.formats"} & {*loaded}


@pytest.mark.parametrize("package", ["bundlekit", "bundlekit.decomposition", "bundlekit.solvers"])
def test_public_names_load_in_a_fresh_process(package):
    code = f"import {package} as p; print(*(getattr(p, name).__name__.split('.')[-1] for name in p.__all__))"
    names = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert names == importlib.import_module(package).__all__
