"""Advances a query that has no horizon, through States.

To resume, a run needs every edge but not every event. So the table `first_events` keeps each edge's first row, and
the graph is made of those and the new rows. Older events are read only for the edges of new matchings.
"""

from __future__ import annotations

from dataclasses import replace

from timedmotif.incremental.advancing.outcome import Narrow, Outcome, ReplacedMatches
from timedmotif.incremental.advancing.stored_graph import StoredGraph
from timedmotif.incremental.backend import Evolved, Resume
from timedmotif.incremental.commit import Committed
from timedmotif.incremental.sql import empty_table, rows_of, select, semi_join, struct, type_name, union
from timedmotif.inputs.relations import Relations, Table
from timedmotif.inputs.times.parsing import BILLION
from timedmotif.options import Options
from timedmotif.query.model import Query


def from_scratch(graph: StoredGraph, query: Query, options: Options, keep_states: bool) -> Outcome:
    evolved = graph.backend.evolve(graph.whole(), query, options, None, graph.now)
    if not keep_states:
        return Outcome(evolved.found)
    return _outcome(graph, evolved, None, _all_first_events(graph), afresh=True)


def resumed(graph: StoredGraph, query: Query, options: Options, committed: Committed, last: int) -> Outcome:
    """`last` is the last tick that the stored States have read."""
    backend, database, log = graph.backend, graph.backend.database, graph.timed
    states, options = _stored_states(graph, committed), replace(options, check_names=False)

    def uncertain(stored: Table, found: Table) -> ReplacedMatches:
        """A match that was certain is not found again, unless an isolated node or an inactive edge is part of it."""
        certain = select(database, stored, "_matching", "certain_at IS NOT NULL")
        found = semi_join(database, found, certain, ["_matching"], anti=True)
        return ReplacedMatches(select(database, stored, where="certain_at IS NULL"), found)

    if log.multiset or committed.manifest.first_events_since is None:
        evolved = backend.evolve(graph.whole(), query, options, Resume(states, last, None), graph.now)
        return _outcome(graph, evolved, uncertain, _all_first_events(graph), afresh=True)

    columns = f"{', '.join(log.content)}, file, line, CAST(1 AS BIGINT) AS weight"
    stored = committed.read(backend.store, "first_events")
    known = empty_table(database, log.columns) if stored is None else log.conformed(stored)
    new = backend.materialize(
        _first_of_each_edge(graph, semi_join(database, log.added_rows(), known, log.edge_key, anti=True))
    )
    edges = union(database, [select(database, each, columns) for each in (known, new)])
    # The rows of the last timepoint are there even if none is new, since the graph must end where history does.
    rows = union(database, [edges, log.rows([(last // graph.unit, None)])])
    relations = graph.subset(rows)

    history = _History(graph, relations, edges)
    # Pruning between joins would run automata on timelines that lack events.
    options = replace(options, prune=False)
    evolved = backend.evolve(backend.open(relations), query, options, Resume(states, last, history), graph.now)
    has_new_edges = rows_of(database, "SELECT 1 AS one FROM {t} LIMIT 1", t=new)
    return _outcome(graph, evolved, uncertain, new if has_new_edges else None, afresh=False)


def _outcome(
    graph: StoredGraph, evolved: Evolved, narrow: Narrow | None, first_events: Table | None, afresh: bool
) -> Outcome:
    types = graph.backend.types(evolved.states)
    columns = (f"CAST({name} AS STRING) AS {name}" if _is_id(name) else name for name in types)
    states = select(graph.backend.database, evolved.states, ", ".join(columns))
    return Outcome(evolved.found, narrow, False, states, types, first_events, afresh and first_events is not None)


def _is_id(column: str) -> bool:
    return column[0] in "en" and column[1:].isdecimal()


def _stored_states(graph: StoredGraph, committed: Committed) -> Table:
    database, types = graph.backend.database, committed.manifest.state_types
    stored = committed.read(graph.backend.store, "states")
    if stored is None:
        return empty_table(database, types)
    columns = (f"CAST({name} AS {type_name(database.dialect, kind)}) AS {name}" for name, kind in types.items())
    return select(database, stored, ", ".join(columns))


def _all_first_events(graph: StoredGraph) -> Table | None:
    """None where each event is an edge."""
    if graph.timed.multiset:
        return None
    return graph.backend.materialize(_first_of_each_edge(graph, graph.timed.rows()))


def _first_of_each_edge(graph: StoredGraph, rows: Table) -> Table:
    log, database = graph.timed, graph.backend.database
    key = ", ".join(log.edge_key)
    rest = [name for name in [*log.content, "file", "line"] if name not in log.edge_key]  # the time comes first
    row = struct(database.dialect, ", ".join(rest))
    text = (
        f"SELECT {key}, {', '.join(f'earliest.{name} AS {name}' for name in rest)} FROM ("
        f"SELECT {key}, min({row}) AS earliest FROM {{t}} GROUP BY {key}) AS edges"
    )
    return database.sql(text, t=rows)


class _History:
    """Reads Active as `id` and `time`."""

    def __init__(self, graph: StoredGraph, relations: Relations, edges: Table) -> None:
        self._graph, self._edges, self._id = graph, edges, relations.edge_field("id").sql

    def __call__(self, after: int | None, until: int, ids: Table | None = None) -> Table:
        """The ticks after one and up to another. With `ids`, a table with the column `id`, only those edges."""
        graph, database, log = self._graph, self._graph.backend.database, self._graph.timed
        like = None
        if ids is not None:
            like = semi_join(database, self._with_id(self._edges), ids, ["id"]), log.edge_key
        rows = log.rows([(None if after is None else after // graph.unit, until // graph.unit)], like)
        tick = f"whole * {graph.unit} + {database.dialect.divide('nanos', BILLION // graph.unit)}"
        active = select(database, self._with_id(rows), f"id, CAST({tick} AS BIGINT) AS time")
        # Events of one edge at one time may differ in an attribute.
        return select(
            database,
            active,
            "DISTINCT id, time",
            f"time <= {until}" + ("" if after is None else f" AND time > {after}"),
        )

    def _with_id(self, rows: Table) -> Table:
        inferred, database = self._graph.inferred, self._graph.backend.database
        if inferred.edge_ids:
            return select(database, rows, f"*, CAST(eid AS {inferred.edge_ids}) AS id")
        src, dst = (f"CAST({end} AS {inferred.node_ids})" for end in ("src", "dst"))
        if inferred.undirected:  # the order of integers is not that of their text
            src, dst = f"least({src}, {dst})", f"greatest({src}, {dst})"
        typed = select(database, rows, f"{src} AS src, {dst} AS dst, label, src AS s, dst AS d, whole, nanos")
        with_id = select(database, typed, f"{self._id} AS id, s, d, label, whole, nanos")
        return select(database, with_id, "id, s AS src, d AS dst, label, whole, nanos")
