"""A graph in arrays: numbered nodes and edges, their timelines, and sorted neighbour lists."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.inputs.relations import Relations
from timedmotif.kernel import neighbours
from timedmotif.kernel.advance import Longs, Timelines
from timedmotif.local.database import LocalDatabase, Stream

Ints = NDArray[np.int32]
Mask = NDArray[np.bool_]
Side = Literal["out", "in", "both"]


class NeighbourLists(NamedTuple):
    """Node n's edges are the entries `offsets[n]:offsets[n + 1]` of the other arrays."""

    offsets: Longs
    edge: Ints
    near: Ints
    far: Ints
    first: Longs
    last: Longs

    def where(self, keep: Mask) -> NeighbourLists:
        kept = np.flatnonzero(keep)
        return self._taken(np.searchsorted(kept, self.offsets), kept)

    def as_one_list(self) -> NeighbourLists:
        """All entries in the list of node 0, for a term that shares no node with those before it."""
        return self._replace(offsets=self.offsets[[0, -1]])

    def by_time(self) -> NeighbourLists:
        return self._taken(self.offsets[[0, -1]], np.argsort(self.first, kind="stable"))

    def _taken(self, offsets: Longs, entries: Longs) -> NeighbourLists:
        return NeighbourLists._make([offsets, *(column.take(entries) for column in self[1:])])


class ArrayGraph:
    """Edges are numbered by source and first time, so the timelines of one node's edges lie together in memory.

    One more number, `null`, is the edge that an OPTIONAL term did not find: it has no timepoint and no attribute.
    """

    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        database = cast(LocalDatabase, relations.database)
        self.connection = database.connection
        self._nodes = database.arrow(database.sql("SELECT * FROM {nodes} ORDER BY id", nodes=relations.nodes))
        edges = database.arrow(relations.edges)
        self.node_count, self.null = len(self._nodes), len(edges)
        src, dst = (self._numbers(edges[end]) for end in ("src", "dst"))

        times = edges["times"].combine_chunks()
        offsets, ticks = to_numpy(times.offsets, np.int64), to_numpy(times.values, np.int64)
        sizes = np.diff(offsets)
        first = np.where(sizes > 0, np.append(ticks, 0).take(offsets[:-1]), 0)
        self._edges = edges
        self._row = self._grouped(src, self._grouped(dst, np.arange(self.null, dtype=np.int32))[1])[1]
        self._row = self._grouped(src, self._row.take(np.argsort(first.take(self._row), kind="stable")))[1]

        self.src, self.dst, self.first, sizes = (column.take(self._row) for column in (src, dst, first, sizes))
        self.active: Mask = sizes > 0
        starts = np.concatenate([[0], np.cumsum(sizes)])
        ticks = ticks.take(np.repeat(offsets.take(self._row) - starts[:-1], sizes) + np.arange(starts[-1]))
        self.timelines = Timelines(np.append(starts, starts[-1]), ticks)
        self.last = np.where(self.active, np.append(ticks, 0).take(starts[1:] - 1), 0)
        self._lists: dict[tuple[Side, bool], NeighbourLists] = {}
        self._columns: dict[tuple[str, str], pa.Array] = {}

    @cached_property
    def domain(self) -> Longs:
        ticks = np.sort(self.timelines.times)
        return ticks[np.append(True, ticks[1:] != ticks[:-1])] if len(ticks) else ticks

    def lists(self, side: Side, by_far: bool) -> NeighbourLists:
        """Each node's edges on that side, by first time; if `by_far`, by their other node before that."""
        if (side, by_far) not in self._lists:
            edge, near, far = np.arange(self.null, dtype=np.int32), self.src, self.dst
            if side == "in":
                near, far = far, near
            elif side == "both":
                turned = edge[near != far]  # a loop matches once
                edge, near, far = np.append(edge, turned), np.append(near, far[turned]), np.append(far, near[turned])
            order = edge if side == "out" else np.argsort(self.first.take(edge), kind="stable").astype(np.int32)
            offsets, order = self._grouped(near, self._grouped(far, order)[1] if by_far else order)
            edge = edge.take(order)
            columns = (edge, near.take(order), far.take(order), self.first.take(edge), self.last.take(edge))
            self._lists[side, by_far] = NeighbourLists._make([offsets, *columns])
        return self._lists[side, by_far]

    def column(self, kind: str, sql: str) -> pa.Array:
        """An expression over the node or edge relation, by number."""
        if (kind, sql) not in self._columns:
            table = self._nodes if kind == "node" else self._edges
            values = table[sql] if sql in table.column_names else self._computed(table, sql)
            values = values.combine_chunks()
            if kind == "edge":
                values = pa.concat_arrays([values.take(to_arrow(self._row)), pa.nulls(1, values.type)])
            self._columns[kind, sql] = values
        return self._columns[kind, sql]

    def times(self, edges: Ints) -> pa.Array:
        return pa.LargeListArray.from_arrays(*map(to_arrow, self.timelines)).take(to_arrow(edges))

    def _computed(self, table: pa.Table, sql: str) -> pa.ChunkedArray:
        with self.connection.cursor() as cursor:
            rows = cursor.from_arrow(Stream(table.append_column("_number", to_arrow(np.arange(len(table))))))
            return rows.project(f"{sql}, _number").order("_number").to_arrow_table().column(0)

    def _numbers(self, ids: pa.ChunkedArray) -> Ints:
        return to_numpy(pc.index_in(ids, value_set=self._nodes["id"].combine_chunks()), np.int32)

    def _grouped(self, nodes: Ints, order: Ints) -> tuple[Longs, Ints]:
        offsets = np.concatenate([[0], np.cumsum(np.bincount(nodes, minlength=self.node_count))])
        grouped = np.empty_like(order)
        neighbours.group(nodes, order, offsets.copy(), grouped)
        return offsets, grouped
