"""The examples of docs/input.md."""

import re
import shlex
from pathlib import Path

from input_support import events, graph, write
from timedmotif.cli.main import call

PAGE = (Path(__file__).parents[2] / "docs" / "input.md").read_text(encoding="utf8")


def test_the_command(tmp_path, monkeypatch, capsys):
    write(tmp_path, "payments.csv", re.search(r"```csv\n(.*?)```", PAGE, re.DOTALL)[1])
    command, *expected = re.search(r"```console\n\$ timedmotif (.*?)```", PAGE, re.DOTALL)[1].splitlines()
    monkeypatch.chdir(tmp_path)
    assert not call(shlex.split(command))
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(expected)


def test_the_time_formats(tmp_path):
    table = PAGE.split("| written as | read as |")[1].split("\n\n")[0]
    pairs = re.findall(r"\| `(.*?)` \| `(.*?)` \|", table)
    assert pairs
    for text, time in pairs:
        assert events(graph(events=write(tmp_path, "e.tsv", f"a\tb\t{text}\n"))) == [("a", "b", time)]
