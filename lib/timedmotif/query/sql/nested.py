"""Arrays, and the fields of structs."""

from __future__ import annotations

import re
from functools import partial

from timedmotif.errors import nearest
from timedmotif.query.sql import numbers
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.conditions import alike
from timedmotif.query.sql.literals import INTEGER_BITS, Literal
from timedmotif.query.sql.text_type import sort_key
from timedmotif.query.sql.values import (
    OperandTypeError,
    Rule,
    Value,
    Writer,
    common_type,
    element_type,
    without_negative_zero,
)


def member(w: Writer, value: Value, name: str) -> Value:
    """The field of a struct."""
    if not value.type.startswith("struct<"):
        raise OperandTypeError(
            f"A value of type {value.type} has no field {name!r}. Put a column name with dots in backticks."
        )
    fields, depth, start = {}, 0, len("struct<")
    for found in re.finditer(r"`[^`]*`|[<(>),]", value.type):
        depth += (found[0] in "<(") - (found[0] in ">)")
        if (found[0], depth) in ((",", 1), (">", 0)):
            field, _, kind = value.type[start : found.start()].partition(":")
            fields[field.strip("` ").lower()], start = kind.strip(), found.end()
    if name.lower() not in fields:
        raise OperandTypeError(f"Unknown field {name!r}. {nearest(name, fields)}")
    return Value(
        w.pick(f"{value}[{w.literal(name)}]", f"struct_extract({value}, {w.literal(name)})"), fields[name.lower()]
    )


def _element(array: Value) -> str:
    if kind := element_type(array.type):
        return kind
    raise OperandTypeError(f"This needs an array, not a value of type {array.type}. split(text, ',') makes one.")


def element_at(w: Writer, array: Value, position: Value) -> Value:
    """Positions count from 1, or from -1 at the end."""
    name = w.pick("try_element_at", "list_extract")
    # Spark's check of the bounds overflows on the least int, and it then reads outside the array.
    safe = f"nullif(nullif({cast(w, position, 'int')}, 0), {w.constant(Literal('int', -(2**31)))})"
    return Value(f"{name}({array}, {safe})", _element(array))


def subscript(w: Writer, array: Value, index: Value) -> Value:
    position = numbers.arithmetic("+", w, cast(w, index, "int"), w.constant(Literal("int", 1)))
    return element_at(w, array, Value(f"greatest({position}, 0)", "bigint"))


def size(w: Writer, array: Value) -> Value:
    _element(array)
    return w.typed(f"{w.pick('array_size', 'len')}({array})", "int")


def contains(w: Writer, array: Value, value: Value) -> Value:
    kind = common_type([Value("", _element(array)), value])
    if kind != _element(array):  # a cast of the whole array would depend on Spark's time zone and ANSI mode
        element = cast(w, Value("element", _element(array)), kind)
        array = Value(w.transform(array, "element", element), f"array<{kind}>")
    value = cast(w, value, kind)
    unknown = f"list_count({array}) < len({array})"  # a null element might be the value
    found = f"list_contains({array}, {value})"
    return Value(w.pick(f"array_contains({array}, {value})", f"({found} OR ({unknown} AND NULL))"), "boolean")


def make_array(w: Writer, first: Value, *others: Value) -> Value:
    values = alike(w, [first, *others])
    return Value(f"{w.pick('array', 'list_value')}({', '.join(map(str, values))})", f"array<{values[0].type}>")


def array_join(w: Writer, array: Value, separator: Value) -> Value:
    """The elements as text, without the nulls."""
    text = cast(w, Value("element", _element(array)), "string")
    between = cast(w, separator, "string")
    if w.spark:
        return Value(f"array_join(transform({array}, element -> {text}), {between})", "string")
    texts = f"list_filter(list_transform({array}, lambda element: {text}), lambda element: element IS NOT NULL)"
    joined = f"list_reduce({texts}, lambda joined, element: joined || {between} || element)"
    return Value(
        f"(CASE WHEN len({texts}) > 0 THEN {joined} WHEN {array} IS NOT NULL THEN '' END || left({between}, 0))",
        "string",
    )


def extreme(name: str, w: Writer, array: Value) -> Value:
    """`array_min` or `array_max`, which skip nulls."""
    key = without_negative_zero(w, sort_key(w, Value("element", _element(array))))
    if "<" in key.type:
        raise OperandTypeError(f"Values of type {key.type} have no order. Use an array of another type.")
    return Value(f"{w.pick('array', 'list')}_{name}({w.transform(array, 'element', key)})", key.type)


def array_sum(w: Writer, array: Value) -> Value:
    """From the first element to the last, without the nulls. It is null if there is no other, and on overflow."""
    number = numbers.numeric(w, Value("element", _element(array)))
    exact = number.type != "double"
    kind = f"decimal(38,{number.size[1]})" if exact else "double"
    terms = w.transform(array, "element", w.typed(number, kind))
    if w.spark:
        step = w.try_cast("try_add(total, term)", kind)
        total = f"aggregate(filter({terms}, term -> term IS NOT NULL), {w.typed(0, kind)}, (total, term) -> {step})"
        total = f"(CASE WHEN array_max({terms}) IS NOT NULL THEN {total} END)"
    else:
        total = f"list_sum({terms})"
    return w.try_cast(total, "bigint" if number.type in INTEGER_BITS else kind)


RULES: dict[str, Rule] = {
    **dict.fromkeys(("element_at", "try_element_at"), element_at),
    **dict.fromkeys(("[]", "get"), subscript),
    **dict.fromkeys(("size", "array_size", "cardinality"), size),
    "array": make_array,
    "array_contains": contains,
    "array_join": array_join,
    "array_min": partial(extreme, "min"),
    "array_max": partial(extreme, "max"),
    "array_sum": array_sum,
}
