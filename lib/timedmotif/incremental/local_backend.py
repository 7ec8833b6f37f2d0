"""Checkpoints on the local engine."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

import deltalake
import pyarrow as pa

from timedmotif.engine import Engine
from timedmotif.errors import InputError
from timedmotif.incremental.advancing.local_states import LocalStates
from timedmotif.incremental.backend import Backend, DeltaSource, Evolved, Resume
from timedmotif.incremental.sql import Types
from timedmotif.incremental.storage.delta_log import DeltaLog
from timedmotif.incremental.storage.lazy_database import LazyDatabase
from timedmotif.incremental.storage.local import LocalStore
from timedmotif.incremental.storage.store import Commit
from timedmotif.inputs import sources
from timedmotif.inputs.relations import Relations, Table
from timedmotif.inputs.settings import Source
from timedmotif.local.engine import LocalEngine
from timedmotif.local.storage.database import LocalDatabase
from timedmotif.options import Options
from timedmotif.query.model import Query

_SPARK_NAMES = {"varchar": "string", "integer": "int", "timestamp with time zone": "timestamp", '"null"': "void"}


class LocalBackend(Backend):
    database: LocalDatabase
    algorithms = ("baseline", "on-demand")

    def __init__(self, place: str) -> None:
        super().__init__()
        self.database = LazyDatabase()
        self._cleanups.callback(self.database.close)
        self.store = LocalStore(self.database, place, Path(sources.path_of(place)).absolute())

    def types(self, table: Table) -> Types:
        return {name: _spark_type(str(kind).lower()) for name, kind in zip(table.columns, table.types, strict=True)}

    def materialize(self, table: Table) -> Table:
        return self.database.keep(table)

    def open(self, relations: Relations) -> Engine:
        return LocalEngine(relations)

    def rows(self, engine: Engine, query: Query, options: Options, timelines: bool = False) -> Table:
        batches = engine.rows(query, options, timelines)
        assert isinstance(batches, pa.RecordBatchReader)
        schema = pa.schema([field.with_name(f"c{at}") for at, field in enumerate(batches.schema)])
        return self.database.store((batch.rename_columns(schema.names) for batch in batches), schema)

    def evolve(self, engine: Engine, query: Query, options: Options, resume: Resume | None, now: int | None) -> Evolved:
        assert isinstance(engine, LocalEngine)
        return LocalStates(self.database, engine, query, options).evolve(resume, now)

    def delta_source(self, source: Source) -> DeltaSource | None:
        if not (sources.is_path(source) and os.path.isdir(os.path.join(sources.path_of(source), "_delta_log"))):
            return None
        return _LocalDeltaSource(self.database, sources.path_of(source))

    def result(self, table: Table, names: Sequence[str] | None = None) -> pa.Table:
        with self.database.stream(table) as batches:  # in the table's order
            rows = batches.read_all()
        return rows.rename_columns(list(names)) if names else rows


class _LocalDeltaSource(DeltaSource):
    def __init__(self, database: LocalDatabase, path: str) -> None:
        self._database, self._path = database, path
        try:
            self._log = DeltaLog(path)
        except (deltalake.exceptions.DeltaError, OSError) as error:
            raise InputError(f"Cannot read the Delta table {path}: {error}. Try --engine spark.") from None
        self.id, self.version = str(self._log.table.metadata().id), self._log.table.version()

    def commits(self, after: int) -> list[Commit]:
        return [commit for commit in self._log.commits(self.version - after) if after < commit.version <= self.version]

    def whole(self) -> pa.RecordBatchReader:
        try:
            return self._log.query()
        except deltalake.exceptions.DeltaError as error:
            raise InputError(f"Cannot read the Delta table {self._path}: {error}. Try --engine spark.") from None

    def appended(self, spans: Sequence[tuple[int, int]]) -> pa.RecordBatchReader:
        if self._log.table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            raise InputError("its files name their columns differently")
        files = []
        for first, last in spans:
            earlier = {file.path for file in DeltaLog(self._path, first).files()}
            files += [file for file in DeltaLog(self._path, last).files() if file.path not in earlier]
        return self._database.arrow(self._log.read(self._database, files, self._log.types)).to_reader()


def _spark_type(name: str) -> str:
    if name.endswith("[]"):
        return f"array<{_spark_type(name[:-2])}>"
    return _SPARK_NAMES.get(name) or re.sub(r"\s", "", name)
