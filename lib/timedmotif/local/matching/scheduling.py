"""Spreads a plan's work over the cores: parts of the whole graph's first edges, or time slices."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

from timedmotif import progress
from timedmotif.local.matching.estimate import warn_if_very_long
from timedmotif.local.matching.matcher import Matcher
from timedmotif.local.matching.slicing import TimePartitions
from timedmotif.local.matching.subquery import expressions_of
from timedmotif.local.storage.edge_table import EdgeTable
from timedmotif.local.threads import streamed
from timedmotif.machine import cores
from timedmotif.plan.columns import Columns
from timedmotif.plan.planner import Plan

R = TypeVar("R")
Work = Callable[[Matcher, range], Iterator[R]]  # what is made of one task of a Matcher


def over_whole_graph(matcher: Matcher, work: Work[R], size: Callable[[R], int], counting: bool) -> Iterator[R]:
    """What `work` yields for each task. `size` gives the number of matches in such a result."""
    warn_if_very_long(matcher, counting)
    tasks = matcher.tasks(cores())
    with progress.activity("Matching", len(tasks)) as activity:

        def run(task: range) -> Iterator[R]:
            yield from _reported(work(matcher, task), size, activity)
            activity.advance(1)

        yield from streamed(run, tasks)


def over_slices(
    table: EdgeTable, plan: Plan, columns: Columns, work: Work[R], size: Callable[[R], int], counting: bool
) -> Iterator[R]:
    """The same, slice by slice. A slice's lists exist only while it is being matched."""
    assert plan.slices is not None
    count, partitions = len(plan.slices), TimePartitions(table, plan)
    sharers = math.ceil(cores() / count)  # threads to a slice, where cores outnumber slices

    def build(number: int) -> Matcher:
        graph = partitions.graph(number)
        matcher = Matcher(graph, plan, expressions_of(graph, plan, columns), partitions.ownership(number, graph))
        if number == 0:
            warn_if_very_long(matcher, counting, slices=count)
        return matcher

    slices = [_SharedSlice(build, number, sharers) for number in range(count)]
    with progress.activity("Matching", count) as activity:

        def run(job: tuple[_SharedSlice, int]) -> Iterator[R]:
            matcher = job[0].take()
            tasks = matcher.tasks(sharers)
            for task in tasks[job[1] :: sharers]:
                yield from _reported(work(matcher, task), size, activity)
                activity.advance(1 / len(tasks))

        yield from streamed(run, [(each, share) for each in slices for share in range(sharers)])


def _reported(results: Iterator[R], size: Callable[[R], int], activity: progress.Activity) -> Iterator[R]:
    activity.found(0)
    for result in results:
        activity.found(size(result))
        yield result


class _SharedSlice:
    """Builds its Matcher for the first thread that takes it, and lets go of it when the last one has."""

    def __init__(self, build: Callable[[int], Matcher], number: int, sharers: int) -> None:
        self._build, self._number, self._left = build, number, sharers
        self._matcher: Matcher | None = None
        self._lock = threading.Lock()

    def take(self) -> Matcher:
        with self._lock:
            matcher = self._matcher or self._build(self._number)
            self._left -= 1
            self._matcher = matcher if self._left else None
            return matcher
