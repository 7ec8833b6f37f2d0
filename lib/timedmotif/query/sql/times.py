"""Dates, timestamps and intervals, computed from days and microseconds since the epoch so that no time zone enters."""

from __future__ import annotations

import re
from functools import partial

from timedmotif.errors import nearest
from timedmotif.query.sql import numbers
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.literals import DAY, INTEGER_BITS, MICROSECONDS, Literal, unit_of
from timedmotif.query.sql.values import TIMES, OperandTypeError, Rule, Value, Writer

# Spark's name for each field of a date, and DuckDB's SQL.
_DATE_FIELDS = {
    "year": "year({})",
    "quarter": "quarter({})",
    "month": "month({})",
    "weekofyear": "week({})",
    "day": "day({})",
    "dayofmonth": "day({})",
    "dayofyear": "dayofyear({})",
    "dayofweek": "dayofweek({}) + 1",
    "weekday": "isodow({}) - 1",
}
_CLOCK_FIELDS = {"hour": 24, "minute": 60, "second": 60}
_EPOCH_UNITS = {"seconds": "second", "millis": "millisecond", "micros": "microsecond"}
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?")
_ALIASES = {"week": "weekofyear", "dow": "dayofweek", "doy": "dayofyear"}
_PERIODS = {"year": "year", "yyyy": "year", "yy": "year", "quarter": "quarter", "month": "month", "mon": "month",
            "mm": "month", "week": "week"}  # fmt: skip
_DATE_FORMATS = {"yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%-m", "dd": "%d", "d": "%-d",
                 "EEEE": "%A", "EEE": "%a", "E": "%a"}  # fmt: skip
_CLOCK_FORMATS = {"H": (MICROSECONDS["hour"], 24), "m": (MICROSECONDS["minute"], 60), "s": (MICROSECONDS["second"], 60)}


def as_time(w: Writer, value: Value, kind: str) -> Value:
    if value.type not in (*TIMES, "string", "void"):
        raise OperandTypeError(
            f"This needs a {kind}, not a value of type {value.type}. For an epoch use timestamp_seconds(x)."
        )
    return cast(w, value, kind)


def _micros(w: Writer, value: Value) -> Value:
    return Value(value.sql if value.type == "interval" else w.micros(as_time(w, value, "timestamp")), "bigint")


def _number(w: Writer, number: int) -> Value:
    return w.constant(Literal("bigint", number))


def add(sign: str, w: Writer, left: Value, right: Value) -> Value:
    """`+` or `-` on any values."""
    if sign == "+" and right.type in TIMES and left.type not in TIMES:
        left, right = right, left
    if left.type == "date" and right.type in INTEGER_BITS:
        days = numbers.arithmetic(sign, w, Value(w.days(left), "bigint"), right)
        return Value(w.from_days(days), "date")
    if left.type in TIMES and right.type == "months":
        date = add_months(w, left, Value((right if sign == "+" else numbers.negative(w, right)).sql, "int"))
        time_of_day = Value(w.modulo(_micros(w, left), DAY), "interval")
        return date if left.type == "date" else add("+", w, date, time_of_day)
    shifts = right.type == "interval" and left.type in (*TIMES, "string", "interval")
    if not shifts and not (sign == "-" and left.type in TIMES and right.type in (*TIMES, "string")):
        return numbers.arithmetic(sign, w, left, right)
    micros = numbers.arithmetic(sign, w, _micros(w, left), _micros(w, right))
    if not shifts or left.type == "interval":
        return Value(micros.sql, "interval")
    shifted = Value(w.from_micros(micros), "timestamp")
    return cast(w, shifted, "date") if left.type == "date" and right.literal and not right.literal % DAY else shifted


def multiply(w: Writer, left: Value, right: Value) -> Value:
    for interval, factor in ((left, right), (right, left)):
        if interval.type == "interval":
            product = numbers.rounded("round", w, numbers.arithmetic("*", w, _micros(w, interval), factor))
            return Value(cast(w, product, "bigint").sql, "interval")
    return numbers.arithmetic("*", w, left, right)


def field(name: str, w: Writer, value: Value) -> Value:
    if name in _CLOCK_FIELDS:
        return w.typed(w.time_field(as_time(w, value, "timestamp"), MICROSECONDS[name], _CLOCK_FIELDS[name]), "int")
    date = as_time(w, value, "date")
    return w.typed(w.pick(f"{name}({date})", _DATE_FIELDS[name].format(date)), "int")


def _unit(unit: Value, known: list[str]) -> str:
    name = unit_of(unit.literal) if isinstance(unit.literal, str) else ""
    if name not in known:
        raise OperandTypeError(f"This unit is unknown, or is not a fixed word. {nearest(name, known)}")
    return name


def extract(w: Writer, unit: Value, value: Value) -> Value:
    name = _unit(unit, [*_DATE_FIELDS, *_CLOCK_FIELDS, *_ALIASES])
    if name == "second":
        return w.typed(f"(CAST({w.modulo(_micros(w, value), 60_000_000)} AS DECIMAL(8,0)) * 0.000001)", "decimal(8,6)")
    return field(_ALIASES.get(name, name), w, value)


def add_months(w: Writer, date: Value, months: Value) -> Value:
    date, months = as_time(w, date, "date"), cast(w, months, "int")
    return w.typed(w.pick(f"add_months({date}, {months})", f"{date} + to_months({months})"), "date")


def trunc(w: Writer, value: Value, unit: Value) -> Value:
    date, period = as_time(w, value, "date"), _PERIODS[_unit(unit, list(_PERIODS))]
    return w.typed(w.pick(f"trunc({date}, '{period}')", f"date_trunc('{period}', {date})"), "date")


