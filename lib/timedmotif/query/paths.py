"""Checks what is special to paths: the conditions in an edge's brackets, the bound on the hops, and the selectors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

from timedmotif.logic import Atom, Formula, all_of, atoms, conjuncts
from timedmotif.query import syntax
from timedmotif.query.constraints import Constraint
from timedmotif.query.model import TIMED_SELECTORS, Automaton, Column, Cutoff, Expression, PathConstraint, Query
from timedmotif.query.names import AggregateCall, MatchNames, Reference
from timedmotif.query.pattern import Scope
from timedmotif.query.syntax import Sql, SqlToken


def split_by_paths(when: Formula[Constraint]) -> tuple[Formula[Automaton], Formula[Constraint]]:
    """The conjuncts that name no path, and those that do."""
    with_path = [part for part in conjuncts(when) if any(isinstance(each, PathConstraint) for each in atoms(part))]
    plain = all_of(part for part in conjuncts(when) if part not in with_path)
    return cast("Formula[Automaton]", plain), all_of(with_path)


def required_constraints(query: Query) -> list[PathConstraint]:
    """The constraints on paths that every match meets, since they are not under `or` or `not`."""
    parts = conjuncts(query.path_constraint)
    return [part.value for part in parts if isinstance(part, Atom) and isinstance(part.value, PathConstraint)]


def sequences_over(query: Query, edge: int) -> list[PathConstraint]:
    """Of the required constraints on paths, the sequences that have this edge or path as a step."""
    return [each for each in required_constraints(query) if each.name == "sequence" and edge in each.steps.edges]


def inner_conditions(scope: Scope, names: MatchNames) -> tuple[Expression, ...]:
    """Gives each path and OPTIONAL edge its inner WHERE, and returns those of the other edges."""
    plain: list[Expression] = []
    for position, written in scope.written.items():
        if not isinstance(written.where, Sql):
            continue
        from timedmotif.query.sql.expression import conditions  # sqlglot is slow to import

        edge = scope.edges[position]
        if edge.path or edge.optional:
            own = conditions(written.where, _InnerNames(scope, position))
            scope.edges[position] = replace(edge, conditions=own)
        else:
            plain += conditions(written.where, names)
    return tuple(plain)


def check_paths(query: Query, tree: syntax.Query, scope: Scope) -> None:
    if query.selector:
        _check_selector(query, tree)
        return
    for edge in query.paths:
        hops, name = scope.written[edge].hops, scope.written[edge].name or "e"
        assert hops is not None
        is_strict = any(not each.steps.ties for each in sequences_over(query, edge))
        if hops.most is None and not query.distinct and not is_strict:
            raise hops.location.error(
                "This path has no upper bound, so it could go round a cycle for ever. Give one, as in {1,6}; or write "
                f"MATCH DISTINCT NODES or DISTINCT EDGES, a selector such as ANY SHORTEST, or WHEN sequence({name}) "
                "without ties."
            )


def _check_selector(query: Query, tree: syntax.Query) -> None:
    location, selector = tree.selector_location, query.selector
    if len(query.paths) != 1:
        raise location.error(
            f"{selector} chooses among the bindings of one path, and this pattern has {len(query.paths) or 'none'}. "
            "Write exactly one, as in (a)-[e]->+(b)."
        )
    (path,) = query.paths
    name = syntax.Name(query.edges[path].name or "e")
    parts, sequences = conjuncts(query.path_constraint), sequences_over(query, path)
    alone = [each for each in sequences if each.steps.edges == (path,)]
    if len(parts) > 1 or (parts and not alone):
        raise location.error(
            f"With {selector}, the constraint may name {name} only as the sole edge of one sequence that is joined "
            f"by 'and', as in WHEN sequence({name}, gap <= 1h). Without the selector, any constraint applies."
        )
    if selector in TIMED_SELECTORS and not alone:
        raise location.error(f"{selector} compares the times of the path. Name it, and add WHEN sequence({name}).")


@dataclass(frozen=True)
class _InnerNames:
    """The names between the brackets of a path or an OPTIONAL edge."""

    scope: Scope
    edge: int

    @property
    def kinds(self) -> Mapping[str, str]:
        own = self.scope.edges[self.edge]
        return self.scope.kinds | ({own.name: "hop"} if own.name and own.path else {})

    def reference(self, token: SqlToken) -> Reference:
        column, own = self.scope.column(token), self.scope.edges[self.edge]
        if token.text == own.name:
            return Column("prev" if token.function else "edge", self.edge, column.name), token.path[1:]
        if own.optional:
            raise token.location.error(
                "The WHERE inside an OPTIONAL edge reads only that edge. Move this to the query's WHERE or a subquery."
            )
        if not self._can_be_bound_first(column):
            raise token.location.error(
                "The WHERE inside a path reads its hops, its two ends, the required single edges and the paths written "
                f"before it, with their nodes. Write the path with {syntax.Name(token.text)} first, "
                "or test it in the query's WHERE."
            )
        return column, token.path[1:]

    def subquery(self, token: SqlToken, cutoff: Cutoff) -> Column:
        raise token.location.error("A subquery cannot stand inside these brackets. Move it to the query's WHERE.")

    def aggregate(self, call: AggregateCall) -> Column:
        raise call.location.error(
            f"{call.function} is an aggregate, and this WHERE sees one edge at a time. "
            "Outside its brackets, array_sum, array_min and array_max apply to a path."
        )

    def _can_be_bound_first(self, column: Column) -> bool:
        """Later paths are left out, so that no two paths wait for each other."""
        readable = []
        for position, edge in enumerate(self.scope.edges):
            is_outer = position not in self.scope.written
            is_later_path = edge.path is not None and position > self.edge
            if is_outer or not (edge.optional or is_later_path):
                readable.append(position)
        if column.kind != "node":
            return column.position in readable
        ends = {node for position in readable for node in self.scope.edges[position].written_ends}
        return column.position in ends or column.position < self.scope.outer_node_count
