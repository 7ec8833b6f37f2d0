"""Parses one time value from text, with no loss of precision."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from timedmotif.errors import InputError
from timedmotif.timebase import TICK_MAX, TICK_MIN

BILLION = 10**9
EPOCH = datetime(1970, 1, 1)

# The bits of a row's `flags` column. The first three say which form its time has.
NUMBER, DATE, TIMESTAMP = 1, 2, 4
FORMS = NUMBER | DATE | TIMESTAMP
DAY_FIRST, MONTH_FIRST, AMBIGUOUS_DAY = 8, 16, 32  # which way a date such as 01/02/2024 can be read
SHORT_YEAR = 64
CLOCK_CHANGE = 128  # the zone's clocks skipped this time, or showed it twice
READ_AS_CP1252 = 256  # the text was not UTF-8, and was read as Windows-1252
LOOKS_LIKE_COMMENT = 512  # the line starts with a comment character, but is a row
BAD_SPLIT = 1024  # a file split could not be parsed without the rest of its file

_MONTHS: tuple[str, ...] = ("january", "february", "march", "april", "may", "june")
_MONTHS += ("july", "august", "september", "october", "november", "december")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_ZONE = (
    r"(?: ?(?:(?:utc|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?)|(?P<utc>z|utc|gmt|ut))"
    r"(?: ?\[[\w/+-]+\]| \(?[a-z]{3,5}\)?)?)?"
)
_CLOCK = r"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,](?P<f>\d+))?)?(?: ?(?P<half>[ap])\.?m\.?)?" + _ZONE
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_PATTERNS = [
    *(
        rf"{_WEEKDAY}{day}(?:(?:t|,? |:|_| at | @ ){_CLOCK})?"
        for day in (
            r"(?P<y>\d{4})(?P<mark>[-/.])(?P<m>\d\d?)(?P=mark)(?P<d>\d\d?)",
            r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4}|\d\d)",
            r"(?P<a>\d\d?)(?P<mark>[-/])(?P<b>\d\d?)(?P=mark)(?P<y>\d{4}|\d\d)",
            _DAY + r"\.?[-/ ]?(?P<name>[a-z]{3,9})\.?,?[-/ ]?(?P<y>\d{4}|\d\d)",
            r"(?P<name>[a-z]{3,9})\.?[-/ ]" + _DAY + r",?[-/ ](?P<y>\d{4})",
            r"(?P<y>\d{4})[-/ ](?P<name>[a-z]{3,9})[-/ ](?P<d>\d\d?)",
            r"(?P<y>\d{4})[年년] ?(?P<m>\d\d?)[月월] ?(?P<d>\d\d?)[日일]",
        )
    ),
    r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)[t ](?P<H>\d\d)(?P<M>\d\d)(?:(?P<S>\d\d)(?:[.,](?P<f>\d+))?)?" + _ZONE,
    _WEEKDAY + r"(?P<name>[a-z]{3}) (?P<d>\d\d?) " + _CLOCK + r" (?P<y>\d{4})",
    r"(?P<y>\d{4})-(?P<m>\d\d)",
]

DAY_NUMBER_ADVICE = (
    "they look like a spreadsheet's day numbers, which count days from 1899-12-30. If they are, "
    "format the column as dates and times in the spreadsheet, and save it again"
)


class TimeParseError(ValueError):
    """Its message completes a sentence that begins "The time '...'"."""


class ParsedTime(NamedTuple):
    whole: int  # rounded down; seconds since the epoch unless the time is a number
    nanos: int
    flags: int
    other: int | None = None  # `whole` with the month first, where that is another valid time

    @property
    def value(self) -> Fraction:
        return self.whole + Fraction(self.nanos, BILLION)


@dataclass(frozen=True)
class TimeParser:
    """Parses times in a given zone, with a strptime format or else in any common format."""

    timezone: str | None = None
    format: str | None = None
    decimal_comma: bool = False  # 1,500 is one and a half

    def __post_init__(self) -> None:
        self.zone  # noqa: B018 - a wrong name is an error even if no time needs it
        if self.format is None:
            return
        try:
            datetime.strptime(datetime(2001, 2, 3, tzinfo=timezone.utc).strftime(self.format), self.format)
            usable = "%" in self.format
        except (ValueError, re.error):
            usable = False
        if not usable:
            raise InputError(f"--time-format {self.format!r} is no strptime format. Write it like '%d/%m/%Y %H:%M'.")

    @cached_property
    def zone(self) -> tzinfo | None:
        """None for UTC."""
        if self.timezone is None or self.timezone.upper() in ("UTC", "Z", "GMT"):
            return None
        try:
            if offset := re.fullmatch(r"(?:UTC)?([+-]\d\d?(?::?\d\d)?)", self.timezone):
                return timezone(timedelta(seconds=_offset(offset[1])))
            return ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"--timezone {self.timezone} is no known zone. Write it like Europe/Paris, UTC or +05:30."
            ) from None

    def read(self, text: str) -> ParsedTime:
        try:
            return self._formatted(text, self.format) if self.format else self._common_format(text)
        except TimeParseError:
            raise
        except (ValueError, OverflowError) as error:
            raise TimeParseError(f"is no real date or time ({error}). Correct it") from None

    def offsets(self, wall: int) -> tuple[int, int]:
        """The zone's UTC offsets at a wall-clock time. The two differ if the clocks skip or repeat that time."""
        moment = (EPOCH + timedelta(seconds=wall)).replace(tzinfo=self.zone)
        before, after = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
        return int(before.total_seconds()), int(after.total_seconds())

    def _common_format(self, text: str) -> ParsedTime:
        text = " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").lower().split())
        comma = self.decimal_comma or not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text)
        if _NUMBER.fullmatch(plain := text.replace(",", ".") if comma else text):
            return _number(plain)
        match = next(filter(None, (re.fullmatch(pattern, text, re.ASCII) for pattern in _PATTERNS)), None)
        if match is None and is_time_of_day(text):
            raise TimeParseError("is a time of day with no date. Name both columns, as in --time Date+Time")
        if match is None:
            raise TimeParseError("is neither a number nor a date in a common format. Correct it, or give --time-format")
        parts = {name: value for name, value in match.groupdict().items() if value is not None}
        if "a" not in parts:
            return self._moment(parts, _month(parts), int(parts.get("d", 1)))
        a, b = int(parts["a"]), int(parts["b"])
        if a == b:
            return self._moment(parts, a, b)
        if b > 12:
            return self._moment(parts, a, b, MONTH_FIRST)
        if a > 12:
            return self._moment(parts, b, a, DAY_FIRST)
        other = self._moment(parts, a, b)
        parsed = self._moment(parts, b, a, AMBIGUOUS_DAY | other.flags)
        return parsed._replace(other=other.whole)

    def _moment(self, parts: dict[str, str], month: int, day: int, flags: int = 0) -> ParsedTime:
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year, flags = year + (2000 if year < 69 else 1900), flags | SHORT_YEAR
        if "H" not in parts:
            return ParsedTime(_seconds(datetime(year, month, day)), 0, flags | DATE)
        hour, minute, second = (int(parts.get(name, 0)) for name in "HMS")
        if "half" in parts:
            if hour > 12:
                raise ValueError("AM and PM take hours up to 12")
            hour = hour % 12 + (12 if parts["half"] == "p" else 0)
        end_of_day = (hour, minute, second) == (24, 0, 0)
        wall = _seconds(datetime(year, month, day, 0 if end_of_day else hour, minute, second)) + 86400 * end_of_day
        offset = _offset(parts["offset"]) if "offset" in parts else 0 if "utc" in parts else None
        return self._instant(wall, _number("0." + parts.get("f", "0")).nanos, offset, flags)

    def _formatted(self, text: str, form: str) -> ParsedTime:
        extra_digits = (
            re.search(r"(?<=[.,:]\d{6})\d{1,3}(?!\d)", text) if "%f" in form else None
        )  # strptime stops at six
        try:
            moment = datetime.strptime(
                text[: extra_digits.start()] + text[extra_digits.end() :] if extra_digits else text, form
            )
        except ValueError:
            raise TimeParseError(f"does not fit --time-format {form!r}. Correct the one or the other") from None
        wall, offset = _seconds(moment.replace(tzinfo=None)), moment.utcoffset()
        if not re.search("%[HIMSfcXzTR]", form):
            return ParsedTime(wall, 0, DATE)
        nanos = moment.microsecond * 1000 + (int(extra_digits[0].ljust(3, "0")) if extra_digits else 0)
        named_offset = 0 if "%Z" in form and re.search("UTC|GMT", text) else None
        return self._instant(wall, nanos, named_offset if offset is None else int(offset.total_seconds()), 0)

    def _instant(self, wall: int, nanos: int, offset: int | None, flags: int) -> ParsedTime:
        before, after = self.offsets(wall) if offset is None else (offset, offset)
        return ParsedTime(wall - before, nanos, flags | TIMESTAMP | (CLOCK_CHANGE if before != after else 0))


