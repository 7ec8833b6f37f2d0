"""Rules out partial paths: those that repeat a node or an edge, and those that cannot reach their end in time."""

from __future__ import annotations

from timedmotif.kernel.jit import Array, kernel
from timedmotif.kernel.sorted_arrays import position

UNREACHED = 2**62  # later than any time

_NODE, _FROM, _UNTIL, _HOPS = range(4)  # columns of the queue


@kernel
def drop_repeats(used: Array, parents: Array, values: Array, keep: Array) -> None:
    """Clears `keep[i]` where `values[i]` occurs in column `parents[i]` of `used`."""
    for earlier in range(len(used)):
        for row in range(len(values)):
            keep[row] &= used[earlier, parents[row]] != values[row]


@kernel
def drop_late(
    offsets: Array,
    far: Array,
    times: Array,
    gap: int,
    most_hops: int,
    groups: Array,
    ends: Array,
    deadlines: Array,
    nodes: Array,
    ready: Array,
    effort: int,
    closing: Array,
    queue: Array,
    keep: Array,
) -> None:
    """Clears `keep` for the rows that cannot get from their node to their end, as 2SCENT's closing times do.

    Each of the `groups` is a range of rows with one end and one deadline. One search goes back from there, and finds
    the last time at which each node can be left. All times are mirrored, so that this is an earliest arrival. A search
    that reads more than `effort` events for each row is given up. `closing` comes and is left as all UNREACHED.
    """
    for group in range(len(groups)):
        begin, end = groups[group, 0], groups[group, 1]
        until = ready[begin]
        for row in range(begin, end):
            until = max(until, ready[row])
        until += 1
        budget = min(effort * (end - begin), len(queue) - 1)
        queue[0, _NODE], queue[0, _FROM], queue[0, _UNTIL], queue[0, _HOPS] = ends[begin], deadlines[begin], until, 0
        head, size = 0, 1
        while head < size and budget and queue[head, _HOPS] < most_hops:
            stop = offsets[queue[head, _NODE] + 1]
            at = position(times, offsets[queue[head, _NODE]], stop, queue[head, _FROM])
            while at < stop and times[at] < queue[head, _UNTIL] and budget:
                node = far[at]
                if times[at] < closing[node]:  # the node's later events have been queued before
                    queue[size, _NODE], queue[size, _HOPS] = node, queue[head, _HOPS] + 1
                    queue[size, _FROM], queue[size, _UNTIL] = times[at] + gap, min(until, closing[node] + gap)
                    closing[node] = times[at]
                    size += 1
                at += 1
                budget -= 1
            head += 1
        if budget:
            for row in range(begin, end):
                keep[row] &= closing[nodes[row]] <= ready[row]
        for at in range(size):
            closing[queue[at, _NODE]] = UNREACHED
