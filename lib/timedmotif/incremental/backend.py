"""What an engine supplies to a checkpoint's run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any, NamedTuple

from timedmotif.engine import Engine
from timedmotif.incremental.sql import Types
from timedmotif.incremental.storage.store import Commit, Store
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Relations, Table
from timedmotif.inputs.settings import Source
from timedmotif.options import Options
from timedmotif.query.model import Query

# Active as `id` and `time`, after one tick and up to another; given a table of ids, only for those edges.
History = Callable[[int | None, int, Table], Table]


class Resume(NamedTuple):
    states: Table
    after: int  # the last tick that they have read
    history: History | None  # given if, of its events up to `after`, the graph may hold only each edge's first


class Evolved(NamedTuple):
    states: Table
    # The current matches, but perhaps not those that were certain before: the outputs as c0, c1..., then `_matching`,
    # a JSON array of the ids of the edges and nodes as text, and `_certain_at`, in ticks.
    found: Table


class DeltaSource(ABC):
    """An input that is a Delta table, as of one version."""

    id: str
    version: int

    @abstractmethod
    def commits(self, after: int) -> list[Commit]:
        """The commits since that version, as far as the log still has them."""

    @abstractmethod
    def whole(self) -> Any:
        """Its rows, as `Reader.native` gives them."""

    @abstractmethod
    def appended(self, spans: Sequence[tuple[int, int]]) -> Any:
        """The rows of the files that each span's second version has and its first lacks."""


class Backend(ABC):
    database: Reader
    store: Store
    algorithms: tuple[str, ...]  # those whose States it can advance

    def __init__(self) -> None:
        self._cleanups = ExitStack()

    def close(self) -> None:
        self._cleanups.close()

    @abstractmethod
    def types(self, table: Table) -> Types: ...

    @abstractmethod
    def materialize(self, table: Table) -> Table:
        """Computes the rows now, so that they no longer depend on a source or a table that may change."""

    @abstractmethod
    def open(self, relations: Relations) -> Engine: ...

    @abstractmethod
    def rows(self, engine: Engine, query: Query, options: Options, timelines: bool = False) -> Table:
        """The answer of a single run, with its columns named c0, c1..."""

    @abstractmethod
    def evolve(self, engine: Engine, query: Query, options: Options, resume: Resume | None, now: int | None) -> Evolved:
        """Advances States to the graph's last snapshot. The matches, but not States, also see the tick `now`."""

    @abstractmethod
    def delta_source(self, source: Source) -> DeltaSource | None:
        """None if the source is no Delta table."""

    @abstractmethod
    def result(self, table: Table, names: Sequence[str] | None = None) -> Any:
        """The rows for a user, perhaps under other names."""

    def rows_with_timelines(self, relations: Relations, query: Query, options: Options) -> Table:
        """Like `rows`, with one more column for each edge, for a query that has a horizon."""
        return self.rows(self.open(relations), query, options, timelines=True)

    def sized(self, table: Table, rows: int) -> Table:
        """The same table, arranged for about so many rows."""
        return table

    def clustered(self, table: Table, column: str) -> Table:
        """Sorted within each file that it will be written to, so that readers can skip by that column."""
        return self.database.sql(
            f"SELECT * FROM {{t}} {self.database.dialect.pick('SORT', 'ORDER')} BY {column}", t=table
        )

    def described(self, text: str) -> AbstractContextManager[None]:
        """Names the work inside, where the engine shows it."""
        return nullcontext()
