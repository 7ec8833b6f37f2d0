"""WITH and RETURN as one SQL query over the stream of matches. DuckDB and Catalyst do the grouping and sorting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from timedmotif.dialect import DialectName
from timedmotif.errors import QueryError
from timedmotif.query.model import Aggregate, Column, ColumnReference, Output, Projection, Query, Subquery
from timedmotif.query.sql.conditions import connect
from timedmotif.query.sql.text_type import as_number, sort_key
from timedmotif.query.sql.values import (
    OperandTypeError,
    Value,
    Writer,
    null_elements_last,
    returned,
    without_negative_zero,
)

ROW = "_row"  # in a subquery, the column that says which outer row a match belongs to

_COUNT_ROWS = Projection(
    columns=(Output("count", ColumnReference.of(Column("aggregate", 0, ""))),),
    width=1,
    aggregates=(Aggregate("count", None),),
    distinct=False,
    conditions=(),
    order=(),
    limit=None,
    text="",
)


class Select(NamedTuple):
    """A query whose columns are c0, c1... of these types, and then any that are carried along."""

    sql: str
    types: list[str]


def result_sql(
    query: Query, types: Sequence[str], dialect: DialectName, matches: str, carried: Sequence[str] = ()
) -> Select:
    """The answer. The table `matches` has the query's outputs, of these `types`, as c0, c1...

    The `carried` columns are handed through, which needs a query that does not group.
    """
    writer = _ClauseWriter(Writer(dialect), carried, None)
    select = Select(f"SELECT * FROM {matches}", list(types))
    for number, projection in enumerate(query.projections, 1):
        select = writer.write(projection, select, last=number == len(query.projections))
    return select


def subquery_sql(subquery: Subquery, types: Sequence[str], dialect: DialectName, matches: str, rows: str) -> Select:
    """The subquery's result, as c0, for each value of ROW in the table `rows`. `matches` has that column too."""
    projections = list(subquery.body.projections)
    limit = projections[-1].limit if projections else None
    if projections:
        projections[-1] = replace(projections[-1], order=(), limit=None)  # neither changes which rows are counted
    if subquery.kind != "VALUE":
        projections.append(_COUNT_ROWS)
    writer = _ClauseWriter(Writer(dialect), [ROW], rows)
    select = Select(f"SELECT * FROM {matches}", list(types))
    for projection in projections:
        select = writer.write(projection, select, last=False)
    if subquery.kind == "VALUE":
        return Select(f"SELECT c0, {ROW} FROM ({select.sql}) t", select.types[:1])
    count = "c0" if limit is None else f"least(c0, {limit})"
    value, kind = (f"{count} > 0", "boolean") if subquery.kind == "EXISTS" else (count, "bigint")
    return Select(f"SELECT {value} AS c0, {ROW} FROM ({select.sql}) t", [kind])


def order_of_answer(query: Query, types: Sequence[str], dialect: DialectName) -> str | None:
    """What follows ORDER BY to sort a stored answer, whose columns are c0, c1... of these types.

    None if the query does not sort, or sorts by something that it does not return.
    """
    last = query.projections[-1] if query.projections else None
    if last is None or not last.order:
        return None
    names = {Column("item", at, ""): f"c{at}" for at in range(last.width)}
    if any(column not in names for key in last.order for column in key.expression.columns):
        return None
    try:
        return _order(Writer(dialect), last, names, dict(zip(names, types, strict=True)))
    except QueryError:  # the key computes with an interval, of which only the seconds are stored
        return None


def may_stop_early(query: Query) -> bool:
    """Whether a LIMIT can end the run before all matches are listed."""
    if not query.projections:
        return False
    *earlier, last = query.projections
    return last.limit is not None and not (last.aggregates or last.order or any(each.groups for each in earlier))


def is_row_by_row(query: Query) -> bool:
    """Whether each batch of matches gives its rows of the answer alone, apart from LIMIT."""
    return not any(each.groups or each.order for each in query.projections)


