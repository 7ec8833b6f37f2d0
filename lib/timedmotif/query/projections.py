"""Checks the WITH and RETURN clauses that group, sort or limit the matches."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from timedmotif.errors import nearest
from timedmotif.query import limits, syntax
from timedmotif.query.model import (
    Aggregate,
    Column,
    ColumnReference,
    Cutoff,
    Expression,
    Location,
    Output,
    Projection,
    SortKey,
)
from timedmotif.query.names import AGGREGATES, AggregateCall, Names, Reference
from timedmotif.query.result_columns import column_names, lone_name, output
from timedmotif.query.syntax import Sql, SqlToken


def is_plain(clauses: tuple[syntax.Projection, ...]) -> bool:
    """Whether each match gives one row of the result, whatever the other matches are."""
    if len(clauses) != 1:
        return not clauses
    (clause,) = clauses
    if clause.distinct or clause.where or clause.order or clause.limit is not None:
        return False
    return not any(_has_aggregate(item.expression) for item in clause.items)


def check(written: tuple[syntax.Projection, ...], names: Names) -> tuple[tuple[Output, ...], tuple[Projection, ...]]:
    """The columns that each match must supply, and the clauses that turn those into the result."""
    if len(written) > limits.CLAUSES:
        location = written[limits.CLAUSES].items[0].expression.location
        raise location.error(f"A query may have at most {limits.CLAUSES} WITH and RETURN clauses. Merge some.")
    inputs = _MatchInputs(names)
    clauses = [_Clause(written[0], inputs)]
    for each in written[1:]:
        clauses.append(_Clause(each, _HandedOn(clauses[-1])))
    # A later clause may have asked an earlier one for more attributes, so none is finished before the last.
    return tuple(inputs.outputs), tuple(clause.finished() for clause in clauses)


def _has_aggregate(sql: Sql) -> bool:
    return any(token.kind == "function" and token.text.lower() in AGGREGATES for token in sql.tokens)


def _position(outputs: list[Output], column: Column, text: str, location: Location) -> int:
    """Where the outputs hold just this column. It is added if they do not."""
    for position, each in enumerate(outputs):
        if each.column == column:
            return position
    outputs.append(Output(f"c{len(outputs)}", ColumnReference.of(column, text, location), column))
    return len(outputs) - 1


class _MatchInputs:
    """The first clause's view of a match. Each column that it reads becomes one of the query's outputs."""

    def __init__(self, names: Names) -> None:
        self._names, self.kinds = names, names.kinds
        self.outputs: list[Output] = []

    def reference(self, token: SqlToken) -> Reference:
        column, fields = self._names.reference(token)
        return Column("input", _position(self.outputs, column, str(token), token.location), ""), fields

    def subquery(self, token: SqlToken, cutoff: Cutoff) -> Column:
        column = self._names.subquery(token, cutoff)
        return Column("input", _position(self.outputs, column, str(token), token.location), "")

    def aggregate(self, call: AggregateCall) -> Column:
        raise _nested_aggregate(call)


class _Clause:
    """One clause. It is also the `Names` of its own items that hold an aggregate."""

    def __init__(self, written: syntax.Projection, source: Names) -> None:
        self.written, self.source, self.kinds = written, source, source.kinds
        self.aggregates: list[Aggregate] = []
        self.aggregating = any(_has_aggregate(item.expression) for item in written.items)
        self.groups = self.aggregating or written.distinct

        names = column_names(written.items)
        self.named = {name: position for position, name in enumerate(names)}
        self.item_kinds = dict.fromkeys(names, "value")
        for position, item in enumerate(written.items):
            if (token := lone_name(item.expression)) and not token.path:
                name = item.name.text if item.name else token.text
                self.named.setdefault(name, position)  # the column is renamed if it differs from another only in case
                if self.named[name] == position:
                    self.item_kinds[name] = source.kinds.get(token.text, "value")

        # The keys come first, since the items with an aggregate may read them.
        pending = ColumnReference("", {})
        self.columns = [
            Output(name, pending) if _has_aggregate(item.expression) else output(name, item.expression, source)
            for name, item in zip(names, written.items, strict=True)
        ]
        for position, item in enumerate(written.items):
            if _has_aggregate(item.expression):
                self.columns[position] = output(names[position], item.expression, self)

        self.conditions: tuple[Expression, ...] = ()
        if written.where:
            from timedmotif.query.sql.expression import conditions  # sqlglot is slow to import

            self.conditions = conditions(written.where, _OwnItems(self))
        self.order = tuple(map(self._sort_key, written.order))

    def finished(self) -> Projection:
        written = self.written
        return Projection(
            tuple(self.columns),
            len(written.items),
            tuple(self.aggregates),
            written.distinct,
            self.conditions,
            self.order,
            written.limit,
            str(written),
        )

    def item(self, token: SqlToken, kind: Literal["input", "item"]) -> Reference:
        """The item with this name or, if it is a node or an edge, the attribute after the dot."""
        position = self.named[token.text]
        if not (token.path or token.function) or self.item_kinds[token.text] == "value":
            return Column(kind, position, ""), token.path
        (variable,) = self.written.items[position].expression.tokens
        column, fields = self.source.reference(replace(token, text=variable.text))
        return self.carried(column, token)._replace(kind=kind), fields

    def carried(self, column: Column, token: SqlToken) -> Column:
        """An unlisted item that holds the column."""
        return Column("item", _position(self.columns, column, str(token), token.location), "")

    def reference(self, token: SqlToken) -> Reference:
        """A column of the clause's input. Where the clause groups, the keys must fix its value."""
        column, fields = self.source.reference(token)
        keys = (key for item in self.written.items if (key := lone_name(item.expression)))
        if self.groups and not any(key.text == token.text and self._fixes(key, token) for key in keys):
            if self.aggregating:
                advice = f"Add it as an item of its own, or put it inside an aggregate, as in max({token})."
            else:
                advice = "Add it as an item, or leave out DISTINCT."
            raise token.location.error(f"{token} is not a grouping key, so a group may have many of them. {advice}")
        return self.carried(column, token), fields

    def subquery(self, token: SqlToken, cutoff: Cutoff) -> Column:
        return self.carried(self.source.subquery(token, cutoff), token)

    def aggregate(self, call: AggregateCall) -> Column:
        from timedmotif.query.sql.aggregates import checked

        aggregate = checked(call, self.source)
        if aggregate not in self.aggregates:
            self.aggregates.append(aggregate)
        return Column("aggregate", self.aggregates.index(aggregate), "")

    def _fixes(self, key: SqlToken, token: SqlToken) -> bool:
        """Whether the key is the column, or the node, edge or struct that it belongs to."""
        path = [name.lower() for name in key.path]
        if path == ["id"] and self.kinds[key.text] in ("node", "edge", "path"):
            return True
        return path == [name.lower() for name in token.path[: len(path)]]

    def _sort_key(self, key: syntax.SortKey) -> SortKey:
        sql, items = key.expression, [item.expression for item in self.written.items]
        token = lone_name(sql)
        if len(sql.tokens) == 1 and sql.tokens[0].kind == "number":
            if not str(sql).isdigit() or not 1 <= int(str(sql)) <= len(items):
                raise sql.location.error(f"A number in ORDER BY is a column's position. Give 1 to {len(items)}.")
            position = int(str(sql)) - 1
        elif sql in items and not (token and token.text in self.named):
            position = items.index(sql)
        else:
            return SortKey(output("", sql, _OwnItems(self)).expression, key.descending)
        return SortKey(ColumnReference.of(Column("item", position, ""), str(sql), sql.location), key.descending)


