"""Automata that only ask for some events to exist within a bounded time, as `sequence` with a `gap` does."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import FOREVER, TimedAutomaton


def is_monotone(automaton: TimedAutomaton) -> bool:
    """Whether an accepted word stays accepted when events are added, and when those that its run ignores are removed.

    That holds if on any letter a run may wait or be accepted for good, and each transition that does not wait needs
    some events and forbids none.
    """
    every, sinks = letters.every(automaton.width), analysis.universal(automaton)
    if sinks != automaton.accepting:
        return False
    for leaving in automaton.leaving:
        harmless = (each for each in leaving if each.waits or (each.target in sinks and not each.guard))
        if analysis.letters_of(harmless) != every:
            return False
    steps = [transition for transition in automaton.transitions if not transition.waits]
    if automaton.counters or any(step.letters & letters.EMPTY for step in steps):
        return False
    return all(_upward_closed(step.letters, automaton.width) for step in steps)


def longest_span(automaton: TimedAutomaton) -> int | None:
    """A bound on the ticks from a run's first transition to its last, self-loops that only wait aside; or None."""
    steps = [[transition for transition in entering if not transition.waits] for entering in automaton.entering]
    sources = {state: {step.source for step in entering} for state, entering in enumerate(steps)}
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError:
        return None

    # For each state and clock: how long after the first transition the clock can last have been reset.
    resets = [[0] * len(automaton.clocks) for _ in automaton.states]
    longest = 0
    for state in order:
        for step in steps[state]:
            before = resets[step.source]
            elapsed = 0
            if step.source != 0:
                elapsed = min([FOREVER, *(before[clock] + highest for clock, _, highest in step.guard)])
            for clock, reset in enumerate(before):
                resets[state][clock] = max(resets[state][clock], elapsed if clock in step.resets else reset)
            if state in automaton.accepting:
                longest = max(longest, elapsed)
    return longest if longest < FOREVER else None


def _upward_closed(on: int, width: int) -> bool:
    """Whether each of these letters is still among them when one more edge is active."""
    for bit in range(width):
        without = on & ~letters.with_active(bit, width)
        if without << (1 << bit) & ~on:
            return False
    return True
