"""A time that is written in several columns, usually a date and a time of day."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc

from timedmotif import arrays
from timedmotif.errors import InputError
from timedmotif.inputs.schema.column_mapping import Positions
from timedmotif.inputs.schema.conventions import letters, quoted
from timedmotif.inputs.times.parsing import DATE, TimeParseError, TimeParser, is_time_of_day
from timedmotif.inputs.times.time_column import read_times, trimmed

log = logging.getLogger("timedmotif.inputs")

SAMPLE_ROWS = 100

_DATE_DIRECTIVE, _CLOCK_DIRECTIVE = re.compile("%[YyGmbBdjxcF]"), re.compile("%[HIMSfcXTR]")
_MIDNIGHT = r"(?i)(T|,? | @ )(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|UTC|[+-]00:?(00)?)?$"
_PLACEHOLDER_DAY = r"^(1899-12-3[01]|1900-01-01|12/30/1899|30[./]12[./]1899)[T ]"  # of Excel and pandas
_DURATION = re.compile("duration|length|elapsed|taken|wait|spent")


def with_date_column(
    roles: dict[str, Positions],
    names: Sequence[str],
    sample: Mapping[int, pa.Array],
    time_parser: TimeParser,
    where: str,
) -> dict[str, Positions]:
    """Joins the one date column to a time column that holds only times of day. `sample` holds the first rows."""
    if len(roles.get("time", ())) != 1:
        return roles
    (time,) = roles["time"]
    own, form = _values(sample[time]) if time in sample else [], time_parser.format
    others = {at: column for at, column in sample.items() if (at,) not in roles.values()}
    only_clock = bool(form and not _DATE_DIRECTIVE.search(form))
    if not own:
        return roles
    if only_clock or _are_times_of_day(own):
        dates = [at for at, column in others.items() if _are_dates(_values(column), names[at], form)]
        if len(dates) == 1:
            return roles | {"time": (dates[0], time)}
        if dates and not only_clock:
            flags = " or ".join(_flag(names[at], names[time]) for at in dates)
            raise InputError(f"{where}: the column {names[time]!r} holds times of day. Give its date too: {flags}.")
        if only_clock:
            log.warning(
                "--time-format %s has no date, so all of %s happens on 1900-01-01. If the date is in a column, "
                "name both, as in --time Date+Time.",
                *(form, where),
            )
    elif _are_dates(own, names[time], form):
        for at, column in others.items():
            values, name = _values(column), letters(names[at])
            if (_are_times_of_day(values) or ("time" in name and _are_hhmmss(values))) and not _DURATION.search(name):
                _warn_of_half_a_time(where, names[time], "dates", _flag(names[time], names[at]))
                break
    elif _are_hhmmss(own) and not form:
        for at, column in others.items():
            if _are_dates(_values(column), names[at], form):
                _warn_of_half_a_time(where, names[time], "numbers", _flag(names[at], names[time]))
                break
    return roles


def read_joined_times(columns: Sequence[pa.Array], time_parser: TimeParser) -> dict[str, pa.Array]:
    """As `read_times`, for a time of one column or of several. It is empty if any of its columns is."""
    if len(columns) == 1:
        return read_times(columns[0], time_parser)
    texts, form = [_as_text(column) for column in columns], time_parser.format
    if len(texts) == 2:
        if _are_times_of_day(_values(texts[0])):
            texts.reverse()
        date, clock = texts
        if not form or not _CLOCK_DIRECTIVE.search(form) or not _DATE_DIRECTIVE.search(form):
            date, clock = _replaced(date, _MIDNIGHT, ""), _replaced(clock, _PLACEHOLDER_DAY, "")
            # A format for only one of the two columns is applied to that column.
            if form and _DATE_DIRECTIVE.search(form):
                date = _reformatted(date, form, lambda moment: moment.date().isoformat())
            elif form:
                clock = _reformatted(clock, form, lambda moment: moment.timetz().isoformat())
            date = _replaced(date, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
            clock = _replaced(clock, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
            time_parser = replace(time_parser, format=None)
        texts = [date, clock]
    return read_times(pc.binary_join_element_wise(*texts, arrays.strings([" "])[0]), time_parser)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type) and column.type.tz:  # Spark labels instants with the session's zone
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    return trimmed(column.cast(pa.string()))


def _values(column: pa.Array) -> list[str]:
    try:
        return [value[:80] for value in _as_text(column.drop_null()[:SAMPLE_ROWS]).drop_null().to_pylist()]
    except pa.ArrowException:  # a nested type, or bytes
        return []


def _are_times_of_day(values: Sequence[str]) -> bool:
    """Whether most are. An odd value is reported with its line when the rows are read."""
    return 2 * sum(is_time_of_day(re.sub(_PLACEHOLDER_DAY, "", value)) for value in values) > len(values)


def _are_hhmmss(values: Sequence[str]) -> bool:
    """Whether these are times of day without colons, such as 93000."""
    pattern = r"([01]?\d|2[0-3])[0-5]\d([0-5]\d)?"
    return bool(values) and all(re.fullmatch(pattern, value) for value in values)


def _are_dates(values: Sequence[str], name: str, form: str | None) -> bool:
    """Whether most are dates with no time of day."""

    def is_date(text: str) -> bool:
        if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text):
            return "dat" in letters(name) or "day" in letters(name)
        with suppress(TimeParseError):
            return bool(TimeParser().read(text).flags & DATE)
        with suppress(ValueError):  # the format may be that of the date, or of the date and the time
            return bool(form and datetime.strptime(text, _CLOCK_DIRECTIVE.split(form)[0].strip()))
        return False

    dates = (is_date(re.sub(_MIDNIGHT, "", value)) for value in values if re.search(r"\d", value))
    return 2 * sum(dates) > len(values)


def _replaced(column: pa.Array, pattern: str, replacement: str) -> pa.Array:
    return pc.replace_substring_regex(column, pattern, replacement)


def _reformatted(column: pa.Array, form: str, write: Callable[[datetime], str]) -> pa.Array:
    """Rewrites each distinct value that fits the format. Others are left for the time parser to read or refuse."""

    def rewritten(text: str) -> str:
        if text.isdecimal() and form in ("%H%M", "%H%M%S"):  # a number has lost its leading zeros
            text = text.zfill(len(form))
        try:
            return write(datetime.strptime(text, form))
        except ValueError:
            return text

    encoded = column.dictionary_encode()
    return arrays.strings([rewritten(text) for text in encoded.dictionary.to_pylist()]).take(encoded.indices)


def _flag(date: str, time: str) -> str:
    return f"--time {quoted(f'{date}+{time}')}"


def _warn_of_half_a_time(where: str, name: str, kind: str, flag: str) -> None:
    log.warning(
        "%s: the times are only the %s in the column %r. If the date and the time of day are in two columns, give %s.",
        *(where, kind, name, flag),
    )
