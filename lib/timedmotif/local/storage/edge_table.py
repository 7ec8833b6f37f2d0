"""All of a graph's edges as compact columns, with numbers for ids. Neighbour lists are built from parts of it."""

from __future__ import annotations

import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow
from timedmotif.kernel.advance import Longs, Timelines
from timedmotif.local.storage.dictionary import Ints
from timedmotif.local.storage.repetitions import Repetitions
from timedmotif.local.storage.sql_runner import SqlRunner


@dataclass
class EdgeTable:
    """Edge e leads from node `src[e]` to `dst[e]`, and is active at `ticks[offsets[e]:offsets[e + 1]]`."""

    nodes: Mapping[str, pa.Array]  # the Node relation's columns, by node number
    src: Ints
    dst: Ints
    ticks: Longs
    offsets: Longs | None  # None: edge e is the one event at `ticks[e]`
    columns: Mapping[str, pa.Array]  # the Edge relation's other columns. `label` is left out if there are no labels
    sql: SqlRunner
    now: int | None = None  # one more snapshot, at which no edge is active
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    def __len__(self) -> int:
        return len(self.src)

    @property
    def node_count(self) -> int:
        return len(self.nodes["id"])

    @cached_property
    def timelines(self) -> Timelines:
        return Timelines(np.arange(len(self) + 1) if self.offsets is None else self.offsets, self.ticks)

    @cached_property
    def domain(self) -> Longs:
        ticks = np.sort(self.ticks if self.now is None else np.append(self.ticks, self.now))
        return ticks[np.append(True, ticks[1:] != ticks[:-1])] if len(ticks) else ticks

    def first_times(self, edges: Longs) -> Longs:
        """0 for an edge that is never active."""
        if self.offsets is None:
            return self.ticks.take(edges)
        if not len(self.ticks):
            return np.zeros(len(edges), np.int64)
        begin = self.offsets.take(edges)
        return np.where(self.offsets.take(edges + 1) > begin, self.ticks.take(begin, mode="clip"), 0)

    def node_values(self, sql: str) -> pa.Array:
        """An expression over the Node relation, for all nodes."""
        return self.nodes[sql] if sql in self.nodes else self.sql.compute(sql, pa.table(dict(self.nodes)))

    def edge_values(self, sql: str, edges: Longs) -> pa.Array:
        """An expression over the Edge relation, for these edges. So an id is made only when something reads it."""
        known = {"src", "dst", "label", "times", "repetition", *self.columns}
        if sql in known:
            return self._column(sql, edges)
        read = {"src"} | known.intersection(re.findall(r"\w+", sql))
        return self.sql.compute(sql, pa.table({name: self._column(name, edges) for name in read}))

    def _column(self, name: str, edges: Longs) -> pa.Array:
        if name in self.columns:
            values = self.columns[name].take(to_arrow(edges))
            return values.cast(pa.string()) if pa.types.is_large_string(values.type) else values
        if name in ("src", "dst"):
            return self.nodes["id"].take(to_arrow((self.src if name == "src" else self.dst).take(edges)))
        if name == "times":  # no field reads more than the first
            offsets = np.arange(len(edges) + 1, dtype=np.int32)
            return pa.ListArray.from_arrays(to_arrow(offsets), to_arrow(self.first_times(edges)))
        if name == "repetition":
            with self._lock:
                return to_arrow(self._repetitions.of(edges))
        return pa.nulls(len(edges), pa.string())

    @cached_property
    def _repetitions(self) -> Repetitions:
        return Repetitions(self.src, self.dst, self.ticks, self.columns)
