"""The selectors' search: breadth first over events, from one source at a time, reading each event once.

Where a path may wait at a node for any time, an earlier arrival leads wherever a later one does (Wu et al., VLDB 2014),
so one time for each node says what is left to read. Otherwise each event is marked, and marked events are jumped over.
Where the start matters, starts are taken latest first: what a later start has reached needs no second visit.
"""

from __future__ import annotations

from typing import NamedTuple

from timedmotif.kernel.jit import Array, inner, kernel
from timedmotif.kernel.named_constraints import fits
from timedmotif.kernel.path_pruning import UNREACHED
from timedmotif.kernel.prefetch import prefetch
from timedmotif.kernel.sorted_arrays import position

# Columns of the search tree. Each row is a path: its last event, the row of the path without that event, and more.
EVENT, PARENT, HOPS, NODE, START, END, _UNTIL = range(7)
COLUMNS = 7
_DENSE = 16  # a search that reaches one node in so many can afford a pass over all nodes
_AHEAD = 4  # rows of the tree between two steps of prefetching
_LAST_EVENTS = 8  # of a node; a path that arrives at a random time reads these most often

FEWEST_HOPS, EARLIEST_END, LATEST_START, LEAST_TIME = range(4)


class Events(NamedTuple):
    """Node n's events are the entries `offsets[n]:offsets[n + 1]` of the other arrays, in the order of time."""

    offsets: Array
    edge: Array
    far: Array
    times: Array


class SearchRules(NamedTuple):
    objective: int
    fewest: int  # hops
    most: int
    gap: Array  # the lowest length, the highest, and then the excluded ones
    span: Array
    pairs: Array  # if not empty, sorted: `edge << 32 | next edge` for those that may follow each other
    by_arrival: bool  # an earlier arrival at a node is at least as good as a later one
    all_starts: bool  # the start does not matter, so one pass serves all
    afresh: bool  # what a later start has reached says nothing for an earlier one


class SearchScratch(NamedTuple):
    """A search leaves the first three as it found them."""

    arrival: Array  # for each node; UNREACHED
    best: Array  # for each node, its best path's row in the tree; -1
    jump: Array  # for each event that is marked, a later event; 0
    tree: Array
    found: Array  # the best paths' rows, source after source


@kernel
def search(events: Events, rules: SearchRules, sources: Array, scratch: SearchScratch, found_ends: Array) -> int:
    """Searches until the tree is full, and returns how many sources are done. `found_ends` delimits their paths."""
    size = made = 0
    for number in range(len(sources)):
        begin, end = events.offsets[sources[number]], events.offsets[sources[number] + 1]
        first_row, first_found = size, made
        while begin < end and size < len(scratch.tree):
            low = begin if rules.all_starts else position(events.times, begin, end, events.times[end - 1])
            before = size
            size, made, improved = _from_starts(events, rules, scratch, low, end, size, made)
            if rules.afresh and size < len(scratch.tree):
                _unmark(rules, scratch, before, size)
                size = size if improved else before
            end = low
        _unmark(rules, scratch, first_row, size)
        _collect_best(scratch, first_found, made)
        if size == len(scratch.tree):
            return number
        found_ends[number] = made
    return len(sources)


@kernel
def trace(tree: Array, paths: Array, taken: Array) -> None:
    """Fills a column of `taken` with the events of each of these rows of the tree, which have equally many hops."""
    for number in range(len(paths)):
        row = paths[number]
        for hop in range(len(taken) - 1, -1, -1):
            taken[hop, number], row = tree[row, EVENT], tree[row, PARENT]


@inner
def _from_starts(
    events: Events, rules: SearchRules, scratch: SearchScratch, begin: int, end: int, size: int, made: int
) -> tuple[int, int, bool]:
    """Adds the paths that start with these events. Returns the new sizes, and whether a node has a better path."""
    tree, level, hops, improved = scratch.tree, size, 1, False
    for at in range(begin, end):
        if size == len(tree):
            break
        if rules.by_arrival:
            size = _visit_if_earlier(events, rules, scratch, at, -1, 1, events.times[at], size)
        elif not scratch.jump[at]:
            size = _visit_and_mark(events, scratch, at, -1, 1, events.times[at], size)
    while level < size < len(tree):
        level_end = size
        if hops < rules.fewest:  # a longer path to the same place is not worse
            _unmark(rules, scratch, level, level_end)
        for row in range(level, level_end):
            _prefetch_ahead(events, rules, scratch, row, size)
            node, time = tree[row, NODE], tree[row, END]
            if hops >= rules.fewest and fits(rules.span, time - tree[row, START]):
                other = scratch.best[node]
                if other < 0:
                    scratch.found[made] = node
                    made += 1
                if other < 0 or _cost(rules, tree, row) < _cost(rules, tree, other):
                    scratch.best[node], improved = row, True
            if hops < rules.most:
                size = _extend(events, rules, scratch, row, node, time, size)
        level, hops = level_end, hops + 1
    return size, made, improved


