"""Join predicates that follow from the automata: bounds on the edges' first and last times."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations, permutations, product
from typing import Literal, NamedTuple

from timedmotif.automaton.order import Ranks, outcomes
from timedmotif.automaton.table import Table
from timedmotif.automaton.windows import longest_wait
from timedmotif.logic import And, Atom, Formula, Not, Or

ROOM = 2**62  # times and bounds below this add up without overflow
MAX_WORK = 40_000  # transitions times pairs of edges; larger automata are left to the kernel


class End(NamedTuple):
    edge: int
    which: Literal["first", "last"]


class Difference(NamedTuple):
    """`left - right <= most`, in ticks."""

    left: End
    right: End
    most: int


Bounds = dict[tuple[End, End], int]


@dataclass(frozen=True)
class Predicates:
    """What holds of every accepted matching whose `present` edges are all active at some time."""

    present: frozenset[int]
    once: bool  # every edge has one timepoint at most, so its last time is its first
    bounds: Bounds

    def between(self, edge: int, others: Collection[int], final: bool) -> tuple[Difference, ...]:
        """The bounds that tie `edge` to `others`. Unless the graph is `final`, last times may still grow."""
        pairs = [(left, right) for left, right in self.bounds if {left.edge, right.edge} - {*others} == {edge}]
        if self.once or not final:
            pairs = [(left, right) for left, right in pairs if left.which == right.which == "first"]
        else:
            pairs = [pair for pair in pairs if not self._is_implied(*pair)]
        return tuple(Difference(*pair, self.bounds[pair]) for pair in pairs if pair[0].edge != pair[1].edge)

    def starts_by(self, edge: int, other: int) -> bool:
        """Whether `edge` is first active no later than `other`."""
        return self.bounds.get((End(edge, "first"), End(other, "first")), 1) <= 0

    def decides(self, literal: Formula[Table]) -> bool:
        """Whether the predicates alone keep out all that an automaton, or its negation, rejects."""
        if isinstance(literal, And | Or):
            return False
        table, positive = _table_and_sign(literal)
        edges = table.automaton.variables
        if not 1 <= len(edges) <= 2 or not self.present.issuperset(edges):
            return False
        _, rejected = _outcomes(table, positive, 0, len(edges) - 1, self.once)
        ends = list(enumerate(_ends(edges[0], edges[-1])))
        return rejected is not None and all(
            any(
                _sign(ranks[i] - ranks[j]) > max(-1, self.bounds.get((left, right), 1))
                for (i, left), (j, right) in permutations(ends, 2)
                if left.edge != right.edge
            )
            for ranks in rejected
            if all(ranks)
        )

    def _is_implied(self, left: End, right: End) -> bool:
        stronger = {(End(left.edge, "last"), right), (left, End(right.edge, "first"))} - {(left, right)}
        return any(self.bounds.get(pair, ROOM) <= self.bounds[left, right] for pair in stronger)


NO_PREDICATES = Predicates(frozenset(), False, {})


def derive(
    constraint: Formula[Table], present: Collection[int], once: bool, known: Collection[Difference] = ()
) -> Predicates:
    """`known` are further bounds that follow from the constraint."""
    bounds = _bounds(constraint, frozenset(present), once)
    if known:
        bounds = _transitive_closure([*known, *(Difference(*pair, most) for pair, most in bounds.items())], once)
    return Predicates(frozenset(present), once, {pair: most for pair, most in bounds.items() if abs(most) < ROOM})


def needed_edges(constraint: Formula[Table]) -> set[int]:
    """The edges that are active at some time in every accepted word."""
    if isinstance(constraint, And | Or):
        parts = [needed_edges(part) for part in constraint.parts] or [set()]
        return set.union(*parts) if isinstance(constraint, And) else set.intersection(*parts)
    table, positive = _table_and_sign(constraint)
    accepted = (_outcomes(table, positive, bit, bit, False)[0] for bit in range(table.automaton.width))
    pairs = zip(table.automaton.variables, accepted, strict=True)
    return {edge for edge, ranks in pairs if ranks is not None and all(map(all, ranks))}


def _bounds(constraint: Formula[Table], present: frozenset[int], once: bool) -> Bounds:
    found: list[Difference] = []
    if isinstance(constraint, And | Or):
        parts = [_bounds(part, present, once) for part in constraint.parts]
        if isinstance(constraint, Or):
            shared = [pair for pair in (parts[0] if parts else ()) if all(pair in part for part in parts)]
            return {pair: max(part[pair] for part in parts) for pair in shared}
        found += (Difference(*pair, most) for part in parts for pair, most in part.items())
    else:
        found += _of_automaton(*_table_and_sign(constraint), present, once)
    return _transitive_closure(found, once)


def _of_automaton(table: Table, positive: bool, present: frozenset[int], once: bool) -> Iterator[Difference]:
    edges = table.automaton.variables
    pairs = list(combinations([bit for bit, edge in enumerate(edges) if edge in present], 2))
    if len(pairs) * len(table.automaton.transitions) > MAX_WORK:
        return
    for u, v in pairs:
        accepted, _ = _outcomes(table, positive, u, v, once)
        if accepted is not None:
            ends, both = _ends(edges[u], edges[v]), [ranks for ranks in accepted if all(ranks)]
            for i, j in (*product((0, 1), (2, 3)), *product((2, 3), (0, 1))):
                if (most := max((_sign(ranks[i] - ranks[j]) for ranks in both), default=-1)) <= 0:
                    yield Difference(ends[i], ends[j], most)
        if positive and table.automaton.clocks:
            for early, late in ((u, v), (v, u)):
                if (wait := longest_wait(table.tight, early, late)) is not None:
                    yield Difference(End(edges[late], "first"), End(edges[early], "last"), wait)


def _transitive_closure(found: list[Difference], once: bool) -> Bounds:
    """The bounds, and all that follow by adding them up."""
    bounds: Bounds = {}
    for left, right, most in found:
        bounds[left, right] = min(most, bounds.get((left, right), most))
    edges = sorted({end.edge for pair in bounds for end in pair})
    for first, last in map(_ends, edges):
        bounds.update({(first, last): 0, (last, first): 0} if once else {(first, last): 0})
    ends = _ends(*edges)
    for middle in ends:
        before = [(end, bounds[end, middle]) for end in ends if (end, middle) in bounds]
        after = [(end, bounds[middle, end]) for end in ends if (middle, end) in bounds]
        for (left, one), (right, other) in product(before, after):
            if left != right and one + other < bounds.get((left, right), ROOM):
                bounds[left, right] = one + other
    return bounds


def _outcomes(table: Table, positive: bool, u: int, v: int, once: bool) -> tuple[list[Ranks] | None, ...]:
    both = outcomes(table.automaton, u, v, once)
    return both if positive else both[::-1]


def _table_and_sign(literal: Formula[Table]) -> tuple[Table, bool]:
    atom = literal.part if isinstance(literal, Not) else literal
    assert isinstance(atom, Atom), "`not` stands only before an automaton"
    return atom.value, atom is literal


def _ends(*edges: int) -> list[End]:
    return [end for edge in edges for end in (End(edge, "first"), End(edge, "last"))]


def _sign(number: int) -> int:
    return (number > 0) - (number < 0)
