"""A few matchings with their timelines, fetched through either engine."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from timedmotif.dialect import Dialect, DialectName
from timedmotif.engine import Engine
from timedmotif.options import Options
from timedmotif.outputs.text import as_text
from timedmotif.plan.columns import conjunction
from timedmotif.query.model import Column, ColumnReference, Expression, Location, Output, Query
from timedmotif.report.tracing.witness import times_of

Ids = dict[Column, str | None]  # None is the edge that an OPTIONAL term did not find; a path is a list in JSON


@dataclass(frozen=True)
class TimedMatching:
    values: dict[Column, str | None]  # every variable's id, each edge's ends, and the columns that were asked for
    results: list[str | None]  # of the outputs that were asked for
    timelines: list[Any]  # each edge's Times, and for a path a list of them

    def id(self, kind: Any, position: int) -> str | None:
        return self.values[Column(kind, position, "id")]

    def ends(self, edge: int) -> tuple[str | None, str | None]:
        return self.values[Column("edge", edge, "src")], self.values[Column("edge", edge, "dst")]

    def listed(self, column: Column) -> list[str]:
        """An array of ids."""
        return list(map(str, json.loads(self.values[column] or "[]")))


@dataclass(frozen=True)
class _ColumnEquals(ColumnReference):
    """A column has this text. The text is compared in hexadecimal, so it never becomes SQL."""

    value: str | None = None
    column: Column | None = None  # so that tests of different columns are not equal

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        name = super().sql(dialect, names, types)
        if self.value is None:
            return f"{name} IS NULL"
        if self.column is None or self.column.kind != "hops":
            return _is_among(name, [self.value])
        ids, element = json.loads(self.value), "try_element_at" if dialect == "spark" else "list_extract"
        hops = (_is_among(f"{element}({name}, {place})", [each]) for place, each in enumerate(ids, 1))
        return conjunction([f"{Dialect(dialect).size(name)} = {len(ids)}", *hops])


@dataclass(frozen=True)
class ColumnAmong(ColumnReference):
    """A column has one of these texts."""

    values: tuple[str, ...] = ()

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        return _is_among(super().sql(dialect, names, types), self.values)


def _is_among(sql: str, values: Iterable[str]) -> str:
    written = (f"'{value.encode(errors='surrogatepass').hex().upper()}'" for value in values)
    return f"hex(CAST({sql} AS STRING)) IN ({', '.join(written)})"


def edge_column(query: Query, position: int, name: str) -> Column:
    return Column("hops" if query.edges[position].path else "edge", position, name)


def id_columns(query: Query) -> list[Column]:
    nodes = [Column("node", position, "id") for position in range(len(query.nodes))]
    return nodes + [edge_column(query, position, "id") for position in range(len(query.edges))]


def having(query: Query, ids: Ids) -> Query:
    tests: list[Expression] = [_ColumnEquals("", {column: Location()}, value, column) for column, value in ids.items()]
    return replace(query, conditions=(*tests, *query.conditions))


def fetch(
    query: Query,
    graph: Engine,
    options: Options,
    limit: int,
    read: Iterable[Column] = (),
    outputs: Sequence[Output] = (),
) -> list[TimedMatching]:
    """The first matches that the engine finds, in the order of their ids."""
    ids = id_columns(query)
    ends = [edge_column(query, edge, end) for edge in range(len(query.edges)) for end in ("src", "dst")]
    ends += [Column("hop_nodes", path, "id") for path in query.paths]
    columns = list(dict.fromkeys([*ids, *ends, *read]))
    wanted = [*(Output("", ColumnReference.of(column), column) for column in columns), *outputs]
    numbered = tuple(replace(each, name=f"c{number}") for number, each in enumerate(wanted))
    asked = replace(query, outputs=numbered, projections=())
    found = []
    for batch in head(graph, graph.rows(asked, options, timelines=True), limit):
        timelines = [times_of(column) for column in batch.columns[len(wanted) :]]
        for row, cells in enumerate(
            zip(*(as_text(each).to_pylist() for each in batch.columns[: len(wanted)]), strict=True)
        ):
            values = dict(zip(columns, cells, strict=False))
            found.append(TimedMatching(values, list(cells[len(columns) :]), [each(row) for each in timelines]))
    return sorted(found, key=lambda each: [(len(each.values[c] or ""), each.values[c] or "") for c in ids])


def head(graph: Engine, rows: Any, limit: int) -> list[pa.RecordBatch]:
    if not isinstance(rows, pa.RecordBatchReader):
        return list(graph.relations.database.arrow(rows.limit(limit)).to_batches())
    batches = []
    with rows:
        for batch in rows:
            batches.append(batch.slice(0, limit))
            if (limit := limit - len(batch)) <= 0:
                break
    return batches
