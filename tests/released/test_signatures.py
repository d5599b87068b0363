"""Every name of the first release keeps working, with its arguments.

An entry leaves `api.json` only with an upgrade step in the changelog.
"""

import json
from pathlib import Path

import bundlekit as bk
from tests.released.signatures import public_api

RELEASED = json.loads(Path(__file__).with_name("api.json").read_text("utf-8"))


def _as_of_today(parameter):
    """A default that is a component is built again, since its class may have gained optional fields."""
    name, _, default = parameter.partition("=")
    if default.partition("(")[0] in bk.components.__all__:
        return f"{name}={eval(default, vars(bk.components))!r}"
    return parameter


def accepts_the_same_calls(old, new):
    old, new = ([_as_of_today(own) for own in listed.split("; ") if own] for listed in (old, new))
    positional = [[own for own in listed if not own.startswith("*")] for listed in (old, new)]
    optional = all("=" in own for own in new if own not in old)
    return set(old) <= set(new) and positional[1][: len(positional[0])] == positional[0] and optional


def test_released_names_keep_their_parameters():
    now = public_api()
    assert [name for name in RELEASED if name not in now] == []
    assert {
        name: now[name] for name, old in RELEASED.items() if not accepts_the_same_calls(old, now[name])
    } == {}


def test_the_comparison_sees_a_break():
    assert not accepts_the_same_calls("m=Aggregate(max_cuts=None)", "m=Aggregate(max_cuts=9)")
    assert accepts_the_same_calls("a; *b=1", "a; c=2; *b=1; *d=3")
    for broken in ("a", "a; *b=2", "c=2; a; *b=1", "a; *b=1; *d", "*a; *b=1"):
        assert not accepts_the_same_calls("a; *b=1", broken)
