"""A column of times, of any Arrow type, as exact whole units and billionths. Both engines run this."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timedmotif import arrays
from timedmotif.inputs.times.parsing import BILLION, CLOCK_CHANGE, DATE, NUMBER, TIMESTAMP, TimeParseError, TimeParser

# `whole` is null where the time is empty or has a `problem`; `other` and `flags` are as in a ParsedTime.
FIELDS = [
    pa.field("whole", pa.int64()),
    pa.field("nanos", pa.int32()),
    pa.field("other", pa.int64()),
    pa.field("flags", pa.int32()),
    pa.field("problem", pa.string()),
]

_DAY = r"(1[7-9]|2[01])\d\d-\d\d-\d\d"  # years in which 64 bits hold nanoseconds
_WALL_CLOCK = _DAY + r"[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?"
_COMMON_FORMATS = [
    (r"-?\d{1,18}(\.\d{1,9})?", pa.decimal128(28, 9)),  # one spare digit, for rounding down
    (_WALL_CLOCK, pa.timestamp("ns")),
    (_WALL_CLOCK + r"(Z|[+-]\d\d(:?\d\d)?)", pa.timestamp("ns", "UTC")),
    (_DAY, pa.date32()),
]
_DAY_AND_CLOCK = r"^(?P<day>\d+[-/.]\d+[-/.]\d+) (?P<h>[01]?\d|2[0-3]):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?$"
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": BILLION}

Positions = NDArray[np.integer]


def read_times(column: pa.Array, time_parser: TimeParser) -> dict[str, pa.Array]:
    """The columns of FIELDS."""
    times = _TimeColumnBuilder(len(column), time_parser)
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), pa.nulls(len(column), column.type), column)
    temporal = pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)
    if temporal or (pa.types.is_signed_integer(column.type) and not time_parser.format):
        times.typed(np.flatnonzero(arrays.mask(column.is_valid())), column.drop_null())
    else:
        column = trimmed(column.cast(pa.string()))  # a float becomes its shortest decimal form
        times.text(np.flatnonzero(arrays.mask(column.is_valid())), column.drop_null())
    return times.columns()


def trimmed(column: pa.Array) -> pa.Array:
    """Without padding, and null where nothing is left."""
    if _has_plain_ends(column):
        return column
    column = pc.utf8_trim_whitespace(column)
    filled = pc.binary_length(column).cast(pa.bool_())
    return column if pc.all(filled).as_py() else pc.if_else(filled, column, pa.nulls(len(column), column.type))


def _has_plain_ends(column: pa.Array) -> bool:
    """Whether every value starts and ends with a visible ASCII character. That costs less to test than to trim."""
    if column.type != pa.string() or column.null_count or not len(column):
        return False
    offsets = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)
    if not np.all(offsets[1:] > offsets[:-1]):
        return False
    data = np.frombuffer(column.buffers()[2], np.int8)  # signed, so the bytes beyond ASCII are negative
    if data[offsets[0] : offsets[-1]].min() > ord(" "):
        return True
    return bool(min(data.take(offsets[:-1]).min(), data.take(offsets[1:] - 1).min()) > ord(" "))


def _uniform_timestamps(values: pa.Array) -> pa.Array | None:
    """Parses ISO timestamps that all have one length, as most logs' do, without a regular expression for each."""
    first = values[0].as_py() if len(values) else ""
    if not re.fullmatch(_WALL_CLOCK + "Z?", first) or re.search(r"\d{7}", first):  # microseconds hold any year
        return None
    lengths = pc.min_max(pc.binary_length(values)).as_py()
    if lengths["min"] != lengths["max"] or (first.endswith("Z") and not pc.all(pc.ends_with(values, "Z")).as_py()):
        return None
    try:
        return values.cast(pa.timestamp("us", "UTC" if first.endswith("Z") else None))
    except pa.ArrowInvalid:
        return None


