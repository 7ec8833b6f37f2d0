"""Runs over States on Spark: the algorithms and the snapshot step."""

from __future__ import annotations

import logging
from bisect import bisect_left
from functools import partial
from typing import Any

import timedmotif as tm
from benchmarks import data
from benchmarks.measure import Context, agreed, medians, once, seconds, table
from timedmotif.options import Options
from timedmotif.query.parser import parse
from timedmotif.spark.states.algorithms.evolve import Resume

ALGORITHMS = ("baseline", "on-demand", "partial-match")


def algorithms(context: Context) -> str:
    events = data.events(1_000, int(40_000 * context.scale), int(200_000 * context.scale), 500, life=0.2)
    whole = tm.TemporalGraph.from_events(events, engine="spark")
    earlier = tm.TemporalGraph.from_events(events, until=400, engine="spark")
    later = tm.TemporalGraph.from_events(events, until=405, engine="spark")
    queries = {"path2, TA6": data.PATH2 + " WHEN never_together(y1, y2)", "path3, TA0": data.PATH3}
    rows = []
    for name, query in queries.items():
        timed = medians({each: partial(whole.count, query, algorithm=each) for each in ALGORITHMS}, 1, warm=not rows)
        agreed(timed.values())
        resumed = {}
        for each in ALGORITHMS:
            resume = Resume(_evolved(earlier, query, each, None).states, 400)
            resumed[each] = once(lambda: _evolved(later, query, each, resume).found.count())  # noqa: B023 (used at once)
            kept = resume.states.count() if each != "baseline" else "none"
            rows.append([f"{name}: {each}", seconds(timed[each].seconds), seconds(resumed[each].seconds), kept])
        agreed(resumed.values())  # neither constraint is ever certain, so each run lists all matches
    return table(["query and algorithm", "all at once", "1% more time", "rows of States kept"], rows)


def snapshots(context: Context) -> str:
    query = data.on_path2("ta1").replace("->(c)", "->(a)")
    marks: list[tuple[int, float]] = []

    class Marks(logging.Handler):
        def emit(self, record: Any) -> None:
            if record.msg.startswith("snapshots done"):
                marks.append((record.args[0], record.created))

    graph = tm.TemporalGraph.from_tables(graph=data.email(context), engine="spark")

    def rows(step: str) -> frozenset[Any]:
        return frozenset(graph.match(query, step=step).collect())

    window = medians({"window": partial(rows, "window")}, 1)["window"]
    logger = logging.getLogger("timedmotif.spark.states.steps.snapshot")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(Marks())
    stepped = once(partial(rows, "snapshot"))

    def pace(after: int) -> float:
        begin, end = (marks[bisect_left(marks, (done, 0))] for done in (after, after + 100))
        return (end[1] - begin[1]) / (end[0] - begin[0])

    total = marks[-1][0]
    first, last = pace(0), pace(total - 104)
    row = [total, len(agreed([window, stepped])), *map(seconds, (stepped.seconds, first, last)), f"{last / first:.2f}"]
    header = ["snapshots", "matches", "in all", "each of the first 100", "each of the last 100", "ratio", "window step"]
    return table(header, [[*row, seconds(window.seconds)]])


def _evolved(graph: tm.TemporalGraph, query: str, algorithm: Any, resume: Resume | None) -> Any:
    engine: Any = graph._graph
    return engine.evolve(engine.plan(parse(query), Options(algorithm), incremental=True), resume)
