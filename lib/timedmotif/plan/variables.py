"""The variables that an expression reads, and those that edges bind."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from timedmotif.query.model import PATH_COLUMNS, Edge, Expression, Query

Variable = tuple[str, int]  # "node", "edge" or "path", and its position


def variables(expression: Expression) -> set[Variable]:
    kinds = {"prev": "edge", **dict.fromkeys(PATH_COLUMNS, "path")}
    return {(kinds.get(column.kind, column.kind), column.position) for column in expression.columns}


def ends(query: Query, edges: Iterable[int]) -> set[int]:
    return {node for edge in edges for node in (query.edges[edge].src, query.edges[edge].dst)}


def bound_by(query: Query, edges: Collection[int]) -> set[Variable]:
    paths = {("path", edge) for edge in edges if query.edges[edge].path}
    return {("edge", edge) for edge in edges} | {("node", node) for node in ends(query, edges)} | paths


def read_inside(term: Edge) -> set[Variable]:
    """What the WHERE in the edge's brackets reads."""
    return {variable for each in term.conditions for variable in variables(each)}
