"""An automaton as seen on some of its edges, for dropping a partial matching that no further edges can save."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cache

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.simplify import simplified
from timedmotif.automaton.timed import TimedAutomaton, TimedTransition

MAX_TRANSITIONS = 5_000


def projected(automaton: TimedAutomaton, edges: Collection[int]) -> TimedAutomaton | None:
    """Accepts the timelines of `edges` if some timelines of the others, in some domain, make `automaton` accept.

    It may accept more. Transitions in which none of `edges` is active become silent, so the result ignores empty
    letters and never needs the domain. Returns None where the result would be too large to be useful.
    """
    kept = tuple(bit for bit, edge in enumerate(automaton.variables) if edge in edges)
    seen = cache(lambda on: letters.restricted(on, kept, automaton.width))
    tight = analysis.tightened(automaton)
    whole = replace(
        tight,
        variables=tuple(automaton.variables[bit] for bit in kept),
        transitions=tuple(transition._replace(letters=seen(transition.letters)) for transition in tight.transitions),
    )
    unknown = _unknown_clocks(whole)
    transitions, accepting = [], set()
    for state in range(len(whole.states)):
        transitions.append(TimedTransition(state, state, letters.EMPTY))
        silently = analysis.reached([state], lambda at: (m.target for m in whole.leaving[at] if _silent(m)))
        if silently & whole.accepting:
            accepting.add(state)
        for transition in (transition for via in sorted(silently) for transition in whole.leaving[via]):
            guard = tuple(each for each in transition.guard if transition.source not in unknown[each[0]])
            transitions.append(
                transition._replace(source=state, letters=transition.letters & ~letters.EMPTY, guard=guard)
            )
        if len(transitions) > MAX_TRANSITIONS:
            return None
    return simplified(replace(whole, accepting=frozenset(accepting), transitions=tuple(transitions)))


def _silent(transition: TimedTransition) -> bool:
    return bool(transition.letters & letters.EMPTY)


def _unknown_clocks(automaton: TimedAutomaton) -> list[set[int]]:
    """For each clock, the states in which a silent transition may have been the last to change it."""

    def states(clock: int) -> set[int]:
        changed = (m.target for m in automaton.transitions if _silent(m) and clock in m.resets | m.increments)
        return analysis.reached(changed, lambda at: (m.target for m in automaton.leaving[at] if clock not in m.resets))

    return [states(clock) for clock in range(len(automaton.clocks))]
