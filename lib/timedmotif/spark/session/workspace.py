"""Caching, broadcasting and lineage truncation, with fallbacks for sessions that restrict them."""

from __future__ import annotations

import logging
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from pyspark.sql import DataFrame, SparkSession

from timedmotif.options import Options
from timedmotif.spark.session import file_systems
from timedmotif.spark.session.clones import with_confs, without_confs
from timedmotif.spark.session.provider import is_local
from timedmotif.spark.workers import Broadcast

log = logging.getLogger(__name__)
T = TypeVar("T")

_CONNECT_SHARED_BYTES = 96 << 20  # of the 128 MiB that a request may have
_tuning: ContextVar[dict[str, str] | None] = ContextVar("tuning", default=None)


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

    def sharing_limits(self, options: Options, edge_variables: int) -> Options:
        """The options, with limits on shared arrays that keep a Spark Connect request within its size limit."""
        if self.context is not None:
            return options
        # Each kernel call in a plan carries its own copy. The on-demand algorithm has the most: one in each
        # stage of each edge's delta join, and the steps that follow. The minimum leaves room for subqueries.
        copies = (max(edge_variables, 3) + 1) ** 2
        longs = _CONNECT_SHARED_BYTES // 8 // copies
        return replace(
            options,
            shared_activations=min(options.shared_activations, longs // 4),  # an offset and a time for each
            range_snapshots=min(options.range_snapshots, longs // 2),
        )

    @contextmanager
    def tuned(self, small: bool) -> Iterator[None]:
        """Makes this thread's `truncate_lineage` plan faster. Planning dominates the short jobs over States."""
        confs = {"spark.sql.constraintPropagation.enabled": "false"}
        if small:
            confs |= {"spark.sql.adaptive.enabled": "false", "spark.sql.shuffle.partitions": str(self.cores)}
        token = _tuning.set(confs)
        try:
            yield
        finally:
            _tuning.reset(token)

    def truncate_lineage(self, frame: DataFrame, scratch: str | None) -> DataFrame:
        """Materialises the frame and drops its lineage, so that plans do not grow from step to step."""
        local = is_local(self.session)
        # Under a local master no executor can be lost, and Spark's own storage is on the local disk already.
        if scratch and not (local and (scratch.startswith("table:") or file_systems.local_path(self.session, scratch))):
            return self._write_to_scratch(frame, scratch)
        if self.context is None:
            try:
                return frame.localCheckpoint()
            except Exception as error:
                log.debug("no local checkpoint: %s", error)  # an error in the frame itself recurs when it is used
                return frame
        frame = with_confs(frame, _tuning.get() or {})
        if not local and self.context.getCheckpointDir():
            return without_confs(frame.checkpoint())
        truncated = without_confs(frame.localCheckpoint(eager=False))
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
            with_confs(frame, _tuning.get() or {}).write.parquet(path)
            truncated = self.session.read.schema(frame.schema).parquet(path)
            self._cleanups[id(truncated)] = truncated, lambda: self._delete_scratch(path, truncated)
        return truncated

    def _delete_scratch(self, path: str, frame: DataFrame) -> None:
        if not file_systems.delete(self.session, path):
            # A Connect client cannot delete the server's files, but can overwrite them with no rows.
            self.session.createDataFrame([], frame.schema).write.mode("overwrite").parquet(path)
            shutil.rmtree(path.removeprefix("file:"), ignore_errors=True)
