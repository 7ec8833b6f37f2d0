"""Type inference for the attributes of text files: each gets the narrowest type that all its values fit."""

from __future__ import annotations

from datetime import tzinfo

from timedmotif.dialect import Dialect
from timedmotif.inputs.raw import TEXT, TEXT_DECIMAL_COMMA
from timedmotif.inputs.schema import numbers
from timedmotif.inputs.schema.numbers import NumberFormat

# The candidate types of a column, in order of preference. Each has one bit. Checkpoints store these names.
_CANDIDATE_TYPES = (*numbers.TYPES, "boolean", "date", "timestamp")
_BOOLEAN, _DATE, _TIMESTAMP = (1 << at for at in range(len(numbers.TYPES), len(_CANDIDATE_TYPES)))
_ALL_TYPES = (1 << len(_CANDIDATE_TYPES)) - 1
_HAS_VALUE = _ALL_TYPES + 1
_HAS_NUMBER = _HAS_VALUE << 1  # some value looks like a number or an amount of money
_ONLY_TEXT = _ALL_TYPES | _HAS_VALUE

_ORDERED_AS = "string ordered as "  # the type of text that is mostly numbers, followed by their format

_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_MINUTE = _DAY + "[T ]([01][0-9]|2[0-3]):[0-5][0-9]"
_OFFSET = "(Z|[+-](0[0-9]|1[0-4])(:?[0-5][0-9])?)"


def ruled_out_types(dialect: Dialect, column: str, declared: str = TEXT) -> str:
    """An SQL aggregate: the bits of the candidate types that some value does not fit."""

    def like(pattern: str) -> str:
        return dialect.full_match(column, pattern)

    text = f"CASE WHEN {like(numbers.NUMBER_LIKE)} THEN {_ONLY_TEXT | _HAS_NUMBER} ELSE {_ONLY_TEXT} END"
    if declared == "string":  # a typed source's text stays text
        return f"bit_or({text})"
    day = f"TRY_CAST(substr({column}, 1, 10) AS DATE) IS NOT NULL"
    others = {
        f"lower({column}) IN ('true', 'false')": _BOOLEAN,
        f"{like(_DAY)} AND {day}": _DATE | _TIMESTAMP,
        f"{like(_MINUTE + r'(:[0-5][0-9]([.][0-9]{1,9})?)?' + _OFFSET + '?')} AND {day}": _TIMESTAMP,
    }
    cases = {test: _ONLY_TEXT & ~fits | _HAS_NUMBER for test, fits in numbers.type_tests(dialect, column).items()}
    cases |= {test: _ONLY_TEXT & ~fits for test, fits in others.items()}
    whens = " ".join(f"WHEN {test} THEN {bits}" for test, bits in cases.items())
    # A shortcut for plain text: no typed or missing value starts with one of these letters.
    word = like("(?i)[a-eg-hj-mo-su-z](?s:.*)")
    # Another for amounts in cents, the commonest numbers.
    cents, fits = numbers.CENTS
    return (
        f"bit_or(CASE WHEN {column} IS NULL THEN 0 WHEN {like(cents)} THEN {_ONLY_TEXT & ~fits | _HAS_NUMBER} "
        f"WHEN {word} THEN {text} {whens} "
        f"WHEN {numbers.is_missing(dialect, column)} THEN 0 ELSE {text} END)"
    )


def needs_counts(ruled_out: int) -> bool:
    """Whether the column mixes numbers with other text, or has currency signs. Its type then depends on counts."""
    return ruled_out & (_ALL_TYPES | _HAS_NUMBER) == _ALL_TYPES | _HAS_NUMBER


def inferred_type(ruled_out: int, declared: str, profile: numbers.Profile | None = None) -> str:
    """The best candidate type that `ruled_out_types` left. Its first word is the Spark SQL type."""
    fits = ~ruled_out & _ALL_TYPES if ruled_out & _HAS_VALUE else 0
    if fits & numbers.ALL:
        return numbers.preferred(fits, declared == TEXT_DECIMAL_COMMA)
    if fits:
        return next(name for at, name in enumerate(_CANDIDATE_TYPES) if fits >> at & 1)
    if profile is None or 2 * profile.numbers <= profile.values:
        return "string"
    if profile.numbers == profile.values and profile.format.currency and declared != "string":
        return profile.format.name
    return _ORDERED_AS + profile.format.name


def ordered_as(type_name: str) -> NumberFormat | None:
    """The format of the numbers in a text column, if most of its values are numbers."""
    return NumberFormat.named(type_name.removeprefix(_ORDERED_AS)) if type_name.startswith(_ORDERED_AS) else None


def cast_text(dialect: Dialect, column: str, type_name: str, zone: tzinfo | None) -> str:
    """SQL for the typed value of a column of text."""
    if type_name.startswith("string"):
        return column
    if type_name not in ("boolean", "date", "timestamp"):
        return NumberFormat.named(type_name).cast(dialect, column)
    value = _timestamp(dialect, column, zone) if type_name == "timestamp" else f"TRY_CAST({column} AS {type_name})"
    return f"CASE WHEN NOT {numbers.is_missing(dialect, column)} THEN {value} END"


def _timestamp(dialect: Dialect, column: str, zone: tzinfo | None) -> str:
    """Both engines read ISO text alike once it has seconds and a zone."""
    minute = f"CASE WHEN length({column}) = 10 THEN {column} || ' 00:00' ELSE substr({column}, 1, 16) END"
    text = f"{minute} || CASE WHEN substr({column}, 17, 1) = ':' THEN '' ELSE ':00' END || substr({column}, 17)"
    with_offset = f"TRY_CAST({text} AS {dialect.instant_type})"
    has_offset = dialect.full_match(column, f"{_MINUTE}.*{_OFFSET}")
    return f"CASE WHEN {has_offset} THEN {with_offset} ELSE {dialect.zoned(text, zone)} END"
