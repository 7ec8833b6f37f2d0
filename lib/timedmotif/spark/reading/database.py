"""The `Reader` protocol on a Spark session. It changes none of the session's confs."""

from __future__ import annotations

import inspect
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from timedmotif.dialect import SPARK
from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.formats.text import decoding
from timedmotif.inputs.formats.typed import frames
from timedmotif.inputs.reader import File, Parse, Typed, fill
from timedmotif.spark.reading.file_splits import deserialize_batches, parse_splits, serialize_batch, without_scheme
from timedmotif.spark.session.workspace import Workspace

DRIVER_BYTES = 16 << 20  # local files up to this total size are read on the driver

_QUOTED_SQL = r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\"|`[^`]*`"
_MAX_INLINE_ROWS = 5_000  # up to this many rows are embedded in the query plan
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
        # Dropping a view uncaches its frame, so each view gets a derived frame.
        aliases = {name: table.where(F.lit(True)) for name, table in tables.items()}
        if "kwargs" in inspect.signature(self.session.sql).parameters:
            placeholders = {name: f"{{t_{name}}}" for name in aliases}
            text = fill(text, placeholders, _QUOTED_SQL, lambda other: other.replace("{", "{{").replace("}", "}}"))
            return self.session.sql(text, None, **{f"t_{name}": table for name, table in aliases.items()})
        # Spark Connect 3.5 takes no DataFrame arguments, and resolves a view at each action, so the views must stay.
        views = {name: f"timedmotif_{uuid.uuid4().hex}" for name in aliases}
        for name, table in aliases.items():
            table.createTempView(views[name])
            self._views.append(views[name])
        return self.session.sql(fill(text, views, _QUOTED_SQL))

    def arrow(self, table: DataFrame) -> pa.Table:
        with _file_read_errors():
            if hasattr(type(table), "toArrow"):
                return table.toArrow()
            return _collect_as_arrow(table)

    def keep(self, table: DataFrame) -> DataFrame:
        # Spark would serve an equal plan from its cache, even after the files have changed.
        return self.workspace.cache(table.where(F.lit(uuid.uuid4().hex).isNotNull()))

    def store(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> DataFrame:
        table = pa.Table.from_batches(list(batches), schema).combine_chunks()
        has_naive_timestamps = any(
            pa.types.is_timestamp(data_type) and data_type.tz is None for data_type in schema.types
        )
        if not table.num_rows:
            nulls = (f"CAST(NULL AS {frames.spark_type(field.type)}) AS {field.name}" for field in schema)
            return self.session.range(0).selectExpr(*nulls)
        if table.num_rows <= _MAX_INLINE_ROWS and hasattr(DataFrame, "toArrow") and not has_naive_timestamps:
            # A single partition needs no shuffles.
            return self.session.createDataFrame(table, _ddl(schema)).coalesce(1)
        serialized = [serialize_batch(batch) for batch in table.to_batches(_ROWS_PER_IPC_BATCH)]
        rows = pa.table({"ipc": serialized}) if hasattr(DataFrame, "toArrow") else [(each,) for each in serialized]
        frame = self.session.createDataFrame(rows, "ipc binary").mapInArrow(deserialize_batches, _ddl(schema))
        return self.keep(frame.coalesce(1) if table.num_rows <= _MAX_INLINE_ROWS else frame)

    def map(
        self, table: DataFrame, function: Callable[[pa.RecordBatch], pa.RecordBatch], schema: pa.Schema
    ) -> DataFrame:
        return self.keep(table.mapInArrow(lambda batches: map(function, batches), _ddl(schema)))

    def scan(self, files: Sequence[File], parse: Parse, schema: pa.Schema, split: bool = False) -> DataFrame:
        small = sum(file.size for file in files) <= self.driver_bytes
        hidden = any(os.path.basename(file.path).startswith(("_", ".")) for file in files)  # Spark skips these
        if all(file.local for file in files) and (small or hidden):
            return self.store(sources.parse_here(files, parse), schema)
        paths = [_spark_path(file.path, file.local) for file in files]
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
            if re.search("PATH_NOT_FOUND|does not exist", str(error)) or not sources.is_remote(path):
                return []
            raise InputError(
                f"Spark cannot list {path}: {_first_line(error)}. Check the path and its access."
            ) from None
        return [File(name, size, micros * 1000, local=False) for name, size, micros in rows]

    def head(self, file: File, size: int) -> bytes:
        path = _spark_path(file.path, file.local)
        with _file_read_errors():
            lines = self.session.read.text(path).select(F.col("value").cast("binary")).limit(2_000).collect()
            head = b"".join(bytes(line[0]) + b"\n" for line in lines)
            if not decoding.is_packed(head) and decoding.marked_encoding(head) in (None, "utf-8"):
                return head
            binary = self.session.read.format("binaryFile").load(path)
            return bytes(binary.select(F.substring("content", 1, 8 * size)).collect()[0][0])

    def parquet(self, files: Sequence[File], folder: str | None) -> Typed | None:
        reader = self.session.read.option("mergeSchema", len(files) > 1)
        if folder and sources.partitions(files[0].path, folder):
            base = re.split(r"/[^/]*[*?\[]", folder)[0]
            reader = reader.option("basePath", _spark_path(base, files[0].local, escape_glob=False))
        try:
            frame = reader.parquet(*(_spark_path(file.path, file.local) for file in files))
            return _typed_table(frame, "_metadata.file_path AS file", "_metadata.row_index + 1 AS line")
        except Exception as error:
            if re.search("Illegal Parquet type|PARQUET_TYPE_|CANNOT_MERGE", str(error)):
                return None
            raise InputError(f"Spark cannot read {folder or files[0].path}: {_first_line(error)}. Check it.") from None

    def native(self, source: Any) -> Typed:
        if sources.is_spark_frame(source):
            if source.isStreaming:
                raise InputError("A streaming DataFrame is unbounded. Feed it to an incremental run instead.")
            return _typed_table(source, *_NO_FILE_AND_LINE)
        try:
            if sources.is_table(source):
                return _typed_table(self.session.table(source.removeprefix("table:")), *_NO_FILE_AND_LINE)
            path = _spark_path(source, os.path.exists(source), escape_glob=False)
            return _typed_table(self.session.read.format("delta").load(path), *_NO_FILE_AND_LINE)
        except Exception as error:
            remedy = "Check its name" if isinstance(error, AnalysisException) else "Check that the session has Delta"
            raise InputError(f"Spark cannot read {source}: {_first_line(error)}. {remedy}.") from None

    def _recursive_reader(self) -> Any:
        return self.session.read.option("recursiveFileLookup", True)  # this also turns off partition discovery


def _typed_table(frame: DataFrame, file: str, line: str) -> Typed:
    fields = frame.schema.fields
    renamed = [f"c{position}" for position in range(len(fields))]
    if (file, line) == _NO_FILE_AND_LINE:
        table = frame.toDF(*renamed).selectExpr("*", file, line)
    else:
        table = frame.selectExpr("*", file, line).toDF(*renamed, "file", "line")
    types = [re.sub(r"^(void|(var)?char\(.*|string .*)$", "string", field.dataType.simpleString()) for field in fields]
    return Typed(table, [field.name for field in fields], types)


def _ddl(schema: pa.Schema) -> str:
    types = (re.sub("^timestamp$", "timestamp_ltz", frames.spark_type(data_type)) for data_type in schema.types)
    return ", ".join(f"{name} {data_type}" for name, data_type in zip(schema.names, types, strict=True))


def _spark_path(path: str, local: bool, escape_glob: bool = True) -> str:
    """A path for Spark's readers, which expand globs and whose default file system may not be the local one."""
    if local:
        path = os.path.abspath(path)
        path = path if path.startswith("/Volumes/") and "DATABRICKS_RUNTIME_VERSION" in os.environ else f"file:{path}"
    return re.sub(r"[*?\[\]{}\\]", r"\\\g<0>", path) if escape_glob else path


def _collect_as_arrow(table: DataFrame) -> pa.Table:
    """For Spark 3.5, which has no `toArrow`."""
    from pyspark.sql.pandas.types import to_arrow_schema

    schema, rows = to_arrow_schema(table.schema), table.collect()
    columns = [[row[position] for row in rows] for position in range(len(schema))]
    for column, data_type in zip(columns, schema.types, strict=True):
        if getattr(data_type, "tz", None):  # collect() returns naive times in the local time zone
            column[:] = [value and value.astimezone() for value in column]
    return pa.Table.from_arrays([pa.array(*pair) for pair in zip(columns, schema.types, strict=True)], schema=schema)


def _first_line(error: Exception) -> str:
    lines = [line.strip(" :") for line in str(error).splitlines() if line.strip()]
    useful = [line for line in lines if not line.startswith("An error occurred while calling")]
    return (useful or ["no reason given"])[0][:400].rstrip(".")


@contextmanager
def _file_read_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failed = re.search(
            r"\[(FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER).*|Encountered error while reading file.*", str(error)
        )
        if failed is None:
            raise
        raise InputError(
            f"Spark cannot read a file: {failed[0][:400]} Check that it is complete and that executors can read it."
        ) from None
