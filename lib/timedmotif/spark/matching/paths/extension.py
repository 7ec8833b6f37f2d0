"""Lists paths by joins: each round extends all partial paths by one hop."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.automaton.path_checks import edges_checked
from timedmotif.automaton.sequence_steps import LONGEST
from timedmotif.logic import TRUE
from timedmotif.plan.paths import Walk
from timedmotif.plan.predicates import Difference
from timedmotif.spark.matching.paths import checks
from timedmotif.spark.matching.paths.hops import HopScans
from timedmotif.spark.matching.scans import Scans, differs, end_name, inner_nodes, long, timeline_sql

MOST_UNITED = 8  # rounds whose paths are read from their own frontiers; then they are stored as one


def extend(scans: Scans, frame: DataFrame, walk: Walk, needed: Collection[str]) -> DataFrame:
    path, workspace = walk.edge, scans.graph.workspace
    keeps_times = f"e{path}_times" in needed or walk.prefix_check != TRUE
    hops = HopScans(scans, walk, needed, scans.query.distinct == "edges", f"e{path}_times" if keeps_times else None)
    timed = walk.gap is not None
    relation = scans.broadcast_if_small(hops.relation([f"e{path}_first", f"e{path}_last"] if timed else []))
    low, high = _window(walk, walk.every_hop, long(-LONGEST), long(LONGEST))
    frontier = frame.selectExpr("*", f"n{walk.start} AS _at", f"{low} AS _low", f"{high} AS _high")

    whole: list[DataFrame] = []
    stored: list[DataFrame] = []  # what `whole` and the frontier are read from
    for hop in range(1, walk.most + 1):
        tests = ["_at = _near", *_distinct(hops, hop), *_in_time(walk, hop), *hops.conditions(hop)]
        if walk.end_bound and hop == walk.most:
            tests.append(f"_far = n{walk.end}")
        joined = frontier.join(relation, F.expr(" AND ".join(tests)), "inner")
        frontier = _checked(hops, joined.selectExpr(*frame.columns, *hops.longer(hop), *_times(walk, hop)))
        count = 0
        if hop < walk.most:
            frontier = hops.stored(frontier)
            count = frontier.count()
            hops.check_size(count * hop)
            if len(whole) == MOST_UNITED or not whole:
                whole = [hops.stored(_united(whole))] if whole else []
                for each in stored:
                    workspace.release(each)
                stored = [*whole]
            stored.append(frontier)
        if hop >= walk.fewest or not count:
            ends = [f"_first AS e{path}_first", f"_last AS e{path}_last"] if timed else []
            whole.append(hops.finished(frontier, ends))
        if not count:
            break
    return _united(whole)


def _united(frames: list[DataFrame]) -> DataFrame:
    return reduce(lambda one, other: one.unionByName(other), frames)


def _window(walk: Walk, bounds: Iterable[Difference], low: str, high: str) -> tuple[str, str]:
    """The times between which a hop must be active."""
    for left, right, most in bounds:
        if left.edge == walk.edge:
            high = f"least({high}, {end_name(right)} + {long(most)})"
        else:
            low = f"greatest({low}, {end_name(left)} - {long(most)})"
    return low, high


def _in_time(walk: Walk, hop: int) -> list[str]:
    if walk.gap is None:
        return []
    if hop == 1:
        low, high = _window(walk, walk.first_hop, "_low", "_high")
    elif walk.backwards:
        low, high = f"greatest(_low, _first - {long(walk.gap.high)})", "_high"
    else:
        low, high = "_low", f"least(_high, _last + {long(walk.gap.high)})"
    return [f"e{walk.edge}_last >= {low}", f"e{walk.edge}_first <= {high}"]


def _times(walk: Walk, hop: int) -> list[str]:
    """The window for all further hops, the first time of the first hop as written, and the last time of the last."""
    if walk.gap is None:
        return []
    first, last = f"e{walk.edge}_first", f"e{walk.edge}_last"
    before, after = (walk.span.high, -walk.gap.low) if walk.backwards else (-walk.gap.low, walk.span.high)
    return [
        f"greatest(_low, {first} - {long(before)}) AS _low",
        f"least(_high, {last} + {long(after)}) AS _high",
        f"{first if walk.backwards or hop == 1 else '_first'} AS _first",
        f"{last if not walk.backwards or hop == 1 else '_last'} AS _last",
    ]


def _distinct(hops: HopScans, hop: int) -> list[str]:
    query, walk = hops.scans.query, hops.walk
    if query.distinct == "edges":
        own = [f"NOT array_contains(h{walk.edge}_edges, e{walk.edge})"] if hop > 1 else []
        return [*own, *(differs(query, f"e{walk.edge}", other) for other in walk.bound_edges)]
    if query.distinct != "nodes":
        return []
    tests = [f"NOT array_contains({hops.nodes}, _far)" if hop > 1 else "_far <> _near"]
    tests += (f"_far <> n{node}" for node in walk.bound_nodes)
    tests += (f"NOT array_contains({inner_nodes(each)}, _far)" for each in walk.bound_edges if query.edges[each].path)
    if not walk.end_bound:
        return tests
    goes_on = [f"_at <> n{walk.end}"] if hop > 1 else []  # the end may be taken for the last hop only
    return [*goes_on, f"(_far = n{walk.end} OR {' AND '.join(tests)})"]


def _checked(hops: HopScans, frontier: DataFrame) -> DataFrame:
    check, path = hops.walk.prefix_check, hops.walk.edge
    if check == TRUE:
        return frontier
    timelines = {edge: timeline_sql(hops.scans.query, edge) for edge in edges_checked(check)}
    return checks.passing(hops.scans, frontier, check, timelines | {path: f"h{path}_times"})
