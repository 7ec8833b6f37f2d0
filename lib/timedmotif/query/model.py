"""A checked query in the simple form that the planner reads: variables are numbered, constraints are automata."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple, Protocol

from timedmotif.dialect import DialectName
from timedmotif.errors import QueryError
from timedmotif.logic import TRUE, Formula

Comparison = Literal["<", "<=", "=", "!=", ">=", ">"]
Selector = Literal["ANY", "ANY SHORTEST", "ANY EARLIEST", "ANY LATEST", "ANY FASTEST"]

TIMED_SELECTORS = ("ANY EARLIEST", "ANY LATEST", "ANY FASTEST")
PATH_COLUMNS = ("hops", "hop_nodes", "hop_count")  # the kinds of column that describe a whole path


@dataclass(frozen=True)
class Location:
    """A range of characters in the query's text. It is empty for a query built from objects."""

    text: str = field(default="", repr=False)
    start: int = 0
    end: int = 0

    @property
    def written(self) -> str:
        return self.text[self.start : self.end]

    def error(self, message: str) -> QueryError:
        """An error with the message, the source line, and carets under this range."""
        if not self.text:
            return QueryError(message)
        begin = self.text.rfind("\n", 0, self.start) + 1
        line = self.text[begin:].split("\n", 1)[0].rstrip("\r").replace("\t", " ")
        column = self.start - begin
        skipped = max(0, column - 80)
        shown = line[skipped : skipped + 160]
        carets = "^" * max(1, min(self.end - self.start, len(shown) - (column - skipped)))
        number = self.text.count("\n", 0, self.start) + 1
        pointer = " " * (column - skipped) + carets
        return QueryError(f"{message}\nline {number}, column {column + 1}:\n  {shown}\n  {pointer}")


@dataclass(frozen=True)
class Bound:
    """A plain number, or a duration in seconds."""

    value: Fraction
    duration: bool = False
    location: Location = field(default=Location(), compare=False, repr=False)


@dataclass(frozen=True)
class Guard:
    clock: str
    comparison: Comparison
    bound: Bound


@dataclass(frozen=True)
class Transition:
    source: str
    target: str
    on: Formula[int] = TRUE  # over positions in Query.edges
    guard: Formula[Guard] = TRUE
    resets: tuple[str, ...] = ()
    increments: tuple[str, ...] = ()  # counters that grow by one, after the guard is read


@dataclass(frozen=True)
class Steps:
    """The arguments of a `sequence`, from which the times of a match are chosen."""

    edges: tuple[int, ...]
    absent: tuple[tuple[int, int], ...]  # (step, edge): the edge is not active between that step and the one before
    gap: tuple[tuple[Comparison, Bound], ...]
    span: tuple[tuple[Comparison, Bound], ...]
    ties: bool  # whether two steps may have the same time


@dataclass(frozen=True)
class Automaton:
    start: str
    accept: tuple[str, ...]
    transitions: tuple[Transition, ...]
    counters: tuple[str, ...] = ()  # clocks that start at 0 and count transitions instead of time
    title: str = "automaton"  # the named constraint that it was compiled from
    bounds: tuple[Bound, ...] = ()  # written time bounds that no guard kept; they must still fit the graph's times
    steps: Steps | None = field(default=None, compare=False, repr=False)  # set if it was compiled from `sequence`


@dataclass(frozen=True)
class PathConstraint:
    """A named constraint with a path among its edges. Its number of edges varies, so it has no one automaton."""

    name: str
    title: str
    steps: Steps  # its arguments, where a path stands for its hops


@dataclass(frozen=True)
class Path:
    fewest: int  # hops
    most: int | None
    leftwards: bool  # the arrows point to the left, so the hops as written go from `dst` to `src`


@dataclass(frozen=True)
class Node:
    name: str | None
    labels: tuple[tuple[str, ...], ...] = ()  # choices of labels, each of which must hold
    constant: str | None = None


@dataclass(frozen=True)
class Edge:
    name: str | None
    src: int  # positions in Query.nodes
    dst: int
    labels: tuple[str, ...] = ()  # a choice
    directed: bool = True
    optional: bool = False
    path: Path | None = None
    # The inner WHERE of a path or an OPTIONAL edge. That of a required edge is part of the query's WHERE.
    conditions: tuple[Expression, ...] = ()

    @property
    def written_ends(self) -> tuple[int, int]:
        """The nodes before a path's first hop and after its last."""
        return (self.dst, self.src) if self.path and self.path.leftwards else (self.src, self.dst)


class Column(NamedTuple):
    """A value that an expression reads.

    Of a match, that is `a.label` or `y.amount`, the column `name` of the node or edge at `position`; `s.start`, of one
    of the query's sequences; or the result of one of its subqueries. A projection reads the columns of its `input`,
    its `aggregate`s and its own `item`s, by position alone.

    Inside a path's brackets, `edge` is one hop and `prev` the hop before it. Outside, `hops` is the array of a column
    over its edges, `hop_nodes` that of its nodes' ids, and `hop_count` its length.
    """

    kind: Literal[
        "node", "edge", "prev", "hops", "hop_nodes", "hop_count", "sequence", "subquery", "input", "aggregate", "item"
    ]
    position: int
    name: str


