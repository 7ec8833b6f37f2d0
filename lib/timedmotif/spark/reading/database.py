"""The `Reader` protocol on a Spark session. It changes none of the session's confs."""

from __future__ import annotations

import inspect
import os
import re
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from timedmotif.dialect import SPARK
from timedmotif.errors import InputError, TransientError
from timedmotif.inputs import sources
from timedmotif.inputs.formats.text import decoding
from timedmotif.inputs.formats.typed import frames
from timedmotif.inputs.reader import File, Parse, TypedTable, substitute_tables
from timedmotif.spark.reading.delta_versions import read_pinned
from timedmotif.spark.reading.file_splits import deserialize_batches, parse_splits, serialize_batch, without_scheme
from timedmotif.spark.session.failures import read_error, translate_spark_errors
from timedmotif.spark.session.file_systems import reader_path
from timedmotif.spark.session.workspace import Workspace

DRIVER_BYTES = 16 << 20  # local files up to this total size are read on the driver

_QUOTED_SQL = r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\"|`[^`]*`"
_MAX_INLINE_ROWS = 5_000  # up to this many rows are embedded in the query plan
_MAX_INLINE_BYTES = 256 << 10
_ROWS_PER_IPC_BATCH = 100_000
_MAX_BINARY_FILE_BYTES = 2**31 - 1
_NO_FILE_AND_LINE = ("CAST(NULL AS STRING) AS file", "CAST(NULL AS BIGINT) AS line")


