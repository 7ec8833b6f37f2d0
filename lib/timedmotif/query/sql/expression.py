"""The expressions of WHERE and RETURN, checked, and written out for either engine."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from timedmotif.dialect import DialectName
from timedmotif.query.model import Column, Place
from timedmotif.query.pattern import Scope
from timedmotif.query.sql import functions, nested, tree
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.conditions import truth
from timedmotif.query.sql.placeholders import Call
from timedmotif.query.sql.values import OperandTypeError, Value, Writer
from timedmotif.query.syntax import Sql, SqlToken

# The type of their result depends on their operands, so it is unknown if that of an operand is.
_PASS_NULL = frozenset(("+", "-", "*", "div", ".", "[]", "get", "element_at", "size", "array_contains"))


@dataclass(frozen=True)
class _Expression:
    text: str
    is_condition: bool
    columns: Mapping[Column, Place] = field(compare=False)
    call: Call = field(compare=False, repr=False)
    place: Place = field(compare=False, repr=False)

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        w = Writer(dialect)
        columns = {
            column: Value("NULL" if types[column] == "void" else f"({names[column]})", types[column])
            for column in self.columns
        }
        result = self.write(self.call, w, columns)
        try:
            if self.is_condition:
                return truth(w, result).sql
            if result.type.removeprefix("array<").rstrip(">") in ("interval", "months"):
                raise OperandTypeError(
                    "An interval cannot be returned. Use CAST(x AS BIGINT) for its seconds, or datediff(b, a)."
                )
        except OperandTypeError as error:
            raise self.place.error(str(error)) from None
        return w.typed(result, "string").sql if result.type == "void" else result.sql

    def write(self, call: Call, w: Writer, columns: Mapping[Column, Value]) -> Value:
        if call.name == "column":
            return columns[call.value]
        if call.name == "literal":
            return w.constant(call.value)
        arguments = [self.write(argument, w, columns) for argument in call.arguments]
        if call.name in _PASS_NULL and any(argument.type == "void" for argument in arguments):
            return Value("NULL", "void")
        try:
            if call.name in ("cast", "."):
                result = (cast if call.name == "cast" else nested.member)(w, arguments[0], call.value)
            else:
                result = functions.function(call.name).write(w, *arguments)
        except OperandTypeError as error:
            raise call.place.error(str(error)) from None
        # Some functions repeat an argument, so nesting them multiplies the SQL.
        if len(result.sql) > 300_000 + 50 * len(self.text):
            raise call.place.error(
                "This expression nests too many conversions to run. Compute part of it in the input."
            )
        return result


def value(sql: Sql, scope: Scope, is_condition: bool = False) -> _Expression:
    root = tree.parse(sql, scope)
    columns: dict[Column, Place] = {}
    pending = [root]
    while pending:
        call = pending.pop()
        pending += reversed(call.arguments)
        if call.value is None:
            _check_arity(call)
        elif call.name == "column":
            columns.setdefault(call.value, call.place)
    return _Expression(str(sql), is_condition, columns, root, sql.place)


def conditions(sql: Sql, scope: Scope) -> tuple[_Expression, ...]:
    """The conjuncts of WHERE, each of which applies as soon as its own variables are bound."""
    return tuple(value(Sql(tokens), scope, is_condition=True) for tokens in _conjuncts(sql.tokens))


def _check_arity(call: Call) -> None:
    _, fewest, most = functions.function(call.name)
    if len(call.arguments) < fewest or (most is not None and len(call.arguments) > most):
        wanted = f"{fewest} or more" if most is None else f"{fewest} to {most}" if most > fewest else str(fewest)
        raise call.place.error(
            f"{call.name} takes {wanted} argument(s) here, not {len(call.arguments)}. Mend the call."
        )


def _conjuncts(tokens: tuple[SqlToken, ...]) -> Iterator[tuple[SqlToken, ...]]:
    depth, betweens, cuts = 0, 0, [-1]
    wrapped = str(tokens[0]) == "(" and len(tokens) > 2
    for i, token in enumerate(tokens):
        word = token.text if token.kind in ("word", "sign") else ""
        depth += (word in ("(", "[", "CASE")) - (word in (")", "]", "END"))
        if depth:
            continue
        wrapped = wrapped and i == len(tokens) - 1
        if word == "OR":
            cuts = [-1]
            break
        if word == "AND" and not betweens:
            if i - 1 == cuts[-1] or i + 1 == len(tokens):
                raise token.place.error("AND needs a condition on each side. Add one.")
            cuts.append(i)
        else:
            betweens += (word == "BETWEEN") - (word == "AND")
    if wrapped:
        yield from _conjuncts(tokens[1:-1])
    elif len(cuts) == 1:
        yield tokens
    else:
        for start, end in zip(cuts, [*cuts[1:], len(tokens)], strict=True):
            yield from _conjuncts(tokens[start + 1 : end])
