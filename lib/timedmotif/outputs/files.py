"""Writes a stream of batches from this process."""

from __future__ import annotations

import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa

from timedmotif.outputs.target import Target
from timedmotif.outputs.text import write_csv


def write(rows: pa.RecordBatchReader, target: Target) -> int:
    """Writes one CSV file, one Parquet file or a Delta table, and returns the number of rows."""
    with target.staged() as path:
        if target.format == "csv":
            with gzip.open(path, "wb", 6) if path.suffix.lower() == ".gz" else path.open("wb") as stream:
                return write_csv(rows.schema.names, rows, cast(BinaryIO, stream), target.escape_formulas)
        return _parquet(rows, path) if target.format == "parquet" else _delta(rows, path)


def _stored(schema: pa.Schema) -> pa.Schema:
    """Timestamps as Spark has them, and a type for columns that are all null."""

    def stored(kind: pa.DataType) -> pa.DataType:
        return pa.timestamp("us", "UTC") if pa.types.is_timestamp(kind) else pa.string() if kind == pa.null() else kind

    return pa.schema([(field.name, stored(field.type)) for field in schema])


def _parquet(rows: pa.RecordBatchReader, path: Path) -> int:
    from pyarrow.parquet import ParquetWriter

    count = 0
    with ParquetWriter(path, _stored(rows.schema)) as writer:
        for batch in rows:
            writer.write_batch(batch.cast(writer.schema, safe=False))
            count += batch.num_rows
    return count


def _delta(rows: pa.RecordBatchReader, path: Path) -> int:
    from deltalake import write_deltalake

    schema, count = _stored(rows.schema), 0
    failures: list[Exception] = []

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal count
        try:
            for batch in rows:
                count += batch.num_rows
                yield batch.cast(schema, safe=False)
        except Exception as error:
            failures.append(error)
            raise

    try:
        write_deltalake(
            path, pa.RecordBatchReader.from_batches(schema, counted()), mode="overwrite", schema_mode="overwrite"
        )
    except Exception:
        if failures:  # the library keeps only the text of an error in its input
            raise failures[0] from None
        raise
    return count
