"""Every function that WHERE and RETURN may call. One that is not here is refused, on both engines."""

from __future__ import annotations

import inspect
from functools import cache, partial
from typing import NamedTuple

from timedmotif.errors import nearest
from timedmotif.query.model import Location
from timedmotif.query.names import AGGREGATES
from timedmotif.query.sql import conditions, nested, numbers, texts, times
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.values import TIMES, Rule, Value, Writer


class _Signature(NamedTuple):
    """A function of fixed types. Each template is SQL over the arguments `{0}`, `{1}`, ..."""

    names: str
    parameters: str
    result: str
    duckdb: str | None = ""  # empty: the first name, as on Spark; None: Spark only
    spark: str = ""


def _substring(length: str) -> str:
    start = "CAST(CASE WHEN {1} > 0 THEN {1} - 1 WHEN {1} < 0 THEN length({0}) + {1} ELSE 0 END AS BIGINT)"
    return f"substr({{0}}, greatest({start}, 0) + 1, greatest(least({start}, 0) + {length}, 0))"


def _pad(name: str, filler: str) -> str:
    return (
        f"if({filler} = '', left({{0}}, greatest({{1}}, 0)), {name}({{0}}, greatest({{1}}, 0), nullif({filler}, '')))"
    )


def _logarithm(name: str, number: str = "{0}") -> str:
    return f"{name}(CASE WHEN {number} > 0 THEN {number} END)"


_NAN = "CAST('NaN' AS DOUBLE)"
_UNDEFINED_POWER = "abs({0}) = 1 AND NOT isfinite({1})"  # in Java; C gives 1
_SIGNATURES = [
    _Signature("upper ucase", "string", "string", "upper(replace({0}, 'ß', 'SS'))"),
    _Signature("length char_length character_length len", "string", "int"),
    _Signature("octet_length", "string", "int", "strlen({0})"),
    *(_Signature(name, "string", "string", name + "({0}, ' ')") for name in ("trim", "ltrim", "rtrim")),
    *(
        _Signature(name, "string string", "string", name + "({1}, {0})", f"trim({side} {{0}} FROM {{1}})")
        for name, side in (("trim", "BOTH"), ("ltrim", "LEADING"), ("rtrim", "TRAILING"))
    ),
    _Signature("btrim", "string", "string", "trim({0}, ' ')"),
    _Signature("btrim", "string string", "string", "trim({0}, {1})"),
    _Signature("substring substr", "string int", "string", _substring("2147483647")),
    _Signature("substring substr", "string int int", "string", _substring("{2}")),
    *(
        _Signature(name, "string int", "string", name + "({0}, greatest({1}, 0))")
        for name in ("left", "right", "repeat")
    ),
    *(_Signature(name, "string int", "string", _pad(name, "' '")) for name in ("lpad", "rpad")),
    *(_Signature(name, "string int string", "string", _pad(name, "{2}")) for name in ("lpad", "rpad")),
    _Signature("replace", "string string", "string", "replace({0}, {1}, '')"),
    _Signature("replace", "string string string", "string"),
    _Signature("translate", "string string string", "string"),
    _Signature("reverse", "string", "string", "array_to_string(list_reverse(regexp_extract_all({0}, '(?s).')), '')"),
    _Signature("instr", "string string", "int"),
    _Signature("locate position", "string string", "int", "instr({1}, {0})"),
    _Signature("locate position", "string string int", "int", None),
    _Signature("contains", "string string", "boolean"),
    _Signature("startswith", "string string", "boolean", "starts_with({0}, {1})"),
    _Signature("endswith", "string string", "boolean", "ends_with({0}, {1})"),
    _Signature(
        "split_part",
        "string string int",
        "string",
        "CASE WHEN {2} = 0 THEN NULL WHEN {1} <> '' THEN split_part({0}, {1}, {2}) "
        "WHEN {2} IN (1, -1) THEN {0} ELSE '' END",
        "split_part({0}, {1}, nullif({2}, 0))",
    ),
    _Signature("ascii", "string", "int"),
    _Signature("md5", "string", "string"),
    _Signature("sha1 sha", "string", "string"),
    _Signature("sha2", "string int", "string", None),
    _Signature("crc32", "string", "bigint", None),
    _Signature("substring_index", "string string int", "string", None),
    _Signature("levenshtein", "string string", "int", None),
    _Signature("get_json_object", "string string", "string", None),
    _Signature("format_number", "double int", "string", None),
    *(_Signature(name, "string", "string", None) for name in ("initcap", "soundex")),
    _Signature("sqrt", "double", "double", f"CASE WHEN {{0}} < 0 THEN {_NAN} ELSE sqrt(abs({{0}})) END"),
    *(
        _Signature(name, "double", "double")
        for name in ("cbrt", "exp", "atan", "sinh", "cosh", "tanh", "degrees", "radians")
    ),
    *(
        _Signature(name, "double", "double", f"coalesce(TRY({name}({{0}})), {_NAN})")
        for name in ("sin", "cos", "tan", "asin", "acos")
    ),
    _Signature("atan2", "double double", "double", "atan2({0} + 0, {1} + 0)"),  # as Spark, which takes -0.0 for 0.0
    _Signature("pow power", "double double", "double", f"if({_UNDEFINED_POWER}, {_NAN}, pow({{0}}, {{1}}))"),
    _Signature("ln log", "double", "double", _logarithm("ln")),
    *(_Signature(name, "double", "double", _logarithm(name)) for name in ("log10", "log2")),
    _Signature("log", "double double", "double", f"{_logarithm('ln', '{1}')} / {_logarithm('ln')}"),
    *(_Signature(name, "double", "double", None) for name in ("log1p", "expm1", "rint")),
    _Signature("hypot", "double double", "double", None),
    _Signature("sign signum", "double", "double", "if(isnan({0}) OR {0} = 0, {0}, sign({0}))"),
    _Signature("pi", "", "double"),
    _Signature("e", "", "double", "exp(1)"),
    _Signature("last_day", "date", "date"),
    _Signature("to_utc_timestamp", "timestamp string", "timestamp", None),
]


