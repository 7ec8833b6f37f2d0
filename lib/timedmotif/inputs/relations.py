"""A temporal graph as the engines receive it, and the interface to an engine's tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from timedmotif.timebase import Timebase

if TYPE_CHECKING:
    import pyarrow as pa

Table = Any  # a Spark DataFrame or a DuckDB relation


class Database(Protocol):
    """An engine's tables."""

    def sql(self, text: str, **tables: Table) -> Table:
        """A lazy query in which `{name}` stands for each of `tables`."""

    def arrow(self, table: Table) -> pa.Table:
        """All rows, in this process."""

    def close(self) -> None:
        """Releases the tables."""


class Field(NamedTuple):
    """A column that a query may read."""

    sql: str  # an expression over the relation's columns, in the engine's dialect
    type: str  # its Spark SQL type, lower case: bigint, double, string, boolean, date, timestamp, decimal(9,2)...


@dataclass(frozen=True)
class Shape:
    """Statistics of a graph, computed once while loading."""

    timebase: Timebase
    edges: int
    activations: int  # rows of Active
    idle: int  # edges that are never active
    first: int | None  # the domain's ends, in ticks
    last: int | None
    from_events: bool  # an edge exists only from its first event on
    edge_per_event: bool  # no edge will ever have a second timepoint

    @property
    def most_snapshots(self) -> int:
        """A bound on the size of the domain."""
        return min(self.activations, (self.last or 0) - (self.first or 0) + 1)


@dataclass(frozen=True)
class Relations:
    """Node, Edge and Active, checked.

    `edges` has one row an edge: `src`, `dst`, `label` and `times`, its ticks as a sorted array without repeats,
    empty if it is never active. `nodes` has one row a node, every endpoint among them: `id` and `label`. Node ids are
    all bigint or all string; a missing label is null. Other columns are reached through the two lookups, which know
    `id`, `label` and, of edges, `src` and `dst` too, and raise InputError for a name that is unknown or unusable.
    """

    database: Database
    edges: Table
    nodes: Table
    shape: Shape
    edge_field: Callable[[str], Field]
    node_field: Callable[[str], Field]
