"""Schema inference, the second phase of loading: the types and the time scale, which depend on every row."""

from __future__ import annotations

import json
import logging
import re
from dataclasses import asdict, dataclass
from datetime import datetime, timezone
from fractions import Fraction
from typing import Literal

from timedmotif.errors import InputError
from timedmotif.inputs.raw import TEXT, TEXT_DECIMAL_COMMA, SourceRelation
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.rows import CheckedRows
from timedmotif.inputs.schema import attributes, numbers
from timedmotif.inputs.schema.column_mapping import attribute_column
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times.parsing import BILLION, DATE, DAY_NUMBER_ADVICE, NUMBER, TIMESTAMP, looks_like_day_number
from timedmotif.inputs.times.time_options import TimeOptions
from timedmotif.inputs.validation import run_aggregates
from timedmotif.timebase import TICK_MAX, TICK_MIN, Timebase

log = logging.getLogger("timedmotif.inputs")

_DECIMAL_PLACES = " ".join(f"WHEN nanos % {10 ** (9 - places)} = 0 THEN {places}" for places in range(9))
_TIME_STATISTICS = {
    "forms": "bit_or(form)",
    "low": "min(whole)",
    "high": "max(whole)",
    "scale": f"max(CASE {_DECIMAL_PLACES} ELSE 9 END)",
}
_MANY_ROWS = 500_000

Statistics = dict[str, dict[str, int]]  # by relation. Checkpoints store them, and merge those of new rows in.


@dataclass(frozen=True)
class InferredSchema:
    """Checkpoints store this as JSON, so its field names cannot change."""

    timebase: Timebase
    node_ids: str  # bigint or string
    edge_ids: str | None  # None if the input has none
    attributes: dict[str, dict[str, str]]  # by relation and name, the inferred type of each text attribute
    counts: dict[str, int]  # the rows of each relation
    first: int | None  # the domain's ends, in ticks
    last: int | None
    edge_per_event: bool
    undirected: bool
    timezone: str | None
    now: int | None = None  # the tick of --now, if it is after `last`
    ignore_case: bool = False  # ids are in lower case

    def to_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> InferredSchema:
        fields = json.loads(text)
        return cls(**fields | {"timebase": Timebase(**fields["timebase"])})


def gather_statistics(database: Reader, rows: CheckedRows, mergeable: bool = True) -> Statistics:
    """Without `mergeable`, the counts that only later rows could need are left out, which usually saves a pass."""
    aggregates = {name: _statistics(database, part) for name, part in rows.parts.items()}
    if rows.read > _MANY_ROWS:
        aggregates[rows.timed] |= _ids_known_as_text(database, rows.parts[rows.timed], aggregates[rows.timed])
    results = run_aggregates(
        database, {name: (rows.parts[name].table, list(aggregates[name].values())) for name in aggregates}
    )
    statistics = {
        name: dict(zip(aggregates[name], (n or 0 for n in results[name]), strict=True)) for name in aggregates
    }
    for name, part in rows.parts.items():
        statistics[name] |= _count_forms(database, part, statistics[name], mergeable)
    times = statistics.get(rows.timed, {})
    if times.get("scale"):
        ends = [f"min(CASE WHEN whole = {times['low']} THEN nanos END)"]
        ends += [f"max(CASE WHEN whole = {times['high']} THEN nanos END)"]
        low, high = run_aggregates(database, {"part": (rows.parts[rows.timed].table, ends)})["part"]
        times |= {"low nanos": low or 0, "high nanos": high or 0}
    return statistics


def merge_statistics(one: dict[str, int], other: dict[str, int]) -> dict[str, int]:
    """The statistics of two sets of rows together, which must be of one relation with one source schema."""
    if not (one["rows"] and other["rows"]):
        return one if one["rows"] else other
    merged = {name: one.get(name, 0) | other.get(name, 0) for name in one | other}  # most are sets of flags
    counts = [name for name in merged if name == "rows" or name.startswith("count ")]
    merged |= {name: one.get(name, 0) + other.get(name, 0) for name in counts}
    if "scale" in merged:
        merged["scale"] = max(one["scale"], other["scale"])
        for end, pick in (("low", min), ("high", max)):
            merged[end], merged[f"{end} nanos"] = pick(
                (each[end], each.get(f"{end} nanos", 0)) for each in (one, other)
            )
    return merged


def infer_schema(
    database: Reader, rows: CheckedRows, settings: InputSettings, known: Statistics | None = None
) -> InferredSchema:
    """With the rows' statistics `known`, no row is read."""
    statistics = known or gather_statistics(database, rows, mergeable=False)

    def id_type(*roles: str) -> str | None:
        id_columns = [(name, role) for name, part in rows.parts.items() for role in roles if role in part.schema.ids]
        is_text = [
            rows.parts[name].schema.ids[role] == "string" or statistics[name].get(role) for name, role in id_columns
        ]
        with_rows = [text for text, (name, _) in zip(is_text, id_columns, strict=True) if statistics[name]["rows"]]
        return None if not id_columns else "string" if not with_rows or any(with_rows) else "bigint"

    attribute_types = {name: _attribute_types(part, statistics[name]) for name, part in rows.parts.items()}
    timebase, first, last, now = _timebase(rows.parts[rows.timed], statistics[rows.timed], settings)
    counts = {name: values["rows"] for name, values in statistics.items()}
    return InferredSchema(
        timebase,
        id_type("src", "dst", "id") or "string",
        id_type("eid"),
        attribute_types,
        counts,
        first,
        last,
        settings.edge_per_event,
        settings.undirected,
        settings.timezone,
        now,
        settings.ignore_case,
    )


