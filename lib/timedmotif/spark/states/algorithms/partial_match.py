"""Extends partial matchings with new edges.

An edge that is new in a time range was not active before it, so a partial matching's configurations hold for its
extensions too, and nothing catches up. The partial matching stays, since a later edge can extend it again.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from pyspark.sql import DataFrame

from timedmotif.logic import TRUE
from timedmotif.plan.join_planner import Join, bound_by, edges_read, ends, variables
from timedmotif.spark.matching import joins
from timedmotif.spark.matching.scans import difference_sql
from timedmotif.spark.matching.stages import checked, read_by
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.time_range import TimeRange


def extended(context: StatesContext, states: DataFrame, time_range: TimeRange) -> DataFrame:
    """States with all extensions by the time range's new edges. Taking the variables in turn makes each one once."""
    order = context.plan.prefixes or range(len(context.plan.query.edges))
    for place, edge in enumerate(order):
        before = list(order[:place])
        children = context.union(list(_children(context, states, edge, before, time_range)))
        states = states.unionByName(_admitted(context, children, edge, before))
        if place < len(order) - 1:
            states = context.truncate_lineage(context.spread(states), replaces="extended")
    return states


def _children(
    context: StatesContext, states: DataFrame, edge: int, before: list[int], time_range: TimeRange
) -> Iterator[DataFrame]:
    """One equi-join for each way in which the edge's ends may be bound already."""
    query, prefixes = context.plan.query, context.plan.prefixes is not None
    term, own = query.edges[edge], sorted(ends(query, [edge]))
    others = ends(query, before if prefixes or time_range.after is None else set(range(len(query.edges))) - {edge})
    choices = [(False,) if node not in others else (True,) if prefixes else (False, True) for node in own]
    for choice in product(*choices):
        bound = dict(zip(own, choice, strict=True))
        new = [node for node in own if not bound[node]]
        tests = [f"e{edge} IS NULL", *(f"n{node} IS {'NOT ' * bound[node]}NULL" for node in own)]
        tests += [f"e{before[-1]} IS NOT NULL"] if prefixes and before else []
        parents = states.where(" AND ".join(tests)).drop(f"e{edge}", f"e{edge}_first", *(f"n{node}" for node in new))
        differences = context.plan.order.between(edge, before, final=False) if prefixes else ()
        needed = {f"e{edge}", f"e{edge}_first", *(f"n{node}_label" for node in new if query.nodes[node].labels)}
        join = Join(edge, bound[term.src], bound[term.dst], differences)
        children = joins.extend(context.scans, parents, join, needed, time_range.holds(f"e{edge}_first"))
        for test in (test for node in new for test in context.scans.node_tests(node)):
            children = children.where(test)
        yield children.select(*context.schema.columns)


def _admitted(context: StatesContext, children: DataFrame, edge: int, before: list[int]) -> DataFrame:
    """The children that no condition on their bound variables rules out."""
    plan, scans, query = context.plan, context.scans, context.plan.query
    edges = range(len(query.edges))
    others = [other for other in edges if other != edge]
    tests = [difference_sql(each) for each in plan.order.between(edge, others, final=False)]
    if query.distinct == "edges":
        tests += (f"e{edge} <> e{other}" for other in others)
    if query.distinct == "nodes":
        tests += (f"n{one} <> n{other}" for one in ends(query, [edge]) for other in ends(query, edges) - {one})
    tests = [f"coalesce({test}, true)" for test in tests]

    own, required = bound_by(query, [edge]), bound_by(query, plan.join_planner.required)
    conditions = [c for c in query.conditions if variables(c) <= required and (variables(c) & own or not c.columns)]
    for condition in conditions:
        unbound = " OR ".join(["false", *(f"{kind[0]}{position} IS NULL" for kind, position in variables(condition))])
        tests.append(f"if({unbound}, true, {scans.columns.sql(condition, 'spark')})")
    children = scans.attach(children, read_by(scans, conditions)).where(" AND ".join(tests) or "true")

    prefix = plan.prefixes is not None and len(before) < len(others)
    if prefix and (check := plan.join_planner.pruning(plan.constraint, [*before, edge])) != TRUE:
        children = scans.attach(children, {f"e{each}_{scans.timeline}" for each in edges_read(check)})
        children = checked(scans, children, check, context.schema.columns)
    return children.select(*context.schema.columns)
