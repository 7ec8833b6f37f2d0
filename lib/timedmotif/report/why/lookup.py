"""Finds the one matching with the given ids, or explains why there is none."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

from timedmotif.engine import Engine
from timedmotif.errors import QueryError, nearest
from timedmotif.logic import TRUE
from timedmotif.options import Options
from timedmotif.query.model import Column, Cutoff, Edge, Expression, Node, Output, Query
from timedmotif.report import formatting
from timedmotif.report.why import bindings
from timedmotif.report.why.matchings import Ids, TimedMatching, fetch, having, id_columns

CANDIDATES = 200  # how many matchings are fetched
SUGGESTED = 5_000  # how many ids are searched for a similar one

_SINGLE = {
    "node": Query((Node(None),), (), None, (), TRUE, (), ""),
    "edge": Query((Node(None), Node(None)), (Edge(None, 0, 1),), None, (), TRUE, (), ""),
}


class FoundMatching(NamedTuple):
    matching: TimedMatching
    failed_conditions: list[str]  # the conditions of WHERE that it fails
    notes: list[str]


def find(query: Query, graph: Engine, options: Options, ids: Ids) -> FoundMatching:
    # A subquery's true count says more than one that stopped early.
    subqueries = tuple(replace(each, cutoff=Cutoff()) if each.kind == "COUNT" else each for each in query.subqueries)
    query = replace(query, constraint=TRUE, sequences=(), subqueries=subqueries)
    results = [Column("subquery", position, "") for position in range(len(subqueries))]
    search = _Search(replace(query, conditions=(), subqueries=()), graph, options, ids)

    def with_results(found: FoundMatching) -> FoundMatching:
        values = (found.matching.values[column] for column in results)
        notes = [f"{each.text} is {_or_null(value)}." for each, value in zip(subqueries, values, strict=True)]
        return found._replace(notes=[*notes, *found.notes])

    if found := fetch(having(query, ids), graph, options, CANDIDATES, results):
        return with_results(search.only(found, []))
    if query.conditions:
        read = [*results, *(column for condition in query.conditions for column in condition.columns)]
        tests = [Output("", condition) for condition in query.conditions]
        if found := fetch(having(replace(query, conditions=()), ids), graph, options, CANDIDATES, read, tests):
            outcomes = zip(query.conditions, found[0].results, strict=True)
            failed = [search.describe_failure(found[0], *each) for each in outcomes if each[1] != "true"]
            return with_results(search.only(found, failed))
    raise QueryError(formatting.escaped(next(search.causes())))


@dataclass(frozen=True)
class _Search:
    query: Query  # the pattern alone
    graph: Engine
    options: Options
    ids: Ids

    @property
    def given(self) -> str:
        return bindings.written(self.query, self.ids)

    def fetch(self, query: Query, ids: Ids, limit: int = CANDIDATES) -> list[TimedMatching]:
        labels = [column._replace(name="label") for column in id_columns(query)]
        return fetch(having(query, ids), self.graph, self.options, limit, labels)

    def name(self, column: Column) -> str:
        return formatting.name(self.query, column.kind, column.position)

    def only(self, found: list[TimedMatching], failed_conditions: list[str]) -> FoundMatching:
        """Matchings with the same named edges have the same word, so any of them will do."""
        named = bindings.variables(self.query).values()
        edges = [column for column in named if column.kind != "node"]
        choices = dict.fromkeys(tuple(each.values[column] for column in edges) for each in found)
        many = f"{'At least ' if len(found) == CANDIDATES else ''}{len(found)} matchings fit {self.given}"
        if len(choices) > 1 or (len(found) == CANDIDATES and not all(column in self.ids for column in edges)):
            texts = (bindings.written(self.query, self.ids | dict(zip(edges, each, strict=True))) for each in choices)
            lines = [f"  --match {shlex.quote(text)}" for text in texts][:5]
            where = ", and WHERE refuses them all" if failed_conditions else ""
            raise QueryError("\n".join([f"{many}{where}. Choose one by giving its edges too, as in:", *lines]))
        if len(found) == 1:
            return FoundMatching(found[0], failed_conditions, [])
        free = [self.name(column) for column in named if len({each.values[column] for each in found}) > 1]
        choose = f"Give {' or '.join(free)} to choose another." if free else "They differ only in unnamed parts."
        return FoundMatching(found[0], failed_conditions, [f"{many}, all with the same run. {choose}"])

    def describe_failure(self, matching: TimedMatching, condition: Expression, outcome: str | None) -> str:
        read = [column for column in condition.columns if column.kind != "subquery"]
        values = (f"{formatting.column(self.query, c)} = {_or_null(matching.values[c])}" for c in read)
        return f"WHERE {condition.text} is {_or_null(outcome)}{', with ' if read else ''}{', '.join(values)}."

    def causes(self) -> Iterator[str]:
        """The reasons why no matching has the ids, simplest first. Each is computed only when it is asked for."""
        records = {}
        for column, value in self.ids.items():
            if value is not None:
                own = column._replace(position=0)
                if not (found := self.fetch(_SINGLE[column.kind], {own: value}, 1)):
                    yield self._unknown(column, value)
                records[column] = found[0]
        for cause in self._mismatches(records):
            yield f"{self.given} is not a matching of the pattern: {cause}."
        yield f"No matching of the pattern has {self.given}. Check the ids and the directions of the edges."

    def _unknown(self, column: Column, value: str) -> str:
        text = f"The graph has no {column.kind} with the id {value!r}, given for {self.name(column)}."
        if stray := re.search(r",\s*(\w+)\s*=", value):
            return f"{text} {stray[1]!r} is no variable. {nearest(stray[1], bindings.variables(self.query))}"
        sample = self.fetch(_SINGLE[column.kind], {}, SUGGESTED)
        return f"{text} {nearest(value, [each.id(column.kind, 0) or '' for each in sample])}".rstrip()

    def _mismatches(self, records: dict[Column, TimedMatching]) -> Iterator[str]:
        query = self.query
        for column, record in records.items():
            yield from self._mislabelled(column, record, column._replace(position=0))
        nodes: dict[int, set[str | None]] = {}
        yield from self._conflicting_ends(records, nodes)

        present: Ids = {column: value for column, value in self.ids.items() if value is not None}
        for matching in self.fetch(query, present, 1) if present != self.ids else ():
            for column in (c for c in self.ids if c not in present and matching.values[c] is not None):
                yield f"{self.name(column)} is not absent, since the edge {matching.values[column]!r} fits it"
        for matching in self.fetch(replace(query, distinct=None), self.ids, 1) if query.distinct else ():
            for one, other in combinations((c for c in id_columns(query) if f"{c.kind}s" == query.distinct), 2):
                if (value := matching.values[one]) is not None and value == matching.values[other]:
                    both = f"{self.name(one)} and {self.name(other)} are both {value!r}"
                    yield f"it fails DISTINCT {one.kind.upper()}S, as {both}"
        bare = replace(
            query,
            distinct=None,
            nodes=tuple(replace(node, labels=()) for node in query.nodes),
            edges=tuple(edge if edge.optional else replace(edge, labels=()) for edge in query.edges),
        )
        for matching in self.fetch(bare, self.ids, 1) if bare != query else ():
            for column in id_columns(query):
                yield from self._mislabelled(column, matching, column)
        yield from self._missing_edges({node: min(ids, key=str) for node, ids in nodes.items() if len(ids) == 1})

    def _mislabelled(self, variable: Column, matching: TimedMatching, column: Column) -> Iterator[str]:
        position = variable.position
        wanted = self.query.nodes[position].labels if variable.kind == "node" else [self.query.edges[position].labels]
        value, label = matching.values[column], matching.values[column._replace(name="label")]
        for choice in wanted:
            if value is not None and choice and label not in choice:
                each = " or ".join(map(repr, choice))
                has = "no label" if label is None else f"the label {label!r}"
                yield f"{self.name(variable)} needs the label {each}, but the {variable.kind} {value!r} has {has}"

    def _conflicting_ends(
        self, records: dict[Column, TimedMatching], nodes: dict[int, set[str | None]]
    ) -> Iterator[str]:
        """Finds two bindings of one node that disagree. Fills `nodes` with the ids that each node can have."""
        constants: Ids = {Column("node", at, "id"): node.constant for at, node in enumerate(self.query.nodes)}
        candidates: list[tuple[int, set[str | None], str]] = [
            (column.position, {constant}, f"the pattern has the constant {constant!r}")
            for column, constant in bindings.in_stored_case(constants, self.graph).items()
            if constant is not None
        ]
        for column, record in records.items():
            name, value = self.name(column), self.ids[column]
            if column.kind == "node":
                candidates.append((column.position, {value}, f"{name} is given as {value!r}"))
                continue
            edge, (src, dst) = self.query.edges[column.position], record.ends(0)
            for node, end, verb in ((edge.src, src, "starts"), (edge.dst, dst, "ends")):
                where = f"{verb} at {end!r}" if edge.directed else f"joins {src!r} and {dst!r}"
                candidates.append((node, {end} if edge.directed else {src, dst}, f"{name} = {value!r} {where}"))
        for (node, ids, source), (other, other_ids, other_source) in combinations(candidates, 2):
            if node == other and not ids & other_ids:
                name = formatting.name(self.query, "node", node)
                yield f"{source} and {other_source}, but these must be one node, {name}"
        for node, ids, _ in candidates:
            nodes[node] = nodes.get(node, ids) & ids

    def _missing_edges(self, nodes: dict[int, str | None]) -> Iterator[str]:
        for position, edge in enumerate(self.query.edges):
            src, dst = nodes.get(edge.src), nodes.get(edge.dst)
            ends: Ids = {Column("node", end, "id"): each for end, each in enumerate((src, dst)) if each is not None}
            alone = replace(_SINGLE["edge"], edges=(Edge(None, 0, 1, directed=edge.directed),))
            if ends and not edge.optional and not self.fetch(alone, ends, 1):
                where = ("" if src is None else f" from {src!r}") + ("" if dst is None else f" to {dst!r}")
                yield f"the graph has no edge{where} for {formatting.term(self.query, position)}"


def _or_null(value: str | None) -> str:
    return "null" if value is None else value
