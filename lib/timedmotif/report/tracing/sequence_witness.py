"""The witness of a constraint that is one `sequence`. The kernel chooses its times, so nothing needs tracing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np
import pyarrow as pa

from timedmotif.arrays import strings
from timedmotif.automaton.sequence_steps import TimedSteps, steps_in_ticks
from timedmotif.kernel.advance import Timelines
from timedmotif.kernel.sequence_times import choose_times, times_from_lists
from timedmotif.logic import Atom
from timedmotif.query.model import Query
from timedmotif.report import formatting
from timedmotif.report.tracing.trace import Times
from timedmotif.timebase import Timebase


@dataclass(frozen=True)
class SequenceWitness:
    steps: TimedSteps
    names: list[str]  # of the pattern's edges
    timebase: Timebase

    @classmethod
    def of(cls, query: Query, timebase: Timebase) -> SequenceWitness | None:
        if not isinstance(query.constraint, Atom) or query.constraint.value.steps is None:
            return None
        names = [formatting.name(query, "edge", edge) for edge in range(len(query.edges))]
        return cls(steps_in_ticks(query.constraint.value.steps, timebase), names, timebase)

    def column(self, timelines: Sequence[pa.Array]) -> pa.Array:
        """The witness of each match, given each edge's column of timelines."""
        return strings(self.texts(times_from_lists(self.steps, dict(enumerate(timelines))).tolist()))

    def texts(self, chosen: list[list[int]]) -> list[str]:
        show = cache(self.timebase.show)

        def text(ticks: list[int]) -> str:
            events = [
                f"{'+'.join(self.names[edge] for edge in sorted({edge for _, edge in steps}))} at {show(tick)}"
                for tick, steps in groupby(zip(ticks, self.steps.edges, strict=True), key=lambda step: step[0])
            ]
            return ", ".join(formatting.abridged(events, 4, 3, str, str))

        return list(map(text, chosen))


def chosen_ticks(steps: TimedSteps, timelines: Sequence[Times]) -> list[int]:
    """The times of a sequence that holds of one matching."""
    offsets = np.cumsum([0, *map(len, timelines)], dtype=np.int64)
    times = np.concatenate([np.array(each, np.int64) for each in timelines])
    slots = np.array([[edge] for edge in steps.edges_read], np.int32)
    ticks: list[int] = choose_times(steps, Timelines(offsets, times), slots)[0].tolist()
    return ticks
