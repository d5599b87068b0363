"""Hypothesis profiles and the public problem files."""

import os

import pytest
from hypothesis import HealthCheck, settings

from bundlekit import _data, solvers
from bundlekit._cli import main

settings.register_profile("base", deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.register_profile("quick", settings.get_profile("base"), max_examples=40, derandomize=True)
settings.register_profile("thorough", settings.get_profile("base"), max_examples=500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests with the marker slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_sessionstart():
    """Tests are about the tuned solvers, unless they say otherwise."""
    assert main(["compile"]) in (0, 1)


@pytest.fixture(scope="session")
def data():
    """The folder of public problem files, which the project does not ship."""
    if (folder := _data.folder()) is None:
        pytest.skip("run `bundlekit fetch`, or set BUNDLEKIT_DATA to the folder of public problem files")
    return folder


@pytest.fixture(params=["Highs", "Gurobi", "Scip", "Tableau"])
def solver(request):
    """Each backend in turn."""
    return getattr(solvers, request.param)()


@pytest.fixture
def made_file(data):
    """The path of a file that `bundlekit fetch` cannot get, since it was made from a public one."""

    def path(name):
        if not (data / name).exists():
            pytest.skip(f"{data} has no {name}")
        return data / name

    return path
