"""The first phase of loading: reads and validates rows. Each is normalised without looking at the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from timedmotif.errors import InputError
from timedmotif.inputs import hints, identifiers, sources, validation
from timedmotif.inputs.formats.detection import read_source
from timedmotif.inputs.raw import DateOrder, SourceRelation
from timedmotif.inputs.reader import File, Reader
from timedmotif.inputs.schema.column_mapping import ColumnMapping, attribute_column
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times import time_options
from timedmotif.inputs.times.parsing import BAD_SPLIT, DATE, FORMS, TIMESTAMP
from timedmotif.timebase import TICK_MIN


@dataclass(frozen=True)
class CheckedRows:
    """`parts` holds `events`, or `edge` and `active`; and `node` if it was given. Their tables have these columns:

    - ids, as text and never null: `src`, `dst`, and `eid` if there is one; `eid` of `active`; `id` of `node`;
    - `label`, which may be null, in all but `active`;
    - in `events` and `active`, the time as `whole` + `nanos` / 10**9, where 0 <= `nanos` < 10**9, and its `form`:
      1 for a number, 2 for a date and 4 for a timestamp, these two in seconds since the epoch;
    - each attribute of the relation's schema, under `column_mapping.attribute_column(name)`;
    - `file` and `line`, for messages; either may be null.
    """

    parts: dict[str, SourceRelation]
    read: int = 0  # rows of events or Active in the source, whatever --until says
    skipped: int = 0  # how many of those were skipped for an empty endpoint or time

    @property
    def timed(self) -> str:
        """The name of the relation that has the times."""
        return "events" if "events" in self.parts else "active"


def read(
    database: Reader,
    settings: InputSettings,
    files: Mapping[str, Sequence[File]] | None = None,
    text_ids: bool = True,
    edge_columns: frozenset[str] | None = None,
    date_order: DateOrder | None = None,
) -> CheckedRows:
    """Reads the input. For a relation named in `files`, reads only the files listed (see `sources.list_files`).

    Without `text_ids`, ids that the source types as integers stay so, which is faster if the rows are not stored.
    With `edge_columns`, the events' attributes that `attributes_to_read` leaves out may be null.
    `date_order` is that of other rows of the same graph. It settles ambiguous dates, and no date may contradict it.
    """
    named = sources.relation_sources(database, settings)
    for split in (True, False):  # if a split fell inside a row, read again with one file to a task
        parts = {
            name: read_source(
                database,
                ColumnMapping.of(name, settings, edge_columns),
                source,
                settings,
                (files or {}).get(name),
                split,
            )
            for name, source in named.items()
        }
        parts = {name: identifiers.with_final_ids(database, part, settings) for name, part in parts.items()}
        results = validation.run_aggregates(
            database, {name: (part.table, validation.aggregates(part)) for name, part in parts.items()}
        )
        validations = {
            name: validation.Validation(database, parts[name], date_order, *(n or 0 for n in results[name]))
            for name in parts
        }
        if not any(checked.flags & BAD_SPLIT for checked in validations.values()):
            break
    for name, checked in validations.items():
        checked.report(settings, may_skip=name == "events")
    hints.warn_of_missing_flags(database, parts, settings)
    timed = validations[CheckedRows(parts).timed]
    return CheckedRows(
        {name: _normalised(name, validations[name], settings, text_ids) for name in parts}, timed.rows, timed.empty
    )


def _normalised(name: str, checked: validation.Validation, settings: InputSettings, text_ids: bool) -> SourceRelation:
    database, part = checked.database, checked.part
    schema = part.schema
    columns = {role: f"CAST({role} AS STRING)" if text_ids else role for role in schema.ids}
    if settings.undirected and name == "events":
        if schema.ids["src"] != schema.ids["dst"]:
            columns |= {role: f"CAST({role} AS STRING)" for role in ("src", "dst")}
        endpoints = f"({columns['src']}, {columns['dst']})"
        columns |= {"src": f"least{endpoints}", "dst": f"greatest{endpoints}"}
    if name != "active":
        columns["label"] = "label" if "label" in schema.names else "CAST(NULL AS STRING)"
        columns |= {attribute_column(attribute): attribute_column(attribute) for attribute in schema.attributes}
    else:
        schema = replace(schema, attributes={}, unusable={})
    until = None
    if "time" in schema.names:
        options = time_options.TimeOptions(
            checked.flags & FORMS, settings.time_unit, settings.timezone, settings.time_format
        )
        step, until = options.step(settings.resolution), options.moment("--until", settings.until)
        if step and checked.lowest // step * step < TICK_MIN:
            raise InputError(f"{schema.source}: --resolution takes {checked.lowest} below 64 bits. Shift the times.")
        schema = replace(schema, date_order=checked.date_order(settings.time_format))
        whole = "coalesce(other, whole)" if checked.date_order(None) == "month first" else "whole"
        whole, nanos = time_options.floored(database.dialect, whole, step)
        within_day = step is not None and options.forms & DATE and step % 86400 and 86400 % step
        form = TIMESTAMP if within_day else f"flags & {FORMS}"
        columns |= {
            "whole": f"CAST({whole} AS BIGINT)",
            "nanos": f"CAST({nanos} AS INT)",
            "form": f"CAST({form} AS INT)",
        }
    table = part.table
    if checked.empty:
        table = database.sql(f"SELECT * FROM {{raw}} WHERE NOT {validation.incomplete(part)}", raw=table)
    table = database.select(table, *(f"{value} AS {column}" for column, value in columns.items()), "file", "line")
    if until is not None:
        table = database.sql(f"SELECT * FROM {{timed}} WHERE {time_options.at_or_before(until)}", timed=table)
    return SourceRelation(table, schema)
