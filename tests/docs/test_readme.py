"""The README's examples, and the manual's links."""

import re
import shlex
from pathlib import Path

import pytest

from timedmotif.cli.main import call

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


def test_the_command(capsys):
    command, shown = re.search(r"\$ timedmotif (.*?\.csv)\n(.*?)```", README, re.DOTALL).groups()
    assert call(shlex.split(command)) == 0
    assert capsys.readouterr().out == shown


def test_python(capsys):
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    assert "alder" in names["rows"]["a"].to_pylist()
    assert "Accepted" in capsys.readouterr().out


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text("utf-8")))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
