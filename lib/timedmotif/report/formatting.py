"""The parts of a query, and amounts of time, in the user's own names and units."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import count
from typing import TypeVar, cast

from timedmotif.logic import TRUE, And, Atom, Formula, Not, atoms
from timedmotif.query import syntax
from timedmotif.query.lexer import quote, quote_name
from timedmotif.query.model import Automaton, Bound, Column, Guard, PathConstraint, Query, Transition
from timedmotif.timebase import SECONDS, Timebase

A = TypeVar("A")
B = TypeVar("B")

DEFAULT_TITLE = Automaton.title  # the title of an automaton that no named constraint made
_CONTROL_CLASSES = {"Cc", "Cs", "Zl", "Zp", "LRE", "RLE", "PDF", "LRO", "RLO", "LRI", "RLI", "FSI", "PDI"}


def escaped(text: str) -> str:
    """The text on one line, with control and bidirectional characters escaped as in a query's strings."""
    if text.isprintable():
        return text
    return "".join(
        f"\\u{ord(each):04x}"
        if {unicodedata.category(each), unicodedata.bidirectional(each)} & _CONTROL_CLASSES
        else each
        for each in text
    )


def display_width(text: str) -> int:
    """How wide the text is in a font of fixed width."""
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else not unicodedata.combining(each) for each in text)


def paragraphs(sections: Iterable[tuple[str, Iterable[str]]]) -> str:
    """Headings, each with its lines indented."""
    return "\n\n".join("\n".join(map(escaped, [head, *(f"  {line}" for line in body)])) for head, body in sections)


def plural(number: int, noun: str, many: str = "") -> str:
    return f"{number:,} {noun if number == 1 else many or noun + 's'}"


def abridged(items: Sequence[A], head: int, tail: int, show: Callable[[A], B], gap: Callable[[str], B]) -> list[B]:
    """All items if they are few; else the first and the last, around one that says how many are left out."""
    if len(items) <= head + tail + 1:
        return list(map(show, items))
    left_out = gap(f"... {len(items) - head - tail:,} more ...")
    return [*map(show, items[:head]), left_out, *map(show, items[len(items) - tail :])]


def listed(names: Iterable[str]) -> str:
    return ", ".join(abridged(list(names), 6, 1, str, str))


def mapped(formula: Formula[A], change: Callable[[A], B]) -> Formula[B]:
    if isinstance(formula, Atom):
        return Atom(change(formula.value))
    if isinstance(formula, Not):
        return Not(mapped(formula.part, change))
    return _with_parts(formula, [mapped(part, change) for part in formula.parts])


def _with_parts(operator: object, parts: Iterable[Formula[B]]) -> Formula[B]:
    """The same operator over other parts."""
    return cast("Callable[..., Formula[B]]", type(operator))(tuple(parts))


def numbered(query: Query) -> Formula[int]:
    """The constraint over positions in `automata`."""
    numbers = count()
    return mapped(query.constraint, lambda _: next(numbers))


def automata(query: Query) -> list[Automaton]:
    """The constraint's automata from left to right."""
    return list(atoms(query.constraint))


def time_bounds(query: Query) -> list[Bound]:
    """All that the query and its subqueries compare times with."""
    bounds = [bound for subquery in query.subqueries for bound in time_bounds(subquery.body)]
    for part in (*automata(query), *atoms(query.path_constraint)):
        if isinstance(part, PathConstraint):
            bounds += (bound for _, bound in (*part.steps.gap, *part.steps.span))
        else:
            guards = (guard for each in part.transitions for guard in atoms(each.guard))
            bounds += [*part.bounds, *(guard.bound for guard in guards if guard.clock not in part.counters)]
    return bounds


def titles(query: Query) -> list[str]:
    """The titles of `automata`. Those that the user wrote out are numbered if there are several."""
    names, numbers = [each.title for each in automata(query)], count(1)
    several = names.count(DEFAULT_TITLE) > 1
    return [f"{name} {next(numbers)}" if several and name == DEFAULT_TITLE else name for name in names]


def name(query: Query, kind: str, position: int) -> str:
    """A variable; or a constant, or a description, for a part of the pattern that has no name."""
    part = query.nodes[position] if kind == "node" else query.edges[position]
    if part.name:
        return quote_name(part.name)
    constant = query.nodes[position].constant if kind == "node" else None
    return f"{kind} {position + 1}" if constant is None else quote(constant)


def node(query: Query, position: int) -> str:
    return ":".join([name(query, "node", position), *map(_choice, query.nodes[position].labels)])


