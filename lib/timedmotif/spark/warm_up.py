"""Starts the executors' Python workers early, while the driver is busy on one core with planning its first jobs."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress

import pyarrow as pa
from pyspark.sql import SparkSession


def start_workers(session: SparkSession, count: int) -> None:
    def run() -> None:
        with suppress(Exception):  # the real job meets the same fault, and reports it
            session.range(0, count, 1, count).mapInArrow(_load_kernels, "id bigint").collect()

    threading.Thread(target=run, daemon=True).start()


def _load_kernels(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    from timedmotif.local.storage.dictionary import load_kernels

    load_kernels()
    yield from batches
