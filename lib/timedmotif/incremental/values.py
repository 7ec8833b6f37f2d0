"""Types may differ from run to run, so attributes are stored as text, and the matches' columns can widen."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from timedmotif.dialect import Dialect
from timedmotif.incremental.sql import type_name
from timedmotif.inputs.raw import TEXT, TEXT_DECIMAL_COMMA, SourceSchema
from timedmotif.inputs.schema.column_mapping import attribute_column
from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.values import Value, Writer

_TEXTS = ("string", TEXT, TEXT_DECIMAL_COMMA)
_ID_TYPES = ("integer", "text", "string")  # each holds those before it
_DIGITS = {"tinyint": 3, "smallint": 5, "int": 10, "bigint": 19}


def as_text(dialect: Dialect, column: str, kind: str) -> str:
    """SQL for a spelling that depends neither on the engine, nor on the session, nor on a number's type."""
    if kind in _TEXTS:
        return column
    if kind.startswith("array"):
        return f"CAST(to_json({column}) AS STRING)"
    text = converted(dialect, column, kind, "string")
    if kind == "timestamp":
        return f"({text} || 'Z')"
    if kind in ("float", "double"):
        whole = f"CASE WHEN {column} = floor({column}) THEN CAST(CAST({column} AS BIGINT) AS STRING) END"
        return f"coalesce(CASE WHEN abs({column}) < 1E15 THEN {whole} END, {text})"
    if kind.startswith("decimal") and not kind.endswith(",0)"):
        first_group = dialect.literal(dialect.pick("$1", "\\1"))
        return f"regexp_replace({text}, {dialect.literal('[.]0*$|([.][0-9]*[1-9])0+$')}, {first_group})"
    return text


def from_text(dialect: Dialect, column: str, kind: str) -> str:
    if kind in _TEXTS:
        return column
    if kind.startswith("array"):
        return dialect.pick(
            f"from_json({column}, '{kind}')", f"TRY_CAST(TRY_CAST({column} AS JSON) AS {type_name(dialect, kind)})"
        )
    return f"CAST({column} AS {type_name(dialect, kind)})"


def respelled(dialect: Dialect, column: str, kind: str) -> str:
    """Stored text as this engine would write it. Java versions and DuckDB differ in the digits of some floats."""
    if "double" not in kind and "float" not in kind:
        return column
    return as_text(dialect, from_text(dialect, column, kind), kind)


def converted(dialect: Dialect, column: str, kind: str, to: str) -> str:
    """SQL for the value in another type, or null if it has none there."""
    if kind == to:
        return column
    if kind.startswith("array") and to.startswith("array"):
        return f"TRY_CAST({column} AS {type_name(dialect, to)})"
    if kind.startswith("array"):
        return converted(dialect, as_text(dialect, column, kind), "string", to)
    if to.startswith("array"):
        return from_text(dialect, converted(dialect, column, kind, "string"), to)
    if "string" not in (kind, to) and wider(kind, to) == "string":  # no number is a time, and no time a number
        return converted(dialect, converted(dialect, column, kind, "string"), "string", to)
    return cast(Writer(dialect.name), Value(f"({column})", kind), to).sql


def merged_schema(old: SourceSchema, new: SourceSchema) -> SourceSchema:
    """The schema of both inputs' rows together. Columns keep the names that they had first."""
    attributes, names = dict(old.attributes), {attribute_column(name): name for name in old.attributes}
    for name, kind in new.attributes.items():
        name = names.get(attribute_column(name), name)
        attributes[name] = _common_type(attributes.get(name, kind), kind)
    return replace(
        new,
        names=new.names | old.names,
        ids={role: max(kind, old.ids[role], key=_ID_TYPES.index) for role, kind in new.ids.items()},
        attributes=attributes,
        unusable=old.unusable | new.unusable,
        date_order=new.date_order or old.date_order,
        has_semicolons=old.has_semicolons or new.has_semicolons,
    )


def wider(one: str, other: str) -> str:
    """A type that holds the values of both, and gives them back unchanged; `double` does so only for most."""
    if one == other:
        return one
    if {one, other} == {"date", "timestamp"}:
        return "timestamp"
    if one.startswith("array") and other.startswith("array"):
        return f"array<{wider(one[6:-1], other[6:-1])}>"
    floats = {one, other} & {"float", "double"}
    if floats and all(_decimal([kind]) for kind in {one, other} - floats):
        return "double"
    return _decimal([one, other]) or "string"


def _common_type(one: str, other: str) -> str:
    if one == other:
        return one
    if all(kind in ("float", "double") or _decimal([kind]) for kind in (one, other)):
        return _decimal([one, other]) or "double"
    # Inferred from all the values. As in a single run, the first text file says what the comma in 1,250 is.
    return next((kind for kind in (one, other) if kind in (TEXT, TEXT_DECIMAL_COMMA)), TEXT)


def _decimal(kinds: Iterable[str]) -> str | None:
    """The decimal type that holds these exact numbers, if they are such and there is one."""
    before = after = 0
    for kind in kinds:
        if kind not in _DIGITS and not kind.startswith("decimal"):
            return None
        digits, scale = (_DIGITS[kind], 0) if kind in _DIGITS else map(int, re.findall(r"\d+", kind))
        before, after = max(before, digits - scale), max(after, scale)
    return f"decimal({before + after},{after})" if before + after <= 38 else None
