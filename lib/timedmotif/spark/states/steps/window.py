"""The window step: the kernel moves States over many snapshots at once."""

from __future__ import annotations

from pyspark.sql import DataFrame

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


def _moved(context: StatesContext, states: DataFrame, time_range: TimeRange, domain: Broadcast) -> DataFrame:
    plan, scans, schema = context.plan, context.scans, context.schema
    active = scans.edges.where(
        f"_first <= {time_range.until}L" + ("" if time_range.after is None else f" AND _last > {time_range.after}L")
    )
    inputs = {edge: f"e{edge}_times" for edge in edges_read(plan.constraint)}
    for edge, name in inputs.items():
        timelines = active.selectExpr(
            f"{scans.graph.edge_id.sql} AS e{edge}", f"filter(times, time -> {time_range.holds('time')}) AS {name}"
        )
        states = states.join(scans.broadcast_if_small(timelines), f"e{edge}", "left")
    filled = (f"coalesce({name}, CAST(array() AS array<bigint>)) AS {name}" for name in inputs.values())
    source = TimelineSource(inputs, None, domain, time_range.until, plan.options.max_configurations)
    work = AdvanceStates(plan.tables, source, list(schema.matching))
    return states.selectExpr(*schema.columns, *filled).mapInArrow(work, schema.ddl)
