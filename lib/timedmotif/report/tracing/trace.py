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
    transition: TimedTransition


class Trace(NamedTuple):
    accepted: bool
    runs: list[TracedRun]  # the last ones alive, nearest to acceptance first
    events: dict[int, int]  # the letters that are not empty, by time
    died: int | None = None  # the snapshot that no run survived
    certain: bool = False  # the run stopped early, in a state that accepts every continuation
    miss: Step | None = None  # the step towards acceptance that a clock blocked most narrowly

    @property
    def run(self) -> TracedRun:
        """The run that best explains the verdict."""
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
        self.non_idle_states = {state for state in analysis.reachable(automaton) if not idle[state] & letters.EMPTY}
        self.non_idle_states -= self.sinks
        self._choices: dict[tuple[int, int], tuple[bool, list[TimedTransition]]] = {}
        self.distance = [0 if state in automaton.accepting else math.inf for state in range(len(automaton.states))]
        for state in (pending := sorted(automaton.accepting)):
            for transition in automaton.entering[state]:
                if transition.letters and self.distance[transition.source] == math.inf:
                    self.distance[transition.source] = self.distance[state] + 1
                    pending.append(transition.source)

    @property
    def needs_domain(self) -> bool:
        return bool(self.non_idle_states)

    def trace(self, timelines: Callable[[int], Times], domain: Callable[[], Times]) -> Trace:
        """`timelines` gives an edge's times by its position. `domain` is called only where empty letters matter."""
        events: dict[int, int] = {}
        for bit, edge in enumerate(self.automaton.variables):
            for time in timelines(edge):
                events[time] = events.get(time, 0) | 1 << bit
        return _Simulation(self, events, domain).finish()

    def values(self, run: TracedRun, now: int) -> list[int]:
        """The clocks' values at `now`."""
        return [stored if clock in self.automaton.counters else now - stored for clock, stored in enumerate(run.clocks)]

    def edges(self, letter: int) -> list[int]:
        return [edge for bit, edge in enumerate(self.automaton.variables) if letter >> bit & 1]

    def causes(self, step: Step) -> list[int]:
        """The active edges that a step depends on."""
        on, letter = step.transition.letters, step.letter
        needed = sum(1 << bit for bit in range(self.automaton.width) if not on >> (letter & ~(1 << bit)) & 1)
        return self.edges(needed or (0 if on & letters.EMPTY else letter))

    def enabled(self, state: int, letter: int) -> tuple[bool, list[TimedTransition]]:
        """Whether the state can wait on this letter, and its other transitions."""
        if (state, letter) not in self._choices:
            transitions = [
                transition for transition in self.automaton.leaving[state] if transition.letters >> letter & 1
            ]
            self._choices[state, letter] = (
                any(transition.waits for transition in transitions),
                [m for m in transitions if not m.waits],
            )
        return self._choices[state, letter]

    def undominated(self, runs: list[TracedRun], now: int) -> list[TracedRun]:
        """The runs of one state that no other run dominates.

        Past its upper bounds, a higher clock value is better, up to its last lower bound. Between its last lower bound
        and its last upper bound, a lower value is better. Below both, values are not comparable.
        """
        lower, upper = self._lower[runs[0].state], self._upper[runs[0].state]
        fronts: dict[tuple[int, ...], list[tuple[list[int], TracedRun]]] = {}
        for run in sorted(runs, key=_CLOCKS, reverse=True):  # among equals, the latest reset stays
            bounded = list(zip(self.values(run, now), lower, upper, strict=True))
            kind = tuple(-1 if value >= high else -2 if value >= low else value for value, low, high in bounded)
            score = [min(value, low) if value >= high else -value for value, low, high in bounded]
            front = fronts.setdefault(kind, [])
            if not any(all(map(le, score, other)) for other, _ in front):
                front[:] = [*(each for each in front if not all(map(le, each[0], score))), (score, run)]
        return [run for front in fronts.values() for _, run in front]


