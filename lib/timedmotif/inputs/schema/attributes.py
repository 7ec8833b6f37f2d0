"""Type inference for the attributes of text files: each gets the narrowest type that all its values fit."""

from __future__ import annotations

import logging
from datetime import tzinfo

from timedmotif.dialect import Dialect
from timedmotif.inputs.raw import TEXT_DECIMAL_COMMA, Part
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.schema.column_mapping import stored
from timedmotif.inputs.validation import first_rows, run_aggregates

log = logging.getLogger("timedmotif.inputs")

# The candidate types of a column, in order of preference. Each has one bit. Checkpoints store these names.
_CANDIDATE_TYPES = (
    "bigint",
    "double",
    "double with commas between thousands",
    "double with a decimal comma",
    "boolean",
    "date",
    "timestamp",
)
_INTEGER, _POINT, _GROUPED, _COMMA, _BOOLEAN, _DATE, _TIMESTAMP = (1 << at for at in range(len(_CANDIDATE_TYPES)))
_ALL_TYPES = (1 << len(_CANDIDATE_TYPES)) - 1
_HAS_VALUE = _ALL_TYPES + 1

_DIGITS = "(0|[1-9][0-9]*)"
_MINUS = "\u2212"
_EXPONENT = "([eE][+-]?[0-9]+)?"
_THOUSANDS = "[1-9][0-9]{0,2}"
_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_MINUTE = _DAY + "[T ]([01][0-9]|2[0-3]):[0-5][0-9]"
_OFFSET = "(Z|[+-](0[0-9]|1[0-4])(:?[0-5][0-9])?)"
_MISSING = "('na', 'n/a', '#n/a', 'nan', 'null', 'none')"


def is_plain_integer(dialect: Dialect, text: str) -> str:
    """Whether text is a 64-bit integer that prints as it was written."""
    short, long = dialect.full_match(text, "0|-?[1-9][0-9]{0,17}"), dialect.full_match(text, "-?[1-9][0-9]{18}")
    return f"CASE WHEN {short} THEN true WHEN {long} THEN TRY_CAST({text} AS BIGINT) IS NOT NULL ELSE false END"


def ruled_out_types(dialect: Dialect, column: str) -> str:
    """An SQL aggregate: the bits of the candidate types that some value does not fit."""

    def like(pattern: str) -> str:
        return dialect.full_match(column, pattern)

    def signed(pattern: str) -> str:
        """Matches the number with any sign, including the accounting forms `12-` and `(12)`."""
        return like(rf"[+{_MINUS}-]?({pattern})|({pattern})-|\(({pattern})\)")

    day = f"TRY_CAST(substr({column}, 1, 10) AS DATE) IS NOT NULL"
    numbers = _POINT | _GROUPED | _COMMA
    cases = {
        is_plain_integer(dialect, column): _INTEGER | numbers,
        like(r"\+[0-9]{7,}|-?[0-9]{16,}"): 0,  # a telephone number, or more digits than a double holds
        signed(rf"{_DIGITS}{_EXPONENT}|{_THOUSANDS}\.[0-9]{{3}}"): numbers,
        signed(rf"({_DIGITS}\.[0-9]+|\.[0-9]+){_EXPONENT}|inf|Inf|Infinity"): _POINT | _GROUPED,
        signed(_THOUSANDS + ",[0-9]{3}"): _GROUPED | _COMMA,
        signed(_THOUSANDS + r"(,[0-9]{3})+(\.[0-9]+)?"): _GROUPED,
        signed(rf"{_DIGITS},[0-9]+{_EXPONENT}|{_THOUSANDS}([. \x{{a0}}\x{{202f}}][0-9]{{3}})+,[0-9]+"): _COMMA,
        f"lower({column}) IN ('true', 'false')": _BOOLEAN,
        f"{like(_DAY)} AND {day}": _DATE | _TIMESTAMP,
        f"{like(_MINUTE + r'(:[0-5][0-9]([.][0-9]{1,9})?)?' + _OFFSET + '?')} AND {day}": _TIMESTAMP,
    }
    whens = " ".join(f"WHEN {test} THEN {_ALL_TYPES & ~fits | _HAS_VALUE}" for test, fits in cases.items())
    # A shortcut for plain text: no typed or missing value starts with one of these letters.
    word = like("(?i)[a-eg-hj-mo-su-z](?s:.*)")
    return (
        f"bit_or(CASE WHEN {column} IS NULL THEN 0 WHEN {word} THEN {_ALL_TYPES | _HAS_VALUE} {whens} "
        f"WHEN lower({column}) IN {_MISSING} THEN 0 ELSE {_ALL_TYPES | _HAS_VALUE} END)"
    )


