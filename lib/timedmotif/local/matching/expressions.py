"""WHERE and RETURN on batches of matchings, evaluated by DuckDB."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.arrays import in_lists, mask, strings, to_arrow, to_numpy
from timedmotif.automaton.sequence_steps import TimedSteps, steps_in_ticks
from timedmotif.dialect import DUCKDB
from timedmotif.errors import QueryError
from timedmotif.kernel.advance import Longs
from timedmotif.kernel.path_constraints import sequence_times
from timedmotif.kernel.sequence_times import lists_of
from timedmotif.local.matching.batch import Batch
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.plan.columns import Columns, conjunction, constant_id, sequence_name
from timedmotif.query.model import PATH_COLUMNS, TIMED_SELECTORS, Column, Expression, Query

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
        expressions = (*query.conditions, *query.inner_conditions, *self._computed)
        self._sql = {id(each): columns.sql(each, "duckdb") for each in expressions}
        self._searched = query.paths if query.selector in TIMED_SELECTORS else []  # its search gives its times

    def has_label(self, kind: str, choice: Sequence[str]) -> Mask:
        """The nodes or edges with one of these labels."""
        labels = self._graph.column(kind, "label")
        return reduce(np.logical_or, (mask(pc.equal(labels, label)) for label in strings(choice)))

    def reads_hops(self, path: int) -> bool:
        """Whether anything reads more of the path than its ends and the two times that its search gives."""
        for column in self._columns.fields:
            if column.kind in PATH_COLUMNS and column.position == path:
                return True
            is_own = column.kind == "sequence" and path in self._sequences[column.position].edges
            if is_own and (column.name == "times" or path not in self._searched):
                return True
        return False

    def is_node(self, constant: str) -> Mask:
        """The node that a constant of the pattern names."""
        value = constant_id(constant, self._columns.node_ids)
        named = np.zeros(self._graph.node_count, np.bool_)
        if value is not None:
            scalar = strings([value]) if isinstance(value, str) else to_arrow(np.array([value], np.int64))
            number = pc.index(self._graph.column("node", "id"), scalar[0]).as_py()
            if number >= 0:
                named[number] = True
        return named

    def hold(self, conditions: Sequence[Expression], rows: Batch) -> Mask:
        if len(conditions) == 1 and (column := self._capped_count(conditions[0])):
            return self._outcome_by_count(conditions[0], column).take(to_numpy(self.values(column, rows)))
        return self.hold_exactly(conditions, rows)

    def hold_exactly(self, conditions: Sequence[Expression], rows: Batch) -> Mask:
        """For the conditions that nothing applies again later, such as those on a path's hops."""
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
            return self._times(column, self._ticks(self._sequences[column.position], rows))
        return self.stored_values(column.kind, column.position, self._columns.fields[column].sql, rows)

    def stored_values(self, kind: str, position: int, sql: str, rows: Batch) -> pa.Array:
        """An expression over the node or edge relation, for a column of this kind."""
        if kind == "hop_count":
            return to_arrow(np.full(len(rows), len(rows["edge", position]), np.int32))
        if kind in PATH_COLUMNS:
            relation, key = ("edge", "edge") if kind == "hops" else ("node", "nodes")
            return in_lists(self._graph.values(relation, sql, rows[key, position].T.ravel()), len(rows))
        return self._graph.values("node" if kind == "node" else "edge", sql, rows[kind, position])

    def timelines(self, edge: int, rows: Batch) -> pa.Array:
        """The edge's times, or a list of them for each hop. Where a selector chose times, there are only those."""
        edges = rows["edge", edge]
        if edge in self._searched:
            return in_lists(lists_of(rows["ticks", edge].T.reshape(-1, 1)), len(rows))
        return self._graph.times(edges) if edges.ndim == 1 else in_lists(self._graph.times(edges.T.ravel()), len(rows))

    @staticmethod
    @contextmanager
    def errors_of(texts: Iterable[str]) -> Iterator[None]:
        """Turns DuckDB's failure on some value into an error that names these parts of the query."""
        import duckdb  # Spark's executors need it only if they evaluate conditions

        try:
            yield
        except (duckdb.DataError, duckdb.ProgrammingError, duckdb.NotSupportedError) as error:
            cause = str(error).split("\n")[0]
            where = ", ".join(f"`{text}`" for text in texts)
            remedy = "Guard or cast the value, as with try_cast."
            if "Unknown TimeZone" in cause:
                remedy = "Name a zone such as 'Europe/Berlin'."
            raise QueryError(f"Cannot evaluate {where}: {cause.rstrip('.!')}. {remedy}") from None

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

    def _times(self, column: Column, ticks: Longs) -> pa.Array:
        """`s.start`, `s.end` or `s.times`. Whole numbers and timestamps need no call to DuckDB."""
        timebase = self._columns.timebase
        if column.name != "times":
            own = ticks[0 if column.name == "start" else -1]
            if timebase.kind == "number" and not timebase.scale:
                return to_arrow(own)
            if timebase.kind == "timestamp" and timebase.scale <= 6:
                return to_arrow(own * 10 ** (6 - timebase.scale)).view(pa.timestamp("us", "UTC"))
        lists = pa.table({sequence_name(column.position): lists_of(ticks.T)})
        return self._graph.table.sql.compute(self._columns.time_sql(column, DUCKDB), lists)

    def _ticks(self, steps: TimedSteps, rows: Batch) -> Longs:
        """A row of times for each step. Where edges are single events, there is nothing to choose."""
        graph = self._graph
        if steps.edges[0] in self._searched:
            return rows["ticks", steps.edges[0]]
        if graph.first is graph.last:
            return np.vstack([graph.first.take(rows["edge", edge]) for edge in steps.edges])
        return sequence_times(steps, graph.timelines, lambda edge: rows["edge", edge])[0].T

    def _run(self, sql: str, expressions: Sequence[Expression], rows: Batch) -> pa.Table:
        arrays = {self._columns.names[column]: self.values(column, rows) for column in self._columns.read(expressions)}
        with self.errors_of(each.text for each in expressions):
            return self._graph.table.sql.run(sql, pa.table(arrays or {"nothing": pa.nulls(len(rows), pa.int8())}))
