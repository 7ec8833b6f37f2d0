"""Reads a Delta table at one fixed version.

A plain Delta DataFrame reads the newest version at every action. A graph is read by many actions, which must agree.
"""

from __future__ import annotations

import logging

from pyspark.sql import DataFrame, SparkSession

from timedmotif.spark.session import root_causes

log = logging.getLogger(__name__)


def latest_version(session: SparkSession, source: str) -> int | None:
    """The newest version of `table:name`, or of a path as Spark takes it. None if a table is a view or not Delta."""
    is_table = source.startswith("table:")
    name = source.removeprefix("table:") if is_table else f"delta.`{source.replace('`', '``')}`"
    try:
        rows = session.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()
    except Exception as error:
        # Views, other formats and sessions without Delta each refuse the statement with an error of their own.
        if is_table and not root_causes.is_transient(error):
            log.debug("%s has no Delta history: %s", source, root_causes.reason(error))
            return None
        raise
    return int(rows[0]["version"])


def read_version(session: SparkSession, source: str, version: int) -> DataFrame:
    reader = session.read.option("versionAsOf", version)
    if source.startswith("table:"):
        return reader.table(source.removeprefix("table:"))
    return reader.format("delta").load(source)


def read_pinned(session: SparkSession, source: str) -> DataFrame:
    """`table:name` or a Delta path, at the version that is now the newest. Other tables are read as they are."""
    if source.startswith("table:"):
        current = session.table(source.removeprefix("table:"))
    else:
        current = session.read.format("delta").load(source)
    # Spark Connect is lazy. This reports a missing table, and proves that the name is one before it goes into SQL.
    current.schema  # noqa: B018
    version = latest_version(session, source)
    if version is None:
        return current
    try:
        pinned = read_version(session, source, version)
        pinned.schema  # noqa: B018
    except Exception as error:  # Unity Catalog refuses time travel on a table with row filters, for one
        if root_causes.is_transient(error):
            raise
        log.warning(
            "%s cannot be read at a fixed version, so it must not change: %s.", source, root_causes.reason(error)
        )
        return current
    return pinned
