"""One line on a terminal's standard error that shows what a run is doing, and how far it is."""

from __future__ import annotations

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from timedmotif import progress

DELAY = 1.0  # seconds; a shorter run shows nothing
INTERVAL = 0.2
_BAR = 20  # characters

_writing = threading.RLock()
_width = 0  # of the line that is on the screen


@contextmanager
def shown(quiet: bool) -> Iterator[None]:
    if quiet or not sys.stderr.isatty():
        yield
        return
    started, done = time.monotonic(), threading.Event()

    def refresh() -> None:
        done.wait(DELAY)
        while not done.wait(INTERVAL):
            with _writing:
                activity = progress.current()
                _draw("" if activity is None else describe(activity, time.monotonic() - started))

    thread = threading.Thread(target=refresh, daemon=True)
    thread.start()
    progress.watched = True
    try:
        yield
    finally:
        progress.watched = False
        done.set()
        thread.join()
        _draw("")


@contextmanager
def hidden() -> Iterator[None]:
    """Clears the line while something else is printed."""
    with _writing:
        _draw("")
        yield


def describe(activity: progress.Activity, seconds: float) -> str:
    parts = [activity.title]
    if (share := activity.share) is not None:
        parts.append(f"[{'#' * int(share * _BAR):-<{_BAR}}] {int(share * 100)}%")
    if activity.matches is not None:
        parts.append(f"{activity.matches:,} {'match' if activity.matches == 1 else 'matches'} so far")
    minutes, rest = divmod(int(seconds), 60)
    return "  ".join([*parts, f"{minutes}:{rest:02}"])


def _draw(text: str) -> None:
    global _width
    text = text[: shutil.get_terminal_size().columns - 1]  # a line that wraps could not be overwritten
    if text or _width:
        sys.stderr.write(f"\r{text:<{_width}}\r")
        sys.stderr.flush()
    _width = len(text)
