"""The match operator: a plan's stages as joins, with the kernel between them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.automaton.path_checks import edges_checked
from timedmotif.automaton.table import Table
from timedmotif.kernel.advance import NOTHING
from timedmotif.logic import FALSE, TRUE, Formula, atoms
from timedmotif.plan.join_planner import Stage, edges_read
from timedmotif.query.model import Expression
from timedmotif.spark.matching import joins, motif
from timedmotif.spark.matching.paths import checks, extension, hops, search
from timedmotif.spark.matching.scans import Scans, difference_sql, end_name, inner_nodes, timeline_sql
from timedmotif.spark.workers import Broadcast, CheckConstraint, TimelineSource


def match(
    scans: Scans,
    stages: Sequence[Stage],
    wanted: Collection[str] | None,
    only: dict[int, str] | None = None,
    frame: DataFrame | None = None,
) -> DataFrame:
    """The matchings, with at least the `wanted` columns; with None, rows whose column `passed` adds up to their number.

    `only` holds further conditions on edges' `first` columns. `frame` holds the matchings that the stages extend.
    """
    only = only or {}
    stage_needs = [
        needs(scans, stage) | {f"e{j.edge}_first" for j in stage.joins if j.edge in only} for stage in stages
    ]
    by_graphframes = _graphframes_stages(scans, stages) if frame is None and motif.available(scans) else 0
    for number, stage in enumerate(stages):
        needed = set(wanted or ()).union(*stage_needs[number:])
        if number >= by_graphframes:
            frame = _joined(scans, frame, stage, needed, only)
        elif frame is None:
            frame = motif.find(scans, [each.joins[0].edge for each in stages[:by_graphframes]], needed)
        tests = [f"n{one} <> n{other}" for one, other in stage.distinct]
        tests += (f"NOT array_contains({inner_nodes(path)}, n{node})" for node, path in stage.off_paths)
        if number < by_graphframes:
            join = stage.joins[0]
            tests += [*map(difference_sql, join.differences), only.get(join.edge, "true")]
            tests += (f"e{join.edge} <> e{other}" for other in join.distinct_from)
        # Spark moves each condition down to the scan or join at which its columns first meet.
        for test in (test for node in stage.nodes for test in scans.node_tests(node)):
            frame = frame.where(test)
        frame = frame.where(
            " AND ".join([*tests, scans.columns.all_hold([*stage.filters, *stage.conditions], "spark")])
        )
        if stage.path_check != TRUE:
            timelines = {edge: timeline_sql(scans.query, edge) for edge in edges_checked(stage.path_check)}
            frame = checks.passing(scans, frame, stage.path_check, timelines)
        if stage.check != TRUE:
            later = set(wanted or ()).union(*stage_needs[number + 1 :])
            counting = wanted is None and number == len(stages) - 1
            frame = checked(scans, frame, stage.check, None if counting else later)
            if counting:
                return frame
    assert frame is not None
    return frame.selectExpr("1L AS passed") if wanted is None else frame


def checked(scans: Scans, frame: DataFrame, check: Formula[Table], kept: Collection[str] | None) -> DataFrame:
    """The rows that pass, with the `kept` columns; with None, their number as for `match`."""
    if check == FALSE:
        return frame.where("false").selectExpr("*" if kept is not None else "1L AS passed")
    graph, plan = scans.graph, scans.plan
    nothing = {"first": "NULL", "slot": str(plan.shape.edges), "times": "CAST(array() AS array<bigint>)"}
    inputs = {edge: f"e{edge}_{scans.timeline}" for edge in edges_read(check)}
    columns = [name for name in frame.columns if name in (kept or ())]
    if not columns and (kept is not None or not inputs):
        frame, columns = frame.withColumn("nothing", F.lit(0)), ["nothing"]  # Arrow needs a column to count rows by
    schema = "passed bigint" if kept is None else frame.select(*columns).schema
    for edge in (edge for edge in inputs if plan.query.edges[edge].optional):
        frame = frame.withColumn(inputs[edge], F.expr(f"coalesce({inputs[edge]}, {nothing[scans.timeline]})"))
    source = TimelineSource(
        inputs,
        graph.timelines if scans.timeline == "slot" else None,
        graph.domain if any(table.needs_domain for table in atoms(check)) else Broadcast(NOTHING),
        plan.shape.end,
        plan.options.max_configurations,
    )
    work = CheckConstraint(check, source, plan.final, None if kept is None else columns)
    return frame.select(*dict.fromkeys([*columns, *inputs.values()])).mapInArrow(work, schema)


def read_by(scans: Scans, expressions: Iterable[Expression]) -> set[str]:
    return {scans.columns.names[column] for column in scans.columns.read(expressions)}


def _joined(scans: Scans, frame: DataFrame | None, stage: Stage, needed: set[str], only: dict[int, str]) -> DataFrame:
    if stage.walk and frame is not None:
        paths = (search if scans.query.selector else extension).extend(scans, frame, stage.walk, needed)
        return scans.attach(paths, scans.node_columns(stage.walk.end, needed))
    if stage.other_way and frame is not None:
        return joins.intersect(scans, frame, stage, needed, only)
    if stage.joins:
        return joins.extend(scans, frame, stage.joins[0], needed, only.get(stage.joins[0].edge, "true"))
    nodes = scans.node(stage.nodes[0], needed)
    return nodes if frame is None else frame.crossJoin(scans.broadcast_if_small(nodes))


def _graphframes_stages(scans: Scans, stages: Sequence[Stage]) -> int:
    """How many stages `find` can take: those before the kernel first runs, or a join needs more than equal nodes."""
    for number, stage in enumerate(stages):
        if len(stage.joins) != 1:
            return number
        join, term = stage.joins[0], scans.query.edges[stage.joins[0].edge]
        connected = not number or join.src_bound or join.dst_bound
        if not connected or join.optional or not term.directed or term.src == term.dst or joins.band(scans, join):
            return number
        if stage.check != TRUE:
            return number + 1
    return len(stages)


def needs(scans: Scans, stage: Stage) -> set[str]:
    """The columns that a stage reads."""
    names = read_by(scans, (*stage.filters, *stage.conditions))
    names |= {f"n{node}" for pair in stage.distinct for node in pair}
    names |= {f"n{node}_label" for node in stage.nodes if scans.query.nodes[node].labels}
    names |= {f"e{edge}_{scans.timeline}" for edge in edges_read(stage.check)}
    names |= {f"e{edge}_times" for edge in edges_checked(stage.path_check)}
    names |= {name for node, path in stage.off_paths for name in (f"n{node}", f"h{path}_nodes")}
    names |= hops.needs(scans, stage.walk) if stage.walk else set()
    for join in (*stage.joins, *stage.other_way):
        term = scans.query.edges[join.edge]
        names |= {f"n{term.src}", f"n{term.dst}"}
        names |= {end_name(end) for difference in join.differences for end in (difference.left, difference.right)}
        names |= {f"e{edge}" for other in join.distinct_from for edge in (other, join.edge)}
    return names
