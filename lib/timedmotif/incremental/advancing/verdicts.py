"""What a batch of local States says of its matchings. spark.states.schema has the same rules in SQL."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.automaton.table import Table
from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTED, Verdicts
from timedmotif.kernel.advance import Longs
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.logic import And, Atom, Formula, Not
from timedmotif.plan.planner import Plan
from timedmotif.timebase import TICK_MAX, TICK_MIN


class Verdict:
    def __init__(self, plan: Plan, states: pa.RecordBatch, edges: Sequence[Longs], graph: ArrayGraph) -> None:
        self._plan, self._states, self._edges, self._graph = plan, states, edges, graph
        self.value = self._of(plan.constraint)
        self._complete: Mask = reduce(
            np.logical_and, (edge != graph.null for edge in edges), np.ones(len(states), np.bool_)
        )
        # Where each edge is one event and empty letters change nothing, a complete matching's word is over.
        self._finished = self._complete & (plan.shape.edge_per_event and not any(t.needs_domain for t in plan.tables))
        self._certain = self._complete & (self.value >= np.where(self._finished, ACCEPTING, ACCEPTED))

    @property
    def viable(self) -> Mask:
        """The rows that are matches, or may become ones. Valid only once all of the graph's events are read."""
        return self.value >= np.where(self._finished, ACCEPTING, REJECTED + 1)

    @property
    def settled(self) -> Mask:
        """The rows that are matches for good, and can lead to no other."""
        return self._certain & (not self._plan.join_planner.isolated_nodes)

    @property
    def certain_at(self) -> pa.Array:
        """The tick from which an accepted row cannot be withdrawn, or null."""
        shape = self._plan.shape
        accepted_at = np.where(self.value == ACCEPTED, self._accepted_at(self._plan.constraint), TICK_MIN)
        ticks = np.maximum(accepted_at, shape.timebase.origin)
        if shape.from_events and self._graph.null:
            for edge in self._edges:
                ticks = np.maximum(ticks, self._graph.first.take(edge, mode="clip"))
        return to_arrow(ticks, self._certain)

    def _of(self, formula: Formula[Table]) -> Longs:
        verdicts = Verdicts[Longs](
            reverse=lambda verdict: ACCEPTED - verdict,
            least=lambda parts: reduce(np.minimum, parts, self._filled(ACCEPTED)),
            greatest=lambda parts: reduce(np.maximum, parts, self._filled(REJECTED)),
        )
        return verdicts.of(formula, lambda table: self._column("status", table))

    def _accepted_at(self, formula: Formula[Table]) -> Longs:
        """TICK_MAX for the rows that the formula has not accepted for good."""
        inner = formula.part if isinstance(formula, Not) else formula
        if isinstance(inner, Atom):
            ticks = self._column("since", inner.value)
        else:
            assert not isinstance(inner, Not)
            combine, neutral = (np.maximum, TICK_MIN) if isinstance(inner, And) else (np.minimum, TICK_MAX)
            ticks = reduce(combine, map(self._accepted_at, inner.parts), self._filled(neutral))
        return np.where(self._of(formula) == ACCEPTED, ticks, TICK_MAX)

    def _column(self, name: str, table: Table) -> Longs:
        return to_numpy(self._states[f"{name}_{self._plan.tables.index(table)}"])

    def _filled(self, value: int) -> Longs:
        return np.full(len(self._states), value, np.int64)
