"""A checkpoint in a folder or a catalog schema, reached through Spark's reader, writer and SQL."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameWriter, SparkSession

from timedmotif.errors import CheckpointError
from timedmotif.incremental.sql import Ranges, Types
from timedmotif.incremental.storage.folder import SCRATCH_PREFIX, LocalFolder, occupants_among
from timedmotif.incremental.storage.store import APPLICATION, RECENT_COMMITS, TABLES, Commit, Store, Write
from timedmotif.inputs import sources
from timedmotif.spark.reading.database import SparkDatabase
from timedmotif.spark.session import file_systems, root_causes
from timedmotif.spark.session.provider import is_local, job_description

_ABSENT = re.compile(r"PATH_(NOT_FOUND|DOES_NOT_EXIST)|DELTA_(TABLE_NOT_FOUND|MISSING_DELTA_TABLE|SCHEMA_NOT_SET)")


class SparkStore(Store):
    database: SparkDatabase

    def __init__(self, database: SparkDatabase, place: str) -> None:
        super().__init__(database, place)
        self.session = database.session

    @abstractmethod
    def _load(self, table: str) -> DataFrame | None:
        """None if there is no such table."""

    @abstractmethod
    def _name(self, table: str) -> str:
        """As SQL names it."""

    @abstractmethod
    def _save(self, writer: DataFrameWriter, table: str) -> None: ...

    def commits(self, table: str) -> list[Commit]:
        return [] if self._load(table) is None else history(self.session, self._name(table), RECENT_COMMITS)

    def types(self, table: str) -> Types | None:
        frame = self._load(table)
        return None if frame is None else types_of(frame)

    def read(self, table: str, only: Ranges | None = None) -> DataFrame:
        frame = self._load(table)
        if frame is None:
            raise self.missing(table)
        return frame.where(only.sql) if only else frame

    def write(self, table: str, write: Write) -> None:
        options = {"userMetadata": write.mark}
        if write.transaction is not None:
            options |= {"txnAppId": APPLICATION, "txnVersion": str(write.transaction)}
        if write.replace_all:
            options["overwriteSchema"] = "true"
        elif write.replace_where:
            options["replaceWhere"] = write.replace_where
        else:
            options["mergeSchema"] = "true"
        if table == "states" and not write.replace_where:  # nobody travels back in States
            options["delta.deletedFileRetentionDuration"] = "interval 1 hour"
        mode = "overwrite" if write.replace_all or write.replace_where else "append"
        writer = write.rows.write.format("delta").mode(mode).options(**options)
        with job_description(self.session, f"write the checkpoint's {table}"):
            self._save(writer.partitionBy(*write.partition_by) if write.partition_by else writer, table)

    def delete(self, table: str, condition: str, mark: str) -> None:
        # DELETE could carry the mark only through a conf of the session.
        if (frame := self._load(table)) is not None:
            SparkStore.write(self, table, Write(frame.limit(0), 0, mark, replace_where=condition))

    def vacuum(self, table: str) -> None:
        if self._load(table) is not None:
            self.session.sql(f"VACUUM {self._name(table)}").collect()


class SparkFolder(SparkStore):
    def __init__(self, database: SparkDatabase, place: str) -> None:
        super().__init__(database, place)
        path = folder_on_this_disk(self.session, place)
        self.folder = None if path is None else LocalFolder(self, path)
        if path is not None:
            self.root = f"file:{path}"
        elif sources.is_remote(place):
            self.root = place.rstrip("/")
        else:  # on the default file system, or on a Connect server's disk
            self.root = ("file:" if place.startswith("file:") else "") + str(Path(sources.path_of(place)).absolute())
        self.scratch = f"{self.root}/scratch"
        self._leftovers: list[str] = []

    def occupants(self) -> list[str]:
        if self.folder:
            return self.folder.occupants()
        own_name = f"/{self.root.rsplit('/', 1)[-1]}/"
        return occupants_among(file.path.split(own_name)[-1] for file in self.database.listing(self.root))

    @contextmanager
    def locked(self) -> Iterator[None]:
        file_systems.check_stable_path(self.session, self.place, "--checkpoint")
        file_systems.warn_of_unsafe_commits(self.session, self.root)
        if self.folder:
            self.folder.make()
        else:  # whoever made these is dead, or loses to this run if it commits
            self._leftovers = file_systems.list_names(self.session, f"{self.root}/scratch") or []
        with self.folder.locked() if self.folder else nullcontext():
            yield

    def remove_leftovers(self, run: int) -> None:
        if self.folder:
            self.folder.remove_leftovers(run)
        for name in self._leftovers:
            if name.startswith(SCRATCH_PREFIX):
                file_systems.delete(self.session, f"{self.root}/scratch/{name}")

    def _load(self, table: str) -> DataFrame | None:
        try:
            frame = self.session.read.format("delta").load(f"{self.root}/{table}")
            return frame if frame.columns else None
        except AnalysisException as error:
            if _ABSENT.search(str(error)):
                return None
            raise

    def _name(self, table: str) -> str:
        return f"delta.`{self.root.replace('`', '``')}/{table}`"

    def _save(self, writer: DataFrameWriter, table: str) -> None:
        writer.save(f"{self.root}/{table}")


class CatalogSchema(SparkStore):
    def __init__(self, database: SparkDatabase, place: str) -> None:
        super().__init__(database, place)
        self._schema, self.scratch = place.removeprefix("table:"), place
        self._leftovers: list[str] = []
        if not re.fullmatch(r"(\w+|`[^`]+`)(\.(\w+|`[^`]+`))?", self._schema):
            raise CheckpointError(
                f"--checkpoint {place} names no schema. Write table:catalog.schema, with `backticks` round odd names."
            )

    def occupants(self) -> list[str]:
        return [table for table in TABLES if self.session.catalog.tableExists(self._name(table))]

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            # A user may lack the right to create a schema that exists.
            if not self.session.catalog.databaseExists(self._schema):
                self.session.sql(f"CREATE SCHEMA IF NOT EXISTS {self._schema}").collect()
            tables = self.session.sql(f"SHOW TABLES IN {self._schema} LIKE '{SCRATCH_PREFIX}*'").collect()
        except Exception as error:
            if root_causes.is_transient(error) or not (
                isinstance(error, AnalysisException) or root_causes.is_denied(error)
            ):
                raise
            raise CheckpointError(
                f"Spark can neither find nor make the schema of --checkpoint {self.place}: "
                f"{root_causes.reason(error)}. "
                "Check the catalog's name, and your rights in it."
            ) from None
        self._leftovers = [row["tableName"] for row in tables]  # their runs are dead, or lose to this one
        yield

    def remove_leftovers(self, run: int) -> None:
        for table in self._leftovers:
            self.session.sql(f"DROP TABLE IF EXISTS {self._name(table)}").collect()

    def _load(self, table: str) -> DataFrame | None:
        return self.session.table(self._name(table)) if self.session.catalog.tableExists(self._name(table)) else None

    def _name(self, table: str) -> str:
        return f"{self._schema}.{table}"

    def _save(self, writer: DataFrameWriter, table: str) -> None:
        writer.saveAsTable(self._name(table))


def folder_on_this_disk(session: SparkSession, place: str) -> Path | None:
    if sources.is_remote(place):
        return None
    path = Path(sources.path_of(place)).absolute()
    # A local master goes on with a checkpoint that it finds on its own disk, whatever its default file system is.
    if is_local(session) and (path / "runs" / "_delta_log").is_dir() and not str(path).startswith("/Volumes/"):
        return path
    return file_systems.local_path(session, place)


def history(session: SparkSession, name: str, limit: int) -> list[Commit]:
    """The latest commits of a Delta table, newest first."""
    return [Commit.of(row.asDict()) for row in session.sql(f"DESCRIBE HISTORY {name} LIMIT {limit}").collect()]


def types_of(frame: DataFrame) -> Types:
    return {field.name: field.dataType.simpleString() for field in frame.schema.fields}
