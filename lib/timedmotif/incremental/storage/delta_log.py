"""A Delta table on this machine: its log read by the package deltalake, and its files by DuckDB."""

from __future__ import annotations

import json
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import unquote

import deltalake
import pyarrow as pa

from timedmotif.dialect import DUCKDB
from timedmotif.incremental.sql import Ranges, Types, empty_table, null, quoted, type_name
from timedmotif.incremental.storage.store import Commit
from timedmotif.inputs.relations import Table
from timedmotif.local.storage.database import LocalDatabase

_SPARK_NAMES = {"long": "bigint", "integer": "int", "short": "smallint", "byte": "tinyint"}
_DUCKDB_CASTS = re.compile(
    r"(array<)*((tiny|small|big)?int|float|double|string|boolean|date|timestamp|decimal\(.*\))>*"
)


class DataFile(NamedTuple):
    path: str
    size: int
    partition: tuple[tuple[str, str | None], ...]  # the partition columns, and their values as text


class DeltaLog:
    """One version of a table."""

    def __init__(self, path: str, version: int | None = None) -> None:
        self.table = deltalake.DeltaTable(path, version)
        self._folder = os.path.realpath(path)

    def commits(self, limit: int) -> list[Commit]:
        return [Commit.of(entry) for entry in self.table.history(limit)]

    @cached_property
    def types(self) -> Types:
        return {
            field["name"]: _spark_type(field["type"]) for field in json.loads(self.table.schema().to_json())["fields"]
        }

    @property
    def is_plain(self) -> bool:
        """Whether its files can be read as they are, with no deletion vectors or renamed columns."""
        protocol = self.table.protocol()
        return protocol.min_reader_version == 1 or protocol.reader_features == ["timestampNtz"]

    def files(self, only: Ranges | None = None) -> list[DataFile]:
        """Those whose statistics allow a row in the ranges."""
        actions = self._add_actions
        if not len(actions):
            return []
        columns = {name: actions[name] for name in actions.column_names}
        partitions = {
            name: columns[f"partition.{name}"].cast(pa.string()).to_pylist()
            for name in self.table.metadata().partition_columns
        }
        paths = map(self._file_path, columns["path"].to_pylist())
        files = [
            DataFile(path, size, tuple((key, each[at]) for key, each in partitions.items()))
            for at, (path, size) in enumerate(zip(paths, columns["size_bytes"].to_pylist(), strict=True))
        ]
        if only is None:
            return files
        ends = [columns.get(f"partition.{only.column}", columns.get(f"{end}.{only.column}")) for end in ("min", "max")]
        least, greatest = ([None] * len(files) if each is None else each.to_pylist() for each in ends)
        return [file for file, *bounds in zip(files, least, greatest, strict=True) if only.overlap(*bounds)]

    def read(self, database: LocalDatabase, files: Sequence[DataFile], types: Types) -> Table:
        """These columns of a plain table's files. A file that lacks a column has nulls in it."""
        selects = []
        for partition, paths in by_partition(files, types).items():
            listed = ", ".join(DUCKDB.literal(re.sub(r"[*?\[]", r"[\g<0>]", path)) for path in paths)
            source = f"read_parquet([{listed}], union_by_name = true, hive_partitioning = false)"
            values = {name: quoted(DUCKDB, name) for name in database.sql(f"FROM {source}").columns}
            values |= {name: "NULL" if value is None else DUCKDB.literal(value) for name, value in partition}
            columns = (f"{_typed(values.get(name), kind)} AS {quoted(DUCKDB, name)}" for name, kind in types.items())
            selects.append(f"SELECT {', '.join(columns)} FROM {source}")
        return database.sql(" UNION ALL ".join(selects)) if selects else empty_table(database, types)

    def query(self, condition: str = "true") -> pa.RecordBatchReader:
        """Slower than `read`, but right for every table."""
        builder = deltalake.QueryBuilder().register("source", self.table)
        return pa.RecordBatchReader.from_stream(builder.execute(f"SELECT * FROM source WHERE {condition}"))

    def _file_path(self, logged: str) -> str:
        """The log holds URIs, usually relative. `file_uris` would resolve them, but its encoding differs by version."""
        return os.path.join(self._folder, unquote(re.sub(r"^file:/+", "/", logged)))

    @cached_property
    def _add_actions(self) -> pa.Table:
        return pa.RecordBatchReader.from_stream(self.table.get_add_actions(flatten=True)).read_all()


def by_partition(files: Sequence[DataFile], columns: Types) -> dict[tuple[tuple[str, str | None], ...], list[str]]:
    """The files' paths, grouped by their values in those partition columns that are read."""
    groups = defaultdict(list)
    for file in files:
        groups[tuple(pair for pair in file.partition if pair[0] in columns)].append(file.path)
    return groups


def _typed(value: str | None, kind: str) -> str:
    if kind == "timestamp_ntz":
        return f"CAST({value or 'NULL'} AS TIMESTAMP)"
    if not _DUCKDB_CASTS.fullmatch(kind):  # a source's column that no query can read
        return value or null(DUCKDB, "string")
    return f"CAST({value or 'NULL'} AS {type_name(DUCKDB, kind)})"


def _spark_type(kind: Any) -> str:
    if isinstance(kind, str):
        return _SPARK_NAMES.get(kind, kind.replace(" ", ""))
    return f"array<{_spark_type(kind['elementType'])}>" if kind["type"] == "array" else str(kind["type"])
