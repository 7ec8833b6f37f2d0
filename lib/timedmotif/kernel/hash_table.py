"""A hash table from byte strings to the numbers 0, 1, 2..., with linear probing.

A slot is two words, both 0 if it is free. The low half of the second is the key's number plus one. The rest is the
key's signature: a short key's bytes and length, or a long key's hash. So a short key costs one cache miss.

Key n is `stored[starts[n]:starts[n + 1]]`. Keys to look up come in Arrow's layout, as `offsets` and `data`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from timedmotif.kernel.jit import Array, inner, kernel

BLOCK = 256  # keys whose cache misses overlap
_LONGEST_SHORT = 11  # bytes
_U: Any = np.uint64  # unsigned indices also spare numba its test for negative ones
_NUMBER, _LONG = _U(2**32 - 1), _U(255 << 56)
_ONE, _BYTE, _HALF = _U(1), _U(8), _U(32)
_signed: Any = np.int64


@kernel
def find(offsets: Array, data: Array, slots: Array, starts: Array, stored: Array, numbers: Array, block: Array) -> None:
    """Sets each key's number, or -1. It changes nothing in the table, so threads may run it at once."""
    heads, tails, loaded = block[0], block[1], block[2]
    for first in range(0, len(numbers), BLOCK):
        size = min(BLOCK, len(numbers) - first)
        for at in range(size):
            heads[at], tails[at] = _signature(data, offsets[first + at], offsets[first + at + 1])
        # This loop only brings the slots into the cache. It has no branches, so its loads overlap.
        for at in range(size):
            loaded[at] = slots[_home(heads[at], tails[at], slots), 1]
        for at in range(size):
            place = _probe(
                data, offsets[first + at], offsets[first + at + 1], heads[at], tails[at], slots, starts, stored
            )
            numbers[first + at] = _signed(slots[place, 1] & _NUMBER) - 1


@kernel
def insert(offsets: Array, data: Array, slots: Array, starts: Array, stored: Array, numbers: Array, size: int) -> int:
    """Numbers the keys whose number is -1, and returns the new size. The table must have room for them all."""
    for row in range(len(numbers)):
        if numbers[row] >= 0:
            continue
        begin, end = offsets[row], offsets[row + 1]
        head, tail = _signature(data, begin, end)
        place = _probe(data, begin, end, head, tail, slots, starts, stored)
        if not slots[place, 1]:
            for at in range(end - begin):
                stored[starts[size] + at] = data[begin + at]
            starts[size + 1] = starts[size] + end - begin
            size += 1
            slots[place, 0], slots[place, 1] = head, tail | _U(size)
        numbers[row] = _signed(slots[place, 1] & _NUMBER) - 1
    return size


@inner
def _signature(data: Array, begin: int, end: int) -> tuple[Any, Any]:
    head = tail = _U(0)
    if end - begin > _LONGEST_SHORT:
        for at in range(_U(begin), _U(end)):
            head = (head ^ _U(data[at])) * _U(0x100000001B3)  # as in the hash FNV-1a
        return head, _LONG
    middle = min(begin + 8, end)
    for at in range(_U(begin), _U(middle)):
        head = head << _BYTE | _U(data[at])
    for at in range(_U(middle), _U(end)):
        tail = tail << _BYTE | _U(data[at])
    return head, (_U(end - begin) << _U(24) | tail) << _HALF


@inner
def _home(head: Any, tail: Any, slots: Array) -> Any:
    """The slot at which the search for a signature starts."""
    code = (head ^ head >> _HALF) * _U(0x9E3779B97F4A7C15) ^ tail
    code = (code ^ code >> _HALF) * _U(0xD6E8FEB86659FD93)
    return (code ^ code >> _HALF) & _U(len(slots) - 1)


@inner
def _probe(data: Array, begin: int, end: int, head: Any, tail: Any, slots: Array, starts: Array, stored: Array) -> Any:
    """The slot that holds the key, or the free one where it belongs."""
    place = _home(head, tail, slots)
    while slots[place, 1]:
        if slots[place, 0] == head and slots[place, 1] & ~_NUMBER == tail:
            if tail != _LONG:
                break
            following = slots[place, 1] & _NUMBER
            if _same(data, begin, end, stored, starts[following - _ONE], starts[following]):
                break
        place = (place + _ONE) & _U(len(slots) - 1)
    return place


@inner
def _same(data: Array, begin: int, end: int, stored: Array, stored_begin: int, stored_end: int) -> bool:
    if end - begin != stored_end - stored_begin:
        return False
    different = 0
    for at in range(_U(0), _U(end - begin)):
        different |= data[_U(begin) + at] ^ stored[_U(stored_begin) + at]
    return different == 0
