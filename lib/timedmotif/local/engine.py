"""Answers queries in this process."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from timedmotif.engine import Shared
from timedmotif.errors import InputError
from timedmotif.inputs.relations import Relations
from timedmotif.kernel.advance import Longs
from timedmotif.local.batch import Batch
from timedmotif.local.expressions import Expressions
from timedmotif.local.graph import ArrayGraph
from timedmotif.local.matching import Matcher
from timedmotif.local.threads import streamed
from timedmotif.options import Options
from timedmotif.plan.columns import Columns, NameChecker, need_outputs, timeline_name
from timedmotif.plan.planner import Plan, plan
from timedmotif.query.model import Query


class LocalEngine:
    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self._name_checker = NameChecker(relations)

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
        self._name_checker.check(query)
        return planned

    def count(self, query: Query, options: Options) -> int:
        matching, _ = self._prepared(query, options)
        return sum(streamed(matching.count, matching.tasks()))

    def rows(self, query: Query, options: Options, timelines: bool = False) -> pa.RecordBatchReader:
        if not timelines:
            need_outputs(query)
        matching, expressions = self._prepared(query, options)
        timed = range(len(query.edges) if timelines else 0)
        names = [*(output.name for output in query.outputs), *map(timeline_name, timed)]

        def batch(rows: Batch) -> pa.RecordBatch:
            times = (self.arrays.times(rows["edge", edge]) for edge in timed)
            return pa.RecordBatch.from_arrays([*expressions.result(rows), *times], names)

        def batches(task: range) -> Iterator[pa.RecordBatch]:
            return map(batch, matching.batches(task))

        none = np.empty(0, np.int32)
        keys = [(kind, place) for kind in ("node", "edge") for place in range(max(len(query.nodes), len(query.edges)))]
        schema = batch(Batch(None, none, dict.fromkeys(keys, none), none)).schema
        return pa.RecordBatchReader.from_batches(schema, streamed(batches, matching.tasks()))

    def domain(self) -> Shared[Longs]:
        return SimpleNamespace(value=self.arrays.domain)

    def close(self) -> None:
        vars(self).pop("arrays", None)

    def _prepared(self, query: Query, options: Options) -> tuple[Matcher, Expressions]:
        planned = self.plan(query, options)
        expressions = Expressions(self.arrays, query)
        return Matcher(self.arrays, planned, expressions), expressions
