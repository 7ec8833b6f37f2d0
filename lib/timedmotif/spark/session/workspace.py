"""Keeps frames and arrays near the executors, by whatever means the session allows."""

from __future__ import annotations

import logging
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, TypeVar

from pyspark.sql import DataFrame, SparkSession

from timedmotif.spark.workers import Broadcast

log = logging.getLogger(__name__)
T = TypeVar("T")

_tuning = threading.Lock()


class Workspace:
    """Shared and serverless compute refuse caching, confs and the SparkContext, each with errors of its own."""

    def __init__(self, session: SparkSession) -> None:
        self.session = session
        self._cached: list[DataFrame] = []
        self._releases: dict[int, tuple[DataFrame, Callable[[], object]]] = {}

    @cached_property
    def context(self) -> Any:
        """The SparkContext, or None."""
        with suppress(Exception):
            return self.session.sparkContext
        return None

    @property
    def cores(self) -> int:
        return int(self.context.defaultParallelism) if self.context else 8

    def cache(self, frame: DataFrame) -> DataFrame:
        with suppress(Exception):
            self._cached.append(frame.persist())
        return frame

    def share(self, value: T) -> Broadcast[T]:
        """Hands a value to Python workers: once to each where there are broadcast variables, else with each task."""
        shared: Broadcast[T] = self.context.broadcast(value) if self.context else Broadcast(value)
        return shared

    @contextmanager
    def tuned(self, small: bool) -> Iterator[None]:
        """For the many short jobs over States, whose cost is planning. The session's settings come back afterwards."""
        settings = {"spark.sql.constraintPropagation.enabled": "false"}
        if small:
            settings |= {"spark.sql.adaptive.enabled": "false", "spark.sql.shuffle.partitions": str(self.cores)}
        if not _tuning.acquire(blocking=False):  # another thread's changes are not the settings to come back to
            yield
            return
        conf, before = self.session.conf, {}
        try:
            with suppress(Exception):
                for key, value in settings.items():
                    old = conf.get(key, None)
                    conf.set(key, value)
                    before[key] = old
            yield
        finally:
            with suppress(Exception):  # the session may be gone
                for key, old in before.items():
                    if old is None:
                        conf.unset(key)
                    else:
                        conf.set(key, old)
            _tuning.release()

    def truncate_lineage(self, frame: DataFrame, scratch: str | None) -> DataFrame:
        """Computes the frame now and forgets how, so that plans do not grow from step to step."""
        local = self.context is not None and self.context.master.startswith("local")
        if scratch and not local:
            return self._stored(frame, scratch)
        if self.context is not None and not local and self.context.getCheckpointDir():
            return frame.checkpoint()
        if self.context is None:
            try:
                return frame.localCheckpoint()
            except Exception as error:
                log.debug("no local checkpoint: %s", error)  # a fault of the frame itself comes again when it is used
                return frame
        kept = frame.localCheckpoint(eager=False)
        blocks = kept._jdf.queryExecution().analyzed().rdd()
        self._releases[id(kept)] = kept, lambda: blocks.unpersist(False)
        blocks.count()
        return kept

    def release(self, frame: DataFrame) -> None:
        """Frees what `truncate_lineage` kept. Nothing that reads the frame can be used afterwards."""
        if id(frame) in self._releases:
            self._releases.pop(id(frame))[1]()

    def close(self) -> None:
        with suppress(Exception):  # the session may be gone
            while self._cached:
                self._cached.pop().unpersist()
            for frame, _ in list(self._releases.values()):
                self.release(frame)

    def _stored(self, frame: DataFrame, scratch: str) -> DataFrame:
        name = f"timedmotif_scratch_{uuid.uuid4().hex}"
        if scratch.startswith("table:"):
            table = f"{scratch.removeprefix('table:')}.{name}"
            frame.write.saveAsTable(table)
            kept = self.session.table(table)
            self._releases[id(kept)] = kept, lambda: self.session.sql(f"DROP TABLE IF EXISTS {table}")
        else:
            path = f"{scratch.rstrip('/')}/{name}"
            frame.write.parquet(path)
            kept = self.session.read.schema(frame.schema).parquet(path)
            self._releases[id(kept)] = kept, lambda: self._remove(path, kept)
        return kept

    def _remove(self, path: str, frame: DataFrame) -> None:
        if self.context is not None:
            folder = self.context._jvm.org.apache.hadoop.fs.Path(path)
            folder.getFileSystem(self.context._jsc.hadoopConfiguration()).delete(folder, True)
        else:  # a client can only have the server empty it
            self.session.createDataFrame([], frame.schema).write.mode("overwrite").parquet(path)
            shutil.rmtree(path.removeprefix("file:"), ignore_errors=True)
