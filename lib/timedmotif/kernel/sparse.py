"""Runs any automaton, keeping the set of its configurations.

A configuration is a row (state, then one cell a clock) as automaton.table describes it. Clock values are unsigned
differences, which are exact for any two 64-bit times.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from timedmotif.automaton.verdict import ACCEPTED, REJECTED
from timedmotif.kernel.jit import Array, inner, kernel
from timedmotif.kernel.sorted_arrays import consume, peek, position, rewind

_DOMINANCE_CHECKS = (
    8  # a new configuration is compared for dominance with this many of its state, and hashed beyond them
)
_signed: Any = np.int64
_ONE, _FOREVER = np.uint64(1), np.uint64(2**64 - 1)
FULL, TOO_MANY = 1, 2


class Scratch(NamedTuple):
    current: Array  # [configuration, cell]
    following: Array
    previous: Array  # [configuration]: the one of the same state before it in `following`
    latest: Array  # [state, (stamp, its last configuration in `following`)]
    buckets: Array  # [hash, (stamp, configuration)]
    stamp: Array  # [1]: counts steps, so that the two tables above need no clearing
    at: Array  # [variable]: the next event of its timeline
    end: Array


@kernel
def run(
    table: Any,
    offsets: Array,
    times: Array,
    slots: Array,
    domain: Array,
    origin: int,
    until: int,
    limit: int,
    given_offsets: Array,
    given: Array,
    status: Array,
    since: Array,
    left_offsets: Array,
    left: Array,
    first_row: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Moves the rows' `given` configurations over their timelines, and stores what is `left` if that has room.

    With no `given_offsets`, every row starts in `given[0]`. Returns the row at which it stopped, and why: 0, FULL or
    TOO_MANY.
    """
    current = scratch.current
    for row in range(first_row, slots.shape[1]):
        begin, count = (
            (given_offsets[row], given_offsets[row + 1] - given_offsets[row]) if len(given_offsets) else (0, 1)
        )
        if count > limit:
            return row, TOO_MANY
        for each in range(count):
            _copy(given, begin + each, current, each)
        rewind(offsets, slots, row, scratch.at, scratch.end)
        count, time = _read(table, times, domain, origin, limit, count, scratch)
        if count > limit:
            return row, TOO_MANY
        verdict, alive = REJECTED, 0
        for each in range(count):
            if not _expired(table, current, each, until):
                verdict = max(verdict, table.status[current[each, 0]])
                _copy(current, each, current, alive)
                alive += 1
        status[row], since[row] = verdict, until if count and not alive else time
        if len(left_offsets):
            alive = 0 if verdict == ACCEPTED else alive
            if left_offsets[row] + alive > len(left):
                return row, FULL
            for each in range(alive):
                _copy(current, each, left, left_offsets[row] + each)
            left_offsets[row + 1] = left_offsets[row] + alive
    return slots.shape[1], 0


@inner
def _read(
    table: Any, times: Array, domain: Array, origin: int, limit: int, count: int, scratch: Scratch
) -> tuple[int, int]:
    """Reads one row's word. Returns how many configurations are left, and the time of the last step."""
    current, at, end = scratch.current, scratch.at, scratch.end
    snapshot, now, started = 0, 0, False  # `snapshot` is never past the first one after `now`
    while 0 < count <= limit:
        idle = _FOREVER
        for each in range(count):
            if table.status[current[each, 0]] == ACCEPTED:
                return count, now
            idle &= table.idle[current[each, 0]]
        letter, time = _next_letter(times, at, end, idle)
        if not idle & _ONE and started and snapshot < len(domain) and domain[snapshot] <= now:
            snapshot = _after(domain, snapshot, now)
        empty = not idle & _ONE and snapshot < len(domain) and (not letter or domain[snapshot] < time)
        if not (empty or letter):
            break
        now, started = domain[snapshot] if empty else time, True
        count, repeats = _step(table, 0 if empty else letter, now, origin, count, scratch)
        if not empty:
            consume(at, letter)
        elif repeats:
            stop = _after(domain, snapshot, time) - 1 if letter else len(domain)
            snapshot = _jump(table, domain, snapshot + 1, stop, count, current)
        else:
            snapshot += 1
    return count, now


