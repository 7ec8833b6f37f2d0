"""Comparisons, logic and choices between values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from timedmotif.query.sql import literals, numbers
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.literals import INTEGER_BITS
from timedmotif.query.sql.text_type import TextType, as_number, sort_key
from timedmotif.query.sql.values import TIMES, OperandTypeError, Rule, Value, Writer, common_type, element_type


def truth(w: Writer, value: Value) -> Value:
    if value.type not in ("boolean", "void"):
        raise OperandTypeError(f"This needs a condition, not a value of type {value.type}. Compare it with something.")
    return cast(w, value, "boolean")


def connect(word: str, w: Writer, first: Value, *others: Value) -> Value:
    """AND or OR, as a balanced tree, since both engines limit the depth of an expression."""
    parts = [truth(w, value).sql for value in (first, *others)]
    while len(parts) > 1:
        parts = [f"({f' {word} '.join(parts[i : i + 8])})" for i in range(0, len(parts), 8)]
    return Value(parts[0], "boolean")


def _like_other(w: Writer, value: Value, other: Value) -> Value:
    """A text that is compared with another type, read as that type. A literal that is none is a mistake."""
    if value.type != "string" or other.type in ("string", "void"):
        return value
    if value.literal is None:
        return value if other.is_number else cast(w, value, other.type)
    text = value.literal.strip()
    if other.is_number and (number := literals.number(text.upper().lstrip("+-"))) and not text[-1].isalpha():
        return numbers.negative(w, w.constant(number)) if text.startswith("-") else w.constant(number)
    if other.type in TIMES and (moment := literals.moment(text, other.type)):
        return w.constant(moment)
    if other.type == "boolean":
        return cast(w, value, "boolean")
    mend = "Write it as '2024-01-31 09:30:00'" if other.type in TIMES else "To compare as text, use CAST(x AS STRING)"
    raise OperandTypeError(f"{value.literal!r} is compared with a value of type {other.type}, but is not one. {mend}.")


def _ordered(w: Writer, values: Sequence[Value]) -> list[Value]:
    """What values are ordered by. Text that is mostly numbers goes by its numbers, unless it meets a word or a time."""
    words = [
        each for each in values if each.type == "string" and each.literal is not None and not _is_number(each.literal)
    ]
    if words or any(each.type in TIMES for each in values):
        return list(values)
    if any(each.is_number or as_number(w, each) for each in values):
        return [as_number(w, each) or each for each in values]
    return [sort_key(w, each) for each in values]


def _is_number(text: str) -> bool:
    text = text.strip()
    return bool(literals.number(text.upper().lstrip("+-"))) and not text[-1].isalpha()


def compare(sign: str, w: Writer, left: Value, right: Value) -> Value:
    if element_type(left.type) or element_type(right.type):
        return _compare_arrays(sign, w, left, right)
    if sign in ("<", "<=", ">", ">=") or left.is_number or right.is_number:
        left, right = _ordered(w, [left, right])
    left, right = _like_other(w, left, right), _like_other(w, right, left)
    for text, number in ((left, right), (right, left)):
        if text.type == "string" and number.is_number:
            real, whole = (
                compare(sign, w, *(cast(w, each, kind) if each is text else each for each in (left, right)))
                for kind in ("double", "bigint")
            )
            if number.type not in INTEGER_BITS:
                return real
            return Value(f"(CASE WHEN {cast(w, text, 'bigint')} IS NULL THEN {real} ELSE {whole} END)", "boolean")
    if "boolean" in (left.type, right.type) and (left.is_number or right.is_number):
        raise OperandTypeError(
            "A condition is compared with a number. Compare it with TRUE; for a range, write x BETWEEN 1 AND 3."
        )
    return _compared(sign, w, left, right)


def _compared(sign: str, w: Writer, left: Value, right: Value) -> Value:
    left, right = _comparable(w, [left, right])
    return Value(f"({left} {'IS NOT DISTINCT FROM' if sign == '<=>' else sign} {right})", "boolean")


def _compare_arrays(sign: str, w: Writer, left: Value, right: Value) -> Value:
    """Both engines can tell whether arrays of plain values are equal. As in Spark, null elements equal each other."""
    kind = common_type([left, right])
    if sign not in ("=", "<>", "<=>") or kind.count("<") > 1:
        return _compared(sign, w, left, right)
    left, right = cast(w, left, kind), cast(w, right, kind)
    test = f"({left} IS {'' if sign == '<>' else 'NOT '}DISTINCT FROM {right})"
    if sign == "<=>":
        return Value(test, "boolean")
    return Value(f"(CASE WHEN {left} IS NOT NULL AND {right} IS NOT NULL THEN {test} END)", "boolean")


def _comparable(w: Writer, values: Sequence[Value]) -> Sequence[Value]:
    kind = common_type(values)
    if "<" in kind:
        w.needs_spark(f"a comparison of values of type {kind}")
    return values if kind in INTEGER_BITS else [cast(w, value, kind) for value in values]


def among(w: Writer, value: Value, first: Value, *others: Value) -> Value:
    if all(option.is_number for option in (first, *others)):
        value = as_number(w, value) or value
    options = [_like_other(w, option, value) for option in (first, *others)]
    if len({each.type == "string" for each in (value, *options) if each.type != "void"}) > 1:
        if value.type != "string" or any(option.type not in INTEGER_BITS for option in options):
            return connect("OR", w, *(compare("=", w, value, option) for option in options))
        whole, real = (among(w, cast(w, value, kind), *options) for kind in ("bigint", "double"))
        return Value(f"coalesce({whole}, {real})", "boolean")
    head, *rest = _comparable(w, [value, *options])
    return Value(f"({head} IN ({', '.join(map(str, rest))}))", "boolean")


def between(w: Writer, value: Value, low: Value, high: Value) -> Value:
    return connect("AND", w, compare(">=", w, value, low), compare("<=", w, value, high))


def alike(w: Writer, values: Sequence[Value]) -> list[Value]:
    """The values in one type. Numbers among texts become texts."""
    types = {value.type for value in values}
    kind = "string" if "string" in types and types.isdisjoint(TIMES) else common_type(values)
    if kind == "string":  # a choice among texts is ordered like the first column among them
        kind = next((value.type for value in values if isinstance(value.type, TextType)), kind)
    return [replace(cast(w, value, kind), type=kind) for value in values]


def case_when(w: Writer, *parts: Value) -> Value:
    """Conditions and results in turn, and last the default."""
    *results, default = alike(w, [*parts[1::2], parts[-1]])
    branches = (f"WHEN {truth(w, when)} THEN {then}" for when, then in zip(parts[:-1:2], results, strict=True))
    return Value(f"(CASE {' '.join(branches)} ELSE {default} END)", default.type)


def case_of(w: Writer, value: Value, *parts: Value) -> Value:
    tests = (part if i % 2 else compare("=", w, value, part) for i, part in enumerate(parts[:-1]))
    return case_when(w, *tests, parts[-1])


def choose(name: str, w: Writer, first: Value, *others: Value) -> Value:
    """`coalesce`, `greatest` or `least`, which all skip nulls."""
    if name == "coalesce":
        values: Sequence[Value] = alike(w, [first, *others])
    else:
        keys = _ordered(w, [first, *others])
        if any(as_number(w, each) for each in (first, *others)) and any(key.is_number for key in keys):
            keys = [numbers.numeric(w, key) for key in keys]
        values = _comparable(w, keys)
    kind = common_type(values)
    return Value(f"{name}({', '.join(cast(w, value, kind).sql for value in values)})", kind) if others else first


def is_null(w: Writer, value: Value) -> Value:
    return Value(f"({value} IS NULL)", "boolean")


RULES: dict[str, Rule] = {
    **{sign: partial(compare, sign) for sign in ("=", "<>", "<", "<=", ">", ">=", "<=>")},
    **{name: partial(choose, name) for name in ("coalesce", "greatest", "least")},
    **dict.fromkeys(("nvl", "ifnull"), lambda w, value, other: choose("coalesce", w, value, other)),
    "and": partial(connect, "AND"),
    "or": partial(connect, "OR"),
    "not": lambda w, value: Value(f"(NOT {truth(w, value)})", "boolean"),
    "in": among,
    "between": between,
    "case when": case_when,
    "case of": case_of,
    "if": lambda w, test, yes, no: case_when(w, test, yes, no),
    "nvl2": lambda w, value, yes, no: case_when(w, is_null(w, value), no, yes),
    "nullif": lambda w, value, other: case_when(w, compare("=", w, value, other), Value("NULL", "void"), value),
    "equal_null": partial(compare, "<=>"),
    "isnull": is_null,
    "isnotnull": lambda w, value: Value(f"({value} IS NOT NULL)", "boolean"),
}
