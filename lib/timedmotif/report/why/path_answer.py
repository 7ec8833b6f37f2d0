"""The parts of `why` for a matching with paths: its hops, the constraints on them, and the graph that it is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from timedmotif.query.model import Column, Query
from timedmotif.report import formatting
from timedmotif.report.drawing.diagram import Arrow, Diagram, Vertex
from timedmotif.report.tracing.path_witness import ConstraintOutcome, PathEdge, PathEvaluator
from timedmotif.report.tracing.rendering import RenderedTrace
from timedmotif.report.why.matchings import TimedMatching
from timedmotif.timebase import Timebase

MOST_DRAWN = 100  # edges; the timeline still shows all


class BoundEdge(NamedTuple):
    id: str | None  # None for an absent OPTIONAL edge
    src: str | None
    dst: str | None


def bound_edges(query: Query, matching: TimedMatching) -> list[BoundEdge]:
    """One for each lane."""
    found: list[BoundEdge] = []
    for position, edge in enumerate(query.edges):
        if edge.path:
            found += map(BoundEdge, *(matching.listed(Column("hops", position, name)) for name in BoundEdge._fields))
        else:
            found.append(BoundEdge(matching.id("edge", position), *matching.ends(position)))
    return found


def rendered(paths: PathEvaluator, outcome: ConstraintOutcome, lanes: list[PathEdge]) -> RenderedTrace:
    lines = [f"{paths.events_text(outcome.events, lanes)}."] if outcome.events else []
    if outcome.stuck is not None:
        lane = lanes[outcome.stuck]
        cause = f"no time that {outcome.cause}" if len(lane.times) else "no time at all"
        lines.append(f"{lane.name} has {cause}.")
    return RenderedTrace(outcome.title, outcome.holds, [], lines)


def graph_of(
    query: Query, matching: TimedMatching, lanes: list[PathEdge], chosen: dict[int, int], timebase: Timebase
) -> Diagram | None:
    """The matched nodes and edges. Each edge shows the time that is `chosen` for its lane, or else all its own."""
    if len(lanes) > MOST_DRAWN:
        return None
    places = {node: place for place, node in enumerate(dict.fromkeys(_nodes(query, matching)))}
    arrows = []
    for number, (lane, edge) in enumerate(zip(lanes, bound_edges(query, matching), strict=True)):
        if edge.id is not None:
            times = [chosen[number]] if number in chosen else lane.times
            label = [lane.name, *formatting.abridged(times, 1, 1, timebase.show, str)]
            arrows.append(Arrow(places[edge.src], places[edge.dst], label))
    return Diagram([Vertex(node or "") for node in places], arrows)


def _nodes(query: Query, matching: TimedMatching) -> Iterator[str | None]:
    """In the order in which the pattern passes them."""
    for position, edge in enumerate(query.edges):
        if edge.path:
            yield from matching.listed(Column("hop_nodes", position, "id"))
        else:
            yield from (matching.id("node", end) for end in edge.written_ends)
    yield from (matching.id("node", node) for node in range(len(query.nodes)))
