"""The Automaton table: what both steps look each letter up in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import FOREVER, TimedAutomaton
from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTED, REJECTING

MAX_DENSE_CELLS = 1 << 20
MAX_ONE_CLOCK_TRANSITIONS = 32  # each letter looks at them all
_UNBOUNDED = 2**62


class Dense(NamedTuple):
    """A deterministic automaton with no clock. One more state, the last, is where runs die."""

    successor: NDArray[np.int32]  # [state, letter]
    status: NDArray[np.int8]  # [state]
    period: NDArray[np.int32]  # [state]: after so many empty letters it is back; 0 if never


class Sparse(NamedTuple):
    """Any automaton. Lists of lists are flat, with offsets."""

    status: NDArray[np.int8]  # [state]
    idle: NDArray[np.uint64]  # [state]: which of the first 64 letters change nothing
    leaving: NDArray[np.int64]  # [state + 1]: offsets into the transitions
    target: NDArray[np.int64]  # [transition]
    letters: NDArray[np.uint64]  # [transition, word of the bitset]
    guards: NDArray[np.int64]  # [transition + 1]: offsets into `tests`
    tests: NDArray[np.uint64]  # [test, (clock, lowest, highest)]
    changes: NDArray[np.int64]  # [transition + 1]: offsets into `updates`
    updates: NDArray[np.int64]  # [update, (clock, 1 to increment or 0 to reset)]
    counter: NDArray[np.bool_]  # [clock]
    lower: NDArray[np.uint64]  # [state, clock]: see analysis.thresholds
    upper: NDArray[np.uint64]
    deadline: NDArray[np.uint64]  # [state, clock]
    deterministic: bool


class OneClock(NamedTuple):
    """An automaton whose one clock is bounded on one side only.

    Its transitions are sorted by target. Plain self-loops are in `waits` instead.
    """

    status: NDArray[np.int8]  # [state]
    waits: NDArray[np.uint64]  # [state]: the letters on which a run may stay as it is
    entering: NDArray[np.int64]  # [state + 1]: offsets into the transitions
    source: NDArray[np.int64]  # [transition]
    letters: NDArray[np.uint64]  # [transition]
    margin: NDArray[np.int64]  # [transition]: by how much a reset's rank must exceed that of the present time
    resets: NDArray[np.bool_]  # [transition]
    sign: int  # 1 where a later reset ranks higher, -1 where an earlier one does


@dataclass(frozen=True, eq=False)
class Table:
    """A simplified automaton, ready to run.

    A configuration is a state and, for each clock, the time of its last reset, so nothing changes while time passes. A
    clock that no guard can tell from an older one holds the origin. A counter holds its count.
    """

    automaton: TimedAutomaton
    origin: int
    eager_deadlines: bool = False  # a missed deadline is seen at that very snapshot, not at the next event

    @cached_property
    def tight(self) -> TimedAutomaton:
        return analysis.tightened(self.automaton)

    @cached_property
    def status(self) -> list[int]:
        automaton = self.automaton
        sinks = analysis.universal(automaton)
        other = REJECTING if automaton.accepting else REJECTED
        return [
            ACCEPTED if state in sinks else ACCEPTING if state in automaton.accepting else other
            for state in range(len(automaton.states))
        ]

    @cached_property
    def idle(self) -> list[int]:
        return analysis.idle_letters(self.tight if self.eager_deadlines else self.automaton)

    @cached_property
    def needs_domain(self) -> bool:
        """Whether snapshots in which none of its edges is active can matter."""
        return self.status[0] != REJECTED and not all(on & letters.EMPTY for on in self.idle)

    @property
    def start(self) -> list[int]:
        clocks = range(len(self.automaton.clocks))
        return [0, *(0 if clock in self.automaton.counters else self.origin for clock in clocks)]

    @cached_property
    def arrays(self) -> Dense | Sparse:
        automaton = self.automaton
        small = len(automaton.states) << automaton.width <= MAX_DENSE_CELLS
        if small and not automaton.clocks and analysis.deterministic(automaton):
            return self._dense()
        return self._sparse()

    @cached_property
    def one_clock(self) -> OneClock | None:
        """A faster form for a verdict, where there is one. A deterministic automaton needs none."""
        automaton = self.automaton
        transitions = [transition for entering in automaton.entering for transition in entering if not transition.waits]
        if (
            len(automaton.clocks) != 1
            or automaton.counters
            or automaton.width > 6
            or len(transitions) > MAX_ONE_CLOCK_TRANSITIONS
        ):
            return None
        ranges = [transition.guard[0][1:] if transition.guard else (0, FOREVER) for transition in transitions]
        lower, upper = any(low for low, _ in ranges), any(high < FOREVER for _, high in ranges)
        if (lower and upper) or self.needs_domain or analysis.deterministic(automaton):
            return None
        waits = [
            analysis.letters_of(transition for transition in leaving if transition.waits)
            for leaving in automaton.leaving
        ]
        return OneClock(
            status=np.array(self.status, np.int8),
            waits=np.array(waits, np.uint64),
            entering=np.searchsorted(
                [transition.target for transition in transitions], range(len(automaton.states) + 1)
            ),
            source=np.array([transition.source for transition in transitions], np.int64),
            letters=np.array([transition.letters for transition in transitions], np.uint64),
            margin=np.array([min(low, _UNBOUNDED) or -min(high, _UNBOUNDED) for low, high in ranges], np.int64),
            resets=np.array([bool(transition.resets) for transition in transitions], np.bool_),
            sign=-1 if lower else 1,
        )

    def _dense(self) -> Dense:
        transitions, dead, size = self.automaton.transitions, len(self.automaton.states), 1 << self.automaton.width
        successor = np.full((dead + 1, size), dead, np.int32)
        bits = np.unpackbits(
            self._words([transition.letters for transition in transitions]).view(np.uint8), axis=1, bitorder="little"
        )
        transition, letter = np.nonzero(bits[:, :size])
        ends = np.array([(transition.source, transition.target) for transition in transitions], np.int32).reshape(-1, 2)
        successor[ends[transition, 0], letter] = ends[transition, 1]
        return Dense(successor, np.array([*self.status, REJECTED], np.int8), _periods(successor[:, 0].tolist()))

    def _sparse(self) -> Sparse:
        automaton = self.tight
        transitions = [transition for leaving in automaton.leaving for transition in leaving]
        updates = [
            [*((c, 0) for c in transition.resets), *((c, 1) for c in transition.increments)]
            for transition in transitions
        ]
        deadlines = [[max(value, 0) for value in values] for values in analysis.deadlines(automaton)]
        return Sparse(
            status=np.array(self.status, np.int8),
            idle=self._words(self.idle)[:, 0].copy(),
            leaving=np.cumsum([0, *map(len, automaton.leaving)]),
            target=np.array([transition.target for transition in transitions], np.int64),
            letters=self._words([transition.letters for transition in transitions]),
            guards=np.cumsum([0, *(len(transition.guard) for transition in transitions)]),
            tests=np.array([test for transition in transitions for test in transition.guard], np.uint64).reshape(-1, 3),
            changes=np.cumsum([0, *map(len, updates)]),
            updates=np.array([update for each in updates for update in each], np.int64).reshape(-1, 2),
            counter=np.array([clock in automaton.counters for clock in range(len(automaton.clocks))], np.bool_),
            lower=np.array(analysis.thresholds(automaton, upper=False), np.uint64),
            upper=np.array(analysis.thresholds(automaton, upper=True), np.uint64),
            deadline=np.array(deadlines, np.uint64),
            deterministic=analysis.deterministic(automaton),
        )

    def _words(self, sets: list[int]) -> NDArray[np.uint64]:
        words = max(1, (1 << self.automaton.width) // 64)
        packed = bytearray(b"".join(on.to_bytes(8 * words, "little") for on in sets))
        return np.frombuffer(packed, np.uint64).reshape(-1, words)


def _periods(successor: list[int]) -> NDArray[np.int32]:
    periods = np.zeros(len(successor), np.int32)
    visited: set[int] = set()
    for state in range(len(successor)):
        path = []
        while state not in visited:
            visited.add(state)
            path.append(state)
            state = successor[state]
        if state in path:
            cycle = path[path.index(state) :]
            periods[cycle] = len(cycle)
    return periods
