"""The table `runs`. Appending a run's row to it is the commit, which makes that run's other rows count."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from timedmotif import __version__
from timedmotif.arrays import strings
from timedmotif.errors import CheckpointError
from timedmotif.incremental.manifest import FORMAT, Manifest
from timedmotif.incremental.sql import Ranges, rows_of, select, type_name
from timedmotif.incremental.storage.store import APPLICATION, Store, Write
from timedmotif.inputs.relations import Table

_COUNTS = "rows_read rows_new late_rows removed_rows live_states matches added withdrawn confirmed revised"
FIGURES = {"until": "string", "algorithm": "string", "step": "string", "rebuilt": "boolean"}
FIGURES |= dict.fromkeys(_COUNTS.split(), "bigint")


@dataclass(frozen=True)
class Committed:
    """A checkpoint as of its last commit."""

    manifest: Manifest
    attempts: tuple[str, ...] = ()  # the one that committed each run, from run 0

    def condition(self, table: str) -> str:
        """SQL that holds for the table's rows that count."""
        if table == "matches":
            return "true"
        attempts = self.attempts
        if table == "states":
            attempts = attempts[-1:]
        elif table == "first_events":
            since = self.manifest.first_events_since
            attempts = () if since is None else attempts[since:]
        return f"{'_attempt' if table == 'changes' else 'attempt'} IN ({', '.join(map(repr, attempts or ['']))})"

    def read(self, store: Store, table: str, only: Ranges | None = None) -> Table | None:
        """The table's rows that count, or None if it has none."""
        if not self.manifest.checksum(table).rows:
            return None
        if table == "states":
            only = Ranges("run", [(self.manifest.run, self.manifest.run)])
        return select(store.database, store.read(table, only), where=self.condition(table))


def read_committed(place: Store) -> Committed | None:
    """None where a new checkpoint can be made."""
    store = place.driver
    with store.detecting_damage():
        types = store.types("runs")
        if types is None or "format" not in types:
            _refuse_occupied(place)
            return None
        _check_files(store)
        has_columns = {"run", "attempt", "record"} <= types.keys()
        columns = "format, run, attempt" if has_columns else "format"
        rows = rows_of(store.database, f"SELECT {columns} FROM {{runs}}", runs=store.read("runs"))
        version = max((row[0] for row in rows if isinstance(row[0], int)), default=FORMAT)
        if version > FORMAT:
            raise CheckpointError(
                f"The checkpoint {store.place} has the newer format {version}, and timedmotif {__version__} reads "
                f"formats up to {FORMAT}. Upgrade timedmotif, or name a new --checkpoint."
            )
        attempts = {row[1]: row[2] for row in rows} if has_columns else {}
        if not rows or attempts.keys() != set(range(len(rows))) or not all(str(a).isalnum() for a in attempts.values()):
            raise store.damaged("its table runs does not have one row for each run")
        (text,) = _column_of_run(store, "record", len(rows) - 1)
    try:
        manifest = Manifest.from_json(text)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise store.damaged("the last record of its table runs cannot be read") from None
    if manifest.run != len(rows) - 1:
        raise store.damaged("its table runs does not have one row for each run")
    return Committed(manifest, tuple(attempts[run] for run in range(len(rows))))


def commit(place: Store, before: Committed, manifest: Manifest, attempt: str, figures: Mapping[str, Any]) -> Committed:
    """Raises CheckpointError if another attempt at this run was first."""
    store = place.driver
    database, dialect = store.database, store.database.dialect

    def value(figure: Any, kind: str) -> str:
        text = "NULL" if figure is None else dialect.literal(str(figure))
        return f"CAST({text} AS {type_name(dialect, kind)})"

    columns = {"run": value(manifest.run, "bigint"), "committed_at": "current_timestamp"}
    columns |= {name: value(figures.get(name), kind) for name, kind in FIGURES.items()}
    columns |= {"attempt": value(attempt, "string"), "format": value(FORMAT, "int")}
    columns |= {"fingerprint": value(manifest.fingerprint, "string"), "record": "record"}
    record = pa.RecordBatch.from_arrays([strings([manifest.to_json()])], ["record"])
    listed = ", ".join(f"{sql} AS {name}" for name, sql in columns.items())
    row = select(database, database.store([record], record.schema), listed)
    store.write("runs", Write(row, 1, mark_of(manifest.run, attempt), transaction=manifest.run))
    if _column_of_run(store, "attempt", manifest.run) != [attempt]:  # a second write of one run is skipped silently
        raise store.busy()
    return Committed(manifest, (*before.attempts, attempt))


def mark_of(run: int, attempt: str) -> str:
    return f"{APPLICATION} run {run} attempt {attempt}"


def _column_of_run(store: Store, column: str, run: int) -> list[str]:
    runs = store.read("runs", Ranges("run", [(run, run)]))
    return [row[0] for row in rows_of(store.database, f"SELECT {column} FROM {{runs}}", runs=runs)]


def _check_files(store: Store) -> None:
    if file := store.unsound_file("runs"):
        raise store.damaged(f"the file {file} is missing or torn")


def _refuse_occupied(store: Store) -> None:
    occupants = store.occupants()
    if any("_matching" in (store.driver.types(table) or ()) for table in ("changes", "matches") if table in occupants):
        raise store.missing("runs")
    if occupants:
        listed = ", ".join(occupants[:5]) + (", ..." if len(occupants) > 5 else "")
        raise CheckpointError(
            f"{store.place} is not a checkpoint, and holds {listed}. Name a new or empty place with --checkpoint."
        )
