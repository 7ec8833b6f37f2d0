"""Runs a plan's stages depth first over batches, so that memory does not grow with the number of matchings."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import pairwise, takewhile

import numpy as np

from timedmotif.kernel.advance import NOTHING, Window, holds
from timedmotif.local.batch import Batch
from timedmotif.local.expressions import Expressions
from timedmotif.local.graph import ArrayGraph, Mask
from timedmotif.local.join import BATCH, NeighbourJoin, cross, intersect
from timedmotif.local.threads import still_wanted
from timedmotif.logic import TRUE, atoms
from timedmotif.machine import cores
from timedmotif.plan.columns import constant_id
from timedmotif.plan.join_planner import Stage, Variable, variables
from timedmotif.plan.planner import Plan

MIN_TASK = 1024  # first edges; a smaller task costs more to schedule than to run


class Matcher:
    def __init__(self, graph: ArrayGraph, plan: Plan, expressions: Expressions) -> None:
        self._graph, self._plan, self._expressions, self._stages = graph, plan, expressions, plan.stages
        self._allowed = cache(self._candidates)
        # The first edges go by the node that the next one shares, so that its lists are read in order.
        terms = [plan.query.edges[join.edge] for stage in self._stages[:2] for join in stage.joins]
        by_dst = len(terms) > 1 and terms[0].dst in (terms[1].src, terms[1].dst)
        self._join_orders = [
            [
                [NeighbourJoin(graph, plan.query.edges[join.edge], join, self._allowed, by_dst) for join in way]
                for way in (stage.joins, stage.other_way)
            ]
            for stage in self._stages
        ]
        tables = [table for stage in self._stages for table in atoms(stage.check)]
        domain = graph.domain if any(table.needs_domain for table in tables) else NOTHING
        until = plan.shape.timebase.origin if plan.shape.last is None else plan.shape.last
        self._window = Window(domain, until, plan.options.max_configurations)

    def tasks(self) -> list[range]:
        """Ranges of the first term's edges. There are several for each core, since their costs differ widely."""
        if not self._stages[0].joins:
            return [range(0)]
        total = len(self._join_orders[0][0][0].lists.edge)
        light = len(self._stages) <= 2 and self._stages[-1].check == TRUE
        size = min(BATCH, max(BATCH if light else MIN_TASK, -(-total // (4 * cores()))))
        return [range(begin, end) for begin, end in pairwise([*range(0, total, size), total])]

    def batches(self, task: range, stages: int | None = None) -> Iterator[Batch]:
        """The task's matchings, after so many stages or all."""
        last = (len(self._stages) if stages is None else stages) - 1
        if last:
            found = (longer for rows in self.batches(task, last) for longer in self._joined(last, rows))
        elif self._stages[0].joins:
            found = (rows for rows in [self._join_orders[0][0][0].entries(np.arange(task.start, task.stop))])
        else:
            found = (rows for rows in self._joined(0, Batch.root()))
        return filter(len, (self._checked(self._stages[last], rows) for rows in takewhile(still_wanted, found)))

    def count(self, task: range) -> Iterator[int]:
        stage, before = self._stages[-1], len(self._stages) - 1
        if before and len(stage.joins) == 1 and stage.check == TRUE and not (stage.distinct or stage.conditions):
            yield sum(
                map(self._join_orders[-1][0][0].count, self.batches(task, before))
            )  # the last join need not be listed
        else:
            yield sum(map(len, self.batches(task)))

    def _joined(self, number: int, rows: Batch) -> Iterator[Batch]:
        one_way, other_way = self._join_orders[number]
        if other_way:
            return intersect(rows, one_way, other_way)
        if one_way:
            return one_way[0].extend(rows)
        (node,) = self._stages[number].nodes
        allowed = self._allowed(("node", node))
        return cross(rows, node, np.arange(self._graph.node_count) if allowed is None else np.flatnonzero(allowed))

    def _checked(self, stage: Stage, rows: Batch) -> Batch:
        for one, other in stage.distinct:
            rows = rows.where(rows["node", one] != rows["node", other])
        if stage.conditions and len(rows):
            rows = rows.where(self._expressions.hold(stage.conditions, rows))
        if stage.check == TRUE or not len(rows):
            return rows
        timelines = self._graph.timelines
        return rows.where(holds(stage.check, timelines, lambda e: rows["edge", e], len(rows), self._window, final=True))

    def _candidates(self, variable: Variable) -> Mask | None:
        """The nodes or edges that fit a variable's label, constant and own conditions."""
        (kind, position), graph, query = variable, self._graph, self._plan.query
        masks = []
        if kind == "node":
            node = query.nodes[position]
            masks += [self._expressions.equal("node", "label", label) for label in node.labels]
            if node.constant is not None:
                masks.append(self._expressions.equal("node", "id", constant_id(node.constant, graph.relations)))
        else:
            if (label := query.edges[position].label) is not None:
                masks.append(self._expressions.equal("edge", "label", label)[: graph.null])
            if self._plan.shape.idle and position in self._plan.join_planner.predicates.present:
                masks.append(graph.active)
        if own := [each for stage in self._stages for each in stage.filters if variables(each) == {variable}]:
            size = graph.node_count if kind == "node" else graph.null
            fits = np.logical_and.reduce(masks) if masks else np.ones(size, np.bool_)
            numbers = np.flatnonzero(fits)
            fits[numbers] = self._expressions.hold(
                own, Batch(None, numbers, {variable: numbers}, np.arange(len(numbers)))
            )
            return fits
        return np.logical_and.reduce(masks) if masks else None
