"""Time ranges, and the progress of a run through them."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from pyspark.sql import DataFrame

from timedmotif.spark.matching.scans import long

log = logging.getLogger(__name__)

REPORT_EVERY = 10.0  # seconds


class TimeRange(NamedTuple):
    """The ticks after one, or from the beginning, up to and including another."""

    after: int | None
    until: int

    def holds(self, column: str) -> str:
        since = "" if self.after is None else f"{column} > {long(self.after)} AND "
        return f"({since}{column} <= {long(self.until)})"


Activity = Callable[[TimeRange], DataFrame]  # Active's `id` and `time` in a time range


@dataclass
class Progress:
    """Reports at intervals, so a short run prints nothing."""

    last: float = field(default_factory=time.monotonic)

    def due(self) -> bool:
        return log.isEnabledFor(logging.INFO) and time.monotonic() - self.last >= REPORT_EVERY

    def report(self, done: int, total: int, live: int, matches: int) -> None:
        self.last = time.monotonic()
        log.info(
            "%s of %s snapshots done, %s live states, %s matches", *(f"{n:,}" for n in (done, total, live, matches))
        )
