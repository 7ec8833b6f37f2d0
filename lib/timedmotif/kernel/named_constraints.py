"""The named constraints, decided directly on timelines. Unlike an automaton's letters, this takes any number of edges.

Each column of `slots` is one matching, and each row one of the constraint's edges. `gap` and `span` hold the lowest
length, the highest, and then the excluded ones. `holds` comes as all false.
"""

from __future__ import annotations

from timedmotif.kernel.jit import Array, inner, kernel
from timedmotif.kernel.sorted_arrays import position


@kernel
def whenever(offsets: Array, times: Array, slots: Array, holds: Array) -> None:
    for row in range(len(holds)):
        at, end = offsets[slots[0, row]], offsets[slots[0, row] + 1]
        while at < end and _others_active(offsets, times, slots, row, 0, times[at]) == len(slots) - 1:
            at += 1
        holds[row] = at == end


@kernel
def never_together(offsets: Array, times: Array, slots: Array, holds: Array) -> None:
    for row in range(len(holds)):
        holds[row] = True
        for edge in range(len(slots) - 1):
            at, end = offsets[slots[edge, row]], offsets[slots[edge, row] + 1]
            while at < end and holds[row]:
                holds[row] = _others_active(offsets, times, slots, row, edge, times[at]) == 0
                at += 1


@kernel
def overlap(offsets: Array, times: Array, slots: Array, domain: Array, gap: Array, span: Array, holds: Array) -> None:
    for row in range(len(holds)):
        run, snapshot = 0, -2  # where the current run begins in `times`, and the last snapshot at which all were active
        for at in range(offsets[slots[0, row]], offsets[slots[0, row] + 1]):
            if _others_active(offsets, times, slots, row, 0, times[at]) < len(slots) - 1:
                continue
            before, snapshot = snapshot, position(domain, 0, len(domain), times[at])
            if snapshot != before + 1 or not fits(gap, times[at] - times[at - 1]):
                run = at
            begin = position(times, run, at + 1, times[at] - span[1])
            while begin <= at and times[at] - times[begin] >= span[0] and not holds[row]:
                holds[row] = fits(span, times[at] - times[begin])
                begin += 1
            if holds[row]:
                break


@kernel
def unanswered(offsets: Array, times: Array, slots: Array, last_snapshot: int, gap: Array, holds: Array) -> None:
    for row in range(len(holds)):
        for at in range(offsets[slots[0, row]], offsets[slots[0, row] + 1]):
            answered = last_snapshot
            for edge in range(1, len(slots)):
                end = offsets[slots[edge, row] + 1]
                following = position(times, offsets[slots[edge, row]], end, times[at] + 1)
                if following < end:
                    answered = min(answered, times[following])
            if fits(gap, answered - times[at]):
                holds[row] = True
                break


@kernel
def alternate(
    offsets: Array, times: Array, slots: Array, turns: Array, gap: Array, span: Array, cursors: Array, holds: Array
) -> None:
    """Here `slots` has each edge once, and `turns` lists its rows in the order in which they must come."""
    for row in range(len(holds)):
        left = 0
        for edge in range(len(slots)):
            cursors[edge] = offsets[slots[edge, row]]
            left += offsets[slots[edge, row] + 1] - cursors[edge]
        read = first = last = 0
        while read < left:
            edge = turns[read % len(turns)]
            if cursors[edge] == offsets[slots[edge, row] + 1]:
                break
            time = times[cursors[edge]]
            if read and (time <= last or not fits(gap, time - last)):
                break
            first, last = first if read else time, time
            cursors[edge] += 1
            read += 1
        holds[row] = read == left and fits(span, last - first)


@inner
def fits(lengths: Array, length: int) -> bool:
    allowed: bool = lengths[0] <= length <= lengths[1]
    for number in range(2, len(lengths)):
        allowed &= lengths[number] != length
    return allowed


@inner
def _others_active(offsets: Array, times: Array, slots: Array, row: int, edge: int, time: int) -> int:
    """How many of the edges after this one are active at the time."""
    active = 0
    for other in range(edge + 1, len(slots)):
        end = offsets[slots[other, row] + 1]
        at = position(times, offsets[slots[other, row]], end, time)
        active += at < end and times[at] == time
    return active
