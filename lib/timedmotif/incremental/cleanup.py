"""Removes what no longer counts. A run has committed by then, so a failure here is only worth a warning."""

from __future__ import annotations

import logging
import time
from collections.abc import Collection

from timedmotif.incremental.commit import Committed
from timedmotif.incremental.manifest import Manifest
from timedmotif.incremental.storage.store import Store

log = logging.getLogger(__name__)

VACUUM_EVERY = 86_400  # seconds


def vacuum_time(before: Manifest) -> float:
    """The next manifest's `vacuumed`: the present, if it is that run's turn."""
    return before.vacuumed if before.run and time.time() - before.vacuumed < VACUUM_EVERY else time.time()


def clean_up(store: Store, committed: Committed, before: Manifest, tables: Collection[str]) -> None:
    """`tables` are those with rows that do not count: of attempts that failed, or of earlier States."""
    manifest = committed.manifest
    try:
        for table in sorted(tables):
            # An attempt at a later run may yet commit.
            run = "_run" if table == "changes" else "run"
            store.delete(table, f"{run} <= {manifest.run} AND NOT {committed.condition(table)}", manifest.marks[table])
        store.remove_leftovers(manifest.run)
        if before.run and manifest.vacuumed != before.vacuumed:
            for table in ("matches", "states", "first_events"):
                store.vacuum(table)
    except Exception as error:
        cause = str(error).partition("\n")[0][:200]
        log.warning("The run is complete, but old rows of %s could not be removed: %s", store.place, cause)
