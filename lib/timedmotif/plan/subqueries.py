"""What is known of a subquery's body beyond its stages: how it may be counted, and its exact time predicates."""

from __future__ import annotations

from itertools import pairwise

from timedmotif.automaton.sequence_steps import Lengths, steps_in_ticks
from timedmotif.automaton.timed import FOREVER
from timedmotif.logic import Atom, Formula, all_of, conjuncts
from timedmotif.plan.predicates import ROOM, Difference, End
from timedmotif.query.model import Automaton, Column, Query, Subquery
from timedmotif.timebase import Timebase


def is_monotone(subquery: Subquery) -> bool:
    """Whether further matches can only add rows to the body's answer, so that a count may stop early."""
    return not any(each.aggregates for each in subquery.body.projections)


def lists_each_match(subquery: Subquery) -> bool:
    """Whether the body has one row for each match, apart from LIMIT. For EXISTS, repeats make no difference."""
    repeats_count = subquery.kind != "EXISTS"
    return not any(
        each.aggregates or each.conditions or (each.distinct and repeats_count) for each in subquery.body.projections
    )


def counted_column(subquery: Subquery) -> Column | None:
    """The column of a body that ends in just `RETURN DISTINCT column`."""
    if len(subquery.body.projections) != 1:
        return None
    (clause,) = subquery.body.projections
    column = clause.columns[0].column
    if not clause.distinct or clause.width != 1 or clause.conditions or column is None or column.kind != "input":
        return None
    return subquery.body.outputs[column.position].column


def exact_predicates(
    body: Query, present: frozenset[int], timebase: Timebase
) -> tuple[Formula[Automaton], list[Difference]]:
    """Where each edge is one event: bounds on their times that replace sequences, and the rest of the constraint."""
    rest, known = [], []
    for part in conjuncts(body.constraint):
        if differences := _differences(body, part, present, timebase):
            known += differences
        else:
            rest.append(part)
    return all_of(rest), known


def _differences(
    body: Query, part: Formula[Automaton], present: frozenset[int], timebase: Timebase
) -> list[Difference] | None:
    """Bounds that hold just when this conjunct does. Each involves an edge of the body, whose join applies it."""
    if not isinstance(part, Atom) or part.value.steps is None:
        return None
    steps = steps_in_ticks(part.value.steps, timebase)
    edges = steps.edges
    if steps.absent or len(set(edges)) < max(2, len(edges)) or not present.issuperset(edges):
        return None
    bounded = [(earlier, later, steps.gap) for earlier, later in pairwise(edges)]
    if steps.span != Lengths(0, FOREVER, ()):
        bounded.append((edges[0], edges[-1], steps.span))
    found = []
    for earlier, later, (low, high, excluded) in bounded:
        too_long = max(low, 0 if high == FOREVER else high) * len(edges) >= ROOM
        if excluded or too_long or max(earlier, later) not in body.own_edges:
            return None
        found.append(Difference(End(earlier, "first"), End(later, "first"), -low))
        if high < FOREVER:
            found.append(Difference(End(later, "first"), End(earlier, "first"), high))
    return found
