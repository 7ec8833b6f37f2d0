"""The types of attributes that a text file gave: the narrowest that all values fit."""

from __future__ import annotations

from datetime import tzinfo

from timedmotif.inputs.dialect import Dialect
from timedmotif.inputs.raw import TEXT_DECIMAL_COMMA

# The ways to read a value, as bits, in order of preference.
_READINGS = (
    "bigint",
    "double",
    "double with commas between thousands",
    "double with a decimal comma",
    "boolean",
    "date",
    "timestamp",
)
_INTEGER, _POINT, _GROUPED, _COMMA, _BOOLEAN, _DATE, _TIMESTAMP = (1 << at for at in range(len(_READINGS)))
_ANY = (1 << len(_READINGS)) - 1
_SOME_VALUE = _ANY + 1

_WHOLE = "[+-]?(0|[1-9][0-9]*)"
_EXPONENT = "([eE][+-]?[0-9]+)?"
_THOUSANDS = "[+-]?[1-9][0-9]{0,2}"
_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_MINUTE = _DAY + "[T ]([01][0-9]|2[0-3]):[0-5][0-9]"
_OFFSET = "(Z|[+-](0[0-9]|1[0-4])(:?[0-5][0-9])?)"
_MISSING = "('na', 'n/a', '#n/a', 'nan', 'null', 'none')"


def is_plain_integer(dialect: Dialect, text: str) -> str:
    """Whether text is a 64-bit integer that prints as it was written."""
    short, long = dialect.like(text, "0|-?[1-9][0-9]{0,17}"), dialect.like(text, "-?[1-9][0-9]{18}")
    return f"CASE WHEN {short} THEN true WHEN {long} THEN TRY_CAST({text} AS BIGINT) IS NOT NULL ELSE false END"


def evidence(dialect: Dialect, column: str) -> str:
    """An aggregate: the readings that some value rules out, as bits."""

    def like(pattern: str) -> str:
        return dialect.like(column, pattern)

    day = f"TRY_CAST(substr({column}, 1, 10) AS DATE) IS NOT NULL"
    numbers = _POINT | _GROUPED | _COMMA
    cases = {
        is_plain_integer(dialect, column): _INTEGER | numbers,
        like(r"[+-]?[1-9][0-9]{15,}"): 0,  # a double would lose digits
        like(_WHOLE + _EXPONENT): numbers,
        like(_THOUSANDS + r"\.[0-9]{3}"): numbers,
        like(rf"({_WHOLE}\.[0-9]*|[+-]?\.[0-9]+){_EXPONENT}|[+-]?(inf|Inf|Infinity)"): _POINT | _GROUPED,
        like(_THOUSANDS + ",[0-9]{3}"): _GROUPED | _COMMA,
        like(_THOUSANDS + r"(,[0-9]{3})+(\.[0-9]+)?"): _GROUPED,
        like(rf"{_WHOLE},[0-9]+{_EXPONENT}|{_THOUSANDS}([. \x{{a0}}\x{{202f}}][0-9]{{3}})+,[0-9]+"): _COMMA,
        f"lower({column}) IN ('true', 'false')": _BOOLEAN,
        f"{like(_DAY)} AND {day}": _DATE | _TIMESTAMP,
        f"{like(_MINUTE + r'(:[0-5][0-9]([.][0-9]{1,9})?)?' + _OFFSET + '?')} AND {day}": _TIMESTAMP,
    }
    whens = " ".join(f"WHEN {test} THEN {_ANY & ~fits | _SOME_VALUE}" for test, fits in cases.items())
    return (
        f"bit_or(CASE WHEN {column} IS NULL THEN 0 {whens} "
        f"WHEN lower({column}) IN {_MISSING} THEN 0 ELSE {_ANY | _SOME_VALUE} END)"
    )


def reading(ruled_out: int, declared: str) -> str:
    """How to read a column, given its evidence. The first word is its Spark SQL type."""
    fits = ~ruled_out & _ANY if ruled_out & _SOME_VALUE else 0
    if fits == _GROUPED | _COMMA:  # all values are like 1,250
        fits = _COMMA if declared == TEXT_DECIMAL_COMMA else _GROUPED
    return next((name for at, name in enumerate(_READINGS) if fits >> at & 1), "string")


def converted(dialect: Dialect, column: str, how: str, zone: tzinfo | None) -> str:
    """SQL for the typed value of a column of text."""
    if how == "string":
        return column
    if how == "timestamp":
        text = f"CASE WHEN length({column}) = 10 THEN {column} || ' 00:00' ELSE {column} END"
        text = f"CASE WHEN substr({column}, 17, 1) = ':' THEN {column} ELSE substr({text}, 1, 16) || ':00' || substr({column}, 17) END"
        text = f"CASE WHEN {dialect.like(column, '.*[+-][0-9]{4}')} THEN left({text}, length({text}) - 2) || ':' || right({column}, 2) ELSE {text} END"
        stated = dialect.like(column, _MINUTE + ".*" + _OFFSET)
        value = (
            f"CASE WHEN {stated} THEN TRY_CAST({text} AS {dialect.instant_type}) ELSE {dialect.zoned(text, zone)} END"
        )
    else:
        text = column
        if how == _READINGS[2]:
            text = f"replace({column}, ',', '')"
        elif how == _READINGS[3]:
            text = f"translate({column}, {dialect.literal(',. ' + chr(0xA0) + chr(0x202F))}, '.')"
        value = f"TRY_CAST({text} AS {how.split()[0]})"
    return f"CASE WHEN lower({column}) NOT IN {_MISSING} THEN {value} END"
