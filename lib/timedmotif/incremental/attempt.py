"""One attempt at the next run. It computes everything, then writes the data, then commits, then tidies up."""

from __future__ import annotations

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.errors import CheckpointError
from timedmotif.incremental import answer, history, upkeep
from timedmotif.incremental.advance import Advanced, advance
from timedmotif.incremental.feed import Feed, Late
from timedmotif.incremental.history import FIGURES, History, Inspection, collected, sealing, tallied
from timedmotif.incremental.intake import Intake
from timedmotif.incremental.ledger import TABLE
from timedmotif.incremental.record import Record, Seal
from timedmotif.incremental.store import Store
from timedmotif.inputs.settings import InputSettings
from timedmotif.options import Options
from timedmotif.query.model import Query
from timedmotif.spark.reading.database import SparkDatabase
from timedmotif.spark.session.provider import described

log = logging.getLogger(__name__)


class Batch(NamedTuple):
    stream: str
    number: int


@dataclass(frozen=True)
class Request:
    query: Query
    settings: InputSettings
    options: Options
    late: Late
    feed: Feed
    batch: Batch | None = None


def update(store: Store, request: Request) -> dict[str, Any]:
    """Returns the run's figures."""
    with store.held(), ExitStack() as stack:
        return Attempt(store, request, stack).run()


