"""How the first and last times of two edges can compare in the words that an automaton accepts, or rejects.

The automaton, with its clocks ignored, runs beside a monitor whose states are those comparisons.
"""

from __future__ import annotations

from functools import cache

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import TimedAutomaton

# The ranks, from 1, of (first of u, last of u, first of v, last of v); 0 while an edge has not been active.
Ranks = tuple[int, ...]


def outcomes(automaton: TimedAutomaton, u: int, v: int, once: bool) -> tuple[list[Ranks], list[Ranks] | None]:
    """The ranks that accepted words can have, and those that rejected words can: None if clocks or choices hide them.

    `u` and `v` are bits of the letters, and may be the same. `once` says that no edge is active twice.
    """
    seen = cache(lambda on: letters.restricted(on, (u, v), automaton.width))
    found = [0] * len(automaton.states)
    found[0] = 1
    pending = {0}
    while pending:
        state = pending.pop()
        for transition in automaton.leaving[state]:
            if new := _image(found[state], seen(transition.letters), once) & ~found[transition.target]:
                found[transition.target] |= new
                pending.add(transition.target)

    accepted = rejected = dead = 0
    everything = letters.every(automaton.width)
    for state, monitors in enumerate(found):
        if state in automaton.accepting:
            accepted |= monitors
        else:
            rejected |= monitors
        dead |= _image(monitors, seen(everything & ~analysis.letters_of(automaton.leaving[state])), once)
    if automaton.clocks or not analysis.deterministic(automaton):
        return _listed(accepted, once), None
    while more := _image(dead, seen(everything), once) & ~dead:
        dead |= more
    return _listed(accepted, once), _listed(rejected | dead, once)


def _listed(monitors: int, once: bool) -> list[Ranks]:
    return [ranks for number, ranks in enumerate(_monitor(once)[0]) if monitors >> number & 1]


@cache
def _image(monitors: int, on: int, once: bool) -> int:
    """The monitor's states after any of the two-edge letters `on`; all three are bitsets."""
    image = 0
    for number, successors in enumerate(_monitor(once)[1]):
        if monitors >> number & 1:
            for letter, successor in successors.items():
                image |= (on >> letter & 1) << successor
    return image


@cache
def _monitor(once: bool) -> tuple[list[Ranks], list[dict[int, int]]]:
    states: list[Ranks] = [(0, 0, 0, 0)]
    successors: list[dict[int, int]] = []
    for state in states:
        successors.append({})
        for letter in range(4):
            active = [end for end in (0, 2) if letter >> (end // 2) & 1]
            if once and any(state[end] for end in active):
                continue
            times = list(state)
            for end in active:
                times[end : end + 2] = times[end] or 5, 5
            order = sorted({0, *times})
            ranks = tuple(map(order.index, times))
            if ranks not in states:
                states.append(ranks)
            successors[-1][letter] = states.index(ranks)
    return states, successors
