"""Where a checkpoint's tables lie: a folder or a catalog schema. Delta is reached by reader, writer and SQL only."""

from __future__ import annotations

import os
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameWriter, SparkSession

from timedmotif.errors import CheckpointError
from timedmotif.inputs import sources
from timedmotif.spark.reading.database import SparkDatabase
from timedmotif.spark.session.provider import described, is_local

TABLES = ("runs", "active", "edges", "nodes", "states", "changes", "matches")

_SCRATCH = "timedmotif_scratch_*"
_ABSENT = re.compile(r"PATH_(NOT_FOUND|DOES_NOT_EXIST)|DELTA_(TABLE_NOT_FOUND|MISSING_DELTA_TABLE|SCHEMA_NOT_SET)")
# What a first run can leave before its first commit; and what systems put into any folder.
_HARMLESS = re.compile(r"scratch/.*|runs/(part-[^/]*\.parquet|_delta_log/\..*|\..*)|\.[^/]*|_started_[^/]*")


def open_store(session: SparkSession, place: str) -> Store:
    return Schema(session, place) if sources.is_table(place) else Folder(session, place)


class Store(ABC):
    scratch: str  # for Options.scratch
    cleans_up = False  # whether `discard` deletes files, which otherwise only VACUUM does

    def __init__(self, session: SparkSession, place: str) -> None:
        self.session, self.place = session, place

    @abstractmethod
    def read(self, table: str) -> DataFrame | None:
        """None if there is no such table."""

    @abstractmethod
    def name(self, table: str) -> str:
        """As SQL names it."""

    @abstractmethod
    def occupants(self) -> list[str]:
        """What stands in the way of a new checkpoint."""

    @abstractmethod
    def _save(self, writer: DataFrameWriter, table: str) -> None: ...

    @abstractmethod
    def held(self) -> AbstractContextManager[None]:
        """Makes the place ready for a run, and keeps other writers out where that can be done."""

    @abstractmethod
    def discard(self, before: int) -> None:
        """After a commit: deletes what killed runs left in `scratch`, and the files of the States of earlier runs,
        which the table must have dropped."""

    def write(
        self, table: str, frame: DataFrame, mode: str = "append", partitions: Sequence[str] = (), **options: str
    ) -> None:
        writer = frame.write.format("delta").mode(mode).options(**options)
        with described(self.session, f"write the checkpoint's {table}"):
            self._save(writer.partitionBy(*partitions) if partitions else writer, table)

    def delete(self, table: str, condition: str) -> None:
        self.session.sql(f"DELETE FROM {self.name(table)} WHERE {condition}").collect()

    def needed(self, table: str) -> DataFrame:
        frame = self.read(table)
        if frame is None:
            raise self.damaged(f"its table {table} is missing")
        return frame

    def damaged(self, how: str) -> CheckpointError:
        return CheckpointError(
            f"The checkpoint {self.place} is damaged: {how}. It was left as it is. "
            "Restore it from a copy, or name a new --checkpoint and feed it the whole history."
        )

    def busy(self) -> CheckpointError:
        return CheckpointError(
            f"Another run is writing to the checkpoint {self.place}, or has just done so. "
            "This one changed nothing; run it again when the other has ended."
        )