class _Simulation:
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
        non_idle_states, now = self.tracer.non_idle_states, self.tracer.timebase.origin - 1
        for event in [*sorted(self.events), None]:
            while not non_idle_states.isdisjoint(self.runs):
                domain, end = self.domain(), math.inf if event is None else event
                index = bisect_left(domain, now + 1)
                if self.steady:  # the last snapshot of the idle range is still read, for the narrowest miss
                    index = max(index, bisect_left(domain, min([end, *self._changes(now)])) - 1)
                if index == len(domain) or domain[index] >= end:
                    break
                yield (now := domain[index])
            if event is not None:
                yield (now := event)

    def _changes(self, now: int) -> Iterator[int]:
        """The later times at which a guard on the empty letter opens or closes."""
        for state, runs in self.runs.items():
            for clock, low, high in (
                test for transition in self.tracer.enabled(state, 0)[1] for test in transition.guard
            ):
                if clock not in self.counters:
                    times = (run.clocks[clock] + value for run in runs for value in (low, high + 1))
                    yield from (time for time in times if time > now)

    def _advance(self, now: int, letter: int) -> bool:
        """Reads one letter. False, with the runs left as they were, if none survives it."""
        before = None if letter else self._live_runs()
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
                runs[:] = sorted(self.tracer.undominated(runs, now), key=_CLOCKS)
                self.pruned[state] = len(runs)
                self._check(len(runs))
        self.runs = waiting
        self.steady = self.steady and before == self._live_runs()
        return True

    def _candidates(self, runs: list[TracedRun], transitions: list[TimedTransition], now: int) -> list[TracedRun]:
        """The runs worth advancing. With one clock, those are the ones inside a guard and the two just outside it."""
        if len(runs) < 3 or len(runs[0].clocks) != 1 or self.counters:
            return runs
        indexes: set[int] = set()
        for transition in transitions:
            ((_, low, high),) = transition.guard or ((0, 0, FOREVER),)
            end = bisect_right(runs, (now - low,), key=_CLOCKS)
            # After a reset they would all be alike, so the latest will do.
            begin = end if transition.resets else bisect_left(runs, (now - high,), key=_CLOCKS)
            indexes.update(range(max(0, begin - 1), min(len(runs), end + 1)))
        return [runs[index] for index in sorted(indexes)]

    def _live_runs(self) -> set[TracedRun]:
        return {run for runs in self.runs.values() for run in runs}

    def _successors(self, run: TracedRun, transitions: list[TimedTransition], now: int, letter: int) -> list[TracedRun]:
        values, found, blocked = self.tracer.values(run, now), [], []
        for transition in transitions:
            if failed := [
                (c, by) for c, low, high in transition.guard if (by := max(low - values[c], values[c] - high)) > 0
            ]:
                if not any(clock in self.counters for clock, _ in failed):
                    blocked.append(((self.tracer.distance[transition.target], sum(by for _, by in failed)), transition))
                continue
            clocks = run.clocks
            if transition.resets or transition.increments:
                self.steady = False
                clocks = tuple(
                    now if c in transition.resets else stored + (c in transition.increments)
                    for c, stored in enumerate(clocks)
                )
            same = not letter and transition.target == run.state and clocks is run.clocks
            found.append(run if same else TracedRun(transition.target, clocks, Step(run, now, letter, transition)))
        for missed_by, transition in blocked:
            if missed_by < self.missed_by and all(after.state != transition.target for after in found):
                self.missed_by, self.miss = missed_by, Step(run, now, letter, transition)
        return found

    def _check(self, live: int) -> None:
        if live > self.tracer.limit:
            raise QueryError(
                f"Tracing {self.tracer.written.title} needs more than {self.tracer.limit:,} live runs for a matching. "
                "Raise --max-configurations, or coarsen time with --resolution."
            )
