"""Pieces of SQL that both engines run on a checkpoint's tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from timedmotif.dialect import Dialect
from timedmotif.inputs.relations import Database, Table
from timedmotif.query.sql.values import Writer

Types = dict[str, str]  # a table's columns, and their types as Spark spells them
Range = tuple[int | None, int | None]  # both ends are included, and None is no bound


class Ranges(NamedTuple):
    """The rows whose integer column lies in one of the ranges. Files that hold none of them are not read."""

    column: str
    ranges: Sequence[Range]

    @property
    def sql(self) -> str:
        tests = []
        for low, high in self.ranges:
            bounds = [f"{self.column} {sign} {end}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
            tests.append(" AND ".join(bounds) or "true")
        return f"({' OR '.join(tests) or 'false'})"

    def overlap(self, least: int | None, greatest: int | None) -> bool:
        return any(
            (low is None or greatest is None or low <= greatest) and (high is None or least is None or least <= high)
            for low, high in self.ranges
        )


def merge_ranges(ranges: Iterable[tuple[int, int]], most: int = 64) -> list[tuple[int, int]]:
    """Sorted, disjoint ranges that cover these. If there are too many for a SQL condition, the nearest are joined."""
    merged: list[tuple[int, int]] = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1] + 1:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    if len(merged) <= most:
        return merged
    by_gap = sorted(range(1, len(merged)), key=lambda at: merged[at - 1][1] - merged[at][0])
    starts = sorted([0, *by_gap[: most - 1]])
    return [(merged[at][0], merged[end - 1][1]) for at, end in zip(starts, [*starts[1:], len(merged)], strict=True)]


def quoted(dialect: Dialect, name: str) -> str:
    return dialect.pick("`" + name.replace("`", "``") + "`", '"' + name.replace('"', '""') + '"')


def type_name(dialect: Dialect, kind: str) -> str:
    return dialect.instant_type if kind == "timestamp" else Writer(dialect.name).type(kind)


def null(dialect: Dialect, kind: str) -> str:
    return f"CAST(NULL AS {type_name(dialect, kind)})"


def empty_table(database: Database, types: Mapping[str, str]) -> Table:
    dialect = database.dialect
    columns = ", ".join(f"{null(dialect, kind)} AS {quoted(dialect, name)}" for name, kind in types.items())
    return database.sql(f"SELECT * FROM (SELECT {columns}) AS no_rows WHERE false")


def select(database: Database, table: Table, columns: str = "*", where: str = "true") -> Table:
    return database.sql(f"SELECT {columns} FROM {{t}} WHERE {where}", t=table)


def union(database: Database, tables: Sequence[Table]) -> Table:
    """By the columns' positions."""
    if len(tables) == 1:
        return tables[0]
    named = {f"t{number}": table for number, table in enumerate(tables)}
    return database.sql(" UNION ALL ".join(f"SELECT * FROM {{{name}}}" for name in named), **named)


def struct(dialect: Dialect, columns: str) -> str:
    return f"{dialect.pick('struct', 'struct_pack')}({columns})"


def explode(dialect: Dialect, array: str) -> str:
    return f"{dialect.pick('explode', 'unnest')}({array})"


def equal(one: str, other: str, columns: Iterable[str]) -> str:
    """Whether two aliases agree in these columns. Null equals null."""
    return "(" + " AND ".join(["true", *(f"({one}.{n} IS NOT DISTINCT FROM {other}.{n})" for n in columns)]) + ")"


def semi_join(database: Database, table: Table, others: Table, columns: Sequence[str], anti: bool = False) -> Table:
    """The rows of `table` that agree with some row of `others` in these columns; with `anti`, with none."""
    kind = database.dialect.pick("LEFT ", "") + ("ANTI" if anti else "SEMI")
    return database.sql(
        f"SELECT a.* FROM {{a}} AS a {kind} JOIN {{b}} AS b ON {equal('a', 'b', columns)}", a=table, b=others
    )


def rows_of(database: Database, text: str, **tables: Table) -> list[tuple]:
    """The result of a small query."""
    result = database.arrow(database.sql(text, **tables))
    return list(zip(*(column.to_pylist() for column in result.columns), strict=True))
