"""A graph, or a time slice of it, in arrays: its edges' timelines, and sorted neighbour lists."""

from __future__ import annotations

import threading
from collections import Counter
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from timedmotif.arrays import to_arrow
from timedmotif.kernel.advance import Longs, Timelines
from timedmotif.local.storage.dictionary import Ints
from timedmotif.local.storage.edge_table import EdgeTable
from timedmotif.local.storage.sorting import Groups, grouped

Mask = NDArray[np.bool_]
Side = Literal["out", "in", "both"]

_FEW_EDGES = 1 << 16  # up to here a column is computed whole when it is first read


class NeighbourLists(NamedTuple):
    """Node n's edges are the entries `offsets[n]:offsets[n + 1]` of the other arrays."""

    offsets: Longs
    edge: Ints
    near: Ints
    far: Ints
    first: Longs
    last: Longs

    def where(self, keep: Mask) -> NeighbourLists:
        kept_before = np.zeros(len(keep) + 1, np.int64)
        np.cumsum(keep, out=kept_before[1:])
        return self.taken(kept_before.take(self.offsets), np.flatnonzero(keep))

    def as_one_list(self) -> NeighbourLists:
        """All entries in the list of node 0, for a term that shares no node with those before it."""
        return self._replace(offsets=self.offsets[[0, -1]])

    def by_time(self) -> NeighbourLists:
        return self.taken(self.offsets[[0, -1]], np.argsort(self.first, kind="stable"))

    def taken(self, offsets: Longs, entries: Longs) -> NeighbourLists:
        first = self.first.take(entries)
        last = first if self.last is self.first else self.last.take(entries)
        edge, near, far = (column.take(entries) for column in (self.edge, self.near, self.far))
        return NeighbourLists(offsets, edge, near, far, first, last)


