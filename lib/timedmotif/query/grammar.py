"""The grammar, and the syntax tree that each of its rules builds."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, v_args
from lark.lexer import Lexer

from timedmotif.logic import FALSE, TRUE, And, Atom, Formula, Not, Or, Xor
from timedmotif.query import limits, syntax
from timedmotif.query.model import Location
from timedmotif.query.syntax import Name
from timedmotif.timebase import SECONDS

# Optional parts have rules of their own: Lark would otherwise expand every combination, and start twice as slowly.
GRAMMAR = r"""
query: "MATCH" mode pattern where when withs result
!mode: ("DISTINCT" ("NODES" | "EDGES") | "ANY" ("SHORTEST" | "EARLIEST" | "LATEST" | "FASTEST")?)?
?where: ["WHERE" SQL]
?when: ["WHEN" either{all{constraint}}]
withs: with_clause*
with_clause: "WITH" unique outputs where
result: ("RETURN" unique outputs order limit)?
!unique: "DISTINCT"?
outputs: output ("," output)*
output: SQL ["AS" (NAME | STRING)]
order: ("ORDER" "BY" sort_key ("," sort_key)*)?
!sort_key: SQL ("ASC" | "DESC")?
limit: ("LIMIT" NUMBER)?

pattern: _terms ";"?
_terms: term | _terms (";" | ",") term
term: _links | "OPTIONAL" _links -> optional
_links: node | _links edge node
!node: "(" [value] label ")"
!edge: tail "[" [NAME] label hops where "]" head hops
!?tail: "-" | "<-"
!?head: "-" | "->"
label: (":" value ("|" value)*)?
hops: HOPS?
?value: NAME | STRING | NUMBER

?either{part}: part ("or" part)*
?all{part}: negated{part} ("and" negated{part})*
?negated{part}: part
    | "not" negated{part} -> negation
    | "true" -> true
    | "false" -> false

?constraint: "(" either{all{constraint}} ")"
    | AUTOMATON "{" _statements "}" -> automaton
    | NAME "(" arguments ")" [COMPARISON amount] alias -> call
alias: ("AS" NAME)?
arguments: argument ("," argument)*
?argument: formula | chain
chain: NAME (COMPARISON (NAME | amount))+
amount: NUMBER

_statements: | _statements (start | accept | transition | ";")
start: "start" states
accept: "accept" states
states: state ("," state)*
?state: NAME | NUMBER
transition: state "->" state on if reset
?on: ["on" formula]
?if: ["if" either{all{guard}}]
?reset: ["reset" names]
names: NAME ("," NAME)*

?formula: either{odd}
?odd: all{activity} ("xor" all{activity})*
?activity: "(" formula ")"
    | NAME -> active
    | "{" [names] "}" -> letter
?guard: "(" either{all{guard}} ")"
    | NAME COMPARISON amount -> bounded

