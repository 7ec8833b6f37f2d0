"""The constraints on one matching's paths: which of them hold, and at which times. Spark's executors import this."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count, groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from timedmotif.automaton.path_checks import needs_domain
from timedmotif.automaton.sequence_steps import ANY_LENGTH, Lengths, TimedConstraint, TimedSteps, constraint_in_ticks
from timedmotif.automaton.simplify import simplified
from timedmotif.automaton.table import Table
from timedmotif.automaton.timed import in_ticks
from timedmotif.automaton.verdict import Verdicts
from timedmotif.kernel.advance import NOTHING, Slots, Timelines, Window
from timedmotif.kernel.path_constraints import passes, sequence_times
from timedmotif.logic import TRUE, Atom, atoms
from timedmotif.options import Options
from timedmotif.query.model import PathConstraint, Query
from timedmotif.report import formatting
from timedmotif.report.tracing.trace import Times

if TYPE_CHECKING:
    from timedmotif.engine import Engine

_TRUTH = Verdicts[bool](reverse=lambda holds: not holds, least=all, greatest=any)


class PathEdge(NamedTuple):
    """A single edge, or one hop of a path."""

    edge: int
    name: str  # as in `e[0]`, which is how an expression reads that hop's id
    times: Times


class ConstraintOutcome(NamedTuple):
    title: str
    holds: bool
    events: list[tuple[int, int]]  # of a sequence: the lane and time of each step, as far as it holds
    stuck: int | None = None  # the lane of the first step that has no time
    cause: str = ""  # what none of that step's times does, as in "meets the gap"


class PathEvaluator:
    def __init__(self, query: Query, graph: Engine, options: Options) -> None:
        written, numbers = list(atoms(query.path_constraint)), count()
        self.timebase = timebase = graph.relations.rough_shape.timebase
        self.formula = formatting.mapped(query.path_constraint, lambda _: next(numbers))
        self._titles = [each.title for each in written]
        self._parts: list[Table | TimedConstraint] = [
            constraint_in_ticks(each, timebase)
            if isinstance(each, PathConstraint)
            else Table(simplified(in_ticks(each, timebase)), timebase.origin)
            for each in written
        ]
        self.needs_domain = any(needs_domain(Atom(each)) for each in self._parts)
        only_sequences = all(isinstance(each, PathConstraint) and each.name == "sequence" for each in written)
        self._window = Window(NOTHING, 0 if only_sequences else graph.shape.end, options.max_configurations)
        self._names = [formatting.name(query, "edge", edge) for edge in range(len(query.edges))]
        self._paths, self._has_others = query.paths, query.constraint != TRUE

    def lanes(self, timelines: Sequence[Any]) -> list[PathEdge]:
        """`timelines` has each edge's times, and for a path a list of them."""
        lanes = []
        for edge, (name, times) in enumerate(zip(self._names, timelines, strict=True)):
            if edge in self._paths:
                lanes += [PathEdge(edge, f"{name}[{hop}]", each) for hop, each in enumerate(times)]
            else:
                lanes.append(PathEdge(edge, name, times))
        return lanes

    def outcomes(self, lanes: list[PathEdge], domain: Callable[[], Times]) -> list[ConstraintOutcome]:
        timelines = _timelines(lanes)
        window = self._window._replace(domain=np.asarray(domain(), np.int64)) if self.needs_domain else self._window

        def slots_of(edge: int) -> Slots:
            own = np.array([number for number, lane in enumerate(lanes) if lane.edge == edge], np.int32)
            return own[:, None] if edge in self._paths else own

        return [
            ConstraintOutcome(title, *self.chosen(part.steps, lanes))
            if isinstance(part, TimedConstraint) and part.name == "sequence"
            else ConstraintOutcome(title, bool(passes(Atom(part), timelines, slots_of, 1, window)[0]), [])
            for title, part in zip(self._titles, self._parts, strict=True)
        ]

    def holds(self, outcomes: list[ConstraintOutcome]) -> bool:
        return _TRUTH.of(self.formula, lambda number: outcomes[number].holds)

    def chosen(self, steps: TimedSteps, lanes: list[PathEdge]) -> tuple[bool, list[tuple[int, int]], int | None, str]:
        """Whether the sequence holds, its events as far as it does, and the lane at which it gets stuck, and why."""

        def own(edges: Sequence[int]) -> list[int]:
            return [number for edge in edges for number, lane in enumerate(lanes) if lane.edge == edge]

        order, timelines = own(steps.edges), _timelines(lanes)
        absent = [(len(own(steps.edges[:step])), lane) for step, edge in steps.absent for lane in own([edge])]
        events: list[tuple[int, int]] = []
        shortest_failing = None
        for size in range(len(order), 0, -1):
            span = steps.span if size == len(order) else Lengths(0, steps.span.high, ())
            part = TimedSteps(tuple(order[:size]), tuple(each for each in absent if each[0] < size), steps.gap, span)
            ticks, found = sequence_times(part, timelines, _lane_slots)
            if found[0]:
                events = list(zip(order, ticks[0].tolist(), strict=False))
                break
            shortest_failing = part
        if shortest_failing is None:
            return True, events, None, ""
        return False, events, shortest_failing.edges[-1], _cause(shortest_failing, timelines)

    def witness(self, outcomes: list[ConstraintOutcome], others: str, lanes: list[PathEdge]) -> str:
        """`others` is the witness of the conjuncts that name no path."""
        texts = []
        for each in outcomes:
            text = "holds" if each.holds else "fails"
            texts.append(self.events_text(each.events, lanes) if each.holds and each.events else text)
        if isinstance(self.formula, Atom) and outcomes[0].events and not self._has_others:
            return texts[0]
        titled = (f"{each.title}: {text}" for each, text in zip(outcomes, texts, strict=True))
        return "; ".join([*([others] if self._has_others else []), *titled])

    def events_text(self, events: list[tuple[int, int]], lanes: list[PathEdge]) -> str:
        texts = [
            f"{'+'.join(dict.fromkeys(lanes[lane].name for lane, _ in own))} at {self.timebase.show(tick)}"
            for tick, own in groupby(events, key=lambda event: event[1])
        ]
        return ", ".join(formatting.abridged(texts, 4, 3, str, str))


def _cause(failing: TimedSteps, timelines: Timelines) -> str:
    """Puts the sequence's demands back one at a time, and names the first that it fails."""
    in_order = ANY_LENGTH._replace(low=min(failing.gap.low, 1))
    for cause, weaker in (
        ("comes after the steps before it", failing._replace(gap=in_order, span=ANY_LENGTH, absent=())),
        ("meets the gap", failing._replace(span=ANY_LENGTH, absent=())),
        ("meets the span", failing._replace(absent=())),
    ):
        if not sequence_times(weaker, timelines, _lane_slots)[1][0]:
            return cause
    return "avoids the events that a 'not' forbids"


def _lane_slots(lane: int) -> Slots:
    return np.array([lane], np.int32)


def _timelines(lanes: list[PathEdge]) -> Timelines:
    offsets = np.cumsum([0, *(len(lane.times) for lane in lanes)], dtype=np.int64)
    return Timelines(offsets, np.concatenate([np.array(lane.times, np.int64) for lane in lanes]))
