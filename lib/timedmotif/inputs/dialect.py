"""The few expressions that Spark and DuckDB spell differently. None depends on a session's zone or ANSI mode."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class Dialect:
    """Each string is a template for `str.format`."""

    quoted: Callable[[str], str]  # any text, as an expression
    matches: str
    divide: str  # whole numbers, towards zero
    array: str
    no_times: str
    sorted_set: str  # an aggregate
    size: str
    element: str  # counted from 1
    trim_zeros: str
    date: str  # from days since the epoch
    days: str
    instant: str  # from microseconds since the epoch
    micros: str
    wall_micros: str  # of a timestamp without a zone, taken as UTC
    instant_type: str
    huge_type: str  # whole numbers of 29 digits

    def literal(self, text: str) -> str:
        return f"'{text}'" if re.fullmatch(r"[ !#%&(-\[\]-z|]*", text) else self.quoted(text)

    def like(self, value: str, pattern: str) -> str:
        """Whether the whole value matches the regular expression."""
        return self.matches.format(value, self.literal(rf"\A(?:{pattern})\z"))

    def zoned(self, wall: str, zone: tzinfo | None) -> str:
        """The instant that ISO text with seconds and no offset names in the zone."""
        suffix = "Z" if zone is None else f" {zone}" if isinstance(zone, ZoneInfo) else str(zone).removeprefix("UTC")
        return f"TRY_CAST({wall} || {self.literal(suffix or 'Z')} AS {self.instant_type})"

    def floor(self, value: str, step: int) -> tuple[str, str]:
        """The quotient, rounded down, and the remainder."""
        if step == 1:
            return value, "0"
        quotient = f"({self.divide.format(value, step)} - CASE WHEN {value} % {step} < 0 THEN 1 ELSE 0 END)"
        return quotient, f"(({value} % {step} + {step}) % {step})"


SPARK = Dialect(
    quoted=lambda text: f"CAST(X'{text.encode().hex()}' AS STRING)",  # escapes and ${...} depend on the session
    matches="({} RLIKE {})",
    divide="({} DIV {})",
    array="array({})",
    no_times="CAST(array() AS ARRAY<BIGINT>)",
    sorted_set="sort_array(collect_set({}))",
    size="size({})",
    element="element_at({}, {})",
    trim_zeros="trim(TRAILING '0' FROM {})",
    date="date_from_unix_date(CAST({} AS INT))",
    days="CAST(unix_date({}) AS BIGINT)",
    instant="timestamp_micros({})",
    micros="unix_micros({})",
    wall_micros=(
        "((unix_date(CAST({0} AS DATE)) * 1440L + hour({0}) * 60 + minute({0})) * 60000000"
        " + CAST(extract(SECOND FROM {0}) * 1000000 AS BIGINT))"
    ),
    instant_type="TIMESTAMP_LTZ",
    huge_type="DECIMAL(29, 0)",
)

DUCKDB = Dialect(
    quoted=lambda text: "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'",
    matches="regexp_matches({}, {})",
    divide="({} // {})",
    array="list_value({})",
    no_times="CAST([] AS BIGINT[])",
    sorted_set="list_sort(list_distinct(list({})))",
    size="len({})",
    element="list_extract({}, {})",
    trim_zeros="rtrim({}, '0')",
    date="(DATE '1970-01-01' + CAST({} AS INTEGER))",
    days="CAST({} - DATE '1970-01-01' AS BIGINT)",
    instant="CAST(make_timestamp(CAST({} AS BIGINT)) AS TIMESTAMPTZ)",
    micros="epoch_us({})",
    wall_micros="epoch_us({})",
    instant_type="TIMESTAMPTZ",
    huge_type="HUGEINT",
)
