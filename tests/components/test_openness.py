"""Built-in components have no more to work with than a user's."""

import ast
import inspect

import attrs
import pytest

import bundlekit as bk
from bundlekit import components as c
from tests.support.scripts import ROOT
from tests.support.states import state_of

SOURCES = [
    path
    for folder in ("components", "recipes")
    for path in (ROOT / "bundlekit" / folder).rglob("*.py")
    if path.name != "method.py"
]
#: They are for annotations alone.
ALIASES = {"Array", "Indices"}


def nodes(kind):
    return [
        (path.name, node)
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, kind)
    ]


def test_components_import_only_public_names():
    public = {*c.__all__, *bk.__all__, *ALIASES}
    private = [
        (name, alias.name)
        for name, node in nodes(ast.ImportFrom)
        for alias in node.names
        if node.module.startswith("bundlekit._") and alias.name not in public
    ]
    assert private == []


def test_components_use_only_documented_attributes():
    """The manual shows a member if it has a docstring, or stands among its class's attributes."""
    kinds = (
        c.State,
        c.Master,
        c.Bundle,
        c.SumBundle,
        c.Step,
        c.Evaluation,
        c.Query,
        c.Traits,
        c.Domain,
        c.PartCuts,
    )
    members = {name for kind in kinds for name in dir(kind) if not name.startswith("__")}
    shown = {
        name
        for kind in kinds
        for name in members
        if f" {name}: " in kind.__doc__
        or (
            name in vars(kind)
            and isinstance(own := vars(kind)[name], property | staticmethod) | inspect.isfunction(own)
            and inspect.getdoc(own)
        )
    }
    used = [(name, node.attr) for name, node in nodes(ast.Attribute) if ast.unparse(node.value) != "self"]
    assert [pair for pair in used if pair[1] in members - shown] == []


def test_misspelt_attribute_of_the_state_is_an_error():
    with pytest.raises(AttributeError, match="dept"):
        state_of().dept = 1.0


def test_stabilizer_learns_from_each_answer():
    seen = []

    @attrs.frozen
    class Learner(c.Proximal):
        def learn(self, state, step, answer, serious):
            assert isinstance(state.domain, c.Domain)
            assert state.bundle.value(answer.point) == pytest.approx(answer.value)
            seen.append(("serious" if serious else "null", answer.value))

    problem = bk.problems.maxquad()
    result = bk.minimize(
        problem.oracle, problem.x0, method=bk.recipes.proximal().replace(stabilizer=Learner())
    )
    assert seen == [(record.kind, record.value) for record in result.history[:-1]]
