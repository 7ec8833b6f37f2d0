"""The named constraints as automata.

They are built to run fast: a waiting state loops without guard or reset, clocks are shared where they can be, and
a run that can no longer fail enters `done`, which loops on every letter.
"""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias

from timedmotif.logic import TRUE, Atom, Formula, Not, all_of, any_of, atoms
from timedmotif.query.model import Automaton, Bound, Comparison, Guard, Steps, Transition

BoundTest: TypeAlias = tuple[Comparison, Bound]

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
class Arguments:
    """The edges and bounds given to a named constraint. An edge may repeat."""

    title: str
    edges: tuple[int, ...]
    gap: tuple[BoundTest, ...] = ()
    span: tuple[BoundTest, ...] = ()
    absent: tuple[tuple[int, int], ...] = ()  # (step, edge) for each `not edge` before that step of a sequence

    @property
    def allows_ties(self) -> bool:
        return any(comparison in (">", ">=", "=") for comparison, _ in self.gap) and _allows_zero(self.gap)

    def automaton(self, start: str, accept: Iterable[str], transitions: Iterable[Transition]) -> Automaton:
        transitions = tuple(transitions)
        kept = {guard.bound for transition in transitions for guard in atoms(transition.guard)}
        dropped = tuple(bound for _, bound in self.gap + self.span if bound not in kept)
        return Automaton(start, tuple(accept), transitions, title=self.title, bounds=dropped)


def sequence(arguments: Arguments) -> Automaton:
    """State i has seen the first i edges. With ties, one snapshot may advance it by several states."""
    edges, gap, span, ties = arguments.edges, arguments.gap, arguments.span, arguments.allows_ties
    last = len(edges)
    states = [*(f"s{i}" for i in range(last)), "done"]
    gap_clock = "span" if last == 2 and span else "gap"
    only_ties = ties and any(comparison in ("=", "<=") and not bound.value for comparison, bound in gap)
    transitions = [Transition("s0", "s0"), _DONE]
    if (ties or last == 1) and _allows_zero(span):
        transitions.append(Transition("s0", "done", _all(edges)))
    for i in range(0 if only_ties else last):
        if i:
            absent = _none(edge for step, edge in arguments.absent if step == i)
            transitions.append(Transition(states[i], states[i], absent))
        for j in range(i + 1, min(last if ties else i + 1, last if i else last - 1) + 1):
            # An upper bound on the span holds at every step, and checking it there drops late runs early.
            guard = all_of([_guard(gap_clock, gap), _guard("span", span if j == last else _upper(span))])
            resets = _clocks(gap_clock if gap and j < last else None, "span" if span and not i else None)
            transitions.append(Transition(states[i], states[j], _all(edges[i:j]), guard if i else TRUE, resets))
    steps = Steps(edges, arguments.absent, gap, span, ties)
    return replace(arguments.automaton("s0", ["done"], transitions), steps=steps)


def alternate(arguments: Arguments) -> Automaton:
    """State i waits for edge i. So does its copy `short`, where the span so far does not meet the bounds."""
    edges, gap, span = arguments.edges, arguments.gap, arguments.span
    upper = _upper(span)
    others = tuple(test for test in span if test not in upper)
    size, distinct = len(edges), dict.fromkeys(edges)
    inactive = _none(distinct)
    alone = {edge: all_of([Atom(edge), _none(other for other in distinct if other != edge)]) for edge in distinct}
    in_time, long_enough = all_of([_guard("gap", gap), _guard("span", upper)]), _guard("span", others)
    variants = {"s": long_enough, "short": Not(long_enough)} if others else {"s": TRUE}
    resets = _clocks("gap" if gap else None)
    transitions = []
    for i, edge in enumerate(edges):
        for source in (f"{variant}{i}" for variant in variants):
            transitions.append(Transition(source, source, inactive))
            for variant, guard in variants.items():
                transitions.append(
                    Transition(source, f"{variant}{(i + 1) % size}", alone[edge], all_of([in_time, guard]), resets)
                )
    accept = [f"s{i}" for i in range(size)]
    if not gap and not span:
        return arguments.automaton("s0", accept, transitions)
    if not _allows_zero(upper):
        return arguments.automaton("idle", [], [Transition("idle", "idle")])
    second = f"{'s' if _allows_zero(span) else 'short'}{1 % size}"
    first = Transition("idle", second, alone[edges[0]], TRUE, resets + _clocks("span" if span else None))
    if _allows_zero(span):
        accept.insert(0, "idle")
    return arguments.automaton("idle", accept, [Transition("idle", "idle", inactive), first, *transitions])


