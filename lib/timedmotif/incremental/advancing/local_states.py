"""The baseline and on-demand algorithms on the local engine. States have the columns that they have on Spark.

In memory, a row of States holds the numbers of its edges and nodes in the graph's arrays, not their ids.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTED, REJECTING
from timedmotif.incremental.advancing.local_matchings import Matchings
from timedmotif.incremental.advancing.outcome import matching_key
from timedmotif.incremental.advancing.verdicts import Verdict
from timedmotif.incremental.backend import Evolved, History, Resume
from timedmotif.incremental.sql import select
from timedmotif.inputs.relations import Table
from timedmotif.kernel.advance import NOTHING, Longs, Timelines
from timedmotif.local.engine import LocalEngine
from timedmotif.local.matching.batch import Batch, Key
from timedmotif.local.matching.join import BATCH
from timedmotif.local.storage.database import LocalDatabase
from timedmotif.local.storage.graph import Mask
from timedmotif.options import Options
from timedmotif.plan.columns import need_outputs
from timedmotif.plan.join_planner import edges_read, ends
from timedmotif.plan.planner import plan
from timedmotif.query.model import Query
from timedmotif.spark.workers import AdvanceStates, Broadcast, TimelineSource

States = Iterable[pa.RecordBatch]


class LocalStates:
    def __init__(self, database: LocalDatabase, engine: LocalEngine, query: Query, options: Options) -> None:
        need_outputs(query)
        self._database, self._graph, self._query = database, engine.arrays, query
        self._plan = plan(query, engine.shape, options, incremental=True)
        self._matchings = Matchings(engine, self._plan)
        if options.check_names:
            engine.plan(query, Options())
        self._id_sql = {"edge": engine.relations.edge_field("id").sql, "node": engine.relations.node_field("id").sql}
        edges = range(len(query.edges))
        self._variables: dict[str, Key] = {f"e{edge}": ("edge", edge) for edge in edges}
        self._variables |= {f"n{node}": ("node", node) for node in sorted(ends(query, edges))}
        self._names = list(self._variables) or ["nothing"]
        self._needs_domain = any(table.needs_domain for table in self._plan.tables)
        self._history: History | None = None
        self._no_states = self._started(self._matchings.none)

    def evolve(self, resume: Resume | None, now: int | None) -> Evolved:
        last, matchings = self._plan.shape.last, self._matchings
        is_baseline = self._plan.algorithm == "baseline"
        if resume is None:
            states = self._caught_up(matchings.all() if is_baseline else matchings.with_new_edge(None), last)
        else:
            self._history = resume.history
            states = self._loaded(resume.states) + self._caught_up(matchings.with_new_edge(resume.after), resume.after)
            if last is not None and last > resume.after:
                states = self._advanced(states, *self._events(resume.after, last), last)
        # Edges that were never active belong to no history, so each run finds their matchings anew.
        with_idle_edges = [] if is_baseline else self._caught_up(matchings.with_idle_edge(), last)

        unsettled = (_where(batch, ~self._verdict(batch).settled) for batch in states)
        candidates = [*states, *with_idle_edges]
        if now is not None and self._needs_domain:
            candidates = [each for batch in candidates for each in self._at_now(batch, now)]
        return Evolved(self._table(map(self._with_ids, [self._no_states, *unsettled])), self._found(candidates))

    def _started(self, rows: Batch) -> pa.RecordBatch:
        """The matchings before the first snapshot."""
        size, names = len(rows), list(self._names)
        columns = [to_arrow(rows[key].astype(np.int32)) for key in self._variables.values()] or [
            pa.nulls(size, pa.int32())
        ]
        offsets = np.arange(size + 1, dtype=np.int32)
        for number, table in enumerate(self._plan.tables):
            cells = to_arrow(np.tile(np.array(table.start, np.int64), size))
            configurations = pa.ListArray.from_arrays(to_arrow(offsets * len(table.start)), cells)
            columns.append(pa.ListArray.from_arrays(to_arrow(offsets), configurations))
            columns += [
                to_arrow(np.full(size, table.status[0], np.int8)),
                to_arrow(np.full(size, table.origin, np.int64)),
            ]
            names += [f"configurations_{number}", f"status_{number}", f"since_{number}"]
        return pa.RecordBatch.from_arrays(columns, names)

    def _caught_up(self, matchings: Iterable[Batch], until: int | None) -> list[pa.RecordBatch]:
        started: States = map(self._started, matchings)
        if until is None:
            return [_where(batch, self._verdict(batch).viable) for batch in started]
        if self._history is None:
            return self._advanced(started, *self._events(None, until), until)
        started = list(started)
        if not started:  # most runs have no new matching, and need read no history
            return []
        return self._advanced(started, *self._read_history(self._history, started, until), until)

    def _advanced(self, states: States, timelines: Timelines, domain: Longs, until: int) -> list[pa.RecordBatch]:
        """The rows that can still be matches, after these events."""
        moved = self._moved(states, timelines, domain, until)
        if until != self._plan.shape.last:  # their new edges' events are yet to be read
            return [_where(batch, self._verdict(batch).value > REJECTED) for batch in moved]
        return [_where(batch, self._verdict(batch).viable) for batch in moved]

    def _moved(self, states: States, timelines: Timelines, domain: Longs, until: int) -> States:
        columns = {edge: f"e{edge}" for edge in edges_read(self._plan.constraint)}
        source = TimelineSource(
            columns, Broadcast(timelines), Broadcast(domain), until, self._plan.options.max_configurations
        )
        return AdvanceStates(self._plan.tables, source, self._names)(filter(len, states))

    def _at_now(self, batch: pa.RecordBatch, now: int) -> Iterator[pa.RecordBatch]:
        """A verdict that this snapshot decides stays open, since events may still come for an earlier time."""
        is_final = self._verdict(batch).value == ACCEPTED
        yield _where(batch, is_final)
        no_events = Timelines(np.zeros(self._graph.null + 2, np.int64), NOTHING)
        for moved in self._moved([_where(batch, ~is_final)], no_events, np.array([now], np.int64), now):
            columns = (
                to_arrow(to_numpy(column, np.int8).clip(REJECTING, ACCEPTING)) if name.startswith("status_") else column
                for name, column in zip(moved.schema.names, moved.columns, strict=True)
            )
            yield pa.RecordBatch.from_arrays(list(columns), moved.schema.names)

    def _events(self, after: int | None, until: int) -> tuple[Timelines, Longs]:
        """The graph's timelines and domain, after one tick and up to another."""

        def inside(ticks: Longs) -> Mask:
            return ticks <= until if after is None else (after < ticks) & (ticks <= until)

        offsets, ticks = self._graph.timelines
        kept, domain = inside(ticks), self._graph.domain if self._needs_domain else NOTHING
        return Timelines(np.append(0, np.cumsum(kept)).take(offsets), ticks[kept]), domain[inside(domain)]

    def _read_history(self, history: History, states: Sequence[pa.RecordBatch], until: int) -> tuple[Timelines, Longs]:
        """Like `_events` from the beginning, but from the stored rows, and only for the edges of these States."""
        database, wanted = self._database, np.zeros(self._graph.null + 1, np.bool_)
        for batch in states:
            for edge in edges_read(self._plan.constraint):
                wanted[to_numpy(batch[f"e{edge}"])] = True
        numbers = np.flatnonzero(wanted[:-1])
        edges = self._table(
            [pa.RecordBatch.from_arrays([self._ids("edge", numbers), to_arrow(numbers)], ["id", "edge"])]
        )
        text = "SELECT e.edge, a.time FROM {active} AS a INNER JOIN {edges} AS e ON a.id = e.id ORDER BY e.edge, a.time"
        events = database.arrow(database.sql(text, active=history(None, until, edges), edges=edges))
        offsets = np.searchsorted(to_numpy(events["edge"]), np.arange(self._graph.null + 2))
        domain = NOTHING
        if self._needs_domain:
            domain = np.sort(
                to_numpy(database.arrow(select(database, history(None, until, None), "DISTINCT time"))["time"])
            )
        return Timelines(offsets, to_numpy(events["time"])), domain

    def _verdict(self, batch: pa.RecordBatch) -> Verdict:
        edges = [to_numpy(batch[f"e{edge}"]) for edge in range(len(self._query.edges))]
        return Verdict(self._plan, batch, edges, self._graph)

    def _loaded(self, stored: Table) -> list[pa.RecordBatch]:
        table = self._database.arrow(stored)
        if not len(table):
            return []
        columns = {
            name: table[name].combine_chunks().cast(field.type)
            for field in self._no_states.schema
            for name in [field.name]
            if name not in self._variables
        }
        for name, (kind, _) in self._variables.items():
            ids = self._graph.column(kind, self._id_sql[kind])  # that of edges ends with the null edge
            columns[name] = pc.index_in(table[name].combine_chunks().cast(ids.type), value_set=ids)
        names = self._no_states.schema.names
        return pa.Table.from_arrays([columns[name] for name in names], names).to_batches(BATCH)

    def _with_ids(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = {name: self._ids(kind, to_numpy(batch[name])) for name, (kind, _) in self._variables.items()}
        for edge in range(len(self._query.edges)):
            numbers = to_numpy(batch[f"e{edge}"])
            first = self._graph.first.take(numbers, mode="clip") if self._graph.null else numbers
            columns[f"e{edge}_first"] = to_arrow(first, numbers != self._graph.null)
        columns |= {name: batch[name] for name in batch.schema.names if name not in self._variables}
        return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))

    def _found(self, states: States) -> Table:
        variables = [("edge", at) for at in range(len(self._query.edges))] + [
            ("node", at) for at in range(len(self._query.nodes))
        ]
        outputs = [f"c{at}" for at in range(len(self._query.outputs))]
        ids = [f"id{at}" for at in range(len(variables))]

        def result(rows: Batch, certain_at: pa.Array) -> pa.RecordBatch:
            arrays = [*self._matchings.expressions.result(rows), *(self._ids(key[0], rows[key]) for key in variables)]
            return pa.RecordBatch.from_arrays([*arrays, certain_at], [*outputs, *ids, "_certain_at"])

        batches = [result(self._matchings.none, to_arrow(NOTHING))]
        for batch in states:
            batch = _where(batch, self._verdict(batch).value >= ACCEPTING)
            certain_at, positions = self._verdict(batch).certain_at, np.arange(len(batch))
            numbers = {key: to_numpy(batch[name], np.int32) for name, key in self._variables.items()}
            accepted = Batch(None, positions, numbers | {("row", 0): positions}, positions)
            batches += (
                result(rows, certain_at.take(to_arrow(rows["row", 0]))) for rows in self._matchings.completed(accepted)
            )
        key = matching_key(self._database.dialect, ids)
        return select(self._database, self._table(batches), f"{', '.join(outputs)}, {key} AS _matching, _certain_at")

    def _ids(self, kind: str, numbers: Longs) -> pa.Array:
        return self._graph.values(kind, self._id_sql[kind], numbers.astype(np.int32))

    def _table(self, batches: States) -> Table:
        listed = list(batches)
        return self._database.store((batch.cast(listed[0].schema) for batch in listed), listed[0].schema)


def _where(batch: pa.RecordBatch, keep: Mask) -> pa.RecordBatch:
    return batch if keep.all() else batch.take(to_arrow(np.flatnonzero(keep)))
