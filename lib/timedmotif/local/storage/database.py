"""The `Reader` protocol on DuckDB, for the local engine."""

from __future__ import annotations

import errno
import itertools
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import duckdb
import pyarrow as pa

from timedmotif.dialect import DUCKDB
from timedmotif.errors import InputError, SetupError, TransientError
from timedmotif.inputs import sources
from timedmotif.inputs.formats.typed import frames, parquet
from timedmotif.inputs.reader import File, Parse, TypedTable, substitute_tables
from timedmotif.inputs.relations import Table

_QUOTED_SQL = r"'[^']*'|\"[^\"]*\""
_BATCH_ROWS = 1 << 18
_TRANSIENT_ERRNOS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EMFILE, errno.ENOSPC)


def connect(**settings: str | int) -> duckdb.DuckDBPyConnection:
    """A new in-memory database, which fetches no extension and computes in UTC."""
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "preserve_insertion_order": False,
            **settings,
        }
    )
    connection.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'")
    connection.execute("SET enable_progress_bar = false")
    return connection


class LocalDatabase:
    """An in-memory database that spills to a temporary folder."""

    dialect = DUCKDB

    def __init__(self) -> None:
        folder = tempfile.mkdtemp(prefix="timedmotif-")
        self._delete_spill_folder = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.connection = connect(temp_directory=folder)
        self._names = (f"timedmotif_{number}" for number in itertools.count())

    def close(self) -> None:
        self.connection.close()
        self._delete_spill_folder()

    def sql(self, text: str, **tables: Table) -> Table:
        views = {name: next(self._names) for name in tables}
        for name, table in tables.items():
            table.create_view(views[name])
        return self.connection.sql(substitute_tables(text, views, _QUOTED_SQL))

    def select(self, table: Table, *columns: str) -> Table:
        return self.sql(f"SELECT {', '.join(columns)} FROM {{source}}", source=table)

    def arrow(self, table: Table) -> pa.Table:
        with _read_errors():
            return table.to_arrow_table()

    def keep(self, table: Table) -> Table:
        name = next(self._names)
        with _read_errors():
            table.create(name)
        return self.connection.table(name)

    @contextmanager
    def stream(self, table: Table) -> Iterator[pa.RecordBatchReader]:
        """The rows in batches, in the order of their source. Any thread may read them."""
        name = next(self._names)
        table.create_view(name)
        self.connection.execute("SET preserve_insertion_order = true")
        try:
            with _read_errors(), self.connection.cursor() as cursor:  # a connection runs one query at a time
                cursor.execute("SET streaming_buffer_size = '16MB'")
                yield cursor.sql(f"FROM {name}").to_arrow_reader(_BATCH_ROWS)
        finally:
            self.connection.execute("SET preserve_insertion_order = false")

    def store(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Table:
        # DuckDB scans the batches where they are. A table of its own would take twice the memory.
        return self.connection.from_arrow(ArrowStream(pa.Table.from_batches(list(batches), schema)))

    def map(self, table: Table, function: Callable[[pa.RecordBatch], pa.RecordBatch], schema: pa.Schema) -> Table:
        with self.stream(table) as batches:
            mapped = list(map(function, batches))
        return self.store(mapped, schema)

    def scan(self, files: Sequence[File], parse: Parse, schema: pa.Schema, split: bool = False) -> Table:
        return self.store(sources.parse_locally(files, parse), schema)

    def lines_before(self, path: str, offset: int) -> int:
        return 0  # the local engine does not split files

    def listing(self, path: str) -> list[File]:
        if sources.is_remote(path):
            raise _needs_spark(f"the remote path {path.removesuffix('/_delta_log/*.json')}")
        return []

    def head(self, file: File, size: int) -> bytes:
        raise _needs_spark(f"the remote path {file.path}")

    def parquet(self, files: Sequence[File], folder: str | None) -> TypedTable | None:
        paths = ", ".join(DUCKDB.literal(re.sub(r"[*?\[]", r"[\g<0>]", file.path)) for file in files)
        partition_keys = sources.partitions(files[0].path, folder)
        source = (
            f"read_parquet([{paths}], union_by_name = true, hive_partitioning = {bool(partition_keys)}, "
            "filename = 'timedmotif_file')"
        )
        with _read_errors():
            select = f"SELECT * EXCLUDE (timedmotif_file) FROM {source} LIMIT 0"
            schema = self.connection.sql(select).to_arrow_table().schema
            types = [frames.type_name(data_type) for data_type in schema.types]
            columns = ['"' + name.replace('"', '""') + '"' for name in schema.names]
            for position in map(schema.get_field_index, parquet.footer(files[0].path).instants):
                if position >= 0:
                    columns[position], types[position] = f"CAST({columns[position]} AS TIMESTAMPTZ)", "timestamp"
            select = ", ".join(f"{column} AS c{position}" for position, column in enumerate(columns))
            file_and_line = "timedmotif_file AS file, file_row_number + 1 AS line"
            return TypedTable(
                self.connection.sql(f"SELECT {select}, {file_and_line} FROM {source}"), schema.names, types
            )

    def native(self, source: Any) -> pa.RecordBatchReader:
        if not sources.is_path(source):
            raise _needs_spark(source if sources.is_table(source) else "a Spark DataFrame")
        try:
            import deltalake
        except ImportError:
            raise SetupError(
                f"{source} is a Delta table, which the local engine reads with the package deltalake. "
                "Run `pip install deltalake`, or use --engine spark."
            ) from None
        try:
            # QueryBuilder supports deletion vectors and column mapping; to_pyarrow_dataset does not.
            query = deltalake.QueryBuilder().register("source", deltalake.DeltaTable(source))
            return pa.RecordBatchReader.from_stream(query.execute("SELECT * FROM source"))
        except (deltalake.exceptions.DeltaError, OSError) as error:
            _raise_if_transient(error, source)
            raise InputError(f"Cannot read the Delta table {source}: {error}. Try --engine spark.") from None


class ArrowStream:
    """Exposes a table as an Arrow C stream. Given a pa.Table, DuckDB imports pyarrow.dataset and with it pandas."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)


@contextmanager
def _read_errors() -> Iterator[None]:
    try:
        yield
    except (duckdb.Error, OSError) as error:  # a stream of batches raises the second
        if isinstance(error, duckdb.OutOfMemoryException):
            raise MemoryError(f"{str(error).splitlines()[0]}. Free memory, or use --engine spark.") from None
        if isinstance(error, (duckdb.IOException, OSError)):
            _raise_if_transient(error, "or write a file")
        if not re.search(r"parquet|thrift|TProtocol", str(error), re.IGNORECASE):
            raise
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the Parquet files: {reason}. Rewrite them with one schema.") from None


def _raise_if_transient(error: Exception, source: str) -> None:
    """DuckDB and deltalake report the operating system's error only as text."""
    if any(os.strerror(code) in str(error) for code in _TRANSIENT_ERRNOS):
        cause = str(error).splitlines()[0].rstrip(".")
        raise TransientError(f"Cannot read {source}: {cause}. The storage failed; run the job again.") from error


def _needs_spark(what: str) -> InputError:
    return InputError(f"The local engine cannot read {what}. Use --engine spark.")
