"""Arithmetic with Spark's result types. Integers are computed in 64 bits; overflow and division by zero give null."""

from __future__ import annotations

from decimal import Decimal
from functools import partial

from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.literals import INTEGER_BITS, Literal
from timedmotif.query.sql.values import ARRAY_ADVICE, OperandTypeError, Rule, Value, Writer, common_type, element_type

_TRY = {"+": "try_add", "-": "try_subtract", "*": "try_multiply", "/": "try_divide"}


def numeric(w: Writer, value: Value) -> Value:
    """The value as a number. Text counts as a double."""
    if value.type in ("string", "float", "void"):
        return cast(w, value, "int" if value.type == "void" else "double")
    if not value.is_number:
        mend = ARRAY_ADVICE if element_type(value.type) else "Convert it with CAST."
        raise OperandTypeError(f"This needs a number, not a value of type {value.type}. {mend}")
    return value


def arithmetic(sign: str, w: Writer, left: Value, right: Value) -> Value:
    """`+`, `-`, `*`, `/` or `%`."""
    left, right = numeric(w, left), numeric(w, right)
    integers = left.type in INTEGER_BITS and right.type in INTEGER_BITS
    if "double" in (left.type, right.type) or integers:
        kind = "bigint" if integers and sign != "/" else "double"
        return Value(_apply(sign, w, cast(w, left, kind), cast(w, right, kind)), kind)
    return _decimal(sign, w, left, right)


def _apply(sign: str, w: Writer, left: Value, right: Value) -> str:
    divisor = right.sql if right.literal else f"nullif({right}, 0)"
    if sign == "%":
        if left.type == "bigint" and not w.spark and right.literal in (None, -1):  # the least bigint % -1 overflows
            divisor = f"if({right} = -1, 1, {divisor})"
        return f"({left} % {divisor})"
    if sign == "/":
        return w.pick(f"try_divide({left}, {right})", f"({left} / {divisor})")
    return w.pick(f"{_TRY[sign]}({left}, {right})", f"TRY({left} {sign} {right})")


def _decimal(sign: str, w: Writer, left: Value, right: Value) -> Value:
    (p1, s1), (p2, s2) = left.size, right.size
    exact = {"*": s1 + s2, "/": max(6, s1 + p2 + 1)}.get(sign, max(s1, s2))
    wholes = {"*": p1 - s1 + p2 - s2 + 1, "/": p1 - s1 + s2, "%": min(p1 - s1, p2 - s2)}
    whole = wholes.get(sign, max(p1 - s1, p2 - s2) + 1)
    scale = exact if whole + exact <= 38 else max(38 - whole, min(exact, 6))
    kind = f"decimal({max(1, min(38, whole + exact))},{scale})"
    if w.spark:
        operands = (w.typed(value, "decimal({},{})".format(*value.size)) for value in (left, right))
        return w.try_cast(_apply(sign, w, *operands), kind)
    # DuckDB computes in 38 digits and Spark in more. Where that could differ, DuckDB must fail, not give null.
    if (scale + s2 if sign == "/" else exact) > 30:
        w.needs_spark("decimals of so many places, unless they are cast to DOUBLE,")
    if sign == "/":
        numerator, denominator = (
            f"CAST(replace({w.typed(value, 'string')}, '.', '') AS HUGEINT)" for value in (left, right)
        )
        shift = scale + 1 - s1 + s2  # one extra digit, for rounding
        numerator, denominator = (
            f"{numerator} * {10 ** max(shift, 0)}",
            f"nullif({denominator} * {10 ** max(-shift, 0)}, 0)",
        )
        return w.try_cast(
            f"(CAST({numerator} // {denominator} AS DECIMAL(38,0)) * {Decimal(1).scaleb(-scale - 1):f})", kind
        )
    left, right = (
        w.typed(value, f"decimal(38,{s if sign == '*' else exact})") for value, s in ((left, s1), (right, s2))
    )
    return w.try_cast(_apply(sign, w, left, right) if scale == exact else f"({left} {sign} {right})", kind)


def quotient(w: Writer, left: Value, right: Value) -> Value:
    """`div`."""
    if left.type not in INTEGER_BITS or right.type not in INTEGER_BITS:
        left, right = numeric(w, left), numeric(w, right)
        if "double" in (left.type, right.type):
            raise OperandTypeError("div takes integers and decimals. For other numbers write CAST(a / b AS BIGINT).")
        return cast(w, arithmetic("/", w, arithmetic("-", w, left, arithmetic("%", w, left, right)), right), "bigint")
    left, right = cast(w, left, "bigint"), cast(w, right, "bigint")
    safe = f"(CASE {right} WHEN -1 THEN {negative(w, left)} ELSE {left} div nullif({right}, 0) END)"
    return Value(w.pick(safe, f"TRY({left} // nullif({right}, 0))"), "bigint")


