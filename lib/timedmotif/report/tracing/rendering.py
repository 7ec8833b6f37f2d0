"""Renders one automaton's trace with the user's own states, clocks and units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from timedmotif.automaton import letters
from timedmotif.automaton.timed import in_ticks
from timedmotif.logic import Formula, atoms, conjuncts
from timedmotif.query.lexer import quote_name
from timedmotif.query.model import Guard, Query, Transition
from timedmotif.report import formatting
from timedmotif.report.tracing.trace import Step, Trace, TracedRun, Tracer

SHOWN_RUNS, SHOWN_TRANSITIONS = 3, 4


class StepText(NamedTuple):
    time: str
    active: str = ""
    transition: str = ""
    clocks: str = ""


class RenderedTrace(NamedTuple):
    title: str
    accepted: bool
    steps: list[StepText]  # waiting is left out
    ending: list[str]


class TraceRenderer:
    def __init__(self, query: Query, tracer: Tracer) -> None:
        self._query, self._tracer, self._automaton = query, tracer, tracer.automaton
        self._show = tracer.timebase.show
        self._durations = formatting.in_durations([tracer.written])

    def render(self, title: str, trace: Trace) -> RenderedTrace:
        steps = formatting.abridged(trace.run.steps(), 5, 6, self._line, StepText)
        return RenderedTrace(title, trace.accepted, steps, list(self._ending(trace)))

    def _line(self, step: Step) -> StepText:
        transition = next(each for each in self._written(step) if not self._failed(each, step.before, step.time))
        clocks = self._clocks(transition.guard, step.before, step.time)
        return StepText(
            self._show(step.time),
            self._letter(step.letter),
            formatting.transition_text(self._query, transition),
            clocks,
        )

    def _ending(self, trace: Trace) -> Iterator[str]:
        run = trace.runs[0]
        counts = [f" with {self._automaton.clocks[each]} = {run.clocks[each]:,}" for each in self._automaton.counters]
        if trace.certain:
            since = f"From {self._show(run.step.time)} on" if run.step else "From the start"
            yield f"{since} the run is in {self._state(run)}, which accepts whatever follows."
        elif trace.accepted:
            stays = f"ends in {self._state(run)}" if run.step else f"waits in {self._state(run)} to the end"
            yield f"The run {stays}{''.join(counts)}, which is an accepting state."
        elif trace.died is not None:
            yield from self._rejection(trace.runs, trace.died, trace.events.get(trace.died, 0))
        else:
            states = list(dict.fromkeys(map(self._state, trace.runs)))
            if len(states) == 1:
                yield f"The run ends in {states[0]}{''.join(counts)}, which is not an accepting state."
            else:
                yield f"The runs end in {formatting.listed(states)}, and none of these is an accepting state."
            if miss := trace.miss:
                yield f"The nearest miss is at {self._show(miss.time)}, on {self._letter(miss.letter)}:"
                yield from (self._blocked(each, miss.before, miss.time) for each in self._written(miss))
            else:
                onward = [each for each in self._leaving(run) if each.target != each.source]
                if onward:
                    yield f"The transitions that lead on from {self._state(run)} are:"
                yield from self._abridged([formatting.transition_text(self._query, each) for each in onward])

    def _rejection(self, runs: list[TracedRun], now: int, letter: int) -> Iterator[str]:
        quiet = " (a snapshot of the graph at which none of its edges is active)" if not letter else ""
        yield f"The last run dies at {self._show(now)}, on {self._letter(letter)}{quiet}:"
        for run in list({run.state: run for run in reversed(runs)}.values())[::-1][:SHOWN_RUNS]:
            if reading := [each for each in self._leaving(run) if self._reads(each, letter)]:
                yield from self._abridged([self._blocked(each, run, now) for each in reading])
            else:
                wanted = dict.fromkeys(formatting.activity(self._query, each.on) for each in self._leaving(run))
                takes = f", only {' or '.join(self._abridged(list(wanted)))}" if wanted else ": it has none"
                yield f"no transition from {self._state(run)} reads {self._letter(letter)}{takes}"

    def _blocked(self, transition: Transition, run: TracedRun, now: int) -> str:
        failed = (
            f"{formatting.guard(part)} fails with {self._clocks(part, run, now, since=True)}"
            for part in self._failed(transition, run, now)
        )
        return f"{formatting.transition_text(self._query, transition)}: {'; '.join(failed)}"

    def _written(self, step: Step) -> list[Transition]:
        """The written transitions that this step may have taken."""
        names, transition = self._automaton.clocks, step.transition
        return [
            each
            for each in self._leaving(step.before)
            if each.target == self._automaton.states[transition.target]
            and self._reads(each, step.letter)
            and {names[clock] for clock in transition.resets} == set(each.resets).intersection(names)
        ]

    def _leaving(self, run: TracedRun) -> list[Transition]:
        return [each for each in self._tracer.written.transitions if each.source == self._automaton.states[run.state]]

    def _reads(self, transition: Transition, letter: int) -> bool:
        return bool(letters.satisfying(transition.on, self._automaton.variables) >> letter & 1)

    def _failed(self, transition: Transition, run: TracedRun, now: int) -> list[Formula[Guard]]:
        values = dict(zip(self._automaton.clocks, self._tracer.values(run, now), strict=True))

        def holds(part: Formula[Guard]) -> bool:
            alone = replace(self._tracer.written, transitions=(replace(transition, guard=part),))
            timed = in_ticks(alone, self._tracer.timebase)
            return any(
                all(low <= values[timed.clocks[c]] <= high for c, low, high in m.guard) for m in timed.transitions
            )

        return [part for part in conjuncts(transition.guard) if not holds(part)]

    def _clocks(self, guard: Formula[Guard], run: TracedRun, now: int, since: bool = False) -> str:
        """The values of a guard's clocks. With `since`, each one's last reset too."""
        values, texts = self._tracer.values(run, now), []
        for name in dict.fromkeys(each.clock for each in atoms(guard)):
            clock = self._automaton.clocks.index(name)
            if clock in self._automaton.counters:
                texts.append(f"{name} = {values[clock]:,}")
            else:
                value = formatting.elapsed(values[clock], self._tracer.timebase, self._durations)
                reset = f" (since {self._show(run.clocks[clock])})" if since else ""
                texts.append(f"{quote_name(name)} = {value}{reset}")
        return ", ".join(texts) or ("any clock values" if since else "")

    def _state(self, run: TracedRun) -> str:
        return quote_name(self._automaton.states[run.state])

    def _letter(self, letter: int) -> str:
        return formatting.letter(self._query, self._tracer.edges(letter))

    def _abridged(self, lines: list[str]) -> list[str]:
        return formatting.abridged(lines, SHOWN_TRANSITIONS, 0, str, str)
