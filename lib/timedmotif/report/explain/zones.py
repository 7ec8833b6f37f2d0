"""Which states the guards let a run reach, by a search over zones.

A zone is a matrix: `zone[i][j]` bounds clock i minus clock j from above, where clock 0 always reads 0 and the
automaton's clocks follow it. The zone kept with a state holds the values that the next snapshot can find.
"""

from __future__ import annotations

import math
from itertools import product
from operator import le

from timedmotif.automaton import analysis
from timedmotif.automaton.timed import FOREVER, TimedAutomaton, TimedTransition

MAX_WORK = 500_000  # cells looked at; past it, guards are taken one at a time

Zone = list[list[float]]  # whole numbers, or infinity


def reachable(automaton: TimedAutomaton) -> set[int]:
    """The states that some word reaches, and perhaps more."""
    size = len(automaton.clocks) + 1
    largest = [0] * size
    for clock, low, high in (test for move in automaton.transitions for test in move.guard):
        largest[clock + 1] = max(largest[clock + 1], low, high if high < FOREVER else 0)
    start: Zone = [[math.inf if i and not j else 0 for j in range(size)] for i in range(size)]
    found, pending, work = {0: [start]}, [(0, start)], 0
    for state, zone in pending:
        for move in automaton.leaving[state]:
            known = found.get(move.target, [])
            work += size**2 * (size + len(known))
            if work > MAX_WORK:
                return analysis.reachable(automaton)
            after = _after(zone, move, automaton.counters, largest) if move.letters else None
            if after and not any(_within(after, other) for other in known):
                found[move.target] = [*(other for other in known if not _within(other, after)), after]
                pending.append((move.target, after))
    return set(found)


def _within(zone: Zone, other: Zone) -> bool:
    return all(all(map(le, row, wider)) for row, wider in zip(zone, other, strict=True))


def _after(before: Zone, move: TimedTransition, counters: frozenset[int], largest: list[int]) -> Zone | None:
    zone, clocks = [row.copy() for row in before], range(len(before))
    for clock, low, high in move.guard:
        if clock not in counters:
            zone[0][clock + 1] = min(zone[0][clock + 1], -low)
            zone[clock + 1][0] = min(zone[clock + 1][0], high if high < FOREVER else math.inf)
    for via, i, j in product(clocks, repeat=3):
        zone[i][j] = min(zone[i][j], zone[i][via] + zone[via][j])
    if any(zone[i][i] < 0 for i in clocks):
        return None
    for clock in move.resets:
        for other in clocks:
            zone[clock + 1][other], zone[other][clock + 1] = zone[0][other], zone[other][0]
        zone[clock + 1][clock + 1] = 0
    for clock in clocks[1:]:  # at least one tick passes
        zone[clock][0], zone[0][clock] = math.inf, zone[0][clock] - 1
    # No guard tells values past its largest bound apart, and forgetting them ends the search.
    return [
        [math.inf if most > largest[i] else max(most, -largest[j] - 1) for j, most in enumerate(zone[i])]
        for i in clocks
    ]
