"""The three algorithms over States, from the beginning or from where an earlier run stopped."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTING
from timedmotif.plan.join_planner import variables
from timedmotif.plan.predicates import NO_PREDICATES
from timedmotif.spark.matching import joins
from timedmotif.spark.matching.stages import match, read_by
from timedmotif.spark.states.algorithms import on_demand, partial_match
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.steps import snapshot, window
from timedmotif.spark.states.time_range import TimeRange

MAX_RANGES = 4  # each one joins against all earlier edges again


class Resume(NamedTuple):
    states: DataFrame
    after: int  # the last tick that they have read
    partial: bool = False  # of its events up to `after`, the graph holds only each edge's first; the rest is read


class Evolved(NamedTuple):
    states: DataFrame  # for the next run
    accepted: DataFrame  # rows of States' form that the constraint now accepts, but for those settled in earlier runs


def evolve(context: StatesContext, resume: Resume | None, now: int | None = None) -> Evolved:
    """`now` is an empty snapshot after the last, which the matches see and States do not."""
    now = context.plan.shape.now if now is None else now
    if resume and resume.partial:
        context.complete_after = resume.after
    with context.scans.graph.workspace.tuned(context.scans.small):
        evolved = _evolve(context, resume)
    if now is None or not any(table.needs_domain for table in context.plan.tables):
        return evolved
    return evolved._replace(accepted=_at_now(context, evolved.accepted, now))


def _at_now(context: StatesContext, rows: DataFrame, now: int) -> DataFrame:
    """A verdict that this snapshot decides stays open, since events may still come for an earlier time."""
    verdict = context.schema.verdict
    moved = window.advance_empty(context, rows.where(f"{verdict} < {ACCEPTED}"), now)
    for name in (f"status_{number}" for number in range(len(context.plan.tables))):
        moved = moved.withColumn(name, F.expr(f"greatest({REJECTING}Y, least({ACCEPTING}Y, {name}))"))
    return rows.where(f"{verdict} = {ACCEPTED}").unionByName(moved)


def _evolve(context: StatesContext, resume: Resume | None) -> Evolved:
    plan, schema, last = context.plan, context.schema, context.plan.shape.last
    if plan.algorithm == "baseline":
        matchings = match(context.scans, plan.stages, schema.matching) if plan.stages else None
        states = context.truncate_lineage(_caught_up(context, schema.started(matchings), last).where(schema.viable))
        return Evolved(states.where(f"NOT {schema.settled}"), states)

    root = plan.algorithm == "partial-match" or (last is None and not plan.query.edges)
    states = resume.states.select(*schema.columns) if resume else schema.started() if root else schema.none()
    settled, time_ranges = [], _time_ranges(context, resume.after if resume else None)
    for time_range in time_ranges:
        if plan.algorithm == "on-demand":
            states = states.unionByName(
                _caught_up(context, on_demand.new_matchings(context, time_range), time_range.after)
            )
        else:
            states = partial_match.extended(context, states, time_range)
        advanced = _advance(context, states, time_range).where(schema.viable)
        moved = context.truncate_lineage(advanced, replaces="states")
        context.release("extended", "window")
        states, final = moved.where(f"NOT {schema.settled}"), moved.where(schema.settled)
        settled.append(final if time_range is time_ranges[-1] else context.truncate_lineage(final))
        if context.progress.due():
            done, total = (
                context.snapshot_count(TimeRange(time_ranges[0].after, end.until))
                for end in (time_range, time_ranges[-1])
            )
            found = context.union([states, *settled]).where(f"{schema.whole} AND {schema.verdict} >= {ACCEPTING}")
            context.progress.report(done, total, states.count(), found.count())
    return Evolved(states, context.union([states, *settled, *_with_idle_edges(context)]))


def matches(context: StatesContext, accepted: DataFrame, wanted: Collection[str]) -> DataFrame:
    """The matches among rows of States' form, with the `wanted` columns too."""
    scans, query, join_planner = context.scans, context.plan.query, context.plan.join_planner
    tests = [f"{context.schema.verdict} >= {ACCEPTING}", *(f"e{edge} IS NOT NULL" for edge in join_planner.required)]
    frame = accepted.where(" AND ".join(tests))
    for place, edge in enumerate(join_planner.optional):  # null only where no edge fits
        join = join_planner.join(edge, [*join_planner.required, *join_planner.optional[:place]], optional=True)
        edges = scans.edge(edge, {f"e{edge}"}).selectExpr("_src", "_dst", f"e{edge} AS _id")
        fits = " AND ".join([f"e{edge} IS NULL", *joins.meets(scans, join, "_id")])
        frame = frame.join(scans.broadcast_if_small(edges), F.expr(fits), "left_anti")
    isolated, optional = list(join_planner.isolated()), {("edge", edge) for edge in join_planner.optional}
    later = {("node", node) for node in join_planner.isolated_nodes}
    conditions = [each for each in query.conditions if variables(each) & optional and not variables(each) & later]
    names = {*wanted, *read_by(scans, [*conditions, *(each for stage in isolated for each in stage.conditions)])}
    frame = scans.attach(frame, {name for name in names if name.split("_")[0] in context.schema.matching})
    frame = frame.where(scans.columns.all_hold(conditions, "spark"))
    return match(scans, isolated, names, frame=frame)


def _advance(context: StatesContext, states: DataFrame, time_range: TimeRange) -> DataFrame:
    if not context.plan.tables:
        return states
    return (snapshot if context.plan.step == "snapshot" else window).advance(context, states, time_range)


def _caught_up(context: StatesContext, started: DataFrame, until: int | None) -> DataFrame:
    if context.complete_after is not None:  # most runs have no new matching, and need read no history
        started = context.truncate_lineage(started)
        if started.isEmpty():
            return started
    return started if until is None else _advance(context, started, TimeRange(None, until))


def _with_idle_edges(context: StatesContext) -> list[DataFrame]:
    """Edges that were never active belong to no history, so their matchings are found afresh in each run."""
    plan, schema = context.plan, context.schema
    edges = set(range(len(plan.query.edges)))
    if not plan.shape.idle or edges <= plan.join_planner.predicates.present:
        return []
    if plan.join_planner.optional:
        idle = " OR ".join(f"(e{edge} IS NOT NULL AND e{edge}_first IS NULL)" for edge in edges)
        parts = [schema.started(match(context.scans, plan.stages, schema.matching)).where(idle)]
    else:
        tests = ("{} IS NULL".format, "{} IS NOT NULL".format, lambda column: "true")
        parts = list(on_demand.delta(context, edges, *tests, NO_PREDICATES))
    return [context.truncate_lineage(_caught_up(context, context.union(parts), plan.shape.last).where(schema.viable))]


def _time_ranges(context: StatesContext, after: int | None) -> list[TimeRange]:
    last = context.plan.shape.last
    if last is None or (after is not None and last <= after):
        return []
    return context.split(TimeRange(after, last), MAX_RANGES)
