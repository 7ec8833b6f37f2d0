"""Every function that WHERE and RETURN may call. One that is not here is refused, on both engines."""

from __future__ import annotations

import inspect
from functools import cache, partial
from typing import NamedTuple

from timedmotif.errors import nearest
from timedmotif.query.model import Place
from timedmotif.query.sql import conditions, nested, numbers, texts, times
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.values import TIMES, Rule, Value, Writer


class _Form(NamedTuple):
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
_FORMS = [
    _Form("upper ucase", "string", "string", "upper(replace({0}, 'ß', 'SS'))"),
    _Form("length char_length character_length len", "string", "int"),
    _Form("octet_length", "string", "int", "strlen({0})"),
    *(_Form(name, "string", "string", name + "({0}, ' ')") for name in ("trim", "ltrim", "rtrim")),
    *(
        _Form(name, "string string", "string", name + "({1}, {0})", f"trim({side} {{0}} FROM {{1}})")
        for name, side in (("trim", "BOTH"), ("ltrim", "LEADING"), ("rtrim", "TRAILING"))
    ),
    _Form("btrim", "string", "string", "trim({0}, ' ')"),
    _Form("btrim", "string string", "string", "trim({0}, {1})"),
    _Form("substring substr", "string int", "string", _substring("2147483647")),
    _Form("substring substr", "string int int", "string", _substring("{2}")),
    *(_Form(name, "string int", "string", name + "({0}, greatest({1}, 0))") for name in ("left", "right", "repeat")),
    *(_Form(name, "string int", "string", _pad(name, "' '")) for name in ("lpad", "rpad")),
    *(_Form(name, "string int string", "string", _pad(name, "{2}")) for name in ("lpad", "rpad")),
    _Form("replace", "string string", "string", "replace({0}, {1}, '')"),
    _Form("replace", "string string string", "string"),
    _Form("translate", "string string string", "string"),
    _Form("reverse", "string", "string", "array_to_string(list_reverse(regexp_extract_all({0}, '(?s).')), '')"),
    _Form("instr", "string string", "int"),
    _Form("locate position", "string string", "int", "instr({1}, {0})"),
    _Form("locate position", "string string int", "int", None),
    _Form("contains", "string string", "boolean"),
    _Form("startswith", "string string", "boolean", "starts_with({0}, {1})"),
    _Form("endswith", "string string", "boolean", "ends_with({0}, {1})"),
    _Form(
        "split_part",
        "string string int",
        "string",
        "CASE WHEN {2} = 0 THEN NULL WHEN {1} <> '' THEN split_part({0}, {1}, {2}) "
        "WHEN {2} IN (1, -1) THEN {0} ELSE '' END",
        "split_part({0}, {1}, nullif({2}, 0))",
    ),
    _Form("ascii", "string", "int"),
    _Form("md5", "string", "string"),
    _Form("sha1 sha", "string", "string"),
    _Form("sha2", "string int", "string", None),
    _Form("crc32", "string", "bigint", None),
    _Form("substring_index", "string string int", "string", None),
    _Form("levenshtein", "string string", "int", None),
    _Form("get_json_object", "string string", "string", None),
    _Form("format_number", "double int", "string", None),
    *(_Form(name, "string", "string", None) for name in ("initcap", "soundex")),
    _Form("sqrt", "double", "double", f"CASE WHEN {{0}} < 0 THEN {_NAN} ELSE sqrt(abs({{0}})) END"),
    *(
        _Form(name, "double", "double")
        for name in ("cbrt", "exp", "atan", "sinh", "cosh", "tanh", "degrees", "radians")
    ),
    *(
        _Form(name, "double", "double", f"coalesce(TRY({name}({{0}})), {_NAN})")
        for name in ("sin", "cos", "tan", "asin", "acos")
    ),
    _Form("atan2", "double double", "double"),
    _Form("pow power", "double double", "double"),
    _Form("ln log", "double", "double", _logarithm("ln")),
    *(_Form(name, "double", "double", _logarithm(name)) for name in ("log10", "log2")),
    _Form("log", "double double", "double", f"{_logarithm('ln', '{1}')} / {_logarithm('ln')}"),
    *(_Form(name, "double", "double", None) for name in ("log1p", "expm1", "rint")),
    _Form("hypot", "double double", "double", None),
    _Form("sign signum", "double", "double", "if(isnan({0}), {0}, sign({0}))"),
    _Form("pi", "", "double"),
    _Form("e", "", "double", "exp(1)"),
    _Form("last_day", "date", "date"),
    _Form("from_utc_timestamp", "timestamp string", "timestamp", "timezone('UTC', timezone({1}, {0}))"),
    _Form("to_utc_timestamp", "timestamp string", "timestamp", None),
]


def _apply(forms: dict[int, _Form], w: Writer, *values: Value) -> Value:
    form = forms[len(values)]
    name = form.names.split()[0]
    if form.duckdb is None:
        w.needs_spark(name)
    kinds = zip(values, form.parameters.split(), strict=True)
    arguments = [(times.moment if kind in TIMES else cast)(w, value, kind) for value, kind in kinds]
    template = w.pick(form.spark, form.duckdb or "")
    sql = template.format(*arguments) if template else f"{name}({', '.join(map(str, arguments))})"
    known = [f"{each} IS NOT NULL" for each in arguments if each.literal is None]
    if known and any(word in template for word in ("greatest(", "coalesce(", "ELSE")):  # these would hide a null
        sql = f"CASE WHEN {' AND '.join(known)} THEN {sql} END"
    return w.typed(sql, form.result)


def _convert(kind: str, w: Writer, value: Value) -> Value:
    return cast(w, value, kind)


class Function(NamedTuple):
    write: Rule
    fewest: int
    most: int | None


def _function(rule: Rule) -> Function:
    parameters = list(inspect.signature(rule).parameters.values())[1:]
    fixed = [each for each in parameters if each.kind != each.VAR_POSITIONAL]
    fewest = sum(each.default is each.empty for each in fixed)
    return Function(rule, fewest, len(fixed) if fixed == parameters else None)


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
NAMES = sorted({*_RULES, *(name for form in _FORMS for name in form.names.split())})
_REFUSED = {
    "it is an aggregate or window function; group the result afterwards": (
        "count sum avg mean min max first last collect_list collect_set stddev median rank row_number lag lead"
    ),
    "its value changes from run to run; write the value instead": (
        "rand randn random uuid shuffle now current_date current_timestamp monotonically_increasing_id"
    ),
    "it makes rows, and an expression makes one value": "explode posexplode inline stack",
}


def check_name(name: str, place: Place) -> None:
    if name in NAMES:
        return
    for reason, names in _REFUSED.items():
        if name in names.split():
            raise place.error(f"{name} is not allowed: {reason}.")
    close = nearest(name, filter(str.isidentifier, NAMES))
    raise place.error(
        f"The function {name} is unknown or not allowed: WHERE and RETURN take only the scalar functions "
        f"in docs/language.md. {close if close.startswith('Did') else ''}".rstrip()
    )


@cache
def function(name: str) -> Function:
    """One of NAMES."""
    if name in _RULES:
        return _function(_RULES[name])
    forms = {len(form.parameters.split()): form for form in _FORMS if name in form.names.split()}
    return Function(partial(_apply, forms), min(forms), max(forms))
