"""Runs a deterministic automaton with no clock: one table look-up an event."""

from __future__ import annotations

from typing import Any

from timedmotif.automaton.verdict import ACCEPTED, REJECTED
from timedmotif.kernel.jit import Array, inner, kernel
from timedmotif.kernel.sorted_arrays import consume, peek, position, rewind


@kernel
def run(
    table: Any,
    offsets: Array,
    times: Array,
    slots: Array,
    domain: Array,
    states: Array,
    since: Array,
    at: Array,
    end: Array,
) -> None:
    """Moves each row's state over its timelines. `domain` is empty where empty letters change nothing."""
    successor, status = table.successor, table.status
    width = slots.shape[0]
    for row in range(slots.shape[1]):
        state = states[row]
        if width == 2 and not len(domain):
            u, v = slots[0, row], slots[1, row]
            state, time = _pair(successor, status, times, state, offsets[u], offsets[u + 1], offsets[v], offsets[v + 1])
            states[row], since[row] = state, time
            continue
        rewind(offsets, slots, row, at, end)
        snapshot = 0
        while not _is_final(status, state):
            letter, time = peek(times, at, end)
            if len(domain):
                stop = position(domain, snapshot, len(domain), time) if letter else len(domain)
                while snapshot < stop and not _is_final(status, state):
                    if table.period[state] and stop - snapshot >= table.period[state]:
                        snapshot = stop - (stop - snapshot) % table.period[state]
                    else:
                        state, since[row] = successor[state, 0], domain[snapshot]
                        snapshot += 1
                snapshot += 1
            if not letter or _is_final(status, state):
                break
            state, since[row] = successor[state, letter], time
            consume(at, letter)
        states[row] = state


@inner
def _is_final(status: Array, state: int) -> bool:
    return bool(status[state] == REJECTED or status[state] == ACCEPTED)


@inner
def _pair(
    successor: Array, status: Array, times: Array, state: int, u: int, u_end: int, v: int, v_end: int
) -> tuple[int, int]:
    """Two timelines merge without a branch that depends on the times."""
    time = 0
    while u < u_end and v < v_end:
        first, second = times[u] <= times[v], times[v] <= times[u]
        time = min(times[u], times[v])
        state = successor[state, first + 2 * second]
        if _is_final(status, state):
            return state, time
        u += first
        v += second
    letter, rest, end = (1, u, u_end) if u < u_end else (2, v, v_end)
    while rest < end and successor[state, letter] != state:
        state, time = successor[state, letter], times[rest]
        rest += 1
    return state, time
