"""SQL over Arrow batches, from any thread."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_RESULT_ROWS = 1 << 16
_WAIT = 0.05  # seconds between looks at whether the other side has ended


class SqlRunner:
    def __init__(self, connect: Callable[[], DuckDBPyConnection]) -> None:
        """`connect` is called once in each thread that runs SQL, since a connection runs one query at a time."""
        self._connect = connect
        self._threads, self._connecting = threading.local(), threading.Lock()

    def run(self, sql: str, batch: pa.Table, **tables: pa.Table) -> pa.Table:
        """The SQL reads the table `batch`, which gains a column `number` with each row's position."""
        from timedmotif.local.storage.database import ArrowStream

        if not hasattr(self._threads, "connection"):
            with self._connecting:
                self._threads.connection = self._connect()
        batch = batch.append_column("number", to_arrow(np.arange(len(batch))))
        for name, table in (tables | {"batch": batch}).items():
            self._threads.connection.register(name, ArrowStream(table))
        result = self._threads.connection.sql(sql).to_arrow_table()
        if len(result):
            return result
        # Columns without a chunk would make Arrow import pandas when they are combined.
        return pa.Table.from_arrays([pa.nulls(0, kind) for kind in result.schema.types], schema=result.schema)

    def consume(
        self, sql: str, batches: Iterable[pa.RecordBatch], schema: pa.Schema, **tables: pa.Table
    ) -> Iterator[pa.RecordBatch]:
        """The result of SQL that groups or sorts the table `batch`, whose rows arrive in batches and are not kept.

        DuckDB runs in another thread and the batches are made in this one, so their errors and Ctrl-C arrive here.
        """
        from timedmotif.local.storage.database import ArrowStream

        with self._connecting:
            connection = self._connect()
        feed = _Feed(schema)

        def start() -> tuple[pa.RecordBatchReader, pa.RecordBatch | None]:
            for name, table in tables.items():
                connection.register(name, ArrowStream(table))
            connection.register("batch", feed)
            reader: pa.RecordBatchReader = connection.sql(sql).to_arrow_reader(_RESULT_ROWS)
            return reader, next(reader, None)  # the first rows come once all input has been read

        with connection, ThreadPoolExecutor(1) as pool:
            running = pool.submit(start)
            try:
                for batch in batches:
                    if not feed.put(batch, running.done):
                        break
                feed.put(None, running.done)
                reader, first = running.result()
            except BaseException:
                feed.abandoned = True
                connection.interrupt()
                raise
            if first is not None:
                yield first
                yield from reader

    def compute(self, expression: str, batch: pa.Table) -> pa.Array:
        """The expression's value for each row."""
        return self.run(f"SELECT {expression} FROM batch ORDER BY number", batch).column(0).combine_chunks()


class _Feed:
    """An Arrow stream whose batches another thread supplies. None ends it."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema, self.abandoned = schema, False
        self._queue: Queue[pa.RecordBatch | None] = Queue(8)

    def put(self, batch: pa.RecordBatch | None, reader_ended: Callable[[], bool]) -> bool:
        while not reader_ended():
            with suppress(Full):
                self._queue.put(batch, timeout=_WAIT)
                return True
        return False

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        # DuckDB asks for several streams, and reads just the schema of all but one.
        return pa.RecordBatchReader.from_batches(self._schema, self._batches()).__arrow_c_stream__(requested_schema)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        while not self.abandoned:
            try:
                batch = self._queue.get(timeout=_WAIT)
            except Empty:
                continue
            if batch is None:
                return
            yield batch
