"""Arrow arrays to and from numpy and lists. pyarrow's own conversions import pandas, which takes half a second."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def numbers(values: NDArray[np.integer], valid: NDArray[np.bool_] | None = None) -> pa.Array:
    buffers = [_bitmap(valid), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def strings(values: Sequence[str | None]) -> pa.Array:
    """Empty text becomes null."""
    encoded = [value.encode(errors="replace") if value else b"" for value in values]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int32, len(encoded)), out=offsets[1:])
    buffers = [_bitmap(offsets[1:] > offsets[:-1]), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def repeated(value: str | None, count: int) -> pa.Array:
    return pa.repeat(strings([value])[0], count) if value else pa.nulls(count, pa.string())


def to_numpy(array: pa.Array, dtype: type[np.integer] = np.int64) -> NDArray[np.integer]:
    """The stored values, of which those under a null mean nothing. Of a decimal, its low 64 bits."""
    if not len(array):
        return np.zeros(0, dtype)
    stride = array.type.bit_width // (8 * np.dtype(dtype).itemsize)
    values = np.frombuffer(array.buffers()[1], dtype, (array.offset + len(array)) * stride)
    return values[array.offset * stride :: stride]


def mask(array: pa.Array) -> NDArray[np.bool_]:
    """Where a Boolean array is true."""
    return (to_numpy(array.cast(pa.int8()), np.int8) & to_numpy(array.is_valid().cast(pa.int8()), np.int8)) != 0


def _bitmap(valid: NDArray[np.bool_] | None) -> pa.Buffer | None:
    return None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
