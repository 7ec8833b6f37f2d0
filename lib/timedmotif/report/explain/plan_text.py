"""Describes a plan as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.simplify import simplified
from timedmotif.automaton.table import Table
from timedmotif.automaton.timed import in_ticks
from timedmotif.logic import FALSE, TRUE, Formula, atoms, conjuncts
from timedmotif.plan.horizon import NoHorizon
from timedmotif.plan.join_planner import Join, Stage, edges_read
from timedmotif.plan.planner import Plan
from timedmotif.plan.predicates import Difference, End
from timedmotif.plan.subqueries import is_monotone
from timedmotif.query import syntax
from timedmotif.query.lexer import quote_name
from timedmotif.query.model import TIMED_SELECTORS, Automaton, Projection, Query, Subquery
from timedmotif.report import formatting
from timedmotif.report.explain import path_text
from timedmotif.timebase import Timebase


class StageText(NamedTuple):
    text: str
    details: list[str]


def stages(plan: Plan) -> list[StageText]:
    """The joins in their order, each with what is checked there."""
    all_stages = [*plan.stages, *(() if plan.final else plan.join_planner.isolated())]
    first = not plan.join_planner.given
    found = [
        StageText(_binding(plan.query, stage, first=first and not number), list(_details(plan, stage)))
        for number, stage in enumerate(all_stages)
    ]
    found += map(_subquery, plan.query.subqueries, plan.subplans)
    if late := plan.join_planner.late_conditions:
        found.append(StageText(f"Keep the matches where {' AND '.join(each.text for each in late)}", []))
    for sequence in plan.query.sequences:
        how = "its edges' own" if plan.join_planner.predicates.once else "the earliest end, then the latest steps"
        if plan.query.selector in TIMED_SELECTORS and sequence.steps.edges[0] in plan.query.paths:
            how = "those that make the path best"
        found.append(StageText(f"Choose the times of {quote_name(sequence.name)}: {how}", []))
    return found + [StageText(each.text, list(_projection_details(each))) for each in plan.query.projections]


def _subquery(subquery: Subquery, plan: Plan) -> StageText:
    variables = sorted(plan.join_planner.given, key=lambda each: (each[0] != "node", each[1]))
    given = ", ".join(formatting.name(plan.query, *each) for each in variables)
    details = list(_details(plan, plan.join_planner.entry))
    for stage in stages(plan):
        details += [stage.text, *(f"  {each}" for each in stage.details)]
    if subquery.cutoff.high is not None and subquery.kind != "VALUE" and is_monotone(subquery):
        details.append(f"stop at {formatting.plural(subquery.cutoff.high, 'row')}, which decides it")
    return StageText(f"{f'For each {given}' if given else 'Once'}: {subquery.text}", details)


def _projection_details(projection: Projection) -> Iterator[str]:
    if projection.groups:
        keys = ", ".join(quote_name(projection.columns[at].name) for at in projection.keys if at < projection.width)
        yield f"group by {keys}, and hold only the groups" if keys else "one group, so there is always one row"
    if projection.order:
        yield "sort, with nulls last; ties fall to the other columns"
    elif projection.limit is not None and not projection.aggregates:
        yield f"stop at {formatting.plural(projection.limit, 'row')}"


def reasons(plan: Plan) -> list[str]:
    found = [_horizon(plan), *plan.reasons]
    if len(plan.join_planner.required) > 1:
        found.append(
            "join order: stay connected, close cycles early, take constants, conditions and labels first, "
            "and otherwise follow the order in time"
        )
    settled = [part for part in conjuncts(plan.constraint) if plan.join_planner.predicates.decides(part)]
    if plan.query.paths:
        found.append("a path is extended hop by hop, so its constraints are checked directly and have no automaton")
    elif plan.final and all(stage.check in (TRUE, FALSE) for stage in plan.stages):
        cause = "the time predicates answer the constraint exactly" if settled else "no automaton is left to run"
        found.append(f"the kernel is skipped: {cause}")
    elif plan.final:
        found += (f"{_named(part)} needs no kernel: the time predicates answer it exactly" for part in settled)
    else:
        found.append("after the joins, States holds each undecided matching and is advanced through the snapshots")
    return found


def _horizon(plan: Plan) -> str:
    if isinstance(plan.horizon, NoHorizon):
        return f"no horizon: {plan.horizon.reason}"
    amount = path_text.elapsed(plan, plan.horizon.ticks)
    return f"horizon {amount}: the events that make a match lie no further apart"


def behaviour(written: Automaton, timebase: Timebase) -> Iterator[str]:
    """How the engines run one automaton."""
    timed = in_ticks(written, timebase)
    table = Table(simplified(timed), timebase.origin)
    run = table.automaton
    sizes = [
        formatting.plural(len(run.states), "state"),
        formatting.plural(len(run.clocks) - len(run.counters), "clock"),
    ]
    if run.counters:
        sizes.append(formatting.plural(len(run.counters), "counter"))
    determinism = "deterministic" if analysis.deterministic(run) else "nondeterministic"
    yield f"Simplified, it has {', '.join(sizes)}, and is {determinism}."

    def names(states: set[int]) -> str:
        return formatting.listed(quote_name(timed.states[state]) for state in sorted(states))

    reached = analysis.reachable(timed)
    if sinks := analysis.universal(timed) & reached:
        yield f"Early acceptance: in {names(sinks)}, where every continuation is accepted."
    else:
        yield "Early acceptance: none, since no state is sure to accept every continuation."
    waits = analysis.letters_of(transition for transition in run.leaving[0] if transition.waits) == letters.every(
        run.width
    )
    causes = [f"never as a whole, since a run can always wait in {names({0})}" if waits else "when the last run dies"]
    if dead_states := reached - analysis.co_reachable(timed):
        causes.append(f"a run is dropped in {names(dead_states)}, from where nothing is accepted")
    if set(table.tight.transitions) != set(run.transitions):
        causes.append("a run is dropped once a clock passes the last bound that it could meet")
    yield f"Early rejection: {'; '.join(causes)}."
    if table.needs_domain:
        yield "Snapshots at which none of its edges is active can matter, so it reads the graph's domain."
    else:
        yield "Snapshots at which none of its edges is active change nothing, so they are skipped."


def _binding(query: Query, stage: Stage, first: bool) -> str:
    terms = " and ".join(formatting.term(query, join.edge) for join in stage.joins)
    if stage.walk:
        return path_text.binding(query, stage.walk)
    if not stage.joins:
        return f"{'Scan' if first else 'Cross product with'} the nodes for ({formatting.node(query, stage.nodes[0])})"
    if stage.other_way:
        meeting = formatting.name(query, "node", stage.nodes[0])
        return f"Intersect the neighbour lists of {terms} at {meeting}, so that open paths are not listed"
    join, edge = stage.joins[0], query.edges[stage.joins[0].edge]
    shared = dict.fromkeys(node for node, bound in ((edge.src, join.src_bound), (edge.dst, join.dst_bound)) if bound)
    if not shared:
        return f"{'Scan' if first else 'Cross product with'} {terms}"
    on = " and ".join(formatting.name(query, "node", node) for node in shared)
    return f"{'Left-join' if join.optional else 'Join'} {terms} on {on}"


def _details(plan: Plan, stage: Stage) -> Iterator[str]:
    query = plan.query
    labelled = [
        formatting.node(query, n) for n in stage.nodes if query.nodes[n].labels or query.nodes[n].constant is not None
    ]
    labelled += [formatting.edge(query, join.edge) for join in stage.joins if query.edges[join.edge].labels]
    if early := [*labelled, *(each.text for each in stage.filters)]:
        yield f"filter before joining: {', '.join(early)}"
    if stage.walk:
        yield from path_text.details(plan, stage.walk, lambda each: _difference(plan, each))
    for join in stage.joins:
        if join.differences:
            kind = "band join" if _is_band(join) else "time predicates"
            tests = " and ".join(_difference(plan, each) for each in join.differences)
            yield f"{kind} for {formatting.name(query, 'edge', join.edge)}, from the constraint: {tests}"
    pairs = [("node", *pair) for pair in stage.distinct]
    pairs += [("edge", other, join.edge) for join in stage.joins for other in join.distinct_from]
    distinct_from = [
        f"{formatting.name(query, kind, one)} <> {formatting.name(query, kind, other)}" for kind, one, other in pairs
    ]
    for node, path in stage.off_paths:
        distinct_from.append(f"{formatting.name(query, 'node', node)} is not on {formatting.name(query, 'edge', path)}")
    if stage.path_check != TRUE:
        yield f"on whole paths, check {path_text.titled(stage.path_check)}"
    if late := [*distinct_from, *(each.text for each in stage.conditions)]:
        yield f"then keep: {', '.join(late)}"
    for part in conjuncts(stage.check):
        edges = ", ".join(formatting.name(query, "edge", edge) for edge in edges_read(part)) or "no edge"
        if part == FALSE:
            yield "drop every row: the constraint cannot hold"
        elif plan.final and part in conjuncts(plan.constraint):
            yield f"run {_named(part)} on {edges}"
        else:
            seen = "as seen on" if set(atoms(part)) - set(plan.tables) else "on"
            yield f"prune: run {_named(part)} {seen} {edges}, and drop the rows that can no longer be accepted"


def _is_band(join: Join) -> bool:
    """Whether the new edge's time is bounded on both sides."""
    return len({each.left.edge == join.edge for each in join.differences}) == 2 and any(
        each.most > 0 for each in join.differences
    )


def _named(formula: Formula[Table]) -> str:
    return syntax.show(formatting.mapped(formula, lambda table: table.automaton.title))


def _difference(plan: Plan, difference: Difference) -> str:
    def end(each: End) -> str:
        is_event = plan.join_planner.predicates.once and not plan.query.edges[each.edge].path
        which = "time" if is_event else each.which
        return f"{which}({formatting.name(plan.query, 'edge', each.edge)})"

    left, right, most = end(difference.left), end(difference.right), difference.most
    if most in (-1, 0):
        return f"{left} {'<' if most else '<='} {right}"
    # `< 1h` reads better than `<= 59m 59s`. A sum of strict bounds is one tick short for each of them.
    slack = len(plan.query.edges) if plan.shape.timebase.scale >= 6 else 1
    amounts = [path_text.elapsed(plan, most + more) for more in range(slack + 1)]
    amount = min(amounts, key=len)
    return f"{left} - {right} {'<=' if amount == amounts[0] else '<'} {amount}"
