"""What --out names, checked before the work starts, and replaced in one move after it."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from timedmotif.errors import InputError

_FORMATS = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".delta": "delta", "": "delta"}


def is_address(place: str) -> bool:
    """Whether this is `table:name` or a URL, not a path of this machine."""
    return bool(re.match(r"table:|[A-Za-z][\w+.-]+:/", place))


def _whole(place: str) -> str:
    """One spelling of a place, with which those of all places inside it begin."""
    return (place.rstrip("/") if is_address(place) else os.path.realpath(os.path.expanduser(place))) + "/"


@dataclass(frozen=True)
class Target:
    place: str
    format: str  # csv, parquet, delta; html and json for pages and summaries
    overwrite: bool = False
    escape_formulas: bool = True

    @classmethod
    def of(cls, place: str, format: str | None, overwrite: bool, escape_formulas: bool) -> Target:
        if place.startswith("table:"):
            if not place.removeprefix("table:").strip():
                raise InputError("--out table: names no table. Write table:catalog.schema.name.")
            return cls(place, format or "delta", overwrite, escape_formulas)
        suffix = PurePosixPath(place.lower().removesuffix(".gz") if place.lower().endswith(".csv.gz") else place).suffix
        if not format and suffix.lower() not in _FORMATS:
            raise InputError(
                f"--out {place} does not say its format. End it in .csv, .csv.gz, .parquet or .delta, or give --format."
            )
        return cls(place, format or _FORMATS[suffix.lower()], overwrite, escape_formulas)

    @property
    def table(self) -> str | None:
        return self.place.removeprefix("table:") if self.place.startswith("table:") else None

    @property
    def path(self) -> Path | None:
        """The path on this machine, if it is one."""
        return None if is_address(self.place) else Path(self.place).expanduser().resolve()

    def taken(self) -> InputError:
        return InputError(f"{self.place} exists already. Give --overwrite to replace it, or name another place.")

    def check(self, keep: Iterable[str] = ()) -> None:
        """Refuses a path that may not or cannot be written, and any place in or among those to `keep`."""
        path = self.path
        for other in keep:
            if _whole(self.place).startswith(_whole(other)):
                where = "is" if _whole(self.place) == _whole(other) else f"lies in {other}, which is"
                raise InputError(f"{self.place} {where} one of this job's inputs or other outputs. Name another place.")
        if path is None:
            return
        if path.exists() and not (self.format == "delta" and path.is_dir() and not any(path.iterdir())):
            if not ((path / "_delta_log").is_dir() if self.format == "delta" else path.is_file()):
                kind = "a Delta table" if self.format == "delta" else "a plain file"
                raise InputError(f"{self.place} exists and is not {kind}, so it is never replaced. Name another place.")
            if not self.overwrite:
                raise self.taken()
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {self.place}: {folder} is not a folder that you may write. Name another.")

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A path to write, which takes the target's place if all goes well. A Delta table replaces its own rows."""
        path = self.path
        assert path is not None
        self.check()
        if (path / "_delta_log").is_dir():
            yield path
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(dir=path.parent, prefix=".timedmotif-"))
        try:
            yield stage / path.name
            self.check()
            if path.is_file():
                shutil.copymode(path, stage / path.name)
            os.replace(stage / path.name, path)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
