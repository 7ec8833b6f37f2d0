"""Looks partial matchings up in sorted neighbour lists."""

from __future__ import annotations

from timedmotif.kernel.jit import Array, inner, kernel
from timedmotif.kernel.sorted_arrays import position


@kernel
def group(keys: Array, order: Array, offsets: Array, grouped: Array) -> None:
    """A stable counting sort of `order`, or of 0, 1, 2... if that is empty, by the key at the same position.

    `offsets` comes as zeros, two more than there are keys. Afterwards key k's group begins at `offsets[k]`.
    """
    for key in keys:
        offsets[key + 2] += 1
    for key in range(2, len(offsets)):
        offsets[key] += offsets[key - 1]
    for at in range(len(keys)):
        grouped[offsets[keys[at] + 1]] = order[at] if len(order) else at
        offsets[keys[at] + 1] += 1


@kernel
def ranges(
    offsets: Array, far: Array, first: Array, near: Array, wanted: Array, low: Array, high: Array, found: Array
) -> None:
    """For each row, the part of its `near` node's list that leads to `wanted` and is first active in [low, high].

    An empty `wanted`, `low` or `high` turns that filter off.
    """
    for row in range(len(near)):
        begin, end = offsets[near[row]], offsets[near[row] + 1]
        if len(wanted):
            begin = position(far, begin, end, wanted[row])
            end = _gallop(far, begin, end, wanted[row] + 1)
        if len(low):
            begin = position(first, begin, end, low[row])
        if len(high):
            end = _gallop(first, begin, end, high[row] + 1)
        found[0, row], found[1, row] = begin, end


@kernel
def expand(
    found: Array, last: Array, low: Array, high: Array, row: int, parents: Array, entries: Array
) -> tuple[int, int]:
    """Lists the entries of the `found` ranges that are last active in [low, high], and shrinks the ranges as it goes.

    Starts at `row` and stops when the output is full. Returns the row to go on from, and how many it listed.
    """
    made = 0
    while row < found.shape[1] and made < len(parents):
        begin = found[0, row]
        end = min(found[1, row], begin + len(parents) - made)
        if len(low):
            lowest, highest = low[row], high[row]
            for entry in range(begin, end):
                parents[made], entries[made] = row, entry
                made += (lowest <= last[entry]) & (last[entry] <= highest)
        else:
            for step in range(end - begin):
                parents[made + step], entries[made + step] = row, begin + step
            made += end - begin
        found[0, row] = end
        row += end == found[1, row]
    return row, made


@kernel
def count(found: Array, last: Array, low: Array, high: Array) -> int:
    """How many entries `expand` would list."""
    total = 0
    for row in range(found.shape[1]):
        if len(low):
            lowest, highest = low[row], high[row]
            for time in last[found[0, row] : found[1, row]]:
                total += (lowest <= time) & (time <= highest)
        else:
            total += found[1, row] - found[0, row]
    return total


@kernel
def count_distinct(order: Array, found: Array, values: Array, enough: int, seen: Array, counts: Array) -> None:
    """How many different values each of the `found` ranges holds, up to `enough`. `seen` has a 0 for each value.

    One window slides from range to range. With `order` sorted by the ranges' starts, a busy list is read only once.
    """
    begin = end = distinct = 0
    for row in order:
        low, high = found[0, row], found[1, row]
        while begin < end and (begin < low or end > high):
            if begin < low:
                value, begin = values[begin], begin + 1
            else:
                value, end = values[end - 1], end - 1
            seen[value] -= 1
            distinct -= seen[value] == 0
        if begin == end:
            begin = end = low
        while end < high and distinct < enough:
            distinct += seen[values[end]] == 0
            seen[values[end]] += 1
            end += 1
        counts[row] = distinct


@inner
def _gallop(values: Array, begin: int, end: int, value: int) -> int:
    """`position`, where the place is likely near the beginning."""
    step = 1
    while begin + step <= end and values[begin + step - 1] < value:
        begin += step
        step *= 4
    return position(values, begin, min(end, begin + step - 1), value)