class _ClauseWriter:
    """Each level of a clause has names of its own, since the engines differ in whether an alias hides a column."""

    def __init__(self, w: Writer, carried: Sequence[str], rows: str | None) -> None:
        self._w, self._carried, self._rows = w, list(carried), rows

    def write(self, projection: Projection, source: Select, last: bool) -> Select:
        names = {Column("input", position, ""): f"c{position}" for position in range(len(source.types))}
        types = dict(zip(names, source.types, strict=True))
        keys = {at: self._value(projection.columns[at], names, types) for at in projection.keys}
        if projection.groups:
            keys = {at: without_negative_zero(self._w, value) for at, value in keys.items()}
        sql, values = source.sql, keys
        if projection.aggregates:
            sql, values = self._grouped(projection, source.sql, keys, names, types)
        items = [f"{values[at]} AS i{at}" for at in range(len(values))]
        sql = f"SELECT {'DISTINCT ' if projection.distinct else ''}{self._listed(items)} FROM ({sql}) t"

        names = {Column("item", at, ""): f"i{at}" for at in range(len(values))}
        types = {column: values[column.position].type for column in names}
        kept = [Value(names[column], types[column]) for column in names]
        if last:
            kept = [_returned(self._w, projection.columns[at], kept[at]) for at in range(projection.width)]
        sql = f"SELECT {self._listed([f'{value} AS c{at}' for at, value in enumerate(kept)])} FROM ({sql}) t"
        if projection.conditions:
            tests = (Value(f"({each.sql(self._w.name, names, types)})", "boolean") for each in projection.conditions)
            sql += " WHERE " + connect("AND", self._w, *tests).sql
        if projection.order:
            sql += " ORDER BY " + _order(self._w, projection, names, types)
        if projection.limit is not None:
            sql += f" LIMIT {projection.limit}"
        return Select(sql, [value.type for value in kept])

    def _grouped(
        self,
        projection: Projection,
        source: str,
        keys: dict[int, Value],
        names: dict[Column, str],
        types: dict[Column, str],
    ) -> tuple[str, dict[int, Value]]:
        """The groups, and each of the clause's columns as a value of its group."""
        from timedmotif.query.sql import aggregates  # it needs sqlglot, which is slow to import

        w, operands = self._w, []
        for aggregate in projection.aggregates:
            argument = (
                Value(*aggregate.argument.typed(w.name, names, types)) if aggregate.argument else Value("1", "int")
            )
            operands.append(aggregates.operand(w, aggregate, argument))
        listed = [f"{value} AS k{at}" for at, value in keys.items()]
        listed += (f"{value} AS a{number}" for number, value in enumerate(operands))
        sql = f"SELECT {self._listed(listed)} FROM ({source}) t"
        if self._rows and not keys:  # a row of nulls, which every aggregate skips, gives each outer row its group
            sql += f" UNION ALL SELECT {self._listed(['NULL'] * len(operands))} FROM {self._rows}"

        results = [
            aggregates.result(w, aggregate, Value(f"a{number}", operand.type))
            for number, (aggregate, operand) in enumerate(zip(projection.aggregates, operands, strict=True))
        ]
        by = [f"k{at}" for at in keys]
        listed = [*by, *(f"{value} AS g{number}" for number, value in enumerate(results))]
        sql = f"SELECT {self._listed(listed)} FROM ({sql}) t"
        if by or self._carried:
            sql += f" GROUP BY {self._listed(by)}"

        grouped = {Column("item", at, ""): Value(f"k{at}", value.type) for at, value in keys.items()}
        grouped |= {Column("aggregate", at, ""): Value(f"g{at}", value.type) for at, value in enumerate(results)}
        names = {column: value.sql for column, value in grouped.items()}
        types = {column: value.type for column, value in grouped.items()}
        return sql, {
            at: grouped[Column("item", at, "")] if at in keys else self._value(output, names, types)
            for at, output in enumerate(projection.columns)
        }

    def _value(self, output: Output, names: dict[Column, str], types: dict[Column, str]) -> Value:
        sql, kind = output.expression.typed(self._w.name, names, types)
        return Value(self._w.typed("NULL", "string").sql if kind == "void" else sql, kind)

    def _listed(self, columns: list[str]) -> str:
        return ", ".join([*columns, *self._carried])


def _order(w: Writer, projection: Projection, names: dict[Column, str], types: dict[Column, str]) -> str:
    """Ties fall to the result's columns, so that both engines give one order."""
    keys = []
    for expression, descending in projection.order:
        if expression.columns:  # SQL would take a constant for a column's position
            keys.append((sort_key(w, Value(*expression.typed(w.name, names, types))), descending))
    for column in list(names)[: projection.width]:
        value = Value(names[column], types[column])
        keys += [(as_number(w, value) or value, False), (value, False)]
    terms: dict[str, str] = {}
    for value, descending in keys:
        if value.type != "void" and "map<" not in value.type:
            terms.setdefault(value.sql, f"{null_elements_last(w, value)} {'DESC' if descending else 'ASC'} NULLS LAST")
    return ", ".join(terms.values()) or "1"


def _returned(w: Writer, output: Output, value: Value) -> Value:
    try:
        return returned(w, value)
    except OperandTypeError as error:
        raise output.location.error(str(error)) from None