def overlap(arguments: Arguments) -> Automaton:
    gap, span = arguments.gap, arguments.span
    together = _all(arguments.edges)
    wait = Transition("apart", "apart", Not(together))
    if _allows_zero(span):  # one snapshot is a run
        return arguments.automaton("apart", ["done"], [wait, Transition("apart", "done", together), _DONE])
    close, step = _guard("gap", gap), _clocks("gap" if gap else None)
    transitions = [
        Transition("apart", "together", together, TRUE, (*step, "span")),
        Transition("together", "together", together, all_of([close, _guard("span", _upper(span))]), step),
        Transition("together", "done", together, all_of([close, _guard("span", span)])),
        _DONE,
    ]
    if not _only_lower(span):
        return arguments.automaton("apart", ["done"], [Transition("apart", "apart"), *transitions])
    # The longest run is the best, so there is no need to guess where it begins.
    transitions.append(Transition("together", "apart", Not(together)))
    if gap:
        transitions.append(Transition("together", "together", together, Not(close), ("gap", "span")))
    return arguments.automaton("apart", ["done"], [wait, *transitions])


def unanswered(arguments: Arguments) -> Automaton:
    """The gap runs from an event of the first edge to the next event of any other, or else to the last snapshot."""
    if len(arguments.edges) == 1 and _only_lower(arguments.gap) and not _allows_zero(arguments.gap):
        return _time_passes(arguments)
    ask, inactive = Atom(arguments.edges[0]), _none(arguments.edges[1:])
    answer, meets = any_of(map(Atom, dict.fromkeys(arguments.edges[1:]))), _guard("gap", arguments.gap)
    transitions = [
        Transition("idle", "waiting", ask, TRUE, ("gap",)),
        Transition("waiting", "waiting", inactive),
        _DONE,
    ]
    if not _only_lower(arguments.gap):
        transitions += [
            Transition("idle", "idle"),
            Transition("waiting", "done", answer, meets),
            Transition("waiting", "ended", inactive, meets),  # survives only if this snapshot is the last
        ]
        if _allows_zero(arguments.gap):
            transitions.append(Transition("idle", "ended", ask))
        return arguments.automaton("idle", ["done", "ended"], transitions)
    if _allows_zero(arguments.gap):
        transitions = [Transition("idle", "done", ask), _DONE]
    else:  # the oldest open event waits longest, so later ones need no run of their own
        transitions += [
            Transition("waiting", "done", TRUE, meets),
            Transition("waiting", "waiting", all_of([answer, ask]), TRUE, ("gap",)),
            Transition("waiting", "idle", all_of([answer, Not(ask)])),
        ]
    return arguments.automaton("idle", ["done"], [Transition("idle", "idle", Not(ask)), *transitions])


def _time_passes(arguments: Arguments) -> Automaton:
    """`unanswered` with no edge that could answer. The first event waits longest."""
    ask = Atom(arguments.edges[0])
    transitions = [
        Transition("idle", "idle", Not(ask)),
        Transition("idle", "waiting", ask, TRUE, ("gap",)),
        Transition("waiting", "waiting"),
        Transition("waiting", "done", TRUE, _guard("gap", arguments.gap)),
        _DONE,
    ]
    return arguments.automaton("idle", ["done"], transitions)


