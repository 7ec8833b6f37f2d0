"""WHERE and RETURN on batches of matchings, evaluated by DuckDB."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.errors import QueryError
from timedmotif.local.batch import Batch
from timedmotif.local.database import Stream
from timedmotif.local.graph import ArrayGraph, Mask
from timedmotif.plan.columns import Columns, conjunction
from timedmotif.query.model import Column, Expression, Query


class Expressions:
    def __init__(self, graph: ArrayGraph, query: Query) -> None:
        self._graph, self._outputs = graph, query.outputs
        self._columns = Columns.of(query, graph.relations)
        self._computed = [output.expression for output in query.outputs if output.column is None]
        self._sql = {id(each): self._columns.sql(each, "duckdb") for each in (*query.conditions, *self._computed)}
        self._threads, self._loading = threading.local(), threading.Lock()

    def equal(self, kind: str, column: str, value: int | str | None) -> Mask:
        """The nodes or edges that have this value."""
        literal = f"decode(unhex('{value.encode().hex()}'))" if isinstance(value, str) else value
        table = pa.table({"value": self._graph.column(kind, column)})
        return self._mask(table, "false" if value is None else f"value = {literal}", ())

    def hold(self, conditions: Sequence[Expression], rows: Batch) -> Mask:
        test = conjunction([self._sql[id(condition)] for condition in conditions])
        return self._mask(self._gathered(conditions, rows), test, conditions)

    def result(self, rows: Batch) -> list[pa.Array]:
        """One array for each output."""
        computed: Any = None
        if self._computed:
            table = self._gathered(self._computed, rows)
            listed = ", ".join(f"{self._sql[id(each)]} AS c{place}" for place, each in enumerate(self._computed))
            computed = iter(self._run(f"SELECT {listed} FROM batch ORDER BY number", table, self._computed).columns)
        return [
            next(computed).combine_chunks() if output.column is None else self._values(output.column, rows)
            for output in self._outputs
        ]

    def _values(self, column: Column, rows: Batch) -> pa.Array:
        with self._loading:
            values = self._graph.column(column.kind, self._columns.fields[column].sql)
        return values.take(to_arrow(rows[column.kind, column.position]))

    def _gathered(self, expressions: Sequence[Expression], rows: Batch) -> pa.Table:
        arrays = {self._columns.names[column]: self._values(column, rows) for column in self._columns.read(expressions)}
        return pa.table(arrays or {"nothing": pa.nulls(len(rows), pa.int8())})

    def _mask(self, table: pa.Table, test: str, written: Sequence[Expression]) -> Mask:
        mask = np.zeros(len(table), np.bool_)
        mask[to_numpy(self._run(f"SELECT number FROM batch WHERE {test}", table, written)[0], np.int64)] = True
        return mask

    def _run(self, sql: str, batch: pa.Table, written: Sequence[Expression]) -> pa.Table:
        batch = batch.append_column("number", to_arrow(np.arange(len(batch))))
        if not hasattr(self._threads, "cursor"):
            with self._loading:
                self._threads.cursor = self._graph.connection.cursor()
        cursor = self._threads.cursor
        try:
            return cursor.from_arrow(Stream(batch)).query("batch", sql).to_arrow_table()
        except (duckdb.DataError, duckdb.ProgrammingError) as error:
            cause = str(error).split("\n")[0]
            where = ", ".join(f"`{each.text}`" for each in written)
            raise QueryError(f"Cannot evaluate {where}: {cause}. Guard or cast the value, as with try_cast.") from None
