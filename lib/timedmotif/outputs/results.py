"""A query's result from either engine, streamed or written."""

from __future__ import annotations

import pyarrow as pa

from timedmotif.engine import Result
from timedmotif.outputs import files, frames
from timedmotif.outputs.target import Target


def to_batches(result: Result) -> pa.RecordBatchReader:
    return result if isinstance(result, pa.RecordBatchReader) else frames.batches(result)


def write(result: Result, target: Target) -> int:
    """Writes the rows and returns their number."""
    if isinstance(result, pa.RecordBatchReader):
        return files.write(result, target)
    return frames.write(result, target)
