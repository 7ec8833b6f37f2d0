"""Writes the tables `changes` and `matches`. A run appends its changes, and the matches follow its commit."""

from __future__ import annotations

from datetime import datetime, timedelta

from timedmotif.incremental.backend import Backend
from timedmotif.incremental.changes import Changes, cast_to, widest_types
from timedmotif.incremental.commit import Committed, mark_of
from timedmotif.incremental.sql import Ranges, Types, empty_table, select, semi_join, union
from timedmotif.incremental.storage.store import Write
from timedmotif.inputs.relations import Table


def append_changes(backend: Backend, changes: Changes, stored_rows: int, attempt: str, mark: str) -> None:
    """If a column's type has changed, the whole table is written again, in a type that holds both."""
    store = backend.store
    rows, size = select(backend.database, changes.rows, f"*, '{attempt}' AS _attempt"), changes.checksum.rows
    stored_types = store.driver.types("changes")
    if stored_types in (None, backend.types(rows)):
        return store.write("changes", Write(rows, size, mark))
    stored = store.read("changes")
    types = widest_types(backend, stored, rows)
    if types == stored_types:
        return store.write("changes", Write(cast_to(backend, rows, types), size, mark))
    both = union(backend.database, [cast_to(backend, each, types) for each in (stored, rows)])
    store.write("changes", Write(both, size + stored_rows, mark, replace_all=True))


def applied(backend: Backend, before: Table | None, changed: Table, types: Types) -> Table:
    """The matches after these changes."""
    database = backend.database
    entering = cast_to(backend, select(database, changed, where="_change <> 'withdrawn'"), types)
    if before is None:
        return entering
    staying = semi_join(database, before, changed, ["_matching"], anti=True)
    return union(database, [cast_to(backend, staying, types), entering])


def publish(backend: Backend, committed: Committed, changes: Changes | None = None) -> None:
    """Gives `matches` the last run's changes, unless it has them. Without `changes`, they are read from their table."""
    store, manifest = backend.store, committed.manifest
    types, stored_types = manifest.match_types, store.driver.types("matches")
    changed = changes.rows if changes else _stored_changes(backend, committed)
    mark = manifest.marks.get("matches") or mark_of(manifest.run, committed.attempts[-1])
    size = manifest.checksum("matches").rows

    if stored_types is None:
        write = Write(applied(backend, None, changed, types), size, mark)
    elif changes is None or stored_types != types:
        write = Write(applied(backend, store.read("matches"), changed, types), size, mark, replace_all=True)
    elif changes.counts["added"] == changes.checksum.rows:
        write = Write(applied(backend, None, changed, types), changes.checksum.rows, mark)
    else:  # files that hold only matches which were certain earlier stay as they are
        recent = _open_or_certain_since(changes.earliest, types["certain_at"])
        before = select(backend.database, store.read("matches"), where=recent)
        write = Write(applied(backend, before, changed, types), size, mark, replace_where=recent)
    store.write("matches", write._replace(transaction=manifest.run))


def _stored_changes(backend: Backend, committed: Committed) -> Table:
    run = committed.manifest.run
    stored = committed.read(backend.store, "changes", Ranges("_run", [(run, run)]))
    if stored is None:
        return empty_table(backend.database, {"_change": "string"} | committed.manifest.match_types)
    return stored


def _open_or_certain_since(earliest: int | None, kind: str) -> str:
    """SQL that Spark, DuckDB and deltalake read alike. A whole unit is safe from the rounding in files' statistics."""
    if earliest is None:
        return "certain_at IS NULL"
    if kind in ("date", "timestamp"):
        moment = datetime(1970, 1, 1) + timedelta(seconds=earliest)
        bound = f"'{moment.date().isoformat() if kind == 'date' else moment.isoformat() + 'Z'}'"
    elif abs(earliest) < 2**53:
        bound = str(earliest)
    else:
        return "certain_at IS NULL OR certain_at IS NOT NULL"
    return f"certain_at IS NULL OR certain_at >= {bound}"
