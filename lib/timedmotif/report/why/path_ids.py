"""Reads the list that --match gives for a path: its edges' ids, or else its nodes' ids."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from timedmotif.engine import Engine
from timedmotif.errors import QueryError, nearest
from timedmotif.logic import TRUE
from timedmotif.options import Options
from timedmotif.query import limits
from timedmotif.query.model import Column, Edge, Location, Node, Query
from timedmotif.report import formatting
from timedmotif.report.why import bindings
from timedmotif.report.why.lookup import SUGGESTED
from timedmotif.report.why.matchings import ColumnAmong, TimedMatching, fetch

_EDGE, _NEAR, _FAR = Column("edge", 0, "id"), Column("node", 0, "id"), Column("node", 1, "id")
_ANY_EDGE = Query((Node(None), Node(None)), (Edge(None, 0, 1),), None, (), TRUE, (), "")
_ANY_NODE = Query((Node(None),), (), None, (), TRUE, (), "")


def edge_ids(query: Query, graph: Engine, options: Options, path: int, given: list[str]) -> list[str]:
    """Raises QueryError if an id is unknown, or if the nodes do not say which edges are meant."""
    name = formatting.name(query, "edge", path)
    edges = {each.values[_EDGE] for each in _among(_ANY_EDGE, graph, options, {_EDGE: given})}
    if edges.issuperset(given):
        return given
    as_nodes = [bindings.in_stored_case({_NEAR: each}, graph)[_NEAR] or "" for each in given]
    nodes = {each.values[_NEAR] for each in _among(_ANY_NODE, graph, options, {_NEAR: as_nodes})}
    if len(given) > 1 and nodes.issuperset(as_nodes):
        return _edges_between(query, graph, options, path, as_nodes)

    if len(nodes) > len(edges) and len(given) > 1:
        kind, pattern, column = "node", _ANY_NODE, _NEAR
        unknown = next(each for each in as_nodes if each not in nodes)
    else:
        kind, pattern, column = "edge", _ANY_EDGE, _EDGE
        unknown = next(each for each in given if each not in edges)
    sample = [each.values[column] or "" for each in fetch(pattern, graph, options, SUGGESTED)]
    raise QueryError(
        formatting.escaped(
            f"The graph has no {kind} with the id {unknown!r}, given for {name}. List the path's edges, or its "
            f"nodes with both ends. {nearest(unknown, sample)}".rstrip()
        )
    )


def _edges_between(query: Query, graph: Engine, options: Options, path: int, nodes: list[str]) -> list[str]:
    term, name = query.edges[path], formatting.name(query, "edge", path)
    ends = (1, 0) if term.path and term.path.leftwards else (0, 1)
    hop = replace(_ANY_EDGE, edges=(Edge(None, *ends, term.labels, term.directed),))
    choices: dict[tuple[str | None, ...], list[str]] = {pair: [] for pair in pairwise(nodes)}
    for each in _among(hop, graph, options, {_NEAR: nodes[:-1], _FAR: nodes[1:]}):
        pair = each.values[_NEAR], each.values[_FAR]
        if pair in choices:
            choices[pair].append(each.values[_EDGE] or "")

    for (near, far), edges in choices.items():
        if not edges:
            raise QueryError(formatting.escaped(f"No edge from {near!r} to {far!r} fits {name}, as it is written."))
    first = [choices[pair][0] for pair in pairwise(nodes)]
    for (near, far), edges in choices.items():
        if len(edges) > 1:
            raise QueryError(
                formatting.escaped(
                    f"Several edges from {near!r} to {far!r} fit {name}: {formatting.listed(edges)}. "
                    f"Choose by giving the edges, as in {name}={json.dumps(first, ensure_ascii=False)}."
                )
            )
    return first


def _among(pattern: Query, graph: Engine, options: Options, ids: dict[Column, Sequence[str]]) -> list[TimedMatching]:
    tests = tuple(ColumnAmong(str(column), {column: Location()}, tuple(own)) for column, own in ids.items())
    return fetch(replace(pattern, conditions=tests), graph, options, limits.ROWS)
