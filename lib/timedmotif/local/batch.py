"""A batch of partial matchings. A column is gathered only when something reads it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Key = tuple[str, int]  # "node", "edge", "first" or "last", and a position in the pattern
Column = NDArray[Any]


class Batch:
    """Row i is row `parents[i]` of `parent`, with entry `entries[i]` of each of the `added` arrays."""

    def __init__(
        self,
        parent: Batch | None,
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

    def __len__(self) -> int:
        return len(self._parents)

    def __getitem__(self, key: Key) -> Column:
        if key not in self._gathered:
            if key in self._added and self._entries is not None:
                self._gathered[key] = self._added[key].take(self._entries, mode="clip")
            else:
                assert self._parent is not None, f"{key} is not bound"
                self._gathered[key] = self._parent[key].take(self._parents, mode="clip")
        return self._gathered[key]

    def where(self, keep: NDArray[np.bool_]) -> Batch:
        kept = np.flatnonzero(keep)
        if len(kept) == len(self):
            return self
        entries = None if self._entries is None else self._entries.take(kept)
        return Batch(self._parent, self._parents.take(kept), self._added, entries)

    def mark_parents(self, marks: NDArray[np.bool_]) -> None:
        marks[self._parents] = True
