"""Query text to a checked `Query`."""

from __future__ import annotations

from timedmotif.logic import TRUE
from timedmotif.query.constraints import constraint
from timedmotif.query.model import Expression, Query
from timedmotif.query.pattern import Scope
from timedmotif.query.reader import read
from timedmotif.query.result_columns import outputs


def parse(text: str) -> Query:
    """Raises QueryError, with the location, for any mistake that can be found without the graph."""
    tree = read(text)
    scope = Scope(tree.terms)
    where: tuple[Expression, ...] = ()
    if tree.where:
        from timedmotif.query.sql.expression import conditions  # sqlglot is slow to import

        where = conditions(tree.where, scope)
    return Query(
        nodes=tuple(scope.nodes),
        edges=tuple(scope.edges),
        distinct=tree.distinct,
        conditions=where,
        constraint=constraint(tree.when, scope) if tree.when else TRUE,
        outputs=outputs(tree.outputs, scope),
        text=str(tree),
    )
