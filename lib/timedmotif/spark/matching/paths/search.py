"""The selectors by joins: breadth first from all sources at once, keeping only the paths that no other one dominates.

A path has `_source`, `_hops`, and the times `_start` and `_time` of its first and last event. Backwards, times are
mirrored. `_source` is the start node, or a struct of that and the other columns that the inner WHERE reads.
Of two paths that can go on in the same ways, one dominates if it starts no earlier and arrives no later.
"""

from __future__ import annotations

from collections.abc import Collection

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.automaton.sequence_steps import ANY_LENGTH, Lengths
from timedmotif.plan.paths import Walk
from timedmotif.query.model import TIMED_SELECTORS
from timedmotif.spark.matching.paths.hops import HopScans, read_from_outside
from timedmotif.spark.matching.scans import Scans, long


def extend(scans: Scans, frame: DataFrame, walk: Walk, needed: Collection[str]) -> DataFrame:
    times, sign = f"e{walk.edge}_times", "-" if walk.backwards else ""
    kept_times = f"array({sign}_event)" if scans.query.selector in TIMED_SELECTORS else times
    hops = HopScans(scans, walk, needed, ids=False, times=kept_times if times in needed else None)
    events = hops.relation([times] if walk.gap else [])
    if walk.gap:
        events = events.selectExpr("*", f"explode({times}) AS _tick").selectExpr("*", f"{sign}_tick AS _event")
    else:
        events = events.selectExpr("*", "0L AS _event")

    outside = sorted(read_from_outside(scans, walk))
    source = f"struct(n{walk.start} AS _node, {', '.join(outside)})" if outside else f"n{walk.start}"
    sources = frame.selectExpr(f"{source} AS _source", f"n{walk.start} AS _at").distinct()
    found = _search(hops, sources, scans.broadcast_if_small(events), outside)
    found = found.where(f"_hops >= {walk.fewest} AND {_fits(walk.span, '_time - _start')}")
    rank = f"row_number() OVER (PARTITION BY _source, _at ORDER BY {_cost(hops)}, {_ties(hops)}) AS _place"
    best = found.selectExpr("*", rank).where("_place = 1")
    return hops.finished(frame.join(best, F.expr(f"{source} = _source"), "inner"))


def _search(hops: HopScans, frontier: DataFrame, events: DataFrame, outside: list[str]) -> DataFrame:
    """All paths that were not dominated when they were found."""
    walk, found = hops.walk, None
    gap = walk.gap or ANY_LENGTH.clipped()
    for hop in range(1, walk.most + 1):
        tests = ["_at = _near", *hops.conditions(hop)]
        if hop > 1:
            tests += [_fits(gap, "_event - _time"), f"_event - _start <= {long(walk.span.high)}"]
            tests.append(f"(_until IS NULL OR _event - _until < {long(gap.low)})")
        if outside:
            frontier = frontier.selectExpr("*", *(f"_source.{name} AS {name}" for name in outside))
        longer = frontier.join(events, F.expr(" AND ".join(tests)), "inner").selectExpr(
            "_source",
            f"{hop} AS _hops",
            f"{'_start' if hop > 1 else '_event'} AS _start",
            "_event AS _time",
            *hops.longer(hop),
        )
        both = longer if found is None else longer.unionByName(found.drop("_until"))
        before, found = found, hops.stored(_undominated(hops, both, hop))
        if before is not None:
            hops.scans.graph.workspace.release(before)
        newest, size = found.selectExpr("max(_hops)", "sum(_hops)").collect()[0]
        if newest != hop:
            break
        hops.check_size(size)
        frontier = found.where(f"_hops = {hop}")
    assert found is not None
    return found


def _undominated(hops: HopScans, paths: DataFrame, hop: int) -> DataFrame:
    """The older paths stay, since they have fewer hops. `_until` is when the next better path of a round arrives."""
    walk = hops.walk
    alike = ["_source", "_at", "_enough", *hops.remembered]
    if walk.needs_exact_times:
        alike.append("_time")
    if walk.needs_exact_start:
        alike.append("_start")
    start_matters = walk.span != ANY_LENGTH.clipped() or "_start" in _cost(hops)
    paths = paths.selectExpr(
        "*", f"least(_hops, {walk.fewest}) AS _enough", f"{'_start' if start_matters else '0L'} AS _merit"
    )
    window = f"PARTITION BY {', '.join(alike)} ORDER BY _time, _merit DESC, {_ties(hops)}"
    rival = f"max(_merit) OVER ({window} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS _rival"
    kept = paths.selectExpr("*", rival).where(f"_hops < {hop} OR _rival IS NULL OR _rival < _merit")
    until = f"lead(_time) OVER (PARTITION BY {', '.join(alike)}, _hops ORDER BY _time) AS _until"
    return kept.selectExpr("*", until).drop("_enough", "_merit", "_rival")


def _cost(hops: HopScans) -> str:
    end, start = ("-_start", "_time") if hops.walk.backwards else ("_time", "-_start")
    costs = {"ANY EARLIEST": end, "ANY LATEST": start, "ANY FASTEST": "_time - _start"}
    return costs.get(hops.scans.query.selector or "", "_hops")


def _ties(hops: HopScans) -> str:
    """So that a run keeps the same nodes as the run before."""
    return f"_hops, {hops.nodes}"


def _fits(lengths: Lengths, length: str) -> str:
    tests = [f"{length} BETWEEN {long(lengths.low)} AND {long(lengths.high)}"]
    return " AND ".join([*tests, *(f"{length} <> {long(each)}" for each in lengths.excluded)])
