"""How far the current piece of work is. The work updates it, and the command's display reads it."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Activity:
    def __init__(self, title: str, total: float) -> None:
        self.title, self.total = title, total
        self.done = 0.0
        self.matches: int | None = None
        self._lock = threading.Lock()

    @property
    def share(self) -> float | None:
        """From 0 to 1; None if the total is unknown."""
        return min(1.0, self.done / self.total) if self.total else None

    def advance(self, amount: float) -> None:
        with self._lock:
            self.done += amount

    def found(self, matches: int) -> None:
        with self._lock:
            self.matches = (self.matches or 0) + matches


_running: list[Activity] = []
watched = False  # whether anything displays it. If not, Spark is not polled.


@contextmanager
def activity(title: str, total: float = 0) -> Iterator[Activity]:
    started = Activity(title, total)
    _running.append(started)
    try:
        yield started
    finally:
        _running.remove(started)


def current() -> Activity | None:
    """The activity that started last and has not ended."""
    return next(reversed(_running.copy()), None)
