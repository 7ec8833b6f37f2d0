"""Typed pieces of SQL, and the few primitives that Spark and DuckDB spell differently."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

from timedmotif.query.model import Dialect
from timedmotif.query.sql.literals import INTEGER_BITS, Literal

FLOATS = ("float", "double")
TIMES = ("date", "timestamp")
_DIGITS = {"tinyint": 3, "smallint": 5, "int": 10, "bigint": 20}
_STORED = {"interval": "bigint", "months": "int", "void": "string"}
_DUCKDB = {"string": "varchar", "timestamp": "timestamptz"}


class Unfit(Exception):
    """An operation does not apply to these values. Whoever walks the tree knows the place."""


@dataclass(frozen=True)
class Value:
    sql: str  # safe as an operand: a name, a call, or in parentheses
    type: str
    literal: Any = None

    def __str__(self) -> str:
        return self.sql

    @property
    def is_decimal(self) -> bool:
        return self.type.startswith("decimal")

    @property
    def is_number(self) -> bool:
        return self.type in INTEGER_BITS or self.type in FLOATS or self.is_decimal

    @property
    def size(self) -> tuple[int, int]:
        """Precision and scale, as a decimal."""
        if self.is_decimal:
            precision, scale = map(int, re.findall("[0-9]+", self.type))
            return precision, scale
        return _DIGITS[self.type] if self.literal is None else len(str(abs(self.literal))), 0


Rule: TypeAlias = Callable[..., Value]  # writes one function, given the Writer and the arguments


def common_type(values: Sequence[Value]) -> str:
    """The type that holds them all."""
    known = [value for value in values if value.type != "void"]
    types = {value.type for value in known}
    if len(types) < 2:
        return types.pop() if types else "void"
    if types <= {*TIMES, "string"}:
        return "timestamp" if "timestamp" in types else "date"
    if all(value.is_number for value in known):
        if types <= INTEGER_BITS.keys():
            return max(types, key=INTEGER_BITS.__getitem__)
        if types.isdisjoint(FLOATS):
            sizes = [value.size if value.is_decimal else (_DIGITS[value.type], 0) for value in known]
            whole, scale = max(p - s for p, s in sizes), max(s for _, s in sizes)
            if whole + scale <= 38:
                return f"decimal({whole + scale},{scale})"
        return "double"
    raise Unfit(f"The types {' and '.join(sorted(types))} do not mix. Convert one, as in CAST(x AS STRING).")


class Writer:
    """Writes SQL for one engine."""

    def __init__(self, dialect: Dialect) -> None:
        self.spark = dialect == "spark"

    def pick(self, spark: str, duckdb: str) -> str:
        return spark if self.spark else duckdb

    def needs_spark(self, what: str) -> None:
        if not self.spark:
            raise Unfit(f"The local engine cannot compute {what} as Spark does. Use --engine spark.")

    def type(self, name: str) -> str:
        name = _STORED.get(name, name)
        if element := element_type(name):
            return self.pick(name, f"{self.type(element)}[]")
        return (name if self.spark else _DUCKDB.get(name, name)).upper()

    def typed(self, sql: object, name: str) -> Value:
        """`sql`, which always fits the type, as exactly that type."""
        return Value(f"CAST({sql} AS {self.type(name)})", name)

    def attempt(self, sql: object, name: str) -> Value:
        return Value(f"TRY_CAST({sql} AS {self.type(name)})", name)

    def text(self, value: str) -> str:
        """A string literal without braces or dollar signs, which both `Database.sql` and Spark would substitute."""
        if self.spark:
            return "'" + re.sub(r"[\\'{}$\x00-\x1f]", lambda found: f"\\u{ord(found[0]):04x}", value) + "'"
        pieces = re.split(r"([{}\x00])", value.replace("'", "''"))
        written = [f"chr({ord(piece)})" if i % 2 else f"'{piece}'" for i, piece in enumerate(pieces)]
        return written[0] if len(written) == 1 else f"concat({', '.join(written)})"

    def constant(self, literal: Literal) -> Value:
        kind, value = literal
        if value is None:
            return Value("NULL", kind) if kind == "void" else self.typed("NULL", kind)
        if kind in TIMES:
            sql = self.from_days(value) if kind == "date" else self.from_micros(f"CAST({value} AS BIGINT)")
        elif kind == "string":
            sql = self.text(value)
        elif kind == "boolean" or (kind == "int" and value >= 0):
            sql = str(value).upper()
        else:
            sql = self.typed(f"'{value:f}'" if isinstance(value, Decimal) else f"'{value}'", kind).sql
        return Value(sql, kind, value)

    def matches(self, value: object, pattern: str) -> str:
        return f"{self.pick('regexp_like', 'regexp_matches')}({value}, {self.text(pattern)})"

    def floor_divide(self, number: object, step: int) -> str:
        return f"(({number} - {self.modulo(number, step)}) {self.pick('div', '//')} {step})"

    def modulo(self, number: object, step: int) -> str:
        return self.pick(f"pmod({number}, {step})", f"(({number} % {step} + {step}) % {step})")

    def days(self, date: object) -> str:
        return self.pick(f"CAST(unix_date({date}) AS BIGINT)", f"({date} - DATE '1970-01-01')")

    def from_days(self, days: object) -> str:
        whole = self.attempt(days, "int")
        return self.pick(f"date_from_unix_date({whole})", f"TRY(DATE '1970-01-01' + {whole})")

    def micros(self, timestamp: object) -> str:
        return f"{self.pick('unix_micros', 'epoch_us')}({timestamp})"

    def from_micros(self, micros: object) -> str:
        return self.pick(f"timestamp_micros({micros})", f"make_timestamptz({micros})")

    def clock(self, timestamp: object, unit: int, count: int) -> str:
        """A field of the time of day: so many microseconds make one, and `count` of them the next field."""
        return f"({self.modulo(self.micros(timestamp), unit * count)} {self.pick('div', '//')} {unit})"


def element_type(name: str) -> str | None:
    return name[6:-1] if name.startswith("array<") else None
