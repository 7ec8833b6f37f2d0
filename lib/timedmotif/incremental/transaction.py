"""All that one run writes before its commit, and the manifest that describes it. None of it counts until then."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from timedmotif.incremental import answer, cleanup
from timedmotif.incremental.advancing import advance
from timedmotif.incremental.advancing.outcome import Outcome, ReplacedMatches
from timedmotif.incremental.advancing.stored_graph import StoredGraph
from timedmotif.incremental.advancing.strategy import RECOMPUTE, choose
from timedmotif.incremental.changes import as_matches, compare
from timedmotif.incremental.checksums import Checksum, checksum_aggregates
from timedmotif.incremental.commit import Committed, mark_of
from timedmotif.incremental.ingest.change_log import TABLE
from timedmotif.incremental.integrity import Inspection
from timedmotif.incremental.manifest import FORMAT, Manifest
from timedmotif.incremental.sql import select
from timedmotif.incremental.storage.store import Write
from timedmotif.inputs.relations import Table
from timedmotif.inputs.validation import run_aggregates
from timedmotif.options import Options
from timedmotif.plan.columns import need_outputs
from timedmotif.query.model import Query


class Transaction:
    def __init__(self, graph: StoredGraph, committed: Committed, inspection: Inspection, attempt: str) -> None:
        self._graph, self._backend, self._committed, self._attempt = graph, graph.backend, committed, attempt
        self._before, self._run = committed.manifest, committed.manifest.run + 1
        self._mark = mark_of(self._run, attempt)
        self._checksums, self._marks = dict(inspection.checksums), dict(inspection.marks)
        self.tables_to_clean = set(inspection.uncommitted)

    def compute(self, query: Query, options: Options, repaired: Collection[str]) -> None:
        """Finds the matches and their changes, and writes nothing."""
        graph, backend, before = self._graph, self._backend, self._before
        if not query.features:
            need_outputs(query)
        self._strategy = strategy = choose(query, graph, options, before)

        def matches(outcome: Outcome) -> Table:
            return as_matches(backend, outcome.found, query, graph.inferred.timebase)

        outcome = advance.resumed(graph, query, strategy, self._committed, repaired)
        found = outcome and matches(outcome)
        is_resumed = outcome is not None and backend.types(found) == before.match_types
        if outcome is None or not is_resumed:
            outcome = advance.from_scratch(graph, query, strategy)
            found = matches(outcome)
        self._outcome, self._match_types = outcome, backend.types(found)

        stored = None if outcome.only_adds else self._committed.read(backend.store, "matches")
        scope = (
            outcome.narrow(stored, found) if outcome.narrow and stored is not None else ReplacedMatches(stored, found)
        )
        self.changes = compare(backend, *scope, self._run, by_value=strategy.algorithm == RECOMPUTE)
        self._previous_matches = self._checksums.get("matches")
        if stored is None or self._match_types == before.match_types:
            self._add("matches", self.changes.effect)
        else:
            after = answer.applied(backend, stored, self.changes.rows, self._match_types)
            self._checksums["matches"] = self._checksum("matches", after)

        rebuilt = before.last is not None and strategy.can_resume and not is_resumed
        self.figures: dict[str, Any] = self.changes.counts | {"rebuilt": rebuilt, "step": strategy.step}

    @property
    def changes_matches(self) -> bool:
        return bool(self.changes.checksum.rows) or self._match_types != self._before.match_types

    def write(self) -> Manifest:
        graph, outcome, before = self._graph, self._outcome, self._before
        relations = {}
        for name, log in graph.logs.items():
            if log.timed:
                log = log.spanning(((graph.inferred.last or 0) - (graph.inferred.first or 0)) // graph.unit)
            if log.pending is not None:
                self._append(TABLE[name], log.to_write(), log.pending_checksum, ["period"] if log.timed else [])
            relations[name] = log.metadata

        first_events_since = before.first_events_since
        if outcome.first_events_afresh or outcome.states is None:
            self._drop("first_events")
            first_events_since = self._run if outcome.first_events_afresh else None
        if outcome.first_events is not None:
            self._append("first_events", outcome.first_events, self._checksum("first_events", outcome.first_events))
        self._drop("states")
        if outcome.states is not None:
            self._append("states", outcome.states, self._checksum("states", outcome.states), ["run", "attempt"])

        if self.changes.checksum.rows:
            stored_rows = before.checksum("changes").rows
            answer.append_changes(self._backend, self.changes, stored_rows, self._attempt, self._mark)
            self._add("changes", self.changes.checksum)
            self._marks["changes"] = self._mark
        if self.changes_matches:
            self._marks["matches"] = self._mark

        # If the run ends before it has cleaned these, the next one finds another mark, reads them, and cleans them.
        self._marks |= dict.fromkeys(self.tables_to_clean, f"{self._mark} cleaned")

        return replace(
            before,
            format=FORMAT,
            run=self._run,
            relations=relations,
            statistics=graph.statistics,
            inferred=graph.inferred,
            now=graph.now,
            algorithm=self._strategy.algorithm,
            requested_algorithm=self._strategy.options.algorithm,
            compatibility=self._strategy.compatibility,
            state_types=outcome.state_types or {},
            match_types=self._match_types,
            first_events_since=first_events_since,
            checksums=self._checksums,
            marks=self._marks,
            previous_matches=self._previous_matches,
            vacuumed=cleanup.vacuum_time(before),
        )

    def _append(self, table: str, rows: Table, checksum: Checksum, partition_by: Collection[str] = ()) -> None:
        if not checksum.rows:
            return
        backend = self._backend
        rows = select(backend.database, rows, f"*, CAST({self._run} AS BIGINT) AS run, '{self._attempt}' AS attempt")
        rows = backend.sized(rows, checksum.rows)
        if table == "active":
            rows = backend.clustered(rows, "period, whole")
        backend.store.write(table, Write(rows, checksum.rows, self._mark, list(partition_by)))
        self._add(table, checksum)
        self._marks[table] = self._mark

    def _drop(self, table: str) -> None:
        """Its stored rows stop counting with the commit, and are deleted after it."""
        if self._checksums.pop(table, Checksum()).rows:
            self.tables_to_clean.add(table)

    def _add(self, table: str, checksum: Checksum) -> None:
        self._checksums[table] = self._checksums.get(table, Checksum()).plus(checksum)

    def _checksum(self, table: str, rows: Table) -> Checksum:
        database = self._backend.database
        aggregates = checksum_aggregates(database.dialect, table, self._backend.types(rows))
        size, value = run_aggregates(database, {"t": (rows, aggregates)})["t"]
        return Checksum(size or 0, value or 0)
