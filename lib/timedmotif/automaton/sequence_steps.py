"""The arguments of a `sequence` in ticks, for choosing a match's times and for exact join predicates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from timedmotif.automaton.timed import FOREVER, ticks
from timedmotif.query.model import Bound, Comparison, PathConstraint, Steps
from timedmotif.timebase import Timebase

LONGEST = 2**62 - 1  # paths need times that are nearer than this to 0 and to each other


class Lengths(NamedTuple):
    """The lengths of time from `low` to `high`, both included, but for the `excluded` ones."""

    low: int
    high: int
    excluded: tuple[int, ...]

    def clipped(self) -> Lengths:
        """The same where times are less than LONGEST apart. These bounds can be added to a time without overflow."""
        return Lengths(min(self.low, LONGEST), min(self.high, LONGEST), tuple(e for e in self.excluded if e < LONGEST))


ANY_LENGTH = Lengths(0, FOREVER, ())


class TimedSteps(NamedTuple):
    edges: tuple[int, ...]
    absent: tuple[tuple[int, int], ...]  # as in Steps
    gap: Lengths
    span: Lengths

    @property
    def edges_read(self) -> list[int]:
        """The edge of each step, and then each that must be absent."""
        return [*self.edges, *(edge for _, edge in self.absent)]


class TimedConstraint(NamedTuple):
    """A named constraint with a path among its edges."""

    name: str
    title: str
    steps: TimedSteps


def constraint_in_ticks(constraint: PathConstraint, timebase: Timebase) -> TimedConstraint:
    return TimedConstraint(constraint.name, constraint.title, steps_in_ticks(constraint.steps, timebase))


def steps_in_ticks(steps: Steps, timebase: Timebase) -> TimedSteps:
    gap = _lengths(steps.gap, timebase, 0 if steps.ties else 1)
    return TimedSteps(steps.edges, steps.absent, gap, _lengths(steps.span, timebase, 0))


def _lengths(tests: Iterable[tuple[Comparison, Bound]], timebase: Timebase, low: int) -> Lengths:
    high, excluded = FOREVER, []
    for comparison, bound in tests:
        value = ticks(bound, timebase)
        if comparison in (">=", "="):
            low = max(low, math.ceil(value))
        if comparison in ("<=", "="):
            high = min(high, math.floor(value))
        if comparison == ">":
            low = max(low, math.floor(value) + 1)
        if comparison == "<":
            high = min(high, math.ceil(value) - 1)
        if comparison == "!=" and value.denominator == 1 and value <= FOREVER:
            excluded.append(int(value))
    return Lengths(low, high, tuple(excluded)) if low <= high else Lengths(1, 0, ())
