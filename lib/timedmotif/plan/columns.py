"""Ties the columns, labels and constants that a query names to a graph."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from timedmotif.dialect import Dialect, DialectName
from timedmotif.errors import InputError, QueryError, nearest
from timedmotif.inputs.assembly.fields import time_field
from timedmotif.inputs.relations import Field, Relations, Table
from timedmotif.logic import atoms
from timedmotif.plan.projections import result_sql, subquery_sql
from timedmotif.query.model import PATH_COLUMNS, Column, Expression, Query
from timedmotif.query.sql.text_type import TextType
from timedmotif.query.sql.values import array_type
from timedmotif.timebase import Timebase

log = logging.getLogger(__name__)

SAMPLE = 20_000  # the most names that are searched for a suggestion


@dataclass(frozen=True)
class Columns:
    """Each column that the query reads, under a name of ours: users' text never becomes SQL."""

    fields: dict[Column, Field]
    node_ids: str  # bigint or string
    empty: bool  # the graph has no edge, so the types of its edges' columns are guesses
    timebase: Timebase
    bodies: tuple[Columns, ...] = ()  # of the subqueries

    @classmethod
    def of(cls, query: Query, relations: Relations) -> Columns:
        """Raises QueryError for an unknown column, and for a type that does not fit a subquery or a projection."""
        shape, dialect = relations.rough_shape, relations.database.dialect
        bodies = tuple(cls.of(each.body, relations) for each in query.subqueries)

        def field(column: Column) -> Field:
            """The result of a subquery and the times of a sequence are computed, so they have a type and no SQL."""
            if column.kind == "subquery":
                subquery = query.subqueries[column.position]
                types = bodies[column.position].output_types(subquery.body)
                return Field("", subquery_sql(subquery, types, dialect.name, "matches", "outer_rows").types[0])
            if column.kind == "sequence":
                kind = time_field(dialect, "tick", shape.timebase).type
                return Field("", f"array<{kind}>" if column.name == "times" else kind)
            if column.kind == "hop_count":
                return Field("", "int")
            if column.kind in PATH_COLUMNS:  # the SQL is that of one element
                element = (relations.edge_field if column.kind == "hops" else relations.node_field)(column.name)
                return Field(element.sql, array_type(element.type))
            return (relations.node_field if column.kind == "node" else relations.edge_field)(column.name)

        fields: dict[Column, Field] = {}
        for expression in (
            *query.inner_conditions,
            *query.conditions,
            *(output.expression for output in query.outputs),
        ):
            for column, location in expression.columns.items():
                try:
                    fields[column] = fields.get(column) or field(column)
                except InputError as error:
                    raise location.error(str(error)) from None
        for column in [each._replace(kind="edge") for each in fields if each.kind in ("hops", "prev")]:
            fields[column] = field(column)  # each hop supplies it
        columns = cls(fields, relations.node_field("id").type, not shape.edges, shape.timebase, bodies)
        if query.projections and not query.outer:
            result_sql(query, columns.output_types(query), dialect.name, "matches")
        return columns

    @cached_property
    def names(self) -> dict[Column, str]:
        return {
            column: id_name(column.kind, column.position)
            + ("" if column.name == "id" and column.kind in ("node", "edge") else f"_c{number}")
            for number, column in enumerate(self.fields)
        }

    def read(self, expressions: Iterable[Expression]) -> list[Column]:
        return list(dict.fromkeys(column for expression in expressions for column in expression.columns))

    def sql(self, expression: Expression, dialect: DialectName) -> str:
        return expression.sql(dialect, self.names, self.types)

    @cached_property
    def types(self) -> dict[Column, str]:
        unknown = ("edge", "prev", "hops", "sequence") if self.empty else ()
        return {column: "void" if column.kind in unknown else field.type for column, field in self.fields.items()}

    def output_types(self, query: Query) -> list[str]:
        """Of the columns that the query's first projection reads."""
        return [self.types[output.column] for output in query.outputs if output.column]

    def time_sql(self, column: Column, dialect: Dialect) -> str:
        """`s.start`, `s.end` or `s.times`, from the array of the sequence's ticks that `sequence_name` names."""
        ticks = sequence_name(column.position)
        if column.name == "times":
            return dialect.transform(ticks, "tick", time_field(dialect, "tick", self.timebase).sql)
        return time_field(dialect, dialect.element(ticks, 1 if column.name == "start" else -1), self.timebase).sql

    def all_hold(self, conditions: Iterable[Expression], dialect: DialectName) -> str:
        return conjunction([self.sql(condition, dialect) for condition in conditions])


