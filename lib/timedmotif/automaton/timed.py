"""A timed automaton in ticks, with numbered states and clocks and with guards that are boxes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from timedmotif.automaton import letters
from timedmotif.errors import QueryError
from timedmotif.logic import And, Atom, Formula, Not, atoms
from timedmotif.query.model import Automaton, Bound, Guard
from timedmotif.timebase import SECONDS, Timebase

FOREVER = 2**64 - 1  # no two 64-bit times are further apart
MAX_BOXES = 1024

Box = tuple[tuple[int, int, int], ...]  # (clock, lowest, highest) for each bounded clock, both ends included


class TimedTransition(NamedTuple):
    source: int
    target: int
    letters: int
    guard: Box = ()
    resets: frozenset[int] = frozenset()
    increments: frozenset[int] = frozenset()

    @property
    def waits(self) -> bool:
        """Whether it leaves every configuration of its state as it is."""
        return self.source == self.target and not (self.guard or self.resets or self.increments)


@dataclass(frozen=True, eq=False)
class TimedAutomaton:
    """State 0 is the start. Bit j of a letter is the edge at position `variables[j]` of the pattern."""

    title: str
    variables: tuple[int, ...]
    states: tuple[str, ...]
    accepting: frozenset[int]
    transitions: tuple[TimedTransition, ...]
    clocks: tuple[str, ...] = ()
    counters: frozenset[int] = frozenset()

    @property
    def width(self) -> int:
        return len(self.variables)

    @cached_property
    def leaving(self) -> list[list[TimedTransition]]:
        return self._grouped(lambda transition: transition.source)

    @cached_property
    def entering(self) -> list[list[TimedTransition]]:
        return self._grouped(lambda transition: transition.target)

    def _grouped(self, state: Callable[[TimedTransition], int]) -> list[list[TimedTransition]]:
        groups: list[list[TimedTransition]] = [[] for _ in self.states]
        for transition in self.transitions:
            groups[state(transition)].append(transition)
        return groups


def in_ticks(automaton: Automaton, timebase: Timebase) -> TimedAutomaton:
    """The written automaton, with its bounds converted to the ticks of this graph."""
    written = automaton.transitions
    for bound in automaton.bounds:
        ticks(bound, timebase)
    variables = tuple(sorted({edge for each in written for edge in atoms(each.on)}))
    names = [automaton.start, *(state for each in written for state in (each.source, each.target)), *automaton.accept]
    states = {name: number for number, name in enumerate(dict.fromkeys(names))}
    read = dict.fromkeys(guard.clock for each in written for guard in atoms(each.guard))
    clocks = {name: number for number, name in enumerate(read)}

    def numbered(names: Iterable[str]) -> frozenset[int]:
        return frozenset(clocks[name] for name in names if name in clocks)

    def comparison(guard: Guard, positive: bool) -> list[Box]:
        value = guard.bound.value if guard.clock in automaton.counters else ticks(guard.bound, timebase)
        return _comparison(clocks[guard.clock], guard.comparison if positive else _OPPOSITE[guard.comparison], value)

    transitions = tuple(
        TimedTransition(
            states[each.source],
            states[each.target],
            letters.satisfying(each.on, variables),
            box,
            numbered(each.resets),
            numbered(each.increments),
        )
        for each in written
        for box in _boxes(each.guard, True, comparison)
    )
    accepting = frozenset(states[name] for name in automaton.accept)
    return TimedAutomaton(
        automaton.title, variables, tuple(states), accepting, transitions, tuple(clocks), numbered(automaton.counters)
    )


def ticks(bound: Bound, timebase: Timebase) -> Fraction:
    """A bound in ticks; not a whole number where it is finer than the graph's times."""
    instants = timebase.kind in ("date", "timestamp")
    if bound.duration and timebase.kind == "number" and not timebase.unit:
        raise bound.location.error(
            "This bound is a duration, but the graph's times are plain numbers. Write a plain number, or say what "
            "the times count with --time-unit s|ms|us|ns (time_unit= in Python). If they are a spreadsheet's "
            "day numbers, format them as dates there and save the file again."
        )
    if instants and not bound.duration and bound.value:
        raise bound.location.error(
            f"This bound is a plain number, but the graph's times are {timebase.kind}s. "
            "Write a duration, such as 30s, 10m, 1h or 7d."
        )
    unit = SECONDS[timebase.unit] if bound.duration and timebase.unit and not instants else 1
    return bound.value / unit * 10**timebase.scale


def meet(one: Box, other: Box) -> Box | None:
    """The clock values in both boxes; None if there are none."""
    if not one or not other:
        return one or other
    ranges = {clock: (low, high) for clock, low, high in one}
    for clock, low, high in other:
        before = ranges.get(clock, (low, high))
        ranges[clock] = max(low, before[0]), min(high, before[1])
    if any(low > high for low, high in ranges.values()):
        return None
    return tuple((clock, low, high) for clock, (low, high) in sorted(ranges.items()))


_OPPOSITE = {"<": ">=", "<=": ">", "=": "!=", "!=": "=", ">=": "<", ">": "<="}


def _comparison(clock: int, comparison: str, value: Fraction) -> list[Box]:
    below, above = (0, math.ceil(value) - 1), (math.floor(value) + 1, FOREVER)
    ranges = {
        "<": [below],
        "<=": [(0, math.floor(value))],
        "=": [(math.ceil(value), math.floor(value))],
        "!=": [below, above],
        ">=": [(math.ceil(value), FOREVER)],
        ">": [above],
    }[comparison]
    ranges = [(max(low, 0), min(high, FOREVER)) for low, high in ranges]
    return [() if (low, high) == (0, FOREVER) else ((clock, low, high),) for low, high in ranges if low <= high]


def _boxes(guard: Formula[Guard], positive: bool, comparison: Callable[[Guard, bool], list[Box]]) -> list[Box]:
    """The guard as a union of boxes."""
    if isinstance(guard, Atom):
        return comparison(guard.value, positive)
    if isinstance(guard, Not):
        return _boxes(guard.part, not positive, comparison)
    conjunction = isinstance(guard, And) == positive
    boxes: dict[Box, None] = {(): None} if conjunction else {}
    for part in guard.parts:
        others = _boxes(part, positive, comparison)
        if conjunction:
            boxes = {both: None for box in boxes for other in others if (both := meet(box, other)) is not None}
        else:
            boxes.update(dict.fromkeys(others))
        if len(boxes) > MAX_BOXES:
            raise _too_many_boxes(guard)
    return list(boxes)


def _too_many_boxes(guard: Formula[Guard]) -> QueryError:
    return next(atoms(guard)).bound.location.error(
        f"This guard has more than {MAX_BOXES:,} alternatives when written as an `or` of `and`s. "
        "Split it over several automata joined by `and`."
    )
