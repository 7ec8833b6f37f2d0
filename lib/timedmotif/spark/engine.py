"""Answers queries on a Spark session."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from timedmotif.arrays import to_numpy
from timedmotif.engine import Shared
from timedmotif.inputs.load import LONG_LOG
from timedmotif.inputs.relations import Relations, Shape, Table
from timedmotif.kernel.advance import Longs
from timedmotif.logic import TRUE
from timedmotif.options import Options
from timedmotif.plan.columns import Columns, NameChecker, check_timelines, need_outputs, timeline_name
from timedmotif.plan.horizon import Horizon
from timedmotif.plan.planner import Plan, plan
from timedmotif.plan.projections import result_sql
from timedmotif.plan.slices import SAMPLE_SIZE, Capacity, whole_graph, with_slices
from timedmotif.query.model import Expression, Query
from timedmotif.spark.graph import FrameGraph
from timedmotif.spark.matching.scans import Scans, timeline_sql
from timedmotif.spark.matching.stages import match, read_by
from timedmotif.spark.matching.subqueries import inputs_of, with_computed
from timedmotif.spark.reading.database import SparkDatabase
from timedmotif.spark.session.provider import job_description
from timedmotif.spark.session.workspace import Workspace
from timedmotif.spark.slices.job import SlicedJob, activations, runs_in_duckdb
from timedmotif.spark.slices.task import has_sql_packages
from timedmotif.spark.states.algorithms import evolve
from timedmotif.spark.states.algorithms.evolve import Resume
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.time_range import Activity

SLICE_EVENTS = 2_000_000
MOST_SLICE_EVENTS = 10_000_000  # a Python worker needs about 200 bytes for each
MOST_REPEATS = 8  # listing a matching in a task costs far less than shuffling it


class EvolvedMatches(NamedTuple):
    """Of a run that a later one may resume."""

    states: DataFrame
    # The current matches, but perhaps not those that were certain in an earlier run: the query's outputs, then
    # `_matching`, a text that identifies the matching, and `_certain_at`, in ticks.
    found: DataFrame


class SparkEngine:
    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self._session = cast(SparkDatabase, relations.database).session
        self._name_checker = NameChecker(relations, self._names)
        if relations.rough_shape.activations <= LONG_LOG:
            self.shape  # noqa: B018 - this assembles and caches the edges, so a source that changes later does no harm

    @property
    def shape(self) -> Shape:
        return self.relations.shape

    @cached_property
    def frames(self) -> FrameGraph:
        """The whole graph. A query that runs in slices does without it."""
        return FrameGraph(self.relations)

    def plan(self, query: Query, options: Options, incremental: bool = False) -> Plan:
        Columns.of(query, self.relations)
        options = Workspace(self._session).sharing_limits(options, len(query.edges))
        rough = self.relations.rough_shape
        planned = None
        if not (incremental or rough.exact) and rough.activations > (options.slice_events or LONG_LOG):
            planned = self._planned(query, rough, options, incremental)  # the exact shape would assemble all edges
        if planned is None or planned.slices is None:
            planned = self._planned(query, self.shape, options, incremental)
        if options.check_names:
            self._name_checker.check(query)
        return planned

    def count(self, query: Query, options: Options) -> int:
        if query.projections:
            answer = self.rows(query, options)
            with job_description(self._session, "count the rows"):
                return answer.count()
        planned = self.plan(query, options)
        with job_description(self._session, "count the matches"):
            if planned.slices:
                return SlicedJob(self.relations, planned).count()
            scans = self._scans(planned)
            if not scans.plan.final or query.subqueries:
                return self._completed(scans, [], ()).count()
            # One row a partition comes back, which spares the shuffle of a global sum.
            counts = match(scans, scans.plan.stages, None)
            if scans.plan.stages[-1].check == TRUE:
                return counts.count()
            return sum(row[0] for row in counts.collect())

    def rows(self, query: Query, options: Options, timelines: bool = False) -> DataFrame:
        (check_timelines if timelines else need_outputs)(query)
        planned = self.plan(query, options)
        if timelines and planned.slices and not planned.slices.horizon.single_events:  # a slice has parts of them
            planned = _unsliced(query, self.shape, planned.options, incremental=False)
        columns, returned = Columns.of(query, self.relations), [output.expression for output in query.outputs]
        timed = {f"e{edge}_times": timeline_name(edge) for edge in range(len(query.edges) if timelines else 0)}
        with job_description(self._session, "prepare the matches"):
            if planned.slices:
                frame = SlicedJob(self.relations, planned).matches(returned, timelines)
            else:
                frame = self._completed(self._scans(planned), returned, timed)
        times = (F.expr(timeline_sql(query, edge)).alias(name) for edge, name in enumerate(timed.values()))
        if not query.projections:
            return frame.select(*_outputs(query, columns), *times)
        inputs = (F.expr(columns.sql(each, "spark")).alias(f"c{number}") for number, each in enumerate(returned))
        select = result_sql(query, columns.output_types(query), "spark", "{matches}", list(timed.values()))
        matches = frame.select(*inputs, *times, F.lit(0).alias("nothing"))
        answer: DataFrame = self.relations.database.sql(select.sql, matches=matches)
        return answer.toDF(*query.column_names, *timed.values())

    def evolve(
        self, planned: Plan, resume: Resume | None, activity: Activity | None = None, now: int | None = None
    ) -> EvolvedMatches:
        """Carries States on to the graph's last snapshot. The graph must hold all history, and have gained no row
        at or before `resume.after`. `activity` reads Active where that is cheaper than through the graph."""
        query = planned.query
        need_outputs(query)
        context = StatesContext(self._scans(planned, resumes=resume is not None), activity)
        ids = [*(f"e{edge}" for edge in range(len(query.edges))), *(f"n{node}" for node in range(len(query.nodes)))]
        with job_description(self._session, f"advance States ({planned.algorithm}, {planned.step} step)"):
            evolved = evolve.evolve(context, resume, now)
            frame = evolve.matches(context, evolved.accepted, _read_by_outputs(context.scans))
        key = F.to_json(F.array(*(F.col(name).cast("string") for name in ids))).alias("_matching")
        found = frame.select(
            *_outputs(query, context.scans.columns), key, F.expr(context.schema.certain_at).alias("_certain_at")
        )
        return EvolvedMatches(evolved.states, found)

    def domain(self) -> Shared[Longs]:
        return self.frames.domain

    def close(self) -> None:
        if frames := vars(self).pop("frames", None):
            frames.workspace.close()

    def _planned(self, query: Query, shape: Shape, options: Options, incremental: bool) -> Plan:
        planned = _unsliced(query, shape, options, incremental)
        if incremental:
            return planned
        capacity = Capacity(Workspace(self._session).cores, LONG_LOG, SLICE_EVENTS, MOST_SLICE_EVENTS, MOST_REPEATS)
        if (query.subqueries or query.paths) and isinstance(planned.horizon, Horizon):
            if obstacle := self._obstacle_to_sql_in_tasks(query):
                return whole_graph(planned, obstacle)
            capacity = replace(capacity, fewest_events=0, even_one=True)  # tasks stop early and need no rounds
        return with_slices(planned, capacity, lambda: self._sampled_times, lambda: self._edge_estimate)

    def _obstacle_to_sql_in_tasks(self, query: Query) -> str | None:
        if not query.subqueries and not query.inner_conditions:
            return None
        what = "a subquery" if query.subqueries else "the WHERE inside a path"
        if not runs_in_duckdb(query, Columns.of(query, self.relations)):
            return f"{what} has a function that only Spark can compute"
        if not self._executors_have_sql:
            return f"in slices, {what} needs the packages duckdb and sqlglot on the executors"
        return None

    @cached_property
    def _executors_have_sql(self) -> bool:
        with job_description(self._session, "look for DuckDB on the executors"):
            return bool(self._session.range(0, 1, 1, 1).mapInArrow(has_sql_packages, "found bigint").collect()[0][0])

    @cached_property
    def _sampled_times(self) -> Longs:
        share = min(1.0, SAMPLE_SIZE / self.relations.rough_shape.activations)
        with job_description(self._session, "sample the times"):
            sample = self.relations.database.arrow(activations(self.relations).select("tick").sample(share, seed=0))
        return np.sort(to_numpy(sample["tick"]))

    @cached_property
    def _edge_estimate(self) -> int:
        if self.relations.events is None:
            return self.shape.edges
        with job_description(self._session, "estimate the number of edges"):
            return int(self.relations.events.selectExpr("approx_count_distinct(xxhash64(src, dst))").collect()[0][0])

    def _names(self, kind: str, column: str) -> Table:
        """A table with this column of the edges or nodes, without assembling a long log's edges for it."""
        events, listed = self.relations.events, self.relations.listed_nodes
        if events is None or self.relations.rough_shape.activations <= LONG_LOG:
            names = self.relations.edges if kind == "edge" else self.relations.nodes
        elif column == "id":
            names = events.selectExpr("explode(array(src, dst)) AS id")
            names = names if listed is None else names.union(listed.select("id"))
        else:
            names = events if kind == "edge" else listed
            if names is None or "label" not in names.columns:
                names = self._session.sql("SELECT CAST(NULL AS STRING) AS label")
        return names

    def _scans(self, planned: Plan, resumes: bool = False) -> Scans:
        # Slots pay where the kernel sees all matchings of the graph. States joins timelines in by id.
        whole = not resumes and planned.algorithm != "partial-match"
        share = planned.final or (whole and any(stage.check != TRUE for stage in planned.stages))
        return Scans(self.frames, planned, share)

    def _completed(self, scans: Scans, expressions: list[Expression], wanted: Collection[str]) -> DataFrame:
        """The matches that pass their subqueries too, with the `wanted` columns and those of the expressions."""
        read = scans.columns.read([*scans.plan.join_planner.late_conditions, *expressions])
        matches = self._matches(scans, {*inputs_of(scans, read), *wanted})
        return with_computed(scans, matches, read) if scans.query.subqueries or scans.query.sequences else matches

    def _matches(self, scans: Scans, wanted: Collection[str]) -> DataFrame:
        if scans.plan.final:
            return match(scans, scans.plan.stages, wanted)
        context = StatesContext(scans)
        return evolve.matches(context, evolve.evolve(context, None).accepted, wanted)


def _unsliced(query: Query, shape: Shape, options: Options, incremental: bool) -> Plan:
    return plan(query, shape, options, incremental, whole_domain=shape.max_snapshots <= options.range_snapshots)


def _read_by_outputs(scans: Scans) -> set[str]:
    return read_by(scans, (output.expression for output in scans.query.outputs))


def _outputs(query: Query, columns: Columns) -> list[Column]:
    return [F.expr(columns.sql(each.expression, "spark")).alias(each.name) for each in query.outputs]
