"""Checkpoints on Spark."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import reduce
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from timedmotif.engine import Engine
from timedmotif.incremental.backend import Backend, DeltaSource, Evolved, Resume
from timedmotif.incremental.sql import Types
from timedmotif.incremental.storage.folder import obstacle_to_delta_rs
from timedmotif.incremental.storage.spark import CatalogSchema, SparkFolder, history, types_of
from timedmotif.incremental.storage.store import Commit, Store
from timedmotif.inputs import sources
from timedmotif.inputs.reader import TypedTable
from timedmotif.inputs.relations import Relations
from timedmotif.inputs.settings import Source
from timedmotif.options import Options
from timedmotif.plan.columns import Columns
from timedmotif.plan.horizon import Horizon
from timedmotif.plan.planner import Slices, plan
from timedmotif.query.model import Query
from timedmotif.spark.engine import SparkEngine
from timedmotif.spark.reading.database import SparkDatabase
from timedmotif.spark.reading.delta_versions import latest_version, read_version
from timedmotif.spark.session import root_causes
from timedmotif.spark.session.file_systems import reader_path
from timedmotif.spark.session.provider import job_description
from timedmotif.spark.slices.job import SlicedJob
from timedmotif.spark.states.algorithms import evolve

ONE_SLICE_EVENTS = 500_000
ONE_PARTITION_ROWS = 200_000  # in one partition, grouping and joining need no shuffle, and so no job of their own


class SparkBackend(Backend):
    database: SparkDatabase
    algorithms = ("baseline", "on-demand", "partial-match")

    def __init__(self, session: SparkSession, place: str, scratch: str | None = None, lasting: bool = False) -> None:
        """`lasting`: frames are handed to the user, and must stay valid after `close` and after later runs."""
        super().__init__()
        self._session, self.database = session, SparkDatabase(session)
        if not lasting:
            self._cleanups.callback(self.database.close)
        self.store = self._open_store(place, lasting)
        self._scratch = scratch or self.store.scratch

    def types(self, table: DataFrame) -> Types:
        return types_of(table)

    def materialize(self, table: DataFrame) -> DataFrame:
        return self.database.workspace.truncate_lineage(table, self._scratch)

    def open(self, relations: Relations) -> Engine:
        engine = SparkEngine(relations)
        self._cleanups.callback(engine.close)
        return engine

    def rows(self, engine: Engine, query: Query, options: Options, timelines: bool = False) -> DataFrame:
        frame = engine.rows(query, options, timelines)
        assert not isinstance(frame, pa.RecordBatchReader)
        return frame.toDF(*(f"c{at}" for at in range(len(frame.columns))))

    def rows_with_timelines(self, relations: Relations, query: Query, options: Options) -> DataFrame:
        """A short log of single events is matched as one time slice, which takes fewer jobs than the joins would."""
        shape = relations.rough_shape
        planned = plan(query, shape, options)
        horizon, is_short = planned.horizon, shape.activations <= ONE_SLICE_EVENTS
        if options.check_names or not (is_short and shape.edge_per_event and isinstance(horizon, Horizon)):
            frame: DataFrame = super().rows_with_timelines(relations, query, options)
            return frame
        columns, outputs = Columns.of(query, relations), [output.expression for output in query.outputs]
        frame = SlicedJob(relations, replace(planned, slices=Slices(horizon, ()))).matches(outputs, timelines=True)
        values = [
            *(columns.sql(each, "spark") for each in outputs),
            *(f"e{at}_times" for at in range(len(query.edges))),
        ]
        return frame.selectExpr(*(f"{value} AS c{at}" for at, value in enumerate(values)))

    def evolve(self, engine: Engine, query: Query, options: Options, resume: Resume | None, now: int | None) -> Evolved:
        assert isinstance(engine, SparkEngine)
        read = resume and resume.history
        outcome = engine.evolve(
            engine.plan(query, options, incremental=True),
            resume and evolve.Resume(resume.states, resume.after, partial=read is not None),
            (lambda time_range: read(*time_range, None)) if read else None,
            now,
        )
        outputs = (f"c{at}" for at in range(len(outcome.found.columns) - 2))
        return Evolved(outcome.states, outcome.found.toDF(*outputs, "_matching", "_certain_at"))

    def delta_source(self, source: Source) -> DeltaSource | None:
        if sources.is_table(source):
            self.database.native(source)  # says what is wrong with the name
        elif sources.is_delta(self.database, source):
            source = reader_path(source, not sources.is_remote(source) and sources.local_size(source) > 0, False)
        else:
            return None
        version = latest_version(self._session, source)
        if version is None:
            return None
        try:
            return _SparkDeltaSource(self.database, source, version)
        except Exception as error:  # a table with row filters, for one, refuses time travel
            if root_causes.is_transient(error):
                raise
            return None

    def result(self, table: DataFrame, names: Sequence[str] | None = None) -> DataFrame:
        return table.toDF(*names) if names else table

    def sized(self, table: DataFrame, rows: int) -> DataFrame:
        return table.coalesce(1) if rows <= ONE_PARTITION_ROWS else table

    def described(self, text: str) -> AbstractContextManager[None]:
        return job_description(self._session, text)

    def _open_store(self, place: str, lasting: bool) -> Store:
        if sources.is_table(place):
            return CatalogSchema(self.database, place)
        plain = SparkFolder(self.database, place)
        if plain.folder is None or obstacle_to_delta_rs(plain.folder.path):
            return plain
        try:
            from timedmotif.incremental.storage.lazy_database import LazyDatabase
            from timedmotif.incremental.storage.spark_on_disk import SparkFolderOnDisk
        except ImportError:  # a driver can do without DuckDB and deltalake
            return plain
        local = LazyDatabase()
        self._cleanups.callback(local.close)
        on_disk = SparkFolderOnDisk(self.database, place, local, read_files=not lasting)
        return on_disk if on_disk.is_supported else plain


class _SparkDeltaSource(DeltaSource):
    def __init__(self, database: SparkDatabase, source: str, version: int) -> None:
        self._database, self._source, self.version = database, source, version
        is_table = sources.is_table(source)
        self._name = source.removeprefix("table:") if is_table else f"delta.`{source.replace('`', '``')}`"
        self.id = database.session.sql(f"DESCRIBE DETAIL {self._name}").collect()[0]["id"]
        self._whole = database.native(self._at(version))

    def commits(self, after: int) -> list[Commit]:
        # Writers may have gone on since this version was chosen.
        latest = history(self._database.session, self._name, self.version - after + 100)
        return [commit for commit in latest if after < commit.version <= self.version]

    def whole(self) -> TypedTable:
        return self._whole

    def appended(self, spans: Sequence[tuple[int, int]]) -> TypedTable:
        frames = [self._at(self.version).limit(0)]
        for first, last in spans:
            added = set(self._at(last).inputFiles()) - set(self._at(first).inputFiles())
            names = {
                spelling for path in added for name in [path.rsplit("/", 1)[-1]] for spelling in (name, unquote(name))
            }
            frames.append(self._at(last).where(F.col("_metadata.file_name").isin(sorted(names))))
        return self._database.native(reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames))

    def _at(self, version: int) -> DataFrame:
        return read_version(self._database.session, self._source, version)