class Expression(Protocol):
    """A scalar expression."""

    @property
    def text(self) -> str: ...

    @property
    def columns(self) -> Mapping[Column, Location]:
        """The columns that it reads, each with the location of its first use."""

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        """SQL with Spark's meaning in either dialect, given each column's SQL name and Spark SQL type."""

    def typed(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> tuple[str, str]:
        """The SQL and its type, for a value that other expressions read. An interval is not yet its seconds."""


@dataclass(frozen=True)
class ColumnReference:
    """An expression that is one column, and so needs no SQL parser."""

    text: str
    columns: Mapping[Column, Location] = field(compare=False)

    @classmethod
    def of(cls, column: Column, text: str = "", location: Location | None = None) -> ColumnReference:
        return cls(text, {column: location or Location()})

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        return names[next(iter(self.columns))]

    def typed(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> tuple[str, str]:
        (column,) = self.columns
        return names[column], types[column]


@dataclass(frozen=True)
class Output:
    name: str
    expression: Expression
    column: Column | None = None  # set where the expression is just that column
    location: Location = field(default=Location(), compare=False, repr=False)


@dataclass(frozen=True)
class Aggregate:
    function: str
    argument: Expression | None  # None in count(*)
    distinct: bool = False
    fraction: float | None = None  # of a percentile
    location: Location = field(default=Location(), compare=False, repr=False)


class SortKey(NamedTuple):
    expression: Expression
    descending: bool


@dataclass(frozen=True)
class Projection:
    """A WITH or RETURN clause. It groups, computes its columns, drops repeats, filters, sorts and limits, in turn."""

    # The written items, then unlisted ones that are read later, such as the attributes of a node that is handed on.
    columns: tuple[Output, ...]
    width: int  # the number of written items
    aggregates: tuple[Aggregate, ...]
    distinct: bool
    conditions: tuple[Expression, ...]
    order: tuple[SortKey, ...]
    limit: int | None
    text: str

    @property
    def keys(self) -> list[int]:
        """The positions of the columns that hold no aggregate."""
        reads = ({column.kind for column in each.expression.columns} for each in self.columns)
        return [position for position, kinds in enumerate(reads) if "aggregate" not in kinds]

    @property
    def groups(self) -> bool:
        """Whether one of its rows may stand for several of its input."""
        return self.distinct or bool(self.aggregates)


class Cutoff(NamedTuple):
    """The query cannot tell the counts below `low` apart, nor those from `high` on. So counting may stop early."""

    low: int = 0
    high: int | None = None


@dataclass(frozen=True)
class Subquery:
    kind: str  # EXISTS, COUNT or VALUE
    body: Query
    text: str
    cutoff: Cutoff
    location: Location = field(default=Location(), compare=False, repr=False)


class NamedSequence(NamedTuple):
    """`sequence(...) AS name`."""

    name: str
    steps: Steps


@dataclass(frozen=True)
class Correlation:
    """How a subquery's body is tied to the outer pattern. Its nodes and edges begin with all of that pattern's."""

    node_count: int = 0  # of the outer pattern
    edge_count: int = 0
    nodes: tuple[int, ...] = ()  # the outer nodes that the body uses
    edges: tuple[int, ...] = ()
    pattern_nodes: tuple[int, ...] = ()  # of `nodes`, those that stand in the body's own pattern


@dataclass(frozen=True)
class Query:
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]  # as written, anonymous ones too
    distinct: Literal["nodes", "edges"] | None
    conditions: tuple[Expression, ...]  # the conjuncts of WHERE
    constraint: Formula[Automaton]  # the conjuncts of WHEN that name no path
    outputs: tuple[Output, ...]  # the columns of each match: the result's, or else the first projection's input
    text: str  # canonical: the same for queries that differ only in layout, comments and keyword case
    projections: tuple[Projection, ...] = ()  # none if each match simply gives one row
    subqueries: tuple[Subquery, ...] = ()
    sequences: tuple[NamedSequence, ...] = ()
    outer: Correlation | None = None  # set in the body of a subquery
    absence_warnings: tuple[str, ...] = ()  # these apply where each event is an edge of its own
    selector: Selector | None = None
    path_constraint: Formula[Automaton | PathConstraint] = TRUE  # the conjuncts of WHEN that name a path

    @property
    def paths(self) -> list[int]:
        """The positions of this pattern's paths among its edges."""
        return [edge for edge in self.own_edges if self.edges[edge].path]

    @property
    def inner_conditions(self) -> list[Expression]:
        return [condition for edge in self.own_edges for condition in self.edges[edge].conditions]

    @property
    def result(self) -> tuple[Output, ...]:
        """The columns of the answer."""
        if not self.projections:
            return self.outputs
        return self.projections[-1].columns[: self.projections[-1].width]

    @property
    def column_names(self) -> list[str]:
        return [each.name for each in self.result]

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the forms that make a row of the answer depend on more than its own matching's verdict."""
        forms = {
            "grouping, WITH, ORDER BY or LIMIT": self.projections,
            "a subquery": self.subqueries,
            "sequence(...) AS name": self.sequences,
            "a path": self.paths,
        }
        return tuple(name for name, parts in forms.items() if parts)

    @property
    def own_nodes(self) -> range:
        """The positions of the nodes that this pattern binds, which in a subquery follow the outer ones."""
        return range(self.outer.node_count if self.outer else 0, len(self.nodes))

    @property
    def own_edges(self) -> range:
        return range(self.outer.edge_count if self.outer else 0, len(self.edges))
