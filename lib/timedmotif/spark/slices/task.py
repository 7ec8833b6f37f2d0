"""What runs in a Python worker for each slice. It needs numpy, numba and pyarrow, and uses DuckDB if that is there."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow
from timedmotif.dialect import DialectName
from timedmotif.errors import QueryError
from timedmotif.kernel.sequence_times import lists_of
from timedmotif.local.matching.batch import FEW_ROWS, Batch, coalesced
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.matcher import Matcher
from timedmotif.local.matching.slicing import by_earliest_event
from timedmotif.local.matching.subquery import expressions_of
from timedmotif.local.storage.edge_table import EdgeTable
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.local.storage.loading import merge_events, read_table
from timedmotif.local.storage.sql_runner import SqlRunner
from timedmotif.plan.columns import Columns
from timedmotif.plan.planner import Plan
from timedmotif.query.model import Column, Expression, Location

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


@dataclass(frozen=True)
class RenderedCondition:
    """A condition that the driver has written out for DuckDB, so that executors need no SQL parser."""

    text: str
    columns: Mapping[Column, Location] = field(compare=False)
    duckdb: str

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        return self.duckdb

    def typed(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> tuple[str, str]:
        return self.duckdb, "boolean"


@dataclass(frozen=True)
class MatchSlices:
    """Rows of Active in; matchings out, with the `outputs` columns, or with None just their number.

    The rows come as `partition_by_time` packs them. Each has `src`, `dst`, `tick`, columns of its edge,
    and `node_columns` of each end as in `src__label`.
    """

    plan: Plan
    columns: Columns  # in DuckDB's dialect
    keys: Sequence[int]  # each slice's value of `slice`
    node_columns: Sequence[str]
    outputs: Sequence[Column] | None  # by their names in the relations

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for key, own in _by_slice(batches).items():
            matcher = self._matcher(self.keys.index(key), own)
            if self.outputs is None:
                total = sum(sum(matcher.count(task)) for task in matcher.tasks())
                yield pa.RecordBatch.from_arrays([to_arrow(np.array([total], np.int64))], ["matches"])
                continue
            for task in matcher.tasks():
                for rows in coalesced(matcher.batches(task), FEW_ROWS):
                    arrays = [_values(matcher, column, rows) for column in self.outputs]
                    yield pa.RecordBatch.from_arrays(arrays, [output_name(column) for column in self.outputs])

    def _matcher(self, number: int, batches: list[pa.RecordBatch]) -> Matcher:
        slices = self.plan.slices
        assert slices is not None
        rows = sum(map(len, batches))
        table = read_table(batches, batches[0].schema, None, SqlRunner(_connect), threads=1, rows=rows)
        table = self._with_node_columns(table)
        batches.clear()
        if slices.horizon.single_events:
            ownership = by_earliest_event(self.plan, number)
        else:  # the driver drops the matches that several slices find
            table, ownership = merge_events(table, "eid" if "eid" in table.columns else "label"), None
        graph = ArrayGraph.whole(table)
        return Matcher(graph, self.plan, expressions_of(graph, self.plan, self.columns, _Pruning), ownership)

    def _with_node_columns(self, table: EdgeTable) -> EdgeTable:
        if not self.node_columns:
            return table
        nodes, columns = dict(table.nodes), dict(table.columns)
        some_row = np.empty(table.node_count, np.int64)
        some_row[np.append(table.src, table.dst)] = np.arange(2 * len(table))
        for name in self.node_columns:
            both_ends = pa.concat_arrays([columns.pop(f"src__{name}"), columns.pop(f"dst__{name}")])
            nodes[name] = both_ends.take(to_arrow(some_row))
        return replace(table, nodes=nodes, columns=columns)


def has_sql_packages(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """One row, which is 1 if this worker can evaluate subqueries. Their conditions must hold, and not just prune."""
    for _ in batches:
        found = all(find_spec(name) for name in ("duckdb", "sqlglot"))
        yield pa.RecordBatch.from_arrays([to_arrow(np.array([found], np.int64))], ["found"])


def output_name(column: Column) -> str:
    return f"{column.kind}{column.position}__{column.name}"


class _Pruning(Expressions):
    """Spark applies every condition again afterwards, so one that cannot be evaluated here just prunes nothing."""

    def hold(self, conditions: Sequence[Expression], rows: Batch) -> Mask:
        try:
            return super().hold(conditions, rows)
        except (ImportError, QueryError):
            return np.ones(len(rows), np.bool_)


def _connect() -> DuckDBPyConnection:
    from timedmotif.local.storage.database import connect

    return connect(threads=1)


def _by_slice(batches: Iterable[pa.RecordBatch]) -> dict[int, list[pa.RecordBatch]]:
    """A partition holds one slice, unless the platform has merged partitions."""
    slices: dict[int, list[pa.RecordBatch]] = defaultdict(list)
    for batch in batches:
        for key, events in zip(batch["slice"].to_pylist(), batch["events"], strict=True):
            slices[key] += pa.ipc.open_stream(events.as_buffer())
    return slices


def _values(matcher: Matcher, column: Column, rows: Batch) -> pa.Array:
    if column.kind == "subquery":
        return matcher.expressions.values(column, rows)
    if column.name == "tick" and column.kind == "hops":
        return lists_of(matcher.graph.first.take(rows["edge", column.position]).T)
    if column.name == "tick":
        return to_arrow(rows["first", column.position])
    return matcher.expressions.stored_values(column.kind, column.position, column.name, rows)
