"""Spark SQL's literals and type names, read from tokens."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from timedmotif.errors import nearest
from timedmotif.query.syntax import SqlToken

INTEGER_BITS = {"tinyint": 8, "smallint": 16, "int": 32, "bigint": 64}
DAY = 86_400_000_000
MICROSECONDS = {
    "microsecond": 1,
    "millisecond": 1_000,
    "second": 1_000_000,
    "minute": 60_000_000,
    "hour": 3_600_000_000,
    "day": DAY,
    "week": 7 * DAY,
}
MONTHS = {"month": 1, "year": 12}

# Groups: year, month, day, hour, minute, second, fraction, the offset's sign, hours and minutes.
TIME_PATTERN = (
    r"^ *([0-9]{4})(?:-([0-9][0-9]?)(?:-([0-9][0-9]?)(?:[ T]([01]?[0-9]|2[0-3])(?::([0-5]?[0-9])"
    r"(?::([0-5]?[0-9])(?:\.([0-9]*))?)?)? ?(?:Z|UTC|([+-])(0[0-9]|1[0-7]):?([0-5][0-9])?)?)?)?)? *$"
)
_NUMBER = re.compile(r"([0-9.]+(?:E[+-]?[0-9]{1,3})?)(L|S|Y|D|F|BD)?")
_SUFFIXES = {"L": "bigint", "S": "smallint", "Y": "tinyint", "D": "double", "F": "float"}
_TYPES = {
    **{name: name for name in (*INTEGER_BITS, "boolean", "float", "double", "string", "date", "timestamp")},
    **{"byte": "tinyint", "short": "smallint", "integer": "int", "long": "bigint", "real": "float"},
    **{"varchar": "string", "char": "string", "timestamp_ltz": "timestamp"},
    **dict.fromkeys(("decimal", "dec", "numeric"), "decimal"),
}


class Literal(NamedTuple):
    """A date is its day from the epoch, a timestamp its microsecond, an `interval` microseconds, `months` a count."""

    type: str
    value: Any


def read(tokens: Sequence[SqlToken], at: int) -> tuple[Literal, int] | None:
    """The literal that begins at `at`, if one does, and the number of its tokens."""
    token = tokens[at]
    if token.kind == "string":
        return Literal("string", token.text), 1
    if token.kind == "number":
        if literal := number(token.text):
            return literal, 1
        raise token.location.error("This is not a number that SQL can hold. For a duration write INTERVAL 1 HOUR.")
    if token.text == "INTERVAL":
        return _interval(tokens, at)
    if token.text in ("DATE", "TIMESTAMP") and at + 1 < len(tokens) and (text := tokens[at + 1]).kind == "string":
        if literal := moment(text.text, token.text.lower()):
            return literal, 2
        raise text.location.error(
            f"This is not a {token.text.lower()}. Write it as '2024-01-31' or '2024-01-31 09:30:00'."
        )
    return None


def number(text: str) -> Literal | None:
    if not (found := _NUMBER.fullmatch(text)):
        return None
    digits, suffix = found.groups()
    kind = _SUFFIXES.get(suffix, "double" if "E" in digits and not suffix else None)
    if kind in ("double", "float"):
        return Literal(kind, float(digits)) if float(digits) < float("inf") else None
    value = Decimal(digits)
    if digits.isdigit() and suffix != "BD":
        for name in [kind] if kind else ["int", "bigint"]:
            if value < 2 ** (INTEGER_BITS[name] - 1):
                return Literal(name, int(value))
    whole, _, fraction = format(value, "f").partition(".")
    precision = max(1, len(whole.lstrip("0")) + len(fraction))
    return Literal(f"decimal({precision},{len(fraction)})", value) if precision <= 38 and not kind else None


def moment(text: str, kind: str) -> Literal | None:
    """The date or timestamp that a text denotes. Without an offset it is in UTC."""
    if not (found := re.match(TIME_PATTERN, text)):
        return None
    year, month, day, hour, minute, second, fraction, sign, hours, minutes = found.groups("")
    try:
        midnight = datetime(int(year), int(month or 1), int(day or 1), tzinfo=timezone.utc)
    except ValueError:
        return None
    days = (midnight - datetime(1970, 1, 1, tzinfo=timezone.utc)) // timedelta(days=1)
    offset = int(f"{sign}1") * (int(hours or 0) * 60 + int(minutes or 0))
    seconds = (int(hour or 0) * 60 + int(minute or 0) - offset) * 60 + int(second or 0)
    return Literal(kind, days if kind == "date" else days * DAY + seconds * 10**6 + int(fraction.ljust(6, "0")[:6]))


def unit_of(word: str) -> str:
    return word.lower().removesuffix("s")


def _interval(tokens: Sequence[SqlToken], at: int) -> tuple[Literal, int]:
    """`INTERVAL 1 DAY 2 HOURS`, `INTERVAL '1' DAY` or `INTERVAL '1 day'`."""
    words, end = list[str](), at + 1
    while True:
        ahead = tokens[end : end + 3]
        sign = "".join(token.text for token in ahead[:1] if token.kind == "sign" and token.text in "+-")
        pair = ahead[len(sign) :][:2]
        if len(pair) < 2 or pair[1].kind != "word" or unit_of(pair[1].text) not in MICROSECONDS | MONTHS:
            break
        words += [sign + pair[0].text, pair[1].text]
        end += len(sign) + 2
    if not words and end < len(tokens) and tokens[end].kind == "string":
        words, end = tokens[end].text.split(), end + 1
    units = [unit_of(word) for word in words[1::2]]
    if units and len(words) % 2 == 0 and all(re.fullmatch(r"[+-]?[0-9]{1,18}(\.[0-9]{1,9})?", n) for n in words[::2]):
        for kind, sizes, limit in (("interval", MICROSECONDS, 2**62), ("months", MONTHS, 120_000)):
            if all(unit in sizes for unit in units):
                total = sum(Fraction(amount) * sizes[unit] for amount, unit in zip(words[::2], units, strict=True))
                if total == int(total) and abs(int(total)) < limit:
                    return Literal(kind, int(total)), end - at
    raise tokens[at].location.error(
        "Write an interval as INTERVAL 1 DAY 12 HOURS, in weeks down to microseconds, or as INTERVAL 3 MONTHS."
    )


def type_name(tokens: Sequence[SqlToken], at: int) -> tuple[str, int]:
    """The type that a cast names at `at`, and the number of its tokens."""
    token = tokens[at]
    name = _TYPES.get(token.text.lower()) if token.kind == "word" else None
    if not name:
        raise token.location.error(f"Cannot cast to {token.text.lower()!r}. {nearest(token.text, _TYPES)}")
    size = re.match(r"\( ([0-9]{1,9})(?: , ([0-9]{1,9}))? \)", " ".join(map(str, tokens[at + 1 : at + 6])))
    length = 1 + len(size[0].split()) if size else 1
    if name != "decimal":
        return name, length if name == "string" else 1
    precision, scale = map(int, size.groups("0")) if size else (10, 0)
    if not (0 < precision <= 38 and scale <= precision):
        raise token.location.error(
            "A decimal has 1 to 38 digits, and no more of them after the point. Change the size."
        )
    return f"decimal({precision},{scale})", length