def pmod(w: Writer, left: Value, right: Value) -> Value:
    rest = arithmetic("%", w, left, right)
    lifted = cast(w, arithmetic("%", w, arithmetic("+", w, rest, right), right), rest.type)
    return Value(f"(CASE WHEN {rest} < 0 THEN {lifted} ELSE {rest} END)", rest.type)


def negative(w: Writer, value: Value) -> Value:
    value = value if value.type in ("interval", "months") else numeric(w, value)
    if value.literal is not None:
        flipped = value.literal.copy_negate() if isinstance(value.literal, Decimal) else -value.literal
        return w.constant(Literal(value.type, flipped))
    if value.type in INTEGER_BITS:
        return arithmetic("-", w, w.constant(Literal("int", 0)), value)
    return Value(f"(- {value})", value.type)


def absolute(w: Writer, value: Value) -> Value:
    value = value if value.type == "interval" else numeric(w, value)
    if value.type not in INTEGER_BITS:
        return Value(f"abs({value})", value.type)
    return Value(f"abs(nullif({cast(w, value, 'bigint')}, {w.constant(Literal('bigint', -(2**63)))}))", "bigint")


def to_integer(name: str, w: Writer, value: Value) -> Value:
    """`ceil` or `floor`."""
    value = numeric(w, value)
    if value.is_decimal:
        precision, scale = value.size
        return w.typed(f"{name}({value})", f"decimal({precision - scale + bool(scale)},0)")
    if value.type in INTEGER_BITS:
        return cast(w, value, "bigint")
    return Value(f"(CASE WHEN abs({value}) < 9.2e18 THEN {w.try_cast(f'{name}({value})', 'bigint')} END)", "bigint")


def rounded(name: str, w: Writer, value: Value, digits: Value | None = None) -> Value:
    """`round`, with halves away from zero, or `bround`, with halves to even."""
    value, places = numeric(w, value), digits.literal if digits else 0
    if (digits and digits.type not in INTEGER_BITS) or places is None or abs(places) > 18:
        raise OperandTypeError(f"{name} takes a fixed number of places from -18 to 18, as in {name}(x, 2).")
    if name == "bround":
        w.needs_spark(name)
    if value.type in INTEGER_BITS:
        return value if places >= 0 else w.try_cast(f"{name}({w.typed(value, 'decimal(38,0)')}, {places})", "bigint")
    if value.is_decimal:
        precision, scale = value.size
        kept = min(scale, max(places, 0))
        kind = f"decimal({min(38, max(precision - scale + 1 + kept, 1 - places))},{kept})"
        wide = w.pick(value.sql, w.typed(value, f"decimal(38,{scale})").sql)
        return w.try_cast(f"{name}({wide}, {places})", kind)
    if w.spark:
        return Value(f"{name}({value}, {places})", "double")
    exact = cast(w, value if places >= 0 else Value(f"trunc({value})", "double"), f"decimal(38,{max(places, 0)})")
    return Value(f"coalesce({cast(w, Value(f'round({exact}, {places})', exact.type), 'double')}, {value})", "double")


def bitwise(sign: str, w: Writer, left: Value, right: Value) -> Value:
    kind = common_type([left, right])
    if kind not in INTEGER_BITS:
        raise OperandTypeError(f"{sign} takes integers. For conditions write AND and OR, and for a power pow(a, b).")
    left, right = cast(w, left, kind), cast(w, right, kind)
    return Value(f"xor({left}, {right})" if sign == "^" and not w.spark else f"({left} {sign} {right})", kind)


RULES: dict[str, Rule] = {
    **{name: partial(arithmetic, sign) for sign, name in {**_TRY, "%": "mod"}.items()},
    **{sign: partial(arithmetic, sign) for sign in "/%"},
    **{sign: partial(bitwise, sign) for sign in "&|^"},
    **{name: partial(rounded, name) for name in ("round", "bround")},
    "ceil": partial(to_integer, "ceil"),
    "ceiling": partial(to_integer, "ceil"),
    "floor": partial(to_integer, "floor"),
    "div": quotient,
    "pmod": pmod,
    "negative": negative,
    "abs": absolute,
}
