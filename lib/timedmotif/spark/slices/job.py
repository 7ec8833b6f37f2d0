"""The driver's side of matching in slices: what is shuffled, and what Spark does with the tasks' matchings."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import cast

from pyspark.sql import DataFrame
from pyspark.sql.types import ArrayType, DataType, IntegerType, LongType, StringType, StructField, StructType

from timedmotif.dialect import DUCKDB, SPARK, Dialect
from timedmotif.errors import QueryError
from timedmotif.inputs.assembly import fields
from timedmotif.inputs.relations import Relations
from timedmotif.local.storage.repetitions import ATTRIBUTE_PREFIX
from timedmotif.plan.columns import Columns, conjunction, sequence_name
from timedmotif.plan.paths import own_filters
from timedmotif.plan.planner import Plan
from timedmotif.plan.projections import subquery_sql
from timedmotif.plan.variables import variables
from timedmotif.query.model import Column, Expression, Query
from timedmotif.query.sql.values import Writer
from timedmotif.spark.slices.partitioning import partition_by_time
from timedmotif.spark.slices.task import MatchSlices, RenderedCondition, output_name

_GIVEN_BY_TASK = ("subquery", "hop_nodes", "hop_count")  # the other columns are computed from stored ones


def activations(relations: Relations, distinct: bool = False) -> DataFrame:
    """Active, with each row's edge beside it: `src`, `dst`, `tick`, and the edge's other columns.

    Unless `distinct`, an edge's event comes as often as the log repeats it.
    """
    if relations.events is not None and not distinct:
        return cast(DataFrame, relations.events)
    return cast(DataFrame, relations.edges).selectExpr("*", "explode(times) AS tick").drop("times")


def runs_in_duckdb(query: Query, columns: Columns) -> bool:
    """Whether DuckDB can evaluate all of the query's subqueries, and the conditions on its paths' hops."""
    try:
        columns.all_hold(query.inner_conditions, "duckdb")
        for subquery, own in zip(query.subqueries, columns.bodies, strict=True):
            own.all_hold([*subquery.body.conditions, *subquery.body.inner_conditions], "duckdb")
            subquery_sql(subquery, own.output_types(subquery.body), "duckdb", "matches", "outer_rows")
    except QueryError:
        return False
    return True


class SlicedJob:
    def __init__(self, relations: Relations, plan: Plan) -> None:
        assert plan.slices is not None
        self._relations, self._plan, self._query, self._slices = relations, plan, plan.query, plan.slices
        self._columns = Columns.of(plan.query, relations)
        # Merged edges may happen to have one time each. A task then takes each row for an edge, and merges nothing.
        self._active = activations(relations, plan.slices.horizon.single_events and not plan.shape.edge_per_event)
        bodies = zip((each.body for each in plan.query.subqueries), self._columns.bodies, strict=True)
        self._patterns = [(plan.query, self._columns), *bodies]

    def count(self) -> int:
        if self._query.conditions or not self._slices.horizon.single_events:
            return self.matches([]).count()
        # One row a slice comes back, which spares the shuffle of a global sum.
        return sum(row[0] for row in self._run([], None).collect())

    def matches(self, expressions: Iterable[Expression], timelines: bool = False) -> DataFrame:
        """One row a match, with the columns that the expressions read. `timelines` adds `e0_times`, `e1_times`..."""
        read = self._columns.read([*self._query.conditions, *expressions])
        stored = list(dict.fromkeys(each for column in read for each in self._stored_columns(column, self._columns)))
        ticks = [self._column(edge, "tick") for edge in range(len(self._query.edges))] if timelines else []
        identity = [] if self._slices.horizon.single_events else self._identity()
        outputs = list(dict.fromkeys([*stored, *ticks, *identity])) or [self._column(0, "tick")]

        frame = self._run(stored, outputs)
        for position in {column.position for column in read if column.kind == "sequence"}:
            steps = (
                output_name(c) if c.kind == "hops" else SPARK.array(output_name(c)) for c in self._ticks_of(position)
            )
            frame = frame.selectExpr("*", f"concat({', '.join(steps)}) AS {sequence_name(position)}")
        values = [f"{self._value_sql(column)} AS {self._columns.names[column]}" for column in read]
        for tick in ticks:
            name = output_name(tick)
            times = SPARK.transform(name, "tick", "array(tick)") if tick.kind == "hops" else SPARK.array(name)
            values.append(f"{times} AS e{tick.position}_times")
        frame = frame.selectExpr("*", *values).where(self._columns.all_hold(self._query.conditions, "spark"))
        # A matching of edges with many events is found in every slice that holds enough of them.
        return frame.dropDuplicates([output_name(column) for column in identity]) if identity else frame

    def _run(self, stored: list[Column], outputs: list[Column] | None) -> DataFrame:
        """Shuffles the `stored` columns of the relations, and those that the pattern itself needs."""
        for _, columns in self._patterns[1:]:  # the task evaluates the subqueries, so it needs all that they read
            stored = [*stored, *(each for column in columns.fields for each in self._stored_columns(column, columns))]
        inner = self._columns.read(self._query.inner_conditions)
        stored = [*stored, *(each for column in inner for each in self._stored_columns(column, self._columns))]
        of_edges = {column.name for column in stored if column.kind in ("edge", "prev", "hops")}
        of_nodes = {column.name for column in stored if column.kind == "node"} - {"id"}
        numbers_repeats = "repetition" in of_edges
        if numbers_repeats:
            of_edges |= {name for name in self._active.columns if name.startswith(ATTRIBUTE_PREFIX)}
        if not self._slices.horizon.single_events:
            of_edges |= {"eid", "label"}
        if any(edge.labels for query, _ in self._patterns for edge in query.edges):
            of_edges.add("label")
        if any(node.labels for query, _ in self._patterns for node in query.nodes):
            of_nodes.add("label")

        rows = self._active.where(self._fits_some_edge(use_attributes=not numbers_repeats))
        rows = rows.select(*(name for name in rows.columns if name in {"src", "dst", "tick", *of_edges}))
        listed, node_columns = self._relations.listed_nodes, []
        if listed is not None and of_nodes:
            node_columns = sorted(of_nodes)
            for end in ("src", "dst"):
                renamed = (f"{name} AS {end}__{name}" for name in node_columns)
                rows = rows.join(listed.selectExpr(f"id AS {end}", *renamed), end, "left")

        rows, keys = partition_by_time(rows, self._slices)
        task = MatchSlices(*self._for_executors(), keys, node_columns, outputs)
        if outputs is None:
            return rows.mapInArrow(task, "matches bigint")
        return rows.mapInArrow(task, StructType([StructField(output_name(c), self._type(c)) for c in outputs]))

    def _fits_some_edge(self, use_attributes: bool) -> str:
        """SQL for the rows that some edge of the pattern could be. The others need not be shuffled."""
        alternatives = []
        for query, columns, position in ((*each, edge) for each in self._patterns for edge in each[0].own_edges):
            edge, tests = query.edges[position], []
            if edge.labels:
                choice = ", ".join(map(SPARK.literal, edge.labels))
                tests.append(f"label IN ({choice})" if "label" in self._active.columns else "false")
            for condition in (*query.conditions, *own_filters(edge, position)) if use_attributes else ():
                if variables(condition) == {("edge", position)}:
                    names = {column: self._field_sql(column, columns, prefixed=False) for column in condition.columns}
                    types = {column: columns.fields[column].type for column in condition.columns}
                    tests.append(condition.sql("spark", names, types))
            alternatives.append(f"({conjunction(tests)})")
        return " OR ".join(alternatives)

    def _for_executors(self) -> tuple[Plan, Columns]:
        """The plan with the conditions that DuckDB can evaluate, and the columns in its dialect."""
        in_duckdb = dict(zip(self._computed_fields(SPARK), self._computed_fields(DUCKDB), strict=True))

        def translated(columns: Columns) -> Columns:
            own = {c: each._replace(sql=in_duckdb.get(each.sql, each.sql)) for c, each in columns.fields.items()}
            return replace(columns, fields=own, bodies=tuple(map(translated, columns.bodies)))

        columns = translated(self._columns)
        conditions = []
        for condition in self._query.conditions:
            with suppress(QueryError):  # it has a function that only Spark knows
                conditions.append(
                    RenderedCondition(condition.text, condition.columns, columns.sql(condition, "duckdb"))
                )
        query = replace(self._query, conditions=tuple(conditions), outputs=(), projections=())
        return replace(self._plan, query=query, join_planner=replace(self._plan.join_planner, query=query)), columns

    def _computed_fields(self, dialect: Dialect) -> list[str]:
        """The fields that are not stored: an edge's time and its generated id."""
        shape = self._plan.shape
        time = fields.time_field(dialect, dialect.element("times", 1), shape.timebase)
        return [time.sql, fields.generated_id(dialect, shape.timebase, shape.edge_per_event).sql]

    def _identity(self) -> list[Column]:
        """The columns that tell matchings of merged edges apart."""
        columns = [Column("node", node, "id") for node in range(len(self._query.nodes))]
        for position, edge in enumerate(self._query.edges):
            names = ["eid" if "eid" in self._active.columns else "label"]
            if not edge.directed:
                names.append("src")
            columns += [self._column(position, name) for name in names]
            if edge.path:
                columns.append(Column("hop_nodes", position, "id"))
        return columns

    def _column(self, edge: int, name: str) -> Column:
        return Column("hops" if self._query.edges[edge].path else "edge", edge, name)

    def _stored_columns(self, column: Column, columns: Columns) -> list[Column]:
        """The columns of a task's output that a field reads."""
        if column.kind in _GIVEN_BY_TASK:
            return [column]
        if column.kind == "sequence":  # in a subquery, the task itself reads the times
            return self._ticks_of(column.position) if columns is self._columns else []
        words = {"tick" if word == "times" else word for word in re.findall(r"\w+", columns.fields[column].sql)}
        words |= {"tick"} if column.kind == "hops" else set()  # so that some column tells the number of hops
        known = self._types["node" if column.kind == "node" else "edge"]
        return [column._replace(name=name) for name in known if name in words]

    def _ticks_of(self, sequence: int) -> list[Column]:
        return [self._column(edge, "tick") for edge in self._query.sequences[sequence].steps.edges]

    def _value_sql(self, column: Column) -> str:
        if column.kind == "sequence":
            return self._columns.time_sql(column, SPARK)
        if column.kind in _GIVEN_BY_TASK:
            return output_name(column)
        sql = self._field_sql(column, self._columns)
        if column.kind == "hops":
            return SPARK.transform(output_name(column._replace(name="tick")), "(_tick, _hop)", sql)
        return sql

    def _field_sql(self, column: Column, columns: Columns, prefixed: bool = True) -> str:
        """A field over a task's output; or, if not `prefixed`, over a row of Active."""
        names = {
            each.name: output_name(each) if prefixed else each.name for each in self._stored_columns(column, columns)
        }
        if column.kind == "hops":
            names = {name: f"{array}[_hop]" for name, array in names.items()}
        if "tick" in names:
            names["times"] = f"array({names['tick']})"
        if not prefixed and "label" not in self._active.columns:
            names["label"] = "CAST(NULL AS STRING)"
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), columns.fields[column].sql)

    def _type(self, column: Column) -> DataType:
        if column.kind == "subquery":
            kind = Writer("spark").type(self._columns.fields[column].type)
            return self._active.selectExpr(f"CAST(NULL AS {kind})").schema[0].dataType
        if column.kind == "hop_count":
            return IntegerType()
        own = self._types["node" if column.kind in ("node", "hop_nodes") else "edge"][column.name]
        return ArrayType(own) if column.kind in ("hops", "hop_nodes") else own

    @cached_property
    def _types(self) -> dict[str, dict[str, DataType]]:
        """Of the columns that a task can give for an edge and for a node."""
        edge: dict[str, DataType] = {"label": StringType(), "repetition": LongType()}
        edge |= {each.name: each.dataType for each in self._active.schema}
        node = {"id": edge["src"], "label": StringType()}
        if self._relations.listed_nodes is not None:
            node |= {each.name: each.dataType for each in self._relations.listed_nodes.schema}
        return {"edge": edge, "node": node}