def edge_columns_read(query: Query, counting: bool) -> set[str]:
    """The names of the edges' columns that a run needs. A count checks RETURN, but makes no ids for it."""

    def read_by(expressions: Iterable[Expression]) -> set[str]:
        return {
            column.name for each in expressions for column in each.columns if column.kind in ("edge", "prev", "hops")
        }

    returned = read_by(output.expression for output in query.outputs)
    if counting and not query.projections:
        returned -= {"id"}
    return returned.union(
        read_by([*query.conditions, *query.inner_conditions]),
        *(edge_columns_read(each.body, False) for each in query.subqueries),
    )


def conjunction(tests: Sequence[str]) -> str:
    """Balanced, because engines recurse along a long chain."""
    if len(tests) <= 8:
        return " AND ".join(f"({test})" for test in tests) or "true"
    return conjunction([conjunction(tests[: len(tests) // 2]), conjunction(tests[len(tests) // 2 :])])


def id_name(kind: str, position: int) -> str:
    return f"{kind[0]}{position}"


def need_outputs(query: Query) -> None:
    """Files and frames cannot hold rows that have no column."""
    if not query.result:
        raise QueryError(
            "The pattern names no variable, so its matches have no column. "
            "Name one, as in (a)-[]->(), add RETURN, or ask only for the count."
        )


def sequence_name(position: int) -> str:
    return f"sequence{position}_ticks"


def check_timelines(query: Query) -> None:
    """Timelines belong to one matching, so they cannot be handed through a clause that groups."""
    if any(each.groups for each in query.projections):
        raise QueryError(
            "A row of this query stands for many matchings, so it has no witness. Leave out --witness, or DISTINCT "
            "and the aggregates. To keep some times, name a sequence with AS s and return min(s.start)."
        )


def timeline_name(edge: int) -> str:
    return f"_times_{edge}"


def constant_id(text: str, node_ids: str) -> int | str | None:
    """The id that a node constant stands for; None if no node of this graph can have it."""
    if node_ids == "string":
        return text.lower() if isinstance(node_ids, TextType) and node_ids.lower_case else text
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) and -(2**63) <= int(text) < 2**63 else None


class NameChecker:
    """Warns of labels and node constants that occur nowhere in a graph, since they look like an empty answer.

    It also warns of constraints that mean little where each event is an edge.
    """

    def __init__(self, relations: Relations, names: Callable[[str, str], Table]) -> None:
        """`names("edge", "label")` gives a table with that column of that relation."""
        self._relations, self._names = relations, names
        self._found: set[tuple[str, str]] = set()

    def check(self, query: Query) -> None:
        if self._relations.rough_shape.edge_per_event:
            for warning in query.absence_warnings:
                log.warning("%s", warning)
        for subquery in query.subqueries:
            self.check(subquery.body)
        named = [("edge label", label) for edge in query.own_edges for label in query.edges[edge].labels]
        named += [("node label", label) for node in query.nodes for choice in node.labels for label in choice]
        node_ids = self._relations.node_field("id").type
        constants = [node.constant for node in query.nodes if node.constant is not None]
        named += [("node id", str(constant_id(text, node_ids) or text)) for text in constants]
        for automaton in atoms(query.constraint):
            if automaton.counters or re.fullmatch(r"(?s)count\(.*\) (=|!=|<>) 1", automaton.title):
                self._relations.warn_of_repeats(automaton.title)
        for what, text in dict.fromkeys(named):
            if text is None or (what, text) in self._found or not self._relations.rough_shape.edges:
                continue
            if self._values(what, f"value = {self._relations.database.dialect.literal(text)}", 1):
                self._found.add((what, text))
            else:
                known = sorted(self._values(what, "value IS NOT NULL", SAMPLE))
                hint = nearest(text, known) or f"The graph has no {what}s."
                if what == "edge label" and not known:
                    hint += " Name their column with --label."
                log.warning("The %s %r occurs nowhere in the graph. %s", what, text, hint)

    def _values(self, what: str, condition: str, limit: int) -> list[str]:
        kind, column = what.split()
        database, table = self._relations.database, self._names(kind, column)
        values = f"SELECT CAST({column} AS STRING) AS value FROM {{graph}}"
        found = database.sql(f"SELECT DISTINCT value FROM ({values}) v WHERE {condition} LIMIT {limit}", graph=table)
        return list(database.arrow(found).column(0).to_pylist())