def inferred_type(ruled_out: int, declared: str) -> str:
    """The best candidate type that `ruled_out_types` left. Its first word is the Spark SQL type."""
    fits = ~ruled_out & _ALL_TYPES if ruled_out & _HAS_VALUE else 0
    if fits == _GROUPED | _COMMA and declared == TEXT_DECIMAL_COMMA:  # all values are like 1,250
        fits = _COMMA
    return next((name for at, name in enumerate(_CANDIDATE_TYPES) if fits >> at & 1), "string")


def cast_text(dialect: Dialect, column: str, type_name: str, zone: tzinfo | None) -> str:
    """SQL for the typed value of a column of text."""
    if type_name == "string":
        return column
    if type_name == "timestamp":
        value = _timestamp(dialect, column, zone)
    elif type_name.startswith("double"):
        separators = {_CANDIDATE_TYPES[2]: (",", ""), _CANDIDATE_TYPES[3]: (",. \xa0\u202f", ".")}.get(
            type_name, ("", "")
        )
        digits = f"translate({column}, {dialect.literal(_MINUS + separators[0] + '()')}, '-{separators[1]}')"
        negative = f"-TRY_CAST(replace({digits}, '-', '') AS DOUBLE)"
        value = f"CASE WHEN right({column}, 1) IN (')', '-') THEN {negative} ELSE TRY_CAST({digits} AS DOUBLE) END"
    else:
        value = f"TRY_CAST({column} AS {type_name})"
    return f"CASE WHEN lower({column}) NOT IN {_MISSING} THEN {value} END"


def _timestamp(dialect: Dialect, column: str, zone: tzinfo | None) -> str:
    """Both engines read ISO text alike once it has seconds and a zone."""
    minute = f"CASE WHEN length({column}) = 10 THEN {column} || ' 00:00' ELSE substr({column}, 1, 16) END"
    text = f"{minute} || CASE WHEN substr({column}, 17, 1) = ':' THEN '' ELSE ':00' END || substr({column}, 17)"
    with_offset = f"TRY_CAST({text} AS {dialect.instant_type})"
    has_offset = dialect.full_match(column, f"{_MINUTE}.*{_OFFSET}")
    return f"CASE WHEN {has_offset} THEN {with_offset} ELSE {dialect.zoned(text, zone)} END"


def warn_of_non_numbers(database: Reader, part: Part, name: str) -> None:
    """Warns when a few non-numeric values make a numeric column text, since they are null in arithmetic."""
    column, dialect = stored(name), database.dialect
    numeric = dialect.full_match(column, r"[^\p{L}\p{N}]{0,2}\p{N}[\p{N}., ]*([^\p{N}]{0,4})")
    non_numeric = (
        f"NOT {dialect.full_match(column, '[+-]?[0-9]*[.]?[0-9]+' + _EXPONENT)} AND lower({column}) NOT IN {_MISSING}"
    )
    counts = [f"count(CASE WHEN {test} THEN 1 END)" for test in (f"{column} IS NOT NULL", numeric, non_numeric)]
    values, numbers, non_numbers = (
        count or 0 for count in run_aggregates(database, {"part": (part.table, counts)})["part"]
    )
    if non_numbers and 2 * numbers > values:
        row = first_rows(database, part, non_numeric, column)[0]
        log.warning(
            "%s: %r is not a plain number, so the column %r is text, and such values are null in arithmetic. "
            "If they are meant as numbers, correct them.",
            *(row["place"], row[column][:80], name),
        )
