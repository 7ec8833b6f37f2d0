"""Why one matching is, or is not, in the answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from timedmotif.engine import Engine
from timedmotif.logic import TRUE, Atom
from timedmotif.options import Options
from timedmotif.query import syntax
from timedmotif.query.model import Query
from timedmotif.report import formatting
from timedmotif.report.drawing.timeline import Timeline, timeline
from timedmotif.report.page import html
from timedmotif.report.tracing.rendering import Line, RenderedTrace, TraceRenderer
from timedmotif.report.tracing.trace import Times
from timedmotif.report.tracing.witness import ConstraintEvaluator, domain_of
from timedmotif.report.why import bindings, lookup
from timedmotif.report.why.matchings import TimedMatching


class Activity(NamedTuple):
    variable: str
    edge: str
    times: str


@dataclass(frozen=True, repr=False)
class Why:
    """Print it, or show it in a notebook."""

    accepted: bool  # whether the matching is in the query's answer
    witness: str | None  # as in the witness column, if it is
    _match: str
    _notes: list[str]
    _activity: list[Activity]
    _timeline: Timeline
    _stories: list[RenderedTrace]
    _combination: str

    def __repr__(self) -> str:
        return formatting.paragraphs(self._sections())

    def _repr_html_(self) -> str:
        return html.fragment("why", self)

    def _sections(self) -> Iterator[tuple[str, list[str]]]:
        yield f"{'Accepted' if self.accepted else 'Rejected'}: {self._match}", self._notes
        if self._activity:
            yield "Timeline", _aligned(self._activity)
        for story in self._stories:
            steps = _aligned([Line._fields, *story.steps]) if story.steps else []
            yield f"{story.title}: {_verb(story.accepted)}", [*steps, *story.ending]
        if self._combination:
            yield "Together", [self._combination]


def why(query: Query, graph: Engine, options: Options, match: bindings.Match) -> Why:
    ids = bindings.read(query, match)
    judge = ConstraintEvaluator(query, graph.relations.shape.timebase, options)
    # With the constraint gone there is nothing to advance, so the algorithm and the step do not apply.
    return told(query, judge, domain_of(graph), lookup.find(query, graph, Options(), ids))


def told(query: Query, judge: ConstraintEvaluator, domain: Callable[[], Times], found: lookup.Found) -> Why:
    matching = found.matching
    traces = judge.traces(matching.timelines.__getitem__, domain)
    holds, decisive = judge.verdict(traces)
    accepted = holds and not found.refusals
    stories = [TraceRenderer(query, each).tell(judge.titles[n], traces(n)) for n, each in enumerate(judge.tracers)]
    notes, combination = [*found.refusals, *found.notes], ""
    if judge.formula == TRUE:
        notes += ["The query has no constraint, so it returns every matching."] * accepted
    elif not isinstance(judge.formula, Atom):
        outcomes = formatting.mapped(judge.formula, lambda n: f"[{stories[n].title}: {_verb(stories[n].accepted)}]")
        combination = f"{syntax.show(outcomes)} is {str(holds).lower()}"
    named = {column: matching.values[column] for column in bindings.variables(query).values()}
    activity = [_activity(query, judge, matching, edge) for edge in range(len(query.edges))]
    marks = [mark for number in decisive for mark in judge.marks(number, traces(number))]
    return Why(
        accepted,
        judge.witness(traces) if accepted else None,
        bindings.written(query, named),
        notes,
        activity,
        timeline([(each.variable, each.edge) for each in activity], matching.timelines, marks, judge.timebase),
        stories,
        combination,
    )


def _activity(query: Query, judge: ConstraintEvaluator, matching: TimedMatching, edge: int) -> Activity:
    name, times = matching.id("edge", edge), matching.timelines[edge]
    ends = "{}->{}".format(*matching.ends(edge))
    described = "absent" if name is None else name if name.startswith(ends) else f"{name} ({ends})"
    shown = ", ".join(formatting.abridged(times, 4, 3, judge.timebase.show, str))
    return Activity(formatting.name(query, "edge", edge), described, f"active at {shown}" if shown else "never active")


def _verb(accepted: bool) -> str:
    return "accepts" if accepted else "rejects"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows in columns. A row of one cell is a remark, and widens none."""
    cells = [[formatting.visible(cell) for cell in row] for row in rows]
    widths = [max(map(formatting.columns, column)) for column in zip(*(row for row in cells if row[1]), strict=True)]
    return [
        "  ".join(
            cell + " " * (width - formatting.columns(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in cells
    ]
