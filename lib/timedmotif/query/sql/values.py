"""SQL fragments with their types."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

from timedmotif.dialect import Dialect
from timedmotif.query.sql.literals import INTEGER_BITS, Literal

FLOATS = ("float", "double")
TIMES = ("date", "timestamp")
_DIGITS = {"tinyint": 3, "smallint": 5, "int": 10, "bigint": 20}
_STORED = {"interval": "bigint", "months": "int", "void": "string"}
_DUCKDB = {"string": "varchar", "timestamp": "timestamptz"}

ARRAY_ADVICE = (
    "Read an array with size, element_at, array_min, array_max or array_sum. "
    "A condition on each hop of a path goes inside its brackets, as in -[e WHERE e.amount > 50]->."
)


class OperandTypeError(Exception):
    """An operation does not apply to these values. The caller adds the location in the query."""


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
    """The narrowest type that can hold all the values."""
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
    mend = ARRAY_ADVICE if any(map(element_type, types)) else "Convert one, as in CAST(x AS STRING)."
    if "interval" in types:
        mend = "Write a duration as INTERVAL 10 MINUTES, or take an interval's seconds with CAST(x AS DOUBLE)."
    raise OperandTypeError(f"The types {' and '.join(sorted(types))} do not mix. {mend}")


class Writer(Dialect):
    """Writes typed SQL for one engine."""

    def needs_spark(self, what: str) -> None:
        if not self.spark:
            raise OperandTypeError(f"The local engine cannot compute {what} as Spark does. Use --engine spark.")

    def type(self, name: str) -> str:
        name = _STORED.get(name, name)
        if element := element_type(name):
            return self.pick(f"ARRAY<{self.type(element)}>", f"{self.type(element)}[]")
        return (name if self.spark else _DUCKDB.get(name, name)).upper()

    def typed(self, sql: object, name: str) -> Value:
        """A cast that cannot fail, because `sql` always fits the type."""
        return Value(f"CAST({sql} AS {self.type(name)})", name)

    def try_cast(self, sql: object, name: str) -> Value:
        return Value(f"TRY_CAST({sql} AS {self.type(name)})", name)

    def constant(self, literal: Literal) -> Value:
        kind, value = literal
        if value is None:
            return Value("NULL", kind) if kind == "void" else self.typed("NULL", kind)
        if kind in TIMES:
            sql = self.from_days(value) if kind == "date" else self.from_micros(f"CAST({value} AS BIGINT)")
        elif kind == "string":
            sql = self.literal(value)
        elif kind == "boolean" or (kind == "int" and value >= 0):
            sql = str(value).upper()
        else:
            sql = self.typed(f"'{value:f}'" if isinstance(value, Decimal) else f"'{value}'", kind).sql
        return Value(sql, kind, value)

    def time_field(self, timestamp: object, unit: int, count: int) -> str:
        """A field of the time of day. `unit` is its length in microseconds, and it wraps around at `count`."""
        return self.divide(self.modulo(self.micros(timestamp), unit * count), unit)


def returned(w: Writer, value: Value) -> Value:
    """The value as a result holds it. An interval becomes its seconds, which every output format can store."""
    if value.type == "months":
        raise OperandTypeError("An interval of months has no fixed length, so it cannot be returned. Add it to a time.")
    if value.type == "interval":
        return Value(f"(CAST({value} AS DOUBLE) / CAST(1000000 AS DOUBLE))", "double")
    if kind := element_type(value.type):
        element = returned(w, Value("element", kind))
        if element.type != kind:
            return Value(w.transform(value, "element", element), array_type(element.type))
    return value


def without_negative_zero(w: Writer, value: Value) -> Value:
    """-0.0 equals 0.0 but is printed differently, and the engines differ in which of the two they keep."""
    if value.type in FLOATS:
        return Value(f"({value} + {w.typed(0, value.type)})", value.type)
    if kind := element_type(value.type):
        element = without_negative_zero(w, Value("element", kind))
        if element.sql != "element":
            return Value(w.transform(value, "element", element), value.type)
    return value


def null_elements_last(w: Writer, value: Value) -> str:
    """A sort key. Inside an array, DuckDB takes a null for the greatest value and Spark for the least."""
    kind = element_type(value.type)
    if not (w.spark and kind):
        return value.sql
    return w.transform(value, "element", f"struct(element IS NULL, {null_elements_last(w, Value('element', kind))})")


class ArrayType(str):
    """Equal to its name, as `array<string>`. It keeps the type of its elements, which may know more than its name."""

    element: str


def array_type(element: str) -> str:
    kind = ArrayType(f"array<{element}>")
    kind.element = element
    return kind


def element_type(name: str) -> str | None:
    if isinstance(name, ArrayType):
        return name.element
    return name[6:-1] if name.startswith("array<") else None
