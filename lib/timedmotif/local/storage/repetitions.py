"""Numbers the events that share their ends, label and time, as the `#2` of a made edge id does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.arrays import mask, to_arrow, to_numpy
from timedmotif.kernel.advance import Longs
from timedmotif.local.storage.dictionary import Ints

ATTRIBUTE_PREFIX = "a_"
_CHUNK = 1 << 20


class Repetitions:
    """Gives what the column `repetition` of inputs/assembly does: repeats count from 1, ordered by attributes."""

    def __init__(self, src: Ints, dst: Ints, ticks: Longs, columns: Mapping[str, pa.Array]) -> None:
        events = _maybe_repeated(src, dst, ticks)
        taken = {name: column.take(to_arrow(events)) for name, column in columns.items()}
        identity: list[np.ndarray] = [src.take(events), dst.take(events), ticks.take(events)]
        if "label" in taken:
            identity += _sort_keys(taken["label"])
        attributes = [name for name in sorted(taken) if name.startswith(ATTRIBUTE_PREFIX)]
        keys = [*identity, *(key for name in attributes for key in _sort_keys(taken[name]))]
        order = np.lexsort(keys[::-1])

        position = np.arange(len(events))
        starts_group = np.zeros(len(events), np.bool_)
        for key in identity:
            starts_group[1:] |= np.diff(key.take(order)) != 0
        self._events = events
        self._numbers = np.empty(len(events), np.int64)
        self._numbers[order] = position - np.maximum.accumulate(np.where(starts_group, position, 0)) + 1

    def of(self, events: Longs) -> Longs:
        if not len(self._events):
            return np.ones(len(events), np.int64)
        places = np.searchsorted(self._events, events)
        return np.where(self._events.take(places, mode="clip") == events, self._numbers.take(places, mode="clip"), 1)


def _maybe_repeated(src: Ints, dst: Ints, ticks: Longs) -> Longs:
    """The events whose hash is another's too. Sorting one integer is far cheaper than sorting by all columns."""

    def hashes(begin: int) -> Longs:
        part = slice(begin, begin + _CHUNK)
        return (ticks[part] * 0x2545F4914F6CDD1D + src[part]) * 0x5851F42D4C957F2D + dst[part]

    chunks, none = range(0, len(ticks), _CHUNK), np.empty(0, np.int64)
    ordered = np.concatenate([none, *map(hashes, chunks)])
    ordered.sort()
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(shared):
        return none

    def repeated(begin: int) -> Longs:
        own = hashes(begin)
        return begin + np.flatnonzero(shared.take(np.searchsorted(shared, own), mode="clip") == own)

    return np.concatenate(list(map(repeated, chunks)))


def _sort_keys(column: pa.Array) -> list[Longs]:
    """Integers that order the values as SQL does with NULLS FIRST."""
    if pa.types.is_nested(column.type):
        values = list(map(_comparable, column.to_pylist()))
        ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
        return [np.array([ranks[value] for value in values], np.int64)]
    present = mask(column.is_valid()).astype(np.int64)
    if not present.any():
        return [present]
    return [present, to_numpy(pc.rank(column, tiebreaker="dense"))]  # Arrow puts NaN last, as SQL does


def _comparable(value: Any) -> tuple[Any, ...]:
    if value is None:
        return (0,)
    if isinstance(value, list):
        return (1, *map(_comparable, value))
    return (2,) if value != value else (1, value)