class _TimeColumnBuilder:
    """Builds the result by position. Common formats are parsed in bulk, others once for each distinct value."""

    def __init__(self, count: int, time_parser: TimeParser) -> None:
        self.time_parser = time_parser
        self.whole, self.other = np.zeros(count, np.int64), np.zeros(count, np.int64)
        self.nanos, self.flags = np.zeros(count, np.int32), np.zeros(count, np.int32)
        self.has_other = np.zeros(count, bool)
        self.problem = np.zeros(count, np.int32)  # positions in `problems`
        self.problems: list[str | None] = [None]

    def columns(self) -> dict[str, pa.Array]:
        other = arrays.nulls(len(self.other), pa.int64())
        if self.has_other.any():
            other = arrays.to_arrow(self.other, self.has_other)
        return {
            "whole": arrays.to_arrow(self.whole, self.flags != 0),
            "nanos": arrays.to_arrow(self.nanos),
            "other": other,
            "flags": arrays.to_arrow(self.flags),
            "problem": self._problems(),
        }

    def _problems(self) -> pa.Array:
        if len(self.problems) == 1:
            return arrays.repeated(None, len(self.problem))
        return arrays.strings(self.problems).take(arrays.to_arrow(self.problem))

    def text(self, at: Positions, values: pa.Array) -> None:
        if not self.time_parser.format and (timestamps := _uniform_timestamps(values)) is not None:
            self.typed(at, timestamps)
            return
        for pattern, kind in [] if self.time_parser.format else [(None, pa.int64()), *_COMMON_FORMATS]:
            fits = pc.match_substring_regex(values, f"^{pattern}$") if pattern else pc.ascii_is_decimal(values)
            try:
                converted = values.filter(fits).cast(kind)
            except pa.ArrowInvalid:
                continue  # parsing the values one by one will find the invalid one
            chosen = arrays.mask(fits)
            self.typed(at[chosen], converted)
            at, values = at[~chosen], values.filter(pc.invert(fits))
            if not len(at):
                return
        if not self.time_parser.format and self.time_parser.zone is None:
            at, values = self._by_day(at, values)
        self._one_by_one(at, values)

    def typed(self, at: Positions, values: pa.Array) -> None:
        kind = values.type
        if pa.types.is_timestamp(kind):
            units = arrays.to_numpy(values)
            whole = units // _PER_SECOND[kind.unit]  # several times as fast as np.divmod
            rest = units - whole * _PER_SECOND[kind.unit]
            self.whole[at], self.nanos[at] = whole, rest * (BILLION // _PER_SECOND[kind.unit])
            self.flags[at] = TIMESTAMP
            if kind.tz is None and self.time_parser.zone is not None:
                self._localise(at)
        elif pa.types.is_date(kind):
            self.whole[at] = arrays.to_numpy(values.cast(pa.timestamp("s"), safe=False))
            self.flags[at] = DATE
        elif pa.types.is_decimal(kind):
            whole = arrays.to_numpy(pc.floor(values).cast(pa.int64()))
            self.whole[at], self.flags[at] = whole, NUMBER
            self.nanos[at] = arrays.to_numpy(values) - whole * BILLION  # both sides wrap round alike
        else:
            self.whole[at], self.flags[at] = arrays.to_numpy(values.cast(pa.int64())), NUMBER

    def _localise(self, at: Positions) -> None:
        """Converts wall-clock times to UTC. Looks up one offset a day, except on days when the clocks change."""
        wall = self.whole[at].clip(-62135510400, 253402128000)  # Python's years
        days, day_of = np.unique(wall // 86400 * 86400, return_inverse=True)
        ends = np.array(
            [self.time_parser.offsets(day) + self.time_parser.offsets(day + 86399) for day in days.tolist()]
        )
        ends = ends.reshape(-1, 4).astype(np.int64)
        offsets = ends[day_of, :2]
        changing = (ends.min(axis=1) != ends.max(axis=1))[day_of]
        if changing.any():
            offsets[changing] = [self.time_parser.offsets(second) for second in wall[changing].tolist()]
        self.whole[at] -= offsets[:, 0]
        self.flags[at[offsets[:, 0] != offsets[:, 1]]] |= CLOCK_CHANGE

    def _by_day(self, at: Positions, values: pa.Array) -> tuple[Positions, pa.Array]:
        """Parses values like `31/01/2024 09:30` once for each distinct day. Returns the values of other formats."""
        parts = pc.extract_regex(values, _DAY_AND_CLOCK)
        fits = np.flatnonzero(arrays.mask(parts.is_valid()))
        day, *clock = parts.drop_null().flatten()
        self._one_by_one(at[fits], day)
        good = (self.flags[at[fits]] & DATE) != 0
        fits = fits[good]
        hour, minute, second = (arrays.to_numpy(pc.utf8_lpad(part, 2, "0").cast(pa.int64()))[good] for part in clock)
        for seconds in (self.whole, self.other):
            seconds[at[fits]] += hour * 3600 + minute * 60 + second
        self.flags[at[fits]] ^= DATE | TIMESTAMP
        rest = np.delete(np.arange(len(at)), fits)
        return at[rest], values.take(arrays.to_arrow(rest))

    def _one_by_one(self, at: Positions, values: pa.Array) -> None:
        encoded = values.dictionary_encode()
        rows = []
        for text in encoded.dictionary.to_pylist():
            try:
                whole, nanos, flags, other = self.time_parser.read(text)
                rows.append((whole, nanos, flags, other or 0, other is not None, 0))
            except TimeParseError as error:
                rows.append((0, 0, 0, 0, False, len(self.problems)))
                self.problems.append(f"the time {text[:80]!r} {error}.")
        table = np.array(rows, np.int64).reshape(-1, 6)[arrays.to_numpy(encoded.indices, np.int32)]
        targets: list[np.ndarray] = [self.whole, self.nanos, self.flags, self.other, self.has_other, self.problem]
        for target, column in zip(targets, table.T, strict=True):
            target[at] = column
