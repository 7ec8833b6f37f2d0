"""The horizon of a query: a match rests only on events that lie within so many ticks of one another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from timedmotif.automaton import locality
from timedmotif.automaton.path_checks import needs_domain
from timedmotif.automaton.sequence_steps import LONGEST, TimedConstraint, TimedSteps
from timedmotif.automaton.table import Table
from timedmotif.logic import TRUE, Atom, Formula, atoms, conjuncts
from timedmotif.plan.join_planner import JoinPlanner, tables
from timedmotif.plan.predicates import ROOM, End, Predicates, needed_edges
from timedmotif.plan.variables import ends
from timedmotif.query.model import Query


@dataclass(frozen=True)
class Horizon:
    """Each edge of a match is one event; or, with `automaton`, edges have many and the match needs only some.

    In the second case a matching that is accepted on the events of any time range is a match, for good.
    """

    ticks: int
    automaton: Table | None = None
    # Where edges are single events: how long after the match's earliest event each edge's can be.
    delays: Mapping[int, int] = field(default_factory=dict)
    lookback: int = 0  # of `ticks`, how far before the match's earliest event its subqueries read
    steps: TimedSteps | None = None  # in place of `automaton`, where the sequence has a path

    @property
    def single_events(self) -> bool:
        return self.automaton is None and self.steps is None


@dataclass(frozen=True)
class NoHorizon:
    reason: str


def find_horizon(query: Query, constraint: Formula[Table], predicates: Predicates) -> Horizon | NoHorizon:
    edges = range(len(query.edges))
    if any(edge.optional for edge in query.edges):
        return NoHorizon("an OPTIONAL edge may be active at any time")
    if len(ends(query, edges)) < len(query.nodes):
        return NoHorizon("a node that no edge touches belongs to no time")
    for table in tables(constraint):
        if replace(table, eager_deadlines=False).needs_domain:
            return NoHorizon(f"{table.automaton.title} reads snapshots at which none of its edges is active")
    if predicates.once and len(predicates.present) == len(edges):
        return _of_single_events(query, predicates)
    if not predicates.present:
        return NoHorizon("no time predicates could be derived")
    return _of_timelines(query, constraint)


def find_path_horizon(planner: JoinPlanner) -> Horizon | NoHorizon:
    """A pattern with a path has one if a single sequence bounds all its edges."""
    query, of_paths = planner.query, planner.path_constraint
    if query.selector:
        return NoHorizon("a selector compares paths from all times")
    if planner.optional or planner.isolated_nodes:
        return NoHorizon("an OPTIONAL edge, or a node that no edge touches, belongs to no time")
    waits = any(isinstance(each, TimedConstraint) and each.name == "unanswered" for each in atoms(of_paths))
    if waits or needs_domain(of_paths) or needs_domain(planner.constraint):
        return NoHorizon("the constraint reads snapshots at which none of its edges is active")

    def longest(steps: TimedSteps) -> int:
        paths = (query.edges[edge].path for edge in steps.edges)
        hops = sum(path.most or LONGEST if path else 1 for path in paths)
        return min(steps.span.high, steps.gap.high * (hops - 1))

    covering = [each for each in planner.path_planner.sequences if set(each.edges) == set(range(len(query.edges)))]
    steps = min(covering, key=longest, default=None)
    if steps is None or longest(steps) >= LONGEST - 1:
        return NoHorizon("no sequence over all edges has a span, or a gap and a bound on the hops")
    ticks = longest(steps)
    if planner.predicates.once:
        return Horizon(ticks, delays={**dict.fromkeys(steps.edges, ticks), steps.edges[0]: 0})
    if planner.constraint != TRUE or len(conjuncts(of_paths)) > 1 or steps.absent:
        return NoHorizon("edges may have many events, and the constraint is not one sequence of some of them")
    return Horizon(ticks, steps=steps)


def with_subqueries(horizon: Horizon | NoHorizon, query: Query, bodies: Sequence[JoinPlanner]) -> Horizon | NoHorizon:
    """The horizon, widened to hold the events that the subqueries read."""
    if isinstance(horizon, NoHorizon) or not (bodies or query.sequences):
        return horizon
    if not horizon.single_events:
        return NoHorizon("a subquery or the times of a sequence may depend on any event of an edge that has many")
    before, after = 0, horizon.ticks
    for body in bodies:
        if body.isolated_nodes or body.optional or any(table.needs_domain for table in tables(body.constraint)):
            return NoHorizon("a subquery has a lone node or an OPTIONAL edge, or reads the graph's domain")
        if body.query.paths:
            return NoHorizon("a subquery has a path")
        bounds = body.predicates.bounds
        for edge in body.required:
            own = End(edge, "first")
            outer = [End(other, "first") for other in body.given_edges]
            earlier = [bounds[end, own] for end in outer if (end, own) in bounds]
            later = [bounds[own, end] + horizon.delays[end.edge] for end in outer if (own, end) in bounds]
            if not earlier or not later:
                return NoHorizon(f"nothing bounds the time of {edge_name(body.query, edge)}, in a subquery")
            before, after = max(before, min(earlier)), max(after, min(later))
    if before + after >= ROOM:
        return NoHorizon("the bounds of a subquery are too large")
    return replace(horizon, ticks=before + after, lookback=before)


def edge_name(query: Query, edge: int) -> str:
    return query.edges[edge].name or f"edge {edge + 1}"


def _of_single_events(query: Query, predicates: Predicates) -> Horizon | NoHorizon:
    delays = dict.fromkeys(range(len(query.edges)), 0)
    for edge in delays:
        for other in delays.keys() - {edge}:
            most = predicates.bounds.get((End(edge, "first"), End(other, "first")))
            if most is None:
                return NoHorizon(f"nothing bounds how long after {edge_name(query, other)} {edge_name(query, edge)} is")
            delays[edge] = max(delays[edge], most)
    return Horizon(max(delays.values()), delays=delays)


def _of_timelines(query: Query, constraint: Formula[Table]) -> Horizon | NoHorizon:
    if not isinstance(constraint, Atom) or not locality.is_monotone(constraint.value.automaton):
        return NoHorizon("edges may have many events, and the constraint is not one sequence of some of them")
    table = constraint.value
    if unread := set(range(len(query.edges))) - needed_edges(constraint):
        return NoHorizon(f"the constraint needs no event of {edge_name(query, min(unread))}")
    span = locality.longest_span(table.automaton)
    if span is None or span >= ROOM:
        return NoHorizon(f"{table.automaton.title} sets no upper bound on the time from its first event to its last")
    return Horizon(span, table)
