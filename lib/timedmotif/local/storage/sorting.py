"""Counting sorts of row numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from timedmotif.kernel import neighbours
from timedmotif.kernel.advance import Longs
from timedmotif.local.storage.dictionary import Ints


class Groups(NamedTuple):
    """The rows with key k are `order[offsets[k]:offsets[k + 1]]`."""

    offsets: Longs
    order: Longs


def grouped(keys: Ints, key_count: int, order: Longs | None = None) -> Groups:
    """All rows by their keys, from 0 to `key_count`. Equal keys stay in the given order, or else in their own."""
    offsets, result = np.zeros(key_count + 2, np.int64), np.empty(len(keys), np.int64)
    if order is None:
        neighbours.group(keys, result[:0], offsets, result)
    else:
        neighbours.group(keys.take(order), order, offsets, result)
    return Groups(offsets[:-1], result)


def is_sorted(values: Longs) -> bool:
    return bool(np.all(values[1:] >= values[:-1]))