def _apply(signatures: dict[int, _Signature], w: Writer, *values: Value) -> Value:
    signature = signatures[len(values)]
    name = signature.names.split()[0]
    if signature.duckdb is None:
        w.needs_spark(name)
    kinds = zip(values, signature.parameters.split(), strict=True)
    arguments = [(times.as_time if kind in TIMES else cast)(w, value, kind) for value, kind in kinds]
    template = w.pick(signature.spark, signature.duckdb or "")
    sql = template.format(*arguments) if template else f"{name}({', '.join(map(str, arguments))})"
    known = [f"{each} IS NOT NULL" for each in arguments if each.literal is None]
    if known and any(word in template for word in ("greatest(", "coalesce(", "ELSE")):  # these would hide a null
        sql = f"CASE WHEN {' AND '.join(known)} THEN {sql} END"
    return w.typed(sql, signature.result)


def _convert(kind: str, w: Writer, value: Value) -> Value:
    return cast(w, value, kind)


class Function(NamedTuple):
    write: Rule
    min_arguments: int
    max_arguments: int | None


def _function(rule: Rule) -> Function:
    parameters = list(inspect.signature(rule).parameters.values())[1:]
    fixed = [each for each in parameters if each.kind != each.VAR_POSITIONAL]
    min_arguments = sum(each.default is each.empty for each in fixed)
    return Function(rule, min_arguments, len(fixed) if fixed == parameters else None)


_RULES: dict[str, Rule] = {
    **conditions.RULES,
    **numbers.RULES,
    **texts.RULES,
    **times.RULES,
    **nested.RULES,
    **{kind: partial(_convert, kind) for kind in ("boolean", "int", "bigint", "float", "double", "string", *TIMES)},
    **{f"to_{kind}": partial(_convert, kind) for kind in TIMES},
    "isnan": lambda w, value: Value(f"coalesce(isnan({cast(w, value, 'double')}), FALSE)", "boolean"),
}
NAMES = sorted({*_RULES, *(name for signature in _SIGNATURES for name in signature.names.split())})
_REFUSED = {
    f"the aggregates are {', '.join(AGGREGATES)}": "mean first last collect collect_list stddev median",
    "it is a window function; use ORDER BY or a subquery": "rank row_number lag lead",
    "a subquery has braces, as in EXISTS { (a)-[]->(b) }": "exists",
    "its value changes from run to run; write the value instead": (
        "rand randn random uuid shuffle now current_date current_timestamp monotonically_increasing_id"
    ),
    "it makes rows, and an expression makes one value": "explode posexplode inline stack",
}


def check_name(name: str, location: Location) -> None:
    if name in NAMES:
        return
    for reason, names in _REFUSED.items():
        if name in names.split():
            raise location.error(f"{name} is not allowed: {reason}.")
    close = nearest(name, [*filter(str.isidentifier, NAMES), *AGGREGATES])
    raise location.error(
        f"The function {name} is unknown or not allowed: expressions take only the functions "
        f"in docs/expressions.md. {close if close.startswith('Did') else ''}".rstrip()
    )


@cache
def function(name: str) -> Function:
    """Looks up a function. `name` must be in NAMES."""
    if name in _RULES:
        return _function(_RULES[name])
    signatures = {
        len(signature.parameters.split()): signature for signature in _SIGNATURES if name in signature.names.split()
    }
    return Function(partial(_apply, signatures), min(signatures), max(signatures))
