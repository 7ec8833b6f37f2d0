"""Why one matching is, or is not, in the answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from timedmotif.automaton.sequence_steps import steps_in_ticks
from timedmotif.engine import Engine
from timedmotif.logic import TRUE, Atom, all_of
from timedmotif.options import Options
from timedmotif.query import syntax
from timedmotif.query.lexer import quote_name
from timedmotif.query.model import Query
from timedmotif.report import formatting
from timedmotif.report.drawing.diagram import Diagram
from timedmotif.report.drawing.timeline import Timeline, timeline
from timedmotif.report.page import html
from timedmotif.report.tracing.path_witness import PathEdge, PathEvaluator
from timedmotif.report.tracing.rendering import RenderedTrace, StepText, TraceRenderer
from timedmotif.report.tracing.sequence_witness import SequenceWitness, chosen_ticks
from timedmotif.report.tracing.trace import Times
from timedmotif.report.tracing.witness import ConstraintEvaluator, Highlight, domain_of
from timedmotif.report.why import bindings, lookup, path_answer, path_lookup
from timedmotif.timebase import Timebase


class EdgeActivity(NamedTuple):
    variable: str
    edge: str
    times: str


@dataclass(frozen=True, repr=False)
class Why:
    """Print it, or show it in a notebook."""

    accepted: bool  # whether the matching passes WHERE and WHEN
    witness: str | None  # as in the witness column, if it is
    _match: str
    _notes: list[str]
    _activity: list[EdgeActivity]
    _timeline: Timeline
    _traces: list[RenderedTrace]
    _combination: str
    _graph: Diagram | None = None  # of a matching with paths

    def __repr__(self) -> str:
        return formatting.paragraphs(self._sections())

    def _repr_html_(self) -> str:
        return html.fragment("why", self)

    def _sections(self) -> Iterator[tuple[str, list[str]]]:
        yield f"{'Accepted' if self.accepted else 'Rejected'}: {self._match}", self._notes
        if self._activity:
            yield "Timeline", _aligned(self._activity)
        for trace in self._traces:
            steps = _aligned([StepText._fields, *trace.steps]) if trace.steps else []
            yield f"{trace.title}: {_verb(trace.accepted)}", [*steps, *trace.ending]
        if self._combination:
            yield "Together", [self._combination]


def why(query: Query, graph: Engine, options: Options, match: bindings.Match) -> Why:
    ids = bindings.in_stored_case(bindings.read(query, match), graph)
    evaluator = ConstraintEvaluator(query, graph.relations.rough_shape.timebase, options)
    # With the constraint gone there is nothing to advance, so the algorithm and the step do not apply.
    found = (path_lookup if query.paths else lookup).find(query, graph, Options(), ids)
    return explain_matching(query, evaluator, PathEvaluator(query, graph, options), domain_of(graph), found)


def explain_matching(
    query: Query,
    evaluator: ConstraintEvaluator,
    paths: PathEvaluator,
    domain: Callable[[], Times],
    found: lookup.FoundMatching,
) -> Why:
    matching = found.matching
    traces = evaluator.traces(matching.timelines.__getitem__, domain)
    holds, decisive = evaluator.verdict(traces)
    lanes = paths.lanes(matching.timelines)
    outcomes = paths.outcomes(lanes, domain) if paths.formula != TRUE else []
    holds = holds and paths.holds(outcomes)
    accepted = holds and not found.failed_conditions
    witness = evaluator.witness(traces) if accepted else None
    if witness and outcomes:
        witness = paths.witness(outcomes, witness, lanes)
    if (
        holds and not query.paths and (sequence := SequenceWitness.of(query, evaluator.timebase))
    ):  # show the run that --witness names
        ticks = chosen_ticks(sequence.steps, matching.timelines)
        events = list(zip(sequence.steps.edges, ticks, strict=True))
        traces = evaluator.traces(lambda edge: [tick for other, tick in events if other == edge], domain)
        witness = sequence.texts([ticks])[0] if accepted else None
    rendered = [
        TraceRenderer(query, each).render(evaluator.titles[n], traces(n)) for n, each in enumerate(evaluator.tracers)
    ]
    of_paths = [path_answer.rendered(paths, each, lanes) for each in outcomes]
    notes, combination = [*found.failed_conditions, *found.notes], ""
    for name, steps in query.sequences if holds else ():
        _, events, *_ = paths.chosen(steps_in_ticks(steps, evaluator.timebase), lanes)
        times = (evaluator.timebase.show(tick) for _, tick in events)
        notes.append(f"{quote_name(name)}.times is [{', '.join(times)}].")
    if accepted and query.projections:
        clauses = " ".join(each.text for each in query.projections)
        notes.append(f"The matching goes on to {clauses}, which may merge it with others or leave it out.")
    formula = all_of(
        [
            formatting.mapped(each, own.__getitem__)
            for each, own in ((evaluator.formula, rendered), (paths.formula, of_paths))
        ]
    )
    if formula == TRUE:
        if accepted and not query.features:
            notes.append("The query has no constraint, so it returns every matching.")
    elif not isinstance(formula, Atom):
        verdicts = formatting.mapped(formula, lambda trace: f"[{trace.title}: {_verb(trace.accepted)}]")
        combination = f"{syntax.show(verdicts)} is {str(holds).lower()}"
    named = {column: matching.values[column] for column in bindings.variables(query).values()}
    edges = path_answer.bound_edges(query, matching)
    activity = [_activity(lane, edge, evaluator.timebase) for lane, edge in zip(lanes, edges, strict=True)]
    lane_of = {lane.edge: number for number, lane in enumerate(lanes)}
    highlights = [
        highlight._replace(edges=[lane_of[edge] for edge in highlight.edges])
        for number in decisive
        for highlight in evaluator.highlights(number, traces(number))
    ]
    chosen = [event for each in outcomes for event in each.events]
    highlights += [Highlight(tick, [lane]) for lane, tick in chosen]
    names = [(each.variable, each.edge) for each in activity]
    return Why(
        accepted,
        witness,
        bindings.written(query, named),
        notes,
        activity,
        timeline(names, [lane.times for lane in lanes], highlights, evaluator.timebase),
        [*rendered, *of_paths],
        combination,
        path_answer.graph_of(query, matching, lanes, dict(chosen), evaluator.timebase) if query.paths else None,
    )


def _activity(lane: PathEdge, edge: path_answer.BoundEdge, timebase: Timebase) -> EdgeActivity:
    ends = f"{edge.src}->{edge.dst}"
    described = "absent" if edge.id is None else edge.id if edge.id.startswith(ends) else f"{edge.id} ({ends})"
    shown = ", ".join(formatting.abridged(lane.times, 4, 3, timebase.show, str))
    return EdgeActivity(lane.name, described, f"active at {shown}" if shown else "never active")


def _verb(accepted: bool) -> str:
    return "accepts" if accepted else "rejects"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows in columns. A row with one cell is a remark, and does not affect the widths."""
    cells = [[formatting.escaped(cell) for cell in row] for row in rows]
    widths = [
        max(map(formatting.display_width, column)) for column in zip(*(row for row in cells if row[1]), strict=True)
    ]
    return [
        "  ".join(
            cell + " " * (width - formatting.display_width(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in cells
    ]
