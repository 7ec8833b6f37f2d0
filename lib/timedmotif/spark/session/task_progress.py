"""Reports how far Spark's running stage is, for the command's progress line."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from timedmotif import progress

if TYPE_CHECKING:
    from pyspark import SparkContext

INTERVAL = 1.0  # seconds


@contextmanager
def following_tasks(context: SparkContext | None, title: str) -> Iterator[progress.Activity]:
    """The share is that of the tasks of the running stages. Spark Connect has no context to ask."""
    done = threading.Event()
    with progress.activity(title) as activity:

        def poll(context: SparkContext) -> None:
            with suppress(Exception):  # the session may end at any time
                tracker = context.statusTracker()
                while not done.wait(INTERVAL):
                    stages = [each for each in map(tracker.getStageInfo, tracker.getActiveStageIds()) if each]
                    activity.total = sum(stage.numTasks for stage in stages)
                    activity.done = sum(stage.numCompletedTasks for stage in stages)

        if context is not None and progress.watched:
            threading.Thread(target=poll, args=[context], daemon=True).start()
        try:
            yield activity
        finally:
            done.set()
