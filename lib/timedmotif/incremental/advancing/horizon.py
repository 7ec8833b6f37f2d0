"""Advances a query that has a horizon. It needs no States: only the time around the changed rows is matched again.

Every match of such a query is certain, and rests on events within the horizon before its `certain_at`. So a row at
time t can only make or undo matches that are certain at t, or within the horizon after it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from timedmotif.arrays import to_arrow
from timedmotif.automaton.table import Table as Automaton
from timedmotif.incremental.advancing.outcome import Outcome, ReplacedMatches, matching_key
from timedmotif.incremental.advancing.stored_graph import StoredGraph
from timedmotif.incremental.changes import whole_units
from timedmotif.incremental.sql import Range, Ranges, merge_ranges, select, semi_join, union
from timedmotif.inputs.relations import Relations, Table
from timedmotif.inputs.schema.column_mapping import fold_name
from timedmotif.kernel.advance import NOTHING, advance, stacked
from timedmotif.options import Options
from timedmotif.plan.horizon import Horizon
from timedmotif.query.model import Column, ColumnReference, Output, Query
from timedmotif.spark.workers import Broadcast, TimelineSource
from timedmotif.timebase import TICK_MIN

_ACCEPTED = pa.schema([("_matching", pa.string()), ("_certain_at", pa.int64())])


def from_scratch(graph: StoredGraph, query: Query, options: Options, horizon: Horizon) -> Outcome:
    return Outcome(_matches(graph, graph.relations(), query, options, horizon))


def around_changes(
    graph: StoredGraph, query: Query, options: Options, horizon: Horizon, last: int, has_late_rows: bool
) -> Outcome:
    """`last` is the last tick that the stored matches have seen."""
    database, log = graph.backend.database, graph.timed
    reach, last_unit = -(-horizon.ticks // graph.unit), last // graph.unit
    end = last_unit if graph.inferred.last is None else max(last, graph.inferred.last) // graph.unit

    # In whole units: when the matches that can change are certain.
    scope = [(last_unit, end)]
    if has_late_rows:
        changed = select(database, log.pending, where="weight <> 0")
        late = log.time_ranges(changed, (graph.inferred.first or 0) // graph.unit, last_unit)
        scope += [(low, min(end, high + reach)) for low, high in late]
        if log.pending_removals and not horizon.single_events:  # a match that loses its events may have later ones
            scope.append((late[0][0], end))
    scope = merge_ranges(scope)

    window: list[Range] = [*merge_ranges((max(TICK_MIN, low - reach), high) for low, high in scope)]
    relations = graph.subset(_with_rows_to_check(graph, query, window))
    found = _matches(graph, relations, query, replace(options, check_names=False), horizon)

    if not has_late_rows:
        found = select(database, found, where=f"_certain_at > {last}")
        if horizon.single_events:
            return Outcome(found, only_adds=True)
        return Outcome(found, partial(_without_known, graph))
    return Outcome(found, partial(_within, graph, scope, horizon.single_events))


def _with_rows_to_check(graph: StoredGraph, query: Query, window: list[Range]) -> Table:
    """The window's rows, and the older ones with which a new row could conflict, so that assembly sees the conflict."""
    log, database = graph.timed, graph.backend.database
    rows = log.rows(window)
    if log.relation != "events":
        return rows
    if graph.inferred.edge_ids:
        key = ["eid"]
    elif not log.multiset and _reads_edge_attributes(query):
        key = log.edge_key
    else:
        return rows
    others = log.rows(like=(log.added_rows(), key))
    return union(database, [rows, select(database, others, where=f"NOT {Ranges('whole', window).sql}")])


def _reads_edge_attributes(query: Query) -> bool:
    expressions = [*query.conditions, *(output.expression for output in query.outputs)]
    names = {fold_name(column.name) for each in expressions for column in each.columns if column.kind == "edge"}
    return bool(names - {"id", "src", "dst", "label"})


def _without_known(graph: StoredGraph, stored: Table, found: Table) -> ReplacedMatches:
    return ReplacedMatches(None, semi_join(graph.backend.database, found, stored, ["_matching"], anti=True))


def _within(
    graph: StoredGraph, scope: list[tuple[int, int]], single_events: bool, stored: Table, found: Table
) -> ReplacedMatches:
    database = graph.backend.database
    certain = whole_units(database.dialect, "certain_at", graph.backend.types(found)["certain_at"])
    inside = Ranges(certain, scope).sql
    before, found = select(database, stored, where=inside), select(database, found, where=inside)
    if single_events:
        return ReplacedMatches(before, found)
    # Edges with many events can match again. The earliest time counts, and it may lie outside the scope.
    outside = select(database, stored, where=f"NOT {inside}")
    text = (
        "SELECT f.* FROM {found} AS f LEFT JOIN {outside} AS s ON f._matching = s._matching "
        "WHERE s._matching IS NULL OR f.certain_at < s.certain_at"
    )
    found = database.sql(text, found=found, outside=outside)
    return ReplacedMatches(union(database, [before, semi_join(database, outside, found, ["_matching"])]), found)


def _matches(graph: StoredGraph, relations: Relations, query: Query, options: Options, horizon: Horizon) -> Table:
    """A single run's matches, with `_matching` and `_certain_at`."""
    backend, database, dialect = graph.backend, graph.backend.database, graph.backend.database.dialect
    ids = [Column("edge", at, "id") for at in range(len(query.edges))]
    ids += [Column("node", at, "id") for at in range(len(query.nodes))]
    returned = [output.column for output in query.outputs]
    missing = [column for column in ids if column not in returned]
    extra = (Output(f"_id_{at}", ColumnReference.of(column), column) for at, column in enumerate(missing))
    rows = backend.rows_with_timelines(relations, replace(query, outputs=(*query.outputs, *extra)), options)

    names, outputs = list(backend.types(rows)), len(query.outputs)
    key = matching_key(dialect, [names[[*returned, *missing].index(column)] for column in ids])
    timelines = names[outputs + len(missing) :]
    columns = f"{', '.join(names[:outputs])}, {key} AS _matching"
    if horizon.automaton is None:
        times = [dialect.element(timeline, 1) for timeline in timelines]
        return select(database, rows, f"{columns}, greatest({', '.join([times[0], *times])}) AS _certain_at")

    rows = backend.materialize(select(database, rows, f"{columns}, {', '.join(timelines)}"))
    read = {edge: timelines[edge] for edge in horizon.automaton.automaton.variables}
    source = TimelineSource(read, None, Broadcast(NOTHING), graph.shape.end, options.max_configurations)
    narrow = select(database, rows, ", ".join(["_matching", *read.values()]))
    accepted = database.map(narrow, _FirstAccepted(horizon.automaton, source), _ACCEPTED)
    listed = ", ".join(f"r.{name}" for name in [*names[:outputs], "_matching"])
    text = (
        f"SELECT {listed}, a._certain_at FROM {{rows}} AS r INNER JOIN {{accepted}} AS a ON r._matching = a._matching"
    )
    return database.sql(text, rows=rows, accepted=accepted)


@dataclass(frozen=True)
class _FirstAccepted:
    """Gives each match the tick at which the automaton accepts its timelines."""

    automaton: Automaton
    source: TimelineSource

    def __call__(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        timelines, slots = self.source.read(batch)
        chosen = stacked([slots[edge] for edge in self.automaton.automaton.variables], None, len(batch))
        since = advance(self.automaton, timelines, chosen, self.source.window()).since
        return pa.RecordBatch.from_arrays([batch["_matching"].cast(pa.string()), to_arrow(since)], schema=_ACCEPTED)
