"""Runs a plan's stages depth first over batches, so that memory does not grow with the number of matchings."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice, pairwise, takewhile

import numpy as np

from timedmotif.automaton.path_checks import needs_domain
from timedmotif.kernel.advance import NOTHING, Window, holds
from timedmotif.kernel.path_constraints import passes
from timedmotif.local.matching.batch import Batch, coalesced
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.join import BATCH, Allowed, NeighbourJoin, cross, differs, intersect
from timedmotif.local.matching.paths.extension import PathJoin
from timedmotif.local.matching.paths.search import PathSearch
from timedmotif.local.matching.slicing import Ownership
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.local.threads import still_wanted
from timedmotif.logic import TRUE, atoms
from timedmotif.plan.join_planner import Stage
from timedmotif.plan.paths import Walk, own_filters
from timedmotif.plan.planner import Plan
from timedmotif.plan.variables import Variable, variables

MIN_TASK = 1024  # first edges; a smaller task costs more to schedule than to run
BATCHES_PER_TASK = 8
BATCHES_PER_COUNT = 64  # so that progress shows while a long task runs


class Matcher:
    def __init__(
        self, graph: ArrayGraph, plan: Plan, expressions: Expressions, ownership: Ownership | None = None
    ) -> None:
        """`ownership` is given where the graph is a time slice."""
        self.graph, self.plan, self.expressions, self._stages = graph, plan, expressions, plan.stages
        self._ownership = ownership or Ownership()
        # Kept out of `self`, where it would form a cycle and hold a slice's arrays until the garbage collector runs.
        allowed = cache(self._candidates)
        # The first edges go by the node that the next one shares, so that its lists are read in order.
        terms = [each.query.edges[j.edge] for each in (plan, *plan.subplans) for s in each.stages[:2] for j in s.joins]
        by_dst = len(terms) > 1 and terms[0].dst in (terms[1].src, terms[1].dst)
        self.join_orders = [
            [
                [NeighbourJoin(graph, plan.query.edges[join.edge], join, allowed, by_dst) for join in order]
                for order in (stage.joins, stage.other_way)
            ]
            for stage in self._stages
        ]
        self._free_nodes = {}
        for node in (stage.nodes[0] for stage in self._stages if stage.scans_node):
            fits = allowed(("node", node))
            self._free_nodes[node] = np.arange(graph.node_count) if fits is None else np.flatnonzero(fits)
        self._late_conditions = plan.join_planner.late_conditions
        self._entry = plan.join_planner.entry if plan.query.outer else None
        self._given = [(variable, allowed(variable)) for variable in sorted(plan.join_planner.given)]
        tables = [table for stage in (*self._stages, self._entry) if stage for table in atoms(stage.check)]
        reads_domain = any(table.needs_domain for table in tables) or needs_domain(plan.join_planner.path_constraint)
        self._window = Window(
            graph.domain if reads_domain else NOTHING, plan.shape.end, plan.options.max_configurations
        )
        self.walks = {n: self._operator(n, stage.walk, allowed) for n, stage in enumerate(self._stages) if stage.walk}

    @property
    def counts_without_listing(self) -> bool:
        """Whether nothing is checked after the last join, so that its rows can be counted from the lists' sizes."""
        stage = self._stages[-1]
        checks = (
            stage.check != TRUE or stage.distinct or stage.conditions or self._ownership.keeps or self._late_conditions
        )
        return len(self._stages) > 1 and len(stage.joins) == 1 and not checks and not stage.checks_paths

    @property
    def counts_from_ranges(self) -> bool:
        """Whether each entry that the last join finds for a row gives a match."""
        stage = self._stages[-1]
        (join,) = stage.joins
        by_last = any(end == (join.edge, "last") for each in join.differences for end in each[:2])
        return stage.check == TRUE and not (stage.distinct or stage.conditions or join.distinct_from or by_last)

    def entered(self, rows: Batch) -> Batch:
        """For the body of a subquery: the outer rows that fit what it asks of the outer variables alone."""
        assert self._entry is not None
        for variable, allowed in self._given:
            if allowed is not None:
                rows = rows.where(allowed.take(rows[variable]))
        return self.checked(self._entry, rows)

    def tasks(self, threads: int = 1) -> list[range]:
        """Ranges of the first stage's edges or nodes. Threads get several each, since their costs differ widely."""
        if self._stages[0].joins:
            total = len(self.join_orders[0][0][0].lists.edge)
        else:
            total = len(self._free_nodes[self._stages[0].nodes[0]])
        light = len(self._stages) <= 2 and self._stages[-1].check == TRUE and not self.walks
        share = total if threads == 1 else math.ceil(total / (4 * threads))
        size = min(BATCHES_PER_TASK * BATCH, max(BATCH if light else MIN_TASK, share))
        return [range(begin, end) for begin, end in pairwise([*range(0, total, size), total])]

    def batches(self, task: range) -> Iterator[Batch]:
        """The task's matches."""
        found = self._after_stage(len(self._stages) - 1, task)
        if keeps := self._ownership.keeps:
            found = filter(len, (rows.where(keeps(rows)) for rows in found))
        if self._late_conditions:
            found = filter(len, map(self._passing_subqueries, coalesced(found, BATCH // 2)))
        return found

    def count(self, task: range) -> Iterator[int]:
        """Numbers that add up to that of the task's matches."""
        if self.counts_without_listing:
            counts = map(self.join_orders[-1][0][0].count, self._after_stage(len(self._stages) - 2, task))
        else:
            counts = map(len, self.batches(task))
        while some := list(islice(counts, BATCHES_PER_COUNT)):
            yield sum(some)

    def _passing_subqueries(self, rows: Batch) -> Batch:
        for condition in self._late_conditions:  # one at a time, so that each subquery sees only the rows still left
            if len(rows):
                rows = rows.where(self.expressions.hold([condition], rows))
        return rows

    def _after_stage(self, number: int, task: range) -> Iterator[Batch]:
        found: Iterable[Batch]
        if number:
            found = (longer for rows in self._after_stage(number - 1, task) for longer in self.joined(number, rows))
        elif self._stages[0].joins:
            found = (self._first_edges(task[begin : begin + BATCH]) for begin in range(0, len(task), BATCH))
        else:
            (node,) = self._stages[0].nodes
            found = cross(Batch.root(), node, self._free_nodes[node][task.start : task.stop])
        found = takewhile(still_wanted, found)
        if self._stages[number].conditions:
            found = coalesced(found, BATCH // 2)
        return filter(len, (self.checked(self._stages[number], rows) for rows in found))

    def _first_edges(self, task: range) -> Batch:
        rows = self.join_orders[0][0][0].entries(np.arange(task.start, task.stop))
        if self._ownership.first_edge_before is None:
            return rows
        return rows.where(rows["first", self._stages[0].joins[0].edge] < self._ownership.first_edge_before)

    def joined(self, number: int, rows: Batch) -> Iterator[Batch]:
        one_way, other_way = self.join_orders[number]
        if other_way:
            return intersect(rows, one_way, other_way)
        if one_way:
            return one_way[0].extend(rows)
        if number in self.walks:
            return self.walks[number].extend(rows)
        (node,) = self._stages[number].nodes
        return cross(rows, node, self._free_nodes[node])

    def checked(self, stage: Stage, rows: Batch) -> Batch:
        for one, other in stage.distinct:
            rows = rows.where(rows["node", one] != rows["node", other])
        for node, path in stage.off_paths:
            rows = rows.where(differs(rows["node", node], rows["nodes", path][1:-1]))
        if stage.path_check != TRUE and len(rows):
            timelines = self.graph.timelines
            rows = rows.where(passes(stage.path_check, timelines, lambda e: rows["edge", e], len(rows), self._window))
        if stage.conditions and len(rows):
            rows = rows.where(self.expressions.hold(stage.conditions, rows))
        if stage.check == TRUE or not len(rows):
            return rows
        timelines = self.graph.timelines
        return rows.where(holds(stage.check, timelines, lambda e: rows["edge", e], len(rows), self._window, final=True))

    def _operator(self, number: int, walk: Walk, allowed: Allowed) -> PathJoin | PathSearch:
        edges, ends = allowed(("edge", walk.edge)), None if walk.end_bound else allowed(("node", walk.end))
        if self.plan.query.selector:
            return PathSearch(self.graph, self.plan, walk, self.expressions, edges, ends)
        is_first = all(stage.scans_node for stage in self._stages[:number])
        before = self._ownership.first_edge_before if is_first else None
        return PathJoin(self.graph, self.plan, walk, self.expressions, edges, ends, self._window, before)

    def _candidates(self, variable: Variable) -> Mask | None:
        """The nodes or edges that fit a variable's label, constant and own conditions."""
        (kind, position), graph, query = variable, self.graph, self.plan.query
        masks = []
        if kind == "node":
            node = query.nodes[position]
            masks += [self.expressions.has_label("node", choice) for choice in node.labels]
            if node.constant is not None:
                masks.append(self.expressions.is_node(node.constant))
        else:
            term = query.edges[position]
            if term.labels and position in query.own_edges:
                masks.append(self.expressions.has_label("edge", term.labels)[: graph.null])
            if position in query.own_edges and (inner := own_filters(term, position)):
                masks = [self._passing(variable, masks, partial(self.expressions.hold_exactly, inner))]
            if self.plan.shape.idle and position in self.plan.join_planner.predicates.present:
                masks.append(graph.active)
        if own := [each for stage in self._stages for each in stage.filters if variables(each) == {variable}]:
            return self._passing(variable, masks, partial(self.expressions.hold, own))
        return np.logical_and.reduce(masks) if masks else None

    def _passing(self, variable: Variable, masks: list[Mask], test: Callable[[Batch], Mask]) -> Mask:
        """Of the nodes or edges that are in all the masks, those that pass the test."""
        size = self.graph.node_count if variable[0] == "node" else self.graph.null
        fits: Mask = np.logical_and.reduce(masks) if masks else np.ones(size, np.bool_)
        numbers = np.flatnonzero(fits)
        fits[numbers] = test(Batch(None, numbers, {variable: numbers}, np.arange(len(numbers))))
        return fits
