"""--resolution, --origin and --until, in the units of a graph's times."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from timedmotif.dialect import Dialect
from timedmotif.errors import InputError
from timedmotif.inputs.settings import Moment
from timedmotif.inputs.times.parsing import AMBIGUOUS_DAY, BILLION, DATE, NUMBER, TIMESTAMP, TimeParseError, TimeParser
from timedmotif.timebase import SECONDS, TICK_MAX


@dataclass(frozen=True)
class TimeOptions:
    forms: int  # of the graph's times, as bits; none if it has no timepoint
    unit: str | None
    timezone: str | None
    time_format: str | None

    def step(self, resolution: object) -> Fraction | None:
        if resolution is None:
            return None
        if isinstance(resolution, timedelta):
            nanos = resolution // timedelta(microseconds=1) * 1000 + getattr(resolution, "nanoseconds", 0)
            resolution = f"{nanos}ns"
        match = re.fullmatch(rf"(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)? ?({'|'.join(SECONDS)})?", str(resolution).strip(), re.A)
        if not match or not Decimal(match[1]):
            raise InputError(
                f"--resolution {resolution} is no step. Give a number above 0, or a duration such as 30s, 1h or 1d."
            )
        step = Fraction(Decimal(match[1] + (match[2] or "")))
        if match[3]:
            step = self._in_units(step * SECONDS[match[3]], f"--resolution {resolution} is a duration")
        elif self.forms & (DATE | TIMESTAMP):
            raise InputError(
                f"--resolution {resolution} is a plain number, but the times are dates or timestamps. "
                f"Give it a unit, such as {resolution}s or {resolution}d."
            )
        if (step * BILLION).denominator != 1 or step > TICK_MAX // 2:
            raise InputError(f"--resolution {resolution} needs more than nine decimal places or 64 bits. Change it.")
        return step

    def moment(self, flag: str, value: Moment | None) -> Fraction | None:
        """Parses the time that a flag gives, in the input's --time-format or in a common format."""
        if value is None:
            return None
        default_parser, text = TimeParser(self.timezone), str(value).strip()
        parsed, reason = None, None
        for time_parser in dict.fromkeys([TimeParser(self.timezone, self.time_format), default_parser]):
            try:
                parsed = parsed or time_parser.read(text)
            except TimeParseError as error:
                reason = error
        if parsed is None:
            raise InputError(f"{flag} {text!r} {reason}.")
        if parsed.flags & AMBIGUOUS_DAY:
            raise InputError(f"In {flag} {text}, day and month are ambiguous. Write it as year-month-day.")
        if parsed.flags & NUMBER:
            if self.forms & (DATE | TIMESTAMP):
                raise InputError(
                    f"{flag} {text} is a plain number, but the times are dates or timestamps. "
                    "Write it like 2024-01-31 or 2024-01-31T12:00:00Z."
                )
            return parsed.value
        shift = default_parser.offsets(parsed.whole)[0] if parsed.flags & DATE and self.forms != DATE else 0
        return self._in_units(parsed.value - shift, f"{flag} {text} is a date or timestamp")

    def _in_units(self, seconds: Fraction, what: str) -> Fraction:
        if not self.forms & NUMBER:
            return seconds
        if self.unit is None:
            raise InputError(
                f"{what}, but the times are plain numbers. Give a number, "
                "or say with --time-unit s|ms|us|ns that they count from the epoch."
            )
        return seconds / SECONDS[self.unit]


def floored(dialect: Dialect, whole: str, step: Fraction | None) -> tuple[str, str]:
    """SQL for `whole` and `nanos`, rounded down to a multiple of the step."""
    if step is None:
        return whole, "nanos"
    if step.denominator == 1:
        return f"({whole} - {dialect.modulo(whole, step.numerator)})", "0"
    nanos = int(step * BILLION)
    if step.numerator == 1:
        return whole, f"(nanos - nanos % {nanos})"
    exact = f"(CAST({whole} AS {dialect.huge_type}) * {BILLION} + nanos)"
    down = f"({exact} - {dialect.modulo(exact, nanos)})"
    rest = dialect.modulo(down, BILLION)
    return dialect.divide(f"({down} - {rest})", BILLION), rest


def at_or_before(time: Fraction) -> str:
    """SQL that holds for the rows whose time is not later."""
    whole, nanos = divmod(int(time * BILLION), BILLION)
    return f"(whole < {whole} OR (whole = {whole} AND nanos <= {nanos}))"
