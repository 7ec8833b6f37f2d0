"""The named constraints as automata.

They are shaped for the engine: a waiting state loops without guard or reset, clocks are shared where they can be, and
a run that can no longer fail enters `done`, which loops on every letter.
"""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from timedmotif.logic import TRUE, Atom, Formula, Not, all_of, any_of, atoms
from timedmotif.query.model import Automaton, Bound, Comparison, Guard, Transition

Limit: TypeAlias = tuple[Comparison, Bound]

_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_DONE = Transition("done", "done")


@dataclass(frozen=True)
class Request:
    """A named constraint over a list of edges, in which an edge may repeat."""

    title: str
    edges: tuple[int, ...]
    gap: tuple[Limit, ...] = ()
    span: tuple[Limit, ...] = ()

    @property
    def allows_ties(self) -> bool:
        return any(comparison in (">", ">=", "=") for comparison, _ in self.gap) and _admit_zero(self.gap)

    def automaton(self, start: str, accept: Iterable[str], transitions: Iterable[Transition]) -> Automaton:
        moves = tuple(transitions)
        kept = {guard.bound for move in moves for guard in atoms(move.guard)}
        dropped = tuple(bound for _, bound in self.gap + self.span if bound not in kept)
        return Automaton(start, tuple(accept), moves, title=self.title, bounds=dropped)


def sequence(request: Request) -> Automaton:
    """State i has seen the first i edges. With ties, one snapshot may take it several states on."""
    edges, gap, span, ties = request.edges, request.gap, request.span, request.allows_ties
    last = len(edges)
    states = [*(f"s{i}" for i in range(last)), "done"]
    gap_clock = "span" if last == 2 and span else "gap"
    only_ties = ties and any(comparison in ("=", "<=") and not bound.value for comparison, bound in gap)
    moves = [Transition("s0", "s0"), _DONE]
    if (ties or last == 1) and _admit_zero(span):
        moves.append(Transition("s0", "done", _all(edges)))
    for i in range(0 if only_ties else last):
        if i:
            moves.append(Transition(states[i], states[i]))
        for j in range(i + 1, min(last if ties else i + 1, last if i else last - 1) + 1):
            # An upper bound on the span holds at every step, and saying so ends hopeless runs early.
            guard = all_of([_guard(gap_clock, gap), _guard("span", span if j == last else _upper(span))])
            resets = _clocks(gap_clock if gap and j < last else None, "span" if span and not i else None)
            moves.append(Transition(states[i], states[j], _all(edges[i:j]), guard if i else TRUE, resets))
    return request.automaton("s0", ["done"], moves)


def alternate(request: Request) -> Automaton:
    """State i waits for edge i. Its twin `short` does too, but the span so far does not meet the bounds."""
    edges, gap, span = request.edges, request.gap, request.span
    upper = _upper(span)
    others = tuple(limit for limit in span if limit not in upper)
    size, distinct = len(edges), dict.fromkeys(edges)
    quiet = _none(distinct)
    alone = {edge: all_of([Atom(edge), _none(other for other in distinct if other != edge)]) for edge in distinct}
    in_time, long_enough = all_of([_guard("gap", gap), _guard("span", upper)]), _guard("span", others)
    twins = {"s": long_enough, "short": Not(long_enough)} if others else {"s": TRUE}
    resets = _clocks("gap" if gap else None)
    moves = []
    for i, edge in enumerate(edges):
        for source in (f"{twin}{i}" for twin in twins):
            moves.append(Transition(source, source, quiet))
            for twin, guard in twins.items():
                moves.append(
                    Transition(source, f"{twin}{(i + 1) % size}", alone[edge], all_of([in_time, guard]), resets)
                )
    accept = [f"s{i}" for i in range(size)]
    if not gap and not span:
        return request.automaton("s0", accept, moves)
    if not _admit_zero(upper):
        return request.automaton("idle", [], [Transition("idle", "idle")])
    second = f"{'s' if _admit_zero(span) else 'short'}{1 % size}"
    first = Transition("idle", second, alone[edges[0]], TRUE, resets + _clocks("span" if span else None))
    return request.automaton(
        "idle", ["idle"] * _admit_zero(span) + accept, [Transition("idle", "idle", quiet), first, *moves]
    )


def overlap(request: Request) -> Automaton:
    gap, span = request.gap, request.span
    together = _all(request.edges)
    wait = Transition("apart", "apart", Not(together))
    if _admit_zero(span):  # one snapshot is a run
        return request.automaton("apart", ["done"], [wait, Transition("apart", "done", together), _DONE])
    close, step = _guard("gap", gap), _clocks("gap" if gap else None)
    moves = [
        Transition("apart", "together", together, TRUE, (*step, "span")),
        Transition("together", "together", together, all_of([close, _guard("span", _upper(span))]), step),
        Transition("together", "done", together, all_of([close, _guard("span", span)])),
        _DONE,
    ]
    if not _only_lower(span):
        return request.automaton("apart", ["done"], [Transition("apart", "apart"), *moves])
    # The longest run is the best, so there is no need to guess where it begins.
    moves.append(Transition("together", "apart", Not(together)))
    if gap:
        moves.append(Transition("together", "together", together, Not(close), ("gap", "span")))
    return request.automaton("apart", ["done"], [wait, *moves])


