"""Finds the rows that were appended to a Delta source since the version that the last run read."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

from timedmotif.incremental.backend import DeltaSource
from timedmotif.incremental.manifest import digest
from timedmotif.inputs.reader import Reader

log = logging.getLogger(__name__)


def stamp_of(source: DeltaSource, parsing: list[object]) -> str:
    """The version, and a digest of what else must stay the same for the rows up to it to stay valid."""
    return f"{digest([source.id, *parsing])}@{source.version}"


def appended_spans(source: DeltaSource, stamp: str, earlier: str | None) -> list[tuple[int, int]] | None:
    """The versions before and after each run of appends since the `earlier` stamp. None if more than that happened."""
    identity, _, version = (earlier or "").partition("@")
    if identity != stamp.partition("@")[0] or int(version) > source.version:
        return None
    after = int(version)
    commits = sorted(source.commits(after)) if after < source.version else []
    if len(commits) != source.version - after:
        return None
    spans: list[tuple[int, int]] = []
    for commit in commits:
        if commit.is_append and spans and spans[-1][1] == commit.version - 1:
            spans[-1] = spans[-1][0], commit.version
        elif commit.is_append:
            spans.append((commit.version - 1, commit.version))
        elif not commit.is_maintenance:
            log.info(
                "The Delta source is read in full, since its version %s is a %s.", commit.version, commit.operation
            )
            return None
    return spans


class PinnedReader:
    """A Reader that gives chosen rows for some Delta sources, in place of their newest version."""

    def __init__(self, database: Reader, rows: Mapping[str, Any]) -> None:
        self._database, self._rows = database, rows

    def native(self, source: Any) -> Any:
        if isinstance(source, str) and source in self._rows:
            return self._rows[source]()
        return self._database.native(source)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._database, name)
