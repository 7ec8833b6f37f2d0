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

MAX_WORK = 500_000  # matrix cells visited; beyond it, each guard is checked on its own

Zone = list[list[float]]  # whole numbers, or infinity


def reachable(automaton: TimedAutomaton) -> set[int]:
    """The states that some word reaches, and perhaps more."""
    size = len(automaton.clocks) + 1
    largest = [0] * size
    for clock, low, high in (test for transition in automaton.transitions for test in transition.guard):
        largest[clock + 1] = max(largest[clock + 1], low, high if high < FOREVER else 0)
    start: Zone = [[math.inf if i and not j else 0 for j in range(size)] for i in range(size)]
    found, pending, work = {0: [start]}, [(0, start)], 0
    for state, zone in pending:
        for transition in automaton.leaving[state]:
            known = found.get(transition.target, [])
            work += size**2 * (size + len(known))
            if work > MAX_WORK:
                return analysis.reachable(automaton)
            after = _after(zone, transition, automaton.counters, largest) if transition.letters else None
            if after and not any(_within(after, other) for other in known):
                found[transition.target] = [*(other for other in known if not _within(other, after)), after]
                pending.append((transition.target, after))
    return set(found)


def _within(zone: Zone, other: Zone) -> bool:
    return all(all(map(le, row, wider)) for row, wider in zip(zone, other, strict=True))


def _after(before: Zone, transition: TimedTransition, counters: frozenset[int], largest: list[int]) -> Zone | None:
    zone, clocks = [row.copy() for row in before], range(len(before))
    for clock, low, high in transition.guard:
        if clock not in counters:
            zone[0][clock + 1] = min(zone[0][clock + 1], -low)
            zone[clock + 1][0] = min(zone[clock + 1][0], high if high < FOREVER else math.inf)
    for via, i, j in product(clocks, repeat=3):
        zone[i][j] = min(zone[i][j], zone[i][via] + zone[via][j])
    if any(zone[i][i] < 0 for i in clocks):
        return None
    for clock in transition.resets:
        for other in clocks:
            zone[clock + 1][other], zone[other][clock + 1] = zone[0][other], zone[other][0]
        zone[clock + 1][clock + 1] = 0
    for clock in clocks[1:]:  # at least one tick passes
        zone[clock][0], zone[0][clock] = math.inf, zone[0][clock] - 1
    # No guard distinguishes values above a clock's largest bound. Merging them makes the search finite.
    return [
        [math.inf if most > largest[i] else max(most, -largest[j] - 1) for j, most in enumerate(zone[i])]
        for i in clocks
    ]
