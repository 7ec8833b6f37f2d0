"""The Python interface to incremental runs."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, get_args

from timedmotif import engine_selection
from timedmotif.errors import CheckpointError, InputError
from timedmotif.incremental.feed import Feed, Late
from timedmotif.inputs import sources
from timedmotif.inputs.settings import INPUT_SETTINGS, InputSettings, Moment, Source
from timedmotif.options import PUBLIC_OPTIONS
from timedmotif.query.loading import parsed
from timedmotif.spark.session.failures import translated
from timedmotif.spark.session.provider import get_session

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from timedmotif.incremental.history import History
    from timedmotif.incremental.store import Store


class Checkpoint:
    """One query's answer, kept up to date in Delta tables as more of the graph arrives.

    `place` is a folder or `table:catalog.schema`. `late` is repair, fail or ignore; `feed` is auto, whole or parts.
    Other keywords are the command's input flags (`src`, `time_unit`, `edge_per_event`...), and `algorithm`, `step`,
    `max_configurations` and `scratch`.
    """

    def __init__(
        self,
        place: str | os.PathLike[str],
        query: object,
        *,
        late: Late = "repair",
        feed: Feed = "auto",
        session: SparkSession | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(place, (str, os.PathLike)) or not os.fspath(place).strip():
            raise InputError(f"The checkpoint is {place!r}. Name a folder, or table:catalog.schema.")
        engine_selection.one_of("--late", late, get_args(Late))
        engine_selection.one_of("--feed", feed, get_args(Feed))
        engine_selection.known("a setting", settings, PUBLIC_OPTIONS + INPUT_SETTINGS)
        given = {name: value for name, value in settings.items() if value is not None}
        self._place, self._query, self._late, self._feed = os.fspath(place), parsed(query), late, feed
        self._options = engine_selection.run_options({name: given[name] for name in given if name in PUBLIC_OPTIONS})
        self._inputs = {name: given[name] for name in given if name in INPUT_SETTINGS}
        self._session = session

    def update(
        self,
        events: Source = None,
        *,
        edges: Source = None,
        active: Source = None,
        nodes: Source = None,
        graph: Source = None,
        until: Moment | None = None,
    ) -> dict[str, Any]:
        """Takes in the whole history again, or its next part, and returns the run's figures."""
        given = {"events": events, "edges": edges, "active": active, "nodes": nodes, "graph": graph, "until": until}
        return self._run({name: value for name, value in given.items() if value is not None}, None)

    def for_each_batch(self, batch: DataFrame, batch_id: int, *, stream: str = "") -> None:
        """For `writeStream.foreachBatch`. The batches are events, or Active if the checkpoint was given `edges`."""
        self._run({"active" if "edges" in self._inputs else "events": batch}, (stream, batch_id))

    def answer(self) -> DataFrame:
        """The current answer, with the columns that a run without a checkpoint gives."""
        return self.matches().drop("certain_at").toDF(*(output.name for output in self._query.outputs))

    def matches(self) -> DataFrame:
        """The same with `certain_at`: the time from which a match cannot be withdrawn, null while it can."""
        return self._open()[0].needed("matches").drop("_matching")

    def changes(self, run: int | None = None) -> DataFrame:
        """What each run, or this one, did to the matches: `_run`, `_change`, and the match, in no order."""
        store, history = self._open()
        if run is not None and run not in range(1, history.record.run + 1):
            raise InputError(f"The checkpoint {self._place} has no run {run!r}. Give 1 to {history.record.run}.")
        table = store.read("changes")
        if table is None and not history.record.seal("changes").rows:
            return self.matches().selectExpr("0L AS _run", "'' AS _change", "*").limit(0)
        rows = store.needed("changes").where(history.committed("_attempt")).drop("_matching", "_attempt")
        return rows if run is None else rows.where(rows["_run"] == run)

    def runs(self) -> DataFrame:
        """The figures of each run that changed something."""
        runs = self._open()[0].needed("runs")
        return runs.where("run > 0").drop("attempt", "format", "fingerprint", "record").orderBy("run")

    def __repr__(self) -> str:
        return f"<Checkpoint at {self._place}>"

    def __getstate__(self) -> dict[str, Any]:
        """Spark Connect sends `for_each_batch` to the server, where each batch brings its session."""
        return self.__dict__ | {"_session": None}

    def _run(self, given: dict[str, Any], batch: tuple[str, int] | None) -> dict[str, Any]:
        inputs = self._inputs | given
        frames = (each for each in [*given.values(), *inputs.values()] if sources.is_spark_frame(each))
        session = next((each.sparkSession for each in frames), None) or self._session or get_session()
        if batch is None:
            self._session = session

        from timedmotif.incremental import attempt, offer, store

        if "active" in inputs and not inputs.keys() & {"edges", "graph"}:
            inputs["edges"] = offer.NO_SOURCE
        settings = InputSettings(**inputs)
        feed = "auto" if batch else self._feed
        request = attempt.Request(
            self._query, settings, self._options, self._late, feed, batch and attempt.Batch(*batch)
        )
        with translated():
            return attempt.update(store.open_store(session, self._place), request)

    def _open(self) -> tuple[Store, History]:
        session = self._session or get_session()

        from timedmotif.incremental import history, store

        place = store.open_store(session, self._place)
        past = history.read(place)
        if past is None or not past.record.run:
            raise CheckpointError(f"The checkpoint {self._place} has had no run yet. Call update first.")
        past.record.check_query(self._query.text, self._place)
        return place, past
