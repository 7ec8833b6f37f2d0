"""The three algorithms over States, from the beginning or from where an earlier run stopped."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.automaton.table import ACCEPTING
from timedmotif.plan.predicates import NO_PREDICATES
from timedmotif.plan.route import variables
from timedmotif.spark import joins, on_demand, partial_match, snapshot, window
from timedmotif.spark.matching import match, read_by
from timedmotif.spark.run import Run
from timedmotif.spark.stretch import Stretch

MAX_STRETCHES = 4  # each one joins against all earlier edges again


class Resume(NamedTuple):
    states: DataFrame
    after: int  # the last tick that they have read


class Evolved(NamedTuple):
    states: DataFrame  # for the next run
    accepted: DataFrame  # rows of States' form that the constraint now accepts, but for those settled in earlier runs


def evolve(run: Run, resume: Resume | None) -> Evolved:
    with run.terms.graph.workspace.tuned(run.terms.small):
        return _evolve(run, resume)


def _evolve(run: Run, resume: Resume | None) -> Evolved:
    plan, layout, last = run.plan, run.layout, run.plan.shape.last
    if plan.algorithm == "baseline":
        matchings = match(run.terms, plan.stages, layout.matching) if plan.stages else None
        states = run.cut(_caught_up(run, layout.started(matchings), last).where(layout.viable))
        return Evolved(states.where(f"NOT {layout.settled}"), states)

    root = plan.algorithm == "partial-match" or (last is None and not plan.query.edges)
    states = resume.states.select(*layout.columns) if resume else layout.started() if root else layout.none()
    settled, stretches = [], _stretches(run, resume.after if resume else None)
    for stretch in stretches:
        if plan.algorithm == "on-demand":
            states = states.unionByName(_caught_up(run, on_demand.new_matchings(run, stretch), stretch.after))
        else:
            states = partial_match.extended(run, states, stretch)
        advanced = _advance(run, states, stretch).where(layout.viable)
        moved = run.cut(advanced, replaces="states")
        run.release("extended", "window")
        states, final = moved.where(f"NOT {layout.settled}"), moved.where(layout.settled)
        settled.append(final if stretch is stretches[-1] else run.cut(final))
        if run.progress.due():
            done, total = (
                run.snapshot_count(Stretch(stretches[0].after, end.until)) for end in (stretch, stretches[-1])
            )
            found = run.union([states, *settled]).where(f"{layout.whole} AND {layout.verdict} >= {ACCEPTING}")
            run.progress.report(done, total, states.count(), found.count())
    return Evolved(states, run.union([states, *settled, *_with_idle_edges(run)]))


def matches(run: Run, accepted: DataFrame, wanted: Collection[str]) -> DataFrame:
    """The matches among rows of States' form, with the `wanted` columns too."""
    terms, query, router = run.terms, run.plan.query, run.plan.router
    tests = [f"{run.layout.verdict} >= {ACCEPTING}", *(f"e{edge} IS NOT NULL" for edge in router.required)]
    frame = accepted.where(" AND ".join(tests))
    for place, edge in enumerate(router.optional):  # null only where no edge fits
        join = router.join(edge, [*router.required, *router.optional[:place]])
        edges = terms.edge(edge, {f"e{edge}"}).selectExpr("_src", "_dst", f"e{edge} AS _id")
        fits = " AND ".join([f"e{edge} IS NULL", *joins.meets(terms, join, "_id")])
        frame = frame.join(terms.hinted(edges), F.expr(fits), "left_anti")
    lone, optional = list(router.lone()), {("edge", edge) for edge in router.optional}
    later = {("node", node) for node in router.lone_nodes}
    conditions = [each for each in query.conditions if variables(each) & optional and not variables(each) & later]
    names = {*wanted, *read_by(terms, [*conditions, *(each for stage in lone for each in stage.conditions)])}
    frame = terms.attach(frame, {name for name in names if name.split("_")[0] in run.layout.matching})
    frame = frame.where(terms.columns.all_hold(conditions, "spark"))
    return match(terms, lone, names, frame=frame)


def _advance(run: Run, states: DataFrame, stretch: Stretch) -> DataFrame:
    if not run.plan.tables:
        return states
    return (snapshot if run.plan.step == "snapshot" else window).advance(run, states, stretch)


def _caught_up(run: Run, started: DataFrame, until: int | None) -> DataFrame:
    return started if until is None else _advance(run, started, Stretch(None, until))


def _with_idle_edges(run: Run) -> list[DataFrame]:
    """Edges that were never active belong to no history, so their matchings are found afresh in each run."""
    plan, layout = run.plan, run.layout
    edges = set(range(len(plan.query.edges)))
    if not plan.shape.idle or edges <= plan.router.predicates.present:
        return []
    if plan.router.optional:
        idle = " OR ".join(f"(e{edge} IS NOT NULL AND e{edge}_first IS NULL)" for edge in edges)
        parts = [layout.started(match(run.terms, plan.stages, layout.matching)).where(idle)]
    else:
        tests = ("{} IS NULL".format, "{} IS NOT NULL".format, lambda column: "true")
        parts = list(on_demand.delta(run, edges, *tests, NO_PREDICATES))
    return [run.cut(_caught_up(run, run.union(parts), plan.shape.last).where(layout.viable))]


def _stretches(run: Run, after: int | None) -> list[Stretch]:
    last = run.plan.shape.last
    if last is None or (after is not None and last <= after):
        return []
    return run.split(Stretch(after, last), MAX_STRETCHES)
