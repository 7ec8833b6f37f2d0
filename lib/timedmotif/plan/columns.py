"""Ties the columns, labels and constants that a query names to a graph."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from timedmotif.dialect import DialectName
from timedmotif.errors import InputError, QueryError, nearest
from timedmotif.inputs.relations import Field, Relations, Table
from timedmotif.logic import atoms
from timedmotif.query.model import Column, Expression, Query
from timedmotif.query.sql.text_type import TextType

log = logging.getLogger(__name__)

SAMPLE = 20_000  # the most names that are searched for a suggestion


@dataclass(frozen=True)
class Columns:
    """Each column that the query reads, under a name of ours: users' text never becomes SQL."""

    fields: dict[Column, Field]
    node_ids: str  # bigint or string
    empty: bool  # the graph has no edge, so the types of its edges' columns are guesses

    @classmethod
    def of(cls, query: Query, relations: Relations) -> Columns:
        fields: dict[Column, Field] = {}
        for expression in (*query.conditions, *(output.expression for output in query.outputs)):
            for column, place in expression.columns.items():
                lookup = relations.node_field if column.kind == "node" else relations.edge_field
                try:
                    fields[column] = fields.get(column) or lookup(column.name)
                except InputError as error:
                    raise place.error(str(error)) from None
        return cls(fields, relations.node_field("id").type, empty=not relations.rough_shape.edges)

    @cached_property
    def names(self) -> dict[Column, str]:
        return {
            column: id_name(column.kind, column.position) + ("" if column.name == "id" else f"_c{number}")
            for number, column in enumerate(self.fields)
        }

    def read(self, expressions: Iterable[Expression]) -> list[Column]:
        return list(dict.fromkeys(column for expression in expressions for column in expression.columns))

    def sql(self, expression: Expression, dialect: DialectName) -> str:
        types = {c: "void" if self.empty and c.kind == "edge" else field.type for c, field in self.fields.items()}
        return expression.sql(dialect, self.names, types)

    def all_hold(self, conditions: Iterable[Expression], dialect: DialectName) -> str:
        return conjunction([self.sql(condition, dialect) for condition in conditions])


def edge_columns_read(query: Query, counting: bool) -> set[str]:
    """The names of the edges' columns that a run needs. A count checks RETURN, but makes no ids for it."""

    def read_by(expressions: Iterable[Expression]) -> set[str]:
        return {column.name for each in expressions for column in each.columns if column.kind == "edge"}

    returned = read_by(output.expression for output in query.outputs)
    return read_by(query.conditions) | (returned - {"id"} if counting else returned)


def conjunction(tests: Sequence[str]) -> str:
    """Balanced, because engines recurse along a long chain."""
    if len(tests) <= 8:
        return " AND ".join(f"({test})" for test in tests) or "true"
    return conjunction([conjunction(tests[: len(tests) // 2]), conjunction(tests[len(tests) // 2 :])])


def id_name(kind: str, position: int) -> str:
    return f"{kind[0]}{position}"


def need_outputs(query: Query) -> None:
    """Files and frames cannot hold rows that have no column."""
    if not query.outputs:
        raise QueryError(
            "The pattern names no variable, so its matches have no column. "
            "Name one, as in (a)-[]->(), add RETURN, or ask only for the count."
        )


def timeline_name(edge: int) -> str:
    return f"_times_{edge}"


def constant_id(text: str, node_ids: str) -> int | str | None:
    """The id that a node constant stands for; None if no node of this graph can have it."""
    if node_ids == "string":
        return text.lower() if isinstance(node_ids, TextType) and node_ids.lower_case else text
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) and -(2**63) <= int(text) < 2**63 else None


class NameChecker:
    """Warns of labels and node constants that occur nowhere in a graph, since they look like an empty answer."""

    def __init__(self, relations: Relations, names: Callable[[str, str], Table]) -> None:
        """`names("edge", "label")` gives a table with that column of that relation."""
        self._relations, self._names = relations, names
        self._found: set[tuple[str, str]] = set()

    def check(self, query: Query) -> None:
        named = [("edge label", edge.label) for edge in query.edges]
        named += [("node label", label) for node in query.nodes for label in node.labels]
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
                log.warning("The %s %r occurs nowhere in the graph. %s", what, text, hint)

    def _values(self, what: str, condition: str, limit: int) -> list[str]:
        kind, column = what.split()
        database, table = self._relations.database, self._names(kind, column)
        values = f"SELECT CAST({column} AS STRING) AS value FROM {{graph}}"
        found = database.sql(f"SELECT DISTINCT value FROM ({values}) v WHERE {condition} LIMIT {limit}", graph=table)
        return list(database.arrow(found).column(0).to_pylist())
