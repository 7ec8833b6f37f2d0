"""What can be told of an automaton's states before it reads anything. Every answer errs on the safe side."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from itertools import combinations
from operator import or_

from timedmotif.automaton import letters
from timedmotif.automaton.timed import FOREVER, Move, TimedAutomaton, meet


def reached(starts: Iterable[int], successors: Callable[[int], Iterable[int]]) -> set[int]:
    found = set(starts)
    pending = list(found)
    while pending:
        for state in successors(pending.pop()):
            if state not in found:
                found.add(state)
                pending.append(state)
    return found


def reachable(automaton: TimedAutomaton, usable: Callable[[Move], object] = lambda move: move.letters) -> set[int]:
    return reached([0], lambda state: (move.target for move in automaton.leaving[state] if usable(move)))


def hopeful(automaton: TimedAutomaton, usable: Callable[[Move], object] = lambda move: move.letters) -> set[int]:
    """The states from which an accepting one can be reached."""
    return reached(automaton.accepting, lambda state: (m.source for m in automaton.entering[state] if usable(m)))


def letters_of(moves: Iterable[Move]) -> int:
    return reduce(or_, (move.letters for move in moves), 0)


def universal(automaton: TimedAutomaton) -> set[int]:
    """The states from which every continuation is accepted.

    It is not enough that all reachable states accept, because a run can die: each must also have a move that stays
    among them for every letter and clock value.
    """
    states = set(automaton.accepting)
    pending = set(states)
    while pending:
        state = pending.pop()
        if not _total([move for move in automaton.leaving[state] if move.target in states], automaton.width):
            states.remove(state)
            pending.update(move.source for move in automaton.entering[state] if move.source in states)
    return states


def _total(moves: list[Move], width: int) -> bool:
    """Whether one of the moves is always enabled, judged one clock at a time."""
    free = letters_of(move for move in moves if not move.guard)
    if free == letters.every(width):
        return True
    simple = [(move.letters, *move.guard[0]) for move in moves if len(move.guard) == 1]
    for clock in {each[1] for each in simple}:
        ranges = [(on, low, high) for on, read, low, high in simple if read == clock]
        values = {0, *(high + 1 for _, _, high in ranges if high < FOREVER)}
        if all(
            reduce(or_, (on for on, low, high in ranges if low <= value <= high), free) == letters.every(width)
            for value in values
        ):
            return True
    return False


def _backwards(automaton: TimedAutomaton, values: list[list[int]], through: Callable[[Move], Iterable[int]]) -> None:
    """Raises each state's `values`, one a clock, to the most that any of its moves gives."""
    pending = dict.fromkeys(range(len(automaton.states)) if automaton.clocks else ())
    while pending:
        for move in automaton.entering[pending.popitem()[0]]:
            raised = list(map(max, values[move.source], through(move)))
            if raised != values[move.source]:
                values[move.source] = raised
                pending[move.source] = None


def deadlines(automaton: TimedAutomaton) -> list[list[int]]:
    """For each state and clock, the highest value from which acceptance is still possible."""
    values = [[FOREVER if state in automaton.accepting else -1] * len(automaton.clocks) for state in _all(automaton)]

    def through(move: Move) -> list[int]:
        after = [
            FOREVER if clock in move.resets and value >= 0 else value for clock, value in enumerate(values[move.target])
        ]
        for clock, _, high in move.guard:
            after[clock] = min(after[clock], high)
        return after

    _backwards(automaton, values, through)
    return values


def tightened(automaton: TimedAutomaton) -> TimedAutomaton:
    """The same language, but a run dies as soon as a clock passes its deadline."""
    if not automaton.clocks:
        return automaton
    limits = deadlines(automaton)
    moves = []
    for move in automaton.moves:
        due = tuple((c, 0, d) for c, d in enumerate(limits[move.target]) if 0 <= d < FOREVER and c not in move.resets)
        if (guard := meet(move.guard, due)) is not None:
            moves.append(move._replace(guard=guard))
    return replace(automaton, moves=tuple(moves))


def thresholds(automaton: TimedAutomaton, upper: bool) -> list[list[int]]:
    """For each state and clock, the value from which no lower (or upper) bound tells larger values apart.

    It looks ahead to the clock's next reset, and is 0 where there is no such bound.
    """
    values = [[0] * len(automaton.clocks) for _ in _all(automaton)]

    def through(move: Move) -> list[int]:
        after = [0 if clock in move.resets else value for clock, value in enumerate(values[move.target])]
        for clock, low, high in move.guard:
            after[clock] = max(after[clock], (high + 1 if high < FOREVER else 0) if upper else low)
        return after

    _backwards(automaton, values, through)
    return values


def deterministic(automaton: TimedAutomaton) -> bool:
    """Whether at most one move is ever enabled."""
    for moves in automaton.leaving:
        if sum(move.letters.bit_count() for move in moves) == letters_of(moves).bit_count():
            continue
        if len(moves) > 64 or any(
            one.letters & other.letters and meet(one.guard, other.guard) is not None
            for one, other in combinations(moves, 2)
        ):
            return False
    return True


def mortal(automaton: TimedAutomaton) -> bool:
    """Whether all runs might die; they cannot if the start state waits through any letter."""
    return letters_of(move for move in automaton.leaving[0] if move.waits) != letters.every(automaton.width)


def idle_letters(automaton: TimedAutomaton) -> list[int]:
    """For each state, the letters that change nothing."""
    return [
        letters_of(move for move in moves if move.waits) & ~letters_of(move for move in moves if not move.waits)
        for moves in automaton.leaving
    ]


def _all(automaton: TimedAutomaton) -> range:
    return range(len(automaton.states))
