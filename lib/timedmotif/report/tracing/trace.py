"""Runs an automaton as it was written on one matching, and remembers how each run got where it is.

The kernel runs a simplified automaton and keeps no history, so it can say whether a word is accepted but not why.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter, le
from typing import NamedTuple

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import FOREVER, TimedTransition, in_ticks
from timedmotif.errors import QueryError
from timedmotif.query.model import Automaton
from timedmotif.timebase import Timebase

Times = Sequence[int]


@dataclass(eq=False, slots=True)
class TracedRun:
    """A configuration, as in `Table`, and the last step that did more than wait."""

    state: int
    clocks: tuple[int, ...]
    step: Step | None = None

    def steps(self) -> list[Step]:
        found, step = [], self.step
        while step:
            found.append(step)
            step = step.before.step
        return found[::-1]


class Step(NamedTuple):
    before: TracedRun
    time: int
    letter: int
    move: TimedTransition


class Trace(NamedTuple):
    accepted: bool
    runs: list[TracedRun]  # the last ones alive, nearest to acceptance first
    events: dict[int, int]  # the letters that are not empty, by time
    died: int | None = None  # the snapshot that no run survived
    certain: bool = False  # the run stopped early, in a state that accepts every continuation
    miss: Step | None = None  # the step towards acceptance that a clock blocked most narrowly

    @property
    def run(self) -> TracedRun:
        """The run that tells most."""
        return self.miss.before if self.miss else self.runs[0]


Runs = dict[int, list[TracedRun]]  # by state, and in the order of their clocks
_CLOCKS = attrgetter("clocks")


class Tracer:
    def __init__(self, written: Automaton, timebase: Timebase, limit: int) -> None:
        self.written, self.timebase, self.limit = written, timebase, limit
        self.automaton = automaton = in_ticks(written, timebase)
        self.sinks = analysis.universal(automaton)
        self._lower, self._upper = (analysis.thresholds(automaton, upper) for upper in (False, True))
        idle = analysis.idle_letters(automaton)
        self.restless = {state for state in analysis.reachable(automaton) if not idle[state] & letters.EMPTY}
        self.restless -= self.sinks
        self._choices: dict[tuple[int, int], tuple[bool, list[TimedTransition]]] = {}
        self.distance = [0 if state in automaton.accepting else math.inf for state in range(len(automaton.states))]
        for state in (pending := sorted(automaton.accepting)):
            for move in automaton.entering[state]:
                if move.letters and self.distance[move.source] == math.inf:
                    self.distance[move.source] = self.distance[state] + 1
                    pending.append(move.source)

    @property
    def needs_domain(self) -> bool:
        return bool(self.restless)

    def trace(self, timelines: Callable[[int], Times], domain: Callable[[], Times]) -> Trace:
        """`timelines` gives an edge's times by its position. `domain` is called only where empty letters matter."""
        events: dict[int, int] = {}
        for bit, edge in enumerate(self.automaton.variables):
            for time in timelines(edge):
                events[time] = events.get(time, 0) | 1 << bit
        return _Walk(self, events, domain).finish()

    def values(self, run: TracedRun, now: int) -> list[int]:
        """What the clocks read."""
        return [held if clock in self.automaton.counters else now - held for clock, held in enumerate(run.clocks)]

    def edges(self, letter: int) -> list[int]:
        return [edge for bit, edge in enumerate(self.automaton.variables) if letter >> bit & 1]

    def causes(self, step: Step) -> list[int]:
        """The active edges that a step depends on."""
        on, letter = step.move.letters, step.letter
        needed = sum(1 << bit for bit in range(self.automaton.width) if not on >> (letter & ~(1 << bit)) & 1)
        return self.edges(needed or (0 if on & letters.EMPTY else letter))

    def enabled(self, state: int, letter: int) -> tuple[bool, list[TimedTransition]]:
        """Whether the state can wait on this letter, and its other moves."""
        if (state, letter) not in self._choices:
            transitions = [move for move in self.automaton.leaving[state] if move.letters >> letter & 1]
            self._choices[state, letter] = (
                any(move.waits for move in transitions),
                [m for m in transitions if not m.waits],
            )
        return self._choices[state, letter]

    def best(self, runs: list[TracedRun], now: int) -> list[TracedRun]:
        """Of one state's runs, those that no other can stand in for.

        Once past its upper bounds a clock is the better the higher it is, up to its last lower bound. Between its last
        lower bound and its last upper bound it is the better the lower it is. Before both, each value differs.
        """
        lower, upper = self._lower[runs[0].state], self._upper[runs[0].state]
        fronts: dict[tuple[int, ...], list[tuple[list[int], TracedRun]]] = {}
        for run in sorted(runs, key=_CLOCKS, reverse=True):  # among equals, the latest reset stays
            bounded = list(zip(self.values(run, now), lower, upper, strict=True))
            kind = tuple(-1 if value >= high else -2 if value >= low else value for value, low, high in bounded)
            merit = [min(value, low) if value >= high else -value for value, low, high in bounded]
            front = fronts.setdefault(kind, [])
            if not any(all(map(le, merit, other)) for other, _ in front):
                front[:] = [*(each for each in front if not all(map(le, each[0], merit))), (merit, run)]
        return [run for front in fronts.values() for _, run in front]


