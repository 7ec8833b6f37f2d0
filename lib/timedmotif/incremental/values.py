"""Types may differ from run to run, so attributes are stored as text, and the matches' columns can widen."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from timedmotif.inputs.raw import TEXT, TEXT_DECIMAL_COMMA, SourceSchema
from timedmotif.inputs.schema.column_mapping import stored

_TEXTS = ("string", TEXT, TEXT_DECIMAL_COMMA)
_ID_TYPES = ("integer", "text", "string")  # each holds those before it
_DIGITS = {"tinyint": 3, "smallint": 5, "int": 10, "bigint": 19}


def as_text(column: str, kind: str) -> str:
    """SQL for a spelling that depends neither on the session nor, for numbers, on their type."""
    if kind in _TEXTS:
        return column
    if kind.startswith("array"):
        return f"to_json({column})"
    if kind == "timestamp":
        wall = f"TIMESTAMP_NTZ '1970-01-01 00:00:00' + unix_micros({column}) * INTERVAL '0.000001' SECOND"
        return f"concat(CAST({wall} AS STRING), 'Z')"
    text = f"CAST({column} AS STRING)"
    if kind in ("float", "double"):
        whole = f"CASE WHEN {column} = floor({column}) THEN CAST(CAST({column} AS BIGINT) AS STRING) END"
        return f"coalesce(CASE WHEN abs({column}) < 1E15 THEN {whole} END, {text})"
    if kind.startswith("decimal"):
        return f"regexp_replace({text}, '[.]0*$|([.][0-9]*[1-9])0+$', '$1')"
    return text


def from_text(column: str, kind: str) -> str:
    if kind in _TEXTS:
        return column
    return f"from_json({column}, '{kind}')" if kind.startswith("array") else f"CAST({column} AS {kind})"


def merged(old: SourceSchema, new: SourceSchema) -> SourceSchema:
    """The schema of both parts' rows together. Columns keep the names that they had first."""
    attributes, names = dict(old.attributes), {stored(name): name for name in old.attributes}
    for name, kind in new.attributes.items():
        name = names.get(stored(name), name)
        attributes[name] = _either(attributes.get(name, kind), kind)
    return replace(
        new,
        names=new.names | old.names,
        ids={role: max(kind, old.ids[role], key=_ID_TYPES.index) for role, kind in new.ids.items()},
        attributes=attributes,
        unusable=old.unusable | new.unusable,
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


def _either(one: str, other: str) -> str:
    if one == other:
        return one
    if all(kind in ("float", "double") or _decimal([kind]) for kind in (one, other)):
        return _decimal([one, other]) or "double"
    return TEXT_DECIMAL_COMMA if TEXT_DECIMAL_COMMA in (one, other) else TEXT  # all values together will tell


def _decimal(kinds: Iterable[str]) -> str | None:
    """The decimal type that holds these exact numbers, if they are such and there is one."""
    before = after = 0
    for kind in kinds:
        if kind not in _DIGITS and not kind.startswith("decimal"):
            return None
        digits, scale = (_DIGITS[kind], 0) if kind in _DIGITS else map(int, re.findall(r"\d+", kind))
        before, after = max(before, digits - scale), max(after, scale)
    return f"decimal({before + after},{after})" if before + after <= 38 else None
