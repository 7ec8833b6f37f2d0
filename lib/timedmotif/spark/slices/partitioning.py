"""Sends each row of Active to the slices that hold its time, one slice to a partition."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.plan.planner import Slices
from timedmotif.spark.reading.file_splits import serialize_batch

_BITS = 2**32 - 1
_SORTED_AT_ONCE = 500_000  # rows


def partition_by_time(activations: DataFrame, slices: Slices) -> tuple[DataFrame, list[int]]:
    """Rows of `slice` and `events`, a serialized Arrow batch; and the value of `slice` for each slice.

    Spark shuffles a few large rows in half the time that it needs for many small ones.
    """
    keys = partition_keys(len(slices))
    split = _SplitByTime(slices.cuts, slices.horizon.ticks, keys)
    return activations.mapInArrow(split, "slice int, events binary").repartition(len(slices), "slice"), keys


@dataclass(frozen=True)
class _SplitByTime:
    """Runs on the executors. An event in an overlap goes to each slice that holds it."""

    cuts: Sequence[int]
    horizon: int
    keys: Sequence[int]

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        waiting: list[pa.RecordBatch] = []
        for batch in filter(len, batches):
            waiting.append(batch)
            if sum(map(len, waiting)) >= _SORTED_AT_ONCE:
                yield from self._split(pa.Table.from_batches(waiting))
                waiting = []
        if waiting:
            yield from self._split(pa.Table.from_batches(waiting))

    def _split(self, events: pa.Table) -> Iterator[pa.RecordBatch]:
        ticks = to_numpy(events["tick"])
        if np.any(ticks[1:] < ticks[:-1]):
            order = np.argsort(ticks)
            events, ticks = events.take(to_arrow(order)), ticks.take(order)
        cuts = np.array(self.cuts, np.int64)
        begins = [0, *np.searchsorted(ticks, cuts).tolist()]
        ends = [*np.searchsorted(ticks, cuts + self.horizon).tolist(), len(ticks)]
        for key, begin, end in zip(self.keys, begins, ends, strict=True):
            for batch in filter(len, events[begin:end].to_batches()):
                columns = [pa.array([key], pa.int32()), pa.array([serialize_batch(batch, "lz4")], pa.binary())]
                yield pa.RecordBatch.from_arrays(columns, ["slice", "events"])


def partition_keys(partitions: int) -> list[int]:
    """For each partition, a value that Spark's hash partitioning sends there.

    With the slices' own numbers as keys, some tasks would get several slices and others none. Range partitioning would
    read the input once more, for a sample.
    """
    keys: dict[int, int] = {}
    for key in count():
        keys.setdefault(_murmur3(key) % partitions, key)
        if len(keys) == partitions:
            break
    return [keys[partition] for partition in range(partitions)]


def _murmur3(value: int) -> int:
    """What Spark's `hash` gives for an INT: 32-bit MurmurHash3 with the seed 42."""

    def rotated(bits: int, by: int) -> int:
        return (bits << by | bits >> (32 - by)) & _BITS

    code = 42 ^ (rotated(value * 0xCC9E2D51 & _BITS, 15) * 0x1B873593 & _BITS)
    code = (rotated(code, 13) * 5 + 0xE6546B64 & _BITS) ^ 4
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        code = (code ^ code >> shift) * factor & _BITS
    return code - 2**32 if code >= 2**31 else code