def is_time(text: str) -> bool:
    """Whether the text is a number or a date in a common format."""
    try:
        return bool(re.search(r"\d", text) and TimeParser(decimal_comma=True).read(text))
    except TimeParseError as error:
        return not str(error).startswith("is neither")


def is_time_of_day(text: str) -> bool:
    return bool(re.fullmatch(_CLOCK, " ".join(text.lower().split()), re.ASCII))


def looks_like_day_number(time: Fraction) -> bool:
    """Whether a spreadsheet would show the number as a date from 1982 to 2064."""
    return 30_000 <= time < 60_000


def _number(text: str) -> ParsedTime:
    billionths = Fraction(Decimal(text)) * BILLION
    if billionths.denominator != 1 and looks_like_day_number(billionths / BILLION):
        raise TimeParseError(f"has more than nine decimal places. The times are numbers, and {DAY_NUMBER_ADVICE}")
    if billionths.denominator != 1:
        raise TimeParseError("has more than nine decimal places. Round the times")
    whole, nanos = divmod(billionths.numerator, BILLION)
    if not TICK_MIN <= whole <= TICK_MAX:
        raise TimeParseError("does not fit 64 bits. Use a coarser unit")
    return ParsedTime(whole, nanos, NUMBER)


def _month(parts: dict[str, str]) -> int:
    if "m" in parts:
        return int(parts["m"])
    for number, month in enumerate(_MONTHS, 1):
        if month.startswith(parts["name"]):
            return number
    raise TimeParseError("is neither a number nor a date with an English month. Write the month as a number")


def _seconds(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(seconds=1)


def _offset(text: str) -> int:
    digits = text[1:].replace(":", "")
    hours, minutes = (int(digits), 0) if len(digits) <= 2 else (int(digits[:-2]), int(digits[-2:]))
    if hours > 23 or minutes > 59:
        raise ValueError("the offset is out of range")
    return (hours * 3600 + minutes * 60) * (-1 if text[0] == "-" else 1)


def day_of(seconds: int, zone: tzinfo | None) -> str:
    return (
        (EPOCH.replace(tzinfo=timezone.utc) + timedelta(seconds=seconds))
        .astimezone(zone or timezone.utc)
        .date()
        .isoformat()
    )
