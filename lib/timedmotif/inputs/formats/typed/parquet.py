"""Parquet read by Arrow, for the files whose nanoseconds the engines' own readers would lose or refuse."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import pyarrow as pa

from timedmotif import arrays
from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.reader import File, FileSplit, Reader

_SCHEMA = pa.schema([("schema", pa.string())])


class Footer(NamedTuple):
    schema: pa.Schema
    nanoseconds: bool
    instants: list[str]  # columns of Spark's older kind of timestamp, which other readers take to have no zone


def footer(path: str) -> Footer:
    try:
        with sources.open_file(path) as content:
            file = _open(content)
            columns = [file.schema.column(at) for at in range(len(file.schema))]
            instants = [column.path for column in columns if column.physical_type == "INT96"]
            return Footer(file.schema_arrow, any("nanoseconds" in str(each.logical_type) for each in columns), instants)
    except (pa.ArrowException, OSError) as error:
        sources.raise_if_transient(error)
        raise InputError(f"{path} is not readable Parquet ({str(error).strip()}). Fetch or write it again.") from None


def first_rows(path: str, names: Sequence[str], folder: str | None, count: int) -> list[pa.Array]:
    """Those columns of a local file. Empty if it has no rows, or an error, which reading it will report."""
    partition_values = sources.partitions(path, folder)
    with suppress(pa.ArrowException, OSError), sources.open_file(path) as content:
        for batch in _open(content).iter_batches(count):
            present = batch.schema.names
            return [
                batch.column(name) if name in present else arrays.strings([partition_values.get(name)])
                for name in names
            ]
    return []


def remote_schema(database: Reader, file: File) -> pa.Schema:
    text = database.arrow(database.scan([file], _schema_row, _SCHEMA)).column(0)[0].as_py()
    return pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(text)))


@dataclass(frozen=True)
class ParquetParser:
    convert: Callable[[Iterable[pa.RecordBatch], str], Iterator[pa.RecordBatch]]
    converted: pa.Schema
    names: Sequence[str]  # of the columns that `convert` takes
    folder: str | None

    def __call__(self, file_split: FileSplit) -> Iterator[pa.RecordBatch]:
        partition_values = sources.partitions(file_split.path, self.folder)
        try:
            batches = _open(file_split.content).iter_batches(1 << 18)
            yield from self.convert((self._aligned(batch, partition_values) for batch in batches), file_split.path)
        except (pa.ArrowException, OSError) as error:
            sources.raise_if_transient(error)
            row = {"problem": str(error).strip() + ". Write the file again, like the others.", "file": file_split.path}
            yield pa.RecordBatch.from_pylist([row], self.converted)

    def _aligned(self, batch: pa.RecordBatch, partition_values: dict[str, str | None]) -> pa.RecordBatch:
        present = set(batch.schema.names)
        for name in present - set(self.names):
            raise pa.ArrowInvalid(f"the column {name!r} is not in the first file")
        columns = [
            batch.column(name) if name in present else arrays.repeated(partition_values.get(name), len(batch))
            for name in self.names
        ]
        return pa.RecordBatch.from_arrays(columns, names=self.names)


def _open(content: IO[bytes]) -> Any:
    import pyarrow.parquet  # slow, and most inputs are text

    return pyarrow.parquet.ParquetFile(content, coerce_int96_timestamp_unit="us")


def _schema_row(file_split: FileSplit) -> Iterator[pa.RecordBatch]:
    text = _open(file_split.content).schema_arrow.serialize().to_pybytes().hex()
    yield pa.RecordBatch.from_arrays([arrays.strings([text])], schema=_SCHEMA)
