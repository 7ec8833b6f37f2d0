"""The time slices of an EdgeTable, and which of a slice's matches are its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from timedmotif.kernel.advance import NOTHING, Longs, Slots, Timelines, Window, advance, stacked
from timedmotif.kernel.path_constraints import sequence_times
from timedmotif.local.matching.batch import Batch
from timedmotif.local.storage.edge_table import EdgeTable
from timedmotif.local.storage.graph import ArrayGraph, Mask, timelines_of
from timedmotif.local.storage.sorting import grouped, is_sorted
from timedmotif.plan.planner import Plan
from timedmotif.plan.slices import SAMPLE_SIZE
from timedmotif.timebase import TICK_MAX, TICK_MIN

_CHUNK = 1 << 20


class Ownership(NamedTuple):
    """Slices overlap, so each keeps only the matches that belong to it."""

    first_edge_before: int | None = None  # prunes the first join, or the first hop of a path
    keeps: Callable[[Batch], Mask] | None = None  # decides of whole matches, where the pruning alone does not


def sample_times(table: EdgeTable) -> Longs:
    ticks = table.ticks
    if len(ticks) > SAMPLE_SIZE:
        ticks = ticks.take(np.random.default_rng(0).integers(len(ticks), size=SAMPLE_SIZE))
    return np.sort(ticks)


class TimePartitions:
    """The table's activations, partitioned at each time where a slice starts or ends."""

    def __init__(self, table: EdgeTable, plan: Plan) -> None:
        assert plan.slices is not None
        self._table, self._plan, self._slices = table, plan, plan.slices
        cuts, ticks = np.array(plan.slices.cuts, np.int64), table.ticks
        self._bounds = np.unique(np.append(cuts, cuts + plan.slices.horizon.ticks))
        self._order: Longs | None = None
        if is_sorted(ticks):
            self._offsets = np.concatenate([[0], np.searchsorted(ticks, self._bounds), [len(ticks)]])
        else:
            partition = np.empty(len(ticks), np.int32)
            for begin in range(0, len(ticks), _CHUNK):
                partition[begin : begin + _CHUNK] = np.searchsorted(
                    self._bounds, ticks[begin : begin + _CHUNK], "right"
                )
            self._offsets, self._order = grouped(partition, len(self._bounds) + 1)

    def graph(self, number: int) -> ArrayGraph:
        table, start, end = self._table, self._slices.start(number), self._slices.end(number)
        low = 0 if start is None else self._position(start)
        high = len(table.ticks) if end is None else self._position(end + self._slices.horizon.ticks)
        activations = np.arange(low, high) if self._order is None else self._order[low:high]
        if table.offsets is None:
            if self._order is not None:
                activations = activations.take(np.argsort(table.ticks.take(activations)))
            return ArrayGraph(table, activations, None)

        activations = np.sort(activations)  # by edge, and then by time
        edge = np.searchsorted(table.offsets, activations, "right") - 1
        starts = np.flatnonzero(np.diff(edge, prepend=-1))
        timelines = Timelines(np.append(starts, len(edge)), table.ticks.take(activations))
        by_time = np.argsort(timelines.times.take(starts), kind="stable")
        return ArrayGraph(table, edge.take(starts).take(by_time), timelines_of(timelines, by_time))

    def ownership(self, number: int, graph: ArrayGraph) -> Ownership:
        start, end = self._slices.start(number), self._slices.end(number)
        if self._slices.horizon.single_events:
            return by_earliest_event(self._plan, number)
        return self._by_acceptance(graph, start, end)

    def _by_acceptance(self, graph: ArrayGraph, start: int | None, end: int | None) -> Ownership:
        """A match belongs to the first slice that holds the time at which its whole timelines are accepted.

        The events that make it a match lie within the horizon before that time, so this slice finds it.
        """
        horizon, shape = self._slices.horizon, self._plan.shape
        automaton = horizon.automaton
        assert shape.last is not None
        low = TICK_MIN if start is None else start + horizon.ticks
        high = TICK_MAX if end is None else end + horizon.ticks
        window = Window(NOTHING, shape.last, self._plan.options.max_configurations)

        def keeps(rows: Batch) -> Mask:
            def slots(edge: int) -> Slots:
                return graph.table_edge.take(rows["edge", edge]).astype(np.int32)

            if automaton is not None:
                edges = stacked(list(map(slots, automaton.automaton.variables)), None, len(rows))
                since = advance(automaton, self._table.timelines, edges, window).since
            else:
                assert horizon.steps is not None
                since = sequence_times(horizon.steps, self._table.timelines, slots)[0][:, -1]
            return (low <= since) & (since < high)

        return Ownership(keeps=keeps)

    def _position(self, bound: int) -> int:
        return int(self._offsets[np.searchsorted(self._bounds, bound) + 1])


def by_earliest_event(plan: Plan, number: int) -> Ownership:
    """Where edges are single events, a match belongs to the slice whose own events include its earliest.

    If subqueries look back from there, the slice's own matches start that much later.
    """
    assert plan.slices is not None
    horizon, start, end = plan.slices.horizon, plan.slices.start(number), plan.slices.end(number)
    first = next(stage for stage in plan.stages if not stage.scans_node)
    delay = horizon.delays[(first.walk or first.joins[0]).edge]
    if first.walk and first.walk.backwards:
        delay = horizon.ticks - horizon.lookback
    low = start + horizon.lookback if start is not None and horizon.lookback else TICK_MIN
    high = TICK_MAX if end is None else end + horizon.lookback
    before = None if end is None else high + delay
    if low == TICK_MIN and (end is None or not delay):
        return Ownership(before)

    def keeps(rows: Batch) -> Mask:
        earliest: Longs = np.minimum.reduce([rows["first", edge] for edge in range(len(plan.query.edges))])
        return (low <= earliest) & (earliest < high)

    return Ownership(before, keeps)
