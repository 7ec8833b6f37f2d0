"""The window step: the kernel moves States over many snapshots at once."""

from __future__ import annotations

from pyspark.sql import DataFrame

from timedmotif.kernel.advance import NOTHING
from timedmotif.plan.route import edges_read
from timedmotif.spark.run import Run
from timedmotif.spark.stretch import Stretch
from timedmotif.spark.workers import Advance, Held, Source


def advance(run: Run, states: DataFrame, stretch: Stretch) -> DataFrame:
    plan, graph = run.plan, run.terms.graph
    if not any(table.needs_domain for table in plan.tables):
        return _moved(run, states, stretch, Held(NOTHING))
    for number, part in enumerate(run.split(stretch)):
        if number:
            states = run.cut(states.where(f"{run.layout.verdict} > 0"), replaces="window")
        states = _moved(run, states, part, graph.workspace.share(graph.snapshots(run.activity(part))))
    return states


def _moved(run: Run, states: DataFrame, stretch: Stretch, domain: Held) -> DataFrame:
    plan, terms, layout = run.plan, run.terms, run.layout
    lively = terms.edges.where(
        f"_first <= {stretch.until}L" + ("" if stretch.after is None else f" AND _last > {stretch.after}L")
    )
    inputs = {edge: f"e{edge}_times" for edge in edges_read(plan.constraint)}
    for edge, name in inputs.items():
        timelines = lively.selectExpr(
            f"{terms.graph.edge_id.sql} AS e{edge}", f"filter(times, time -> {stretch.holds('time')}) AS {name}"
        )
        states = states.join(terms.hinted(timelines), f"e{edge}", "left")
    filled = (f"coalesce({name}, CAST(array() AS array<bigint>)) AS {name}" for name in inputs.values())
    source = Source(inputs, None, domain, stretch.until, plan.options.max_configurations)
    work = Advance(plan.tables, source, list(layout.matching))
    return states.selectExpr(*layout.columns, *filled).mapInArrow(work, layout.schema)
