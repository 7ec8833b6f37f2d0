"""Query text to a checked `Query`."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from timedmotif.logic import TRUE
from timedmotif.query import projections, syntax
from timedmotif.query.absence import absence_warnings
from timedmotif.query.constraints import constraint, named_sequences
from timedmotif.query.model import Projection, Query
from timedmotif.query.names import MatchNames
from timedmotif.query.parameters import Parameters
from timedmotif.query.paths import check_paths, inner_conditions, split_by_paths
from timedmotif.query.pattern import Scope
from timedmotif.query.reader import read
from timedmotif.query.result_columns import outputs

log = logging.getLogger(__name__)


def parse(text: str, params: Mapping[str, object] | None = None) -> Query:
    """Raises QueryError, with the location, for any mistake that can be found without the graph."""
    parameters = Parameters(params)
    query = _check(read(text, parameters), None)
    for name in sorted(parameters.unused):
        log.warning("The parameter %r is given, but the query has no $%s.", name, name)
    return query


def _check(tree: syntax.Query, outer: Scope | None) -> Query:
    """`outer` is the enclosing pattern, if this is the body of a subquery."""
    scope = Scope(tree.terms, outer)
    names = MatchNames(scope, _check)
    scope.note_constraint(tree.when or TRUE)
    when, when_of_paths = split_by_paths(constraint(tree.when, scope) if tree.when else TRUE)
    names.sequences = named_sequences(tree.when or TRUE, scope)

    names.in_where = True
    where = inner_conditions(scope, names)
    if tree.where:
        from timedmotif.query.sql.expression import conditions  # sqlglot is slow to import

        where += conditions(tree.where, names)
    names.in_where = False

    clauses: tuple[Projection, ...] = ()
    if not projections.is_plain(tree.projections):
        columns, clauses = projections.check(tree.projections, names)
    elif tree.projections:
        columns = outputs(tree.projections[0].items, names)
        if outer:  # they are checked, but only the number of rows matters
            columns = ()
    else:
        variables = () if outer else scope.variables
        items = (syntax.Output(syntax.Sql((syntax.SqlToken("variable", name),))) for name in variables)
        columns = outputs(tuple(items), names)
    query = Query(
        nodes=tuple(scope.nodes),
        edges=tuple(scope.edges),
        distinct=tree.distinct,
        conditions=where,
        constraint=when,
        outputs=columns,
        text=str(tree),
        projections=clauses,
        subqueries=tuple(names.subqueries),
        sequences=names.sequences,
        outer=scope.correlation(),
        absence_warnings=absence_warnings(tree),
        selector=tree.selector,
        path_constraint=when_of_paths,
    )
    check_paths(query, tree, scope)
    return query
