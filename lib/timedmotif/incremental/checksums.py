"""Row counts and checksums of a checkpoint's tables. Both engines compute the same ones, in any order of the rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from timedmotif.dialect import Dialect
from timedmotif.incremental.sql import quoted

_BOOKKEEPING = ("run", "attempt", "period")


class Checksum(NamedTuple):
    rows: int = 0
    value: int = 0  # the XOR of the rows' hashes

    def plus(self, other: Checksum) -> Checksum:
        return Checksum(self.rows + other.rows, self.value ^ other.value)


def covered_columns(table: str, columns: Iterable[str]) -> list[str]:
    if table == "changes":
        return ["_run", "_change", "_matching"]  # the types of the others can widen
    return sorted(name for name in columns if table == "matches" or name not in _BOOKKEEPING)


def row_hash(dialect: Dialect, table: str, types: Mapping[str, str], alias: str = "") -> str:
    """SQL for 60 bits of a row's MD5. Nulls are left out, so a column that is added later changes no hash."""
    values = (
        f"{dialect.literal(name + '=')} || {_text(dialect, alias + quoted(dialect, name), types[name])}"
        for name in covered_columns(table, types)
    )
    digits = f"substr(md5(concat_ws('|', {', '.join(values)})), 1, 15)"
    return dialect.pick(f"CAST(conv({digits}, 16, 10) AS BIGINT)", f"CAST('0x' || {digits} AS BIGINT)")


def checksum_aggregates(dialect: Dialect, table: str, types: Mapping[str, str], condition: str = "true") -> list[str]:
    """SQL for the two fields of the Checksum of the rows that meet the condition."""
    values = ("1", row_hash(dialect, table, types))
    return [
        f"{name}(CASE WHEN {condition} THEN {value} END)"
        for name, value in zip(("count", "bit_xor"), values, strict=True)
    ]


def _text(dialect: Dialect, column: str, kind: str) -> str:
    """The engines print fractions differently, so these become integers, by exact operations."""
    if kind in ("float", "double"):
        value = f"CAST({column} AS DOUBLE)"
        column = (
            f"CAST(CASE WHEN abs({value}) < 4E12 THEN floor({value} * 1048576) "
            f"WHEN abs({value}) < 4E24 THEN floor({value} / 1048576) END AS BIGINT)"
        )
    elif kind.startswith("decimal"):
        whole = f"CASE WHEN abs({column}) < 9E18 THEN CAST(floor({column}) AS BIGINT) END"
        return f"(CAST({whole} AS STRING) || '.' || CAST(CAST(floor({column} % 1 * 1000000) AS BIGINT) AS STRING))"
    elif kind == "timestamp":
        column = dialect.micros(column)
    elif kind == "date":
        column = dialect.days(column)
    elif kind.startswith("array") and kind != "array<array<bigint>>":
        column = f"CASE WHEN {column} IS NOT NULL THEN {dialect.size(column)} END"
    return f"CAST({column} AS STRING)"
