"""WHERE and RETURN on batches of matchings, evaluated by DuckDB."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.arrays import mask, strings, to_arrow, to_numpy
from timedmotif.errors import QueryError
from timedmotif.local.batch import Batch
from timedmotif.local.graph import ArrayGraph, Mask
from timedmotif.plan.columns import Columns, conjunction, constant_id
from timedmotif.query.model import Column, Expression, Query


class Expressions:
    def __init__(self, graph: ArrayGraph, query: Query, columns: Columns) -> None:
        self._graph, self._outputs, self._columns = graph, query.outputs, columns
        self._computed = [output.expression for output in query.outputs if output.column is None]
        self._sql = {id(each): columns.sql(each, "duckdb") for each in (*query.conditions, *self._computed)}

    def has_label(self, kind: str, label: str) -> Mask:
        """The nodes or edges with this label."""
        return mask(pc.equal(self._graph.column(kind, "label"), strings([label])[0]))

    def is_node(self, constant: str) -> Mask:
        """The node that a constant of the pattern names."""
        value = constant_id(constant, self._columns.node_ids)
        if value is None:
            return np.zeros(self._graph.node_count, np.bool_)
        scalar = strings([value]) if isinstance(value, str) else to_arrow(np.array([value], np.int64))
        return mask(pc.equal(self._graph.column("node", "id"), scalar[0]))

    def hold(self, conditions: Sequence[Expression], rows: Batch) -> Mask:
        test = conjunction([self._sql[id(condition)] for condition in conditions])
        passed = np.zeros(len(rows), np.bool_)
        passed[to_numpy(self._run(f"SELECT number FROM batch WHERE {test}", conditions, rows)[0])] = True
        return passed

    def result(self, rows: Batch) -> list[pa.Array]:
        """One array for each output."""
        computed: Iterator[pa.ChunkedArray] = iter(())
        if self._computed:
            listed = ", ".join(f"{self._sql[id(each)]} AS c{place}" for place, each in enumerate(self._computed))
            computed = iter(self._run(f"SELECT {listed} FROM batch ORDER BY number", self._computed, rows).columns)
        return [
            next(computed).combine_chunks() if output.column is None else self.values(output.column, rows)
            for output in self._outputs
        ]

    def values(self, column: Column, rows: Batch) -> pa.Array:
        return self._graph.values(column.kind, self._columns.fields[column].sql, rows[column.kind, column.position])

    def _run(self, sql: str, expressions: Sequence[Expression], rows: Batch) -> pa.Table:
        import duckdb  # Spark's executors need it only if they evaluate conditions

        arrays = {self._columns.names[column]: self.values(column, rows) for column in self._columns.read(expressions)}
        try:
            return self._graph.table.sql.run(sql, pa.table(arrays or {"nothing": pa.nulls(len(rows), pa.int8())}))
        except (duckdb.DataError, duckdb.ProgrammingError) as error:
            cause = str(error).split("\n")[0]
            where = ", ".join(f"`{each.text}`" for each in expressions)
            raise QueryError(f"Cannot evaluate {where}: {cause}. Guard or cast the value, as with try_cast.") from None
