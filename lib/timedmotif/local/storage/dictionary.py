"""Dictionary encoding that grows batch by batch: each distinct id gets the next number."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from timedmotif.arrays import strings, to_arrow
from timedmotif.kernel import hash_table
from timedmotif.kernel.advance import Longs

Ints = NDArray[np.int32]
Keys = tuple[Longs, NDArray[np.uint8]]  # offsets and bytes

_PART = 1 << 16  # keys that one thread looks up at a time


class Dictionary:
    """Of strings or 64-bit integers, none of them null. Arrow's own encoding takes several times as long."""

    def __init__(self, kind: pa.DataType) -> None:
        self._kind, self._size = kind, 0
        self._slots = np.zeros((16, 2), np.uint64)
        self._starts, self._stored = np.zeros(1, np.int64), np.zeros(1, np.uint8)

    def __len__(self) -> int:
        return self._size

    def encode(self, columns: Sequence[pa.Array], pool: Executor | None = None) -> list[Ints]:
        """The number of each value. Known values are looked up on the pool's threads, and new ones added after."""
        numbers = [np.empty(len(column), np.int32) for column in columns]
        parts = [
            (column.slice(begin, _PART), own[begin : begin + _PART])
            for column, own in zip(columns, numbers, strict=True)
            for begin in range(0, len(column), _PART)
        ]
        found = list((pool.map if pool else map)(self._find, parts))
        for keys, (_, own) in zip(found, parts, strict=True):
            self._add(keys, own)
        return numbers

    def values(self) -> pa.Array:
        """In the order of their numbers."""
        starts = self._starts[: self._size + 1]
        stored = self._stored[: starts[-1]].copy()
        if pa.types.is_integer(self._kind):
            return to_arrow(stored.view(np.int64))
        buffers = [None, pa.py_buffer(starts), pa.py_buffer(stored)]
        return pa.Array.from_buffers(pa.large_string(), self._size, buffers).cast(pa.string())

    def _find(self, part: tuple[pa.Array, Ints]) -> Keys:
        keys = _keys(part[0])
        block = np.empty((3, hash_table.BLOCK), np.uint64)
        hash_table.find(*keys, self._slots, self._starts, self._stored, part[1], block)
        return keys

    def _add(self, keys: Keys, numbers: Ints) -> None:
        missing = int(np.count_nonzero(numbers < 0))
        if missing:
            self._reserve(self._size + missing, int(self._starts[self._size] + keys[0][-1] - keys[0][0]) + 1)
            self._size = hash_table.insert(*keys, self._slots, self._starts, self._stored, numbers, self._size)

    def _reserve(self, size: int, length: int) -> None:
        if size >= len(self._starts):
            self._starts = np.concatenate([self._starts, np.zeros(size, np.int64)])
        if length > len(self._stored):
            self._stored = np.concatenate([self._stored, np.zeros(length, np.uint8)])
        if 3 * size > 2 * len(self._slots):
            self._slots = np.zeros((1 << (3 * size // 2).bit_length(), 2), np.uint64)
            keys = self._starts[: self._size + 1].copy(), _read_only(self._stored.copy())
            hash_table.insert(*keys, self._slots, self._starts, self._stored, np.full(self._size, -1, np.int32), 0)


def load_kernels() -> None:
    """Importing numba and loading a first kernel take most of a second, which can pass beside other work."""
    Dictionary(pa.string()).encode([strings(["id"])])


def _keys(column: pa.Array) -> Keys:
    begin, end = column.offset, column.offset + len(column) + 1
    if pa.types.is_integer(column.type):
        return np.arange(8 * begin, 8 * end, 8), _read_only(np.frombuffer(column.buffers()[1], np.uint8))
    _, offsets, data = column.buffers()
    width = np.int64 if pa.types.is_large_string(column.type) else np.int32
    return np.frombuffer(offsets, width, end)[begin:].astype(np.int64), _read_only(np.frombuffer(data or b"", np.uint8))


def _read_only(array: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Some of Arrow's buffers are writable and some are not, and numba would compile once for each kind."""
    array.flags.writeable = False
    return array
