"""Queries from Python objects. Each is immutable, and its `str` is query text, which is checked when it is run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Set
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from timedmotif.errors import QueryError
from timedmotif.query import syntax
from timedmotif.query.lexer import quote_name

if TYPE_CHECKING:
    from typing_extensions import Self


class Pattern:
    """`Pattern().edge("a", "y1", "b").edge("b", "y2", "a")`. Alone, it is a query without a constraint.

    A node is a variable's name, a `Pattern.constant`, a `Pattern.parameter`, or None for an anonymous one.
    """

    def __init__(self, *, distinct: Literal["nodes", "edges"] | None = None) -> None:
        if distinct not in ("nodes", "edges", None):
            raise QueryError(f"distinct is {distinct!r}. Give 'nodes', 'edges' or None.")
        self._tree = syntax.Query((), distinct)

    @staticmethod
    def constant(id: str | int) -> syntax.Node:
        """The node with this id."""
        return syntax.Node(constant=str(id))

    @staticmethod
    def parameter(name: str) -> syntax.Node:
        """The node whose id is the value of the parameter `$name`."""
        if not re.fullmatch(r"\w+", name):
            raise QueryError(f"{name!r} cannot name a parameter. Use letters, digits and _.")
        return syntax.Node(parameter=name)

    def node(self, node: str | syntax.Node | None, *, label: str | None = None) -> Self:
        """This pattern with one more node, or with a label on a node that it has."""
        return self._with(syntax.Term((replace(_node(node), label=_text(label)),)))

    def edge(
        self,
        src: str | syntax.Node | None,
        name: str | None,
        dst: str | syntax.Node | None,
        *,
        label: str | None = None,
        directed: bool = True,
        optional: bool = False,
    ) -> Self:
        """This pattern with one more edge."""
        edge = syntax.Edge(_name(name), _text(label), "right" if directed else "either")
        return self._with(syntax.Term((_node(src), _node(dst)), (edge,), bool(optional)))

    def _with(self, term: syntax.Term) -> Self:
        longer = copy(self)
        longer._tree = replace(self._tree, terms=(*self._tree.terms, term))
        return longer

    def __str__(self) -> str:
        return str(self._tree)

    __repr__ = __str__


class Automaton:
    """`Automaton("s0", accept="s1").transition("s0", "s1", on="y1", guard="c < 3", reset="c")`."""

    def __init__(self, start: str | int, accept: str | int | Iterable[str | int]) -> None:
        self._lines: tuple[str, ...] = (f"start {_names(start)}", f"accept {_names(accept)}")

    def transition(
        self,
        source: str | int,
        target: str | int,
        on: str | Set[str] = "true",
        *,
        guard: str | None = None,
        reset: str | Iterable[str] = (),
    ) -> Self:
        """This automaton with one more transition. `on` is a formula, or the set of exactly the active variables."""
        clocks = _names(reset)
        line = f"{_names(source)} -> {_names(target)} on {on if isinstance(on, str) else '{' + _names(on) + '}'}"
        longer = copy(self)
        longer._lines += (line + (f" if {guard}" if guard else "") + (f" reset {clocks}" if clocks else ""),)
        return longer

    def __str__(self) -> str:
        return "\n  ".join(("automaton {", *self._lines)) + "\n}"

    __repr__ = __str__


class Query:
    """A pattern and its clauses. `when` is an Automaton or text; f-strings combine them: f"{one} and not {other}".

    `stages` holds the text after each WITH. `exists`, `count` and `value` give the query as a subquery's text.
    """

    def __init__(
        self,
        pattern: Pattern,
        *,
        where: str | None = None,
        when: Automaton | str | None = None,
        stages: str | Iterable[str] = (),
        returns: str | Iterable[str] = (),
        distinct: bool = False,
        order_by: str | Iterable[str] = (),
        limit: int | str | None = None,
    ) -> None:
        items, order = ", ".join(_texts(returns)), ", ".join(_texts(order_by))
        if not items and (distinct or order or limit is not None):
            raise QueryError("distinct, order_by and limit belong to RETURN. Give returns too.")
        clauses = [("WHERE", where), ("WHEN", when), *(("WITH", stage) for stage in _texts(stages))]
        clauses += [("RETURN DISTINCT" if distinct else "RETURN", items), ("ORDER BY", order), ("LIMIT", _text(limit))]
        self._text = "\n".join([str(pattern), *(f"{word} {body}" for word, body in clauses if body)])

    def exists(self) -> str:
        """`EXISTS { ... }`, for another query's `where` or items."""
        return self._as_subquery("EXISTS")

    def count(self) -> str:
        """`COUNT { ... }`: the number of this query's rows."""
        return self._as_subquery("COUNT")

    def value(self) -> str:
        """`VALUE { ... }`: the one aggregate that this query returns."""
        return self._as_subquery("VALUE")

    def _as_subquery(self, keyword: str) -> str:
        return f"{keyword} {{\n{self._text}\n}}"  # a clause may end in a comment

    def __str__(self) -> str:
        return self._text

    __repr__ = __str__


def _texts(texts: str | Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _name(name: object) -> syntax.Name | None:
    return None if name is None else syntax.Name(str(name))


def _node(node: object) -> syntax.Node:
    if isinstance(node, syntax.Node):
        return node
    if node is not None and not isinstance(node, str):
        raise QueryError(
            f"{node!r} is not a variable's name. For the node with that id, use Pattern.constant({node!r})."
        )
    return syntax.Node(_name(node))


def _names(names: str | int | Iterable[str | int]) -> str:
    listed = [str(name) for name in ([names] if isinstance(names, str | int) else names)]
    return ", ".join(map(quote_name, sorted(listed) if isinstance(names, Set) else listed))
