"""Chooses how a query runs on a graph, and says why. The engines only execute the plan."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from timedmotif.automaton import analysis
from timedmotif.automaton.sequence_steps import TimedConstraint, constraint_in_ticks
from timedmotif.automaton.simplify import simplified
from timedmotif.automaton.table import Table
from timedmotif.automaton.timed import in_ticks
from timedmotif.errors import QueryError
from timedmotif.inputs.relations import Shape
from timedmotif.logic import And, Atom, Formula, Not, conjuncts, rewrite
from timedmotif.options import Options
from timedmotif.plan.horizon import Horizon, NoHorizon, edge_name, find_horizon, find_path_horizon, with_subqueries
from timedmotif.plan.join_planner import JoinPlanner, Stage, literal, tables
from timedmotif.plan.paths import check_times_fit
from timedmotif.plan.predicates import NO_PREDICATES, ROOM, Predicates, derive, needed_edges
from timedmotif.plan.subqueries import exact_predicates
from timedmotif.plan.variables import ends
from timedmotif.query.model import Automaton, PathConstraint, Query

MAX_OPTIONAL_DELTAS = 3  # on-demand joins once for each set of OPTIONAL edges


@dataclass(frozen=True)
class Slices:
    """Slice i holds the events from `cuts[i - 1]` up to, but not at, `cuts[i]` plus the horizon."""

    horizon: Horizon
    cuts: tuple[int, ...]  # in ticks; the first slice has no start and the last no end

    def __len__(self) -> int:
        return len(self.cuts) + 1

    def start(self, number: int) -> int | None:
        return self.cuts[number - 1] if number else None

    def end(self, number: int) -> int | None:
        """Where the slice's own events end and its overlap begins."""
        return self.cuts[number] if number < len(self.cuts) else None


@dataclass(frozen=True)
class Plan:
    query: Query
    shape: Shape
    options: Options
    join_planner: JoinPlanner
    algorithm: str
    step: str
    prefixes: tuple[int, ...] | None  # a connected order of the edges that is compatible with the constraint
    reasons: tuple[str, ...]  # for the slices, the algorithm and the step
    slices: Slices | None = None  # None: the whole graph at once
    subplans: tuple[Plan, ...] = ()  # of the subqueries' bodies
    with_timelines: bool = False  # each match is asked for its edges' times

    @property
    def constraint(self) -> Formula[Table]:
        """With `not` only before automata."""
        return self.join_planner.constraint

    @property
    def final(self) -> bool:
        """Whether the stages alone give the answer, with no States."""
        return self.join_planner.final

    @cached_property
    def tables(self) -> list[Table]:
        return tables(self.constraint)

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        return self.join_planner.whole()

    @cached_property
    def horizon(self) -> Horizon | NoHorizon:
        if self.query.paths:
            horizon = find_path_horizon(self.join_planner)
        else:
            horizon = find_horizon(self.query, self.constraint, self.join_planner.predicates)
        return with_subqueries(horizon, self.query, [each.join_planner for each in self.subplans])

    @cached_property
    def order(self) -> Predicates:
        """The predicates for matchings whose edges have all been active."""
        return _predicates(self.query, self.constraint, self.shape, self.options, idle=False, final=False)


