"""The aggregates, written so that both engines give the same value whatever the order of the rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from timedmotif.query.model import Aggregate
from timedmotif.query.sql import literals, numbers
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.conditions import truth
from timedmotif.query.sql.expression import value
from timedmotif.query.sql.literals import INTEGER_BITS
from timedmotif.query.sql.text_type import sort_key
from timedmotif.query.sql.values import (
    OperandTypeError,
    Value,
    Writer,
    element_type,
    null_elements_last,
    without_negative_zero,
)

if TYPE_CHECKING:
    from timedmotif.query.names import AggregateCall, Names

_MILLIONTHS = "CAST(1000000 AS DOUBLE)"


def checked(call: AggregateCall, names: Names) -> Aggregate:
    wanted = 2 if call.function == "percentile" else 1
    if len(call.arguments) != wanted:
        example = "percentile(y.amount, 0.95)" if wanted == 2 else f"{call.function}(y.amount)"
        raise call.location.error(f"{call.function} takes {wanted} argument(s), as in {example}.")
    if str(call.arguments[0]) == "*":
        if call.function != "count" or call.distinct:
            raise call.location.error("Only count(*) takes a *. Name a column, as in sum(y.amount).")
        return Aggregate("count", None, location=call.location)
    fraction = None
    if call.function == "percentile":
        token, *more = call.arguments[1].tokens
        number = literals.number(token.text) if token.kind == "number" and not more else None
        if number is None or number.value > 1:
            raise call.arguments[1].location.error("A percentile is a fixed number from 0 to 1, such as 0.95.")
        fraction = float(number.value)
    return Aggregate(call.function, value(call.arguments[0], names), call.distinct, fraction, call.location)


def operand(w: Writer, aggregate: Aggregate, argument: Value) -> Value:
    """What each row hands to the aggregate. A null is skipped."""
    try:
        if aggregate.function == "count_if":
            return Value(f"(CASE WHEN {truth(w, argument)} THEN 1 END)", "int")
        if aggregate.function in ("sum", "avg", "percentile") and argument.type != "interval":
            argument = numbers.numeric(w, argument)
        if aggregate.function in ("min", "max"):
            argument = sort_key(w, argument)
        if "map<" in argument.type and (aggregate.function != "count" or aggregate.distinct):
            raise OperandTypeError("Maps cannot be compared. Aggregate a value of another type.")
    except OperandTypeError as error:
        raise aggregate.location.error(str(error)) from None
    return cast(w, argument, "string") if argument.type == "void" else without_negative_zero(w, argument)


def result(w: Writer, aggregate: Aggregate, column: Value) -> Value:
    """The aggregate over a column of its operands."""
    distinct = "DISTINCT " if aggregate.distinct else ""
    count = Value(f"count({distinct}{column})", "bigint")
    if aggregate.function in ("count", "count_if"):
        return count
    if aggregate.function in ("min", "max"):
        if w.spark and element_type(column.type):
            return Value(f"{aggregate.function}_by({column}, {null_elements_last(w, column)})", column.type)
        return Value(f"{aggregate.function}({column})", column.type)
    if aggregate.function == "collect_set":
        return Value(_sorted_list(w, column, "DISTINCT "), f"array<{column.type}>")
    if aggregate.function == "sum":
        total = _sum(w, column, distinct)
        if column.type == "interval":
            return Value(cast(w, total, "bigint").sql, "interval")
        return cast(w, total, "bigint") if column.type in INTEGER_BITS else total

    if aggregate.function == "avg":
        real = numbers.arithmetic("/", w, cast(w, _sum(w, column, distinct), "double"), count)
    else:
        real = _percentile(w, column, distinct, aggregate.fraction)
    if column.type == "interval":
        return Value(numbers.to_integer("floor", w, real).sql, "interval")
    return real


def _sum(w: Writer, column: Value, distinct: str) -> Value:
    if column.is_decimal:
        precision, scale = column.size
        total = f"{w.pick('try_sum', 'sum')}({distinct}{column})"
        return w.try_cast(total, f"decimal({min(38, precision + 10)},{scale})")
    if column.type != "double":
        return _whole_sum(w, column.sql, distinct)
    # A sum of doubles depends on their order. Amounts have few decimal places, so those are added as whole numbers.
    millionths = f"(CASE WHEN abs({column}) < 9e12 THEN CAST(floor({column} * {_MILLIONTHS} + 5e-1) AS BIGINT) END)"
    inexact = f"{column} IS NOT NULL AND NOT coalesce(CAST({millionths} AS DOUBLE) / {_MILLIONTHS} = {column}, FALSE)"
    exact = cast(w, _whole_sum(w, millionths, distinct), "double")
    return Value(
        f"(CASE WHEN bool_or({inexact}) THEN sum({distinct}{column}) ELSE {exact} / {_MILLIONTHS} END)", "double"
    )


def _whole_sum(w: Writer, integers: str, distinct: str) -> Value:
    """A sum of 64-bit integers that cannot overflow."""
    wide = w.pick(f"CAST({integers} AS DECIMAL(20,0))", integers)
    return w.typed(f"sum({distinct}{wide})", "decimal(30,0)")


def _sorted_list(w: Writer, column: Value, distinct: str) -> str:
    if not w.spark:
        return f"coalesce(list_sort(list({distinct}{column}) FILTER (WHERE {column} IS NOT NULL)), [])"
    values = f"{'collect_set' if distinct else 'collect_list'}({column})"
    if not element_type(column.type):
        return f"sort_array({values})"
    key = null_elements_last(w, Value("item", column.type))
    pairs = w.transform(values, "item", f"struct({key} AS sort_key, item AS value)")
    return w.transform(f"sort_array({pairs})", "pair", "pair.value")


def _percentile(w: Writer, column: Value, distinct: str, fraction: float | None) -> Value:
    """Interpolates between the two nearest values. The engines' own functions differ in the last digit."""
    kind = "bigint" if column.type == "interval" else column.type
    values = _sorted_list(w, cast(w, Value(column.sql, kind), "double"), distinct)
    rank = f"(CAST('{fraction!r}' AS DOUBLE) * greatest({w.size(values)} - 1, 0))"
    element = w.pick("try_element_at", "list_extract")
    low, high = (f"{element}({values}, CAST({side}({rank}) AS INT) + 1)" for side in ("floor", "ceil"))
    between = f"{low} + ({rank} - floor({rank})) * ({high} - {low})"
    return Value(f"(CASE WHEN {low} = {high} THEN {low} ELSE {between} END)", "double")
