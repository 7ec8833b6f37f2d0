"""Answers queries on a Spark session."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from timedmotif.engine import Shared
from timedmotif.inputs.relations import Relations
from timedmotif.kernel.advance import Longs
from timedmotif.logic import TRUE
from timedmotif.options import Options
from timedmotif.plan.columns import Columns, NameChecker, need_outputs, timeline_name
from timedmotif.plan.planner import Plan, plan
from timedmotif.query.model import Query
from timedmotif.spark.graph import FrameGraph
from timedmotif.spark.matching.scans import Scans
from timedmotif.spark.matching.stages import match, read_by
from timedmotif.spark.session.provider import described
from timedmotif.spark.states.algorithms import evolve
from timedmotif.spark.states.algorithms.evolve import Resume
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.time_range import Activity


class Outcome(NamedTuple):
    """Of a run that a later one may resume."""

    states: DataFrame
    # The current matches, but perhaps not those that were certain in an earlier run: the query's outputs, then
    # `_matching`, a text that identifies the matching, and `_certain_at`, in ticks.
    found: DataFrame


class SparkEngine:
    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self.frames = FrameGraph(relations)
        self._name_checker = NameChecker(relations)

    def plan(self, query: Query, options: Options, incremental: bool = False) -> Plan:
        shape = self.relations.shape
        Columns.of(query, self.relations)
        planned = plan(query, shape, options, incremental, whole_domain=shape.most_snapshots <= options.range_snapshots)
        self._name_checker.check(query)
        return planned

    def count(self, query: Query, options: Options) -> int:
        scans = self._scans(self.plan(query, options))
        with described(self.frames.workspace.session, "count the matches"):
            if not scans.plan.final:
                return self._matches(scans, ()).count()
            # One row a partition comes back, which spares the shuffle of a global sum.
            counts = match(scans, scans.plan.stages, None)
            if scans.plan.stages[-1].check == TRUE:
                return counts.count()
            return sum(row[0] for row in counts.collect())

    def rows(self, query: Query, options: Options, timelines: bool = False) -> DataFrame:
        if not timelines:
            need_outputs(query)
        scans = self._scans(self.plan(query, options))
        timed = {f"e{edge}_times": timeline_name(edge) for edge in range(len(query.edges) if timelines else 0)}
        with described(self.frames.workspace.session, "prepare the matches"):
            frame = self._matches(scans, {*_read_by_outputs(scans), *timed})
        times = (F.expr(f"coalesce({name}, CAST(array() AS array<bigint>))").alias(to) for name, to in timed.items())
        return frame.select(*_outputs(scans), *times)

    def evolve(self, planned: Plan, resume: Resume | None, activity: Activity | None = None) -> Outcome:
        """Carries States on to the graph's last snapshot. The graph must hold all history, and have gained no row
        at or before `resume.after`. `activity` reads Active where that is cheaper than through the graph."""
        query = planned.query
        need_outputs(query)
        context = StatesContext(self._scans(planned, resumes=resume is not None), activity)
        ids = [*(f"e{edge}" for edge in range(len(query.edges))), *(f"n{node}" for node in range(len(query.nodes)))]
        with described(self.frames.workspace.session, f"advance States ({planned.algorithm}, {planned.step} step)"):
            evolved = evolve.evolve(context, resume)
            frame = evolve.matches(context, evolved.accepted, _read_by_outputs(context.scans))
        key = F.to_json(F.array(*(F.col(name).cast("string") for name in ids))).alias("_matching")
        found = frame.select(*_outputs(context.scans), key, F.expr(context.schema.certain_at).alias("_certain_at"))
        return Outcome(evolved.states, found)

    def domain(self) -> Shared[Longs]:
        return self.frames.domain

    def close(self) -> None:
        self.frames.workspace.close()
        self.frames = FrameGraph(self.relations)

    def _scans(self, planned: Plan, resumes: bool = False) -> Scans:
        # Slots pay where the kernel sees all matchings of the graph. States joins timelines in by id.
        whole = not resumes and planned.algorithm != "partial-match"
        share = planned.final or (whole and any(stage.check != TRUE for stage in planned.stages))
        return Scans(self.frames, planned, share)

    def _matches(self, scans: Scans, wanted: Collection[str]) -> DataFrame:
        if scans.plan.final:
            return match(scans, scans.plan.stages, wanted)
        context = StatesContext(scans)
        return evolve.matches(context, evolve.evolve(context, None).accepted, wanted)


def _read_by_outputs(scans: Scans) -> set[str]:
    return read_by(scans, (output.expression for output in scans.query.outputs))


def _outputs(scans: Scans) -> list[Column]:
    return [F.expr(scans.columns.sql(each.expression, "spark")).alias(each.name) for each in scans.query.outputs]