def date_trunc(w: Writer, unit: Value, value: Value) -> Value:
    name = _unit(unit, [*_PERIODS, *MICROSECONDS])
    if name in _PERIODS:
        return cast(w, trunc(w, as_time(w, value, "timestamp"), unit), "timestamp")
    micros = _micros(w, value)
    return Value(w.from_micros(f"{micros} - {w.modulo(micros, MICROSECONDS[name])}"), "timestamp")


def since_epoch(unit: str, w: Writer, value: Value) -> Value:
    return w.typed(w.floor_divide(_micros(w, value), MICROSECONDS[unit]), "bigint")


def from_epoch(unit: str, w: Writer, value: Value) -> Value:
    micros = numbers.arithmetic("*", w, value, _number(w, MICROSECONDS[unit]))
    return Value(w.from_micros(cast(w, micros, "bigint")), "timestamp")


def difference(w: Writer, unit: Value, start: Value, end: Value) -> Value:
    micros = numbers.arithmetic("-", w, _micros(w, end), _micros(w, start))
    return numbers.quotient(w, micros, _number(w, MICROSECONDS[_unit(unit, list(MICROSECONDS))]))


def shift(w: Writer, unit: Value, count: Value, value: Value) -> Value:
    step = w.constant(Literal("interval", MICROSECONDS[_unit(unit, list(MICROSECONDS))]))
    return add("+", w, as_time(w, value, "timestamp"), multiply(w, step, cast(w, count, "bigint")))


def from_utc(w: Writer, value: Value, zone: Value) -> Value:
    """DuckDB knows zones only by name, so a fixed offset is added as an interval."""
    timestamp, zone = as_time(w, value, "timestamp"), cast(w, zone, "string")
    if offset := _OFFSET.fullmatch(zone.literal or ""):
        sign, hours, minutes = offset.groups("0")
        step = (int(hours) * 60 + int(minutes)) * MICROSECONDS["minute"]
        return add(sign, w, timestamp, w.constant(Literal("interval", step)))
    local = w.pick(f"from_utc_timestamp({timestamp}, {zone})", f"timezone('UTC', timezone({zone}, {timestamp}))")
    return w.typed(local, "timestamp")


def days_between(w: Writer, end: Value, start: Value) -> Value:
    return w.typed(f"{w.days(as_time(w, end, 'date'))} - {w.days(as_time(w, start, 'date'))}", "int")


def add_days(sign: str, w: Writer, date: Value, days: Value) -> Value:
    return add(sign, w, as_time(w, date, "date"), cast(w, days, "int"))


def make_date(w: Writer, year: Value, month: Value, day: Value) -> Value:
    year, month, day = (cast(w, cast(w, part, "int"), "string") for part in (year, month, day))
    return cast(w, Value(f"({year} || '-' || {month} || '-' || {day})", "string"), "date")


def date_format(w: Writer, value: Value, pattern: Value) -> Value:
    if not isinstance(pattern.literal, str):
        raise OperandTypeError("The format must be a fixed text, such as 'yyyy-MM-dd HH:mm'.")
    timestamp = as_time(w, value, "timestamp")
    date, parts = cast(w, timestamp, "date"), [f"(CASE WHEN {timestamp} IS NOT NULL THEN '' END)"]
    for found in re.finditer(r"([A-Za-z])\1*|'([^']*)'|[^A-Za-z]", pattern.literal):
        part, letter, quoted = found[0], found[1], found[2]
        if not letter:
            parts.append(w.literal(part if quoted is None else quoted or "'"))
        elif part in _DATE_FORMATS:
            parts.append(w.pick(f"date_format({date}, '{part}')", f"strftime({date}, '{_DATE_FORMATS[part]}')"))
        elif letter in _CLOCK_FORMATS and len(part) <= 2:
            digits = w.typed(w.time_field(timestamp, *_CLOCK_FORMATS[letter]), "string").sql
            parts.append(f"lpad({digits}, 2, '0')" if len(part) == 2 else digits)
        elif letter == "S" and len(part) <= 6:
            parts.append(f"left(lpad({w.typed(w.time_field(timestamp, 1, 10**6), 'string')}, 6, '0'), {len(part)})")
        else:
            raise OperandTypeError(
                f"{part!r} is not supported in a format. Use {', '.join(_DATE_FORMATS)}, HH, H, mm, ss or SSS."
            )
    return Value(f"({' || '.join(parts)})", "string")


def from_unixtime(w: Writer, seconds: Value, pattern: Value | None = None) -> Value:
    timestamp = from_epoch("second", w, cast(w, seconds, "bigint"))
    return date_format(w, timestamp, pattern) if pattern else cast(w, timestamp, "string")


RULES: dict[str, Rule] = {
    **{name: partial(field, name) for name in (*_DATE_FIELDS, *_CLOCK_FIELDS)},
    **{sign: partial(add, sign) for sign in "+-"},
    **{f"unix_{name}": partial(since_epoch, unit) for name, unit in _EPOCH_UNITS.items()},
    **{f"timestamp_{name}": partial(from_epoch, unit) for name, unit in _EPOCH_UNITS.items()},
    **dict.fromkeys(("unix_timestamp", "to_unix_timestamp"), partial(since_epoch, "second")),
    **dict.fromkeys(("extract", "date_part", "datepart"), extract),
    **dict.fromkeys(("datediff", "date_diff"), days_between),
    **dict.fromkeys(("date_add", "dateadd"), partial(add_days, "+")),
    "*": multiply,
    "date_sub": partial(add_days, "-"),
    "add_months": add_months,
    "trunc": trunc,
    "date_trunc": date_trunc,
    "timestampdiff": difference,
    "timestampadd": shift,
    "make_date": make_date,
    "date_format": date_format,
    "from_unixtime": from_unixtime,
    "from_utc_timestamp": from_utc,
}
