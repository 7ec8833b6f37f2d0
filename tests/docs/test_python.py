"""The examples of docs/python.md."""

import re
from pathlib import Path

import timedmotif as tm
from corpus import graph_of

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/python.md").read_text(encoding="utf-8")
ON_A_FRAME, FROM_OBJECTS = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_query_on_a_frame(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert "assert" in ON_A_FRAME
    exec(ON_A_FRAME, {})


def test_the_query_built_from_objects_runs():
    names = {}
    exec(FROM_OBJECTS, names)
    tables = graph_of(["e1 u v :ask @ 1 9", "e2 v u @ 2", "e3 u w :ask @ 1 2", "e4 w u @ 20"]).tables()
    with tm.TemporalGraph.from_tables(**tables) as graph:
        assert graph.match(names["query"]).to_pylist() == [{"a": "u", "b": "v"}]