def _statistics(database: Reader, part: SourceRelation) -> dict[str, str]:
    """The SQL aggregates that inference needs from one relation, by name."""
    aggregates = {"rows": "count(*)"} | (_TIME_STATISTICS if "time" in part.schema.names else {})
    for role, kind in part.schema.ids.items():
        if kind == "text":
            plain = numbers.is_plain_integer(database.dialect, role)
            aggregates[role] = f"max(CASE WHEN {plain} THEN 0 ELSE 1 END)"
    for name, declared in part.schema.attributes.items():
        if declared in (TEXT, TEXT_DECIMAL_COMMA, "string"):
            aggregates[attribute_column(name)] = attributes.ruled_out_types(
                database.dialect, attribute_column(name), declared
            )
    return aggregates


def _ids_known_as_text(database: Reader, part: SourceRelation, aggregates: dict[str, str]) -> dict[str, str]:
    """One id that is no integer settles a column's type. If the first rows have one, the others need no test."""
    roles = [role for role in part.schema.ids if role in aggregates]
    if not roles:
        return {}
    head = database.sql(f"SELECT {', '.join(roles)} FROM {{part}} LIMIT 1000", part=part.table)
    is_text = run_aggregates(database, {"head": (head, [aggregates[role] for role in roles])})["head"]
    return {role: "1" for role, found in zip(roles, is_text, strict=True) if found}


def _count_forms(database: Reader, part: SourceRelation, statistics: dict[str, int], mergeable: bool) -> dict[str, int]:
    """A second pass, over the columns whose type depends on it. Merged with later rows, any column's may."""
    columns = [column for column in map(attribute_column, part.schema.attributes) if column in statistics]
    needed = [column for column in columns if mergeable or attributes.needs_counts(statistics[column])]
    return numbers.count_forms(database, part.table, needed if statistics["rows"] else [])


def _attribute_types(part: SourceRelation, statistics: dict[str, int]) -> dict[str, str]:
    """The inferred types, but for the attributes that simply keep the type of their source."""
    types = {}
    for name, declared in part.schema.attributes.items():
        if (ruled_out := statistics.get(attribute_column(name))) is not None:
            profile = numbers.profile(statistics, attribute_column(name), declared == TEXT_DECIMAL_COMMA)
            kind = attributes.inferred_type(
                ruled_out, declared, profile if attributes.needs_counts(ruled_out) else None
            )
            if kind != declared:
                types[name] = kind
    return types


def _timebase(
    part: SourceRelation, statistics: dict[str, int], settings: InputSettings
) -> tuple[Timebase, int | None, int | None, int | None]:
    """The timebase, the first and last tick, and the tick of --now."""
    forms, source = statistics["forms"], part.schema.source
    if not statistics["rows"]:
        if settings.now is None:
            return Timebase("unknown", unit=settings.time_unit), None, None, None
        is_number = settings.time_unit or re.fullmatch(r"[+-]?[\d.]+", str(settings.now).strip())
        forms = NUMBER if is_number else TIMESTAMP
    if forms & NUMBER and forms != NUMBER:
        raise InputError(f"{source} has both plain numbers and dates as times. Write them all one way.")
    kind: Literal["number", "date", "timestamp"] = (
        "timestamp" if forms & TIMESTAMP else "date" if forms & DATE else "number"
    )
    unit = settings.time_unit if kind == "number" else None
    options = TimeOptions(forms, unit, settings.timezone, settings.time_format)
    first, last = (statistics[end] + Fraction(statistics.get(f"{end} nanos", 0), BILLION) for end in ("low", "high"))
    now = _now(options, settings)
    if now is not None and not statistics["rows"]:
        first = last = now
    elif now is not None and now <= last:
        now = None
    if kind == "number" and looks_like_day_number(first) and looks_like_day_number(last):
        log.warning("%s: the times are read as plain numbers, but %s.", source, DAY_NUMBER_ADVICE)
    if kind != "number" and not -62135596800 <= first <= last < 253402300800:
        raise InputError(f"{source} has a time outside the years 1 to 9999. Correct or remove it.")
    origin = options.moment("--origin", settings.origin)
    if origin is None:
        origin = Fraction(0) if kind == "number" and unit is None and first >= 0 else first
    exact = (origin, options.step(settings.resolution), now)
    scale = max(statistics["scale"], *(_decimal_places(value) for value in exact if value is not None))
    timebase = Timebase(kind, scale, int(origin * 10**scale), unit)
    ticks = [int(time * 10**scale) for time in (first, last, origin, last if now is None else now)]
    if origin > first:
        raise InputError(
            f"--origin {settings.origin} is after the first timepoint, {timebase.show(ticks[0])}, "
            "so clocks would start below zero. Give an earlier origin."
        )
    for tick in ticks:
        if not TICK_MIN <= tick // 10**scale * 10**scale <= tick <= TICK_MAX:
            raise InputError(
                f"{source}: the time {timebase.show(tick)} does not fit 64 bits with the {scale} decimal places "
                "that these times need. Round them with --resolution."
            )
    if not statistics["rows"]:
        return timebase, None, None, ticks[3]
    return timebase, ticks[0], ticks[1], None if now is None else ticks[3]


def _now(options: TimeOptions, settings: InputSettings) -> Fraction | None:
    """The time that --now names, rounded down like every other by --resolution."""
    given = settings.now
    if isinstance(given, str) and given.strip().lower() == "now":
        given = datetime.now(timezone.utc).isoformat(timespec="seconds")
    now, step = options.moment("--now", given), options.step(settings.resolution)
    return now if now is None or step is None else now // step * step


def _decimal_places(value: Fraction) -> int:
    return next(places for places in range(10) if (value * 10**places).denominator == 1)
