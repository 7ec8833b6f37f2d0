"""Brings the input and the stored rows together: what is new, what is late, and what to do about it."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial

from timedmotif.errors import CheckpointError
from timedmotif.incremental.backend import Backend
from timedmotif.incremental.checksums import Checksum, checksum_aggregates
from timedmotif.incremental.commit import Committed
from timedmotif.incremental.ingest import feed
from timedmotif.incremental.ingest.change_log import TABLE, ChangeLog
from timedmotif.incremental.ingest.difference import Rules, appended, difference
from timedmotif.incremental.ingest.feed import Decision, Feed, Late, Overlap
from timedmotif.incremental.ingest.input_batch import NO_SOURCE, InputBatch, read_batches
from timedmotif.incremental.ingest.partitioning import assign_partitions
from timedmotif.incremental.manifest import TableMetadata
from timedmotif.incremental.sql import Ranges, empty_table, explode, merge_ranges, select
from timedmotif.incremental.values import merged_schema
from timedmotif.inputs import hints
from timedmotif.inputs.raw import SourceRelation, SourceSchema
from timedmotif.inputs.relations import Table
from timedmotif.inputs.schema.column_mapping import ROLE_NAMES, fold_name
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times.parsing import DATE, NUMBER, TIMESTAMP
from timedmotif.inputs.times.time_options import TimeOptions, at_or_before
from timedmotif.inputs.validation import first_rows, run_aggregates

log = logging.getLogger(__name__)

_FORMS = {"number": NUMBER, "date": DATE, "timestamp": TIMESTAMP}


@dataclass
class Ingest:
    backend: Backend
    settings: InputSettings
    committed: Committed
    late: Late
    feed: Feed
    streaming: bool  # every row is a further one, whatever it repeats

    logs: dict[str, ChangeLog] = field(default_factory=dict)  # the one with the times comes first
    rows_read: int = 0
    rows_new: int = 0
    late_rows: int = 0
    removed_rows: int = 0
    repaired: set[str] = field(default_factory=set)  # the relations whose processed rows this run changes
    _batches: dict[str, InputBatch] = field(default_factory=dict)
    _findings: list[str] = field(default_factory=list)

    @property
    def timed(self) -> str:
        return "events" if self.settings.events is not None else "active"

    @property
    def changed(self) -> bool:
        return bool(self.rows_new or self.late_rows or self.removed_rows)

    def read(self) -> None:
        manifest = self.committed.manifest
        self._batches, self.rows_read = read_batches(self.backend, self.settings, manifest.relations)
        timed = self._batches[self.timed]
        if timed.source and not (self.rows_read or timed.skipped):
            log.warning("%s has no rows. If it should have some, check that its files are there.", timed.source)
        self._stop_at_until(timed)
        for name in (self.timed, "edge", "node"):
            batch, metadata = self._batches.get(name), manifest.relations.get(name)
            has_entries = manifest.checksum(TABLE[name]).rows > 0
            if batch and (metadata is None or (batch.rows and not has_entries)):
                metadata = TableMetadata(batch.schema)
            elif batch and metadata and batch.rows:
                if self.feed != "whole" or batch.skipped:
                    self._check_roles(metadata.schema, batch.schema)
                metadata = replace(metadata, schema=merged_schema(metadata.schema, batch.schema))
            if metadata:
                read = partial(self.committed.read, self.backend.store, TABLE[name]) if has_entries else None
                multiset = name == "events" and self.settings.edge_per_event
                self.logs[name] = ChangeLog(self.backend, name, metadata, read, multiset)

    def is_replay(self) -> bool:
        changes, batch = self.logs[self.timed], self._batches[self.timed]
        return changes.has_seen_all(batch.table, Ranges("whole", self._processed_times(changes, batch)))

    def compare(self) -> None:
        """Gives each log its pending entries. Raises CheckpointError for late rows, if that is what was asked."""
        times = self._take(self.timed, None)
        for name in list(self.logs)[1:]:
            self._take(name, times)
        if not self._findings:
            return
        what = f"The input changes what the checkpoint has processed: {'; '.join(self._findings)}."
        if self.late == "fail":
            raise CheckpointError(
                f"{what} Nothing was written. Correct the input, or give --late repair to recompute the answer, "
                "or --late ignore to go on as if the history were unchanged."
            )
        if self.late == "ignore":
            log.warning("%s These late rows are ignored; a run with --late repair takes them in.", what)
        else:
            log.warning("%s The answer is recomputed with these late rows.", what)

    def warn_of_repeats(self, constraint: str) -> None:
        """Stored rows have lost their repeats, so those that a `count` would miss are looked for in the input."""
        batch, changes = self._batches[self.timed], self.logs[self.timed]
        if self.timed == "events" and not changes.multiset and batch.rows:
            hints.warn_of_repeats(self.backend.database, SourceRelation(batch.table, batch.schema), constraint)

    @property
    def _last(self) -> Fraction | None:
        inferred = self.committed.manifest.inferred
        return (
            None if inferred is None or inferred.last is None else Fraction(inferred.last, 10**inferred.timebase.scale)
        )

    def _check_roles(self, old: SourceSchema, new: SourceSchema) -> None:
        """A column may be renamed. But no other column may take its role, and --bipartite puts its name into ids."""
        old_attributes, new_attributes = ({*map(fold_name, each.attributes)} for each in (old, new))
        spelling = str.lower if self.settings.ignore_case else str
        for role, now in new.names.items():
            before = old.names.get(role, now)
            moved = fold_name(before) in new_attributes or fold_name(now) in old_attributes
            in_ids = self.settings.bipartite and role in ("src", "dst")
            if (moved and fold_name(before) != fold_name(now)) or (in_ids and spelling(before) != spelling(now)):
                raise CheckpointError(
                    f"In {new.source} the {ROLE_NAMES[role]} would be the column {now!r}, but in the checkpoint's "
                    f"earlier input it was {before!r}. Name the columns as they were, or name a new --checkpoint."
                )

    def _stop_at_until(self, batch: InputBatch) -> None:
        settings, manifest = self.settings, self.committed.manifest
        forms = before = _FORMS[manifest.inferred.timebase.kind] if manifest.inferred and self._last is not None else 0
        for each in batch.files.values():
            forms |= each.forms
        if forms & NUMBER and forms != NUMBER:
            kinds = ("plain numbers", "dates") if before == NUMBER else ("dates", "plain numbers")
            raise CheckpointError(
                f"The checkpoint's times are {kinds[0]}, but those of {batch.schema.source} are {kinds[1]}. "
                "Write them the same way, or name a new --checkpoint."
            )
        options = TimeOptions(forms, settings.time_unit, settings.timezone, settings.time_format)
        until = options.moment("--until", settings.until)
        if until is None:
            return
        if self._last is not None and until < self._last:
            raise CheckpointError(
                f"--until {settings.until} is before {manifest.last_time}, which the checkpoint has reached, and it "
                "cannot go back. Give a later time, or run without --checkpoint for the answer at that time."
            )
        batch.stop_at(self.backend.database, until)

    def _processed_times(self, changes: ChangeLog, batch: InputBatch) -> list[tuple[int, int]]:
        """Ranges of whole units that cover the batch's rows which reach back into history. Mostly there are none."""
        inferred, last = self.committed.manifest.inferred, self._last
        if inferred is None or last is None or batch.first is None or batch.first[0] > last:
            return []
        return changes.time_ranges(batch.table, (inferred.first or 0) // 10**inferred.timebase.scale, math.floor(last))

    def _take(self, name: str, times: Decision | None) -> Decision:
        changes, batch = self.logs[name], self._batches.get(name)
        if batch and batch.source == NO_SOURCE:
            batch = None
        decision, replaced, ranges, partitions = Decision(), {}, [], 0
        fresh = empty_table(self.backend.database, changes.columns)
        if batch:
            ranges = self._processed_times(changes, batch) if changes.timed else []
            decision, overlaps = self._decide(changes, batch, Ranges("whole", ranges) if changes.timed else None, times)
            replaced = {number: overlaps[number] for number in decision.replaced}
            metadata, assigned = assign_partitions(changes.metadata, batch, replaced)
            changes, partitions = replace(changes, metadata=metadata), len(set(assigned.values()))
            fresh = batch.with_partitions(self.backend.database, assigned)

        size = batch.rows if batch else 0
        has_backlog = changes.metadata.has_ignored_rows and self.late == "repair"
        if has_backlog or replaced or ranges or (size and not changes.timed):
            ranges += [(each.first[0], each.last[0]) for each in replaced.values() if each.first and each.last]
            only = Ranges("whole", merge_ranges(ranges)) if changes.timed and not has_backlog else None
            lost_rows = any(each.shared < each.stored for each in replaced.values())
            processed = "false" if self._last is None else at_or_before(self._last)
            rules = Rules(self.late, processed, self._marked_ids(name, lost_rows))
            entries = self.backend.materialize(difference(changes, fresh, replaced, only, rules))
            changes = self._count(changes, entries)
        elif size:
            entries = appended(changes, fresh, partitions <= 1)
            if not changes.multiset:
                entries = self.backend.sized(self.backend.materialize(entries), size)
            changes = self._count(changes, entries)
        self.logs[name] = changes
        return decision

    def _decide(
        self, changes: ChangeLog, batch: InputBatch, only: Ranges | None, times: Decision | None
    ) -> tuple[Decision, dict[int, Overlap]]:
        metadata = changes.metadata
        own = {number for number, each in metadata.partitions.items() if each.source == batch.source} - batch.skipped
        if (self.streaming and changes.timed) or not (batch.rows or own or self.feed == "whole"):
            return Decision(continued=bool(batch.skipped)), {}
        shared = changes.shared_rows(batch.table, only)
        concerned = {*own, *shared}
        # Edge and Node follow the activity, so for them it matters whether any partition lies outside the input.
        if self.feed == "whole" or not changes.timed or (len(self.logs) > 1 and (shared or batch.skipped)):
            concerned = set(range(metadata.next_partition))
        overlaps = changes.overlaps(shared, concerned - batch.skipped)
        how = self.feed
        if times is not None:
            shares = any(each.shared for each in overlaps.values())
            how = feed.feed_of_listing(how, times, self.settings.graph is not None, shares)
        decision = feed.decide(how, overlaps, own, bool(batch.skipped), batch.rows, batch.first)
        if changes.timed and how == "auto":
            if decision.repeated:
                log.warning(
                    "%s repeats %s of earlier input, but not all of it, so it is taken as a further part%s. "
                    "If it is the whole history, give --feed whole.",
                    batch.schema.source,
                    _some(decision.repeated, "row"),
                    ", whose rows are all new events" if changes.multiset else "",
                )
            elif decision.moved_on and batch.rows:
                log.info("%s holds none of its earlier rows, so it is taken as a further part.", batch.source)
        elif changes.multiset and how == "parts" and decision.repeated:
            log.warning(
                "%s repeats %s of earlier input. Under --feed parts and --edge-per-event each is another event. "
                "If they are not, give each run only its new rows.",
                batch.schema.source,
                _some(decision.repeated, "row"),
            )
        return decision, overlaps

    def _marked_ids(self, name: str, lost_rows: bool) -> Table | None:
        """See Rules."""
        database = self.backend.database
        if name == "edge" and lost_rows and self.feed == "auto":
            return select(database, self.logs["active"].rows(), "eid AS id")
        edges = self.logs.get("events") or self.logs["edge"]
        if name == "node" and edges.read_stored is not None:
            ends = explode(database.dialect, database.dialect.array("src, dst"))
            return select(database, replace(edges, pending=None).rows(), f"{ends} AS id")
        return None

    def _count(self, changes: ChangeLog, entries: Table) -> ChangeLog:
        database, key = self.backend.database, changes.key[0]
        aggregates = [
            *checksum_aggregates(database.dialect, TABLE[changes.relation], changes.columns),
            "sum(if(late = 0, greatest(weight, 0), 0))",
            "sum(greatest(late, 0))",
            "-sum(least(late, 0))",
            "min(weight)",
            "0" if changes.timed else f"count(DISTINCT CASE WHEN late <> 0 THEN {key} END)",
        ]
        results = run_aggregates(database, {"entries": (entries, aggregates)})["entries"]
        total, checksum, new, late, removed, least_weight, ids = (result or 0 for result in results)
        ignored = self.late != "repair" and bool(changes.metadata.has_ignored_rows or late or removed)
        removals = changes.metadata.has_removals or least_weight < 0
        changes = replace(changes, metadata=replace(changes.metadata, has_removals=removals, has_ignored_rows=ignored))
        if not total:
            return changes
        self.rows_new += new
        self.late_rows += late
        self.removed_rows += removed
        if (late or removed) and self.late == "repair":
            self.repaired.add(changes.relation)

        def first(condition: str) -> dict[str, str]:
            return first_rows(database, SourceRelation(entries, changes.metadata.schema), condition, key)[0]

        if ids:
            row = first("late > 0" if late else "late < 0")
            self._findings.append(
                f"{_some(ids, changes.relation)} changed or removed, such as {row[key]!r} ({row['place']})"
            )
        if changes.timed and late:
            last_time, place = self.committed.manifest.last_time, first("late > 0")["place"]
            self._findings.append(f"{_some(late, 'row')} at or before {last_time}, the first in {place}")
        if changes.timed and removed:
            hint = " (if the input is only a further part, give --feed parts)" if self.feed == "auto" else ""
            place = first("late < 0")["place"]
            self._findings.append(f"{_some(removed, 'row')} removed or changed, the first once in {place}{hint}")
        pending = self.backend.sized(select(database, entries, ", ".join(changes.columns)), total)
        return replace(
            changes, pending=pending, pending_checksum=Checksum(total, checksum), pending_removals=least_weight < 0
        )


def _some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