AUTOMATON: "automaton"
%declare NAME STRING NUMBER COMPARISON SQL HOPS
"""

_AMOUNT = re.compile(r"(-?[0-9.]+(?:[eE][+-]?[0-9]+)?)(.*)")


class TooDeep(Exception):
    """Operators are nested beyond the limit. The caller adds the location in the query."""


class _Nested(NamedTuple):
    formula: Formula[Any]
    depth: int = 0


def _nest(formula: Formula[Any], *parts: _Nested) -> _Nested:
    depth = 1 + max(part.depth for part in parts)
    if depth > limits.NESTING:
        raise TooDeep
    return _Nested(formula, depth)


def _operator(kind: Callable[[tuple[Formula[Any], ...]], Formula[Any]]) -> Callable[..., _Nested]:
    return lambda _, *parts: _nest(kind(tuple(part.formula for part in parts)), *parts)


def _covering(first: Token, last: Token) -> Location:
    return replace(first.value.location, end=last.value.location.end)


@v_args(inline=True)
class _TreeBuilder(Transformer[Token, Any]):
    """Builds the syntax tree. A token's value is a `Name` with its unquoted text; an SQL token's value is an `Sql`."""

    def query(
        self, mode: Any, terms: Any, where: Token | None, when: _Nested | None, withs: Any, result: Any
    ) -> syntax.Query:
        return syntax.Query(
            terms,
            where=where.value if where else None,
            when=when.formula if when else None,
            projections=(*withs, *result),
            **mode,
        )

    def with_clause(self, distinct: bool, items: Any, where: Token | None) -> syntax.Projection:
        return syntax.Projection("WITH", items, distinct, where.value if where else None)

    def result(self, *parts: Any) -> tuple[syntax.Projection, ...]:
        if not parts:
            return ()
        distinct, items, order, limit = parts
        return (syntax.Projection("RETURN", items, distinct, None, order, limit),)

    def unique(self, *words: Token) -> bool:
        return bool(words)

    def sort_key(self, sql: Token, direction: Token | None = None) -> syntax.SortKey:
        return syntax.SortKey(sql.value, direction is not None and direction.lower() == "desc")

    def limit(self, number: Token | None = None) -> int | None:
        if number is None:
            return None
        if not re.fullmatch("[0-9]{1,10}", number) or int(number.value.text) > limits.ROWS:
            raise number.value.location.error(f"LIMIT takes a whole number from 0 to {limits.ROWS:,}.")
        return int(number.value.text)

    def mode(self, *words: Token) -> dict[str, Any]:
        if words and words[0].upper() == "ANY":
            return {"selector": " ".join(words).upper(), "selector_location": _covering(words[0], words[-1])}
        return {"distinct": words[1].lower() if words else None}

    def output(self, sql: Token, name: Token | None) -> syntax.Output:
        return syntax.Output(sql.value, name.value if name else None)

    def term(self, *parts: Any) -> syntax.Term:
        return syntax.Term(parts[::2], parts[1::2])

    def optional(self, *parts: Any) -> syntax.Term:
        return syntax.Term(parts[::2], parts[1::2], optional=True)

    def node(self, left: Token, inner: Token | None, label: tuple[str, ...], right: Token) -> syntax.Node:
        if inner and inner.type != "NAME":
            return syntax.Node(None, inner.value.text, label, location=_covering(left, right))
        return syntax.Node(inner.value if inner else None, None, label, location=_covering(left, right))

    def edge(self, *parts: Any) -> syntax.Edge:
        left, _, name, labels, inner_hops, where, _, right, outer_hops = parts
        if inner_hops and outer_hops:
            raise outer_hops.location.error("This path has its number of hops in the brackets already. Keep one.")
        location = _covering(left, right)
        if left == "<-" and right == "->":
            raise location.error("An edge has at most one arrowhead. For either direction write -[y]-.")
        direction: Any = "left" if left == "<-" else "right" if right == "->" else "either"
        name, where = (token.value if token else None for token in (name, where))
        return syntax.Edge(name, labels, direction, where, inner_hops or outer_hops, location=location)

    def label(self, *tokens: Token) -> tuple[str, ...]:
        return tuple(dict.fromkeys(token.value.text for token in tokens))

    def hops(self, token: Token | None = None) -> syntax.Hops | None:
        return token.value if token else None

    either, all, odd = _operator(Or), _operator(And), _operator(Xor)

    def negation(self, part: _Nested) -> _Nested:
        return _nest(Not(part.formula), part)

    def true(self) -> _Nested:
        return _Nested(TRUE)

    def false(self) -> _Nested:
        return _Nested(FALSE)

    def automaton(self, word: Token, *statements: Any) -> _Nested:
        transitions = tuple(each for each in statements if isinstance(each, syntax.Transition))
        heads = [each for each in statements if isinstance(each, tuple)]
        starts, accept = (tuple(name for head in heads for name in head[side]) for side in (0, 1))
        return _Nested(Atom(syntax.Automaton(starts, accept, transitions, location=word.value.location)))

    def start(self, states: tuple[Name, ...]) -> tuple[tuple[Name, ...], ...]:
        return states, ()

    def accept(self, states: tuple[Name, ...]) -> tuple[tuple[Name, ...], ...]:
        return (), states

    def transition(self, source: Token, target: Token, on: Any, guard: Any, resets: Any) -> syntax.Transition:
        return syntax.Transition(source.value, target.value, on and on.formula, guard and guard.formula, resets or ())

    def call(self, name: Token, arguments: Any, comparison: Token | None, amount: Any, alias: Any) -> _Nested:
        parts = tuple(each.formula if isinstance(each, _Nested) else each for each in arguments)
        result = (comparison.value.text, amount) if comparison else None
        return _Nested(
            Atom(syntax.NamedConstraint(name.value.text.lower(), parts, result, alias, location=name.value.location))
        )

    def alias(self, name: Token | None = None) -> Name | None:
        return name.value if name else None

    def chain(self, first: Token, *rest: Any) -> syntax.Chain:
        others = [each.value if isinstance(each, Token) else each for each in rest[1::2]]
        name = first.value
        if name.text.lower() in ("gap", "span") and isinstance(others[0], syntax.Amount):
            name = replace(name, text=name.text.lower())
        return syntax.Chain(name, tuple(zip([each.value.text for each in rest[::2]], others, strict=True)))

    def bounded(self, clock: Token, comparison: Token, amount: syntax.Amount) -> _Nested:
        return _Nested(Atom(syntax.Chain(clock.value, ((comparison.value.text, amount),))))

    def amount(self, token: Token) -> syntax.Amount:
        location = token.value.location
        found = _AMOUNT.fullmatch(token)
        assert found
        digits, unit = found.groups()
        if unit == "M" or (unit and unit.lower() not in SECONDS):
            raise location.error(
                f"Unknown unit {unit!r}. A duration ends in one of {', '.join(SECONDS)}; m is minutes."
            )
        if len(digits.lower().partition("e")[2]) > 3 or len(format(Decimal(digits), "f")) > 60:
            raise location.error("This bound has more than 60 digits. Use a shorter one.")
        if Decimal(digits) < 0:
            raise location.error("A bound cannot be negative: clocks, gaps and counts never are. Use 0 or more.")
        return syntax.Amount(Decimal(digits).copy_abs(), unit.lower(), location=location)

    def active(self, name: Token) -> _Nested:
        return _Nested(Atom(name.value))

    def letter(self, names: tuple[Name, ...] | None) -> _Nested:
        return _Nested(Atom(syntax.Letter(names or ())))

    def names(self, *tokens: Token) -> tuple[Name, ...]:
        return tuple(token.value for token in tokens)

    def pattern(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    states = names
    outputs = arguments = withs = order = pattern


class _EmptyLexer(Lexer):
    """Produces nothing: the reader feeds Lark one token at a time, since a word's meaning depends on the state."""

    def __init__(self, settings: object) -> None:
        pass

    def lex(self, *_: Any) -> Any:
        return iter(())


@cache
def lalr() -> Lark:
    return Lark(GRAMMAR, start="query", parser="lalr", lexer=_EmptyLexer, transformer=_TreeBuilder())
