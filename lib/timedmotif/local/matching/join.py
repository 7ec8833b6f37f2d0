"""Extends batches of partial matchings through neighbour lists."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from timedmotif.kernel import neighbours
from timedmotif.kernel.advance import NOTHING, Longs
from timedmotif.local.matching.batch import Batch, Column, Key
from timedmotif.local.storage.graph import ArrayGraph, Mask, NeighbourLists, Side
from timedmotif.local.threads import still_wanted
from timedmotif.plan.join_planner import Join
from timedmotif.plan.variables import Variable
from timedmotif.query.model import Edge
from timedmotif.timebase import TICK_MAX, TICK_MIN

BATCH = 1 << 15  # rows; a batch and its columns stay in the processor's cache
NO_NODES = np.empty(0, np.int32)

Allowed = Callable[[Variable], Mask | None]  # which nodes or edges a variable may take; None for all


class NeighbourJoin:
    """One join, with the term's own conditions already applied to the lists."""

    def __init__(self, graph: ArrayGraph, term: Edge, join: Join, allowed: Allowed, by_dst: bool = False) -> None:
        """`by_dst`: where neither end is bound, list the edges by destination."""
        self._graph, self._join = graph, join
        forward = join.src_bound or not (join.dst_bound or by_dst)
        self._near, self._far = (term.src, term.dst) if forward else (term.dst, term.src)
        self._anchored, self._closes = join.src_bound or join.dst_bound, join.src_bound and join.dst_bound
        side: Side = "both" if not term.directed else "out" if forward else "in"
        lists = graph.lists(side, by_far=self._closes)

        tests = [(allowed(("edge", join.edge)), lists.edge)]
        tests += [] if self._closes else [(allowed(("node", self._far)), lists.far)]
        tests += [] if self._anchored else [(allowed(("node", self._near)), lists.near)]
        masks = [mask.take(values) for mask, values in tests if mask is not None]
        masks += [lists.near == lists.far] if term.src == term.dst else []
        if masks:
            lists = lists.where(np.logical_and.reduce(masks))
        if not self._anchored:
            lists = lists.by_time() if join.differences else lists.as_one_list()
        self.lists: NeighbourLists = lists
        self._added: dict[Key, Column] = {
            ("edge", join.edge): lists.edge,
            ("first", join.edge): lists.first,
            ("last", join.edge): lists.last,
            **({} if self._closes else {("node", self._far): lists.far}),
            **({} if self._anchored else {("node", self._near): lists.near}),
        }

    def entries(self, entries: Longs) -> Batch:
        """The matchings of the first term alone."""
        return Batch(None, entries, self._added, entries)

    def extended(self, rows: Batch, parents: Longs, entries: Longs) -> Batch:
        """Row `parents[i]` with entry `entries[i]` of the lists, for each i."""
        return Batch(rows, parents, self._added, entries)

    def binds(self, variable: Variable) -> Column | None:
        """The node or edge that each entry of the lists gives this variable; None if the join does not bind it."""
        return self._added.get(variable)

    def find(self, rows: Batch) -> Longs:
        """For each row, the range of entries that fit its nodes and its bounds on the first time."""
        found = np.empty((2, len(rows)), np.int64)
        near = rows["node", self._near] if self._anchored else np.zeros(len(rows), np.int32)
        wanted = rows["node", self._far] if self._closes else NO_NODES
        lists = self.lists
        neighbours.ranges(lists.offsets, lists.far, lists.first, near, wanted, *self._band(rows, "first"), found)
        return found

    def count(self, rows: Batch) -> int:
        if self._join.optional or self._join.distinct_from:
            return sum(map(len, self.extend(rows)))
        return neighbours.count(self.find(rows), self.lists.last, *self._last_band(rows))

    def extend(self, rows: Batch, found: Longs | None = None) -> Iterator[Batch]:
        found = self.find(rows) if found is None else found
        band, row, edge = self._last_band(rows), 0, self._join.edge
        extended = np.zeros(len(rows), np.bool_)
        while row < len(rows) and still_wanted(None):
            parents, entries = np.empty((2, BATCH), np.int64)
            row, made = neighbours.expand(found, self.lists.last, *band, row, parents, entries)
            longer = self.extended(rows, parents[:made], entries[:made])
            for other in self._join.distinct_from:
                longer = longer.where(differs(longer["edge", edge], longer["edge", other]))
            if self._join.optional:
                longer.mark_parents(extended)
            if len(longer):
                yield longer
        if self._join.optional and len(alone := np.flatnonzero(~extended)):
            yield Batch(rows, alone, {("edge", edge): np.array([self._graph.null], np.int32)}, np.zeros_like(alone))

    def _band(self, rows: Batch, which: str) -> tuple[Longs, Longs]:
        """For each row, the lowest and highest first or last time that the new edge may have; empty if any."""
        low = high = NOTHING
        for left, right, most in self._join.differences:
            if left == (self._join.edge, which):
                limit = rows[right.which, right.edge] + most
                high = limit if high is NOTHING else np.minimum(high, limit)
            elif right == (self._join.edge, which):
                limit = rows[left.which, left.edge] - most
                low = limit if low is NOTHING else np.maximum(low, limit)
        return low, high

    def _last_band(self, rows: Batch) -> tuple[Longs, Longs]:
        low, high = self._band(rows, "last")
        if low is high:
            return low, high
        return (np.full_like(high, TICK_MIN) if low is NOTHING else low), (
            np.full_like(low, TICK_MAX) if high is NOTHING else high
        )


def differs(values: Column, others: Column) -> Mask:
    """Whether each row's value is not its other one or, where `others` belongs to a path, none of them."""
    different: Mask = values != others
    return different if others.ndim == 1 else np.logical_and.reduce(different)


def intersect(rows: Batch, one_way: list[NeighbourJoin], other_way: list[NeighbourJoin]) -> Iterator[Batch]:
    """Binds two edges that meet at a new node: each row walks the shorter list and looks up in the longer."""
    own = one_way[0].find(rows)
    some = own[1] > own[0]  # the other rows need no second look-up
    rows = rows.where(some)
    found = [own.compress(some, axis=1), other_way[0].find(rows)]
    sizes = [each[1] - each[0] for each in found]
    shorter = sizes[0] <= sizes[1]
    for (walk, probe), ranges, size, chosen in zip(
        (one_way, other_way), found, sizes, (shorter, ~shorter), strict=True
    ):
        keep = chosen & (size > 0)
        for walked in walk.extend(rows.where(keep), ranges.compress(keep, axis=1)):
            yield from probe.extend(walked)


def cross(rows: Batch, node: int, candidates: Column) -> Iterator[Batch]:
    """Binds a node that no edge of the pattern touches."""
    total = len(rows) * len(candidates)
    for begin in range(0, total, BATCH):
        parents, entries = np.divmod(np.arange(begin, min(total, begin + BATCH)), len(candidates))
        yield Batch(rows, parents, {("node", node): candidates}, entries)
