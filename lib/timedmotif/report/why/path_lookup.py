"""Finds the matching with the given ids where the pattern has paths."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

from timedmotif.dialect import DialectName
from timedmotif.engine import Engine
from timedmotif.errors import QueryError
from timedmotif.logic import TRUE
from timedmotif.options import Options
from timedmotif.query.model import Column, Expression, Location, Output, Query
from timedmotif.query.sql.values import element_type
from timedmotif.report import formatting
from timedmotif.report.why import bindings, lookup, path_ids
from timedmotif.report.why.lookup import CANDIDATES, FoundMatching
from timedmotif.report.why.matchings import ColumnAmong, Ids, fetch, having, id_columns

MOST_TESTED = 100  # hops of a path, to find the one that fails a condition


@dataclass(frozen=True)
class _AtHop:
    """A condition from a path's brackets, on one hop of the whole path. Hops count from 0."""

    condition: Expression
    path: int
    hop: int

    @property
    def text(self) -> str:
        return self.condition.text

    @property
    def columns(self) -> Mapping[Column, Location]:
        return {
            column if self.hop_of(column) is None else column._replace(kind="hops"): location
            for column, location in self.condition.columns.items()
        }

    def hop_of(self, column: Column) -> int | None:
        """None for a column of another variable."""
        if column.position != self.path or column.kind not in ("edge", "prev"):
            return None
        return self.hop - 1 if column.kind == "prev" else self.hop

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        names, types = dict(names), dict(types)
        element_at = "try_element_at" if dialect == "spark" else "list_extract"
        for column in self.condition.columns:
            if (hop := self.hop_of(column)) is not None:
                array = column._replace(kind="hops")
                names[column] = f"{element_at}({names[array]}, {hop + 1})"
                types[column] = element_type(types[array]) or "void"
        return self.condition.sql(dialect, names, types)

    def typed(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> tuple[str, str]:
        return self.sql(dialect, names, types), "boolean"


def find(query: Query, graph: Engine, options: Options, ids: Ids) -> FoundMatching:
    if any(Column("hops", path, "id") not in ids for path in query.paths):
        return _first_match(query, graph, options, ids)
    ids = dict(ids)
    for path in query.paths:
        column = Column("hops", path, "id")
        hops = path_ids.edge_ids(query, graph, options, path, json.loads(ids[column] or ""))
        ids[column] = json.dumps(hops, ensure_ascii=False)
    loose = _pinned(query, ids)
    bare = replace(loose, conditions=(), subqueries=())
    if not fetch(having(bare, ids), graph, options, 1):
        raise QueryError(
            formatting.escaped(
                f"No matching of the pattern has {bindings.written(query, ids)}. Check the labels, and "
                "that each hop, in the order written, starts where the one before ends."
            )
        )
    found = lookup.find(loose, graph, options, ids)
    values = found.matching.values
    all_ids = ids | {column: values[column] for column in id_columns(query) if column.kind == "node"}

    def exists(stricter: Query) -> bool:
        return bool(fetch(having(stricter, all_ids), graph, options, 1))

    failed = []
    for position in query.paths:
        edge, name = query.edges[position], formatting.name(query, "edge", position)
        size = len(found.matching.timelines[position])
        if edge.path and not edge.path.fewest <= size <= (edge.path.most or size):
            failed.append(f"{name} has {formatting.plural(size, 'hop')}, outside {formatting.hops(query, position)}.")
        for condition in edge.conditions:
            if not exists(_with_condition(bare, position, condition)):
                failed.append(_failing_hop(having(bare, all_ids), graph, options, position, size, condition))
    if query.distinct and not exists(replace(bare, distinct=query.distinct)):
        failed.append(f"It fails DISTINCT {query.distinct.upper()}, since one of its {query.distinct} repeats.")
    notes = list(found.notes)
    if query.selector:
        notes.append(f"{query.selector} keeps one of the accepted paths between these ends, which may be another.")
    return FoundMatching(found.matching, failed + found.failed_conditions, notes)


def _failing_hop(matching: Query, graph: Engine, options: Options, path: int, size: int, condition: Expression) -> str:
    """Names the first hop that fails the condition, with the values that it read. `matching` has just that one row."""
    name = formatting.name(matching, "edge", path)
    has_prev = any(column.kind == "prev" for column in condition.columns)
    hops = range(1 if has_prev else 0, min(size, MOST_TESTED))
    tests = [Output("", _AtHop(condition, path, hop)) for hop in hops]
    (found,) = fetch(matching, graph, options, 1, _AtHop(condition, path, 0).columns, tests)
    for hop, outcome in zip(hops, found.results, strict=True):
        if outcome == "true":
            continue
        values, at_hop = [], _AtHop(condition, path, hop)
        for column in condition.columns:
            label, value = formatting.column(matching, column), found.values.get(column)
            if (own := at_hop.hop_of(column)) is not None:
                array = found.values[column._replace(kind="hops")] or "null"
                elements = json.loads(array, parse_float=str)
                label, value = f"{name}[{own}].{column.name}", elements and elements[own]
            values.append(f"{label} = {'null' if value is None else value}")
        return f"{name}[{hop}] fails WHERE {condition.text}{', with ' if values else ''}{', '.join(values)}."
    return f"A hop of {name} fails WHERE {condition.text}."


def _first_match(query: Query, graph: Engine, options: Options, ids: Ids) -> FoundMatching:
    """Rejected paths may be endless in number, so only a match can be found from its ends."""
    given = bindings.written(query, ids)
    names = [formatting.name(query, "edge", path) if query.edges[path].name else "e" for path in query.paths]
    advice = "list its edges or its nodes too, as in " + ",".join(f'{name}=["ID", "ID"]' for name in names)
    if not all(query.edges[path].name for path in query.paths):
        advice = f"name the path in the pattern, and {advice}"
    found = fetch(having(query, ids), graph, options, CANDIDATES)
    if not found:
        raise QueryError(formatting.escaped(f"No match has {given}. To see why a path is rejected, {advice}."))
    many = f"{'At least ' if len(found) == CANDIDATES else ''}{len(found)} matches have {given}. For another, {advice}."
    return FoundMatching(found[0], [], [many] if len(found) > 1 else [])


def _pinned(query: Query, ids: Ids) -> Query:
    """The pattern in which each path takes just the given edges, and nothing else is asked of it but labels."""
    edges = list(query.edges)
    for position in query.paths:
        hops, path = tuple(json.loads(ids[Column("hops", position, "id")] or "")), edges[position].path
        assert path is not None
        among = ColumnAmong("", {Column("edge", position, "id"): Location()}, hops)
        edges[position] = replace(
            edges[position], path=replace(path, fewest=len(hops), most=len(hops)), conditions=(among,)
        )
    return replace(
        query, edges=tuple(edges), distinct=None, selector=None, constraint=TRUE, path_constraint=TRUE, sequences=()
    )


def _with_condition(query: Query, position: int, condition: Expression) -> Query:
    edges = list(query.edges)
    edges[position] = replace(edges[position], conditions=(*edges[position].conditions, condition))
    return replace(query, edges=tuple(edges))