def unanswered(request: Request) -> Automaton:
    """The gap runs from an event of the first edge to the next event of any other, or else to the last snapshot."""
    ask, quiet = Atom(request.edges[0]), _none(request.edges[1:])
    answer, meets = any_of(map(Atom, dict.fromkeys(request.edges[1:]))), _guard("gap", request.gap)
    moves = [Transition("idle", "waiting", ask, TRUE, ("gap",)), Transition("waiting", "waiting", quiet), _DONE]
    if not _only_lower(request.gap):
        moves += [
            Transition("idle", "idle"),
            Transition("waiting", "done", answer, meets),
            Transition("waiting", "ended", quiet, meets),  # survives only if this snapshot is the last
            *[Transition("idle", "ended", ask)] * _admit_zero(request.gap),
        ]
        return request.automaton("idle", ["done", "ended"], moves)
    if _admit_zero(request.gap):
        moves = [Transition("idle", "done", ask), _DONE]
    else:  # the oldest open event waits longest, so later ones need no run of their own
        moves += [
            Transition("waiting", "done", TRUE, meets),
            Transition("waiting", "waiting", all_of([answer, ask]), TRUE, ("gap",)),
            Transition("waiting", "idle", all_of([answer, Not(ask)])),
        ]
    return request.automaton("idle", ["done"], [Transition("idle", "idle", Not(ask)), *moves])


def always_together(request: Request) -> Automaton:
    return _always(request, any_of([_all(request.edges), _none(request.edges)]))


def never_together(request: Request) -> Automaton:
    counts = Counter(request.edges)
    free = [edge for edge, count in counts.items() if count == 1]  # an edge named twice would meet itself
    alone = [_none(other for other in counts if other != edge) for edge in free]
    return _always(request, any_of(alone or [_none(counts)]))


def whenever(request: Request) -> Automaton:
    return _always(request, any_of([Not(Atom(request.edges[0])), _all(request.edges[1:])]))


def starts(title: str, left: int, comparison: Comparison, right: int) -> Automaton:
    moves = [Transition("neither", "neither", _none([left, right])), _DONE]
    if _COMPARE[comparison](0, 0):
        moves.append(Transition("neither", "done", _all([left, right])))
    for state, early, late, times in (("left", left, right, (0, 1)), ("right", right, left, (1, 0))):
        if _COMPARE[comparison](*times):
            moves += [
                Transition("neither", state, all_of([Atom(early), Not(Atom(late))])),
                Transition(state, state, Not(Atom(late))),
                Transition(state, "done", Atom(late)),
            ]
    return Automaton("neither", ("done",), tuple(moves), title=title)


def count(title: str, formula: Formula[int], comparison: Comparison, bound: Fraction) -> Automaton:
    """The count is `below` a whole number, `at` it, or, where that differs, above it; `done` ends the counting."""
    exact = comparison in ("=", "!=") and bound.denominator == 1
    target = math.floor(bound) + 1 if comparison in (">", "<=") else math.ceil(bound)
    if comparison in ("=", "!=") and not exact:
        target = 0
    holds_below, holds_at, holds_above = (_COMPARE[comparison](n, bound) for n in (target - 1, target, target + 1))
    reached = "at" if exact else "done" if holds_above else None
    moves = [_DONE] * holds_above
    if exact:
        moves += [Transition("at", "at", Not(formula)), *[Transition("at", "done", formula)] * holds_above]
    if target:
        last = Bound(Fraction(target - 1))
        moves.append(Transition("below", "below", Not(formula)))
        if target > 1:
            moves.append(Transition("below", "below", formula, _guard("n", [("<", last)]), increments=("n",)))
        if reached:
            moves.append(Transition("below", reached, formula, _guard("n", [(">=", last)] * (target > 1))))
    accept = ("below",) * (holds_below and target > 0) + ("at",) * (exact and holds_at) + ("done",) * holds_above
    start = "below" if target else reached or "never"
    return Automaton(start, accept, tuple(moves), ("n",) * (target > 1), title)


def _always(request: Request, formula: Formula[int]) -> Automaton:
    return request.automaton("holds", ["holds"], [Transition("holds", "holds", formula)])


def _all(edges: Iterable[int]) -> Formula[int]:
    return all_of(map(Atom, dict.fromkeys(edges)))


def _none(edges: Iterable[int]) -> Formula[int]:
    return all_of(Not(Atom(edge)) for edge in dict.fromkeys(edges))


def _guard(clock: str, limits: Iterable[Limit]) -> Formula[Guard]:
    return all_of(Atom(Guard(clock, *limit)) for limit in limits)


def _clocks(*names: str | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name in names if name))


def _upper(limits: tuple[Limit, ...]) -> tuple[Limit, ...]:
    return tuple(limit for limit in limits if limit[0] in ("<", "<="))


def _only_lower(limits: tuple[Limit, ...]) -> bool:
    return all(comparison in (">", ">=") for comparison, _ in limits)


def _admit_zero(limits: tuple[Limit, ...]) -> bool:
    return all(_COMPARE[comparison](0, bound.value) for comparison, bound in limits)