class Attempt:
    def __init__(self, store: Store, request: Request, stack: ExitStack) -> None:
        self.store, self.request, self.stack = store, request, stack
        self.id = secrets.token_hex(8)
        self.options = replace(request.options, scratch=request.options.scratch or store.scratch)
        self.database = SparkDatabase(store.session)
        stack.callback(self.database.close)
        self.cut = partial(self.database.workspace.truncate_lineage, scratch=self.options.scratch)
        self.seconds: dict[str, float] = {}
        self.figures: dict[str, Any] = {name: 0 for name, kind in FIGURES.items() if kind == "bigint"}
        self.figures |= {"rebuilt": False, "step": None}
        self.past = History(Record.first(request.query, request.settings))

    def run(self) -> dict[str, Any]:
        with self._stage("open", "check the checkpoint"):
            wanted, self.past = self.past.record, history.read(self.store) or self.past
            self.past.record.check_query(wanted.query, self.store.place)
            self.past.record.check_settings(wanted.settings, self.store.place)
        with self._contested():
            with self._stage("open", "check the checkpoint"):
                found = self._inspect()
            with self._stage("read", "find what is new"):
                intake = self._intake(found)
            if self.past.record.run and not intake.changed:
                log.info("Nothing is new, and the checkpoint stays at run %s.", self.past.record.run)
                return self._summary(self.past.record, changed=False)
            with self._stage("match", "carry States on"):
                advanced = advance(intake, self.request.query, self.options, self.stack)
                before = found.tables.get("matches")
                changed = self.cut(answer.changes(before, advanced.matches, advanced.resumed))
                record = self._record(advanced, before, changed)
            with self._stage("write", "commit the run"):
                self._write(advanced, changed, record, found)
                now = history.commit(self.store, record, self.id, self._summary(record, changed=True))
        with self._stage("publish", "update the matches"):
            self._publish(now)
            upkeep.tidy(self.store, now, self.past.record, found.littered)
        figures = self._summary(record, changed=True)
        shown = ("rows_new", "late_rows", "live_states", "matches", "added", "withdrawn")
        log.info("Run %s: %s.", record.run, ", ".join(f"{name.replace('_', ' ')} {figures[name]:,}" for name in shown))
        return figures

    def _inspect(self) -> Inspection:
        found = history.inspect(self.store, self.past)
        if not found.behind:
            return found
        log.info("Run %s ended before its matches were written; doing that now.", self.past.record.run)
        answer.roll_forward(self.store, self.past)
        found = history.inspect(self.store, self.past)
        if found.behind:  # Delta has had this write before
            raise self.store.damaged("its table matches has been set back to an earlier version")
        return found

    def _intake(self, found: Inspection) -> Intake:
        request, record, batch = self.request, self.past.record, self.request.batch
        intake = Intake(
            self.database, request.settings, record, found.tables, self.cut, request.late, request.feed, bool(batch)
        )
        intake.read()
        if batch is None or batch.number > record.batches.get(batch.stream, -1):
            intake.compare()
        elif not intake.is_replay():
            raise CheckpointError(
                f"The checkpoint {self.store.place} has this stream's batches up to {record.batches[batch.stream]}, "
                f"but batch {batch.number} comes with rows that it never saw. If the stream has started afresh, "
                'give it a name of its own: functools.partial(checkpoint.for_each_batch, stream="second").'
            )
        self.figures |= {name: getattr(intake, name) for name in ("rows_read", "rows_new", "late_rows", "removed_rows")}
        return intake

    def _record(self, advanced: Advanced, before: DataFrame | None, changed: DataFrame) -> Record:
        old, types, batch = self.past.record, answer.types_of(advanced.matches), self.request.batch
        added = {TABLE[name]: each.pending for name, each in advanced.ledgers.items() if each.pending is not None}
        added["changes"] = changed.withColumn("_run", F.lit(old.run + 1).cast("bigint"))
        whole = {"states": advanced.states, "matches": answer.applied(before, changed, types)}
        kinds = tallied("kinds", changed, *(f"count_if(_change = '{kind}')" for kind in answer.KINDS))
        found = collected([kinds, *(sealing(table, frame) for table, frame in (added | whole).items())])
        seals = {table: Seal(*found[table][:2]) for table in added | whole}
        self.figures |= dict(zip(answer.KINDS, found["kinds"], strict=True))
        self.figures |= {"rebuilt": advanced.rebuilt, "step": advanced.plan.step}
        return replace(
            old,
            run=old.run + 1,
            stocks={name: ledger.stock for name, ledger in advanced.ledgers.items()},
            survey=advanced.survey,
            algorithm=advanced.plan.algorithm,
            basis=advanced.basis,
            state_types=advanced.state_types,
            match_types=types,
            seals=old.seals | seals | {table: old.seal(table).plus(seals[table]) for table in added},
            matches_before=old.seals.get("matches"),
            batches=old.batches | ({batch.stream: batch.number} if batch else {}),
            vacuumed=upkeep.vacuum_time(old),
        )

    def _write(self, advanced: Advanced, changed: DataFrame, new: Record, found: Inspection) -> None:
        """Nothing written here counts before the commit."""
        store, old = self.store, self.past.record
        if not self.past.attempts:  # from now on, tables without `runs` mean damage
            self.past = history.commit(store, old, secrets.token_hex(8), {})
        marks = {"run": F.lit(new.run).cast("bigint"), "attempt": F.lit(self.id)}
        for name, ledger in advanced.ledgers.items():
            if ledger.pending is not None:
                rows = ledger.to_write().withColumns(marks)
                store.write(TABLE[name], rows, partitions=["period"] if ledger.timed else [], mergeSchema="true")
        states, options = advanced.states.withColumns(marks), {"mergeSchema": "true"}
        if "states" in found.littered:
            # The last run's generation stays, and so does any that another writer may be about to commit.
            stale = f"run <= {old.run} AND attempt <> '{self.past.attempts[-1]}'"
            options["replaceWhere"] = f"({stale}) OR attempt = '{self.id}'"
            store.write("states", states, "overwrite", list(marks), **options)
        elif new.seal("states").rows:
            store.write("states", states, "append", list(marks), **options, **upkeep.STATES_PROPERTIES)
        if new.seal("changes") != old.seal("changes"):
            answer.write_changes(store, changed, new.run, self.id)

    def _publish(self, now: History) -> None:
        old, new = self.past.record, now.record
        if new.seal("changes") == old.seal("changes") and new.match_types == old.match_types:
            return
        try:
            answer.roll_forward(self.store, now, only_added=not any(self.figures[kind] for kind in answer.KINDS[1:]))
        except Exception as error:
            if not upkeep.is_conflict(error):  # otherwise the next run has begun, and has done this first
                raise

    @contextmanager
    def _contested(self) -> Iterator[None]:
        """Another writer shows in many ways: a lost commit, a conflict in Delta, or rows that are not as expected."""
        try:
            yield
        except Exception as error:
            now = self.past
            with suppress(Exception):
                now = history.read(self.store) or now
            overtaken = now.attempts != self.past.attempts
            if self.id in now.attempts or not (overtaken or upkeep.is_conflict(error)):
                raise
            with suppress(Exception):  # the next run does it otherwise
                if "write" in self.seconds:
                    self.store.delete("changes", f"_attempt = '{self.id}'")
            raise self.store.busy() from error

    @contextmanager
    def _stage(self, name: str, description: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            with described(self.store.session, description):
                yield
        finally:
            self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - start, 3)

    def _summary(self, record: Record, changed: bool) -> dict[str, Any]:
        state = {"live_states": record.seal("states").rows, "matches": record.seal("matches").rows}
        head = {"run": record.run, "changed": changed, "until": record.last_time, "algorithm": record.algorithm}
        return head | self.figures | state | {"seconds": self.seconds}
