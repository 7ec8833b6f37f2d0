"""The order in which a pattern's edges and paths are bound."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from timedmotif.plan.predicates import Predicates
from timedmotif.plan.variables import Variable, bound_by, ends, read_inside, variables
from timedmotif.query.model import Query


@dataclass(frozen=True)
class JoinOrder:
    query: Query
    predicates: Predicates
    given: set[Variable]  # bound before the first step

    def steps(self, edges: Collection[int], first: int | None) -> list[tuple[int, ...]]:
        """Greedy: stay connected, close cycles, take selective edges early, and otherwise follow time."""
        bound: list[int] = []
        steps: list[tuple[int, ...]] = []
        while left := [edge for edge in edges if edge not in bound]:
            known = self.given | bound_by(self.query, bound)
            nodes = {position for kind, position in known if kind == "node"}
            ready = [
                edge for edge in left if read_inside(self.query.edges[edge]) <= known | bound_by(self.query, [edge])
            ]
            edge = max(ready, key=lambda each: self._priority(each, nodes, left)) if bound or first is None else first
            steps.append((edge, *self._closing(edge, nodes, left))[:2])
            bound += steps[-1]
        return steps

    def is_backwards(self, path: int, known: Collection[Variable]) -> bool:
        """A path is extended from the end that is bound, or else from the one with fewer candidates."""

        def selectivity(position: int) -> tuple[int, ...]:
            node = self.query.nodes[position]
            filters = sum(variables(each) == {("node", position)} for each in self.query.conditions)
            return ("node", position) in known, node.constant is not None, filters, len(node.labels)

        left, right = self.query.edges[path].written_ends
        return selectivity(right) > selectivity(left)

    def _priority(self, edge: int, nodes: set[int], left: list[int]) -> tuple[int, ...]:
        query, own = self.query, ends(self.query, [edge])
        filtered = bound_by(query, [edge]) - {("path", edge), *(("node", node) for node in nodes)}
        return (
            own <= nodes,
            bool(own & nodes),
            bool([*self._closing(edge, nodes, left)]),
            sum(query.nodes[node].constant is not None for node in own - nodes),
            sum(len(variables(each)) == 1 and variables(each) <= filtered for each in query.conditions),
            not query.edges[edge].path,
            bool(query.edges[edge].labels) + sum(bool(query.nodes[node].labels) for node in own - nodes),
            -sum(self.predicates.starts_by(other, edge) for other in left),
            -edge,
        )

    def _closing(self, edge: int, nodes: set[int], left: list[int]) -> Iterator[int]:
        """The edges that lead from the one new node of `edge` back to another bound node."""
        own = ends(self.query, [edge])
        for other in left if len(own - nodes) == len(own & nodes) == 1 else ():
            theirs = ends(self.query, [other])
            if self.query.edges[edge].path or self.query.edges[other].path:
                continue
            if theirs - nodes == own - nodes and len(theirs) == 2 and theirs != own:
                yield other
