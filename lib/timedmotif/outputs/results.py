"""A query's result from either engine, streamed or written."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

from timedmotif.engine import Result
from timedmotif.outputs import files, frames
from timedmotif.outputs.target import Target

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def check(target: Target, session: SparkSession | None) -> None:
    """Raises before the job runs if this engine cannot write the target. No session means the local engine."""
    if session is None:
        files.check(target)
    else:
        frames.check(session, target)


def to_batches(result: Result) -> pa.RecordBatchReader:
    return result if isinstance(result, pa.RecordBatchReader) else frames.batches(result)


def write(result: Result, target: Target) -> int:
    """Writes the rows and returns their number."""
    if isinstance(result, pa.RecordBatchReader):
        return files.write(result, target)
    return frames.write(result, target)
