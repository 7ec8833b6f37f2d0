"""Spark's checkpoint in a folder that the driver can open itself.

Spark starts several jobs to read a Delta log or to commit, however small the table. Here the driver does both, and
the executors read only the data files that matter.
"""

from __future__ import annotations

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.dialect import SPARK
from timedmotif.incremental.sql import Ranges, empty_table, quoted, type_name
from timedmotif.incremental.storage.delta_log import by_partition
from timedmotif.incremental.storage.local import LocalStore, without_period
from timedmotif.incremental.storage.spark import SparkFolder
from timedmotif.incremental.storage.store import TABLES, Store, Write
from timedmotif.local.storage.database import LocalDatabase
from timedmotif.spark.reading.database import SparkDatabase
from timedmotif.spark.session.file_systems import reader_path

DRIVER_ROWS = 200_000  # a larger write is left to the executors
FEW_FILES = 32  # for more paths than these, Spark starts a job to list them


class SparkFolderOnDisk(SparkFolder):
    def __init__(self, database: SparkDatabase, place: str, local: LocalDatabase, read_files: bool) -> None:
        """Without `read_files`, a frame reads the Delta table, and so follows its later versions."""
        super().__init__(database, place)
        assert self.folder is not None
        self._read_files = read_files
        self._local = LocalStore(local, place, self.folder.path)

    @property
    def is_supported(self) -> bool:
        """False if a table has Delta features, such as deletion vectors, that a session's defaults can turn on."""
        with self.detecting_damage():
            logs = filter(None, map(self._local.log, TABLES))
            return all(log.is_plain and log.table.protocol().min_writer_version <= 2 for log in logs)

    @property
    def driver(self) -> Store:
        return self._local

    def read(self, table: str, only: Ranges | None = None) -> DataFrame:
        if not self._read_files:
            return super().read(table, only)
        log = self._local.log(table)
        if log is None:
            raise self.missing(table)
        files, types = log.files(only), without_period(table, log.types)
        groups = by_partition(files, types)
        if not files:
            no_rows: DataFrame = empty_table(self.database, types)
            return no_rows
        if len(files) > FEW_FILES or len(groups) > 1 or not log.is_plain:
            return super().read(table, only)
        ((partition, paths),) = groups.items()
        schema = ", ".join(f"{quoted(SPARK, name)} {type_name(SPARK, kind)}" for name, kind in types.items())
        reader = self.session.read.schema(schema).option("recursiveFileLookup", True)
        frame = reader.parquet(*(reader_path(path, local=True) for path in paths))
        frame = frame.withColumns({name: F.lit(value).cast(types[name]) for name, value in partition})
        return frame.where(only.sql) if only else frame

    def write(self, table: str, write: Write) -> None:
        # Spark 3.5 would collect the rows as Python objects.
        if write.size > DRIVER_ROWS or not hasattr(type(write.rows), "toArrow") or not self.is_supported:
            return super().write(table, write)
        rows = self.database.arrow(write.rows)
        self._local.write(table, write._replace(rows=self._local.database.store(rows.to_batches(), rows.schema)))

    def delete(self, table: str, condition: str, mark: str) -> None:
        if self.is_supported:
            self._local.delete(table, condition, mark)
        else:
            super().delete(table, condition, mark)

    def vacuum(self, table: str) -> None:
        if self.is_supported:
            self._local.vacuum(table)
        else:
            super().vacuum(table)
