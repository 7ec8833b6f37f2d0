"""Lists the matchings that enter local States, and turns accepted rows of States into matches."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from timedmotif.kernel.advance import holds
from timedmotif.local.engine import LocalEngine
from timedmotif.local.matching.batch import Batch
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.join import NeighbourJoin
from timedmotif.local.matching.matcher import Matcher
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.local.threads import streamed
from timedmotif.logic import TRUE
from timedmotif.plan.columns import Columns
from timedmotif.plan.delta_joins import delta_joins
from timedmotif.plan.join_planner import Stage, Variable, variables
from timedmotif.plan.planner import Plan
from timedmotif.plan.predicates import NO_PREDICATES, Predicates


class Matchings:
    """Every batch has all of the pattern's edges. An OPTIONAL edge that is not bound is the graph's null edge."""

    def __init__(self, engine: LocalEngine, plan: Plan) -> None:
        self._graph, self._plan, self._planner, query = engine.arrays, plan, plan.join_planner, plan.query
        self.expressions = Expressions(self._graph, query, Columns.of(query, engine.relations))
        self._edges = range(len(query.edges))
        nothing = np.empty(0, np.int32)
        keys = [("edge", edge) for edge in self._edges] + [("node", node) for node in range(len(query.nodes))]
        self.none = Batch(None, nothing, dict.fromkeys(keys, nothing), nothing)

    def all(self) -> Iterator[Batch]:
        return self._listed(self._plan.stages, self._edges, {})

    def with_new_edge(self, after: int | None) -> Iterator[Batch]:
        """Those whose edges have all been active, and one of them only after this tick.

        A matching is listed with each subset of its OPTIONAL edges. `completed` settles which of these count.
        """
        planner, active = self._planner, self._graph.active
        for size in range(len(planner.optional) + 1):
            for optional in combinations(planner.optional, size):
                edges = [*planner.required, *optional]
                if after is not None:
                    new = active & (self._graph.first > after)
                    yield from self._delta(edges, new, active & ~new, active, self._plan.order)
                else:
                    stages = planner.anchored(edges, edges[0]) if planner.optional else self._plan.stages
                    yield from self._listed(stages, edges, dict.fromkeys(edges, active))

    def with_idle_edge(self) -> Iterator[Batch]:
        """Those with an edge that was never active."""
        if not self._plan.shape.idle or set(self._edges) <= self._planner.predicates.present:
            return
        active = self._graph.active
        if not self._planner.optional:
            yield from self._delta(self._edges, ~active, active, np.ones_like(active), NO_PREDICATES)
            return
        idle = np.append(~active, False)
        for rows in self.all():
            yield rows.where(np.logical_or.reduce([idle.take(rows["edge", edge]) for edge in self._edges]))

    def completed(self, accepted: Batch) -> Iterable[Batch]:
        """The matches among accepted rows: with OPTIONAL edges null only where none fits, and with isolated nodes."""
        planner, query = self._planner, self._plan.query
        if not len(accepted):
            return []
        for edge, join in zip(planner.optional, self._optional_joins, strict=True):
            is_null = accepted["edge", edge] == self._graph.null
            has_one = np.zeros(len(accepted), np.bool_)
            positions = np.flatnonzero(is_null)
            unbound = Batch(accepted, positions, {("position", 0): positions}, np.arange(len(positions)))
            for longer in join.extend(unbound):
                has_one[longer["position", 0][longer["edge", edge] != self._graph.null]] = True
            accepted = accepted.where(~has_one)

        optional = {("edge", edge) for edge in planner.optional}
        isolated = {("node", node) for node in planner.isolated_nodes}
        conditions = [
            each for each in query.conditions if variables(each) & optional and not variables(each) & isolated
        ]
        if conditions and len(accepted):
            accepted = accepted.where(self.expressions.hold(conditions, accepted))
        return self._matcher(tuple(planner.isolated()), {}).extended(accepted)

    @cached_property
    def _optional_joins(self) -> list[NeighbourJoin]:
        planner, terms, allowed = self._planner, self._plan.query.edges, self._matcher((), {}).candidates
        joins = (
            planner.join(edge, [*planner.required, *planner.optional[:place]], optional=True)
            for place, edge in enumerate(planner.optional)
        )
        return [NeighbourJoin(self._graph, terms[join.edge], join, allowed) for join in joins]

    def _delta(self, edges: Collection[int], new: Mask, old: Mask, either: Mask, order: Predicates) -> Iterator[Batch]:
        for first, before in delta_joins(edges, order) if new.any() else ():
            only = {edge: old if edge in before else either for edge in edges} | {first: new}
            yield from self._listed(self._planner.anchored(edges, first), edges, only)

    def _listed(self, stages: Sequence[Stage], edges: Collection[int], only: Mapping[int, Mask]) -> Iterator[Batch]:
        batches: Iterable[Batch] = [Batch.root()]
        if stages:
            matcher = self._matcher(stages, only)
            batches = streamed(matcher.batches, matcher.tasks())
        nulls = {("edge", edge): np.array([self._graph.null], np.int32) for edge in self._edges if edge not in edges}
        for rows in batches:
            yield Batch(rows, np.arange(len(rows)), nulls, np.zeros(len(rows), np.int64)) if nulls else rows

    def _matcher(self, stages: Sequence[Stage], only: Mapping[int, Mask]) -> _OpenEndedMatcher:
        return _OpenEndedMatcher(self._graph, self._plan, self.expressions, stages, only)


class _OpenEndedMatcher(Matcher):
    """Runs the given stages, with some edges restricted. More time may follow, so its automata only prune."""

    def __init__(
        self, graph: ArrayGraph, plan: Plan, expressions: Expressions, stages: Sequence[Stage], only: Mapping[int, Mask]
    ) -> None:
        self._only, staged = only, replace(plan)
        vars(staged)["stages"] = tuple(stages)  # in place of the cached property
        super().__init__(graph, staged, expressions)

    def extended(self, rows: Batch) -> Iterable[Batch]:
        """The rows after all stages."""
        batches = [rows] if len(rows) else []
        for number, stage in enumerate(self._stages):
            batches = [self.checked(stage, longer) for each in batches for longer in self.joined(number, each)]
        return filter(len, batches)

    def checked(self, stage: Stage, rows: Batch) -> Batch:
        rows = super().checked(replace(stage, check=TRUE), rows)
        if stage.check == TRUE or not len(rows):
            return rows
        timelines = self.graph.timelines
        return rows.where(
            holds(stage.check, timelines, lambda e: rows["edge", e], len(rows), self._window, final=False)
        )

    def candidates(self, variable: Variable) -> Mask | None:
        fits = super()._candidates(variable)
        kind, position = variable
        if kind == "node" or position not in self._only:
            return fits
        return self._only[position] if fits is None else fits & self._only[position]

    _candidates = candidates
