"""The extend operator: joins partial matchings with a further edge."""

from __future__ import annotations

from collections.abc import Collection

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.plan.join_planner import Join, Stage
from timedmotif.plan.predicates import End
from timedmotif.spark.matching.scans import Scans, difference_sql, differs, end_name, long

MIN_BUCKETS = 8  # with fewer, a time window saves less than its second row costs


def extend(scans: Scans, frame: DataFrame | None, join: Join, needed: Collection[str], only: str = "true") -> DataFrame:
    """`frame` is None for the first edge. `only` is a condition on the edge's own columns."""
    term = scans.query.edges[join.edge]
    new = {node: end for node, end, bound in _ends(scans, join) if not bound}
    edges = scans.edge(join.edge, needed, new).where(only)
    if frame is not None:
        tests = [*meets(scans, join, f"e{join.edge}"), *map(difference_sql, join.differences)]
        if window := band(scans, join):
            frame, edges = _bucketed(frame, edges, join.edge, *window)
            tests.append("_bucket = _edge_bucket")
        kind = "left" if join.optional else "inner"
        edges = frame.join(scans.broadcast_if_small(edges), F.expr(" AND ".join(tests) or "true"), kind)
    kept = [name for name in edges.columns if not name.startswith("_")]
    return edges.selectExpr(
        *kept, *(f"{new[node]} AS n{node}" for node in dict.fromkeys((term.src, term.dst)) if node in new)
    )


def meets(scans: Scans, join: Join, edge_id: str) -> list[str]:
    """The conditions under which an edge fits the bound nodes, and is none of the edges that it must not be."""
    tests = [f"{end} = n{node}" for node, end, bound in _ends(scans, join) if bound]
    return [*tests, *(differs(scans.query, edge_id, other) for other in join.distinct_from)]


def intersect(scans: Scans, frame: DataFrame, stage: Stage, needed: Collection[str], only: dict[int, str]) -> DataFrame:
    """Binds two edges that meet at a new node. Each row walks its shorter neighbour list, so no hub's pairs arise."""

    def both(rows: DataFrame, way: tuple[Join, ...]) -> DataFrame:
        for join in way:
            rows = extend(scans, rows, join, needed, only.get(join.edge, "true"))
        return rows

    if scans.graph.top_degree < scans.plan.options.hub_degree:
        return both(frame, stage.joins)
    for number, way in enumerate((stage.joins, stage.other_way)):
        join, term = way[0], scans.query.edges[way[0].edge]
        side = "outgoing + incoming" if not term.directed else "outgoing" if join.src_bound else "incoming"
        degrees = scans.graph.degrees.selectExpr(
            f"id AS n{term.src if join.src_bound else term.dst}", f"{side} AS _d{number}"
        )
        frame = frame.join(scans.broadcast_if_small(degrees), degrees.columns[0], "left")
    shorter = "coalesce(_d0, 0) <= coalesce(_d1, 0)"
    return both(frame.where(shorter), stage.joins).unionByName(both(frame.where(f"NOT {shorter}"), stage.other_way))


def band(scans: Scans, join: Join) -> tuple[End, int, int] | None:
    """The narrowest window that holds the edge's first time: from `low` to `high` ticks after another end."""
    first, shape = End(join.edge, "first"), scans.plan.shape
    highs = {right: most for left, right, most in join.differences if left == first}
    windows = [(left, -most, highs[left]) for left, right, most in join.differences if right == first and left in highs]
    narrow = [w for w in windows if 0 < (w[2] - w[1] + 1) * MIN_BUCKETS <= (shape.last or 0) - (shape.first or 0)]
    return min(narrow, key=lambda window: window[2] - window[1], default=None)


def _bucketed(
    frame: DataFrame, edges: DataFrame, edge: int, end: End, low: int, high: int
) -> tuple[DataFrame, DataFrame]:
    """Makes a band join an equi-join: a window lies in one or two buckets of time, an edge in one."""
    bits = (high - low).bit_length()
    buckets = ", ".join(f"shiftright({end_name(end)} + {long(offset)}, {bits})" for offset in (low, high))
    return (
        frame.selectExpr("*", f"explode(sequence({buckets})) AS _bucket"),
        edges.selectExpr("*", f"shiftright(e{edge}_first, {bits}) AS _edge_bucket"),
    )


def _ends(scans: Scans, join: Join) -> list[tuple[int, str, bool]]:
    term = scans.query.edges[join.edge]
    return [(term.src, "_src", join.src_bound), (term.dst, "_dst", join.dst_bound)]
