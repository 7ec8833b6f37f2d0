"""Loads an input as a temporal graph: reads the rows, infers their schema, and assembles edges and nodes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from timedmotif.inputs.assembly.assemble import assemble
from timedmotif.inputs.raw import SourceRelation
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Relations
from timedmotif.inputs.rows import read
from timedmotif.inputs.schema.column_mapping import attributes_to_read, fold_name
from timedmotif.inputs.schema.inference import infer_schema
from timedmotif.inputs.settings import InputSettings

LONG_LOG = 500_000  # events; the edges of a shorter log are assembled and cached at once


def load(
    database: Reader, settings: InputSettings, edge_columns: Collection[str] | None = None, cache_events: bool = False
) -> Relations:
    """`edge_columns` are the names that will be looked up, where that is known. Other attributes are left out."""
    wanted = None if edge_columns is None else frozenset(map(fold_name, edge_columns))
    if settings.edge_per_event and "id" in (wanted or ()):
        wanted = None  # repeated events are numbered in the order of all attributes
    rows = read(database, settings, text_ids=False, edge_columns=wanted)
    if wanted is not None and "events" in rows.parts:
        table, schema = rows.parts["events"].table, rows.parts["events"].schema
        kept = attributes_to_read(wanted, list(schema.attributes), schema.names.values())
        schema = replace(schema, attributes={name: schema.attributes[name] for name in kept})
        rows = replace(rows, parts=rows.parts | {"events": SourceRelation(table, schema)})
    inferred = infer_schema(database, rows, settings)
    return assemble(database, rows, inferred, cache_events and inferred.counts.get("events", 0) > LONG_LOG)