class SparkDatabase:
    dialect = SPARK

    def __init__(self, session: SparkSession, driver_bytes: int = DRIVER_BYTES) -> None:
        self.session = session
        self.driver_bytes = driver_bytes
        self.workspace = Workspace(session)
        self._views: list[str] = []
        self._lines: dict[str, DataFrame] = {}  # for each file read in splits, the frame of lines that includes it

    def close(self) -> None:
        """Unpersists the cached frames and drops the temporary views."""
        self.workspace.close()
        while self._views:
            with suppress(Exception):  # the session may have ended
                self.session.catalog.dropTempView(self._views.pop())

    def sql(self, text: str, **tables: DataFrame) -> DataFrame:
        if not tables:
            return self.session.sql(text)
        # Dropping a view uncaches its frame, and plans anew each cached frame that contains an equal plan.
        aliases = {name: _with_unique_plan(table) for name, table in tables.items()}
        if "kwargs" in inspect.signature(self.session.sql).parameters:
            placeholders = {name: f"{{t_{name}}}" for name in aliases}
            text = substitute_tables(
                text, placeholders, _QUOTED_SQL, lambda other: other.replace("{", "{{").replace("}", "}}")
            )
            return self.session.sql(text, None, **{f"t_{name}": table for name, table in aliases.items()})
        # Spark Connect 3.5 takes no DataFrame arguments, and resolves a view at each action, so the views must stay.
        views = {name: self._create_view(table) for name, table in aliases.items()}
        return self.session.sql(substitute_tables(text, views, _QUOTED_SQL))

    def select(self, table: DataFrame, *columns: str) -> DataFrame:
        return table.selectExpr(*columns)

    def arrow(self, table: DataFrame) -> pa.Table:
        with translate_spark_errors():
            if hasattr(type(table), "toArrow"):
                return table.toArrow()
            return _collect_as_arrow(table)

    def keep(self, table: DataFrame) -> DataFrame:
        # Spark would serve an equal plan from its cache, even after the files have changed.
        return self.workspace.cache(_with_unique_plan(table))

    def store(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> DataFrame:
        table = pa.Table.from_batches(list(batches), schema).combine_chunks()
        has_naive_timestamps = any(
            pa.types.is_timestamp(data_type) and data_type.tz is None for data_type in schema.types
        )
        if not table.num_rows:
            nulls = (f"CAST(NULL AS {frames.spark_type(field.type)}) AS {field.name}" for field in schema)
            return self.session.range(0).selectExpr(*nulls)
        takes_arrow = _takes_arrow(self.session)
        if table.num_rows <= _MAX_INLINE_ROWS and takes_arrow and not has_naive_timestamps:
            # A single partition needs no shuffles.
            return self.session.createDataFrame(table, _ddl(schema)).coalesce(1)
        serialized = [serialize_batch(batch) for batch in table.to_batches(_ROWS_PER_IPC_BATCH)]
        rows = pa.table({"ipc": serialized}) if takes_arrow else [(each,) for each in serialized]
        frame = self.session.createDataFrame(rows, "ipc binary")
        if self.workspace.context is None and sum(map(len, serialized)) > _MAX_INLINE_BYTES:
            # A Connect request repeats the rows for each use of the frame. A view sends them once.
            frame = self.session.table(self._create_view(frame))
        frame = frame.mapInArrow(deserialize_batches, _ddl(schema))
        return self.keep(frame.coalesce(1) if table.num_rows <= _MAX_INLINE_ROWS else frame)

    def map(
        self, table: DataFrame, function: Callable[[pa.RecordBatch], pa.RecordBatch], schema: pa.Schema
    ) -> DataFrame:
        return self.keep(table.mapInArrow(lambda batches: map(function, batches), _ddl(schema)))

    def scan(self, files: Sequence[File], parse: Parse, schema: pa.Schema, split: bool = False) -> DataFrame:
        small = sum(file.size for file in files) <= self.driver_bytes
        hidden = any(os.path.basename(file.path).startswith(("_", ".")) for file in files)  # Spark skips these
        if all(file.local for file in files) and (small or hidden):
            return self.store(sources.parse_locally(files, parse), schema)
        paths = [reader_path(file.path, file.local) for file in files]
        names = {without_scheme(os.path.abspath(file.path) if file.local else file.path): file.path for file in files}
        path = F.col("_metadata.file_path").alias("path")
        if split and not any(file.path.endswith(".xz") for file in files):
            offset = F.col("_metadata.file_block_start").alias("offset")
            content = self._recursive_reader().text(paths).select(path, offset, F.col("value").cast("binary"))
            self._lines |= dict.fromkeys(names.values(), content)
        else:
            for file in files:
                if file.size > _MAX_BINARY_FILE_BYTES:
                    raise InputError(
                        f"{file.path} is not splittable, and is over Spark's limit of 2 GB for such a file. "
                        "Split it, or save it as Parquet in microseconds or as UTF-8 with one row a line."
                    )
            binary = self._recursive_reader().format("binaryFile").load(paths)
            content = binary.select(path, F.lit(None).cast("bigint").alias("offset"), "content")
        return self.keep(content.mapInArrow(lambda batches: parse_splits(batches, parse, names), _ddl(schema)))

    def lines_before(self, path: str, offset: int) -> int:
        if path not in self._lines:
            return 0
        counts = self._lines[path].where(F.col("offset") < offset).groupBy("path").count().collect()
        wanted_paths = {without_scheme(path), without_scheme(os.path.abspath(path))}
        return sum(row["count"] for row in counts if without_scheme(unquote(row["path"])) in wanted_paths)

    def listing(self, path: str) -> list[File]:
        try:
            found = self._recursive_reader().format("binaryFile").load(path)
            rows = found.select("path", "length", F.expr("unix_micros(modificationTime)")).collect()
        except Exception as error:
            if re.search("PATH_NOT_FOUND|Path does not exist", str(error)):
                return []
            failure = read_error(error, path, "Check the path")
            if not sources.is_remote(path) and not isinstance(failure, TransientError):
                return []  # probably a mistyped local path, for which the caller has the better message
            raise failure from error
        return [File(name, size, micros * 1000, local=False) for name, size, micros in rows]

    def head(self, file: File, size: int) -> bytes:
        path = reader_path(file.path, file.local)
        with translate_spark_errors():
            lines = self.session.read.text(path).select(F.col("value").cast("binary")).limit(2_000).collect()
            head = b"".join(bytes(line[0]) + b"\n" for line in lines)
            if not decoding.is_compressed(head) and decoding.encoding_from_bom(head) in (None, "utf-8"):
                return head
            binary = self.session.read.format("binaryFile").load(path)
            return bytes(binary.select(F.substring("content", 1, 8 * size)).collect()[0][0])

    def parquet(self, files: Sequence[File], folder: str | None) -> TypedTable | None:
        reader = self.session.read.option("mergeSchema", len(files) > 1)
        if folder and sources.partitions(files[0].path, folder):
            base = re.split(r"/[^/]*[*?\[]", folder)[0]
            reader = reader.option("basePath", reader_path(base, files[0].local, escape_glob=False))
        try:
            frame = reader.parquet(*(reader_path(file.path, file.local) for file in files))
            return _typed_table(frame, "_metadata.file_path AS file", "_metadata.row_index + 1 AS line")
        except Exception as error:
            if re.search("Illegal Parquet type|PARQUET_TYPE_|CANNOT_MERGE|UNSUPPORTED_TIME_TYPE", str(error)):
                return None
            remedy = "Check that it is complete and that Spark's machines reach it"
            raise read_error(error, folder or files[0].path, remedy) from error

    def native(self, source: Any) -> TypedTable:
        if sources.is_spark_frame(source):
            if source.isStreaming:
                raise InputError("A streaming DataFrame is unbounded. Feed it to an incremental run instead.")
            return _typed_table(source, *_NO_FILE_AND_LINE)
        name = source if sources.is_table(source) else reader_path(source, os.path.exists(source), escape_glob=False)
        try:
            return _typed_table(read_pinned(self.session, name), *_NO_FILE_AND_LINE)
        except Exception as error:
            raise read_error(error, source, "Check its name") from error

    def _create_view(self, frame: DataFrame) -> str:
        """A temporary view that lasts until `close`."""
        name = f"timedmotif_{uuid.uuid4().hex}"
        frame.createTempView(name)
        self._views.append(name)
        return name

    def _recursive_reader(self) -> Any:
        return self.session.read.option("recursiveFileLookup", True)  # this also turns off partition discovery


def _with_unique_plan(table: DataFrame) -> DataFrame:
    """The same rows, from a plan that Spark's cache takes for no other. The optimiser removes the filter."""
    return table.where(f"'{uuid.uuid4().hex}' IS NOT NULL")


def _takes_arrow(session: SparkSession) -> bool:
    """Whether createDataFrame takes an Arrow table. Versions do not tell: Databricks added it to its Spark 3.5."""
    return "pa.Table" in str(inspect.signature(session.createDataFrame))


def _typed_table(frame: DataFrame, file: str, line: str) -> TypedTable:
    fields = frame.schema.fields
    renamed = [f"c{position}" for position in range(len(fields))]
    if (file, line) == _NO_FILE_AND_LINE:
        table = frame.toDF(*renamed).selectExpr("*", file, line)
    else:
        table = frame.selectExpr("*", file, line).toDF(*renamed, "file", "line")
    types = [re.sub(r"^(void|(var)?char\(.*|string .*)$", "string", field.dataType.simpleString()) for field in fields]
    return TypedTable(table, [field.name for field in fields], types)


def _ddl(schema: pa.Schema) -> str:
    types = (re.sub("^timestamp$", "timestamp_ltz", frames.spark_type(data_type)) for data_type in schema.types)
    return ", ".join(f"{name} {data_type}" for name, data_type in zip(schema.names, types, strict=True))


def _collect_as_arrow(table: DataFrame) -> pa.Table:
    """For Spark 3.5, which has no `toArrow`."""
    from pyspark.sql.pandas.types import to_arrow_schema

    schema, rows = to_arrow_schema(table.schema), table.collect()
    columns = [[row[position] for row in rows] for position in range(len(schema))]
    for column, data_type in zip(columns, schema.types, strict=True):
        if getattr(data_type, "tz", None):  # collect() returns naive times in the local time zone
            column[:] = [value and value.astimezone() for value in column]
    return pa.Table.from_arrays([pa.array(*pair) for pair in zip(columns, schema.types, strict=True)], schema=schema)
