"""What the kernels share: searching a sorted array, and merging timelines into letters."""

from __future__ import annotations

from timedmotif.kernel.jit import Array, inner


@inner
def position(values: Array, begin: int, end: int, value: int) -> int:
    """The first place in the range that holds at least `value`."""
    size = end - begin
    while size > 1:  # a form that compiles without branches
        half = size >> 1
        begin += half * (values[begin + half - 1] < value)
        size -= half
    return int(begin + (size == 1 and values[begin] < value))


@inner
def rewind(offsets: Array, slots: Array, row: int, at: Array, end: Array) -> None:
    """Puts each variable's cursor `at` the first event of its timeline in this row."""
    for bit in range(len(at)):
        at[bit], end[bit] = offsets[slots[bit, row]], offsets[slots[bit, row] + 1]


@inner
def peek(times: Array, at: Array, end: Array) -> tuple[int, int]:
    """The next event's letter and time; letter 0 after the last."""
    letter, time = 0, 0
    for bit in range(len(at)):
        if at[bit] < end[bit]:
            if not letter or times[at[bit]] < time:
                letter, time = 1 << bit, times[at[bit]]
            elif times[at[bit]] == time:
                letter |= 1 << bit
    return letter, time


@inner
def consume(at: Array, letter: int) -> None:
    for bit in range(len(at)):
        at[bit] += letter >> bit & 1
