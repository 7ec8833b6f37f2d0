"""A query as it was written. `str` prints any part in the canonical form, which parses back to an equal tree."""

from __future__ import annotations

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, TypeAlias

from timedmotif.logic import And, Atom, Formula, Not, Or, Xor
from timedmotif.query.lexer import quote, quote_name
from timedmotif.query.model import Comparison, Location, Selector


@dataclass(frozen=True)
class Located:
    location: Location = field(default=Location(), compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Name(Located):
    text: str

    def __str__(self) -> str:
        return quote_name(self.text)


@dataclass(frozen=True)
class Amount(Located):
    """`3`, `0.25` or `90m`."""

    number: Decimal
    unit: str = ""

    def __str__(self) -> str:
        digits = format(self.number, "f")
        return (digits.rstrip("0").rstrip(".") if "." in digits else digits) + self.unit


@dataclass(frozen=True)
class Node(Located):
    name: Name | None = None
    constant: str | None = None
    labels: tuple[str, ...] = ()  # a choice
    parameter: str | None = None  # only in a built pattern: reading puts the value in `constant`

    def __str__(self) -> str:
        if self.parameter:
            return f"(${self.parameter}{_labels(self.labels)})"
        return f"({self.name or '' if self.constant is None else quote(self.constant)}{_labels(self.labels)})"


@dataclass(frozen=True)
class Hops(Located):
    """`{2,6}`: the fewest and the most edges of a path."""

    fewest: int
    most: int | None

    def __str__(self) -> str:
        return f"{{{self.fewest}}}" if self.most == self.fewest else f"{{{self.fewest},{self.most or ''}}}"


@dataclass(frozen=True)
class Edge(Located):
    name: Name | None = None
    labels: tuple[str, ...] = ()  # a choice
    direction: Literal["right", "left", "either"] = "right"
    where: Sql | str | None = None  # text only in a built pattern
    hops: Hops | None = None  # set for a path

    def __str__(self) -> str:
        left = "<" if self.direction == "left" else ""
        right = ">" if self.direction == "right" else ""
        inside = f"{self.name or ''}{_labels(self.labels)}"
        if self.where:
            inside = f"{inside} WHERE {self.where}".lstrip()
        return f"{left}-[{inside}]-{right}{self.hops or ''}"


@dataclass(frozen=True)
class Term:
    """A chain: `edges[i]` lies between `nodes[i]` and `nodes[i + 1]`."""

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...] = ()
    optional: bool = False

    def __str__(self) -> str:
        links = "".join(f"{edge}{node}" for edge, node in zip(self.edges, self.nodes[1:], strict=True))
        return f"{'OPTIONAL ' if self.optional else ''}{self.nodes[0]}{links}"


@dataclass(frozen=True)
class Letter:
    """`{y1, y3}`."""

    names: tuple[Name, ...]

    def __str__(self) -> str:
        return "{" + _list(self.names) + "}"


@dataclass(frozen=True)
class Chain:
    """`c < 3`, `gap <= 1h` or `y1 < y2 <= y3`."""

    first: Name
    links: tuple[tuple[Comparison, Name | Amount], ...]

    def __str__(self) -> str:
        return str(self.first) + "".join(f" {comparison} {other}" for comparison, other in self.links)


Activity: TypeAlias = Formula[Name | Letter]


@dataclass(frozen=True)
class Transition:
    source: Name
    target: Name
    on: Activity | None = None
    guard: Formula[Chain] | None = None
    resets: tuple[Name, ...] = ()

    def __str__(self) -> str:
        on = f" on {show(self.on)}" if self.on else ""
        guard = f" if {show(self.guard)}" if self.guard else ""
        resets = f" reset {_list(self.resets)}" if self.resets else ""
        return f"{self.source} -> {self.target}{on}{guard}{resets}"


@dataclass(frozen=True)
class Automaton(Located):
    starts: tuple[Name, ...]
    accept: tuple[Name, ...]
    transitions: tuple[Transition, ...]

    def __str__(self) -> str:
        heads = [f"{word} {_list(names)}" for word, names in (("start", self.starts), ("accept", self.accept)) if names]
        return "automaton {\n" + "".join(f"  {line}\n" for line in (*heads, *self.transitions)) + "}"