@inner
def _next_letter(times: Array, at: Array, end: Array, idle: Any) -> tuple[int, int]:
    """The next event's letter and time, or letter 0. Passes over idle letters if the empty one is idle too."""
    idle = idle if idle & _ONE else np.uint64(0)
    if len(at) == 2:
        u, v = at[0], at[1]
        while u < end[0] and v < end[1]:
            first, second = times[u] <= times[v], times[v] <= times[u]
            if not idle >> np.uint64(first + 2 * second) & _ONE:
                at[0], at[1] = u, v
                return first + 2 * second, min(times[u], times[v])
            u += first
            v += second
        at[0], at[1] = u, v
        if idle >> np.uint64(1 if u < end[0] else 2) & _ONE:
            return 0, 0
    while True:
        letter, time = peek(times, at, end)
        if not letter or letter > 63 or not idle >> np.uint64(letter) & _ONE:
            return letter, time
        consume(at, letter)


@inner
def _step(table: Any, letter: int, now: int, origin: int, count: int, scratch: Scratch) -> tuple[int, bool]:
    """Reads one letter. Returns the number of configurations, and whether the same would happen again."""
    current, following = scratch.current, scratch.following
    if table.deterministic:
        state = current[0, 0]
        for transition in range(table.leaving[state], table.leaving[state + 1]):
            if _enabled(table, transition, letter, current, 0, now):
                return 1, not _take(table, transition, current, 0, now) and table.target[transition] == state
        return 0, False

    scratch.stamp[0] += 1
    made = hashed = 0
    for each in range(count):
        for transition in range(table.leaving[current[each, 0]], table.leaving[current[each, 0] + 1]):
            if _enabled(table, transition, letter, current, each, now):
                if made == len(following):
                    return made, False
                _copy(current, each, following, made)
                _take(table, transition, following, made, now)
                _merge_old_clocks(table, following, made, now, origin)
                new, hashed = _add_if_new(table, made, hashed, now, scratch)
                made += new
    # At the origin a reset leaves no trace, though it would at the next snapshot.
    alive, same = 0, not letter and now != origin
    for each in range(made):
        if following[each, 0] >= 0:
            same = same and _occurs_in(following, each, current, count, alive)
            alive += 1
    same, alive = same and alive == count, 0
    for each in range(made):
        if following[each, 0] >= 0:
            _copy(following, each, current, alive)
            alive += 1
    return alive, same


@inner
def _jump(table: Any, domain: Array, snapshot: int, stop: int, count: int, current: Array) -> int:
    """After an empty letter that would repeat: the first snapshot, up to `stop`, at which a guard may change."""
    now, counting = domain[snapshot - 1], -1
    for each in range(count):
        for transition in range(table.leaving[current[each, 0]], table.leaving[current[each, 0] + 1]):
            if not table.letters[transition, 0] & _ONE:
                continue
            if table.deterministic and _enabled(table, transition, 0, current, each, now):
                counting = transition
            for test in range(table.guards[transition], table.guards[transition + 1]):
                clock, low, high = _signed(table.tests[test, 0]), table.tests[test, 1], table.tests[test, 2]
                value = _value(table, current, each, clock, now)
                if value > high:
                    continue
                room = (low - _ONE if value < low else high) - value
                if table.counter[clock]:
                    stop = snapshot + _signed(min(room, np.uint64(stop - snapshot)))
                elif room < np.uint64(domain[len(domain) - 1]) - np.uint64(now):
                    stop = min(stop, _after(domain, snapshot, _signed(np.uint64(now) + room)))
    if table.deterministic:
        # A count may just have enabled another transition, which has yet to be taken.
        if counting < 0 or table.target[counting] != current[0, 0]:
            return snapshot
        for update in range(table.changes[counting], table.changes[counting + 1]):
            if not table.updates[update, 1]:
                return snapshot
        for update in range(table.changes[counting], table.changes[counting + 1]):
            current[0, 1 + table.updates[update, 0]] += stop - snapshot
    return stop


@inner
def _value(table: Any, rows: Array, row: int, clock: int, now: int) -> Any:
    cell = np.uint64(rows[row, 1 + clock])
    return cell if table.counter[clock] else np.uint64(now) - cell


@inner
def _enabled(table: Any, transition: int, letter: int, rows: Array, row: int, now: int) -> bool:
    if not table.letters[transition, letter >> 6] >> np.uint64(letter & 63) & _ONE:
        return False
    for test in range(table.guards[transition], table.guards[transition + 1]):
        value = _value(table, rows, row, _signed(table.tests[test, 0]), now)
        if value < table.tests[test, 1] or value > table.tests[test, 2]:
            return False
    return True