def edge(query: Query, position: int) -> str:
    labels = query.edges[position].labels
    return name(query, "edge", position) + (f":{_choice(labels)}" if labels else "")


def hops(query: Query, position: int) -> str:
    """As in `{2,6}`; nothing for a single edge."""
    path = query.edges[position].path
    return str(syntax.Hops(path.fewest, path.most)) if path else ""


def column(query: Query, read: Column) -> str:
    """As a query would write it."""
    variable = name(query, read.kind, read.position)
    return {"hop_nodes": f"nodes({variable})", "hop_count": f"size({variable})"}.get(
        read.kind, f"{variable}.{read.name}"
    )


def _choice(labels: Iterable[str]) -> str:
    return "|".join(map(quote_name, labels))


def term(query: Query, position: int) -> str:
    each = query.edges[position]
    inside = edge(query, position)
    if each.conditions:
        texts = (f"({c.text})" if " OR " in c.text and each.conditions[1:] else c.text for c in each.conditions)
        inside += f" WHERE {' AND '.join(texts)}"
    link = f"<-[{inside}]-" if each.path and each.path.leftwards else f"-[{inside}]-{'>' if each.directed else ''}"
    left, right = (node(query, end) for end in each.written_ends)
    return f"{'OPTIONAL ' if each.optional else ''}({left}){link}{hops(query, position)}({right})"


def letter(query: Query, edges: Iterable[int]) -> str:
    return "{" + ", ".join(name(query, "edge", each) for each in edges) + "}"


def activity(query: Query, formula: Formula[int]) -> str:
    """A transition's `on`, with whole letters back in braces."""
    named = [position for position, each in enumerate(query.edges) if each.name and not each.path]

    def with_names(part: Formula[int]) -> Formula[str]:
        if isinstance(part, Atom):
            return Atom(name(query, "edge", part.value))
        if isinstance(part, Not):
            return Not(with_names(part.part))
        active = [each for each in named if Atom(each) in part.parts]
        whole = {Atom(each) if each in active else Not(Atom(each)) for each in named}
        if isinstance(part, And) and active != named and set(part.parts) == whole:
            return Atom(letter(query, active))
        return _with_parts(part, [with_names(each) for each in part.parts])

    return syntax.show(with_names(formula))


def guard(formula: Formula[Guard]) -> str:
    def comparison(each: Guard) -> str:
        bound = each.bound.location.written
        if not bound or bound.startswith("$"):
            bound = _decimal(each.bound.value) + ("s" if each.bound.duration else "")
        return f"{quote_name(each.clock)} {each.comparison} {bound}"

    return syntax.show(mapped(formula, comparison))


def clauses(query: Query, transition: Transition) -> list[str]:
    """The transition's formula, then its guard and its updates if it has any."""
    parts = [activity(query, transition.on)]
    if transition.guard != TRUE:
        parts.append(f"if {guard(transition.guard)}")
    if transition.resets:
        parts.append(f"reset {', '.join(map(quote_name, transition.resets))}")
    return parts + [f"add 1 to {counter}" for counter in transition.increments]


def transition_text(query: Query, transition: Transition) -> str:
    return (
        f"{quote_name(transition.source)} -> {quote_name(transition.target)} on {' '.join(clauses(query, transition))}"
    )


def in_durations(written: Iterable[Automaton]) -> bool:
    """Whether the user bounds time by durations, not by plain numbers."""
    return any(
        test.bound.duration for each in written for transition in each.transitions for test in atoms(transition.guard)
    )


def elapsed(ticks: int, timebase: Timebase, duration: bool) -> str:
    """An amount of time, as a plain number or as in `1d 2h 30.5s`."""
    instants = timebase.kind in ("date", "timestamp")
    if not (duration or instants):
        return timebase.number(ticks)
    rest = Fraction(abs(ticks), 10**timebase.scale) * (1 if instants else SECONDS[timebase.unit or "s"])
    parts = []
    for unit in "dhm":
        whole, rest = divmod(rest, SECONDS[unit])
        if whole:
            parts.append(f"{whole}{unit}")
    if rest or not parts:
        parts.append(f"{_decimal(rest * 1000)}ms" if 0 < rest < 1 and not parts else f"{_decimal(rest)}s")
    return ("-" if ticks < 0 else "") + " ".join(parts)


def _decimal(value: Fraction) -> str:
    return format((Decimal(value.numerator) / value.denominator).normalize(), "f")
