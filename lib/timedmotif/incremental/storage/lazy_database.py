"""A DuckDB database that binds a query only when it runs.

A run builds its queries from dozens of small steps. As views, each step would bind all those before it again, and
that would be most of a short run's time.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

from timedmotif.inputs.reader import substitute_tables
from timedmotif.inputs.relations import Table
from timedmotif.local.storage.database import LocalDatabase

_QUOTED_SQL = r"'[^']*'|\"[^\"]*\""


class LazyQuery:
    """Stands in for the DuckDB relation of its text."""

    def __init__(self, connection: Any, text: str) -> None:
        self._connection, self.text = connection, text

    @cached_property
    def _relation(self) -> Any:
        return self._connection.sql(self.text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._relation, name)


class LazyDatabase(LocalDatabase):
    def __init__(self) -> None:
        super().__init__()
        self._views: dict[int, tuple[str, Table]] = {}  # holding the relation keeps its id in use

    def sql(self, text: str, **tables: Table) -> Table:
        sources = {name: self._source(table) for name, table in tables.items()}
        return LazyQuery(self.connection, substitute_tables(text, sources, _QUOTED_SQL))

    def _source(self, table: Table) -> str:
        if isinstance(table, LazyQuery):
            return f"({table.text})"
        if id(table) not in self._views:
            self._views[id(table)] = f"source_{len(self._views)}", table
            table.create_view(self._views[id(table)][0])
        return self._views[id(table)][0]
