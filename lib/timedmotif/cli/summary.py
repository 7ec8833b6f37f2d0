"""The figures of one run, for a scheduler to read."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timezone
from typing import Any

from timedmotif import __version__
from timedmotif.errors import InputError
from timedmotif.outputs.target import Target


class Summary:
    def __init__(self) -> None:
        started = datetime.now(timezone.utc).isoformat(timespec="seconds")
        self.figures: dict[str, Any] = {"version": __version__, "status": "ok", "started": started, "seconds": {}}

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.figures["seconds"][stage] = round(time.perf_counter() - start, 3)

    @contextmanager
    def written(self, place: str | None, keep: list[str]) -> Iterator[None]:
        """Writes the figures to `place` afterwards, however the run ends."""
        if place is None:
            yield
            return
        target = Target(place, "json", overwrite=True)
        if target.path is None:
            raise InputError(f"--summary {place} is not a file on this machine. Name one that the driver can write.")
        target.check(keep)
        try:
            with self.timed("total"):
                yield
        except BaseException as error:
            self.figures |= {"status": "failed", "error": {"kind": type(error).__name__, "message": str(error)}}
            raise
        finally:
            with target.staged() as path:
                path.write_text(json.dumps(self.figures, indent=2, default=str) + "\n", encoding="utf-8")
