"""The SQL that Spark and DuckDB spell differently. None of it depends on a session's time zone or ANSI mode."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

DialectName = Literal["spark", "duckdb"]


@dataclass(frozen=True)
class Dialect:
    """Each method takes pieces of SQL and returns one."""

    name: DialectName

    @property
    def spark(self) -> bool:
        return self.name == "spark"

    def pick(self, spark: str, duckdb: str) -> str:
        return spark if self.spark else duckdb

    @property
    def instant_type(self) -> str:
        return self.pick("TIMESTAMP_LTZ", "TIMESTAMPTZ")

    @property
    def huge_type(self) -> str:
        """Holds whole numbers of 29 digits."""
        return self.pick("DECIMAL(29, 0)", "HUGEINT")

    def literal(self, text: str) -> str:
        """Any text, as an expression without the braces that `Database.sql` would substitute."""
        if re.fullmatch(r"[ !#%&(-\[\]-z|]*", text):
            return f"'{text}'"
        if self.spark:  # what escapes and ${...} mean depends on the session
            return f"CAST(X'{text.encode().hex()}' AS STRING)"
        pieces = re.split(r"([{}\x00])", text.replace("'", "''"))
        written = [f"chr({ord(piece)})" if i % 2 else f"'{piece}'" for i, piece in enumerate(pieces)]
        return written[0] if len(written) == 1 else f"concat({', '.join(written)})"

    def matches(self, value: object, pattern: str) -> str:
        """Whether the regular expression occurs in the value."""
        return f"{self.pick('regexp_like', 'regexp_matches')}({value}, {self.literal(pattern)})"

    def full_match(self, value: object, pattern: str) -> str:
        return self.matches(value, rf"\A(?:{pattern})\z")

    def trim_zeros(self, text: object) -> str:
        return self.pick(f"trim(TRAILING '0' FROM {text})", f"rtrim({text}, '0')")

    def divide(self, number: object, divisor: object) -> str:
        """Whole numbers, rounded towards zero."""
        return f"({number} {self.pick('DIV', '//')} {divisor})"

    def floor_divide(self, number: object, step: int) -> str:
        if step == 1:
            return str(number)
        return f"({self.divide(number, step)} - CASE WHEN {number} % {step} < 0 THEN 1 ELSE 0 END)"

    def modulo(self, number: object, step: int) -> str:
        """The remainder of `floor_divide`, which is never negative."""
        if step == 1:
            return "0"
        return self.pick(f"pmod({number}, {step})", f"(({number} % {step} + {step}) % {step})")

    def array(self, elements: object) -> str:
        return f"{self.pick('array', 'list_value')}({elements})"

    def transform(self, array: object, variable: str, value: object) -> str:
        """The array of `value`, in which `variable` stands for each element in turn."""
        return self.pick(
            f"transform({array}, {variable} -> {value})", f"list_transform({array}, lambda {variable}: {value})"
        )

    @property
    def empty_timeline(self) -> str:
        return self.pick("CAST(array() AS ARRAY<BIGINT>)", "CAST([] AS BIGINT[])")

    def sorted_set(self, value: object) -> str:
        """An aggregate: the distinct values, in order."""
        return self.pick(f"sort_array(collect_set({value}))", f"list_sort(list_distinct(list({value})))")

    def size(self, array: object) -> str:
        return f"{self.pick('size', 'len')}({array})"

    def element(self, array: object, position: int) -> str:
        """`position` counts from 1, or from -1 at the end."""
        return f"{self.pick('element_at', 'list_extract')}({array}, {position})"

    def days(self, date: object) -> str:
        """Since the epoch."""
        days = self.pick(f"unix_date({date})", f"{date} - DATE '1970-01-01'")
        return f"CAST({days} AS BIGINT)"

    def from_days(self, days: object) -> str:
        whole = f"TRY_CAST({days} AS INT)"
        return self.pick(f"date_from_unix_date({whole})", f"TRY(DATE '1970-01-01' + {whole})")

    def micros(self, timestamp: object) -> str:
        """Since the epoch."""
        return f"{self.pick('unix_micros', 'epoch_us')}({timestamp})"

    def from_micros(self, micros: object) -> str:
        return self.pick(f"timestamp_micros({micros})", f"make_timestamptz(CAST({micros} AS BIGINT))")

    def wall_micros(self, timestamp: object) -> str:
        """`micros` of a timestamp that has no zone, taken as UTC."""
        if not self.spark:
            return self.micros(timestamp)
        return f"(({timestamp} - TIMESTAMP_NTZ '1970-01-01 00:00:00') DIV INTERVAL '0.000001' SECOND)"

    def zoned(self, wall: str, zone: tzinfo | None) -> str:
        """The instant that ISO text with seconds and no offset names in the zone."""
        suffix = "Z" if zone is None else f" {zone}" if isinstance(zone, ZoneInfo) else str(zone).removeprefix("UTC")
        return f"TRY_CAST({wall} || {self.literal(suffix or 'Z')} AS {self.instant_type})"


SPARK = Dialect("spark")
DUCKDB = Dialect("duckdb")
