"""SQL that makes ids from the cells of a source: several columns, lists of targets, --bipartite, --ignore-case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from timedmotif.dialect import Dialect
from timedmotif.errors import InputError
from timedmotif.inputs.raw import IdType, SourceRelation
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.schema.column_mapping import attribute_column
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times import time_column
from timedmotif.query.sql.texts import lower
from timedmotif.query.sql.values import Value, Writer

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "newline": "\n", "\\n": "\n"}
_UNIT_SEPARATOR = "\x1f"  # stands for a separator of any length while a cell is split
_TRIMMED = r"(?s)[^\s\x{a0}](.*[^\s\x{a0}])?"


def joined(dialect: Dialect, columns: Sequence[str]) -> str:
    """`bank/account`, or null if either is. A backslash escapes `/` in all but the last, to keep the ids unique."""
    backslash = dialect.literal("\\")
    *first, last = (f"CAST({column} AS STRING)" for column in columns)
    escaped = (
        f"replace(replace({text}, {backslash}, {backslash} || {backslash}), '/', {backslash} || '/')" for text in first
    )
    return "(" + " || '/' || ".join([*escaped, last]) + ")"


def exploded(dialect: Dialect, array: str) -> str:
    """One row for each element. An empty array gives a null, so that its row is reported and not lost."""
    return dialect.pick(f"explode_outer({array})", f"unnest(CASE WHEN len({array}) > 0 THEN {array} ELSE [NULL] END)")


def with_final_ids(database: Reader, part: SourceRelation, settings: InputSettings) -> SourceRelation:
    """Applies --dst-separator, --bipartite and --ignore-case to a relation that was just read."""
    dialect, names = database.dialect, part.schema.names
    if settings.dst_separator and "dst" in names:
        separator = _SEPARATOR_NAMES.get(settings.dst_separator, settings.dst_separator)
        targets = exploded(dialect, _split(dialect, "CAST(dst AS STRING)", separator))
        part = _with_ids(database, part, {"dst": targets}, "string" if part.schema.ids["src"] == "string" else "text")
    if settings.bipartite and "dst" in names:
        if names["src"] == names["dst"]:
            raise InputError(f"--bipartite needs two columns, but --src and --dst are both {names['src']!r}. Drop it.")
        prefixed = {role: f"{dialect.literal(names[role] + '/')} || CAST({role} AS STRING)" for role in ("src", "dst")}
        part = _with_ids(database, part, prefixed, "string")
    if settings.ignore_case:
        texts = [role for role, kind in part.schema.ids.items() if kind != "integer"]
        part = _with_ids(
            database, part, {role: lower(Writer(dialect.name), Value(role, "string")).sql for role in texts}
        )
    return part


def _with_ids(
    database: Reader, part: SourceRelation, values: dict[str, str], kind: IdType | None = None
) -> SourceRelation:
    schema = part.schema
    columns = [role for role in schema.names if role != "time"]
    columns += [
        *map(attribute_column, schema.attributes),
        *(field.name for field in time_column.FIELDS),
        "file",
        "line",
    ]
    table = database.select(part.table, *(f"{values.get(column, column)} AS {column}" for column in columns))
    ids = schema.ids | dict.fromkeys(values, kind) if kind else schema.ids
    return SourceRelation(table, replace(schema, ids=ids))


def _split(dialect: Dialect, cell: str, separator: str) -> str:
    """The array of a cell's targets, without padding. The cell may be a printed list, such as `['a', 'b']`."""
    literal = dialect.literal

    def inside(text: str, pattern: str) -> str:
        whole = literal(rf"(?s)\A{pattern}\z")
        enclosed = dialect.full_match(text, "(?s)" + pattern)
        return f"CASE WHEN {enclosed} THEN regexp_extract({text}, {whole}, 1) ELSE {text} END"

    def each(spark: str, duckdb: str, array: str, body: str) -> str:
        return dialect.pick(f"{spark}({array}, x -> {body})", f"{duckdb}({array}, lambda x: {body})")

    mark, listed = literal(_UNIT_SEPARATOR), inside(cell, r"\[(.*)\]")
    # A separator inside double quotes, as in `"Lee, Ann" <ann@example.com>`, belongs to the target.
    target = literal(f'(?:"[^"]*"|[^"{_UNIT_SEPARATOR}]+|")+')
    targets = f"regexp_extract_all(replace({listed}, {literal(separator)}, {mark}), {target}, 0)"
    trimmed = f"regexp_extract(replace(x, {mark}, {literal(separator)}), {literal(_TRIMMED)}, 0)"
    for body in (trimmed, inside("x", "'([^']*)'"), inside("x", '"([^"]*)"')):
        targets = each("transform", "list_transform", targets, body)
    return each("filter", "list_filter", targets, "x <> ''")
