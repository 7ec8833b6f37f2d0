"""Caching, broadcasting and lineage truncation, with fallbacks for sessions that restrict them."""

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

_conf_lock = threading.Lock()


class Workspace:
    """Shared and serverless compute refuse caching, confs and the SparkContext, with no common exception class."""

    def __init__(self, session: SparkSession) -> None:
        self.session = session
        self._cached: list[DataFrame] = []
        self._cleanups: dict[int, tuple[DataFrame, Callable[[], object]]] = {}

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
        """Broadcasts a value to the Python workers. Without a SparkContext, it is serialised with each task instead."""
        shared: Broadcast[T] = self.context.broadcast(value) if self.context else Broadcast(value)
        return shared

    @contextmanager
    def tuned(self, small: bool) -> Iterator[None]:
        """Sets confs that shorten query planning, which dominates the short jobs over States, then restores them."""
        settings = {"spark.sql.constraintPropagation.enabled": "false"}
        if small:
            settings |= {"spark.sql.adaptive.enabled": "false", "spark.sql.shuffle.partitions": str(self.cores)}
        if not _conf_lock.acquire(blocking=False):  # another thread has set them and will restore them
            yield
            return
        conf, previous = self.session.conf, {}
        try:
            with suppress(Exception):
                for key, value in settings.items():
                    old = conf.get(key, None)
                    conf.set(key, value)
                    previous[key] = old
            yield
        finally:
            with suppress(Exception):  # the session may have been stopped
                for key, old in previous.items():
                    if old is None:
                        conf.unset(key)
                    else:
                        conf.set(key, old)
            _conf_lock.release()

    def truncate_lineage(self, frame: DataFrame, scratch: str | None) -> DataFrame:
        """Materialises the frame and drops its lineage, so that plans do not grow from step to step."""
        local = self.context is not None and self.context.master.startswith("local")
        if scratch and not local:
            return self._write_to_scratch(frame, scratch)
        if self.context is not None and not local and self.context.getCheckpointDir():
            return frame.checkpoint()
        if self.context is None:
            try:
                return frame.localCheckpoint()
            except Exception as error:
                log.debug("no local checkpoint: %s", error)  # an error in the frame itself recurs when it is used
                return frame
        truncated = frame.localCheckpoint(eager=False)
        blocks = truncated._jdf.queryExecution().analyzed().rdd()
        self._cleanups[id(truncated)] = truncated, lambda: blocks.unpersist(False)
        blocks.count()
        return truncated

    def release(self, frame: DataFrame) -> None:
        """Frees the storage of a frame from `truncate_lineage`. Frames derived from it become unusable."""
        if id(frame) in self._cleanups:
            self._cleanups.pop(id(frame))[1]()

    def close(self) -> None:
        with suppress(Exception):  # the session may have been stopped
            while self._cached:
                self._cached.pop().unpersist()
            for frame, _ in list(self._cleanups.values()):
                self.release(frame)

    def _write_to_scratch(self, frame: DataFrame, scratch: str) -> DataFrame:
        name = f"timedmotif_scratch_{uuid.uuid4().hex}"
        if scratch.startswith("table:"):
            table = f"{scratch.removeprefix('table:')}.{name}"
            frame.write.saveAsTable(table)
            truncated = self.session.table(table)
            self._cleanups[id(truncated)] = truncated, lambda: self.session.sql(f"DROP TABLE IF EXISTS {table}")
        else:
            path = f"{scratch.rstrip('/')}/{name}"
            frame.write.parquet(path)
            truncated = self.session.read.schema(frame.schema).parquet(path)
            self._cleanups[id(truncated)] = truncated, lambda: self._delete_scratch(path, truncated)
        return truncated

    def _delete_scratch(self, path: str, frame: DataFrame) -> None:
        if self.context is not None:
            folder = self.context._jvm.org.apache.hadoop.fs.Path(path)
            folder.getFileSystem(self.context._jsc.hadoopConfiguration()).delete(folder, True)
        else:  # a Connect client cannot delete the server's files, but can overwrite them with no rows
            self.session.createDataFrame([], frame.schema).write.mode("overwrite").parquet(path)
            shutil.rmtree(path.removeprefix("file:"), ignore_errors=True)
