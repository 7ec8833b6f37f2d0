"""WHERE and RETURN on batches of matchings, evaluated by DuckDB."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.arrays import mask, strings, to_arrow, to_numpy
from timedmotif.automaton.steps import TimedSteps, steps_in_ticks
from timedmotif.dialect import DUCKDB
from timedmotif.errors import QueryError
from timedmotif.kernel.advance import stacked
from timedmotif.kernel.sequence_times import choose_times, lists_of
from timedmotif.local.batch import Batch
from timedmotif.local.graph import ArrayGraph, Mask
from timedmotif.plan.columns import Columns, conjunction, constant_id, sequence_name
from timedmotif.query.model import Column, Expression, Query

_SMALL_COUNT = 10_000


class Expressions:
    def __init__(
        self, graph: ArrayGraph, query: Query, columns: Columns, subqueries: Sequence[Callable[[Batch], pa.Array]] = ()
    ) -> None:
        """`subqueries` compute each subquery's result for a batch."""
        self._subqueries, self._cutoffs = subqueries, [each.cutoff.high for each in query.subqueries]
        self._outcomes: dict[int, Mask] = {}
        self._sequences = [steps_in_ticks(each.steps, columns.timebase) for each in query.sequences]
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
        if len(conditions) == 1 and (column := self._capped_count(conditions[0])):
            return self._outcome_by_count(conditions[0], column).take(to_numpy(self.values(column, rows)))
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
        if column.kind == "subquery":
            return self._subqueries[column.position](rows)
        if column.kind == "sequence":
            ticks = pa.table({sequence_name(column.position): self._ticks(self._sequences[column.position], rows)})
            return self._graph.table.sql.compute(self._columns.time_sql(column, DUCKDB), ticks)
        return self._graph.values(column.kind, self._columns.fields[column].sql, rows[column.kind, column.position])

    @staticmethod
    @contextmanager
    def errors_of(texts: Iterable[str]) -> Iterator[None]:
        """Turns DuckDB's failure on some value into an error that names these parts of the query."""
        import duckdb  # Spark's executors need it only if they evaluate conditions

        try:
            yield
        except (duckdb.DataError, duckdb.ProgrammingError) as error:
            cause = str(error).split("\n")[0]
            where = ", ".join(f"`{text}`" for text in texts)
            raise QueryError(f"Cannot evaluate {where}: {cause}. Guard or cast the value, as with try_cast.") from None

    def _capped_count(self, condition: Expression) -> Column | None:
        """The subquery, if the condition reads nothing else and counting stops at a small number."""
        column, *others = condition.columns or [None]
        if column is None or others or column.kind != "subquery":
            return None
        cutoff = self._cutoffs[column.position]
        return column if cutoff is not None and cutoff <= _SMALL_COUNT else None

    def _outcome_by_count(self, condition: Expression, column: Column) -> Mask:
        """The condition's outcome for each possible count. Looking it up spares DuckDB a call for each batch."""
        if id(condition) not in self._outcomes:
            counts = to_arrow(np.arange(1 + (self._cutoffs[column.position] or 0)))
            values = counts.cast(pa.bool_()) if self._columns.types[column] == "boolean" else counts
            with self.errors_of([condition.text]):
                table = pa.table({self._columns.names[column]: values})
                self._outcomes[id(condition)] = mask(self._graph.table.sql.compute(self._sql[id(condition)], table))
        return self._outcomes[id(condition)]

    def _ticks(self, steps: TimedSteps, rows: Batch) -> pa.Array:
        """The times of a sequence. Where edges are single events, there is nothing to choose."""
        graph = self._graph
        if graph.first is graph.last:
            return lists_of(np.stack([graph.first.take(rows["edge", edge]) for edge in steps.edges], axis=1))
        slots = stacked([rows["edge", edge] for edge in steps.edges_read], None, len(rows))
        return lists_of(choose_times(steps, graph.timelines, slots))

    def _run(self, sql: str, expressions: Sequence[Expression], rows: Batch) -> pa.Table:
        arrays = {self._columns.names[column]: self.values(column, rows) for column in self._columns.read(expressions)}
        with self.errors_of(each.text for each in expressions):
            return self._graph.table.sql.run(sql, pa.table(arrays or {"nothing": pa.nulls(len(rows), pa.int8())}))
