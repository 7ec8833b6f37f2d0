"""Evaluates a path's inner WHERE before a selector's search, whose kernel cannot run SQL."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from timedmotif.kernel import neighbours
from timedmotif.kernel.advance import NOTHING, Longs
from timedmotif.local.matching import join
from timedmotif.local.matching.batch import Batch
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.paths.hops import hop_lists, pairs_hold, search_bytes
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.local.threads import still_wanted
from timedmotif.plan.paths import Walk, search_too_large
from timedmotif.plan.planner import Plan


class SearchFilter:
    def __init__(self, graph: ArrayGraph, plan: Plan, walk: Walk, expressions: Expressions, edges: Mask | None) -> None:
        """`edges` pass the labels and the conditions that read only the hop; None for all."""
        self._graph, self._plan, self._walk, self._expressions, self._edges = graph, plan, walk, expressions, edges

    def groups(self, rows: Batch, numbers: Longs) -> list[Longs]:
        """These rows, grouped by the other variables that the WHERE reads. A group's rows may take the same hops."""
        if not len(numbers):
            return []
        if not self._walk.other_variables:
            return [numbers]
        bindings = np.stack([rows[variable].take(numbers) for variable in self._walk.other_variables], axis=1)
        _, group, sizes = np.unique(bindings, axis=0, return_inverse=True, return_counts=True)
        return np.split(numbers.take(np.argsort(group.ravel(), kind="stable")), np.cumsum(sizes)[:-1])

    def edges(self, rows: Batch, row: int) -> Mask | None:
        """The edges that pass the conditions without `prev`, for this row."""
        if not self._walk.hop_conditions:
            return self._edges
        edges = np.ones(self._graph.null, np.bool_) if self._edges is None else self._edges.copy()
        numbers = np.flatnonzero(edges)
        hops = Batch(rows, np.full(len(numbers), row), {("edge", self._walk.edge): numbers}, np.arange(len(numbers)))
        edges[numbers] = self._expressions.hold_exactly(self._walk.hop_conditions, hops)
        return edges

    def pairs(self, rows: Batch, row: int, edges: Mask | None, sources: Longs) -> Longs:
        """The pairs of these edges that pass the conditions with `prev`, as far as the sources can reach them."""
        if not self._walk.pair_conditions:
            return NOTHING
        walk, lists = self._walk, hop_lists(self._graph, self._walk, edges)
        most_bytes = search_bytes(self._plan.options)
        reached = np.zeros(len(lists.edge), np.bool_)
        for _, entries in entries_of(np.stack([lists.offsets.take(sources), lists.offsets.take(sources + 1)])):
            reached[entries] = True
        frontier, pairs, count = np.flatnonzero(reached), [np.array([-1], np.int64)], 0  # never empty
        for _ in range(1, walk.most):
            if not len(frontier) or not still_wanted(None):
                break
            low = high = NOTHING
            if walk.gap is not None:
                earliest, latest = (-walk.gap.high, -walk.gap.low) if walk.backwards else walk.gap[:2]
                high = lists.last.take(frontier) + latest
                low = lists.first.take(frontier) + earliest if lists.first is lists.last else NOTHING
            found, following = np.empty((2, len(frontier)), np.int64), [NOTHING]
            near = lists.far.take(frontier)
            neighbours.ranges(lists.offsets, lists.far, lists.first, near, join.NO_NODES, low, high, found)
            for parents, entries in entries_of(found):
                old, new = lists.edge.take(frontier.take(parents)), lists.edge.take(entries)
                keep = pairs_hold(self._expressions, walk, rows, np.full_like(parents, row), old, new)
                pairs.append(old[keep].astype(np.int64) << 32 | new[keep])
                following.append(np.unique(entries[keep & ~reached.take(entries)]))
                reached[following[-1]] = True
                count += len(pairs[-1])
                if 16 * count > most_bytes:  # joining them takes a copy
                    raise search_too_large(self._plan.query, walk)
            frontier = np.concatenate(following)
        joined = np.concatenate(pairs)
        joined.sort()
        return joined


def entries_of(found: Longs) -> Iterator[tuple[Longs, Longs]]:
    """The entries of each range, in batches, with the number of their range."""
    row = 0
    while row < found.shape[1] and still_wanted(None):
        parents, entries = np.empty((2, 4 * join.BATCH), np.int64)
        row, made = neighbours.expand(found, NOTHING, NOTHING, NOTHING, row, parents, entries)
        if made:
            yield parents[:made], entries[:made]
