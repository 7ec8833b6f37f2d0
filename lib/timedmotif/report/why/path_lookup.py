"""Finds the matching with the given ids where the pattern has paths."""

from __future__ import annotations

import json
from dataclasses import replace

from timedmotif.engine import Engine
from timedmotif.errors import QueryError
from timedmotif.logic import TRUE
from timedmotif.options import Options
from timedmotif.query.model import Column, Expression, Location, Query
from timedmotif.report import formatting
from timedmotif.report.why import bindings, lookup
from timedmotif.report.why.lookup import CANDIDATES, FoundMatching
from timedmotif.report.why.matchings import ColumnAmong, Ids, fetch, having, id_columns


def find(query: Query, graph: Engine, options: Options, ids: Ids) -> FoundMatching:
    if any(Column("hops", path, "id") not in ids for path in query.paths):
        return _first_match(query, graph, options, ids)
    loose = _pinned(query, ids)
    bare = replace(loose, conditions=(), subqueries=())
    if not fetch(having(bare, ids), graph, options, 1):
        raise QueryError(
            formatting.escaped(
                f"No matching of the pattern has {bindings.written(query, ids)}. Check the ids and the labels, and "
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
                failed.append(f"A hop of {name} fails WHERE {condition.text}.")
    if query.distinct and not exists(replace(bare, distinct=query.distinct)):
        failed.append(f"It fails DISTINCT {query.distinct.upper()}, since one of its {query.distinct} repeats.")
    notes = list(found.notes)
    if query.selector:
        notes.append(f"{query.selector} keeps one of the accepted paths between these ends, which may be another.")
    return FoundMatching(found.matching, failed + found.failed_conditions, notes)


def _first_match(query: Query, graph: Engine, options: Options, ids: Ids) -> FoundMatching:
    """Rejected paths may be endless in number, so only a match can be found from its ends."""
    given = bindings.written(query, ids)
    names = [formatting.name(query, "edge", path) if query.edges[path].name else "e" for path in query.paths]
    advice = "give its edges too, as in " + ",".join(f'{name}=["ID", "ID"]' for name in names)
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
