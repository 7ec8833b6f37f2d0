"""Arrow arrays to and from numpy and lists. pyarrow's own conversions import pandas, which takes half a second."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

_SHARED_NULLS = 1 << 19


def to_arrow(values: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> pa.Array:
    """Integers, without a copy."""
    buffers = [_bitmap(valid), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def to_numpy(array: pa.Array | pa.ChunkedArray, dtype: DTypeLike = np.int64) -> NDArray[Any]:
    """The stored integers or Booleans, of which those under a null mean nothing; of a decimal, its low 64 bits.

    They are copied, since numba compiles anew for arrays that are read-only.
    """
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if not len(array):
        return np.empty(0, dtype)
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.int8())
    size = min(8, array.type.bit_width // 8)
    stride = array.type.bit_width // (8 * size)
    values = np.frombuffer(array.buffers()[1], f"i{size}", (array.offset + len(array)) * stride)
    return values[array.offset * stride :: stride].astype(dtype)


def in_lists(values: pa.Array, count: int) -> pa.Array:
    """The values in so many lists of equal length."""
    offsets = np.arange(count + 1, dtype=np.int32) * np.int32(len(values) // max(1, count))
    return pa.ListArray.from_arrays(to_arrow(offsets), values)


def mask(array: pa.Array) -> NDArray[np.bool_]:
    """Where a Boolean array is true."""
    return to_numpy(array, np.bool_) & to_numpy(array.is_valid(), np.bool_)


def strings(values: Sequence[str | None]) -> pa.Array:
    """Empty text becomes null."""
    encoded = [value.encode(errors="replace") if value else b"" for value in values]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int32, len(encoded)), out=offsets[1:])
    buffers = [_bitmap(offsets[1:] > offsets[:-1]), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def repeated(value: str | None, count: int) -> pa.Array:
    return pa.repeat(strings([value])[0], count) if value else nulls(count, pa.string())


def nulls(count: int, kind: pa.DataType) -> pa.Array:
    """Such arrays share their buffers, so a long input's empty columns take no memory."""
    return _nulls(kind).slice(0, count) if count <= _SHARED_NULLS else pa.nulls(count, kind)


@cache
def _nulls(kind: pa.DataType) -> pa.Array:
    return pa.nulls(_SHARED_NULLS, kind)


def _bitmap(valid: NDArray[np.bool_] | None) -> pa.Buffer | None:
    return None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
