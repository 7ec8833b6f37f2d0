"""Runs an automaton whose one clock has only upper bounds, or only lower ones, and gives the verdict alone.

Of two configurations of a state, one then dominates the other, so each state keeps one number: the rank of its best
reset time, or 0 for none. A step takes maxima, with no branch that depends on the times.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from timedmotif.automaton.verdict import ACCEPTED
from timedmotif.kernel.jit import Array, inner, kernel
from timedmotif.kernel.sorted_arrays import consume, peek, rewind

LONGEST = 2**61  # times are less far from the origin than this, so that ranks are positive and add up without overflow
_ONE = np.uint64(1)


@kernel
def run(table: Any, offsets: Array, times: Array, slots: Array, origin: int, status: Array, scratch: Any) -> None:
    at, end, ranks, moved = scratch
    for row in range(slots.shape[1]):
        for state in range(len(ranks)):
            ranks[state] = LONGEST if state == 0 else 0
        rewind(offsets, slots, row, at, end)
        undecided = True
        if len(at) == 2:
            u, v = at[0], at[1]
            while undecided and u < end[0] and v < end[1]:
                first, second = times[u] <= times[v], times[v] <= times[u]
                undecided = _step(table, first + 2 * second, min(times[u], times[v]) - origin, ranks, moved)
                u += first
                v += second
            at[0], at[1] = u, v
        while undecided:
            letter, time = peek(times, at, end)
            undecided = letter != 0 and _step(table, letter, time - origin, ranks, moved)
            consume(at, letter)
        verdict = 0
        for state in range(len(ranks)):
            verdict = max(verdict, table.status[state] if ranks[state] else 0)
        status[row] = verdict


@inner
def _step(table: Any, letter: int, elapsed: int, ranks: Array, moved: Array) -> bool:
    """Returns whether some run is alive, and none has been accepted for good."""
    now, shift = LONGEST + table.sign * elapsed, np.uint64(letter)
    for transition in range(len(moved)):
        rank = ranks[table.source[transition]]
        enabled = (table.letters[transition] >> shift & _ONE != 0) & (rank >= max(1, now + table.margin[transition]))
        moved[transition] = enabled * (now if table.resets[transition] else rank)
    verdict = 0
    for state in range(len(ranks)):
        rank = ranks[state] * np.int64(table.waits[state] >> shift & _ONE)
        for transition in range(table.entering[state], table.entering[state + 1]):
            rank = max(rank, moved[transition])
        ranks[state] = rank
        verdict = max(verdict, table.status[state] * (rank != 0))
    return 0 < verdict < ACCEPTED
