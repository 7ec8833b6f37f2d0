"""The window step: the kernel moves States over many snapshots at once."""

from __future__ import annotations

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.kernel.advance import NOTHING
from timedmotif.plan.join_planner import edges_read
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.time_range import TimeRange
from timedmotif.spark.workers import AdvanceStates, Broadcast, TimelineSource


def advance(context: StatesContext, states: DataFrame, time_range: TimeRange) -> DataFrame:
    plan, graph = context.plan, context.scans.graph
    if not any(table.needs_domain for table in plan.tables):
        return _moved(context, states, time_range, Broadcast(NOTHING))
    for number, part in enumerate(context.split(time_range)):
        if number:
            states = context.truncate_lineage(states.where(f"{context.schema.verdict} > 0"), replaces="window")
        states = _moved(context, states, part, graph.workspace.share(graph.snapshots(context.activity(part))))
    return states


def advance_empty(context: StatesContext, states: DataFrame, tick: int) -> DataFrame:
    """Over one snapshot at which no edge is active."""
    return _run_kernel(context, states, tick, Broadcast(np.array([tick], np.int64)))


def _moved(context: StatesContext, states: DataFrame, time_range: TimeRange, domain: Broadcast) -> DataFrame:
    if edges := edges_read(context.plan.constraint):
        timelines = _timelines(context, states, time_range)
        for edge in edges:
            states = states.join(timelines.toDF(f"e{edge}", f"e{edge}_times"), f"e{edge}", "left")
    return _run_kernel(context, states, time_range.until, domain)


def _timelines(context: StatesContext, states: DataFrame, time_range: TimeRange) -> DataFrame:
    """Edges' ids, and their times in the range."""
    scans, (after, until) = context.scans, time_range
    if context.complete_after is None or (after is not None and after >= context.complete_after):
        active = scans.edges.where(f"_first <= {until}L" + ("" if after is None else f" AND _last > {after}L"))
        times = f"filter(times, time -> {time_range.holds('time')})"
        return scans.broadcast_if_small(active.selectExpr(scans.graph.edge_id.sql, times))
    edges = (f"e{edge}" for edge in edges_read(context.plan.constraint))
    wanted = states.select(F.explode(F.array(*edges)).alias("id")).distinct()
    events = context.activity(time_range).join(scans.broadcast_if_small(wanted), "id", "left_semi")
    return events.groupBy("id").agg(F.sort_array(F.collect_set("time")))


def _run_kernel(context: StatesContext, states: DataFrame, until: int, domain: Broadcast) -> DataFrame:
    """An edge is never active where its column of times is null or absent."""
    plan, schema = context.plan, context.schema
    inputs, given = {edge: f"e{edge}_times" for edge in edges_read(plan.constraint)}, states.columns
    filled = (
        f"coalesce({name if name in given else 'NULL'}, CAST(array() AS array<bigint>)) AS {name}"
        for name in inputs.values()
    )
    source = TimelineSource(inputs, None, domain, until, plan.options.max_configurations)
    work = AdvanceStates(plan.tables, source, list(schema.matching))
    return states.selectExpr(*schema.columns, *filled).mapInArrow(work, schema.ddl)
