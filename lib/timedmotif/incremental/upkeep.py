"""Removes what no longer counts. A run has committed by then, so a failure here is only worth a warning."""

from __future__ import annotations

import logging
import re
import time

from timedmotif.incremental.history import History
from timedmotif.incremental.record import Record
from timedmotif.incremental.store import Store

log = logging.getLogger(__name__)

VACUUM_EVERY = 86_400  # seconds
STATES_PROPERTIES = {"delta.deletedFileRetentionDuration": "interval 1 hour"}  # nobody travels back in States


def vacuum_time(old: Record) -> float:
    """The `vacuumed` of the next record: now, if it is that run's turn."""
    return old.vacuumed if old.run and time.time() - old.vacuumed < VACUUM_EVERY else time.time()


def tidy(store: Store, now: History, old: Record, littered: set[str]) -> None:
    try:
        # An attempt at a run that another has committed can never count.
        for table in sorted(littered - {"states"}):
            mark = "_" if table == "changes" else ""
            store.delete(table, f"{mark}run <= {now.record.run} AND NOT {now.committed(f'{mark}attempt')}")
        store.discard(before=old.run)
        if old.run and now.record.vacuumed != old.vacuumed:
            for table in ("matches", *(() if store.cleans_up else ("states",))):
                if store.read(table) is not None:
                    store.session.sql(f"VACUUM {store.name(table)}").collect()
    except Exception as error:
        cause = str(error).partition("\n")[0][:200]
        log.warning("The run is complete, but old rows of %s could not be removed: %s", store.place, cause)


def is_conflict(error: Exception) -> bool:
    """Delta's exceptions for concurrent writes share no base class."""
    names = r"Concurrent\w+Exception|(Protocol|Metadata)ChangedException|DELTA_(CONCURRENT|\w+_CHANGED\])"
    return bool(re.search(names, f"{type(error).__name__} {error}"))
