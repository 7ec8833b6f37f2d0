"""Streams a Spark DataFrame to the driver, or has the executors write it."""

from __future__ import annotations

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from timedmotif.errors import InputError
from timedmotif.outputs import files
from timedmotif.outputs.target import Target
from timedmotif.outputs.text import as_text
from timedmotif.spark.session import file_systems
from timedmotif.spark.session.provider import is_local, job_description

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def batches(frame: DataFrame) -> pa.RecordBatchReader:
    """The rows, with one batch (in local mode) or one compressed partition (otherwise) in the driver at a time."""
    renamed = _with_positional_names(frame)
    if hasattr(type(frame), "toArrow"):
        types = renamed.limit(0).toArrow().schema.types
    else:  # Spark 3.5
        from pyspark.sql.pandas.types import to_arrow_schema

        types = to_arrow_schema(renamed.schema).types
    schema = pa.schema(list(zip(frame.columns, types, strict=True)))
    return pa.RecordBatchReader.from_batches(schema, _stream(renamed, schema))


def _stream(frame: DataFrame, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    # Row objects are slow, so each batch is serialised into one binary value. In local mode it is spooled to a file
    # instead, so that all partitions are computed in parallel and none is held in memory.
    with tempfile.TemporaryDirectory(prefix="timedmotif-") if is_local(frame.sparkSession) else nullcontext() as spool:

        def serialize(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
                    writer.write_batch(batch)
                payload = sink.getvalue().to_pybytes()
                if spool:
                    name = uuid.uuid4().hex
                    Path(spool, name).write_bytes(payload)
                    payload = name.encode()
                yield pa.record_batch([pa.array([payload], pa.binary())], ["payload"])

        payloads = frame.mapInArrow(serialize, "payload binary")  # type: ignore[arg-type]
        with job_description(frame.sparkSession, "fetch the rows"):
            rows = payloads.collect() if spool else _shuffled(payloads).toLocalIterator(prefetchPartitions=True)
        for (payload,) in rows:
            for batch in pa.ipc.open_stream(Path(spool, payload.decode()).read_bytes() if spool else payload):
                yield batch.rename_columns(schema.names).cast(schema)


def _shuffled(payloads: DataFrame) -> DataFrame:
    """The same rows in the same order. An iterator asks for partitions one by one, but a shuffle computes all at once.

    The sort restores the order of ORDER BY. It reads its input twice, which the shuffle before it makes cheap.
    """
    numbered = payloads.selectExpr("payload", "monotonically_increasing_id() AS position")
    return numbered.hint("rebalance").orderBy("position").select("payload")


def _with_positional_names(frame: DataFrame) -> DataFrame:
    """mapInArrow misreads names with dots and backticks."""
    return frame.toDF(*(f"c{position}" for position in range(len(frame.columns))))


def check(session: SparkSession, target: Target) -> None:
    """Raises if the target is a table or a remote path that exists and may not be overwritten."""
    from pyspark.errors import AnalysisException

    if target.table:
        try:
            exists = session.catalog.tableExists(target.table)
        except AnalysisException as error:
            cause = str(error).strip().splitlines()[0]
            raise InputError(f"{target.place} names no table: {cause} Write table:catalog.schema.name.") from None
        if exists and not target.overwrite:
            raise target.exists_error()
    if target.table:
        return
    if target.path and (target.format != "delta" or _is_on_local_disk(session, target)):
        target.check_writable()
        return
    file_systems.check_stable_path(session, target.place, "--out")
    if target.overwrite:
        return
    with suppress(AnalysisException):  # the path does not exist
        reader = session.read.format("binaryFile").option("recursiveFileLookup", True)
        if reader.load(file_systems.reader_path(target.place, local=False)).select("path").take(1):
            raise target.exists_error()


def _is_on_local_disk(session: SparkSession, target: Target) -> bool:
    """Whether Spark writes the target where this process can stage and rename it."""
    return bool(target.path and is_local(session) and file_systems.local_path(session, target.place))


def write(frame: DataFrame, target: Target) -> int:
    """Writes the rows and returns their number."""
    from pyspark.sql.types import NullType

    session = frame.sparkSession
    if target.path and target.format != "delta":
        return files.write(batches(frame), target)
    names, options = frame.columns, {"overwriteSchema": "true"} if target.overwrite else {}
    renamed = _with_positional_names(frame)
    if target.format == "csv":
        renamed, names = _format_as_text(renamed, target), as_text(pa.array(names), target.escape_formulas).to_pylist()
        options = {"header": "true", "escape": '"', "multiLine": "true"}
        options |= {"ignoreLeadingWhiteSpace": "false", "ignoreTrailingWhiteSpace": "false"}
    for field in renamed.schema:
        if field.dataType == NullType():
            renamed = renamed.withColumn(field.name, renamed[field.name].cast("string"))
    if target.format == "delta" and any(character in name for name in names for character in " ,;{}()\n\t="):
        options["delta.columnMapping.mode"] = "name"  # Delta requires it for such column names
    writer = renamed.toDF(*names).write.format(target.format).options(**options)
    writer = writer.mode("overwrite" if target.overwrite else "error")
    with job_description(session, f"write {target.place}"):
        if target.table:
            writer.saveAsTable(target.table)
            return session.table(target.table).count()
        with target.staged() if _is_on_local_disk(session, target) else nullcontext(target.place) as location:
            writer.save(str(location))
            reader = session.read.format(target.format)
            return (reader.options(**options) if target.format == "csv" else reader).load(str(location)).count()


def _format_as_text(frame: DataFrame, target: Target) -> DataFrame:
    def format_batches(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            yield pa.record_batch([as_text(each, target.escape_formulas) for each in batch.columns], batch.schema.names)

    return frame.mapInArrow(format_batches, ", ".join(f"{name} string" for name in frame.columns))  # type: ignore[arg-type]
