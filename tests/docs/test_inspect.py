"""Runs the examples of docs/inspect.md."""

import re
import shlex
from pathlib import Path

import pytest

from timedmotif.cli.main import call

PAGE = (Path(__file__).parents[2] / "docs" / "inspect.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"```console\n\$ timedmotif (.*?)\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    for name, text in re.findall(r"```text\n# (\S+)\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("command", "printed"), COMMANDS, ids=[command for command, _ in COMMANDS])
def test_a_command_prints_what_the_page_shows(command, printed, capsys):
    code = call([*shlex.split(command), "--quiet"])
    assert "".join(capsys.readouterr()).replace("\r\n", "\n") == printed
    assert code == (2 if printed.startswith("error:") else 0)
    assert Path("report.html").exists() == command.startswith("report")


def test_the_python_example():
    (code,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(code, {})
    assert "ann-&gt;bob" in Path("replies.html").read_text(encoding="utf-8")
