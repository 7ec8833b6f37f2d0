"""Describes how a plan binds a path."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from timedmotif.automaton.path_checks import Check
from timedmotif.automaton.sequence_steps import LONGEST, Lengths
from timedmotif.automaton.table import Table
from timedmotif.logic import TRUE
from timedmotif.plan.paths import Walk, own_filters
from timedmotif.plan.planner import Plan
from timedmotif.plan.predicates import Difference
from timedmotif.query import syntax
from timedmotif.query.model import Query
from timedmotif.report import formatting

_KEPT = {
    "ANY": "any path",
    "ANY SHORTEST": "a path of the fewest hops",
    "ANY EARLIEST": "a path with the earliest end",
    "ANY LATEST": "a path with the latest start",
    "ANY FASTEST": "a path with the least time from start to end",
}


def elapsed(plan: Plan, ticks: int) -> str:
    """An amount of time, in the way that the query writes its bounds."""
    durations = any(bound.duration for bound in formatting.time_bounds(plan.query))
    return formatting.elapsed(ticks, plan.shape.timebase, durations)


def titled(check: Check) -> str:
    return syntax.show(
        formatting.mapped(check, lambda each: (each.automaton if isinstance(each, Table) else each).title)
    )


def binding(query: Query, walk: Walk) -> str:
    term, start = formatting.term(query, walk.edge), formatting.name(query, "node", walk.start)
    way = f"{'backwards ' if walk.backwards else ''}from {start}"
    if walk.end == walk.start:
        way += " back to itself"
    elif walk.end_bound:
        way += f" to {formatting.name(query, 'node', walk.end)}"
    return (
        f"Search {term} {way}, and keep {_KEPT[query.selector]}"
        if query.selector
        else f"Extend {term} hop by hop {way}"
    )


def details(plan: Plan, walk: Walk, show: Callable[[Difference], str]) -> Iterator[str]:
    query = plan.query
    if filters := own_filters(walk.term, walk.edge):
        yield f"filter the edges first: {', '.join(each.text for each in filters)}"
    tests = [each.text for each in (*walk.hop_conditions, *walk.pair_conditions)]
    if query.distinct:
        tests.append(f"no {query.distinct[:-1]} repeats")
    if walk.gap is not None:
        gap = walk.gap
        if gap.low == 1:  # the least that a strict sequence asks
            tests.append("later than the hop before")
            gap = gap._replace(low=0)
        tests += filter(None, [_range(plan, "gap", gap), _range(plan, "span", walk.span)])
    if tests := [*tests, *map(show, walk.every_hop)]:
        yield f"at each hop: {', '.join(tests)}"
    if walk.first_hop:
        yield f"at the hop taken first: {', '.join(map(show, walk.first_hop))}"
    if query.selector and walk.other_variables:
        names = ", ".join(formatting.name(query, *variable) for variable in walk.other_variables)
        yield f"search anew for each binding of {names}"
    if walk.prefix_check != TRUE:
        yield f"prune: drop the paths whose hops so far rule out {titled(walk.prefix_check)}"
    if query.selector and (walk.needs_exact_times or walk.pair_conditions):
        yield "a later arrival at a node may lead further than an earlier one, so each event is visited"
    elif query.selector:
        yield "a node is visited again only if it is reached earlier" if walk.gap else "each node is visited once"
    elif walk.end_bound:
        end = formatting.name(query, "node", walk.end)
        yield f"prune: where paths multiply, drop those that cannot reach {end} in time (except in Spark's joins)"


def _range(plan: Plan, word: str, lengths: Lengths) -> str:
    tests = [f"!= {elapsed(plan, each)}" for each in lengths.excluded]
    if lengths.high < LONGEST:
        inclusive, exclusive = elapsed(plan, lengths.high), elapsed(plan, lengths.high + 1)
        # The shorter one is usually what was written: "< 1h", and not "<= 59m 59s".
        tests.insert(0, f"< {exclusive}" if len(exclusive) < len(inclusive) else f"<= {inclusive}")
    if lengths.low:
        tests.insert(0, "> 0" if lengths.low == 1 else f">= {elapsed(plan, lengths.low)}")
    return ", ".join(f"{word} {test}" for test in tests)
