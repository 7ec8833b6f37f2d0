"""Draws a query, or a part of one, in a notebook."""

from __future__ import annotations

from timedmotif.errors import QueryError
from timedmotif.logic import TRUE, atoms
from timedmotif.options import Options
from timedmotif.query import limits, syntax
from timedmotif.query.parser import parse
from timedmotif.query.reader import read
from timedmotif.report.explain.explanation import explain
from timedmotif.report.page import html


def draw(text: str) -> str | None:
    """HTML for the text of a query or of an automaton; None if it has a mistake, so that the notebook prints it."""
    alone = text.startswith("automaton")
    try:
        explained = explain(parse(_with_pattern(text) if alone else text), None, Options())
    except QueryError:
        return None
    return html.fragment("constraint" if alone else "query", explained)


def _with_pattern(automaton: str) -> str:
    """A path of the edges that the automaton reads, and one more so that `{y}` and `y` still differ."""
    parts = atoms(read(f"MATCH () WHEN {automaton}").when or TRUE)
    transitions = (
        transition for part in parts if isinstance(part, syntax.Automaton) for transition in part.transitions
    )
    tests = (test for transition in transitions for test in atoms(transition.on or TRUE))
    names = [name for test in tests for name in (test.names if isinstance(test, syntax.Letter) else [test])]
    edges = list(dict.fromkeys([*names, syntax.Name("any other")]))[: limits.EDGES]
    return f"MATCH (){''.join(f'-[{name}]->()' for name in edges)} WHEN {automaton}"
