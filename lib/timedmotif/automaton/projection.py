"""An automaton as seen on some of its edges, for dropping a partial matching that no further edges can save."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cache

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.simplify import simplified
from timedmotif.automaton.timed import Move, TimedAutomaton

MAX_MOVES = 5_000


def projected(automaton: TimedAutomaton, edges: Collection[int]) -> TimedAutomaton | None:
    """Accepts the timelines of `edges` if some timelines of the others, in some domain, make `automaton` accept.

    It may accept more. Moves in which none of `edges` is active become silent, so the result ignores empty letters and
    never needs the domain. None where it would be too large to pay.
    """
    kept = tuple(bit for bit, edge in enumerate(automaton.variables) if edge in edges)
    seen = cache(lambda on: letters.restricted(on, kept, automaton.width))
    tight = analysis.tightened(automaton)
    whole = replace(
        tight,
        variables=tuple(automaton.variables[bit] for bit in kept),
        moves=tuple(move._replace(letters=seen(move.letters)) for move in tight.moves),
    )
    unknown = _unknown_clocks(whole)
    moves, accepting = [], set()
    for state in range(len(whole.states)):
        moves.append(Move(state, state, letters.EMPTY))
        silently = analysis.reached([state], lambda at: (m.target for m in whole.leaving[at] if _silent(m)))
        if silently & whole.accepting:
            accepting.add(state)
        for move in (move for via in sorted(silently) for move in whole.leaving[via]):
            guard = tuple(each for each in move.guard if move.source not in unknown[each[0]])
            moves.append(move._replace(source=state, letters=move.letters & ~letters.EMPTY, guard=guard))
        if len(moves) > MAX_MOVES:
            return None
    return simplified(replace(whole, accepting=frozenset(accepting), moves=tuple(moves)))


def _silent(move: Move) -> bool:
    return bool(move.letters & letters.EMPTY)


def _unknown_clocks(automaton: TimedAutomaton) -> list[set[int]]:
    """For each clock, the states in which a silent move may have been the last to change it."""

    def states(clock: int) -> set[int]:
        changed = (m.target for m in automaton.moves if _silent(m) and clock in m.resets | m.increments)
        return analysis.reached(changed, lambda at: (m.target for m in automaton.leaving[at] if clock not in m.resets))

    return [states(clock) for clock in range(len(automaton.clocks))]
