"""Answers queries in this process."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from timedmotif.errors import InputError
from timedmotif.inputs.relations import Relations
from timedmotif.kernel.advance import Longs
from timedmotif.local.expressions import Expressions
from timedmotif.local.graph import ArrayGraph
from timedmotif.local.matching import Matching
from timedmotif.local.rows import Rows
from timedmotif.local.threads import streamed
from timedmotif.options import Options
from timedmotif.plan.columns import Columns, Vocabulary, need_outputs, timeline_name
from timedmotif.plan.planner import Plan, plan
from timedmotif.query.model import Query


class LocalGraph:
    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self._vocabulary = Vocabulary(relations)

    @cached_property
    def arrays(self) -> ArrayGraph:
        return ArrayGraph(self.relations)

    def plan(self, query: Query, options: Options) -> Plan:
        if options.algorithm not in ("auto", "baseline") or options.step == "snapshot":
            raise InputError(
                "The local engine runs the baseline algorithm with the window step. "
                "For another algorithm or step, use --engine spark."
            )
        Columns.of(query, self.relations)
        planned = plan(query, self.relations.shape, options)
        self._vocabulary.check(query)
        return planned

    def count(self, query: Query, options: Options) -> int:
        matching, _ = self._prepared(query, options)
        return sum(streamed(matching.count, matching.tasks()))

    def rows(self, query: Query, options: Options, timelines: bool = False) -> pa.RecordBatchReader:
        """The matches. With `timelines`, one more column for each edge holds its times in ticks."""
        if not timelines:
            need_outputs(query)
        matching, expressions = self._prepared(query, options)
        timed = range(len(query.edges) if timelines else 0)
        names = [*(output.name for output in query.outputs), *map(timeline_name, timed)]

        def batch(rows: Rows) -> pa.RecordBatch:
            times = (self.arrays.times(rows["edge", edge]) for edge in timed)
            return pa.RecordBatch.from_arrays([*expressions.result(rows), *times], names)

        def batches(task: range) -> Iterator[pa.RecordBatch]:
            return map(batch, matching.batches(task))

        none = np.empty(0, np.int32)
        keys = [(kind, place) for kind in ("node", "edge") for place in range(max(len(query.nodes), len(query.edges)))]
        schema = batch(Rows(None, none, dict.fromkeys(keys, none), none)).schema
        return pa.RecordBatchReader.from_batches(schema, streamed(batches, matching.tasks()))

    def domain(self) -> Longs:
        """All timepoints, in ticks and in order."""
        return self.arrays.domain

    def close(self) -> None:
        vars(self).pop("arrays", None)

    def _prepared(self, query: Query, options: Options) -> tuple[Matching, Expressions]:
        planned = self.plan(query, options)
        expressions = Expressions(self.arrays, query)
        return Matching(self.arrays, planned, expressions), expressions
