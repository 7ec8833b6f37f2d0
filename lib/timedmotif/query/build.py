"""Queries from Python objects. Each is immutable, and its `str` is query text, which is checked when it is run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Set
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from timedmotif.errors import QueryError
from timedmotif.query import syntax
from timedmotif.query.lexer import quote_name

if TYPE_CHECKING:
    from typing_extensions import Self

_SELECTORS: dict[str | None, Any] = {
    "any": "ANY",
    **{name: f"ANY {name.upper()}" for name in ("shortest", "earliest", "latest", "fastest")},
    None: None,
}


class Pattern:
    """`Pattern().edge("a", "y1", "b").edge("b", "y2", "a")`. Alone, it is a query without a constraint.

    A node is a variable's name, a `Pattern.constant`, a `Pattern.parameter`, or None for an anonymous one.
    A label may be a list, for a choice.
    """

    def __init__(
        self,
        *,
        distinct: Literal["nodes", "edges"] | None = None,
        selector: Literal["any", "shortest", "earliest", "latest", "fastest"] | None = None,
    ) -> None:
        if distinct not in ("nodes", "edges", None):
            raise QueryError(f"distinct is {distinct!r}. Give 'nodes', 'edges' or None.")
        if selector not in _SELECTORS:
            raise QueryError(f"selector is {selector!r}. Give one of {', '.join(map(repr, _SELECTORS))}.")
        if distinct and selector:
            raise QueryError("A pattern takes distinct or a selector, and this one has both. Leave one out.")
        self._tree = syntax.Query((), distinct, selector=_SELECTORS[selector])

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

    def node(self, node: str | syntax.Node | None, *, label: str | Iterable[str] | None = None) -> Self:
        """This pattern with one more node, or with a label on a node that it has."""
        return self._with(syntax.Term((replace(_node(node), labels=_labels(label)),)))

    def edge(
        self,
        src: str | syntax.Node | None,
        name: str | None,
        dst: str | syntax.Node | None,
        *,
        label: str | Iterable[str] | None = None,
        directed: bool = True,
        optional: bool = False,
        where: str | None = None,
        hops: int | tuple[int, int | None] | None = None,
    ) -> Self:
        """This pattern with one more edge; or with a path of `hops` edges, such as 3, (2, 6) or (1, None)."""
        if where and ("#" in where or "--" in where):
            where += "\n"  # it may end in a comment
        edge = syntax.Edge(_name(name), _labels(label), "right" if directed else "either", where, _hops(hops))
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


def _labels(label: object) -> tuple[str, ...]:
    if isinstance(label, str) or not isinstance(label, Iterable):
        return () if label is None else (str(label),)
    if not (choice := [str(each) for each in label]):
        raise QueryError("The choice of labels is empty. Give at least one, or None for any label.")
    return tuple(sorted(choice) if isinstance(label, Set) else choice)


def _hops(hops: Any) -> syntax.Hops | None:
    if hops is None:
        return None
    fewest, most = hops if isinstance(hops, tuple | list) and len(hops) == 2 else (hops, hops)
    if not all(type(each) is int and each > 0 for each in (fewest, fewest if most is None else most)):
        raise QueryError(f"hops is {hops!r}. Give a number from 1 up, or the fewest and the most, as in (2, None).")
    return syntax.Hops(fewest, most)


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
