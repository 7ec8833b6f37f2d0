"""Chooses the times of a sequence: those that end earliest and then, from the last step back, are latest."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from timedmotif.arrays import in_lists, to_arrow, to_numpy
from timedmotif.automaton.sequence_steps import TimedSteps
from timedmotif.kernel.advance import Longs, Slots, Timelines
from timedmotif.kernel.jit import Array, inner, kernel
from timedmotif.kernel.sorted_arrays import position
from timedmotif.timebase import TICK_MIN

# Rows of the scratch array. Each has an entry for each step; all but the last hold positions in `times`.
_CURSOR, _FLOOR, _CEILING, _TRIED, _BARRIER = range(5)


def choose_times(steps: TimedSteps, timelines: Timelines, slots: Slots) -> Longs:
    """A row of times for each column of `slots`, whose rows are `steps.edges_read`. The sequence holds of each."""
    return search_times(steps, timelines, slots)[0]


def search_times(steps: TimedSteps, timelines: Timelines, slots: Slots) -> tuple[Longs, NDArray[np.bool_]]:
    """The same where the sequence may fail, and for each column whether it holds."""
    chosen, found = np.zeros((slots.shape[1], len(steps.edges)), np.int64), np.zeros(slots.shape[1], np.bool_)
    if len(steps.edges) == 1 and (steps.span.low or 0 in steps.span.excluded):
        return chosen, found
    absent = np.array([step for step, _ in steps.absent], np.int64)
    gap, span = (np.array([each.low, each.high, *each.excluded], np.uint64) for each in (steps.gap, steps.span))
    _run(*timelines, slots, absent, gap, span, chosen, found, np.empty((5, len(steps.edges)), np.int64))
    return chosen, found


def times_from_lists(steps: TimedSteps, lists: Mapping[int, pa.Array]) -> Longs:
    """The same, where each edge has a column with its timeline in each row."""
    edges = list(dict.fromkeys(steps.edges_read))
    count = len(lists[edges[0]])
    if not count:
        return np.empty((0, len(steps.edges)), np.int64)
    sizes = np.concatenate([[0], *(np.diff(to_numpy(lists[edge].offsets)) for edge in edges)])
    times = np.concatenate([to_numpy(lists[edge].flatten()) for edge in edges])
    slots = np.array([edges.index(edge) * count + np.arange(count) for edge in steps.edges_read], np.int32)
    return choose_times(steps, Timelines(np.cumsum(sizes), times), slots)


def lists_of(chosen: Longs) -> pa.Array:
    """Each row's times as a list."""
    return in_lists(to_arrow(chosen.ravel()), len(chosen))


@kernel
def _run(
    offsets: Array,
    times: Array,
    slots: Array,
    absent: Array,
    gap: Array,
    span: Array,
    chosen: Array,
    found: Array,
    scratch: Array,
) -> None:
    """`gap` and `span` hold the lowest length, the highest, and then the excluded ones."""
    last = chosen.shape[1] - 1
    # With only these bounds, an event that fails for one end fails for every later end.
    failures_last = len(gap) == 2 and len(span) == 2 and span[0] == 0
    for row in range(len(chosen)):
        for step in range(last):
            scratch[_FLOOR, step] = scratch[_TRIED, step] = offsets[slots[step, row]]
        for end in range(offsets[slots[last, row]], offsets[slots[last, row] + 1]):
            chosen[row, last] = times[end]
            if last == 0 or _search_back(offsets, times, slots, absent, gap, span, chosen, scratch, row):
                found[row] = True
                break
            if failures_last:
                for step in range(last):
                    scratch[_FLOOR, step] = scratch[_TRIED, step]


@inner
def _search_back(
    offsets: Array,
    times: Array,
    slots: Array,
    absent: Array,
    gap: Array,
    span: Array,
    chosen: Array,
    scratch: Array,
    row: int,
) -> bool:
    """Fills in the steps before the last by backtracking, latest event first. False if they have no times."""
    last = chosen.shape[1] - 1
    end = chosen[row, last]
    for step in range(last):
        scratch[_CEILING, step] = offsets[slots[step, row] + 1]
    step, entering = last - 1, True
    while step < last:
        following, floor = chosen[row, step + 1], scratch[_FLOOR, step]
        if entering:
            cursor = _past(times, floor, scratch[_CEILING, step], following, gap[0])
            scratch[_CURSOR, step] = _past(times, floor, cursor, end, span[0]) if step == 0 else cursor
            scratch[_BARRIER, step] = _barrier(offsets, times, slots, absent, row, step + 1, following)
            entering = False
        scratch[_CURSOR, step] -= 1
        at = scratch[_CURSOR, step]
        if (
            at < floor
            or times[at] < scratch[_BARRIER, step]
            or _length(times[at], following) > gap[1]
            or _length(times[at], end) > span[1]
        ):
            step += 1
            continue
        if _is_excluded(gap, _length(times[at], following)):
            continue
        if len(gap) == 2:  # no event is skipped, so none needs a second try for this end
            scratch[_CEILING, step] = at
            scratch[_TRIED, step] = max(scratch[_TRIED, step], at + 1)
        chosen[row, step] = times[at]
        if step > 0:
            step, entering = step - 1, True
        elif not _is_excluded(span, _length(times[at], end)):
            return True
    return False


@inner
def _barrier(offsets: Array, times: Array, slots: Array, absent: Array, row: int, step: int, time: int) -> int:
    """The last time before `time` at which an edge is active that must be absent before this step."""
    latest = TICK_MIN
    for number in range(len(absent)):
        if absent[number] == step:
            slot = slots[len(slots) - len(absent) + number, row]
            at = position(times, offsets[slot], offsets[slot + 1], time)
            if at > offsets[slot]:
                latest = max(latest, times[at - 1])
    return latest


@inner
def _past(times: Array, begin: int, end: int, time: int, length: Array) -> int:
    """The end of the part of the range that lies at least `length` before `time`."""
    if begin >= end or times[begin] > time or _length(times[begin], time) < length:
        return begin
    latest = np.int64(np.uint64(time) - length)
    return end if times[end - 1] <= latest else position(times, begin, end, int(latest) + 1)


@inner
def _length(earlier: int, later: int) -> Array:
    """Unsigned, since two 64-bit times may be further apart than a signed number holds."""
    return np.uint64(later) - np.uint64(earlier)


@inner
def _is_excluded(lengths: Array, length: Array) -> bool:
    found = False
    for number in range(2, len(lengths)):
        found |= lengths[number] == length
    return found
