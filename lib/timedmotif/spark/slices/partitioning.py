"""Sends each row of Active to the slices that hold its time, one slice to a partition."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

from pyspark.sql import DataFrame

from timedmotif.plan.planner import Slices
from timedmotif.spark.matching.scans import long

_BITS = 2**32 - 1


def partition_by_time(activations: DataFrame, slices: Slices) -> tuple[DataFrame, list[int]]:
    """The rows with a column `slice`, and that column's value for each slice. A row in an overlap comes twice."""
    keys = partition_keys(len(slices))
    first = _position("tick", [cut + slices.horizon.ticks for cut in slices.cuts])
    last = _position("tick", slices.cuts)
    held_by = f"slice(array({', '.join(map(str, keys))}), _first + 1, _last - _first + 1)"
    rows = activations.selectExpr("*", f"{first} AS _first", f"{last} AS _last")
    rows = rows.selectExpr(*activations.columns, f"explode({held_by}) AS slice")
    return rows.repartition(len(slices), "slice"), keys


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


def _position(column: str, bounds: Sequence[int], offset: int = 0) -> str:
    """SQL for how many of the sorted bounds are at most the column's value, by binary search."""
    if not bounds:
        return str(offset)
    middle = len(bounds) // 2
    below = _position(column, bounds[:middle], offset)
    above = _position(column, bounds[middle + 1 :], offset + middle + 1)
    return f"if({column} < {long(bounds[middle])}, {below}, {above})"


def _murmur3(value: int) -> int:
    """What Spark's `hash` gives for an INT: 32-bit MurmurHash3 with the seed 42."""

    def rotated(bits: int, by: int) -> int:
        return (bits << by | bits >> (32 - by)) & _BITS

    code = 42 ^ (rotated(value * 0xCC9E2D51 & _BITS, 15) * 0x1B873593 & _BITS)
    code = (rotated(code, 13) * 5 + 0xE6546B64 & _BITS) ^ 4
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        code = (code ^ code >> shift) * factor & _BITS
    return code - 2**32 if code >= 2**31 else code
