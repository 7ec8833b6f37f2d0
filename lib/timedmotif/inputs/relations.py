"""A temporal graph as the engines receive it, and the interface to an engine's tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from timedmotif.dialect import Dialect
from timedmotif.timebase import Timebase

if TYPE_CHECKING:
    import pyarrow as pa

Table = Any  # a Spark DataFrame or a DuckDB relation


class Database(Protocol):
    """An engine's tables."""

    dialect: Dialect

    def sql(self, text: str, **tables: Table) -> Table:
        """A lazy query in which `{name}` stands for each of `tables`."""

    def select(self, table: Table, *columns: str) -> Table:
        """SQL expressions over one table. On Spark this is cheaper than `sql`, which needs temporary views."""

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
    """Statistics of a graph."""

    timebase: Timebase
    edges: int
    activations: int  # rows of Active
    idle: int  # edges that are never active
    first: int | None  # the domain's ends, in ticks
    last: int | None
    from_events: bool  # an edge exists only from its first event on
    edge_per_event: bool  # no edge will ever have a second timepoint
    exact: bool = True  # False: `edges` and `activations` are upper bounds, and the domain may be narrower
    now: int | None = None  # --now: one more snapshot, after `last`, at which no edge is active

    @property
    def end(self) -> int:
        """The tick at which every word ends."""
        return next(tick for tick in (self.now, self.last, self.timebase.origin) if tick is not None)

    @property
    def max_snapshots(self) -> int:
        """A bound on the size of the domain."""
        return min(self.activations, (self.last or 0) - (self.first or 0) + 1)


class Relations(Protocol):
    """Node, Edge and Active, checked.

    Node ids are all bigint or all string, and a missing label is null. Columns that are not listed here are reached
    through the two lookups, which know `id`, `label` and, of edges, `src` and `dst` too. They raise InputError for a
    name that is unknown or unusable.
    """

    @property
    def database(self) -> Database: ...

    @property
    def events(self) -> Table | None:
        """The input's rows, where they are events without edge ids: `src`, `dst`, `tick`, and attributes.

        There is a column `label` only if the input has one.
        """

    @property
    def listed_nodes(self) -> Table | None:
        """The Node relation, where the input has one: `id`, `label`, and attributes."""

    @property
    def rough_shape(self) -> Shape:
        """What is known without a further pass over the rows."""

    @property
    def shape(self) -> Shape:
        """Exact. This, `edges` and `nodes` are computed from `events` only when first asked for."""

    @property
    def edges(self) -> Table:
        """One row an edge: `src`, `dst`, `label`, and `times`, its ticks as a sorted array without repeats."""

    @property
    def nodes(self) -> Table:
        """One row a node, every endpoint among them: `id` and `label`."""

    def edge_field(self, name: str) -> Field: ...

    def node_field(self, name: str) -> Field: ...

    def warn_of_repeats(self, constraint: str) -> None:
        """Warns, once, if events at one time were merged, which this counting constraint then misses."""
