"""Conversions that agree on both engines, whatever Spark's ANSI setting and time zone: a failed one gives null."""

from __future__ import annotations

from decimal import Decimal

from timedmotif.query.sql import literals
from timedmotif.query.sql.literals import DAY, INTEGER_BITS, Literal
from timedmotif.query.sql.text_type import as_number
from timedmotif.query.sql.values import ARRAY_ADVICE, FLOATS, TIMES, OperandTypeError, Value, Writer, element_type

_INTEGER = r"^\s*[+-]?[0-9]+\s*$"
_REAL = r"^\s*(?:[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|NaN|[+-]?(?i:inf|infinity))\s*$"
_TIME = "-[0-9]+-[0-9]+[ T]"  # what comes before the hour


def cast(w: Writer, value: Value, to: str) -> Value:
    source = value.type
    if source == to:
        return value
    if source == "void":
        return w.constant(Literal(to, None))
    if isinstance(value.literal, int | Decimal) and value.is_number and to == "double":
        return w.constant(Literal(to, float(value.literal)))
    if source in INTEGER_BITS and INTEGER_BITS[source] <= INTEGER_BITS.get(to, 0):
        return Value(w.typed(value, to).sql, to, value.literal)
    if to not in INTEGER_BITS and Value("", to).is_number and (number := as_number(w, value)):
        return cast(w, number, to)  # its column may write numbers as 1,250.50
    if source == "string":
        result = _from_text(w, value, to)
    elif to == "string":
        result = _to_text(w, value)
    elif Value("", to).is_number:
        result = _to_number(w, value, to)
    elif to == "boolean" and value.is_number:
        result = f"({value} <> 0)"
    elif (source, to) == ("timestamp", "date"):
        result = w.from_days(w.floor_divide(w.micros(value), DAY))
    elif (source, to) == ("date", "timestamp"):
        result = w.from_micros(f"{w.days(value)} * {DAY}")
    elif to == "timestamp" and value.is_number:
        seconds = cast(w, value, "double" if source in FLOATS else "decimal(28,9)")
        result = w.from_micros(cast(w, Value(f"({seconds} * 1000000)", seconds.type), "bigint"))
    else:
        result = None
    if result is None:
        mend = ARRAY_ADVICE if element_type(source) else "Use another column or type."
        raise OperandTypeError(f"A value of type {source} cannot be converted to {to}. {mend}")
    if w.spark and to == "float" and source == "double":  # Spark overflows to infinity, not to null
        infinity = w.typed("'Infinity'", "double")
        result = f"(CASE WHEN abs({result}) <> {infinity} OR abs({value}) = {infinity} THEN {result} END)"
    return Value(result, to)


def _to_number(w: Writer, value: Value, to: str) -> str | None:
    if value.type in ("timestamp", "interval"):
        micros = w.micros(value) if value.type == "timestamp" else value.sql
        if to in INTEGER_BITS:
            return w.try_cast(w.floor_divide(micros, 10**6), to).sql
        return cast(w, Value(f"(CAST({micros} AS DECIMAL(20,0)) * 0.000001)", "decimal(27,6)"), to).sql
    if value.type == "boolean":
        return w.try_cast(w.typed(value, "int"), to).sql
    if not value.is_number:
        return None
    if w.spark or value.type in INTEGER_BITS:
        return w.try_cast(value, to).sql
    if to in INTEGER_BITS:
        return w.try_cast(f"trunc({value})", to).sql
    if value.type in FLOATS and to not in FLOATS:  # Spark rounds the digits that it would print
        return w.try_cast(w.typed(w.typed(value, "double"), "string"), to).sql
    inexact = value.is_decimal and to in FLOATS and value.size[0] > 15
    return w.try_cast(w.typed(value, "string") if inexact else value, to).sql


