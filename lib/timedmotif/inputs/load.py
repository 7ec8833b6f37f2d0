"""Loads an input as a temporal graph: reads the rows, infers their schema, and assembles edges and nodes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from timedmotif.inputs.assembly.assemble import assemble
from timedmotif.inputs.raw import Part
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Relations
from timedmotif.inputs.rows import CheckedRows, read
from timedmotif.inputs.schema.column_mapping import fold_name
from timedmotif.inputs.schema.inference import survey
from timedmotif.inputs.settings import InputSettings

LONG_LOG = 500_000  # events; the edges of a shorter log are assembled and cached at once


def load(
    database: Reader, settings: InputSettings, edge_columns: Collection[str] | None = None, cache_events: bool = False
) -> Relations:
    """`edge_columns` are the names that will be looked up, where that is known. Other attributes are left out."""
    rows = read(database, settings, text_ids=False)
    if edge_columns is not None:
        rows = _with_only(rows, edge_columns, settings)
    inferred = survey(database, rows, settings)
    return assemble(database, rows, inferred, cache_events and inferred.counts.get("events", 0) > LONG_LOG)


def _with_only(rows: CheckedRows, names: Collection[str], settings: InputSettings) -> CheckedRows:
    if "events" not in rows.parts:
        return rows
    part = rows.parts["events"]
    wanted = set(map(fold_name, names))
    if "id" in wanted and settings.edge_per_event:  # repeated events are numbered in the order of all attributes
        return rows
    known = {
        "id",
        "src",
        "dst",
        "label",
        "time",
        *map(fold_name, [*part.schema.attributes, *part.schema.names.values()]),
    }
    if not wanted <= known:  # the error should suggest any column
        return rows
    kept = {name: kind for name, kind in part.schema.attributes.items() if fold_name(name) in wanted}
    return replace(rows, parts=rows.parts | {"events": Part(part.table, replace(part.schema, attributes=kept))})
