"""Awkward graphs. Each is measured in a fresh process, so that its peak memory is its own."""

from __future__ import annotations

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import timedmotif as tm
from benchmarks import data
from benchmarks.measure import Context, Timed, agreed, medians, once, seconds, table


class Measured(NamedTuple):
    queries: list[Timed]
    python_peak: int  # bytes
    longest_task: float  # of the last query, as a share of that query's time


def shapes(context: Context) -> str:
    def size(number: int) -> int:
        return int(number * context.scale)

    graphs = {
        "wall": (data.events(46_000, size(264_000), size(856_000), 850, 0.65, 0.2), [data.PATH3, data.CYCLE4]),
        "hub": (data.hub(size(100_000)), [data.TRIANGLE.format(1000)]),
    }
    names, rows = iter(["wall, path3, TA0", "wall, cycle4, TA0", "hub, triangles"]), []
    for name, (events, queries) in graphs.items():
        folder = data.saved(events, context.scratch / name)
        here, there = (_apart(_measure, folder, engine, queries) for engine in ("local", "spark"))
        for query, both in zip(queries, zip(here.queries, there.queries, strict=True), strict=True):
            share = f"{there.longest_task:.0%}" if query is queries[-1] else ""
            times = [seconds(each.seconds) for each in both]
            rows.append([next(names), agreed(both), times[0], _gigabytes(here.python_peak), times[1], share])
    return table(["graph and query", "matches", "local", "its peak memory", "Spark, 8 GB heap", "longest task"], rows)


def _apart(work: Callable[..., Measured], *arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _measure(folder: Path, engine: str, queries: list[str]) -> Measured:
    with tm.TemporalGraph.from_events(data.events(50, 200, 2_000, 1_000), engine=engine) as small:
        for query in queries:
            small.count(query)  # starts the engine and loads the kernel
    graph = tm.TemporalGraph.from_events(folder, engine=engine)
    if engine == "local":
        timed = list(medians({query[-40:]: partial(graph.count, query) for query in queries}, 1).values())
        return Measured(timed, _peak(), 0)

    from timedmotif.spark.session.provider import get_session

    context, timed = get_session().sparkContext, []
    for number, query in enumerate(queries):
        context.setLocalProperty("spark.jobGroup.id", str(number))
        timed.append(once(partial(graph.count, query)))
    longest = _longest_task(context, str(len(queries) - 1)) / timed[-1].seconds
    return Measured(timed, _peak(), longest)


def _longest_task(context: Any, group: str) -> float:
    tracker, store = context.statusTracker(), context._jsc.sc().statusStore()
    stages = {stage for job in tracker.getJobIdsForGroup(group) for stage in tracker.getJobInfo(job).stageIds}
    lists = [store.taskList(stage, 0, 10_000) for stage in stages]
    return max(tasks.apply(place).duration().get() for tasks in lists for place in range(tasks.size())) / 1000


def _peak() -> int:
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return 1024 * int(found[1])


def _gigabytes(size: int) -> str:
    return f"{size / 2**30:.2f} GB"
