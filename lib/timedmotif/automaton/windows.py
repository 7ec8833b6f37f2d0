"""How far apart the activity of two edges can lie in an accepted word."""

from __future__ import annotations

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import FOREVER, TimedAutomaton, TimedTransition

MAX_GROWTHS = 16  # a bound that has grown this often is taken to grow for ever


def longest_wait(automaton: TimedAutomaton, u: int, v: int) -> int | None:
    """A bound on first(v) - last(u) where both are active at some time, or None. Best on a tightened automaton.

    It follows each run from a transition that needs u to the first transition that needs v, and keeps
    for each clock how long after the former it can have been reset. An upper bound on a clock then bounds the time
    since u.
    """
    if not (_always_needed(automaton, u) and _always_needed(automaton, v)):
        return None
    before_v = analysis.reachable(automaton, lambda transition: not _needs(automaton, transition, v))
    just_now = [0] * len(automaton.clocks)
    resets = {
        transition.target: just_now
        for transition in automaton.transitions
        if transition.source in before_v and _needs(automaton, transition, u) and not _needs(automaton, transition, v)
    }
    pending, growths, longest = set(resets), [0] * len(automaton.states), 0
    while pending:
        state = pending.pop()
        for transition in automaton.leaving[state]:
            if _needs(automaton, transition, u):
                continue
            known = resets[state]
            since = min([FOREVER, *(high + known[c] for c, _, high in transition.guard if c not in automaton.counters)])
            if _needs(automaton, transition, v):
                longest = max(longest, since)
                continue
            after = [since if clock in transition.resets else value for clock, value in enumerate(known)]
            if (before := resets.get(transition.target)) is not None:
                growths[transition.target] += any(new > old for old, new in zip(before, after, strict=True))
                widen = growths[transition.target] > MAX_GROWTHS
                after = [
                    old if new <= old else FOREVER if widen else new for old, new in zip(before, after, strict=True)
                ]
            if after != before:
                resets[transition.target] = after
                pending.add(transition.target)
    return longest if longest < FOREVER else None


def _needs(automaton: TimedAutomaton, transition: TimedTransition, bit: int) -> bool:
    return not transition.letters & ~letters.with_active(bit, automaton.width)


def _always_needed(automaton: TimedAutomaton, bit: int) -> bool:
    """Whether each accepting run on a word in which the edge is active takes a transition that needs it."""

    def avoids(transition: TimedTransition) -> bool:
        return not _needs(automaton, transition, bit)

    before, after = analysis.reachable(automaton, avoids), analysis.co_reachable(automaton, avoids)
    return not any(
        avoids(transition) and transition.letters & letters.with_active(bit, automaton.width)
        for transition in automaton.transitions
        if transition.source in before and transition.target in after
    )
