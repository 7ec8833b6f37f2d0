"""Answers queries on a Spark session."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from timedmotif.inputs.relations import Relations
from timedmotif.kernel.advance import Longs
from timedmotif.logic import TRUE
from timedmotif.options import Options
from timedmotif.plan.columns import Columns, Vocabulary, need_outputs, timeline_name
from timedmotif.plan.planner import Plan, plan
from timedmotif.query.model import Query
from timedmotif.spark import algorithms
from timedmotif.spark.algorithms import Resume
from timedmotif.spark.graph import FrameGraph
from timedmotif.spark.matching import match, read_by
from timedmotif.spark.run import Run
from timedmotif.spark.session import described
from timedmotif.spark.stretch import Activity
from timedmotif.spark.terms import Terms


class Outcome(NamedTuple):
    """Of a run that a later one may resume."""

    states: DataFrame
    # The current matches, but perhaps not those that were certain in an earlier run: the query's outputs, then
    # `_matching`, a text that identifies the matching, and `_certain_at`, in ticks.
    found: DataFrame


class SparkGraph:
    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self.frames = FrameGraph(relations)
        self._vocabulary = Vocabulary(relations)

    def plan(self, query: Query, options: Options, incremental: bool = False) -> Plan:
        shape = self.relations.shape
        Columns.of(query, self.relations)
        planned = plan(query, shape, options, incremental, whole_domain=shape.most_snapshots <= options.stretch)
        self._vocabulary.check(query)
        return planned

    def count(self, query: Query, options: Options) -> int:
        terms = self._terms(self.plan(query, options))
        with described(self.frames.workspace.session, "count the matches"):
            if not terms.plan.final:
                return self._matches(terms, ()).count()
            # One row a partition comes back, which spares the shuffle of a global sum.
            counts = match(terms, terms.plan.stages, None)
            if terms.plan.stages[-1].check == TRUE:
                return counts.count()
            return sum(row[0] for row in counts.collect())

    def rows(self, query: Query, options: Options, timelines: bool = False) -> DataFrame:
        """The matches. With `timelines`, one more column for each edge holds its times in ticks."""
        if not timelines:
            need_outputs(query)
        terms = self._terms(self.plan(query, options))
        timed = {f"e{edge}_times": timeline_name(edge) for edge in range(len(query.edges) if timelines else 0)}
        with described(self.frames.workspace.session, "prepare the matches"):
            frame = self._matches(terms, {*_read_by_outputs(terms), *timed})
        times = (F.expr(f"coalesce({name}, CAST(array() AS array<bigint>))").alias(to) for name, to in timed.items())
        return frame.select(*_outputs(terms), *times)

    def evolve(self, planned: Plan, resume: Resume | None, activity: Activity | None = None) -> Outcome:
        """Carries States on to the graph's last snapshot. The graph must hold all history, and have gained no row
        at or before `resume.after`. `activity` reads Active where that is cheaper than through the graph."""
        query = planned.query
        need_outputs(query)
        run = Run(self._terms(planned, resumes=resume is not None), activity)
        ids = [*(f"e{edge}" for edge in range(len(query.edges))), *(f"n{node}" for node in range(len(query.nodes)))]
        with described(self.frames.workspace.session, f"advance States ({planned.algorithm}, {planned.step} step)"):
            evolved = algorithms.evolve(run, resume)
            frame = algorithms.matches(run, evolved.accepted, _read_by_outputs(run.terms))
        key = F.to_json(F.array(*(F.col(name).cast("string") for name in ids))).alias("_matching")
        found = frame.select(*_outputs(run.terms), key, F.expr(run.layout.certain_at).alias("_certain_at"))
        return Outcome(evolved.states, found)

    def domain(self) -> Longs:
        """All timepoints, in ticks and in order. They pass through the driver."""
        return self.frames.domain.value

    def close(self) -> None:
        self.frames.workspace.close()
        self.frames = FrameGraph(self.relations)

    def _terms(self, planned: Plan, resumes: bool = False) -> Terms:
        # Slots pay where the kernel sees all matchings of the graph. States joins timelines in by id.
        whole = not resumes and planned.algorithm != "partial-match"
        share = planned.final or (whole and any(stage.check != TRUE for stage in planned.stages))
        return Terms(self.frames, planned, share)

    def _matches(self, terms: Terms, wanted: Collection[str]) -> DataFrame:
        if terms.plan.final:
            return match(terms, terms.plan.stages, wanted)
        run = Run(terms)
        return algorithms.matches(run, algorithms.evolve(run, None).accepted, wanted)


def _read_by_outputs(terms: Terms) -> set[str]:
    return read_by(terms, (output.expression for output in terms.query.outputs))


def _outputs(terms: Terms) -> list[Column]:
    return [F.expr(terms.columns.sql(each.expression, "spark")).alias(each.name) for each in terms.query.outputs]
