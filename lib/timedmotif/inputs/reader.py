"""The interface that loading needs from an engine: list and read files, and run Python functions and SQL on rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Protocol

from timedmotif.inputs.relations import Database, Table

if TYPE_CHECKING:
    import pyarrow as pa


class File(NamedTuple):
    path: str
    size: int
    modified: int  # nanoseconds since the epoch
    local: bool = True  # this process can open it


class FileSplit(NamedTuple):
    """A whole file, or a range of its lines."""

    path: str
    content: IO[bytes]
    offset: int | None = None  # for a range of lines, the byte near which it starts


class TypedTable(NamedTuple):
    """A table whose columns are renamed `c0`, `c1`..., followed by `file` and `line`, which may be null."""

    table: Table
    names: Sequence[str]
    types: Sequence[str]  # Spark SQL type names


Parse = Callable[[FileSplit], Iterator["pa.RecordBatch"]]


class Reader(Database, Protocol):
    def keep(self, table: Table) -> Table:
        """The same rows, computed only once if the engine can hold them."""

    def store(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Table:
        """Makes a table of batches that are in this process."""

    def map(self, table: Table, function: Callable[[pa.RecordBatch], pa.RecordBatch], schema: pa.Schema) -> Table:
        """The function applied to each batch of rows."""

    def scan(self, files: Sequence[File], parse: Parse, schema: pa.Schema, split: bool = False) -> Table:
        """The rows that `parse` finds in the files. With `split`, it may be given ranges of lines."""

    def lines_before(self, path: str, offset: int) -> int:
        """How many lines of the file come before the split with this offset."""

    def listing(self, path: str) -> list[File]:
        """The files at or under a path or glob that this process cannot see; none if there is no such path."""

    def head(self, file: File, size: int) -> bytes:
        """About the first `size` bytes of a file that `listing` gave."""

    def parquet(self, files: Sequence[File], folder: str | None) -> TypedTable | None:
        """The files' rows, with the `key=value` folders under `folder` as columns; None if a type is unsupported."""

    def native(self, source: Any) -> TypedTable | pa.RecordBatchReader:
        """A Delta path, a `table:` name or a Spark DataFrame."""


def substitute_tables(text: str, names: Mapping[str, str], quoted: str, other: Callable[[str], str] = str) -> str:
    """Replaces each `{name}` that stands outside the SQL's quotes, and passes all else through `other`."""
    parts = re.split(rf"({quoted}|\{{\w+\}})", text, flags=re.DOTALL)
    return "".join(names[part[1:-1]] if part[:1] == "{" and part[1:-1] in names else other(part) for part in parts)
