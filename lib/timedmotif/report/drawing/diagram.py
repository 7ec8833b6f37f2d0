"""A pattern or an automaton as vertices and arrows, and those as DOT."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from timedmotif.query.model import Automaton, Query
from timedmotif.report import formatting


class Vertex(NamedTuple):
    text: str
    start: bool = False
    accepting: bool = False


class Arrow(NamedTuple):
    source: int
    target: int
    label: list[str]  # the main text, then details such as the guard
    directed: bool = True
    dashed: bool = False


class Diagram(NamedTuple):
    vertices: list[Vertex]
    arrows: list[Arrow]


def of_pattern(query: Query) -> Diagram:
    arrows = []
    for position, edge in enumerate(query.edges):
        label = [formatting.edge(query, position) + formatting.hops(query, position)]
        if edge.optional:
            label.append("optional")
        arrows.append(Arrow(edge.src, edge.dst, label, edge.directed, edge.optional))
    return Diagram([Vertex(formatting.node(query, node)) for node in range(len(query.nodes))], arrows)


def of_automaton(query: Query, automaton: Automaton) -> Diagram:
    """The states come in the order in which a run can first reach them."""
    successors: dict[str, list[str]] = {}
    for each in automaton.transitions:
        successors.setdefault(each.source, []).append(each.target)
    numbers = {automaton.start: 0}
    for state in (pending := [automaton.start]):
        for target in successors.get(state, ()):
            if target not in numbers:
                numbers[target] = len(numbers)
                pending.append(target)
    others = (state for each in automaton.transitions for state in (each.source, each.target))
    accepting = set(automaton.accept)
    # A state that accepts and is never left comes last, however soon it can be reached.
    final = {state for state in accepting - {automaton.start} if set(successors.get(state, ())) <= {state}}
    states = sorted(dict.fromkeys([*numbers, *others]), key=final.__contains__)
    numbers = {state: number for number, state in enumerate(states)}
    return Diagram(
        [Vertex(state, state == automaton.start, state in accepting) for state in states],
        [Arrow(numbers[t.source], numbers[t.target], formatting.clauses(query, t)) for t in automaton.transitions],
    )


def dot(diagrams: Sequence[tuple[str, Diagram]]) -> str:
    lines = [line for number, each in enumerate(diagrams) for line in _cluster(f"g{number}", *each)]
    return "\n".join(["digraph query {", "  rankdir=LR;", *(f"  {line}" for line in lines), "}"]) + "\n"


def _cluster(name: str, title: str, diagram: Diagram) -> Iterator[str]:
    yield f"subgraph cluster_{name} {{"
    yield f"  label={_string([title])};"
    for number, vertex in enumerate(diagram.vertices):
        outline = ", peripheries=2" if vertex.accepting else ""
        yield f"  {name}_{number} [label={_string([vertex.text])}{outline}];"
        if vertex.start:
            yield f"  {name}_start [shape=point];"
            yield f"  {name}_start -> {name}_{number};"
    for arrow in diagram.arrows:
        style = ("" if arrow.directed else ", dir=none") + (", style=dashed" if arrow.dashed else "")
        yield f"  {name}_{arrow.source} -> {name}_{arrow.target} [label={_string(arrow.label)}{style}];"
    yield "}"


def _string(lines: Sequence[str]) -> str:
    """Graphviz reads backslashes and HTML entities even between quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(formatting.escaped(line).translate(escapes) for line in lines) + '"'
