"""A formula of constraints on paths, among which automata over single edges may stand."""

from __future__ import annotations

from typing import TypeAlias

from timedmotif.automaton.sequence_steps import TimedConstraint
from timedmotif.automaton.table import Table
from timedmotif.logic import Formula, atoms

Check: TypeAlias = Formula[Table | TimedConstraint]


def edges_checked(check: Check) -> list[int]:
    read = (each.automaton.variables if isinstance(each, Table) else each.steps.edges_read for each in atoms(check))
    return sorted({edge for edges in read for edge in edges})


def needs_domain(check: Check) -> bool:
    return any(each.needs_domain if isinstance(each, Table) else each.name == "overlap" for each in atoms(check))