@inner
def _collect_best(scratch: SearchScratch, begin: int, end: int) -> None:
    """Replaces the reached nodes in this part of `found` with their best paths' rows."""
    if (end - begin) * _DENSE > len(scratch.best):
        # Listed in the order of the nodes, so that their columns are later read front to back.
        at = begin
        for node in range(len(scratch.best)):
            if scratch.best[node] >= 0:
                scratch.found[at] = node
                at += 1
    for at in range(begin, end):
        node = scratch.found[at]
        scratch.found[at], scratch.best[node] = scratch.best[node], -1


@inner
def _prefetch_ahead(events: Events, rules: SearchRules, scratch: SearchScratch, row: int, size: int) -> None:
    """The search mostly waits for memory. Each step here reads what the one above it fetched some rows ago."""
    if row + 3 * _AHEAD < size:
        node = scratch.tree[row + 3 * _AHEAD, NODE]
        prefetch(events.offsets, node)
        prefetch(scratch.best, node)
    if row + 2 * _AHEAD < size:
        node = scratch.tree[row + 2 * _AHEAD, NODE]
        first, last = events.offsets[node], events.offsets[node + 1] - 1
        for at in (first, last):
            prefetch(events.times, at)
            prefetch(events.far, at)
            if not rules.by_arrival:
                prefetch(scratch.jump, at)
    if rules.by_arrival and row + _AHEAD < size:
        node = scratch.tree[row + _AHEAD, NODE]
        first, last = events.offsets[node], events.offsets[node + 1] - 1
        if first <= last:
            for back in range(_LAST_EVENTS):
                prefetch(scratch.arrival, events.far[max(first, last - back)])


@inner
def _extend(
    events: Events, rules: SearchRules, scratch: SearchScratch, row: int, node: int, time: int, size: int
) -> int:
    tree, end = scratch.tree, events.offsets[node + 1]
    start, hops = tree[row, START], tree[row, HOPS] + 1
    latest = min(time + rules.gap[1], start + rules.span[1], tree[row, _UNTIL] - 1)
    at = position(events.times, events.offsets[node], end, time + rules.gap[0])
    if rules.by_arrival:
        while at < end and events.times[at] <= latest and size < len(tree):
            size = _visit_if_earlier(events, rules, scratch, at, row, hops, start, size)
            at += 1
        return size

    edge = events.edge[tree[row, EVENT]] if len(rules.pairs) else 0
    at = _unmarked(scratch.jump, at)
    while at < end and events.times[at] <= latest and size < len(tree):
        if fits(rules.gap, events.times[at] - time) and _may_follow(rules, edge, events.edge[at]):
            size = _visit_and_mark(events, scratch, at, row, hops, start, size)
        at = _unmarked(scratch.jump, at + 1)
    return size


@inner
def _visit_if_earlier(
    events: Events, rules: SearchRules, scratch: SearchScratch, at: int, parent: int, hops: int, start: int, size: int
) -> int:
    before = scratch.arrival[events.far[at]]
    if before <= events.times[at]:
        return size
    scratch.arrival[events.far[at]] = events.times[at]
    # The node's events from `before` on were read for the path that arrived then.
    return _add_path(events, scratch.tree, at, parent, hops, start, before + rules.gap[0], size)


@inner
def _visit_and_mark(
    events: Events, scratch: SearchScratch, at: int, parent: int, hops: int, start: int, size: int
) -> int:
    scratch.jump[at] = at + 1
    return _add_path(events, scratch.tree, at, parent, hops, start, UNREACHED, size)


@inner
def _add_path(events: Events, tree: Array, at: int, parent: int, hops: int, start: int, until: int, size: int) -> int:
    tree[size, EVENT], tree[size, PARENT], tree[size, HOPS] = at, parent, hops
    tree[size, NODE], tree[size, START], tree[size, END] = events.far[at], start, events.times[at]
    tree[size, _UNTIL] = until
    return size + 1


@inner
def _unmark(rules: SearchRules, scratch: SearchScratch, begin: int, end: int) -> None:
    for row in range(begin, end):
        if rules.by_arrival:
            scratch.arrival[scratch.tree[row, NODE]] = UNREACHED
        else:
            scratch.jump[scratch.tree[row, EVENT]] = 0


@inner
def _unmarked(jump: Array, at: int) -> int:
    """The first event from here on that is not marked. The jumps on the way are made to lead straight to it."""
    found = at
    while jump[found]:
        found = jump[found]
    while at != found:
        following = jump[at]
        jump[at] = found
        at = following
    return found


@inner
def _may_follow(rules: SearchRules, edge: int, following: int) -> bool:
    if not len(rules.pairs):
        return True
    pair = edge * 2**32 + following
    at = position(rules.pairs, 0, len(rules.pairs), pair)
    return bool(at < len(rules.pairs) and rules.pairs[at] == pair)


@inner
def _cost(rules: SearchRules, tree: Array, row: int) -> Array:
    if rules.objective == FEWEST_HOPS:
        return tree[row, HOPS]
    end = 0 if rules.objective == LATEST_START else tree[row, END]
    return end - (0 if rules.objective == EARLIEST_END else tree[row, START])
