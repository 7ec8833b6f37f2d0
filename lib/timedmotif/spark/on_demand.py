"""Delta matching: the matchings that have at least one new edge, each found once."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from itertools import combinations

from pyspark.sql import DataFrame

from timedmotif.plan.predicates import Predicates
from timedmotif.spark.matching import match
from timedmotif.spark.run import Run
from timedmotif.spark.stretch import Stretch

Test = Callable[[str], str]  # a condition on the column that holds an edge's first time


def new_matchings(run: Run, stretch: Stretch) -> DataFrame:
    """Those whose last edge is first active in the stretch, as States before the first snapshot.

    A matching is listed with each subset of its OPTIONAL edges; which of these count is settled at the end.
    """
    router = run.plan.router
    parts: list[DataFrame] = []
    seen = Stretch(None, stretch.until).holds
    old = None if stretch.after is None else Stretch(None, stretch.after).holds
    for size in range(len(router.optional) + 1):
        for optional in combinations(router.optional, size):
            edges = [*router.required, *optional]
            if old is not None:
                parts += delta(run, edges, stretch.holds, old, seen, run.plan.order)
            elif edges:
                stages = run.plan.stages if not router.optional else router.anchored(edges, edges[0])
                only = {edge: seen(f"e{edge}_first") for edge in edges}
                parts.append(run.layout.started(match(run.terms, stages, run.layout.matching, only)))
            else:
                parts.append(run.layout.started())
    return run.union(parts)


def delta(
    run: Run, edges: Collection[int], new: Test, old: Test, either: Test, order: Predicates
) -> Iterator[DataFrame]:
    """Δ(y1 ⋈ y2 ⋈ y3) = (new y1 ⋈ y2 ⋈ y3) ∪ (old y1 ⋈ new y2 ⋈ y3) ∪ (old y1 ⋈ old y2 ⋈ new y3)"""
    for first, before in delta_joins(edges, order):
        only = {edge: (new if edge == first else old if edge in before else either)(f"e{edge}_first") for edge in edges}
        yield run.layout.started(match(run.terms, run.plan.router.anchored(edges, first), run.layout.matching, only))


def delta_joins(edges: Collection[int], order: Predicates) -> list[tuple[int, list[int]]]:
    """For each join, its new edge and its old ones. An edge that starts no later than an old one cannot be new, so
    with the latest starters first, a fully ordered pattern needs one join."""
    ranked = sorted(edges, key=lambda edge: -sum(order.starts_by(other, edge) for other in edges))
    joins = [(edge, ranked[:place]) for place, edge in enumerate(ranked)]
    return [(edge, before) for edge, before in joins if not any(order.starts_by(edge, other) for other in before)]