class ArrayGraph:
    """Edges are numbered by source and first time, so the timelines of one node's edges lie together in memory.

    One more number, `null`, is the edge that an OPTIONAL term did not find: it has no timepoint and no attribute.
    Nodes have the numbers that they have in the table.
    """

    def __init__(self, table: EdgeTable, edges: Longs, timelines: Timelines | None) -> None:
        """Of the table's `edges`, which come in the order of their first times.

        Slot i of `timelines` is the part of the timeline of `edges[i]` that counts; None if each is one event.
        """
        self.table, self.node_count, self.null = table, table.node_count, len(edges)
        src = table.src.take(edges)
        self._out_offsets, self._time_rank = grouped(src, self.node_count)
        self.table_edge = edges.take(self._time_rank)  # each edge's number in the table
        self.src, self.dst = src.take(self._time_rank), table.dst.take(self.table_edge)

        if timelines is None:
            self.first = self.last = table.ticks.take(self.table_edge)
            self.active: Mask = np.ones(self.null, np.bool_)
            self._starts, self._ticks = None, self.first
        else:
            self._starts, self._ticks = timelines_of(timelines, self._time_rank)
            self.active = np.diff(self._starts) > 0
            padded = np.append(self._ticks, 0)
            self.first = np.where(self.active, padded.take(self._starts[:-1]), 0)
            self.last = np.where(self.active, padded.take(self._starts[1:] - 1), 0)

        self._lists: dict[tuple[Side, bool], NeighbourLists] = {}
        self.event_lists: dict[tuple[Side, int], Any] = {}  # kept here for the searches of further queries
        self._columns: dict[tuple[str, str], pa.Array] = {}
        self._values_read: Counter[str] = Counter()
        self._computing = threading.RLock()

    @classmethod
    def whole(cls, table: EdgeTable) -> ArrayGraph:
        # Ties go by destination, so that the order of an answer does not depend on that of the input.
        edges = grouped(table.dst, table.node_count).order if len(table) <= _FEW_EDGES else np.arange(len(table))
        edges = edges.take(np.argsort(table.first_times(edges), kind="stable"))
        return cls(table, edges, None if table.offsets is None else timelines_of(table.timelines, edges))

    @cached_property
    def timelines(self) -> Timelines:
        starts = np.arange(self.null + 1) if self._starts is None else self._starts
        return Timelines(np.append(starts, starts[-1]), self._ticks)

    @property
    def domain(self) -> Longs:
        return self.table.domain

    def lists(self, side: Side, by_far: bool) -> NeighbourLists:
        """Each node's edges on that side, by first time; if `by_far`, by their other node before that."""
        if (side, by_far) not in self._lists:
            self._lists[side, by_far] = self._sorted_lists(side, by_far)
        return self._lists[side, by_far]

    def column(self, kind: str, sql: str) -> pa.Array:
        """An expression over the node or edge relation, by number."""
        with self._computing:
            if (kind, sql) not in self._columns:
                if kind == "node":
                    self._columns[kind, sql] = self.table.node_values(sql)
                else:
                    values = self.table.edge_values(sql, self.table_edge)
                    self._columns[kind, sql] = pa.concat_arrays([values, pa.nulls(1, values.type)])
            return self._columns[kind, sql]

    def values(self, kind: str, sql: str, numbers: Ints) -> pa.Array:
        """`column` at these numbers. An edge column is computed whole only once that many values have been read."""
        if kind == "edge" and self.null > _FEW_EDGES and (kind, sql) not in self._columns:
            self._values_read[sql] += len(numbers)
            if self._values_read[sql] < self.null and not np.any(numbers == self.null):
                return self.table.edge_values(sql, self.table_edge.take(numbers))
        return self.column(kind, sql).take(to_arrow(numbers))

    def times(self, edges: Ints) -> pa.Array:
        """The edges' whole timelines, also in a slice."""
        present = edges != self.null
        offsets, ticks = timelines_of(self.table.timelines, self.table_edge.take(edges[present]))
        return pa.LargeListArray.from_arrays(to_arrow(offsets.take(np.append(0, np.cumsum(present)))), to_arrow(ticks))

    def _sorted_lists(self, side: Side, by_far: bool) -> NeighbourLists:
        edge = np.arange(self.null, dtype=np.int32)
        outgoing = NeighbourLists(self._out_offsets, edge, self.src, self.dst, self.first, self.last)
        if side == "out" and not by_far:
            return outgoing
        if side == "out":
            return self._in_order(grouped(self.src, self.node_count, self._by_destination.order), self.dst)
        if side == "in" and by_far:
            return self._in_order(self._by_destination, self.src)
        if side == "in":
            by_time = np.empty(self.null, np.int64)
            by_time[self._time_rank] = edge
            return self._in_order(grouped(self.dst, self.node_count, by_time), self.src)

        incoming = outgoing._replace(near=self.dst, far=self.src)
        turned = incoming.where(self.src != self.dst)  # a loop matches once
        columns = [np.append(getattr(outgoing, name), getattr(turned, name)) for name in NeighbourLists._fields[1:]]
        both = NeighbourLists(outgoing.offsets, *columns)
        order = np.argsort(both.first, kind="stable")
        if by_far:
            order = grouped(both.far, self.node_count, order).order
        return both.taken(*grouped(both.near, self.node_count, order))

    def _in_order(self, groups: Groups, far: Ints) -> NeighbourLists:
        offsets, edges = groups
        near = np.repeat(np.arange(self.node_count, dtype=np.int32), np.diff(offsets))
        first = self.first.take(edges)
        last = first if self.last is self.first else self.last.take(edges)
        return NeighbourLists(offsets, edges.astype(np.int32), near, far.take(edges), first, last)

    @cached_property
    def _by_destination(self) -> Groups:
        """The edges by destination, then by source and first time."""
        return grouped(self.dst, self.node_count)


def timelines_of(timelines: Timelines, slots: Longs) -> Timelines:
    """These slots' timelines, one after the other."""
    begin = timelines.offsets.take(slots)
    sizes = timelines.offsets.take(slots + 1) - begin
    offsets = np.zeros(len(slots) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return Timelines(offsets, timelines.times.take(np.repeat(begin - offsets[:-1], sizes) + np.arange(offsets[-1])))
