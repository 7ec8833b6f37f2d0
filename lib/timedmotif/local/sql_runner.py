"""SQL over Arrow batches, from any thread."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from timedmotif.arrays import to_arrow

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


class SqlRunner:
    def __init__(self, connect: Callable[[], DuckDBPyConnection]) -> None:
        """`connect` is called once in each thread that runs SQL, since a connection runs one query at a time."""
        self._connect = connect
        self._threads, self._connecting = threading.local(), threading.Lock()

    def run(self, sql: str, batch: pa.Table) -> pa.Table:
        """The SQL reads the table `batch`, which gains a column `number` with each row's position."""
        from timedmotif.local.database import Stream  # Spark's executors need DuckDB only if they run SQL

        if not hasattr(self._threads, "connection"):
            with self._connecting:
                self._threads.connection = self._connect()
        batch = batch.append_column("number", to_arrow(np.arange(len(batch))))
        return self._threads.connection.from_arrow(Stream(batch)).query("batch", sql).to_arrow_table()

    def compute(self, expression: str, batch: pa.Table) -> pa.Array:
        """The expression's value for each row."""
        return self.run(f"SELECT {expression} FROM batch ORDER BY number", batch).column(0).combine_chunks()
