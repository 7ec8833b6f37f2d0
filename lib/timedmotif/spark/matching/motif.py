"""Matches the first terms of a pattern with GraphFrames."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from pyspark.sql import DataFrame

from timedmotif.spark.matching.scans import Scans, aliased


@cache
def _graph_frame(context: Any) -> Any:
    """The GraphFrame class, or None where its jar cannot run."""
    with suppress(Exception):
        loader = context._jvm.Thread.currentThread().getContextClassLoader()
        loader.loadClass("org.graphframes.GraphFramePythonAPI")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from graphframes import GraphFrame

        return GraphFrame
    return None


def available(scans: Scans) -> bool:
    return _graph_frame(scans.graph.workspace.context) is not None


def find(scans: Scans, edges: Sequence[int], needed: Collection[str]) -> DataFrame:
    """The matchings of these connected, directed terms, with the needed columns."""
    pattern = [scans.query.edges[edge] for edge in edges]
    needed = {*needed, *(name for edge in edges for name in scans.edge_tests(edge))}
    uses = Counter(node for term in pattern for node in (term.src, term.dst))
    # `find` joins the vertex relation once for each named node, so name only those that need it.
    named = [node for node in uses if uses[node] > 1 or scans.node_columns(node, needed)]
    of_edges = {f"e{edge}": scans.edge_columns(edge, needed) for edge in edges}
    of_nodes = {f"n{node}": scans.node_columns(node, needed) for node in named}

    def narrow(frame: DataFrame, keys: list[str], columns: dict[str, dict[str, str]]) -> DataFrame:
        return scans.broadcast_if_small(
            frame.selectExpr(*keys, *(each for own in columns.values() for each in aliased(own)))
        )

    graph = _graph_frame(scans.graph.workspace.context)(
        narrow(scans.graph.nodes, ["id"], of_nodes), narrow(scans.edges, ["src", "dst"], of_edges)
    )
    names = {node: f"n{node}" if node in named else "" for node in uses}
    found = graph.find(
        "; ".join(f"({names[t.src]})-[e{e}]->({names[t.dst]})" for e, t in zip(edges, pattern, strict=True))
    )

    columns = {name: f"{struct}.{name}" for struct, own in {**of_edges, **of_nodes}.items() for name in own}
    for edge, term in zip(edges, pattern, strict=True):
        columns.update({f"n{term.src}": f"e{edge}.src", f"n{term.dst}": f"e{edge}.dst"})
    frame: DataFrame = found.selectExpr(*aliased(columns))
    for test in (test for edge in edges for test in scans.edge_tests(edge).values()):
        frame = frame.where(test)
    return frame
