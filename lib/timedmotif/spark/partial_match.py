"""Extends partial matchings with new edges.

An edge that is new in a stretch was not active before it, so a partial matching's configurations hold for its
extensions too, and nothing catches up. The partial matching stays, since a later edge can extend it again.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from pyspark.sql import DataFrame

from timedmotif.logic import TRUE
from timedmotif.plan.route import Join, bound_by, edges_read, ends, variables
from timedmotif.spark import joins
from timedmotif.spark.matching import checked, read_by
from timedmotif.spark.run import Run
from timedmotif.spark.stretch import Stretch
from timedmotif.spark.terms import difference_sql


def extended(run: Run, states: DataFrame, stretch: Stretch) -> DataFrame:
    """States with all extensions by the stretch's new edges. Taking the variables in turn makes each one once."""
    order = run.plan.prefixes or range(len(run.plan.query.edges))
    for place, edge in enumerate(order):
        before = list(order[:place])
        children = run.union(list(_children(run, states, edge, before, stretch)))
        states = states.unionByName(_admitted(run, children, edge, before))
        if place < len(order) - 1:
            states = run.cut(run.spread(states), replaces="extended")
    return states


def _children(run: Run, states: DataFrame, edge: int, before: list[int], stretch: Stretch) -> Iterator[DataFrame]:
    """One equi-join for each way in which the edge's ends may be bound already."""
    query, prefixes = run.plan.query, run.plan.prefixes is not None
    term, own = query.edges[edge], sorted(ends(query, [edge]))
    others = ends(query, before if prefixes or stretch.after is None else set(range(len(query.edges))) - {edge})
    choices = [(False,) if node not in others else (True,) if prefixes else (False, True) for node in own]
    for choice in product(*choices):
        bound = dict(zip(own, choice, strict=True))
        new = [node for node in own if not bound[node]]
        tests = [f"e{edge} IS NULL", *(f"n{node} IS {'NOT ' * bound[node]}NULL" for node in own)]
        tests += [f"e{before[-1]} IS NOT NULL"] if prefixes and before else []
        parents = states.where(" AND ".join(tests)).drop(f"e{edge}", f"e{edge}_first", *(f"n{node}" for node in new))
        differences = run.plan.order.between(edge, before, final=False) if prefixes else ()
        needed = {f"e{edge}", f"e{edge}_first", *(f"n{node}_label" for node in new if query.nodes[node].labels)}
        join = Join(edge, bound[term.src], bound[term.dst], differences)
        children = joins.extend(run.terms, parents, join, needed, stretch.holds(f"e{edge}_first"))
        for test in (test for node in new for test in run.terms.node_tests(node)):
            children = children.where(test)
        yield children.select(*run.layout.columns)


def _admitted(run: Run, children: DataFrame, edge: int, before: list[int]) -> DataFrame:
    """The children that no condition on their bound variables rules out."""
    plan, terms, query = run.plan, run.terms, run.plan.query
    edges = range(len(query.edges))
    others = [other for other in edges if other != edge]
    tests = [difference_sql(each) for each in plan.order.between(edge, others, final=False)]
    if query.distinct == "edges":
        tests += (f"e{edge} <> e{other}" for other in others)
    if query.distinct == "nodes":
        tests += (f"n{one} <> n{other}" for one in ends(query, [edge]) for other in ends(query, edges) - {one})
    tests = [f"coalesce({test}, true)" for test in tests]

    own, required = bound_by(query, [edge]), bound_by(query, plan.router.required)
    conditions = [c for c in query.conditions if variables(c) <= required and (variables(c) & own or not c.columns)]
    for condition in conditions:
        unbound = " OR ".join(["false", *(f"{kind[0]}{position} IS NULL" for kind, position in variables(condition))])
        tests.append(f"if({unbound}, true, {terms.columns.sql(condition, 'spark')})")
    children = terms.attach(children, read_by(terms, conditions)).where(" AND ".join(tests) or "true")

    prefix = plan.prefixes is not None and len(before) < len(others)
    if prefix and (check := plan.router.pruning(plan.constraint, [*before, edge])) != TRUE:
        children = terms.attach(children, {f"e{each}_{terms.timeline}" for each in edges_read(check)})
        children = checked(terms, children, check, run.layout.columns)
    return children.select(*run.layout.columns)
