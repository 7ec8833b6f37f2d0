"""Answers queries in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import TypeVar, cast

import numpy as np
import pyarrow as pa

from timedmotif.engine import Shared
from timedmotif.errors import InputError
from timedmotif.inputs.relations import Relations, Shape, Table
from timedmotif.kernel.advance import Longs
from timedmotif.local.matching.batch import FEW_ROWS, Batch, coalesced
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.matcher import Matcher
from timedmotif.local.matching.scheduling import Work, over_slices, over_whole_graph
from timedmotif.local.matching.slicing import sample_times
from timedmotif.local.matching.subquery import expressions_of
from timedmotif.local.projections import project
from timedmotif.local.storage.database import ArrowStream, LocalDatabase
from timedmotif.local.storage.edge_table import EdgeTable
from timedmotif.local.storage.graph import ArrayGraph
from timedmotif.local.storage.loading import merge_events, read_table
from timedmotif.local.storage.sql_runner import SqlRunner
from timedmotif.local.threads import prefetched
from timedmotif.machine import cores
from timedmotif.options import Options
from timedmotif.plan.columns import Columns, NameChecker, check_timelines, need_outputs, timeline_name
from timedmotif.plan.planner import Plan, plan
from timedmotif.plan.slices import Capacity, with_slices
from timedmotif.query.model import Query

R = TypeVar("R")

FEWEST_EVENTS = 1 << 20  # a smaller graph is matched whole, and its lists serve further queries
SLICE_EVENTS = 1 << 18  # so that a slice's lists stay in the processor's cache
MOST_SLICE_EVENTS = 2**31 - 1


class LocalEngine:
    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self._database = cast(LocalDatabase, relations.database)
        self.table = self._read()
        self._name_checker = NameChecker(relations, self._names)

    @cached_property
    def shape(self) -> Shape:
        table, ticks = self.table, self.table.ticks
        idle = 0 if table.offsets is None else int(np.count_nonzero(np.diff(table.offsets) == 0))
        first, last = (int(ticks.min()), int(ticks.max())) if len(ticks) else (None, None)
        rough = self.relations.rough_shape
        return replace(rough, edges=len(table), activations=len(ticks), idle=idle, first=first, last=last, exact=True)

    @cached_property
    def arrays(self) -> ArrayGraph:
        """The whole graph, kept for further queries."""
        return ArrayGraph.whole(self.table)

    def plan(self, query: Query, options: Options) -> Plan:
        if options.algorithm not in ("auto", "baseline") or options.step == "snapshot":
            raise InputError(
                "The local engine runs the baseline algorithm with the window step. "
                "For another algorithm or step, use --engine spark."
            )
        Columns.of(query, self.relations)
        planned = plan(query, self.shape, options)
        if options.check_names:
            self._name_checker.check(query)
        # With far fewer events than nodes, a slice would cost more in its lists' offsets than in its events.
        size = max(SLICE_EVENTS, self.table.node_count // 4)
        capacity = Capacity(cores(), FEWEST_EVENTS, size, MOST_SLICE_EVENTS, most_repeats=1)
        return with_slices(planned, capacity, partial(sample_times, self.table), self.table.__len__)

    def count(self, query: Query, options: Options) -> int:
        if query.projections:
            return sum(map(len, self.rows(query, options)))
        return sum(self._run(self.plan(query, options), Matcher.count, int, counting=True))

    def rows(self, query: Query, options: Options, timelines: bool = False) -> pa.RecordBatchReader:
        (check_timelines if timelines else need_outputs)(query)
        planned = replace(self.plan(query, options), with_timelines=timelines)
        timed = range(len(query.edges) if timelines else 0)
        carried, columns = [timeline_name(edge) for edge in timed], Columns.of(query, self.relations)
        names = [f"c{n}" if query.projections else output.name for n, output in enumerate(query.outputs)] + carried

        def batch(graph: ArrayGraph, expressions: Expressions, rows: Batch) -> pa.RecordBatch:
            if not names:  # as for count(*). Arrow needs a column to count rows by
                return pa.RecordBatch.from_arrays([pa.nulls(len(rows), pa.int8())], ["nothing"])
            times = (expressions.timelines(edge, rows) for edge in timed)
            return pa.RecordBatch.from_arrays([*expressions.result(rows), *times], names)

        def batches(matcher: Matcher, task: range) -> Iterator[pa.RecordBatch]:
            found = coalesced(matcher.batches(task), FEW_ROWS)
            return (batch(matcher.graph, matcher.expressions, rows) for rows in found)

        # The outputs' types are those of a batch without rows.
        empty = ArrayGraph(self.table, np.empty(0, np.int64), None)
        schema = batch(empty, expressions_of(empty, planned, columns), Batch.empty(query)).schema
        matches = self._run(planned, batches, len, counting=False)
        if query.projections:
            return project(query, columns.output_types(query), matches, schema, self.table.sql, carried)
        return pa.RecordBatchReader.from_batches(schema, matches)

    def domain(self) -> Shared[Longs]:
        return SimpleNamespace(value=self.table.domain)

    def close(self) -> None:
        vars(self).pop("arrays", None)

    def _run(self, planned: Plan, work: Work[R], size: Callable[[R], int], counting: bool) -> Iterator[R]:
        columns = Columns.of(planned.query, self.relations)
        if planned.slices:
            return over_slices(self.table, planned, columns, work, size, counting)
        matcher = Matcher(self.arrays, planned, expressions_of(self.arrays, planned, columns))
        return over_whole_graph(matcher, work, size, counting)

    def _read(self) -> EdgeTable:
        relations, database, shape = self.relations, self._database, self.relations.rough_shape
        listed = None if relations.listed_nodes is None else database.arrow(relations.listed_nodes)
        with database.stream(relations.edges if relations.events is None else relations.events) as batches:
            sql = SqlRunner(database.connection.cursor)
            table = read_table(prefetched(batches), batches.schema, listed, sql, cores(), shape.edges)
        table.now = shape.now
        if relations.events is None or shape.edge_per_event:
            return table
        return merge_events(table, "label")

    def _names(self, kind: str, column: str) -> Table:
        if kind == "node":
            values = self.table.nodes[column]
        else:
            values = self.table.columns.get(column, pa.nulls(0, pa.string())).unique()
        return self._database.connection.from_arrow(ArrowStream(pa.table({column: values})))
