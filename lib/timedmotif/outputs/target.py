"""The destination that --out names. It is validated before the job runs, and replaced atomically afterwards."""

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


def is_uri_or_table(location: str) -> bool:
    """Whether this is `table:name` or a URL, not a path of this machine."""
    return bool(re.match(r"table:|[A-Za-z][\w+.-]+:/", location))


def _canonical_prefix(location: str) -> str:
    """The canonical form of a location, ending in a slash so that it is a prefix of everything inside it."""
    return (location.rstrip("/") if is_uri_or_table(location) else os.path.realpath(os.path.expanduser(location))) + "/"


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
        return None if is_uri_or_table(self.place) else Path(self.place).expanduser().resolve()

    def exists_error(self) -> InputError:
        return InputError(f"{self.place} exists already. Give --overwrite to replace it, or choose another path.")

    def check(self, keep: Iterable[str] = ()) -> None:
        """Raises if the target cannot be written, may not be overwritten, or is inside a location in `keep`."""
        path = self.path
        for protected in keep:
            if _canonical_prefix(self.place).startswith(_canonical_prefix(protected)):
                where = (
                    "is"
                    if _canonical_prefix(self.place) == _canonical_prefix(protected)
                    else f"lies in {protected}, which is"
                )
                raise InputError(
                    f"{self.place} {where} one of this job's inputs or other outputs. Choose another path."
                )
        if path is None:
            return
        if path.exists() and not (self.format == "delta" and path.is_dir() and not any(path.iterdir())):
            if not ((path / "_delta_log").is_dir() if self.format == "delta" else path.is_file()):
                kind = "a Delta table" if self.format == "delta" else "a plain file"
                raise InputError(
                    f"{self.place} exists and is not {kind}, so it is never replaced. Choose another path."
                )
            if not self.overwrite:
                raise self.exists_error()
        if self.format != "delta":  # Spark may write a Delta path on another file system
            self.check_writable()

    def check_writable(self) -> None:
        assert self.path is not None
        folder = next(parent for parent in self.path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {self.place}: {folder} is not a folder that you may write. Name another.")

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yields a temporary path, renamed to the target on success. An existing Delta table is written in place."""
        path = self.path
        assert path is not None
        self.check()
        self.check_writable()
        if (path / "_delta_log").is_dir():
            yield path
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(dir=path.parent, prefix=".timedmotif-"))
        try:
            yield staging / path.name
            self.check()
            if path.is_file():
                shutil.copymode(path, staging / path.name)
            os.replace(staging / path.name, path)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
