"""Delta matching: the matchings that have at least one new edge, each found once."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from itertools import combinations

from pyspark.sql import DataFrame

from timedmotif.plan.delta_joins import delta_joins
from timedmotif.plan.predicates import Predicates
from timedmotif.spark.matching.stages import match
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.time_range import TimeRange

Test = Callable[[str], str]  # a condition on the column that holds an edge's first time


def new_matchings(context: StatesContext, time_range: TimeRange) -> DataFrame:
    """Those whose last edge is first active in the time range, as States before the first snapshot.

    A matching is listed with each subset of its OPTIONAL edges; which of these count is settled at the end.
    """
    join_planner = context.plan.join_planner
    parts: list[DataFrame] = []
    seen = TimeRange(None, time_range.until).holds
    old = None if time_range.after is None else TimeRange(None, time_range.after).holds
    for size in range(len(join_planner.optional) + 1):
        for optional in combinations(join_planner.optional, size):
            edges = [*join_planner.required, *optional]
            if old is not None:
                parts += delta(context, edges, time_range.holds, old, seen, context.plan.order)
            elif edges:
                stages = context.plan.stages if not join_planner.optional else join_planner.anchored(edges, edges[0])
                only = {edge: seen(f"e{edge}_first") for edge in edges}
                parts.append(context.schema.started(match(context.scans, stages, context.schema.matching, only)))
            else:
                parts.append(context.schema.started())
    return context.union(parts)


def delta(
    context: StatesContext, edges: Collection[int], new: Test, old: Test, either: Test, order: Predicates
) -> Iterator[DataFrame]:
    """Δ(y1 ⋈ y2 ⋈ y3) = (new y1 ⋈ y2 ⋈ y3) ∪ (old y1 ⋈ new y2 ⋈ y3) ∪ (old y1 ⋈ old y2 ⋈ new y3)"""
    for first, before in delta_joins(edges, order):
        only = {edge: (new if edge == first else old if edge in before else either)(f"e{edge}_first") for edge in edges}
        yield context.schema.started(
            match(context.scans, context.plan.join_planner.anchored(edges, first), context.schema.matching, only)
        )
