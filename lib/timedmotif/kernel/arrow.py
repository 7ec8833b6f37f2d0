"""Between Arrow's arrays and the kernels'. Arrow's own conversions import pandas, which takes half a second."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray


def to_numpy(array: pa.Array | pa.ChunkedArray, dtype: DTypeLike) -> NDArray[Any]:
    """A writable copy of integers or Booleans with no nulls: numba compiles anew for arrays that are read-only."""
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if not len(array):
        return np.empty(0, dtype)
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.int8())
    values = np.frombuffer(array.buffers()[1], f"i{array.type.bit_width // 8}", array.offset + len(array))
    return values[array.offset :].astype(dtype)


def to_arrow(array: NDArray[Any]) -> pa.Array:
    """Integers, without a copy."""
    buffer = pa.py_buffer(np.ascontiguousarray(array))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, buffer])