class Folder(Store):
    def __init__(self, session: SparkSession, place: str) -> None:
        super().__init__(session, place)
        self._here = None if sources.is_remote(place) else Path(sources.path_of(place)).absolute()
        # On a cluster, a bare path means the default file system.
        scheme = "file:" if self._here and (is_local(session) or place.startswith("file:")) else ""
        self._root = scheme + str(self._here or place).rstrip("/")
        self.scratch = f"{self._root}/scratch"

    def read(self, table: str) -> DataFrame | None:
        try:
            frame = self.session.read.format("delta").load(f"{self._root}/{table}")
            return frame if frame.columns else None
        except AnalysisException as error:
            if _ABSENT.search(str(error)):
                return None
            raise

    def name(self, table: str) -> str:
        return f"delta.`{self._root.replace('`', '``')}/{table}`"

    def occupants(self) -> list[str]:
        if self._here:
            files = (Path(folder, name) for folder, _, names in os.walk(self._here) for name in names)
            inside = (file.relative_to(self._here).as_posix() for file in files)
        else:
            mark = f"/{self._root.rsplit('/', 1)[-1]}/"
            inside = (file.path.split(mark)[-1] for file in SparkDatabase(self.session).listing(self._root))
        return sorted({path.split("/")[0] for path in inside if not _HARMLESS.fullmatch(path)})

    def _save(self, writer: DataFrameWriter, table: str) -> None:
        writer.save(f"{self._root}/{table}")

    @contextmanager
    def held(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self._here and self._made(self._here):
                self._lock(self._here, stack)
            yield

    def discard(self, before: int) -> None:
        if self._here and self.cleans_up:
            old = [path for path in self._here.glob("states/run=*") if int(path.name[4:]) < before]
            for path in [*old, *self._here.glob(f"scratch/{_SCRATCH}")]:
                shutil.rmtree(path, ignore_errors=True)

    def _made(self, folder: Path) -> bool:
        if not folder.is_dir():
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                if not (self._root.startswith("file:") or folder.exists()):
                    return False  # the path may be the cluster's
                raise CheckpointError(
                    f"Cannot make the folder {self.place}: {error.strerror}. Name another --checkpoint."
                ) from None
        if self._root.startswith("file:") and not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
            raise CheckpointError(f"You may not write to the checkpoint {self.place}. Check its permissions.")
        return True

    def _lock(self, folder: Path, stack: ExitStack) -> None:
        """Locks the folder itself, so that nothing is left behind and a kill releases it."""
        try:
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self.busy() from None
        except (ImportError, OSError):
            return  # without locks, the commit still lets only one writer win
        self.cleans_up = self._root.startswith("file:") or (folder / "runs").is_dir()


class Schema(Store):
    def __init__(self, session: SparkSession, place: str) -> None:
        super().__init__(session, place)
        self._schema, self.scratch = place.removeprefix("table:"), place
        self._leftovers: list[str] = []
        if not re.fullmatch(r"(\w+|`[^`]+`)(\.(\w+|`[^`]+`))?", self._schema):
            raise CheckpointError(
                f"--checkpoint {place} names no schema. Write table:catalog.schema, with `backticks` round odd names."
            )

    def read(self, table: str) -> DataFrame | None:
        return self.session.table(self.name(table)) if self.session.catalog.tableExists(self.name(table)) else None

    def name(self, table: str) -> str:
        return f"{self._schema}.{table}"

    def occupants(self) -> list[str]:
        return [table for table in TABLES if self.session.catalog.tableExists(self.name(table))]

    def _save(self, writer: DataFrameWriter, table: str) -> None:
        writer.saveAsTable(self.name(table))

    @contextmanager
    def held(self) -> Iterator[None]:
        with suppress(AnalysisException):  # a user may lack the right to make a schema that exists
            self.session.sql(f"CREATE SCHEMA IF NOT EXISTS {self._schema}").collect()
        # Whoever made these is dead, or loses to this run if it commits.
        try:
            tables = self.session.sql(f"SHOW TABLES IN {self._schema} LIKE '{_SCRATCH}'").collect()
        except AnalysisException as error:
            cause = str(error).splitlines()[0].partition(" SQLSTATE")[0].rstrip(".")
            raise CheckpointError(
                f"Spark can neither find nor make the schema of --checkpoint {self.place}: {cause}. "
                "Check the catalog's name, and your rights in it."
            ) from None
        self._leftovers = [row["tableName"] for row in tables]
        yield

    def discard(self, before: int) -> None:
        for table in self._leftovers:
            self.session.sql(f"DROP TABLE IF EXISTS {self.name(table)}").collect()
