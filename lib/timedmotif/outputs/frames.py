"""The rows of a Spark DataFrame: streamed to the driver, or written by the executors."""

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
from timedmotif.spark.session.provider import described, is_local

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def batches(frame: DataFrame) -> pa.RecordBatchReader:
    """The rows, with one batch (in local mode) or one compressed partition (otherwise) in the driver at a time."""
    numbered = _numbered(frame)
    if hasattr(type(frame), "toArrow"):
        types = numbered.limit(0).toArrow().schema.types
    else:  # Spark 3.5
        from pyspark.sql.pandas.types import to_arrow_schema

        types = to_arrow_schema(numbered.schema).types
    schema = pa.schema(list(zip(frame.columns, types, strict=True)))
    return pa.RecordBatchReader.from_batches(schema, _stream(numbered, schema))


def _stream(frame: DataFrame, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    # Row objects are slow, so a whole batch travels as one cell. In local mode it goes by file instead, so that
    # all partitions are computed at once and yet none is held in memory.
    with tempfile.TemporaryDirectory(prefix="timedmotif-") if is_local(frame.sparkSession) else nullcontext() as spool:

        def pack(given: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in given:
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
                    writer.write_batch(batch)
                cell = sink.getvalue().to_pybytes()
                if spool:
                    name = uuid.uuid4().hex
                    Path(spool, name).write_bytes(cell)
                    cell = name.encode()
                yield pa.record_batch([pa.array([cell], pa.binary())], ["cell"])

        cells = frame.mapInArrow(pack, "cell binary")  # type: ignore[arg-type]
        with described(frame.sparkSession, "fetch the rows"):
            # The iterator asks for partitions one by one; the shuffle before it lets the cluster work on all at once.
            rows = cells.collect() if spool else cells.hint("rebalance").toLocalIterator(prefetchPartitions=True)
        for (cell,) in rows:
            for batch in pa.ipc.open_stream(Path(spool, cell.decode()).read_bytes() if spool else cell):
                yield batch.rename_columns(schema.names).cast(schema)


def _numbered(frame: DataFrame) -> DataFrame:
    """mapInArrow misreads names with dots and backticks."""
    return frame.toDF(*(f"c{position}" for position in range(len(frame.columns))))


def check(session: SparkSession, target: Target) -> None:
    """Refuses a table or a remote place that is taken."""
    from pyspark.errors import AnalysisException

    if target.table:
        try:
            exists = session.catalog.tableExists(target.table)
        except AnalysisException as error:
            cause = str(error).strip().splitlines()[0]
            raise InputError(f"{target.place} names no table: {cause} Write table:catalog.schema.name.") from None
        if exists and not target.overwrite:
            raise target.taken()
    if target.table or target.overwrite or (target.path and (target.format != "delta" or is_local(session))):
        return
    with suppress(AnalysisException):  # nothing is there
        if session.read.format("binaryFile").load(target.place).select("path").take(1):
            raise target.taken()


def write(frame: DataFrame, target: Target) -> int:
    """Writes the rows and returns their number."""
    from pyspark.sql.types import NullType

    session = frame.sparkSession
    if target.path and target.format != "delta":
        return files.write(batches(frame), target)
    names, options = frame.columns, {"overwriteSchema": "true"} if target.overwrite else {}
    numbered = _numbered(frame)
    if target.format == "csv":
        numbered, names = _as_text(numbered, target), as_text(pa.array(names), target.escape_formulas).to_pylist()
        options = {"header": "true", "escape": '"', "multiLine": "true"}
        options |= {"ignoreLeadingWhiteSpace": "false", "ignoreTrailingWhiteSpace": "false"}
    for field in numbered.schema:
        if field.dataType == NullType():
            numbered = numbered.withColumn(field.name, numbered[field.name].cast("string"))
    if target.format == "delta" and any(mark in name for name in names for mark in " ,;{}()\n\t="):
        options["delta.columnMapping.mode"] = "name"  # Delta's condition for such names
    writer = numbered.toDF(*names).write.format(target.format).options(**options)
    writer = writer.mode("overwrite" if target.overwrite else "error")
    with described(session, f"write {target.place}"):
        if target.table:
            writer.saveAsTable(target.table)
            return session.table(target.table).count()
        with target.staged() if target.path and is_local(session) else nullcontext(target.place) as place:
            writer.save(str(place))
            reader = session.read.format(target.format)
            return (reader.options(**options) if target.format == "csv" else reader).load(str(place)).count()


def _as_text(frame: DataFrame, target: Target) -> DataFrame:
    def spell(given: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in given:
            yield pa.record_batch([as_text(each, target.escape_formulas) for each in batch.columns], batch.schema.names)

    return frame.mapInArrow(spell, ", ".join(f"{name} string" for name in frame.columns))  # type: ignore[arg-type]