class _Walk:
    """One pass over one word."""

    def __init__(self, tracer: Tracer, events: dict[int, int], domain: Callable[[], Times]) -> None:
        self.tracer, self.events, self.domain = tracer, events, domain
        self.counters = tracer.automaton.counters
        clocks = range(len(tracer.automaton.clocks))
        start = TracedRun(0, tuple(0 if clock in self.counters else tracer.timebase.origin for clock in clocks))
        self.runs: Runs = {0: [start]}
        self.pruned: dict[int, int] = {}  # how many runs each state had when it was last pruned
        self.miss: Step | None = None
        self.missed_by = math.inf, 0
        self.steady = False  # the last letter was empty and changed nothing

    def finish(self) -> Trace:
        sinks, distance, now = self.tracer.sinks, self.tracer.distance, None
        for now in self._snapshots() if 0 not in sinks else ():
            if not self._advance(now, self.events.get(now, 0)):
                return Trace(False, self._ranked(), self.events, died=now)
            if not sinks.isdisjoint(self.runs):
                break
        if certain := sinks.intersection(self.runs):
            return Trace(True, self.runs[min(certain)], self.events, certain=True)
        runs = self._ranked()
        nearest = distance[runs[0].state]
        return Trace(not nearest, runs, self.events, miss=self.miss if self.missed_by[0] < nearest else None)

    def _ranked(self) -> list[TracedRun]:
        states = sorted(self.runs, key=lambda state: (self.tracer.distance[state], -state))
        return [run for state in states for run in sorted(self.runs[state], key=_CLOCKS, reverse=True)]

    def _snapshots(self) -> Iterator[int]:
        """The events, and between them the snapshots at which an empty letter can matter."""
        restless, now = self.tracer.restless, self.tracer.timebase.origin - 1
        for event in [*sorted(self.events), None]:
            while not restless.isdisjoint(self.runs):
                domain, end = self.domain(), math.inf if event is None else event
                place = bisect_left(domain, now + 1)
                if self.steady:  # the last snapshot of the stretch is still read, for the narrowest miss
                    place = max(place, bisect_left(domain, min([end, *self._changes(now)])) - 1)
                if place == len(domain) or domain[place] >= end:
                    break
                yield (now := domain[place])
            if event is not None:
                yield (now := event)

    def _changes(self, now: int) -> Iterator[int]:
        """The later times at which a guard on the empty letter opens or closes."""
        for state, runs in self.runs.items():
            for clock, low, high in (test for move in self.tracer.enabled(state, 0)[1] for test in move.guard):
                if clock not in self.counters:
                    times = (run.clocks[clock] + value for run in runs for value in (low, high + 1))
                    yield from (time for time in times if time > now)

    def _advance(self, now: int, letter: int) -> bool:
        """Reads one letter. False, with the runs left as they were, if none survives it."""
        before = None if letter else self._identity()
        waiting: Runs = {}
        moved: Runs = {}
        self.steady = not letter
        for state, runs in self.runs.items():
            waits, transitions = self.tracer.enabled(state, letter)
            if waits:
                waiting[state] = runs
            for run in self._candidates(runs, transitions, now) if transitions else ():
                for after in self._successors(run, transitions, now, letter):
                    moved.setdefault(after.state, []).append(after)
        if not waiting and not moved:
            return False
        for state, arrived in moved.items():
            runs = waiting.setdefault(state, [])
            # Many waiting runs are pruned only now and then, so that one more costs little.
            allowed = self.pruned.get(state, 1) * 1.25 if runs else 1
            for run in arrived:
                insort(runs, run, key=_CLOCKS)
            if len(runs) > allowed:
                runs[:] = sorted(self.tracer.best(runs, now), key=_CLOCKS)
                self.pruned[state] = len(runs)
                self._check(len(runs))
        self.runs = waiting
        self.steady = self.steady and before == self._identity()
        return True

    def _candidates(self, runs: list[TracedRun], transitions: list[TimedTransition], now: int) -> list[TracedRun]:
        """The runs worth moving. With one clock, those are the ones inside a guard and the two just outside it."""
        if len(runs) < 3 or len(runs[0].clocks) != 1 or self.counters:
            return runs
        places: set[int] = set()
        for move in transitions:
            ((_, low, high),) = move.guard or ((0, 0, FOREVER),)
            end = bisect_right(runs, (now - low,), key=_CLOCKS)
            # After a reset they would all be alike, so the latest will do.
            begin = end if move.resets else bisect_left(runs, (now - high,), key=_CLOCKS)
            places.update(range(max(0, begin - 1), min(len(runs), end + 1)))
        return [runs[place] for place in sorted(places)]

    def _identity(self) -> set[TracedRun]:
        return {run for runs in self.runs.values() for run in runs}

    def _successors(self, run: TracedRun, transitions: list[TimedTransition], now: int, letter: int) -> list[TracedRun]:
        values, found, blocked = self.tracer.values(run, now), [], []
        for move in transitions:
            if failed := [(c, by) for c, low, high in move.guard if (by := max(low - values[c], values[c] - high)) > 0]:
                if not any(clock in self.counters for clock, _ in failed):
                    blocked.append(((self.tracer.distance[move.target], sum(by for _, by in failed)), move))
                continue
            clocks = run.clocks
            if move.resets or move.increments:
                self.steady = False
                clocks = tuple(
                    now if c in move.resets else held + (c in move.increments) for c, held in enumerate(clocks)
                )
            same = not letter and move.target == run.state and clocks is run.clocks
            found.append(run if same else TracedRun(move.target, clocks, Step(run, now, letter, move)))
        for missed_by, move in blocked:
            if missed_by < self.missed_by and all(after.state != move.target for after in found):
                self.missed_by, self.miss = missed_by, Step(run, now, letter, move)
        return found

    def _check(self, live: int) -> None:
        if live > self.tracer.limit:
            raise QueryError(
                f"Tracing {self.tracer.written.title} needs more than {self.tracer.limit:,} live runs for a matching. "
                "Raise --max-configurations, or coarsen time with --resolution."
            )