def _from_text(w: Writer, value: Value, to: str) -> str | None:
    if to in TIMES and value.literal is not None:
        return w.constant(literals.moment(value.literal, to) or Literal(to, None)).sql
    if to in TIMES:
        return _parse_time(w, value, to)
    if to == "boolean":
        yes, no = (w.matches(value, rf"(?i)^\s*(?:{words})\s*$") for words in ("t|true|y|yes|1", "f|false|n|no|0"))
        return f"(CASE WHEN {yes} THEN TRUE WHEN {no} THEN FALSE END)"
    if not Value("", to).is_number:
        return None
    is_valid = w.matches(value, _INTEGER if to in INTEGER_BITS else _REAL)
    return f"(CASE WHEN {is_valid} THEN {w.try_cast(value, to)} END)"


def _parse_time(w: Writer, value: Value, to: str) -> str:
    text = f"regexp_extract(regexp_extract({value}, '[0-9]+(-[0-9]+)*', 0) || '-1-1', '[0-9]+-[0-9]+-[0-9]+', 0)"
    date = w.try_cast(f"(CASE WHEN {w.matches(value, literals.TIME_PATTERN)} THEN {text} END)", "date").sql
    if to == "date":
        return date

    def field(pattern: str) -> str:
        return f"coalesce({w.try_cast(f'regexp_extract({value}, {w.literal(pattern)}, 1)', 'bigint')}, 0)"

    hour, minute, second = (field(_TIME + skip + "([0-9]+)") for skip in ("", "[0-9]+:", "[0-9]+:[0-9]+:"))
    fraction = w.try_cast(f"rpad(regexp_extract({value}, '[.]([0-9]*)', 1), 6, '0')", "bigint")
    zone = _TIME + "[0-9:. ]+"
    offset = f"({field(zone + '[+-]([0-9][0-9])')} * 60 + {field(zone + '[+-][0-9][0-9]:?([0-9]+)')})"
    sign = f"(CASE WHEN {w.matches(value, zone + '-')} THEN -1 ELSE 1 END)"
    seconds = f"({w.days(date)} * 86400 + ({hour} * 60 + {minute} - {sign} * {offset}) * 60 + {second})"
    return w.from_micros(f"{seconds} * 1000000 + {fraction}")


def _to_text(w: Writer, value: Value) -> str | None:
    if value.type == "timestamp":
        hour, minute, second, fraction = (
            f"lpad({w.typed(w.time_field(value, unit, count), 'string')}, {len(str(count - 1))}, '0')"
            for unit, count in ((3_600_000_000, 24), (60_000_000, 60), (1_000_000, 60), (1, 1_000_000))
        )
        tail = f"regexp_replace('.' || {fraction}, {w.literal('[.]?0*$')}, '')"
        return (
            f"({_to_text(w, cast(w, value, 'date'))} || ' ' || {hour} || ':' || {minute} || ':' || {second} || {tail})"
        )
    if not value.is_number and value.type not in ("boolean", "date"):
        return None
    plain = w.try_cast(value, "string").sql
    if w.spark or not (value.type in FLOATS or value.is_decimal):
        return plain
    if value.is_decimal:  # DuckDB may leave out the 0 before the point
        return f"regexp_replace({plain}, '^(-?)[.]', '\\10.')"
    # Java writes 1.0E7 where DuckDB writes 10000000.0.
    mantissa = f"split_part(ltrim({plain}, '-'), 'e', 1)"
    digits = f"ltrim(replace({mantissa}, '.', ''), '0')"
    shift = f"coalesce(TRY_CAST(split_part({plain}, 'e', 2) AS INT), 0) - length(split_part({mantissa}, '.', 2))"
    return (
        f"(CASE WHEN isnan({value}) THEN 'NaN' WHEN isinf({value}) THEN replace({plain}, 'inf', 'Infinity') "
        f"WHEN {value} = 0 OR (abs({value}) >= 0.001 AND abs({value}) < 1e7) THEN {plain} "
        f"ELSE if({value} < 0, '-', '') || left({digits}, 1) || '.' "
        f"|| coalesce(nullif(rtrim(substr({digits}, 2), '0'), ''), '0') || 'E' || (length({digits}) - 1 + {shift}) END)"
    )
