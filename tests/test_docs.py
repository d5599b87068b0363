"""Every example in the README and the manual runs. A page's Python blocks share one namespace."""

import re
import shlex

import pytest

import bundlekit as bk
from bundlekit._cli import main
from tests.support.scripts import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    text = re.sub(
        r'--8<-- "(.+)"', lambda match: (ROOT / match[1]).read_text("utf-8"), page.read_text("utf-8")
    )
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def words(text):
    """Figures are left out, since their last digits and the counts of calls depend on the machine."""
    return re.findall(r"[A-Za-z]{2,}", text)


COMMANDS = [
    line
    for page in PAGES
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if line.startswith("bundlekit ")
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    """The examples assert their own answers. A cookbook page shows what its script prints and draws."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    assert "assert " in code or "print(" in code
    exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
    if page.parent.name == "cookbook":
        shown, drawn = (
            blocks(page, 'text title="Output"'),
            re.findall(r"output/(\w+\.png)", page.read_text("utf-8")),
        )
        assert shown or drawn
        assert words(capsys.readouterr().out) == words("".join(shown))
        assert sorted(path.name for path in tmp_path.glob("*.png")) == drawn


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_command_examples(command, request):
    arguments = shlex.split(command, comments=True)[1:]
    if "$DATA" in command:
        arguments = [word.replace("$DATA", str(request.getfixturevalue("data"))) for word in arguments]
    assert main(arguments) == 0


def test_every_recipe_and_component_is_in_the_manual():
    for page, names in (("recipes.md", bk.recipes.__all__), ("components.md", bk.components.__all__)):
        text = (ROOT / "docs" / "reference" / page).read_text("utf-8")
        assert [name for name in names if f"`{name}`" not in text] == []


def test_every_cookbook_script_is_in_the_manual():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [path.name for path in (ROOT / "recipes" / "cookbook").glob("*.py") if path.name not in text] == []
