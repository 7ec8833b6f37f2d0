"""Cuts time into slices that overlap by the horizon, so that each can be matched alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from timedmotif.kernel.advance import Longs
from timedmotif.plan.horizon import Horizon
from timedmotif.plan.planner import Plan, Slices

SAMPLE_SIZE = 20_000  # event times, from which the cuts are chosen
OWN_PER_OVERLAP = 3  # an overlap is matched twice, so it should be a small part of its slice


@dataclass(frozen=True)
class Capacity:
    """What an engine can do with slices."""

    workers: int
    fewest_events: int  # in the graph; a smaller one is matched whole
    usual_events: int  # in a slice, without its overlap
    most_events: int  # in a slice, with its overlap
    most_repeats: float  # how often, on average, a matching of edges with many events may be listed
    even_one: bool = False  # a single slice is still better than the whole graph


def with_slices(
    plan: Plan, capacity: Capacity, sample_times: Callable[[], Longs], count_edges: Callable[[], int]
) -> Plan:
    """The plan, in time slices if the query has a horizon and they would help; with the reason either way.

    `sample_times` gives the ticks of events taken at random, sorted. `count_edges` may estimate.
    """
    horizon, options, events = plan.horizon, plan.options, plan.shape.activations
    size = options.slice_events or capacity.usual_events
    if not isinstance(horizon, Horizon):
        return whole_graph(plan, "the query has no horizon")
    if options.algorithm != "auto" or options.step != "auto" or not plan.final:
        return whole_graph(plan, "an algorithm or a step was asked for")
    if events <= (options.slice_events or capacity.fewest_events):
        return whole_graph(plan, "it is small")

    ticks = sample_times()
    if not len(ticks):
        return whole_graph(plan, "it is small")
    weight = events / len(ticks)
    if not options.slice_events:
        usual_overlap = np.median(np.searchsorted(ticks, ticks + horizon.ticks) - np.arange(len(ticks))) * weight
        size = max(size, min(round(OWN_PER_OVERLAP * usual_overlap), capacity.most_events // 2))
    rounds = math.ceil(events / size / capacity.workers)  # so that no worker waits for a last slice
    cuts, largest = _cuts(ticks, horizon.ticks, math.ceil(len(ticks) / rounds / capacity.workers))
    largest_events = round(largest * weight)
    if not cuts and not capacity.even_one:
        return whole_graph(plan, "the horizon covers most of its events")
    if largest_events > capacity.most_events:
        return whole_graph(plan, f"a slice would hold about {largest_events:,} events, which is too many for one task")
    if not horizon.single_events and not options.slice_events:
        share = 1 - math.exp(-largest_events / max(1, count_edges()))  # of all edges, in one slice
        edges = sum(edge.path.fewest if edge.path else 1 for edge in plan.query.edges)
        if (len(cuts) + 1) * share**edges > capacity.most_repeats:
            return whole_graph(
                plan, "the same edges are active in most slices, so each slice would list the same matchings"
            )
    reason = f"{len(cuts) + 1:,} time slices of up to about {largest_events:,} events each: they overlap by the horizon"
    if not cuts:
        reason = (
            "one time slice: a task extends paths without shuffles, and stops a subquery as soon as that is decided"
        )
    return replace(plan, slices=Slices(horizon, tuple(cuts)), reasons=(reason, *plan.reasons))


def whole_graph(plan: Plan, reason: str) -> Plan:
    return replace(plan, reasons=(f"the whole graph at once: {reason}", *plan.reasons))


def _cuts(ticks: Longs, horizon: int, size: int) -> tuple[list[int], int]:
    """The ticks at which slices start, and the most sampled events in one, its overlap included.

    A slice has `size` sampled events of its own. In a burst it grows until its overlap is no larger than that.
    """
    own_end = np.searchsorted(ticks, ticks)  # for a cut at each tick; events at the cut go to the next slice
    overlap_end = np.searchsorted(ticks, ticks + horizon)
    cuts: list[int] = []
    begin = largest = 0
    while True:
        position = begin + size
        while position < len(ticks):
            own, overlap = own_end[position] - begin, overlap_end[position] - own_end[position]
            if own > 0 and overlap <= own and overlap_end[position] < len(ticks):
                break
            position += max(1, size // 4)
        if position >= len(ticks):
            return cuts, max(largest, len(ticks) - begin)
        cuts.append(int(ticks[position]))
        largest = max(largest, int(overlap_end[position]) - begin)
        begin = int(own_end[position])
