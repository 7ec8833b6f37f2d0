"""The relations that a query's variables range over, under the column names that matchings use.

A matching has `n0`, `n1`... and `e0`, `e1`... for the ids of its nodes and edges. Further columns begin with those:
`e0_first`, `e0_last`, `e0_slot`, `e0_times`, `n0_label`, and the ones that WHERE and RETURN read.
Of a path, `e0` and `e0_times` are arrays over its hops, and `h0_nodes` holds its nodes.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from timedmotif.dialect import SPARK
from timedmotif.plan.columns import Columns, constant_id
from timedmotif.plan.paths import own_filters
from timedmotif.plan.planner import Plan
from timedmotif.plan.predicates import Difference, End
from timedmotif.query.model import Query
from timedmotif.spark.graph import FrameGraph

BROADCAST_EDGES = 500_000


class Scans:
    def __init__(self, graph: FrameGraph, plan: Plan, share: bool) -> None:
        """`share`: whether timelines may be shared with the executors, if they are small."""
        self.graph, self.plan, self.query = graph, plan, plan.query
        self.columns = Columns.of(plan.query, graph.relations)
        shape = plan.shape
        fits = shape.activations <= plan.options.shared_activations and shape.edges <= plan.options.shared_activations
        self.small = fits and shape.edges <= BROADCAST_EDGES
        optional = any(edge.optional for edge in plan.query.edges)
        single = shape.activations == shape.edges and not shape.idle and not optional
        # How a row names an edge's timeline: by its one time, by a slot in shared arrays, or in full.
        self.timeline = "first" if single else "slot" if fits and share else "times"

    @cached_property
    def edges(self) -> DataFrame:
        return self.graph.numbered if self.timeline == "slot" else self.graph.edges

    def edge_columns(self, edge: int, needed: Collection[str]) -> dict[str, str]:
        """The needed columns of this variable, each with its SQL over the edge relation."""
        own = {"": self.graph.edge_id.sql, "_first": "_first", "_last": "_last", "_times": "times"}
        if f"e{edge}_slot" in needed:
            own["_slot"] = self.graph.checked_slot
        return self._columns("edge", edge, {**own, "_label": "label"}, needed)

    def node_columns(self, node: int, needed: Collection[str]) -> dict[str, str]:
        return self._columns("node", node, {"_label": "label"}, set(needed) - {f"n{node}"})

    def edge(self, edge: int, needed: Collection[str], new_nodes: Collection[int] = ()) -> DataFrame:
        """The edges that fit a term, with ends `_src` and `_dst` and the needed columns of its `new_nodes`."""
        term = self.query.edges[edge]
        ends = ["src AS _src", "dst AS _dst"]
        if not term.directed:
            forth, back = "struct(src AS _src, dst AS _dst)", "struct(dst AS _src, src AS _dst)"
            ends = [f"inline(if(src = dst, array({forth}), array({forth}, {back})))"]
        columns = self.edge_columns(edge, {*needed, *self.edge_tests(edge)})
        frame = self.edges.selectExpr(*ends, *aliased(columns))
        for test in self.edge_tests(edge).values():
            frame = frame.where(test)
        if term.src == term.dst and not term.path:
            frame = frame.where("_src = _dst")
        for node in new_nodes:
            end = "_src" if node == term.src else "_dst"
            if self.node_columns(node, needed):
                frame = frame.join(
                    self.broadcast_if_small(self.node(node, needed)), F.expr(f"{end} = n{node}"), "inner"
                )
                frame = frame.drop(f"n{node}")
        return frame

    def node(self, node: int, needed: Collection[str]) -> DataFrame:
        return self.graph.nodes.selectExpr(f"id AS n{node}", *aliased(self.node_columns(node, needed)))

    def edge_tests(self, edge: int) -> dict[str, Column]:
        """What a term asks of its edge, by the column that each test reads."""
        tests = {}
        term = self.query.edges[edge]
        if filters := own_filters(term, edge):
            names = [self.columns.names[column] for column in self.columns.read(filters)] or [f"e{edge}_last"]
            tests = dict.fromkeys(names, F.expr(self.columns.all_hold(filters, "spark")))
        if term.labels:
            tests[f"e{edge}_label"] = F.col(f"e{edge}_label").isin(*term.labels)
        if self.plan.shape.idle and edge in self.plan.join_planner.predicates.present:
            tests[f"e{edge}_first"] = F.col(f"e{edge}_first").isNotNull()
        return tests

    def node_tests(self, node: int) -> list[Column]:
        wanted = self.query.nodes[node]
        tests = [F.col(f"n{node}_label").isin(*choice) for choice in wanted.labels]
        if wanted.constant is not None:
            tests.append(F.col(f"n{node}") == F.lit(constant_id(wanted.constant, self.columns.node_ids)))
        return tests

    def attach(self, frame: DataFrame, needed: Collection[str]) -> DataFrame:
        """Adds the needed columns that the matchings lack, looked up by id."""
        missing = set(needed) - set(frame.columns)
        for edge in range(len(self.query.edges)):
            if columns := self.edge_columns(edge, missing):
                lookup = self.edges.selectExpr(f"{self.graph.edge_id.sql} AS e{edge}", *aliased(columns))
                frame = frame.join(self.broadcast_if_small(lookup), f"e{edge}", "left")
        for node in range(len(self.query.nodes)):
            if self.node_columns(node, missing):
                frame = frame.join(self.broadcast_if_small(self.node(node, missing)), f"n{node}", "left")
        return frame

    def broadcast_if_small(self, frame: DataFrame) -> DataFrame:
        return F.broadcast(frame) if self.small else frame

    def _columns(self, kind: str, position: int, own: dict[str, str], needed: Collection[str]) -> dict[str, str]:
        columns = {f"{kind[0]}{position}{suffix}": sql for suffix, sql in own.items()}
        for column, field in self.columns.fields.items():
            if (column.kind, column.position) == (kind, position):
                columns[self.columns.names[column]] = field.sql
        return {name: sql for name, sql in columns.items() if name in needed}


def timeline_sql(query: Query, edge: int) -> str:
    """A matching's times of this edge, which are none if it is absent; of a path, those of each hop."""
    return f"e{edge}_times" if query.edges[edge].path else f"coalesce(e{edge}_times, {SPARK.empty_timeline})"


def differs(query: Query, edge_id: str, other: int) -> str:
    """Whether the id is not that of the other edge or, if that is a path, of any of its hops."""
    return f"NOT array_contains(e{other}, {edge_id})" if query.edges[other].path else f"NOT {edge_id} <=> e{other}"


def inner_nodes(path: int) -> str:
    return f"slice(h{path}_nodes, 2, size(h{path}_nodes) - 2)"


def aliased(columns: dict[str, str]) -> list[str]:
    return [f"{sql} AS {name}" for name, sql in columns.items()]


def end_name(end: End) -> str:
    return f"e{end.edge}_{end.which}"


def difference_sql(difference: Difference) -> str:
    return f"{end_name(difference.left)} <= {end_name(difference.right)} + {long(difference.most)}"


def long(number: int) -> str:
    return f"({number}L)"
