"""One attempt at the next run. It computes everything, writes the data, commits, and then updates the matches."""

from __future__ import annotations

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from timedmotif.errors import CheckpointError
from timedmotif.incremental import answer, cleanup
from timedmotif.incremental.advancing.stored_graph import StoredGraph
from timedmotif.incremental.backend import Backend
from timedmotif.incremental.commit import FIGURES, Committed, commit, read_committed
from timedmotif.incremental.ingest.feed import Feed, Late
from timedmotif.incremental.ingest.ingest import Ingest
from timedmotif.incremental.integrity import Inspection, inspect
from timedmotif.incremental.manifest import Manifest
from timedmotif.incremental.storage.store import is_conflict
from timedmotif.incremental.transaction import Transaction
from timedmotif.inputs.settings import InputSettings
from timedmotif.logic import atoms
from timedmotif.options import Options
from timedmotif.query.model import Query

log = logging.getLogger(__name__)


class StreamBatch(NamedTuple):
    stream: str
    number: int


@dataclass(frozen=True)
class Request:
    query: Query
    settings: InputSettings
    options: Options
    late: Late
    feed: Feed
    batch: StreamBatch | None = None


class Attempt:
    def __init__(self, backend: Backend, request: Request) -> None:
        self._backend, self._store, self._request = backend, backend.store, request
        self._id = secrets.token_hex(8)
        self._committed = Committed(Manifest.initial(request.query, request.settings))
        self._seconds: dict[str, float] = {}
        self._figures: dict[str, Any] = {name: 0 for name, kind in FIGURES.items() if kind == "bigint"}
        self._figures |= {"rebuilt": False, "step": None}

    def run(self) -> dict[str, Any]:
        """Returns the run's figures."""
        with self._store.locked(), self._store.detecting_damage(only_own_files=True):
            with self._stage("open", "check the checkpoint"):
                self._open()
            with self._detecting_other_writers():
                done = self._compute_and_commit()
            if done is None:
                log.info("Nothing is new, and the checkpoint stays at run %s.", self._committed.manifest.run)
                return self._summary(self._committed.manifest, changed=False)
            with self._stage("publish", "update the matches"):
                self._publish(*done)
        figures = self._summary(done[1].manifest, changed=True)
        shown = ("run", "rows_new", "late_rows", "matches", "added", "withdrawn")
        log.info(
            "Run %s. Rows: %s new, %s late. Matches: %s in all, %s added, %s withdrawn.",
            *(f"{figures[name]:,}" for name in shown),
        )
        return figures

    def _open(self) -> None:
        wanted, place = self._committed.manifest, self._store.place
        self._committed = read_committed(self._store) or self._committed
        self._committed.manifest.check_query(wanted.query, place)
        self._committed.manifest.check_settings(wanted.settings, place)

    def _compute_and_commit(self) -> tuple[Transaction, Committed] | None:
        """None if the run changes nothing."""
        request, before = self._request, self._committed.manifest
        with self._stage("open", "check the checkpoint"):
            inspection = self._inspect()
        with self._stage("read", "find what is new"):
            ingest = self._ingest()
        if before.run and not ingest.changed and request.settings.now is None and before.now is None:
            return None

        with self._stage("match", "advance the matches"):
            graph = StoredGraph(self._backend, ingest.logs, request.settings, before)
            options = replace(request.options, scratch=request.options.scratch or self._store.scratch)
            transaction = Transaction(graph, self._committed, inspection, self._id)
            transaction.compute(request.query, options, ingest.repaired)
        if before.run and not ingest.changed and not transaction.changes.checksum.rows:
            return None
        self._figures |= transaction.figures

        with self._stage("write", "commit the run"):
            if not self._committed.attempts:  # from now on, tables without `runs` mean damage
                self._committed = commit(self._store, self._committed, before, secrets.token_hex(8), {})
            manifest = transaction.write()
            if request.batch:
                manifest = replace(manifest, batches=manifest.batches | {request.batch.stream: request.batch.number})
            return transaction, commit(self._store, self._committed, manifest, self._id, self._summary(manifest, True))

    def _inspect(self) -> Inspection:
        inspection = inspect(self._store, self._committed)
        if not inspection.matches_behind:
            return inspection
        log.info("Run %s may have ended before its matches were written; doing that now.", self._committed.manifest.run)
        answer.publish(self._backend, self._committed)
        return inspect(self._store, self._committed, may_be_behind=False)

    def _ingest(self) -> Ingest:
        request, batch, batches = self._request, self._request.batch, self._committed.manifest.batches
        ingest = Ingest(self._backend, request.settings, self._committed, request.late, request.feed, bool(batch))
        ingest.read()
        if batch is None or batch.number > batches.get(batch.stream, -1):
            ingest.compare()
            if counting := [each.title for each in atoms(request.query.constraint) if each.counters]:
                ingest.warn_of_repeats(counting[0])
        elif not ingest.is_replay():
            raise CheckpointError(
                f"The checkpoint {self._store.place} has this stream's batches up to {batches[batch.stream]}, "
                f"but batch {batch.number} comes with rows that it never saw. If the stream has started afresh, "
                'give it a name of its own: functools.partial(checkpoint.for_each_batch, stream="second").'
            )
        self._figures |= {
            name: getattr(ingest, name) for name in ("rows_read", "rows_new", "late_rows", "removed_rows")
        }
        return ingest

    def _publish(self, transaction: Transaction, committed: Committed) -> None:
        if transaction.changes_matches:
            try:
                answer.publish(self._backend, committed, transaction.changes)
            except Exception as error:
                if not is_conflict(error):  # otherwise the next run has begun, and has done this first
                    raise
        cleanup.clean_up(self._store, committed, self._committed.manifest, transaction.tables_to_clean)

    @contextmanager
    def _detecting_other_writers(self) -> Iterator[None]:
        """Another writer shows in many ways: a lost commit, a conflict in Delta, or rows that are not as expected."""
        try:
            yield
        except Exception as error:
            latest = self._committed
            with suppress(Exception):
                latest = read_committed(self._store) or latest
            overtaken = latest.attempts != self._committed.attempts
            if self._id in latest.attempts or not (overtaken or is_conflict(error)):
                raise
            if "write" in self._seconds:
                with suppress(Exception):  # if this fails, a later run deletes them
                    self._store.delete("changes", f"_attempt = '{self._id}'", f"timedmotif attempt {self._id} lost")
            raise self._store.busy() from error

    @contextmanager
    def _stage(self, name: str, description: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            with self._backend.described(description):
                yield
        finally:
            self._seconds[name] = round(self._seconds.get(name, 0) + time.perf_counter() - start, 3)

    def _summary(self, manifest: Manifest, changed: bool) -> dict[str, Any]:
        head = {"run": manifest.run, "changed": changed, "until": manifest.last_time, "algorithm": manifest.algorithm}
        sizes = {"live_states": manifest.checksum("states").rows, "matches": manifest.checksum("matches").rows}
        return head | self._figures | sizes | {"seconds": self._seconds}
