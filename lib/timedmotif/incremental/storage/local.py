"""A checkpoint in a folder of this machine, read and written without Java."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import deltalake

from timedmotif.incremental.sql import Ranges, Types, select
from timedmotif.incremental.storage.delta_log import DeltaLog
from timedmotif.incremental.storage.folder import LocalFolder
from timedmotif.incremental.storage.store import APPLICATION, RECENT_COMMITS, Commit, Store, Write
from timedmotif.inputs.relations import Table
from timedmotif.local.storage.database import LocalDatabase

# Small row groups let a reader skip most of a long file by their statistics.
_PARQUET = deltalake.WriterProperties(max_row_group_size=1 << 17, compression="SNAPPY")


class LocalStore(Store):
    database: LocalDatabase

    def __init__(self, database: LocalDatabase, place: str, path: Path) -> None:
        super().__init__(database, place)
        self.folder = LocalFolder(self, path)
        self._logs: dict[str, DeltaLog] = {}

    def log(self, table: str) -> DeltaLog | None:
        """The table's newest version, or None if it does not exist."""
        path = self.folder.path / table
        if table in self._logs and not self._has_version(path, self._logs[table].table.version() + 1):
            return self._logs[table]
        if not any((path / "_delta_log").glob("*.json")):
            return None
        self._logs[table] = DeltaLog(str(path))
        return self._logs[table]

    def commits(self, table: str) -> list[Commit]:
        log = self.log(table)
        if log is None:
            return []
        last = log.commits(1)
        return last if last and not last[0].is_maintenance else log.commits(RECENT_COMMITS)

    def types(self, table: str) -> Types | None:
        log = self.log(table)
        return None if log is None else without_period(table, log.types)

    def read(self, table: str, only: Ranges | None = None) -> Table:
        log, condition = self.log(table), only.sql if only else "true"
        if log is None:
            raise self.missing(table)
        if not log.is_plain:
            batches = log.query(condition)
            return self.database.store(batches, batches.schema)
        rows = log.read(self.database, log.files(only), without_period(table, log.types))
        return select(self.database, rows, where=condition) if only else rows

    def write(self, table: str, write: Write) -> None:
        log = self.log(table)
        if log and write.transaction is not None:
            written = log.table.transaction_version(APPLICATION)
            if written is not None and written >= write.transaction:
                return
        if write.replace_all:
            options = {"mode": "overwrite", "schema_mode": "overwrite"}
        elif write.replace_where:
            options = {"mode": "overwrite", "predicate": write.replace_where}
        else:
            options = {"mode": "append", "schema_mode": "merge"}
        self._before_commit(table)
        with self.database.stream(write.rows) as batches:
            deltalake.write_deltalake(  # type: ignore[call-overload]
                log.table if log else str(self.folder.path / table),
                batches,
                partition_by=list(write.partition_by) or None,
                writer_properties=_PARQUET,
                commit_properties=_properties(write.mark, write.transaction),
                **options,
            )

    def delete(self, table: str, condition: str, mark: str) -> None:
        if log := self.log(table):
            self._before_commit(table)
            log.table.delete(condition, _PARQUET, commit_properties=_properties(mark))

    def vacuum(self, table: str) -> None:
        if log := self.log(table):
            self._before_commit(table)
            log.table.vacuum(dry_run=False, full=True)

    def occupants(self) -> list[str]:
        return self.folder.occupants()

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.folder.make()
        with self.folder.locked():
            yield

    def remove_leftovers(self, run: int) -> None:
        self.folder.remove_leftovers(run)

    def unsound_file(self, table: str) -> str | None:
        log = self.log(table)
        for file in log.files() if log else ():
            try:
                if os.stat(file.path).st_size != file.size:
                    return file.path
            except FileNotFoundError:
                return file.path
        return None

    def _before_commit(self, table: str) -> None:
        self._logs.pop(table, None)
        # Spark keeps a checksum beside this file, and deltalake may rewrite the file alone.
        (self.folder.path / table / "_delta_log" / "._last_checkpoint.crc").unlink(missing_ok=True)

    @staticmethod
    def _has_version(path: Path, version: int) -> bool:
        return (path / "_delta_log" / f"{version:020}.json").exists()


def without_period(table: str, types: Types) -> Types:
    """Files are skipped by their statistics, so no reader needs this partition column."""
    return {name: kind for name, kind in types.items() if (table, name) != ("active", "period")}


def _properties(mark: str, transaction: int | None = None) -> Any:
    transactions = None if transaction is None else [deltalake.Transaction(APPLICATION, transaction)]
    return deltalake.CommitProperties(custom_metadata={"userMetadata": mark}, app_transactions=transactions)
