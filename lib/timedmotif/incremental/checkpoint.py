"""The Python interface to incremental runs."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, Literal, get_args

from timedmotif import engine_selection
from timedmotif.errors import CheckpointError, InputError
from timedmotif.incremental.backend import Backend
from timedmotif.incremental.changes import stored_names
from timedmotif.incremental.commit import FIGURES, Committed, read_committed
from timedmotif.incremental.ingest.feed import Feed, Late
from timedmotif.incremental.ingest.input_batch import NO_SOURCE
from timedmotif.incremental.integrity import inspect
from timedmotif.incremental.run import Attempt, Request, StreamBatch
from timedmotif.incremental.sql import Ranges, empty_table, quoted, select
from timedmotif.incremental.storage.folder import needs_spark
from timedmotif.inputs import sources
from timedmotif.inputs.relations import Table
from timedmotif.inputs.settings import INPUT_SETTINGS, InputSettings, Moment, Source
from timedmotif.options import PUBLIC_OPTIONS
from timedmotif.plan.projections import order_of_answer
from timedmotif.query.loading import parsed
from timedmotif.spark.session.failures import translate_spark_errors
from timedmotif.spark.session.provider import get_session

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger(__name__)


class Checkpoint:
    """One query's answer, kept up to date in Delta tables as more of the graph arrives.

    `params` are the values of the query's `$name`s.
    `place` is a folder or `table:catalog.schema`. `late` is repair, fail or ignore; `feed` is auto, whole or parts.
    Results are Spark DataFrames; with `engine="local"` they are Arrow tables, and Java is not needed.
    Other keywords are the command's input flags (`src`, `time_unit`, `edge_per_event`...), and `algorithm`, `step`,
    `max_configurations` and `scratch`.
    """

    def __init__(
        self,
        place: str | os.PathLike[str],
        query: object,
        *,
        params: Mapping[str, Any] | None = None,
        late: Late = "repair",
        feed: Feed = "auto",
        session: SparkSession | None = None,
        engine: Literal["auto", "spark", "local"] = "spark",
        **settings: Any,
    ) -> None:
        if not isinstance(place, (str, os.PathLike)) or not os.fspath(place).strip():
            raise InputError(f"The checkpoint is {place!r}. Name a folder, or table:catalog.schema.")
        engine_selection.check_choice("--late", late, get_args(Late))
        engine_selection.check_choice("--feed", feed, get_args(Feed))
        engine_selection.check_choice("engine", engine, ("auto", "spark", "local"))
        engine_selection.known("a setting", settings, PUBLIC_OPTIONS + INPUT_SETTINGS)
        given = {name: value for name, value in settings.items() if value is not None}
        self._place, self._query, self._late, self._feed = os.fspath(place), parsed(query, params), late, feed
        self._options = engine_selection.run_options({name: given[name] for name in given if name in PUBLIC_OPTIONS})
        self._inputs = {name: given[name] for name in given if name in INPUT_SETTINGS}
        self._session, self._is_local = session, engine == "local"
        if self._is_local and (reason := needs_spark(self._place)):
            raise InputError(f"The local engine cannot keep this checkpoint, because {reason}. Use --engine spark.")

    def update(
        self,
        events: Source = None,
        *,
        edges: Source = None,
        active: Source = None,
        nodes: Source = None,
        graph: Source = None,
        until: Moment | None = None,
        now: Moment | None = None,
    ) -> dict[str, Any]:
        """Takes in the whole history again, or its next part, and returns the run's figures."""
        given = {"events": events, "edges": edges, "active": active, "nodes": nodes, "graph": graph}
        given |= {"until": until, "now": now}
        return self._run({name: value for name, value in given.items() if value is not None}, None)

    def for_each_batch(self, batch: DataFrame, batch_id: int, *, stream: str = "") -> None:
        """For `writeStream.foreachBatch`. The batches are events, or Active if the checkpoint was given `edges`."""
        self._run({"active" if "edges" in self._inputs else "events": batch}, StreamBatch(stream, batch_id))

    def answer(self) -> Any:
        """The current answer, with the columns that a run without a checkpoint gives."""
        with self._opened() as (backend, _):
            database, names, types = backend.database, stored_names(self._query), backend.store.driver.types("matches")
            numbered = ", ".join(f"{quoted(database.dialect, name)} AS c{at}" for at, name in enumerate(names))
            rows = select(database, backend.store.read("matches"), numbered)
            if types and (
                order := order_of_answer(self._query, [types[name] for name in names], database.dialect.name)
            ):
                rows = database.sql(f"SELECT * FROM {{t}} ORDER BY {order}", t=rows)
            elif types and self._query.projections and self._query.projections[-1].order:
                log.warning("The stored answer is not sorted, since RETURN lacks a key of ORDER BY. Return that key.")
            return backend.result(rows, self._query.column_names)

    def matches(self) -> Any:
        """The same with `certain_at`: the time from which a match cannot be withdrawn, null while it can."""
        with self._opened() as (backend, _):
            return backend.result(_columns(backend, backend.store.read("matches"), self._match_columns))

    def changes(self, run: int | None = None) -> Any:
        """What each run, or this one, did to the matches: `_run`, `_change`, and the match, in no order."""
        with self._opened() as (backend, committed):
            manifest = committed.manifest
            if run is not None and run not in range(1, manifest.run + 1):
                raise InputError(f"The checkpoint {self._place} has no run {run!r}. Give 1 to {manifest.run}.")
            rows = committed.read(backend.store, "changes", None if run is None else Ranges("_run", [(run, run)]))
            if rows is None:
                rows = empty_table(backend.database, {"_run": "bigint", "_change": "string"} | manifest.match_types)
            return backend.result(_columns(backend, rows, ["_run", "_change", *self._match_columns]))

    def runs(self) -> Any:
        """The figures of each run that changed something."""
        with self._opened() as (backend, _):
            text = f"SELECT run, committed_at, {', '.join(FIGURES)} FROM {{runs}} WHERE run > 0 ORDER BY run"
            return backend.result(backend.database.sql(text, runs=backend.store.read("runs")))

    def verify(self) -> dict[str, int]:
        """Reads every table through, and raises unless it holds what the runs wrote. Returns each one's rows."""
        return verify(self._place, self._spark())

    def __repr__(self) -> str:
        return f"<Checkpoint at {self._place}>"

    def __getstate__(self) -> dict[str, Any]:
        """Spark Connect sends `for_each_batch` to the server, where each batch brings its session."""
        return self.__dict__ | {"_session": None}

    @property
    def _match_columns(self) -> list[str]:
        return [*stored_names(self._query), "certain_at"]

    def _spark(self) -> SparkSession | None:
        return None if self._is_local else self._session or get_session()

    def _run(self, given: dict[str, Any], batch: StreamBatch | None) -> dict[str, Any]:
        inputs = self._inputs | given
        frames = [each for each in [*given.values(), *inputs.values()] if sources.is_spark_frame(each)]
        session = frames[0].sparkSession if frames and not self._is_local else self._spark()
        if batch is None:
            self._session = session
        if "active" in inputs and not inputs.keys() & {"edges", "graph"}:
            inputs["edges"] = NO_SOURCE
        feed = "auto" if batch else self._feed
        request = Request(self._query, InputSettings(**inputs), self._options, self._late, feed, batch)
        with translate_spark_errors(), closing(_backend(self._place, session, self._options.scratch)) as backend:
            return Attempt(backend, request).run()

    @contextmanager
    def _opened(self) -> Iterator[tuple[Backend, Committed]]:
        with closing(_backend(self._place, self._spark(), lasting=True)) as backend, backend.store.detecting_damage():
            committed = _with_a_run(backend)
            committed.manifest.check_query(self._query.text, self._place)
            if file := backend.store.unsound_file("matches") or backend.store.unsound_file("changes"):
                raise backend.store.damaged(f"the file {file} is missing or torn")
            yield backend, committed


