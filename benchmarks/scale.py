"""Large graphs and awkward ones. Each is measured in a fresh process, so that its peak memory is its own."""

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

QUERY = data.PATH2 + " WHEN sequence(y1, y2, gap <= 10000)"
DEGREE, ACTIVATIONS_PER_EDGE, SNAPSHOTS = 4, 10, 1_000_000


class Measured(NamedTuple):
    preparation: float
    queries: list[Timed]
    python_peak: int  # bytes
    heap_kept: int  # in the JVM after a collection, less the executors' cache, which local mode has in the same heap
    longest_task: float  # of the last query, as a share of that query's time


def local(context: Context) -> str:
    return _tenfold(context, "local", 10_000_000, rounds=5)


def spark(context: Context) -> str:
    return _tenfold(context, "spark", 50_000_000, rounds=1)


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
        here, there = (_apart(_measure, folder, engine, queries, 1) for engine in ("local", "spark"))
        for query, both in zip(queries, zip(here.queries, there.queries, strict=True), strict=True):
            share = f"{there.longest_task:.0%}" if query is queries[-1] else ""
            times = [seconds(each.seconds) for each in both]
            rows.append([next(names), agreed(both), times[0], _gigabytes(here.python_peak), times[1], share])
    return table(["graph and query", "matches", "local", "its peak memory", "Spark, 8 GB heap", "longest task"], rows)


def _tenfold(context: Context, engine: str, largest: int, rounds: int) -> str:
    rows, measured = [], []
    for events in (int(largest * context.scale) // 10, int(largest * context.scale)):
        edges = events // ACTIVATIONS_PER_EDGE
        folder = data.saved(data.events(edges // DEGREE, edges, events, SNAPSHOTS), context.scratch / str(events))
        measured.append(each := _apart(_measure, folder, engine, [QUERY], rounds))
        memory = [each.python_peak]
        if engine == "spark":
            agreed([*each.queries, *_apart(_measure, folder, "local", [QUERY], 1).queries])
            memory.append(each.heap_kept)
        times = (each.preparation, each.queries[0].seconds)
        rows.append([events, each.queries[0].answer, *map(seconds, (*times, sum(times))), *map(_gigabytes, memory)])
    small, large = ((each.preparation, each.queries[0].seconds) for each in measured)
    ratios = [f"{b / a:.1f}" for a, b in zip((*small, sum(small)), (*large, sum(large)), strict=True)]
    columns = ["the driver's Python, peak", "its JVM, kept"] if engine == "spark" else ["peak memory"]
    rows.append(["ratio", "", *ratios, *[""] * len(columns)])
    return table(["events", "matches", "preparation", "query", "both", *columns], rows)


def _apart(work: Callable[..., Measured], *arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _measure(folder: Path, engine: str, queries: list[str], rounds: int) -> Measured:
    with tm.TemporalGraph.from_events(data.events(50, 200, 2_000, 1_000), engine=engine) as small:
        for query in queries:
            small.count(query)  # starts the engine and loads the kernel
    loading, graph = once(partial(tm.TemporalGraph.from_events, folder, engine=engine))
    if engine == "local":
        first = [once(partial(graph.count, query)).seconds for query in queries]  # builds the neighbour lists
        timed = list(medians({query[-40:]: partial(graph.count, query) for query in queries}, rounds, warm=0).values())
        return Measured(loading + max(0, first[0] - timed[0].seconds), timed, _peak(), 0, 0)

    from timedmotif.spark.session.provider import get_session

    context, timed = get_session().sparkContext, []
    for number, query in enumerate(queries):
        context.setLocalProperty("spark.jobGroup.id", str(number))
        timed.append(once(partial(graph.count, query)))
    longest = _longest_task(context, str(len(queries) - 1)) / timed[-1].seconds
    return Measured(loading, timed, _peak(), _heap_kept(context), longest)


def _longest_task(context: Any, group: str) -> float:
    tracker, store = context.statusTracker(), context._jsc.sc().statusStore()
    stages = {stage for job in tracker.getJobIdsForGroup(group) for stage in tracker.getJobInfo(job).stageIds}
    lists = [store.taskList(stage, 0, 10_000) for stage in stages]
    return max(tasks.apply(place).duration().get() for tasks in lists for place in range(tasks.size())) / 1000


def _heap_kept(context: Any) -> int:
    context._jvm.System.gc()
    runtime = context._jvm.Runtime.getRuntime()
    cached = sum(each.memSize() for each in context._jsc.sc().getRDDStorageInfo())
    return int(runtime.totalMemory() - runtime.freeMemory() - cached)


def _peak() -> int:
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return 1024 * int(found[1])


def _gigabytes(size: int) -> str:
    return f"{size / 2**30:.2f} GB"
