"""Prunes the partial paths that cannot reach their end in time, as 2SCENT does (Kumar and Calders, VLDB 2018)."""

from __future__ import annotations

import threading

import numpy as np

from timedmotif.automaton.sequence_steps import LONGEST
from timedmotif.kernel.advance import Longs
from timedmotif.kernel.path_pruning import UNREACHED, drop_late
from timedmotif.kernel.path_search import Events
from timedmotif.local.matching.batch import Column
from timedmotif.local.matching.paths.hops import event_lists, side_of
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.plan.paths import Walk

FEWEST_ROWS = 16  # with one end and deadline; for fewer, a search back costs more than going on
EFFORT = 64  # events that a search may read for each row that it could drop
EDGES_PER_ROW = 4  # the reversed lists are built once the rows have cost about as much as that will


class ClosingTimes:
    """A search back from the end pays only where paths multiply. Elsewhere, as on most sparse logs, none is made."""

    def __init__(self, graph: ArrayGraph, walk: Walk, allowed: Mask | None) -> None:
        self._graph, self._walk, self._allowed = graph, walk, allowed
        self._rows_seen = 0
        self._events: Events | None = None
        self._lock, self._threads = threading.Lock(), threading.local()

    def can_close(self, hops: int, nodes: Column, ends: Column, low: Longs, high: Longs) -> Mask | None:
        """For paths of so many hops, whose further hops all lie from `low` to `high`. None if nothing was pruned."""
        walk = self._walk
        limit = low if walk.backwards else high
        starts = np.flatnonzero((ends[1:] != ends[:-1]) | (limit[1:] != limit[:-1])) + 1
        bounds = np.concatenate([[0], starts, [len(ends)]])
        sizes = np.diff(bounds)
        large = np.flatnonzero(sizes >= FEWEST_ROWS)
        self._rows_seen += int(sizes.take(large).sum())
        if not len(large) or self._rows_seen * EDGES_PER_ROW < self._graph.null:
            return None

        if not hasattr(self._threads, "closing"):
            self._threads.closing = np.full(self._graph.node_count, UNREACHED, np.int64)
        events, keep = self._reversed_events(), np.ones(len(ends), np.bool_)
        deadlines, ready = (low, high) if walk.backwards else (-high, -low)
        drop_late(
            events.offsets,
            events.far,
            events.times,
            walk.gap.low if walk.gap else 0,
            walk.most - hops,
            np.stack([bounds.take(large), bounds.take(large + 1)], axis=1),
            ends,
            deadlines,
            nodes,
            np.minimum(ready, LONGEST),
            EFFORT,
            self._threads.closing,
            np.empty((min(EFFORT * int(sizes.max()), 2 * len(events.far)) + 2, 4), np.int64),
            keep,
        )
        return keep

    def _reversed_events(self) -> Events:
        with self._lock:
            if self._events is None:
                sign = 0 if self._walk.gap is None else 1 if self._walk.backwards else -1
                self._events = event_lists(self._graph, side_of(self._walk, reverse=True), sign, self._allowed)
            return self._events