def plan(query: Query, shape: Shape, options: Options, incremental: bool = False, whole_domain: bool = True) -> Plan:
    """`incremental`: more time may follow. `whole_domain`: the engine can hand the kernel all snapshots at once."""
    if incremental and query.features:
        raise QueryError(f"A checkpoint's States cannot carry on a query with {query.features[0]}. Run it once.")
    if query.paths:  # States has a column for each edge, so it cannot hold them
        options, whole_domain = replace(options, algorithm="auto", step="auto"), True
    algorithm, why = _algorithm(query, options, incremental)
    step = "window" if options.step == "auto" else options.step
    asked = "as asked" if options.step != "auto" else "its cost follows a matching's own events, not the domain"
    reasons = [f"algorithm {algorithm}: {why}", f"step {step}: {asked}"]

    compiled: dict[tuple[int, bool], Table] = {}

    def compile_(automaton: Automaton, positive: bool) -> Formula[Table]:
        if (id(automaton), positive) not in compiled:
            timed = simplified(in_ticks(automaton, shape.timebase))
            # `certain_at` needs the very snapshot at which a negated automaton dies.
            eager_deadlines = incremental and not positive and analysis.can_die(timed)
            compiled[id(automaton), positive] = Table(timed, shape.timebase.origin, eager_deadlines)
        return literal(compiled[id(automaton), positive], positive)

    def compile_any(part: Automaton | PathConstraint, positive: bool) -> Formula[Table | TimedConstraint]:
        if isinstance(part, Automaton):
            return compile_(part, positive)
        check_times_fit(shape)
        atom = Atom(constraint_in_ticks(part, shape.timebase))
        return atom if positive else Not(atom)

    constraint = rewrite(query.constraint, compile_)
    # Conjunct by conjunct, since one that is false must not take with it the sequence that bounds a path.
    path_constraint = And(tuple(rewrite(part, compile_any) for part in conjuncts(query.path_constraint)))
    final = algorithm == "baseline" and step == "window" and not incremental
    if final and not whole_domain and any(table.needs_domain for table in tables(constraint)):
        final = False
        reasons.append("in time ranges: empty letters matter, and the domain may be too large to share at once")
    predicates = _predicates(query, constraint, shape, options, idle=shape.idle > 0, final=final)
    if query.outer and predicates.once:  # sequences become exact band joins, so that rows can be counted unlisted
        rest, known = exact_predicates(query, predicates.present, shape.timebase)
        if known:
            predicates, constraint = derive(constraint, predicates.present, True, known), rewrite(rest, compile_)
    join_planner = JoinPlanner(
        query, constraint, predicates, final, options.prune and step == "window", path_constraint
    )

    prefixes = None
    if algorithm == "partial-match":
        prefixes = _prefixes(query, derive(constraint, join_planner.required, shape.edge_per_event))
        reasons.append(
            "all partial matchings are kept: no order of the edges is both connected and compatible"
            if prefixes is None
            else f"only prefixes of {', '.join(edge_name(query, edge) for edge in prefixes)} are kept: "
            "that order is connected, and the constraint accepts no other order of first times"
        )
    one_pass = replace(options, algorithm="auto", step="auto")
    subplans = tuple(plan(each.body, shape, one_pass) for each in query.subqueries)
    return Plan(query, shape, options, join_planner, algorithm, step, prefixes, tuple(reasons), subplans=subplans)


def _algorithm(query: Query, options: Options, incremental: bool) -> tuple[str, str]:
    if query.paths:
        return "baseline", "the other algorithms and the snapshot step need a fixed number of edges"
    if options.algorithm == "auto" and not incremental:
        return "baseline", "all the data is at hand, so one pruned join and one pass do least work"
    required = [number for number, edge in enumerate(query.edges) if not edge.optional]
    if ends(query, range(len(query.edges))) != ends(query, required):
        return "baseline", "a node that only OPTIONAL edges touch can appear without a new edge of the pattern"
    if options.algorithm not in ("auto", "on-demand"):
        return options.algorithm, "as asked"
    if sum(edge.optional for edge in query.edges) > MAX_OPTIONAL_DELTAS:
        return "baseline", f"on-demand takes at most {MAX_OPTIONAL_DELTAS} OPTIONAL terms"
    if options.algorithm == "auto":
        return "on-demand", "it joins only new edges, and keeps fewer rows in States than partial-match"
    return "on-demand", "as asked"


def _predicates(
    query: Query, constraint: Formula[Table], shape: Shape, options: Options, idle: bool, final: bool
) -> Predicates:
    if not options.predicates or max(abs(shape.first or 0), abs(shape.last or 0)) >= ROOM:
        return NO_PREDICATES
    present = {number for number, edge in enumerate(query.edges) if not edge.optional and not edge.path}
    once = shape.edge_per_event or (final and shape.exact and shape.activations == shape.edges - shape.idle)
    return derive(constraint, present & needed_edges(constraint) if idle else present, once)


def _prefixes(query: Query, predicates: Predicates) -> tuple[int, ...] | None:
    """A connected order of the edges in which each starts no later than the next; None if there is none.

    A greedy search suffices, since binding an edge only helps to connect the others.
    """
    edges = range(len(query.edges))

    def candidates(order: list[int]) -> Iterator[int]:
        left = [edge for edge in edges if edge not in order]
        for edge in left:
            connected = not order or ends(query, [edge]) & ends(query, order)
            if connected and all(predicates.starts_by(edge, other) for other in left if other != edge):
                yield edge

    order: list[int] = []
    while (edge := next(candidates(order), None)) is not None:
        order.append(edge)
    return tuple(order) if len(order) == len(edges) else None
