"""A matching's verdict on an automaton, and how verdicts combine under `not`, `and` and `or`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from timedmotif.logic import And, Atom, Formula, Not

A = TypeVar("A")
V = TypeVar("V")

# In order: rejected for good, rejected for now, accepted for now, accepted for good.
REJECTED, REJECTING, ACCEPTING, ACCEPTED = range(4)


@dataclass(frozen=True)
class Verdicts(Generic[V]):
    """How one form of verdict, such as an array or a piece of SQL, is reversed and compared."""

    reverse: Callable[[V], V]  # ACCEPTED minus it
    least: Callable[[Iterator[V]], V]  # ACCEPTED if there are none
    greatest: Callable[[Iterator[V]], V]  # REJECTED if there are none

    def of(self, constraint: Formula[A], automaton: Callable[[A], V]) -> V:
        """The constraint's verdict. Parts are computed lazily, so `least` and `greatest` may stop early."""
        if isinstance(constraint, Atom):
            return automaton(constraint.value)
        if isinstance(constraint, Not):
            return self.reverse(self.of(constraint.part, automaton))
        parts = (self.of(part, automaton) for part in constraint.parts)
        return self.least(parts) if isinstance(constraint, And) else self.greatest(parts)
