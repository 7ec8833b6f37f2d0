"""How far apart the activity of two edges can lie in an accepted word."""

from __future__ import annotations

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import FOREVER, Move, TimedAutomaton

PATIENCE = 16  # a bound that has grown this often is taken to grow for ever


def longest_wait(automaton: TimedAutomaton, u: int, v: int) -> int | None:
    """A bound on first(v) - last(u) where both are active at some time, or None. Best on a tightened automaton.

    It follows each run from a move that needs u to the first move that needs v, and keeps for each clock how long after
    the former it can have been reset; an upper bound on a clock then bounds the time since u.
    """
    if not (_always_needed(automaton, u) and _always_needed(automaton, v)):
        return None
    before_v = analysis.reachable(automaton, lambda move: not _needs(automaton, move, v))
    just_now = [0] * len(automaton.clocks)
    resets = {
        move.target: just_now
        for move in automaton.moves
        if move.source in before_v and _needs(automaton, move, u) and not _needs(automaton, move, v)
    }
    pending, growths, longest = set(resets), [0] * len(automaton.states), 0
    while pending:
        state = pending.pop()
        for move in automaton.leaving[state]:
            if _needs(automaton, move, u):
                continue
            known = resets[state]
            since = min([FOREVER, *(high + known[c] for c, _, high in move.guard if c not in automaton.counters)])
            if _needs(automaton, move, v):
                longest = max(longest, since)
                continue
            after = [since if clock in move.resets else value for clock, value in enumerate(known)]
            if (before := resets.get(move.target)) is not None:
                growths[move.target] += any(new > old for old, new in zip(before, after, strict=True))
                widen = growths[move.target] > PATIENCE
                after = [
                    old if new <= old else FOREVER if widen else new for old, new in zip(before, after, strict=True)
                ]
            if after != before:
                resets[move.target] = after
                pending.add(move.target)
    return longest if longest < FOREVER else None


def _needs(automaton: TimedAutomaton, move: Move, bit: int) -> bool:
    return not move.letters & ~letters.holding(bit, automaton.width)


def _always_needed(automaton: TimedAutomaton, bit: int) -> bool:
    """Whether each accepting run on a word in which the edge is active takes a move that needs it."""

    def avoids(move: Move) -> bool:
        return not _needs(automaton, move, bit)

    before, after = analysis.reachable(automaton, avoids), analysis.hopeful(automaton, avoids)
    return not any(
        avoids(move) and move.letters & letters.holding(bit, automaton.width)
        for move in automaton.moves
        if move.source in before and move.target in after
    )
