"""Checks a checkpoint's tables against its manifest.

A table whose last Delta commit carries the mark in the manifest is trusted. Any other is read through and checksummed.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from timedmotif.incremental.checksums import Checksum, checksum_aggregates, covered_columns
from timedmotif.incremental.commit import Committed
from timedmotif.incremental.manifest import FORMAT
from timedmotif.incremental.sql import Types, quoted
from timedmotif.incremental.storage.store import TABLES, Store
from timedmotif.inputs.validation import run_aggregates


@dataclass
class Inspection:
    marks: dict[str, str] = field(default_factory=dict)  # of the tables that exist
    checksums: dict[str, Checksum] = field(default_factory=dict)  # in the current format
    uncommitted: set[str] = field(default_factory=set)  # the tables that also hold rows which do not count
    matches_behind: bool = False  # `matches` may lack the last run's changes


def inspect(store: Store, committed: Committed, thorough: bool = False, may_be_behind: bool = True) -> Inspection:
    """Raises CheckpointError for a table that is missing or altered. If `thorough`, no table is trusted."""
    manifest, found = committed.manifest, Inspection(checksums=dict(committed.manifest.checksums))
    if not committed.attempts:
        return found
    with store.detecting_damage():
        for table in TABLES[1:]:
            mark = store.last_mark(table)
            if mark is None:
                if table == "matches" and manifest.run and manifest.previous_matches is None and may_be_behind:
                    found.matches_behind = True
                elif manifest.checksum(table).rows or (table == "matches" and manifest.run):
                    raise store.missing(table)
                continue
            if file := store.driver.unsound_file(table):
                raise store.damaged(f"the file {file} is missing or torn")
            found.marks[table] = mark
            if thorough or mark != manifest.marks.get(table):
                _read_through(store, committed, table, found, may_be_behind)
    return found


def _read_through(store: Store, committed: Committed, table: str, found: Inspection, may_be_behind: bool) -> None:
    manifest, dialect, counts = committed.manifest, store.database.dialect, committed.condition(table)
    types = store.driver.types(table) or {}
    needed = {"matches": ["_matching"], "changes": ["_attempt", *covered_columns("changes", ())]}.get(
        table, ["attempt"]
    )
    if not types.keys() >= set(needed):
        raise store.damaged(f"its table {table} lacks a column")
    aggregates = [*checksum_aggregates(dialect, table, types, counts), "count(*)"]
    if manifest.format < FORMAT and dialect.spark:
        aggregates.append(_format_1_checksum(store, table, types, counts))
    results = run_aggregates(store.database, {"t": (store.read(table), aggregates)})["t"]
    rows, value, all_rows, *old_value = (result or 0 for result in results)
    found.checksums[table] = Checksum(rows, value)
    if all_rows > rows:
        found.uncommitted.add(table)

    def agrees(expected: Checksum | None) -> bool:
        if expected is None or expected.rows != rows:
            return False
        return expected.value == value if manifest.format == FORMAT else old_value in ([], [expected.value])

    expected = manifest.checksum(table)
    if table == "matches" and may_be_behind:
        has_changes = manifest.previous_matches != expected or types != manifest.match_types
        if has_changes and agrees(manifest.previous_matches):
            found.matches_behind = True
            return
    if not agrees(expected):
        raise store.damaged(
            f"its table {table} does not hold what run {manifest.run} wrote ({rows:,} rows, {expected.rows:,} expected)"
        )


def _format_1_checksum(store: Store, table: str, types: Types, condition: str) -> str:
    """Only Spark has this hash function, so the local engine checks format 1 by its row counts."""
    columns = ", ".join(quoted(store.database.dialect, name) for name in covered_columns(table, types))
    return f"bit_xor(CASE WHEN {condition} THEN xxhash64({columns}) END)"
