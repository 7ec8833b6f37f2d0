"""Static analyses of an automaton. Each is conservative: it may miss an optimisation, never change an answer."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from itertools import combinations
from operator import or_

from timedmotif.automaton import letters
from timedmotif.automaton.timed import FOREVER, TimedAutomaton, TimedTransition, meet


def reached(starts: Iterable[int], successors: Callable[[int], Iterable[int]]) -> set[int]:
    found = set(starts)
    pending = list(found)
    while pending:
        for state in successors(pending.pop()):
            if state not in found:
                found.add(state)
                pending.append(state)
    return found


def reachable(
    automaton: TimedAutomaton, usable: Callable[[TimedTransition], object] = lambda transition: transition.letters
) -> set[int]:
    return reached(
        [0], lambda state: (transition.target for transition in automaton.leaving[state] if usable(transition))
    )


def co_reachable(
    automaton: TimedAutomaton, usable: Callable[[TimedTransition], object] = lambda transition: transition.letters
) -> set[int]:
    """The states from which an accepting one can be reached."""
    return reached(automaton.accepting, lambda state: (m.source for m in automaton.entering[state] if usable(m)))


def letters_of(transitions: Iterable[TimedTransition]) -> int:
    return reduce(or_, (transition.letters for transition in transitions), 0)


def universal(automaton: TimedAutomaton) -> set[int]:
    """The states from which every continuation is accepted.

    It is not enough that all reachable states accept, because a run can die: each must also have a transition that
    stays among them for every letter and clock value.
    """
    states = set(automaton.accepting)
    pending = set(states)
    while pending:
        state = pending.pop()
        if not _always_enabled(
            [transition for transition in automaton.leaving[state] if transition.target in states], automaton.width
        ):
            states.remove(state)
            pending.update(transition.source for transition in automaton.entering[state] if transition.source in states)
    return states


def _always_enabled(transitions: list[TimedTransition], width: int) -> bool:
    """Whether one of the transitions is always enabled, judged one clock at a time."""
    free = letters_of(transition for transition in transitions if not transition.guard)
    if free == letters.every(width):
        return True
    simple = [(transition.letters, *transition.guard[0]) for transition in transitions if len(transition.guard) == 1]
    for clock in {each[1] for each in simple}:
        ranges = [(on, low, high) for on, read, low, high in simple if read == clock]
        values = {0, *(high + 1 for _, _, high in ranges if high < FOREVER)}
        if all(
            reduce(or_, (on for on, low, high in ranges if low <= value <= high), free) == letters.every(width)
            for value in values
        ):
            return True
    return False


def _backwards(
    automaton: TimedAutomaton, values: list[list[int]], through: Callable[[TimedTransition], Iterable[int]]
) -> None:
    """Raises each state's `values`, one a clock, to the most that any of its transitions gives."""
    pending = dict.fromkeys(range(len(automaton.states)) if automaton.clocks else ())
    while pending:
        for transition in automaton.entering[pending.popitem()[0]]:
            raised = list(map(max, values[transition.source], through(transition)))
            if raised != values[transition.source]:
                values[transition.source] = raised
                pending[transition.source] = None


def deadlines(automaton: TimedAutomaton) -> list[list[int]]:
    """For each state and clock, the highest value from which acceptance is still possible."""
    values = [[FOREVER if state in automaton.accepting else -1] * len(automaton.clocks) for state in _all(automaton)]

    def through(transition: TimedTransition) -> list[int]:
        after = [
            FOREVER if clock in transition.resets and value >= 0 else value
            for clock, value in enumerate(values[transition.target])
        ]
        for clock, _, high in transition.guard:
            after[clock] = min(after[clock], high)
        return after

    _backwards(automaton, values, through)
    return values


def tightened(automaton: TimedAutomaton) -> TimedAutomaton:
    """The same language, but a run dies as soon as a clock passes its deadline."""
    if not automaton.clocks:
        return automaton
    limits = deadlines(automaton)
    transitions = []
    for transition in automaton.transitions:
        due = tuple(
            (c, 0, d)
            for c, d in enumerate(limits[transition.target])
            if 0 <= d < FOREVER and c not in transition.resets
        )
        if (guard := meet(transition.guard, due)) is not None:
            transitions.append(transition._replace(guard=guard))
    return replace(automaton, transitions=tuple(transitions))


def thresholds(automaton: TimedAutomaton, upper: bool) -> list[list[int]]:
    """For each state and clock, the value from which no lower (or upper) bound tells larger values apart.

    It looks ahead to the clock's next reset, and is 0 where there is no such bound.
    """
    values = [[0] * len(automaton.clocks) for _ in _all(automaton)]

    def through(transition: TimedTransition) -> list[int]:
        after = [0 if clock in transition.resets else value for clock, value in enumerate(values[transition.target])]
        for clock, low, high in transition.guard:
            after[clock] = max(after[clock], (high + 1 if high < FOREVER else 0) if upper else low)
        return after

    _backwards(automaton, values, through)
    return values


def deterministic(automaton: TimedAutomaton) -> bool:
    """Whether at most one transition is ever enabled."""
    for transitions in automaton.leaving:
        if sum(transition.letters.bit_count() for transition in transitions) == letters_of(transitions).bit_count():
            continue
        if len(transitions) > 64 or any(
            one.letters & other.letters and meet(one.guard, other.guard) is not None
            for one, other in combinations(transitions, 2)
        ):
            return False
    return True


def can_die(automaton: TimedAutomaton) -> bool:
    """Whether all runs might die; they cannot if the start state waits through any letter."""
    return letters_of(transition for transition in automaton.leaving[0] if transition.waits) != letters.every(
        automaton.width
    )


def idle_letters(automaton: TimedAutomaton) -> list[int]:
    """For each state, the letters that change nothing."""
    return [
        letters_of(transition for transition in transitions if transition.waits)
        & ~letters_of(transition for transition in transitions if not transition.waits)
        for transitions in automaton.leaving
    ]


def _all(automaton: TimedAutomaton) -> range:
    return range(len(automaton.states))
