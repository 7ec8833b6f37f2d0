"""Subqueries and the times of sequences, as further columns of the matches."""

from __future__ import annotations

from collections.abc import Collection

from pyspark.sql import DataFrame
from pyspark.sql.types import ArrayType, LongType, StructField, StructType

from timedmotif.automaton.sequence_steps import TimedSteps, steps_in_ticks
from timedmotif.dialect import SPARK
from timedmotif.logic import TRUE
from timedmotif.plan.columns import id_name, sequence_name
from timedmotif.plan.projections import ROW, subquery_sql
from timedmotif.query.model import TIMED_SELECTORS, Column
from timedmotif.spark.matching.scans import Scans, timeline_sql
from timedmotif.spark.matching.sequence_times import ChooseTimes
from timedmotif.spark.matching.stages import checked, match, needs


def inputs_of(scans: Scans, columns: Collection[Column]) -> set[str]:
    """The names of the matches' columns from which these are read or computed."""
    names = set()
    for column in columns:
        if column.kind == "subquery":
            names.update(_keys(scans, column.position))
        elif column.kind == "sequence":
            steps = steps_in_ticks(scans.query.sequences[column.position].steps, scans.plan.shape.timebase)
            if _has_own_times(scans, steps):
                names.update(f"e{edge}_{'times' if scans.query.edges[edge].path else 'first'}" for edge in steps.edges)
            else:
                names.update(f"e{edge}_times" for edge in steps.edges_read)
        else:
            names.add(scans.columns.names[column])
    return names


def with_computed(scans: Scans, matches: DataFrame, columns: Collection[Column]) -> DataFrame:
    """The matches that pass the conditions with a subquery, with these columns. They must have `inputs_of` them."""
    frame = matches
    for column in (each for each in columns if each.kind == "subquery"):
        keys = _keys(scans, column.position)
        # Each subquery starts from the plain matches. Chained, each would double the plan.
        results = _results(scans, column.position, matches.selectExpr(*keys or ["0 AS nothing"]).distinct())
        results = results.selectExpr(f"c0 AS {scans.columns.names[column]}", ROW)
        frame = frame.selectExpr("*", _row(keys)).join(results, ROW, "left").drop(ROW)
    if late := scans.plan.join_planner.late_conditions:
        frame = frame.where(scans.columns.all_hold(late, "spark"))

    for position in sorted({each.position for each in columns if each.kind == "sequence"}):
        frame = _with_times(scans, frame, position)
    times = [each for each in columns if each.kind == "sequence"]
    return frame.selectExpr("*", *(f"{scans.columns.time_sql(c, SPARK)} AS {scans.columns.names[c]}" for c in times))


def _results(scans: Scans, number: int, keys: DataFrame) -> DataFrame:
    """The subquery's result for each of the outer `keys`."""
    subquery, plan = scans.query.subqueries[number], scans.plan.subplans[number]
    body, entry, ids = Scans(scans.graph, plan, share=True), plan.join_planner.entry, _keys(scans, number)
    read = body.columns.read(output.expression for output in subquery.body.outputs)
    wanted = {*ids, *inputs_of(body, read)}
    later = wanted.union(*(needs(body, stage) for stage in plan.stages))
    active = [f"e{edge}_first" for edge in plan.join_planner.given_active] if plan.shape.idle else []

    frame = body.attach(keys, {name for name in {*later, *needs(body, entry), *active} if name.split("_")[0] in ids})
    for test in (test for node in entry.nodes for test in body.node_tests(node)):
        frame = frame.where(test)
    tests = [*(f"n{one} <> n{other}" for one, other in entry.distinct), *(f"{name} IS NOT NULL" for name in active)]
    frame = frame.where(" AND ".join([*tests, body.columns.all_hold(entry.conditions, "spark")]))
    if entry.check != TRUE:
        frame = checked(body, frame, entry.check, later)
    frame = with_computed(body, match(body, plan.stages, wanted, frame=frame), read)

    outputs = [f"{body.columns.sql(each.expression, 'spark')} AS c{n}" for n, each in enumerate(subquery.body.outputs)]
    select = subquery_sql(subquery, body.columns.output_types(subquery.body), "spark", "{matches}", "{outer_rows}")
    tables = {"matches": frame.selectExpr(*outputs, _row(ids)), "outer_rows": keys.selectExpr(_row(ids))}
    results: DataFrame = scans.graph.relations.database.sql(select.sql, **tables)
    return results


def _keys(scans: Scans, number: int) -> list[str]:
    """The ids of the outer nodes and edges that a subquery uses."""
    return [id_name(*variable) for variable in sorted(scans.plan.subplans[number].join_planner.given)]


def _row(keys: list[str]) -> str:
    """One key for all. Structs are equal even where a field is null, as the id of an absent OPTIONAL edge is."""
    return f"struct({', '.join(keys)}) AS {ROW}" if keys else f"0 AS {ROW}"


def _has_own_times(scans: Scans, steps: TimedSteps) -> bool:
    """Whether there is nothing to choose, since each edge is one event or a selector has chosen already."""
    shape, query = scans.plan.shape, scans.query
    is_searched = query.selector in TIMED_SELECTORS and steps.edges[0] in query.paths
    return is_searched or shape.activations == shape.edges - shape.idle


def _with_times(scans: Scans, frame: DataFrame, position: int) -> DataFrame:
    steps = steps_in_ticks(scans.query.sequences[position].steps, scans.plan.shape.timebase)
    name = sequence_name(position)
    paths = scans.query.paths
    if _has_own_times(scans, steps):
        ticks = (f"flatten(e{edge}_times)" if edge in paths else f"array(e{edge}_first)" for edge in steps.edges)
        return frame.selectExpr("*", f"concat({', '.join(ticks)}) AS {name}")
    timelines = {edge: f"_timeline{edge}" for edge in steps.edges_read}
    schema = StructType([*frame.schema.fields, StructField(name, ArrayType(LongType()))])
    filled = (f"{timeline_sql(scans.query, edge)} AS {to}" for edge, to in timelines.items())
    return frame.selectExpr("*", *filled).mapInArrow(ChooseTimes(steps, timelines, name), schema)
