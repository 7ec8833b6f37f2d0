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


@dataclass(frozen=True)
class Location:
    """A range of characters in the query's text. It is empty for a query built from objects."""

    text: str = field(default="", repr=False)
    start: int = 0
    end: int = 0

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
    place: Location = field(default=Location(), compare=False, repr=False)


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
class Automaton:
    start: str
    accept: tuple[str, ...]
    transitions: tuple[Transition, ...]
    counters: tuple[str, ...] = ()  # clocks that start at 0 and count transitions instead of time
    title: str = "automaton"  # the named constraint that it was compiled from
    bounds: tuple[Bound, ...] = ()  # written time bounds that no guard kept; they must still fit the graph's times


@dataclass(frozen=True)
class Node:
    name: str | None
    labels: tuple[str, ...] = ()  # all must hold
    constant: str | None = None


@dataclass(frozen=True)
class Edge:
    name: str | None
    src: int  # positions in Query.nodes
    dst: int
    label: str | None = None
    directed: bool = True
    optional: bool = False


class Column(NamedTuple):
    """`a.label` or `y.amount`: a column, as named in the query, of the node or edge at `position`."""

    kind: Literal["node", "edge"]
    position: int
    name: str


class Expression(Protocol):
    """A scalar expression of WHERE or RETURN."""

    @property
    def text(self) -> str: ...

    @property
    def columns(self) -> Mapping[Column, Location]:
        """The columns that it reads, each with the location of its first use."""

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        """SQL with Spark's meaning in either dialect, given each column's SQL name and Spark SQL type."""


@dataclass(frozen=True)
class Output:
    name: str
    expression: Expression
    column: Column | None = None  # set where the expression is just that column


@dataclass(frozen=True)
class Query:
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]  # as written, anonymous ones too
    distinct: Literal["nodes", "edges"] | None
    conditions: tuple[Expression, ...]  # the conjuncts of WHERE
    constraint: Formula[Automaton]
    outputs: tuple[Output, ...]  # RETURN, or the named variables' ids
    text: str  # canonical: the same for queries that differ only in layout, comments and keyword case
