"""What advancing gives: the matches that were found, and which stored matches they replace."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from timedmotif.dialect import Dialect
from timedmotif.incremental.sql import Types
from timedmotif.inputs.relations import Table


class ReplacedMatches(NamedTuple):
    """Two tables in the form of `matches`. The second takes the place of the first, and all other matches stay."""

    before: Table | None
    after: Table


Narrow = Callable[[Table, Table], ReplacedMatches]  # from all stored matches, and those found


@dataclass(frozen=True)
class Outcome:
    found: Table  # as in Evolved. After a recomputation, rows have no `_matching`
    narrow: Narrow | None = None  # None: `found` is the whole answer, unless it `only_adds`
    only_adds: bool = False  # every match found is new, and no stored one changes
    states: Table | None = None  # with ids as text, since their type may change
    state_types: Types | None = None
    first_events: Table | None = None  # rows to append to that table
    first_events_afresh: bool = False  # they replace its earlier rows


def matching_key(dialect: Dialect, ids: Sequence[str]) -> str:
    """SQL for `_matching`, given the columns with the ids of the edges and then of the nodes."""
    texts = ", ".join(f"CAST({column} AS STRING)" for column in ids)
    return f"CAST(to_json({dialect.array(texts)}) AS STRING)"