def verify(place: str, session: SparkSession | None) -> dict[str, int]:
    """On Spark if there is a session. It writes nothing."""
    with translate_spark_errors(), closing(_backend(place, session)) as backend:
        _with_a_run(backend)
        with backend.store.locked():
            committed = _with_a_run(backend)
            inspection = inspect(backend.store, committed, thorough=True)
    if inspection.matches_behind:
        log.warning("The table matches may lack the changes of run %s. The next run adds them.", committed.manifest.run)
    return {"runs": committed.manifest.run} | {table: each.rows for table, each in inspection.checksums.items()}


def _backend(place: str, session: SparkSession | None, scratch: str | None = None, lasting: bool = False) -> Backend:
    if session is None:
        from timedmotif.incremental.local_backend import LocalBackend

        return LocalBackend(place)
    from timedmotif.incremental.spark_backend import SparkBackend

    return SparkBackend(session, place, scratch, lasting)


def _with_a_run(backend: Backend) -> Committed:
    committed = read_committed(backend.store)
    if committed is None or not committed.manifest.run:
        raise CheckpointError(
            f"The checkpoint {backend.store.place} has had no run yet. Check its place, or run an update first."
        )
    return committed


def _columns(backend: Backend, table: Table, names: list[str]) -> Table:
    return select(backend.database, table, ", ".join(quoted(backend.database.dialect, name) for name in names))
