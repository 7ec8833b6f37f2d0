"""What listing and searching share: the edges and events that a hop may take, and the conditions on two hops."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from timedmotif.kernel.advance import Longs
from timedmotif.kernel.path_search import Events
from timedmotif.local.matching.batch import Batch, Column
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.storage.graph import ArrayGraph, Mask, NeighbourLists, Side, timelines_of
from timedmotif.local.storage.sorting import grouped
from timedmotif.machine import cores, memory
from timedmotif.options import Options
from timedmotif.plan.paths import Walk

Wanted: TypeAlias = Callable[[Longs], Mask]  # which of these rows of a batch still need more paths


def side_of(walk: Walk, reverse: bool = False) -> Side:
    if not walk.term.directed:
        return "both"
    return "out" if walk.along_arrows != reverse else "in"


def search_bytes(options: Options) -> int:
    """The memory that one thread's search may hold."""
    return options.search_bytes or memory(64 << 30) // (4 * cores())


def hop_lists(graph: ArrayGraph, walk: Walk, allowed: Mask | None) -> NeighbourLists:
    lists = graph.lists(side_of(walk), by_far=False)
    if walk.gap is not None and graph.first is not graph.last:
        allowed = graph.active if allowed is None else allowed & graph.active
    return lists if allowed is None else lists.where(allowed.take(lists.edge))


def event_lists(graph: ArrayGraph, side: Side, sign: int, allowed: Mask | None) -> Events:
    """Each node's events, with their times multiplied by `sign`. With 0, each edge is one event."""
    if (side, sign) not in graph.event_lists:
        graph.event_lists[side, sign] = _event_lists(graph, graph.lists(side, by_far=False), sign)
    events: Events = graph.event_lists[side, sign]
    if allowed is None:
        return events
    kept = np.flatnonzero(allowed.take(events.edge))
    return Events(np.searchsorted(kept, events.offsets), *(column.take(kept) for column in events[1:]))


def pairs_hold(expressions: Expressions, walk: Walk, rows: Batch, parents: Longs, old: Column, new: Column) -> Mask:
    """The conditions with `prev`, where the hop `new` is taken after `old` to extend the batch's row `parents[i]`."""
    earlier, later = (new, old) if walk.backwards else (old, new)
    hops = {("prev", walk.edge): earlier, ("edge", walk.edge): later}
    return expressions.hold_exactly(walk.pair_conditions, Batch(rows, parents, hops, np.arange(len(parents))))


def _event_lists(graph: ArrayGraph, lists: NeighbourLists, sign: int) -> Events:
    if not sign:
        return Events(lists.offsets, lists.edge, lists.far, np.zeros(len(lists.edge), np.int64))
    if graph.first is not graph.last:
        starts, ticks = timelines_of(graph.timelines, lists.edge.astype(np.int64))
        entries, times = np.repeat(np.arange(len(lists.edge)), np.diff(starts)), sign * ticks
        offsets, order = grouped(lists.near.take(entries), graph.node_count, np.argsort(times, kind="stable"))
        entries = entries.take(order)
        return Events(offsets, lists.edge.take(entries), lists.far.take(entries), times.take(order))
    if sign > 0:
        return Events(lists.offsets, lists.edge, lists.far, lists.first)
    # Negated times come in order once each node's list is reversed.
    turned = (lists.offsets[:-1] + lists.offsets[1:] - 1).take(lists.near) - np.arange(len(lists.edge))
    return Events(lists.offsets, lists.edge.take(turned), lists.far.take(turned), -lists.first.take(turned))
