"""The first phase of loading: checked rows, each in a form that does not depend on the others."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from timedmotif.errors import InputError
from timedmotif.inputs import checks, frames, sources, timing
from timedmotif.inputs.columns import Wanted, stored
from timedmotif.inputs.raw import Part
from timedmotif.inputs.reader import File, Reader
from timedmotif.inputs.settings import InputSettings, Source
from timedmotif.inputs.spellings import CUT, DATE, FORMS, MONTH_FIRST, TIMESTAMP, Spelling
from timedmotif.inputs.text import read_text
from timedmotif.inputs.typed import TypedSource
from timedmotif.timebase import TICK_MIN


@dataclass(frozen=True)
class Rows:
    """`parts` holds `events`, or `edge` and `active`; and `node` if it was given. Their tables have these columns:

    - ids, as text and never null: `src`, `dst`, and `eid` if there is one; `eid` of `active`; `id` of `node`;
    - `label`, which may be null, in all but `active`;
    - in `events` and `active`, the time as `whole` + `nanos` / 10**9, where 0 <= `nanos` < 10**9, and its `form`:
      1 for a number, 2 for a date and 4 for a timestamp, these two in seconds since the epoch;
    - each attribute of the part's schema, under `columns.stored(name)`;
    - `file` and `line`, for messages; either may be null.
    """

    parts: dict[str, Part]
    read: int = 0  # rows of events or Active in the source, whatever --until says
    skipped: int = 0  # of those, for an empty endpoint or time

    @property
    def timed(self) -> str:
        """The name of the part that has the times."""
        return "events" if "events" in self.parts else "active"


def read(
    database: Reader,
    settings: InputSettings,
    files: Mapping[str, Sequence[File]] | None = None,
    text_ids: bool = True,
) -> Rows:
    """Reads the input. Of a part named in `files`, only those of its source's files (see `sources.list_files`).

    Without `text_ids`, ids that the source types as integers stay so, which is faster if the rows are not stored.
    """
    named = sources.relation_sources(database, settings)
    for split in (True, False):
        parts = {
            name: _raw(database, Wanted.of(name, settings), source, settings, (files or {}).get(name), split)
            for name, source in named.items()
        }
        tallies = checks.tally(database, {name: (part.table, checks.aggregates(part)) for name, part in parts.items()})
        found = {name: checks.Findings(database, parts[name], *(n or 0 for n in tallies[name])) for name in parts}
        if not any(findings.flags & CUT for findings in found.values()):
            break
    for name, findings in found.items():
        findings.report(settings, may_skip=name == "events")
    timed = found[Rows(parts).timed]
    return Rows({name: _normal(name, found[name], settings, text_ids) for name in parts}, timed.rows, timed.empty)


def _raw(
    database: Reader, wanted: Wanted, source: Source, settings: InputSettings, files: Sequence[File] | None, split: bool
) -> Part:
    is_named = isinstance(source, (str, os.PathLike))
    where = sources.path_of(source) if is_named else f"the {wanted.relation} frame"
    typed = TypedSource(database, where, wanted, Spelling(settings.timezone, settings.time_format))
    if sources.is_table(source) or sources.is_spark_frame(source) or sources.is_delta(database, source):
        native = database.native(where if is_named else source)
        return typed.from_batches(native) if isinstance(native, pa.RecordBatchReader) else typed.from_table(native)
    if not is_named:
        return typed.from_batches(frames.batches_of(source, where))
    files = [file for file in (sources.list_files(database, source) if files is None else files) if file.size]
    if files and _is_parquet(database, files[0]):
        return typed.from_parquet(files, None if files[0].path == where else where)
    return read_text(database, files, where, wanted, settings, split)


def _is_parquet(database: Reader, file: File) -> bool:
    if file.path.lower().endswith((".parquet", ".pq")):
        return True
    if not file.local:
        return database.head(file, 8).startswith(b"PAR1\x15")
    with sources.open_file(file.path) as content:
        return content.read(5) == b"PAR1\x15"


def _normal(name: str, findings: checks.Findings, settings: InputSettings, text_ids: bool) -> Part:
    database, part = findings.database, findings.part
    schema = part.schema
    columns = {role: f"CAST({role} AS STRING)" if text_ids else role for role in schema.ids}
    if settings.undirected and name == "events":
        if schema.ids["src"] != schema.ids["dst"]:
            columns |= {role: f"CAST({role} AS STRING)" for role in ("src", "dst")}
        ends = f"({columns['src']}, {columns['dst']})"
        columns |= {"src": f"least{ends}", "dst": f"greatest{ends}"}
    if name != "active":
        columns["label"] = "label" if "label" in schema.names else "CAST(NULL AS STRING)"
        columns |= {stored(attribute): stored(attribute) for attribute in schema.attributes}
    else:
        schema = replace(schema, attributes={}, unusable={})
    until = None
    if "time" in schema.names:
        rules = timing.Timing(findings.flags & FORMS, settings.time_unit, settings.timezone, settings.time_format)
        step, until = rules.step(settings.resolution), rules.moment("--until", settings.until)
        if step and findings.lowest // step * step < TICK_MIN:
            raise InputError(f"{schema.source}: --resolution takes {findings.lowest} below 64 bits. Shift the times.")
        whole = "coalesce(other, whole)" if findings.flags & MONTH_FIRST else "whole"
        whole, nanos = timing.floored(database.dialect, whole, step)
        within_day = step is not None and rules.forms & DATE and step % 86400 and 86400 % step
        form = TIMESTAMP if within_day else f"flags & {FORMS}"
        columns |= {
            "whole": f"CAST({whole} AS BIGINT)",
            "nanos": f"CAST({nanos} AS INT)",
            "form": f"CAST({form} AS INT)",
        }
    text = f"SELECT {', '.join(f'{value} AS {column}' for column, value in columns.items())}, file, line FROM {{raw}}"
    if findings.empty:
        text += f" WHERE NOT {checks.incomplete(part)}"
    if until is not None:
        text = f"SELECT * FROM ({text}) AS timed WHERE {timing.at_or_before(until)}"
    return Part(database.sql(text, raw=part.table), schema)
