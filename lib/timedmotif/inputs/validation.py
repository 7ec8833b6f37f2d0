"""Errors and warnings about the rows of one raw relation."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass
from typing import Any

from timedmotif.errors import InputError
from timedmotif.inputs.messages import plural
from timedmotif.inputs.raw import DateOrder, SourceRelation
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.schema.column_mapping import ROLE_NAMES
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times import parsing as flag

log = logging.getLogger("timedmotif.inputs")

_DATE_ORDERS: dict[DateOrder, int] = {"day first": flag.DAY_FIRST, "month first": flag.MONTH_FIRST}


def run_aggregates(database: Reader, queries: dict[str, tuple[Any, list[str]]]) -> dict[str, list[int | None]]:
    """Computes integer aggregates over several tables in one query."""
    selects = []
    for name, (_, aggregates) in queries.items():
        values = database.dialect.array(", ".join(f"CAST({each} AS BIGINT)" for each in aggregates))
        selects.append(f"SELECT '{name}' AS part, {values} AS results FROM {{{name}}}")
    union = database.sql(" UNION ALL ".join(selects), **{name: table for name, (table, _) in queries.items()})
    return {row["part"]: row["results"] for row in database.arrow(union).to_pylist()}


def first_rows(
    database: Reader, part: SourceRelation, condition: str, columns: str = "1", limit: int = 1
) -> list[dict[str, Any]]:
    """The first rows that meet the condition, each with its `place`."""
    text = (
        f"SELECT file, line, {columns} FROM {{part}} WHERE {condition} "
        f"ORDER BY file NULLS FIRST, line NULLS LAST LIMIT {limit}"
    )
    rows = database.arrow(database.sql(text, part=part.table)).to_pylist()
    return [row | {"place": part.schema.place(database, row["file"], row["line"])} for row in rows]


def _required_columns(part: SourceRelation) -> dict[str, str]:
    """The roles that no row may leave empty, and their columns."""
    return {role: "whole" if role == "time" else role for role in part.schema.names if role != "label"}


def incomplete(part: SourceRelation) -> str:
    return "(" + " OR ".join(f"{column} IS NULL" for column in _required_columns(part).values()) + ")"


def aggregates(part: SourceRelation) -> list[str]:
    """The SQL aggregates that give the five numbers of a Validation."""
    empty = f"count(CASE WHEN {incomplete(part)} THEN 1 END)"
    return ["count(*)", "bit_or(flags)", "count(problem)", empty, "min(whole)"]


@dataclass(frozen=True)
class Validation:
    database: Reader
    part: SourceRelation
    earlier_order: DateOrder | None  # of the dates in a checkpoint's other rows
    rows: int
    flags: int
    problems: int
    empty: int
    lowest: int  # of the times' whole parts

    def date_order(self, time_format: str | None) -> DateOrder | None:
        """What the rows show, else what --time-format says, else how the checkpoint's other rows were read."""
        for order, bit in _DATE_ORDERS.items():
            if self.flags & bit:
                return order
        if found := re.search("(?<![-/])%(d[-/]%m|m[-/]%d)", time_format or ""):
            return "day first" if found[1].startswith("d") else "month first"
        return self.earlier_order

    def report(self, settings: InputSettings, may_skip: bool) -> None:
        """Raises the first error, or logs the warnings."""
        if self.problems:
            row = first_rows(self.database, self.part, "problem IS NOT NULL", "problem")[0]
            more = f" {self.problems - 1:,} more rows have an error." if self.problems > 2 else ""
            raise InputError(f"{row['place']}: {row['problem']}{more}")
        self._check_times(settings)
        if self.flags & flag.READ_AS_CP1252:
            log.warning(
                "%s is not UTF-8, and is read as Windows-1252 (cp1252). If names look wrong, give --encoding.",
                self.part.schema.source,
            )
        if self.flags & flag.LOOKS_LIKE_COMMENT:
            log.warning(
                "%s starts with # or %% but has the form of a row, so it and others like it are read as rows. "
                "To make it a comment, put a space after that character.",
                self._first(flag.LOOKS_LIKE_COMMENT),
            )
        if self.empty:
            self._report_empty(settings.strict, may_skip)

    def _first(self, bits: int) -> str:
        return str(first_rows(self.database, self.part, f"(flags & {bits}) <> 0")[0]["place"])

    def _check_times(self, settings: InputSettings) -> None:
        flags, example = self.flags, "such as '%d/%m/%Y' or '%m/%d/%Y %H:%M'"
        if flags & flag.NUMBER and flags & (flag.DATE | flag.TIMESTAMP):
            raise InputError(
                f"The times are of two kinds: a plain number in {self._first(flag.NUMBER)}, "
                f"and a date in {self._first(flag.DATE | flag.TIMESTAMP)}. Write them all one way."
            )
        if flags & flag.DAY_FIRST and flags & flag.MONTH_FIRST:
            raise InputError(
                f"The day comes before the month in {self._first(flag.DAY_FIRST)}, but after it in "
                f"{self._first(flag.MONTH_FIRST)}. Correct the dates, or give --time-format, {example}."
            )
        for order, bit in _DATE_ORDERS.items():
            if flags & bit and self.earlier_order not in (None, order):
                raise InputError(
                    f"{self._first(bit)}: this date has the {order}, but the checkpoint's other dates have the "
                    f"{self.earlier_order}. Correct the dates, or give --time-format, {example}."
                )
        if flags & flag.AMBIGUOUS_DAY and self.date_order(None) is None:
            row = first_rows(self.database, self.part, f"(flags & {flag.AMBIGUOUS_DAY}) <> 0", "whole, other")[0]
            zone = flag.TimeParser(settings.timezone).zone if flags & flag.TIMESTAMP else None
            one, other = (flag.day_of(row[name], zone) for name in ("whole", "other"))
            raise InputError(
                f"{row['place']}: day and month are ambiguous. The date is {one} or {other}, and no other row "
                f"settles it. Say which with --time-format, {example}."
            )
        if flags & flag.SHORT_YEAR:
            log.warning(
                "%s: a two-digit year is taken to be last, and from 1969 to 2068. If it is not, give --time-format.",
                self._first(flag.SHORT_YEAR),
            )
        if flags & flag.DATE and flags & flag.TIMESTAMP and flag.TimeParser(settings.timezone).zone:
            log.warning(
                "%s: a bare date is midnight in UTC, whatever --timezone says. Add 00:00 for the zone's midnight.",
                self._first(flag.DATE),
            )
        if flags & flag.CLOCK_CHANGE:
            what = f"{self._first(flag.CLOCK_CHANGE)}: the clocks of {settings.timezone} skipped or repeated this time"
            if settings.strict:
                raise InputError(f"{what}. Write its offset, or leave out --strict.")
            log.warning("%s. It and others like it take the offset from before the change.", what)

    def _report_empty(self, strict: bool, may_skip: bool) -> None:
        required = _required_columns(self.part)
        columns = ", ".join(f"CAST({column} AS STRING) AS is_{role}" for role, column in required.items())
        places = []
        for row in first_rows(self.database, self.part, incomplete(self.part), columns, limit=3):
            values = {role: row[f"is_{role}"] for role in required}
            missing = " or ".join(ROLE_NAMES[role] for role, value in values.items() if value is None)
            known = [f"{role} {value!r}" for role, value in values.items() if value is not None and role != "time"]
            places.append(f"{row['place']} (no {missing}{'; ' if known else ''}{', '.join(known)})")
        count = f"{plural(self.empty, 'row')} with an empty id or time"
        listed = "; ".join(places) + ("; ..." if self.empty > len(places) else "")
        if not may_skip or strict:
            advice = "Fill in or remove each" + (", or leave out --strict to skip them" if may_skip else "")
            raise InputError(f"Found {count}: {listed}. {advice}.")
        log.warning("Skipped %s: %s. --strict makes this an error.", count, listed)
