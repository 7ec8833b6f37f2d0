"""A batch of partial matchings. A column is gathered only when something reads it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timedmotif.query.model import Query

Key = tuple[str, int]  # "node", "edge", "first" or "last", and a position in the pattern
# A path has one length in a batch. Its "edge", "nodes" and "ticks" have a row for each hop or node, as written.
Column = NDArray[Any]

FEW_ROWS = 1 << 11  # smaller batches of matches are joined before their columns are computed
_MOST_JOINED = 16  # each keeps its parents' columns alive


class Batch:
    """Row i is row `parents[i]` of `parent`, with entry `entries[i]` of each of the `added` arrays."""

    def __init__(
        self,
        parent: Batch | _Concatenation | None,
        parents: Column,
        added: Mapping[Key, Column] | None = None,
        entries: Column | None = None,
    ) -> None:
        self._parent, self._parents, self._added, self._entries = parent, parents, added or {}, entries
        self._gathered: dict[Key, Column] = {}

    @classmethod
    def root(cls) -> Batch:
        """The one matching of no variable."""
        return cls(None, np.zeros(1, np.int64))

    @classmethod
    def empty(cls, query: Query, more: Mapping[Key, Column] | None = None) -> Batch:
        """No rows of the query's variables. The types of a result are those of this batch's."""
        none = np.empty(0, np.int32)
        columns: dict[Key, Column] = {("node", node): none for node in range(len(query.nodes))}
        for edge in range(len(query.edges)):
            columns |= {
                ("edge", edge): none,
                ("first", edge): np.empty(0, np.int64),
                ("last", edge): np.empty(0, np.int64),
            }
            if query.edges[edge].path:
                columns |= {(key, edge): np.empty((1, 0), np.int32) for key in ("edge", "nodes")}
                columns["ticks", edge] = np.empty((1, 0), np.int64)
        return cls(None, none, {**columns, **(more or {})}, none)

    def __len__(self) -> int:
        return len(self._parents)

    def __getitem__(self, key: Key) -> Column:
        if key not in self._gathered:
            if key in self._added and self._entries is not None:
                self._gathered[key] = self._added[key].take(self._entries, axis=-1, mode="clip")
            else:
                assert self._parent is not None, f"{key} is not bound"
                self._gathered[key] = self._parent[key].take(self._parents, axis=-1, mode="clip")
        return self._gathered[key]

    @property
    def path_lengths(self) -> tuple[int, ...]:
        own = (len(column) for column in self._added.values() if column.ndim == 2)
        return (*(() if self._parent is None else self._parent.path_lengths), *own)

    def where(self, keep: NDArray[np.bool_]) -> Batch:
        kept = np.flatnonzero(keep)
        if len(kept) == len(self):
            return self
        entries = None if self._entries is None else self._entries.take(kept)
        return Batch(self._parent, self._parents.take(kept), self._added, entries)

    def mark_parents(self, marks: NDArray[np.bool_]) -> None:
        marks[self._parents] = True


def coalesced(batches: Iterable[Batch], rows: int) -> Iterator[Batch]:
    """Small batches joined into ones of about so many rows. A call to DuckDB costs as much as thousands of rows."""
    waiting: list[Batch] = []
    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) >= rows or len(waiting) == _MOST_JOINED:
            yield from _joined(waiting)
            waiting = []
    yield from _joined(waiting)


def _joined(batches: list[Batch]) -> Iterator[Batch]:
    """One batch, or one for each length of their paths."""
    alike: dict[tuple[int, ...], list[Batch]] = {}
    for batch in batches:
        alike.setdefault(batch.path_lengths, []).append(batch)
    for parts in alike.values():
        yield parts[0] if len(parts) == 1 else Batch(_Concatenation(parts), np.arange(sum(map(len, parts))))


class _Concatenation:
    def __init__(self, parts: list[Batch]) -> None:
        self._parts, self.path_lengths = parts, parts[0].path_lengths

    def __getitem__(self, key: Key) -> Column:
        return np.concatenate([part[key] for part in self._parts], axis=-1)