@inner
def _take(table: Any, transition: int, rows: Array, row: int, now: int) -> bool:
    """Applies the transition in place. Returns whether it reset a clock."""
    rows[row, 0] = table.target[transition]
    reset = False
    for update in range(table.changes[transition], table.changes[transition + 1]):
        clock = table.updates[update, 0]
        if table.updates[update, 1]:
            rows[row, 1 + clock] += 1
        else:
            rows[row, 1 + clock], reset = 0 if table.counter[clock] else now, True
    return reset


@inner
def _merge_old_clocks(table: Any, rows: Array, row: int, now: int, origin: int) -> None:
    """Merges clocks that are past their largest bound, or no longer read."""
    for clock in range(len(table.counter)):
        largest = max(table.lower[rows[row, 0], clock], table.upper[rows[row, 0], clock])
        if not table.counter[clock] and _value(table, rows, row, clock, now) >= largest:
            rows[row, 1 + clock] = origin


@inner
def _expired(table: Any, rows: Array, row: int, now: int) -> bool:
    late = False
    for clock in range(len(table.counter)):
        late |= _value(table, rows, row, clock, now) > table.deadline[rows[row, 0], clock]
    return late


@inner
def _dominates(table: Any, rows: Array, one: int, other: int, now: int) -> bool:
    """Whether `one` can do all that `other`, of the same state, can: a younger clock is as good once past every lower
    bound, and an older one is as good as one past every upper bound."""
    state = rows[one, 0]
    for clock in range(len(table.counter)):
        mine, theirs = _value(table, rows, one, clock, now), _value(table, rows, other, clock, now)
        if mine < min(theirs, table.lower[state, clock]) or theirs < min(mine, table.upper[state, clock]):
            return False
    return True


@inner
def _add_if_new(table: Any, new: int, hashed: int, now: int, scratch: Scratch) -> tuple[bool, int]:
    """Whether `following[new]` adds anything. Marks those that it dominates with state -1."""
    rows, latest, buckets, stamp = scratch.following, scratch.latest, scratch.buckets, scratch.stamp[0]
    state = rows[new, 0]
    newest = latest[state, 1] if latest[state, 0] == stamp else -1
    other, compared = newest, 0
    while other >= 0 and compared < _DOMINANCE_CHECKS:
        if rows[other, 0] >= 0:
            if _dominates(table, rows, other, new, now):
                return False, hashed
            if _dominates(table, rows, new, other, now):
                rows[other, 0] = -1
        other, compared = scratch.previous[other], compared + 1
    while other >= 0 and hashed <= new:
        code = np.uint64(0)
        for cell in range(rows.shape[1]):
            code = (code ^ np.uint64(rows[hashed, cell])) * np.uint64(0x9E3779B97F4A7C15)
        bucket = _signed(code >> np.uint64(33)) & (len(buckets) - 1)
        while buckets[bucket, 0] == stamp and not _equal(rows, buckets[bucket, 1], rows, hashed):
            bucket = (bucket + 1) & (len(buckets) - 1)
        if hashed == new and buckets[bucket, 0] == stamp:
            return False, hashed
        buckets[bucket, 0], buckets[bucket, 1] = stamp, hashed
        hashed += 1
    scratch.previous[new], latest[state, 0], latest[state, 1] = newest, stamp, new
    return True, hashed


@inner
def _occurs_in(rows: Array, row: int, others: Array, count: int, guess: int) -> bool:
    distance = 0
    while distance < count and not _equal(rows, row, others, (guess + distance) % count):
        distance += 1
    return distance < count


@inner
def _equal(rows: Array, row: int, others: Array, other: int) -> bool:
    same = True
    for cell in range(rows.shape[1]):
        same &= rows[row, cell] == others[other, cell]
    return same


@inner
def _copy(rows: Array, row: int, others: Array, other: int) -> None:
    for cell in range(rows.shape[1]):
        others[other, cell] = rows[row, cell]


@inner
def _after(domain: Array, low: int, time: int) -> int:
    place = position(domain, low, len(domain), time)
    return int(place + (place < len(domain) and domain[place] == time))