def always_together(arguments: Arguments) -> Automaton:
    return _always(arguments, any_of([_all(arguments.edges), _none(arguments.edges)]))


def never_together(arguments: Arguments) -> Automaton:
    counts = Counter(arguments.edges)
    free = [edge for edge, count in counts.items() if count == 1]  # an edge named twice would meet itself
    alone = [_none(other for other in counts if other != edge) for edge in free]
    return _always(arguments, any_of(alone or [_none(counts)]))


def whenever(arguments: Arguments) -> Automaton:
    return _always(arguments, any_of([Not(Atom(arguments.edges[0])), _all(arguments.edges[1:])]))


def starts(title: str, left: int, comparison: Comparison, right: int) -> Automaton:
    transitions = [Transition("neither", "neither", _none([left, right])), _DONE]
    if _COMPARE[comparison](0, 0):
        transitions.append(Transition("neither", "done", _all([left, right])))
    for state, early, late, times in (("left", left, right, (0, 1)), ("right", right, left, (1, 0))):
        if _COMPARE[comparison](*times):
            transitions += [
                Transition("neither", state, all_of([Atom(early), Not(Atom(late))])),
                Transition(state, state, Not(Atom(late))),
                Transition(state, "done", Atom(late)),
            ]
    return Automaton("neither", ("done",), tuple(transitions), title=title)


def count(title: str, formula: Formula[int], comparison: Comparison, bound: Fraction) -> Automaton:
    """The state says whether the count is `below` a target or `at` it. In `done` the comparison holds for good."""
    exact = comparison in ("=", "!=") and bound.denominator == 1
    target = math.floor(bound) + 1 if comparison in (">", "<=") else math.ceil(bound)
    if comparison in ("=", "!=") and not exact:
        target = 0
    holds_below, holds_at, holds_above = (_COMPARE[comparison](n, bound) for n in (target - 1, target, target + 1))
    reached = "at" if exact else "done" if holds_above else None
    transitions = [_DONE] if holds_above else []
    if exact:
        transitions.append(Transition("at", "at", Not(formula)))
        if holds_above:
            transitions.append(Transition("at", "done", formula))
    if target:
        last = Bound(Fraction(target - 1))
        transitions.append(Transition("below", "below", Not(formula)))
        if target > 1:
            transitions.append(Transition("below", "below", formula, _guard("n", [("<", last)]), increments=("n",)))
        if reached:
            transitions.append(
                Transition("below", reached, formula, _guard("n", [(">=", last)]) if target > 1 else TRUE)
            )
    accept = []
    if holds_below and target > 0:
        accept.append("below")
    if exact and holds_at:
        accept.append("at")
    if holds_above:
        accept.append("done")
    start = "below" if target else reached or "never"
    return Automaton(start, tuple(accept), tuple(transitions), ("n",) if target > 1 else (), title)


def _always(arguments: Arguments, formula: Formula[int]) -> Automaton:
    return arguments.automaton("holds", ["holds"], [Transition("holds", "holds", formula)])


def _all(edges: Iterable[int]) -> Formula[int]:
    return all_of(map(Atom, dict.fromkeys(edges)))


def _none(edges: Iterable[int]) -> Formula[int]:
    return all_of(Not(Atom(edge)) for edge in dict.fromkeys(edges))


def _guard(clock: str, tests: Iterable[BoundTest]) -> Formula[Guard]:
    return all_of(Atom(Guard(clock, *test)) for test in tests)


def _clocks(*names: str | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name in names if name))


def _upper(tests: tuple[BoundTest, ...]) -> tuple[BoundTest, ...]:
    return tuple(test for test in tests if test[0] in ("<", "<="))


def _only_lower(tests: tuple[BoundTest, ...]) -> bool:
    return all(comparison in (">", ">=") for comparison, _ in tests)


def _allows_zero(tests: tuple[BoundTest, ...]) -> bool:
    return all(_COMPARE[comparison](0, bound.value) for comparison, bound in tests)
