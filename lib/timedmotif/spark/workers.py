"""What runs in Spark's Python workers: the kernel, over Arrow batches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.automaton.path_checks import Check
from timedmotif.automaton.table import Table
from timedmotif.automaton.verdict import ACCEPTED, REJECTED
from timedmotif.kernel.advance import Configurations, Longs, Slots, Timelines, Window, advance, holds, stacked
from timedmotif.kernel.path_constraints import by_lengths, passes
from timedmotif.logic import Formula

T = TypeVar("T")


@dataclass(frozen=True)
class Broadcast(Generic[T]):
    """Stands in for a broadcast variable where the session has none. The value travels with each task."""

    value: T


class TimelineSource(NamedTuple):
    """Where a batch's timelines are."""

    columns: Mapping[int, str]  # for each edge, the column with its slot, its times, or its one time
    shared: Broadcast[Timelines] | None  # what slots refer to
    domain: Broadcast[Longs]
    until: int
    limit: int

    def window(self) -> Window:
        return Window(self.domain.value, self.until, self.limit)

    def read(self, batch: pa.RecordBatch) -> tuple[Timelines, dict[int, Slots]]:
        if self.shared is not None:
            return self.shared.value, {edge: to_numpy(batch[name], np.int32) for edge, name in self.columns.items()}
        sizes, times, slots = [np.zeros(1, np.int64)], [np.empty(0, np.int64)], {}
        for number, (edge, name) in enumerate(self.columns.items()):
            column = batch[name]
            single = pa.types.is_integer(column.type)
            sizes.append(np.ones(len(batch), np.int64) if single else _sizes(column))
            times.append(to_numpy(column if single else column.flatten(), np.int64))
            slots[edge] = np.arange(number * len(batch), (number + 1) * len(batch), dtype=np.int32)
        return Timelines(np.cumsum(np.concatenate(sizes)), np.concatenate(times)), slots


@dataclass(frozen=True)
class CheckConstraint:
    """Keeps the rows that pass a stage's check, with just these columns; with None, only their number."""

    formula: Formula[Table]
    source: TimelineSource
    final: bool
    columns: Sequence[str] | None

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        passed = 0
        for batch in batches:
            timelines, slots = self.source.read(batch)
            keep = holds(self.formula, timelines, slots.__getitem__, len(batch), self.source.window(), self.final)
            passed += int(np.count_nonzero(keep))
            if self.columns is not None and keep.any():
                yield batch.select(self.columns).take(to_arrow(np.flatnonzero(keep)))
        if self.columns is None:
            yield pa.RecordBatch.from_arrays([to_arrow(np.array([passed], np.int64))], ["passed"])


@dataclass(frozen=True)
class CheckPaths:
    """Keeps the rows that pass a constraint on paths, without the columns of their timelines."""

    check: Check
    source: TimelineSource

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        columns = self.source.columns
        for batch in batches:
            keep = np.zeros(len(batch), np.bool_)
            for rows, timelines, slots_of in by_lengths({edge: batch[name] for edge, name in columns.items()}):
                keep[rows] = passes(self.check, timelines, slots_of, len(rows), self.source.window())
            if keep.any():
                yield batch.drop_columns(list(columns.values())).take(to_arrow(np.flatnonzero(keep)))


@dataclass(frozen=True)
class AdvanceStates:
    """Moves States over a time range. The `matching` columns come first, then three for each automaton."""

    tables: Sequence[Table]
    source: TimelineSource
    matching: Sequence[str]

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            timelines, slots = self.source.read(batch)
            columns = batch.columns[: len(self.matching)]
            for table in self.tables:
                columns += self._advanced(table, timelines, slots, batch.columns[len(columns) : len(columns) + 3])
            yield pa.RecordBatch.from_arrays(columns, batch.schema.names[: len(columns)])

    def _advanced(
        self, table: Table, timelines: Timelines, slots: dict[int, Slots], columns: list[pa.Array]
    ) -> list[pa.Array]:
        configurations, status, since = columns[0], to_numpy(columns[1], np.int8), to_numpy(columns[2], np.int64)
        live, width = np.flatnonzero((status != REJECTED) & (status != ACCEPTED)), len(table.start)
        sizes = _sizes(configurations)
        cells = to_numpy(configurations.flatten().flatten(), np.int64).reshape(-1, width)
        given = Configurations(np.append(0, np.cumsum(sizes[live])), cells)
        chosen = stacked([slots[edge] for edge in table.automaton.variables], live, len(live))
        moved = advance(table, timelines, chosen, self.source.window(), given)
        assert moved.left is not None
        status[live], sizes[live] = moved.status, np.diff(moved.left.offsets)
        since[live] = np.where(sizes[live] == 0, moved.since, since[live])
        each = _lists(np.full(len(moved.left.cells), width), to_arrow(moved.left.cells.ravel()))
        return [_lists(sizes, each), to_arrow(status), to_arrow(since)]


def _sizes(lists: pa.Array) -> Longs:
    return np.diff(to_numpy(lists.offsets, np.int64))


def _lists(sizes: Longs, values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays(to_arrow(np.append(0, np.cumsum(sizes)).astype(np.int32)), values)