@dataclass(frozen=True)
class _OwnItems:
    """The names in a clause's own WHERE and ORDER BY: its items and, behind those, what its items could read."""

    clause: _Clause

    @property
    def kinds(self) -> Mapping[str, str]:
        return {**self.clause.kinds, **self.clause.item_kinds}

    def reference(self, token: SqlToken) -> Reference:
        if token.text in self.clause.named:
            return self.clause.item(token, "item")
        if token.text not in self.clause.kinds:
            raise token.location.error(f"Unknown variable {token.text!r}. {nearest(token.text, self.kinds)}")
        return self.clause.reference(token)

    def subquery(self, token: SqlToken, cutoff: Cutoff) -> Column:
        raise _misplaced_subquery(token)

    def aggregate(self, call: AggregateCall) -> Column:
        if not self.clause.aggregating:
            raise call.location.error(
                f"This aggregate has no groups, since no item of its clause is one. Add {call.text} AS n, and use n."
            )
        position = _position(self.clause.columns, self.clause.aggregate(call), call.text, call.location)
        return Column("item", position, "")


@dataclass(frozen=True)
class _HandedOn:
    """The names that a WITH hands to the next clause."""

    clause: _Clause

    @property
    def kinds(self) -> Mapping[str, str]:
        return self.clause.item_kinds

    def reference(self, token: SqlToken) -> Reference:
        if token.text not in self.clause.named:
            raise token.location.error(
                f"Unknown variable {token.text!r}: a WITH hands on only its items. Add it to the WITH before. "
                + nearest(token.text, self.kinds)
            )
        return self.clause.item(token, "input")

    def subquery(self, token: SqlToken, cutoff: Cutoff) -> Column:
        raise _misplaced_subquery(token)

    def aggregate(self, call: AggregateCall) -> Column:
        raise _nested_aggregate(call)


def _misplaced_subquery(token: SqlToken) -> Exception:
    return token.location.error(
        "A subquery stands in the pattern's WHERE, or in the items of the first WITH or RETURN. "
        f"Make it such an item, as in {token.text} {{ ... }} AS n, and use n here."
    )


def _nested_aggregate(call: AggregateCall) -> Exception:
    return call.location.error(
        f"An aggregate cannot stand inside another. Compute it in a clause before, as in WITH a, {call.text} AS n."
    )
