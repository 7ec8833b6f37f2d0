"""The values of `$name`. Each becomes whole tokens of the syntax tree, so it is never read as query text."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any, NamedTuple

from timedmotif.errors import QueryError, nearest
from timedmotif.query.model import Location
from timedmotif.query.syntax import SqlToken

_BOUND = re.compile(r"-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?[A-Za-z]*")
_DIGITS = re.compile("[0-9]+")
_LISTS = (list, tuple, set, frozenset)
_OPEN, _CLOSE = SqlToken("sign", "("), SqlToken("sign", ")")


class Cell(NamedTuple):
    """A value from the command line: its text, for an id or a bound, and what a file's cell with that text holds."""

    text: str
    value: object


class Parameters:
    def __init__(self, values: Mapping[str, object] | None) -> None:
        if values is not None and not isinstance(values, Mapping):
            raise QueryError(f"params is a {type(values).__name__}. Give a dict, as in params={{'who': 'ann'}}.")
        self._values = {str(name).removeprefix("$"): value for name, value in (values or {}).items()}
        self.unused = set(self._values)

    def constant(self, location: Location) -> str:
        """The node id or label that the parameter at this location stands for."""
        value = self._value(location)
        if isinstance(value, Cell):
            return _valid_text(value.text, location)
        if isinstance(value, _LISTS):
            name = location.written
            raise location.error(
                f"{name} is a list, and the pattern takes one id or label. Name the node or edge, and write "
                f"WHERE a.id IN {name} or WHERE y.label IN {name}."
            )
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
            raise location.error(f"{location.written} is {value!r}, but an id or a label is text or a whole number.")
        return _valid_text(str(value), location)

    def bound(self, location: Location) -> str:
        """The number or duration, as a query would spell it."""
        value = self._value(location)
        if isinstance(value, timedelta):
            nanoseconds = value // timedelta(microseconds=1) * 1000 + getattr(value, "nanoseconds", 0)
            return f"{Decimal(nanoseconds).scaleb(-9):f}s"
        return self._text(location, _BOUND, "a number, or a duration such as 10m or 7d")

    def whole_number(self, location: Location) -> str:
        """The digits of a number of hops or rows."""
        return self._text(location, _DIGITS, "a whole number")

    def sql(self, location: Location, before: list[str]) -> list[SqlToken]:
        """The value as a literal. `before` holds the two tokens before it, since a list may follow IN."""
        value = self._value(location)
        if not isinstance(value, _LISTS) or isinstance(value, Cell):
            tokens = _literal(value, location)
        elif not value:
            raise location.error(f"{location.written} is an empty list. Give it at least one value.")
        else:
            elements = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            tokens = [token for each in elements for token in (SqlToken("sign", ","), *_literal(each, location))][1:]
            if before[-1:] == ["IN"]:
                tokens = [_OPEN, *tokens, _CLOSE]
            elif before != ["IN", "("]:
                tokens = [SqlToken("function", "ARRAY"), _OPEN, *tokens, _CLOSE]
        return [replace(token, location=location) for token in tokens]

    def _text(self, location: Location, form: re.Pattern[str], wanted: str) -> str:
        value = self._value(location)
        if isinstance(value, Cell):
            value = value.text
        if not form.fullmatch(text := str(value).strip()):
            raise location.error(f"{location.written} is {value!r}. Give {wanted}.")
        return text

    def _value(self, location: Location) -> object:
        name = location.written[1:]
        if name not in self._values:
            if name[0].isdigit():
                raise location.error(
                    f"${name} is read as a parameter, and has no value. "
                    "Write an amount with no currency sign and no commas, as in 1250.50."
                )
            raise location.error(
                f"The parameter ${name} has no value. Give --param {name}=VALUE, "
                f"or params={{{name!r}: ...}} in Python. {nearest(name, self._values)}".rstrip()
            )
        self.unused.discard(name)
        return self._values[name]


def _literal(value: Any, location: Location) -> list[SqlToken]:
    if isinstance(value, Cell):
        value = value.value
    elif type(value).__module__ == "numpy" and not value.ndim:
        value = (value.astype("datetime64[us]") if value.dtype.kind == "M" else value).item()
    if value is None or isinstance(value, bool):
        return [SqlToken("word", "NULL" if value is None else str(value).upper())]
    if isinstance(value, str):
        return [SqlToken("string", _valid_text(value, location))]
    if isinstance(value, datetime):
        in_utc = value.astimezone(timezone.utc).replace(tzinfo=None) if value.tzinfo else value
        return [SqlToken("word", "TIMESTAMP"), SqlToken("string", in_utc.isoformat(" "))]
    if isinstance(value, date):
        return [SqlToken("word", "DATE"), SqlToken("string", value.isoformat())]
    if isinstance(value, timedelta):
        return [SqlToken("word", "INTERVAL"), SqlToken("string", f"{value // timedelta(microseconds=1)} microseconds")]
    if not isinstance(value, int | float | Decimal):
        raise location.error(
            f"{location.written} is a {type(value).__name__}. Give text, a number, a Boolean, a date, a datetime, "
            "a timedelta, None, or a list of those."
        )
    if not isinstance(value, int) and not math.isfinite(value):
        text = str(float(value)).replace("nan", "NaN")
        return [SqlToken("function", "DOUBLE"), _OPEN, SqlToken("string", text), _CLOSE]
    digits = f"{abs(value)!r}D".upper() if isinstance(value, float) else f"{Decimal(value).copy_abs():f}"
    number = SqlToken("number", digits)
    return [_OPEN, SqlToken("sign", "-"), number, _CLOSE] if value < 0 else [number]


def _valid_text(text: str, location: Location) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise location.error(f"The value of {location.written} is not valid text. Give it in UTF-8.") from None
    return text
