"""Constraints on paths, run by the kernel in Spark's Python workers."""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.sql import DataFrame

from timedmotif.automaton.path_checks import Check, needs_domain
from timedmotif.kernel.advance import NOTHING
from timedmotif.logic import FALSE
from timedmotif.spark.matching.scans import Scans
from timedmotif.spark.workers import Broadcast, CheckPaths, TimelineSource


def passing(scans: Scans, frame: DataFrame, check: Check, timelines: Mapping[int, str]) -> DataFrame:
    """The rows that pass. `timelines` has the SQL for the times of each edge and path that the check reads."""
    if check == FALSE:
        return frame.where("false")
    names = {edge: f"_timeline{edge}" for edge in timelines}
    domain = scans.graph.domain if needs_domain(check) else Broadcast(NOTHING)
    source = TimelineSource(names, None, domain, scans.plan.shape.end, scans.plan.options.max_configurations)
    given = frame.selectExpr("*", *(f"{sql} AS {names[edge]}" for edge, sql in timelines.items()))
    return given.mapInArrow(CheckPaths(check, source), frame.schema)