@dataclass(frozen=True)
class NamedConstraint(Located):
    """A named constraint. Only `count` has a `result`, and only `sequence` an `alias`."""

    name: str
    arguments: tuple[Activity | Chain, ...]
    result: tuple[Comparison, Amount] | None = None
    alias: Name | None = None

    def __str__(self) -> str:
        arguments = ", ".join(str(each) if isinstance(each, Chain) else show(each) for each in self.arguments)
        result = f" {self.result[0]} {self.result[1]}" if self.result else ""
        alias = f" AS {self.alias}" if self.alias else ""
        return f"{self.name}({arguments}){result}{alias}"


@dataclass(frozen=True)
class SqlToken(Located):
    """Words are in upper case, strings are unquoted, and a variable has the `path` of names after its dots."""

    kind: Literal["variable", "function", "word", "number", "string", "sign", "subquery"]
    text: str
    path: tuple[str, ...] = ()
    body: Query | None = None  # of a subquery
    function: str = ""  # `nodes`, `size` or `prev`, once such a call on a path's variable is taken as one column

    def __str__(self) -> str:
        if self.body:
            return f"{self.text} {{ {' '.join(self.body.clauses())} }}"
        if self.kind == "variable":
            name = ".".join(map(quote_name, (self.text, *self.path)))
            return f"{self.function}({name})" if self.function else name
        return quote(self.text, "'") if self.kind == "string" else self.text


@dataclass(frozen=True)
class Sql:
    """An expression, kept as its tokens so that its canonical text does not depend on an SQL library."""

    tokens: tuple[SqlToken, ...]

    @property
    def location(self) -> Location:
        first, last = self.tokens[0].location, self.tokens[-1].location
        return Location(first.text, first.start, last.end)

    def __str__(self) -> str:
        parts, joined = [], True
        for token in self.tokens:
            sign = token.text if token.kind == "sign" else ""
            parts.append(str(token) if joined or sign in (")", ",", "[", "]") else f" {token}")
            joined = token.kind == "function" or sign in ("(", "[")
        return "".join(parts)


@dataclass(frozen=True)
class Output:
    expression: Sql
    name: Name | None = None

    def __str__(self) -> str:
        return f"{self.expression} AS {self.name}" if self.name else str(self.expression)


@dataclass(frozen=True)
class SortKey:
    expression: Sql
    descending: bool = False

    def __str__(self) -> str:
        return f"{self.expression} DESC" if self.descending else str(self.expression)


@dataclass(frozen=True)
class Projection:
    keyword: Literal["WITH", "RETURN"]
    items: tuple[Output, ...]
    distinct: bool = False
    where: Sql | None = None
    order: tuple[SortKey, ...] = ()
    limit: int | None = None

    def __str__(self) -> str:
        text = f"{self.keyword} {'DISTINCT ' if self.distinct else ''}{_list(self.items)}"
        if self.where:
            text += f" WHERE {self.where}"
        if self.order:
            text += f" ORDER BY {_list(self.order)}"
        return text if self.limit is None else f"{text} LIMIT {self.limit}"


@dataclass(frozen=True)
class Query:
    terms: tuple[Term, ...]
    distinct: Literal["nodes", "edges"] | None = None
    where: Sql | None = None
    when: Formula[Automaton | NamedConstraint] | None = None
    projections: tuple[Projection, ...] = ()
    selector: Selector | None = None
    selector_location: Location = field(default=Location(), compare=False, repr=False)

    def clauses(self) -> list[str]:
        mode = f"DISTINCT {self.distinct.upper()} " if self.distinct else ""
        mode += f"{self.selector} " if self.selector else ""
        bodies = {
            "MATCH": mode + "; ".join(map(str, self.terms)),
            "WHERE": self.where,
            "WHEN": self.when and show(self.when),
        }
        return [*(f"{word} {body}" for word, body in bodies.items() if body), *map(str, self.projections)]

    def __str__(self) -> str:
        return "\n".join(self.clauses())


_OPERATORS = {Or: (1, " or "), Xor: (2, " xor "), And: (3, " and ")}


def show(formula: Formula[object], inside: int = 0) -> str:
    """The formula, in parentheses if it binds no tighter than the operator that it is `inside`."""
    if isinstance(formula, Atom):
        return str(formula.value)
    if isinstance(formula, Not):
        return "not " + show(formula.part, 3)
    if not formula.parts:
        return "true" if isinstance(formula, And) else "false"
    precedence, word = _OPERATORS[type(formula)]
    text = word.join([show(part, precedence) for part in formula.parts])
    return f"({text})" if precedence <= inside else text


def _labels(labels: tuple[str, ...]) -> str:
    return ":" + "|".join(each if quote_name(each) == each else quote(each) for each in labels) if labels else ""


def _list(parts: tuple[object, ...]) -> str:
    return ", ".join(map(str, parts))
