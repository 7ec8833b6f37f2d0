"""Exact time: every timepoint is a whole number of ticks."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Literal

TICK_MIN, TICK_MAX = -(2**63), 2**63 - 1

SECONDS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "m": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
    "w": Fraction(604800),
}


@dataclass(frozen=True)
class Timebase:
    """What a tick means in one graph.

    A time is `ticks / 10**scale` units. The unit of dates and timestamps is the second, counted from the epoch in UTC.
    """

    kind: Literal["number", "date", "timestamp", "unknown"] = "number"  # unknown: the graph has no timepoint
    scale: int = 0
    origin: int = 0  # the tick at which clocks start; never after the first timepoint
    unit: str | None = None  # --time-unit: these numbers count from the epoch, so durations apply to them too

    def show(self, ticks: int) -> str:
        """The timepoint as a user would write it."""
        if self.kind not in ("date", "timestamp"):
            return self.number(ticks)
        seconds, rest = divmod(ticks, 10**self.scale)
        moment = datetime(1970, 1, 1) + timedelta(seconds=seconds)
        if self.kind == "date" and not rest and not seconds % 86400:
            return moment.date().isoformat()
        return moment.isoformat() + self.number(rest)[1:] + "Z"

    def number(self, ticks: int) -> str:
        """So many ticks, in units."""
        return format(Decimal(ticks).scaleb(-self.scale).normalize(), "f")
