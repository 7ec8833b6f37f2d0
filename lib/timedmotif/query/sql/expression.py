"""Scalar expressions, checked, and written out for either engine."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from timedmotif.dialect import DialectName
from timedmotif.query.model import Column, Cutoff, Location
from timedmotif.query.names import Names
from timedmotif.query.sql import functions, nested, tree
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.conditions import truth
from timedmotif.query.sql.placeholders import Call
from timedmotif.query.sql.values import TIMES, OperandTypeError, Value, Writer, element_type, returned
from timedmotif.query.syntax import Sql, SqlToken
from timedmotif.timebase import SECONDS

# The type of their result depends on their operands, so it is unknown if that of an operand is.
_PASS_NULL = frozenset((
    "+", "-", "*", "div", ".", "[]", "get", "element_at", "size", "array_contains", "array_join", "array_min",
    "array_max", "array_sum",
))  # fmt: skip
_ON_SINGLE_VALUES = frozenset(("=", "<>", "<", "<=", ">", ">=", "between", "like", "+", "-", "*", "/"))
_DURATION = re.compile(rf"[0-9.]+(?:{'|'.join(SECONDS)})")


@dataclass(frozen=True)
class _SqlExpression:
    text: str
    is_condition: bool
    columns: Mapping[Column, Location] = field(compare=False)
    call: Call = field(compare=False, repr=False)
    location: Location = field(compare=False, repr=False)

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        w = Writer(dialect)
        result = Value(*self.typed(dialect, names, types))
        try:
            if self.is_condition:
                return truth(w, result).sql
            result = returned(w, result)
        except OperandTypeError as error:
            raise self.location.error(str(error)) from None
        return w.typed(result, "string").sql if result.type == "void" else result.sql

    def typed(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> tuple[str, str]:
        columns = {
            column: Value("NULL" if types[column] == "void" else f"({names[column]})", types[column])
            for column in self.columns
        }
        result = self.write(self.call, Writer(dialect), columns)
        return result.sql, result.type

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
            raise call.location.error(_parameter_mistake(call, arguments) or str(error)) from None
        # Some functions repeat an argument, so nesting them multiplies the SQL.
        if len(result.sql) > 300_000 + 50 * len(self.text):
            raise call.location.error(
                "This expression nests too many conversions to run. Compute part of it in the input."
            )
        return result


def value(sql: Sql, names: Names, is_condition: bool = False) -> _SqlExpression:
    root = tree.parse(sql, names)
    if any(token.kind == "subquery" for token in sql.tokens):
        root = _with_subqueries(root, None, names)
    columns: dict[Column, Location] = {}
    pending = [root]
    while pending:
        call = pending.pop()
        pending += reversed(call.arguments)
        if call.value is None:
            _check_arity(call)
        elif call.name == "column":
            columns.setdefault(call.value, call.location)
    return _SqlExpression(str(sql), is_condition, columns, root, sql.location)


def conditions(sql: Sql, names: Names) -> tuple[_SqlExpression, ...]:
    """The conjuncts of WHERE, each of which applies as soon as its own variables are bound."""
    return tuple(value(Sql(tokens), names, is_condition=True) for tokens in _conjuncts(sql.tokens))


def _parameter_mistake(call: Call, arguments: list[Value]) -> str | None:
    """The cause of a type error, where it is a list or a duration that the query's text does not show."""
    has_time = any(each.type in (*TIMES, "interval") for each in arguments)
    for written, argument in zip(call.arguments, arguments, strict=True):
        name = written.location.written
        if not re.fullmatch(r"\$\w+", name):
            continue
        if element_type(argument.type) and call.name in _ON_SINGLE_VALUES:
            if not all(element_type(each.type) for each in arguments):
                return f"{name} is a list, and one value is due here. To test for any of its values, write IN {name}."
        elif argument.type == "interval" and any(each.is_number for each in arguments):
            return f"{name} is a duration, and a number is due here. Give a number, in the unit of the other value."
        elif argument.type == "string" and has_time and _DURATION.fullmatch(argument.literal or ""):
            return (
                f"{name} is the text {argument.literal!r}, which is a duration only as a bound in WHEN. "
                f"Here, give a number and write INTERVAL {name} MINUTES; or give a timedelta in Python."
            )
    return None


def _with_subqueries(call: Call, parent: Call | None, names: Names) -> Call:
    """The tree with a column in place of each subquery."""
    if call.name == "subquery":
        cutoff = _cutoff(parent) if parent and call.value.text == "COUNT" else Cutoff()
        return Call("column", (), call.location, names.subquery(call.value, cutoff))
    return replace(call, arguments=tuple(_with_subqueries(each, call, names) for each in call.arguments))


def _cutoff(parent: Call) -> Cutoff:
    """Which counts give the same outcome, where a count is compared with fixed numbers."""
    operands: list[Any] = [each.value.value for each in parent.arguments if each.name == "literal"]
    numbers = [each for each in operands if type(each) in (int, float, Decimal) and each < 2**62]
    if not numbers or len(numbers) != len(parent.arguments) - 1:
        return Cutoff()
    above = math.floor(max(numbers)) + 1
    if parent.name in ("=", "<>", "between", "in"):
        return Cutoff(0, above)
    if parent.name not in ("<", "<=", ">=", ">"):
        return Cutoff()
    at_least = ("<", ">=") if parent.arguments[0].name == "subquery" else (">", "<=")
    threshold = math.ceil(numbers[0]) if parent.name in at_least else above
    return Cutoff(threshold, max(1, threshold))


def _check_arity(call: Call) -> None:
    _, min_arguments, max_arguments = functions.function(call.name)
    if len(call.arguments) < min_arguments or (max_arguments is not None and len(call.arguments) > max_arguments):
        wanted = str(min_arguments)
        if max_arguments != min_arguments:
            wanted += " or more" if max_arguments is None else f" to {max_arguments}"
        raise call.location.error(
            f"{call.name} takes {wanted} argument(s) here, not {len(call.arguments)}. Correct the call."
        )


def _conjuncts(tokens: tuple[SqlToken, ...]) -> Iterator[tuple[SqlToken, ...]]:
    depth, betweens, splits = 0, 0, [-1]
    wrapped = str(tokens[0]) == "(" and len(tokens) > 2
    for i, token in enumerate(tokens):
        word = token.text if token.kind in ("word", "sign") else ""
        depth += (word in ("(", "[", "CASE")) - (word in (")", "]", "END"))
        if depth:
            continue
        wrapped = wrapped and i == len(tokens) - 1
        if word == "OR":
            splits = [-1]
            break
        if word == "AND" and not betweens:
            if i - 1 == splits[-1] or i + 1 == len(tokens):
                raise token.location.error("AND needs a condition on each side. Add one.")
            splits.append(i)
        else:
            betweens += (word == "BETWEEN") - (word == "AND")
    if wrapped:
        yield from _conjuncts(tokens[1:-1])
    elif len(splits) == 1:
        yield tokens
    else:
        for start, end in zip(splits, [*splits[1:], len(tokens)], strict=True):
            yield from _conjuncts(tokens[start + 1 : end])
