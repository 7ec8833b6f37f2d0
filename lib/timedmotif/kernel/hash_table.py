"""A hash table from byte strings to the numbers 0, 1, 2..., with linear probing.

A slot holds the high half of a key's hash above its number plus one, or 0 if it is free. Key n is
`stored[starts[n]:starts[n + 1]]`. The keys that are looked up come in Arrow's layout, as `offsets` and `data`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from timedmotif.kernel.jit import Array, inner, kernel

BLOCK = 256  # keys whose cache misses overlap
_HALF, _LOW, _ONE = np.uint64(32), np.uint64(2**32 - 1), np.uint64(1)
_signed: Any = np.int64


@kernel
def find(offsets: Array, data: Array, slots: Array, starts: Array, stored: Array, numbers: Array, block: Array) -> None:
    """Sets each key's number, or -1. It changes nothing in the table, so threads may run it at once."""
    hashes, first_slots, first_bytes = block[0], block[1], block[2]
    mask = np.uint64(len(slots) - 1)
    for begin in range(0, len(numbers), BLOCK):
        size = min(BLOCK, len(numbers) - begin)
        for at in range(size):
            hashes[at] = _hash(data, offsets[begin + at], offsets[begin + at + 1])
        # These two loops only load what the third will read. They have no branches, so the loads overlap.
        for at in range(size):
            first_slots[at] = slots[hashes[at] & mask]
        for at in range(size):
            first_bytes[at] = stored[starts[max(first_slots[at] & _LOW, _ONE) - _ONE]]
        for at in range(size):
            place = _probe(data, offsets[begin + at], offsets[begin + at + 1], hashes[at], slots, starts, stored)
            numbers[begin + at] = _signed(slots[place] & _LOW) - 1


@kernel
def insert(offsets: Array, data: Array, slots: Array, starts: Array, stored: Array, numbers: Array, size: int) -> int:
    """Numbers the keys whose number is -1, and returns the new size. The table must have room for them all."""
    for row in range(len(numbers)):
        if numbers[row] >= 0:
            continue
        begin, end = offsets[row], offsets[row + 1]
        code = _hash(data, begin, end)
        place = _probe(data, begin, end, code, slots, starts, stored)
        if not slots[place]:
            for at in range(end - begin):
                stored[starts[size] + at] = data[begin + at]
            starts[size + 1] = starts[size] + end - begin
            size += 1
            slots[place] = code >> _HALF << _HALF | np.uint64(size)
        numbers[row] = _signed(slots[place] & _LOW) - 1
    return size


@inner
def _hash(data: Array, begin: int, end: int) -> Any:
    """FNV-1a, and a last mixing step that spreads it over the low bits."""
    code = np.uint64(0xCBF29CE484222325)
    for at in range(np.uint64(begin), np.uint64(end)):
        code = (code ^ np.uint64(data[at])) * np.uint64(0x100000001B3)
    code = (code ^ code >> _HALF) * np.uint64(0x9E3779B97F4A7C15)
    return code ^ code >> _HALF


@inner
def _probe(data: Array, begin: int, end: int, code: Any, slots: Array, starts: Array, stored: Array) -> Any:
    """The slot that holds the key, or the free one where it belongs."""
    mask = np.uint64(len(slots) - 1)
    place = code & mask
    while slots[place]:
        if slots[place] >> _HALF == code >> _HALF:
            following = slots[place] & _LOW
            start = starts[following - _ONE]
            if starts[following] - start == end - begin and _same(data, begin, stored, start, end - begin):
                break
        place = (place + _ONE) & mask
    return place


@inner
def _same(data: Array, begin: int, stored: Array, start: int, size: int) -> bool:
    # Unsigned indices spare numba its test for negative ones.
    for at in range(np.uint64(0), np.uint64(size)):
        if data[np.uint64(begin) + at] != stored[np.uint64(start) + at]:
            return False
    return True
