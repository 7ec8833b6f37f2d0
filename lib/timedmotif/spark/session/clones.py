"""Runs a DataFrame under other confs without changing those of its session, which other threads may be using."""

from __future__ import annotations

import functools
import logging
from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger(__name__)


def with_confs(frame: DataFrame, confs: Mapping[str, str]) -> DataFrame:
    """The same rows, planned in a clone of the frame's session that has these confs. Unchanged if none can be made."""
    if not confs:
        return frame
    session = frame.sparkSession
    try:
        current = session._jsparkSession.conf().getAll().hashCode()
        return _moved(frame, _clone(session, current, tuple(confs.items())))
    except Exception as error:  # Spark Connect and shared clusters have no JVM to call
        log.debug("keeping the session's confs: %s", error)
        return frame


def without_confs(frame: DataFrame) -> DataFrame:
    """Moves a frame derived from `with_confs` back to the original session."""
    original = frame.sparkSession._jsparkSession
    return frame if frame._jdf.sparkSession().equals(original) else _moved(frame, original)


@functools.lru_cache(maxsize=8)
def _clone(session: SparkSession, conf_hash: int, confs: tuple[tuple[str, str], ...]) -> Any:
    """Cached, because each clone starts its own Python workers. `conf_hash` makes a new one after the confs change."""
    clone = session._jsparkSession.cloneSession()
    for key, value in confs:
        clone.conf().set(key, value)
    return clone


def _moved(frame: DataFrame, jvm_session: Any) -> DataFrame:
    session = frame.sparkSession
    dataset_class = getattr(session._jvm, frame._jdf.getClass().getName())  # its package differs in Spark 4
    return DataFrame(dataset_class.ofRows(jvm_session, frame._jdf.queryExecution().analyzed()), session)
