"""Writes a stream of batches from this process."""

from __future__ import annotations

import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa

from timedmotif.outputs.local_delta import check_hard_links, write_error
from timedmotif.outputs.target import Target
from timedmotif.outputs.text import write_csv


def check(target: Target) -> None:
    """Raises if this process cannot write the target."""
    target.check_writable()
    if target.format == "delta" and target.path:
        check_hard_links(target.path, "--out")


def write(rows: pa.RecordBatchReader, target: Target) -> int:
    """Writes one CSV file, one Parquet file or a Delta table, and returns the number of rows."""
    check(target)
    with target.staged() as path:
        if target.format == "csv":
            with gzip.open(path, "wb", 6) if path.suffix.lower() == ".gz" else path.open("wb") as stream:
                return write_csv(rows.schema.names, rows, cast(BinaryIO, stream), target.escape_formulas)
        return _write_parquet(rows, path) if target.format == "parquet" else _write_delta(rows, path)


def _storage_schema(schema: pa.Schema) -> pa.Schema:
    """Timestamps become UTC microseconds, as in Spark, and columns of the null type become strings."""

    def storage_type(data_type: pa.DataType) -> pa.DataType:
        return (
            pa.timestamp("us", "UTC")
            if pa.types.is_timestamp(data_type)
            else pa.string()
            if data_type == pa.null()
            else data_type
        )

    return pa.schema([(field.name, storage_type(field.type)) for field in schema])


def _write_parquet(rows: pa.RecordBatchReader, path: Path) -> int:
    from pyarrow.parquet import ParquetWriter

    count = 0
    with ParquetWriter(path, _storage_schema(rows.schema)) as writer:
        for batch in rows:
            writer.write_batch(batch.cast(writer.schema, safe=False))
            count += batch.num_rows
    return count


def _write_delta(rows: pa.RecordBatchReader, path: Path) -> int:
    from deltalake import write_deltalake

    schema, count = _storage_schema(rows.schema), 0
    failures: list[Exception] = []

    def counted_batches() -> Iterator[pa.RecordBatch]:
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
            path,
            pa.RecordBatchReader.from_batches(schema, counted_batches()),
            mode="overwrite",
            schema_mode="overwrite",
        )
    except Exception as error:
        if failures:  # deltalake keeps only the message of an exception that its input raises
            raise failures[0] from None
        if translation := write_error(error, path):
            raise translation from error
        raise
    return count
