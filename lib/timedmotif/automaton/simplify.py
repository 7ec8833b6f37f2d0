"""The same language with fewer states, transitions and clocks, and deterministic where that is cheap."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import TimedAutomaton, TimedTransition

MAX_SUBSET_WORK = 50_000  # transitions looked at; past it, the kernel tracks the subsets that occur


def simplified(automaton: TimedAutomaton) -> TimedAutomaton:
    automaton = _trimmed(_with_sinks(automaton))
    if not automaton.clocks and not analysis.deterministic(automaton) and (subsets := _determinised(automaton)):
        return _trimmed(_with_sinks(subsets))
    return automaton


def _with_sinks(automaton: TimedAutomaton) -> TimedAutomaton:
    """Where every continuation is accepted, one loop on `true` says so."""
    sinks = analysis.universal(automaton)
    loops = [TimedTransition(state, state, letters.every(automaton.width)) for state in sorted(sinks)]
    return replace(
        automaton,
        transitions=(*(transition for transition in automaton.transitions if transition.source not in sinks), *loops),
    )


def _trimmed(automaton: TimedAutomaton) -> TimedAutomaton:
    """Removes the states, transitions and clocks that no accepting run uses."""
    useful = analysis.reachable(automaton) & analysis.co_reachable(automaton)
    transitions = [
        transition
        for transition in automaton.transitions
        if transition.letters and transition.source in useful and transition.target in useful
    ]
    states = {old: new for new, old in enumerate(sorted(useful | {0}))}
    clocks = {
        old: new
        for new, old in enumerate(sorted({clock for transition in transitions for clock, _, _ in transition.guard}))
    }

    def kept(old: Iterable[int]) -> frozenset[int]:
        return frozenset(clocks[clock] for clock in old if clock in clocks)

    merged: dict[TimedTransition, int] = {}
    for transition in transitions:
        guard = tuple((clocks[clock], low, high) for clock, low, high in transition.guard)
        key = TimedTransition(
            states[transition.source],
            states[transition.target],
            0,
            guard,
            kept(transition.resets),
            kept(transition.increments),
        )
        merged[key] = merged.get(key, 0) | transition.letters
    return replace(
        automaton,
        states=tuple(automaton.states[state] for state in states),
        accepting=frozenset(states[state] for state in automaton.accepting & useful),
        transitions=tuple(transition._replace(letters=on) for transition, on in merged.items()),
        clocks=tuple(automaton.clocks[clock] for clock in clocks),
        counters=kept(automaton.counters),
    )


def _determinised(automaton: TimedAutomaton) -> TimedAutomaton | None:
    """The subset construction, for an automaton with no clock; None if it grows too large."""
    sinks = analysis.universal(automaton)
    subsets = [frozenset([0])]
    numbers = {subsets[0]: 0}
    transitions, work = [], 0
    for source, subset in enumerate(subsets):
        leaving = [transition for state in subset for transition in automaton.leaving[state]]
        for group in letters.equivalence_classes((transition.letters for transition in leaving), automaton.width):
            work += len(leaving)
            if work > MAX_SUBSET_WORK:
                return None
            target = frozenset(transition.target for transition in leaving if transition.letters & group)
            if target & sinks:
                target = frozenset([min(sinks)])
            if target not in numbers:
                numbers[target] = len(subsets)
                subsets.append(target)
            transitions.append(TimedTransition(source, numbers[target], group))
    return replace(
        automaton,
        states=tuple("+".join(automaton.states[state] for state in sorted(subset)) for subset in subsets),
        accepting=frozenset(number for subset, number in numbers.items() if subset & automaton.accepting),
        transitions=tuple(transitions),
    )
