"""The one operator behind EXISTS, COUNT and VALUE: it extends a batch of outer matches through the body's stages."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.kernel import neighbours
from timedmotif.kernel.advance import Longs
from timedmotif.local.matching.batch import Batch
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.join import NeighbourJoin
from timedmotif.local.matching.matcher import Matcher
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.plan.columns import Columns
from timedmotif.plan.planner import Plan
from timedmotif.plan.projections import ROW, subquery_sql
from timedmotif.plan.subqueries import counted_column, is_monotone, lists_each_match
from timedmotif.query.model import Column, Subquery
from timedmotif.timebase import TICK_MAX

_ROW = ("row", 0)  # the key of a batch's column that says which outer row a matching extends
_GROWTH = 8  # of the number of entries or matches that an undecided row gets in the next round


def expressions_of(
    graph: ArrayGraph, plan: Plan, columns: Columns, kind: type[Expressions] = Expressions
) -> Expressions:
    """The query's expressions on this graph, with an operator for each subquery."""
    parts = zip(plan.query.subqueries, plan.subplans, columns.bodies, strict=True)
    return kind(graph, plan.query, columns, [SubqueryOperator(graph, plan, *each).values for each in parts])


class SubqueryOperator:
    def __init__(self, graph: ArrayGraph, outer: Plan, subquery: Subquery, plan: Plan, columns: Columns) -> None:
        self._graph, self._subquery, self._plan, self._columns = graph, subquery, plan, columns
        self._expressions = Expressions(graph, subquery.body, columns)
        self._matcher = Matcher(graph, plan, self._expressions)
        self._sql = subquery_sql(subquery, columns.output_types(subquery.body), "duckdb", "batch", "outer_rows").sql
        self._keys = sorted(plan.join_planner.given)
        # Outer rows that differ in an edge which the body uses are rarely alike, so those are not compared.
        edges = sum(kind == "edge" for kind, _ in self._keys)
        self._rows_repeat = not edges or edges < len(outer.query.edges)
        self._constant: pa.Array | None = None
        self._codes: tuple[np.ndarray, int] | None = None
        self._lock = threading.Lock()

    def values(self, rows: Batch) -> pa.Array:
        """The subquery's result for each row. A count is at most its cutoff.

        Rows that agree in the variables which it uses share the work.
        """
        if not self._rows_repeat or not len(rows):
            return self._evaluate(rows)
        group = np.zeros(len(rows), np.int64)
        if not self._keys:
            with self._lock:
                if self._constant is None:
                    self._constant = self._evaluate(Batch.root())
            return self._constant.take(to_arrow(group))
        for key in self._keys:
            _, first, group = np.unique(group << 32 | rows[key], return_index=True, return_inverse=True)
        return self._evaluate(Batch(rows, first)).take(to_arrow(group))

    def _evaluate(self, outer: Batch) -> pa.Array:
        numbers = np.arange(len(outer))
        rows = self._matcher.entered(Batch(outer, numbers, {_ROW: numbers}, numbers))
        if self._subquery.kind == "VALUE" or not is_monotone(self._subquery):
            result = self._by_sql(self._matches(rows, np.zeros(len(outer), np.int64), TICK_MAX), numbers)
            if self._subquery.kind != "COUNT" or self._subquery.cutoff.high is None:
                return result
            counts = np.minimum(to_numpy(result), self._subquery.cutoff.high)
        else:
            counts = self._counts(rows, len(outer))
        if self._subquery.kind == "EXISTS":
            return to_arrow(counts).cast(pa.bool_())
        return to_arrow(counts)

    def _counts(self, rows: Batch, size: int) -> Longs:
        """The number of the body's rows for each outer row, as far as the subquery's cutoff tells them apart."""
        subquery, counts = self._subquery, np.zeros(size, np.int64)
        limit = subquery.body.projections[-1].limit if subquery.body.projections else None
        enough = min(each for each in (subquery.cutoff.high, limit, TICK_MAX) if each is not None)
        if not len(rows):
            return counts
        if join := self._only_join():
            found = join.find(rows)
            promising = found[1] - found[0] >= max(1, subquery.cutoff.low)
            rows, found = rows.where(promising), found.compress(promising, axis=1)
            if self._matcher.counts_from_ranges and lists_each_match(subquery):
                counts[rows[_ROW]] = np.minimum(found[1] - found[0], enough)
                return counts
            if self._matcher.counts_from_ranges and (codes := self._distinct_codes(join)):
                counts[rows[_ROW]] = _count_distinct(found, *codes, enough)
                return counts
        if lists_each_match(subquery):
            for _ in self._matches(rows, counts, enough):
                pass
        else:
            self._count_by_sql(rows, counts, enough)
        return np.minimum(counts, enough)

    def _count_by_sql(self, rows: Batch, counts: Longs, enough: int) -> None:
        """Counts distinct or filtered rows on a few matches of each outer row, and on more where that is too few."""
        budget = min(2 * enough, TICK_MAX)
        while len(rows):
            listed, numbers = np.zeros_like(counts), rows[_ROW]
            counts[numbers] = to_numpy(self._by_sql(self._matches(rows, listed, budget), numbers))
            rows = rows.where((counts.take(numbers) < enough) & (listed.take(numbers) >= budget))
            budget = min(budget * _GROWTH, TICK_MAX)

    def _by_sql(self, matches: Iterator[Batch], numbers: Longs) -> pa.Array:
        """The subquery's result for the outer rows with these ascending numbers."""
        names = [*(f"c{position}" for position in range(len(self._subquery.body.outputs))), ROW]

        def arrow(rows: Batch) -> pa.RecordBatch:
            return pa.RecordBatch.from_arrays([*self._expressions.result(rows), to_arrow(rows[_ROW])], names)

        schema = arrow(Batch.empty(self._plan.query, {_ROW: numbers[:0]})).schema
        sql, runner = f"SELECT c0 FROM ({self._sql}) t ORDER BY {ROW}", self._graph.table.sql
        outer_rows = pa.table({ROW: to_arrow(numbers)})
        with self._expressions.errors_of([self._subquery.text]):
            if len(numbers):
                result = pa.Table.from_batches(runner.consume(sql, map(arrow, matches), schema, outer_rows=outer_rows))
            else:
                result = runner.run(sql, pa.Table.from_batches([], schema), outer_rows=outer_rows)
        return result.column(0).combine_chunks()

    def _matches(self, rows: Batch, listed: Longs, budget: int) -> Iterator[Batch]:
        """The body's matches. It adds their numbers to `listed`, and gives up an outer row once that is `budget`."""
        for found in self._after_stage(len(self._plan.stages) - 1, rows, listed, budget):
            listed += np.bincount(found[_ROW], minlength=len(listed))
            yield found

    def _after_stage(self, number: int, outer: Batch, listed: Longs, budget: int) -> Iterator[Batch]:
        if number < 0:
            yield from filter(len, [outer])
            return
        stage, (one_way, other_way) = self._plan.stages[number], self._matcher.join_orders[number]
        for rows in self._after_stage(number - 1, outer, listed, budget):
            if stage.walk and budget < TICK_MAX:
                extended = self._matcher.walks[number].extend(rows, partial(_undecided, rows[_ROW], listed, budget))
            elif budget < TICK_MAX and one_way and not other_way and not stage.joins[0].optional:
                extended = _in_rounds(one_way[0], rows, listed, budget)
            else:
                extended = self._matcher.joined(number, rows.where(listed.take(rows[_ROW]) < budget))
            for longer in extended:
                if len(checked := self._matcher.checked(stage, longer)):
                    yield checked
                if budget < TICK_MAX and listed.take(rows[_ROW]).min() >= budget:
                    break

    def _only_join(self) -> NeighbourJoin | None:
        """If the body adds one required edge, its join. The length of a row's range then bounds its count."""
        stages = self._plan.stages
        if len(stages) == 1 and len(stages[0].joins) == 1 and not stages[0].joins[0].optional:
            return self._matcher.join_orders[0][0][0]
        return None

    def _distinct_codes(self, join: NeighbourJoin) -> tuple[np.ndarray, int] | None:
        """If the body counts the values of one column: a code for each entry's value, and the number of codes."""
        column = counted_column(self._subquery)
        numbers = join.binds((column.kind, column.position)) if column else None
        if column is None or numbers is None:
            return None
        if column == Column("node", column.position, "id"):
            return numbers, self._graph.node_count
        field = self._columns.fields[column]
        if field.type not in ("string", "int", "bigint", "date", "timestamp"):
            return None
        with self._lock:
            if self._codes is None:
                encoded = self._graph.column(column.kind, field.sql).dictionary_encode("encode")
                self._codes = to_numpy(encoded.indices, np.int32).take(numbers), len(encoded.dictionary)
            return self._codes


def _undecided(outer_rows: Longs, listed: Longs, budget: int, rows: Longs) -> Mask:
    return listed.take(outer_rows.take(rows)) < budget


def _in_rounds(join: NeighbourJoin, rows: Batch, listed: Longs, budget: int) -> Iterator[Batch]:
    """Walks a growing part of each row's list in each round, so that a decided row leaves a long list unread."""
    found, step = join.find(rows), min(budget, 2**31)
    while True:
        keep = (found[0] < found[1]) & (listed.take(rows[_ROW]) < budget)
        rows, found = rows.where(keep), found.compress(keep, axis=1)
        if not len(rows):
            return
        part = np.stack([found[0], np.minimum(found[1], found[0] + step)])
        found[0] = part[1]
        yield from join.extend(rows, part)
        step = min(step * _GROWTH, 2**31)


def _count_distinct(found: Longs, codes: np.ndarray, code_count: int, enough: int) -> Longs:
    counts = np.empty(found.shape[1], np.int64)
    order = np.lexsort((found[1], found[0]))
    neighbours.count_distinct(order, found, codes, enough, np.zeros(code_count, np.int32), counts)
    return counts
