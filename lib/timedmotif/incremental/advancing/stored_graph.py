"""All rows so far: their inferred schema, and graphs made of all or some of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from timedmotif.engine import Engine
from timedmotif.incremental.backend import Backend
from timedmotif.incremental.ingest.change_log import ChangeLog
from timedmotif.incremental.manifest import Manifest
from timedmotif.incremental.sql import empty_table, rows_of
from timedmotif.inputs.assembly.assemble import assemble
from timedmotif.inputs.raw import SourceRelation
from timedmotif.inputs.relations import Relations, Shape, Table
from timedmotif.inputs.rows import CheckedRows
from timedmotif.inputs.schema.inference import Statistics, gather_statistics, infer_schema, merge_statistics
from timedmotif.inputs.settings import InputSettings


class StoredGraph:
    def __init__(
        self, backend: Backend, logs: Mapping[str, ChangeLog], settings: InputSettings, before: Manifest
    ) -> None:
        self.backend, self.logs = backend, logs
        self.timed = next(iter(logs.values()))
        self.statistics = self._statistics(before)
        no_rows = {
            name: SourceRelation(empty_table(backend.database, log.content), log.metadata.schema)
            for name, log in logs.items()
        }
        inferred = infer_schema(backend.database, CheckedRows(no_rows), settings, self.statistics)
        self.inferred, self.now = replace(inferred, now=None), inferred.now
        self.unit = 10**inferred.timebase.scale  # in ticks

    @property
    def shape(self) -> Shape:
        """Upper bounds, which are enough to plan with."""
        inferred, from_events = self.inferred, self.timed.relation == "events"
        activations = inferred.counts[self.timed.relation]
        edges, idle = (activations, 0) if from_events else (inferred.counts["edge"], inferred.counts["edge"])
        ends = inferred.first, inferred.last
        return Shape(
            inferred.timebase, edges, activations, idle, *ends, from_events, inferred.edge_per_event, exact=False
        )

    def whole(self, with_now: bool = False) -> Engine:
        return self.backend.open(self.relations(with_now))

    def relations(self, with_now: bool = False) -> Relations:
        inferred = replace(self.inferred, now=self.now if with_now else None)
        return assemble(self.backend.database, self._parts(self.timed.rows()), inferred)

    def subset(self, rows: Table) -> Relations:
        """The graph with only these rows of events or Active, and all edges and nodes."""
        rows = self.backend.materialize(rows)
        total = "SELECT CAST(coalesce(sum(weight), 0) AS BIGINT) AS n FROM {t}"
        ((size,),) = rows_of(self.backend.database, total, t=self.backend.sized(rows, self.timed.pending_checksum.rows))
        inferred = replace(self.inferred, counts=self.inferred.counts | {self.timed.relation: size})
        return assemble(self.backend.database, self._parts(self.backend.sized(rows, size)), inferred)

    def _parts(self, timed_rows: Table) -> CheckedRows:
        rows = {name: timed_rows if log.timed else log.rows() for name, log in self.logs.items()}
        return CheckedRows({name: log.part(rows[name]) for name, log in self.logs.items()})

    def _statistics(self, before: Manifest) -> Statistics:
        """Those of new rows are merged in. All rows are read only if some went, or if the columns changed."""
        known: Statistics = {}
        to_read = {}
        for name, log in self.logs.items():
            old, new = before.relations.get(name), log.metadata.schema
            same_columns = old and (old.schema.ids, old.schema.attributes) == (new.ids, new.attributes)
            if name in before.statistics and same_columns and not log.pending_removals:
                known[name] = before.statistics[name]
                if log.pending is not None:
                    to_read[name] = log.part(log.added_rows())
            else:
                to_read[name] = log.part(log.rows())
        found = gather_statistics(self.backend.database, CheckedRows(to_read)) if to_read else {}
        return known | {
            name: merge_statistics(known[name], each) if name in known else each for name, each in found.items()
        }
