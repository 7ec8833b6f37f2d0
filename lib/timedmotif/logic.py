"""Boolean formulas over any kind of atom: edge variables, clock guards or whole automata."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

A = TypeVar("A", covariant=True)
B = TypeVar("B")
C = TypeVar("C")


@dataclass(frozen=True)
class Atom(Generic[A]):
    value: A


@dataclass(frozen=True)
class Not(Generic[A]):
    part: Formula[A]


@dataclass(frozen=True)
class And(Generic[A]):
    parts: tuple[Formula[A], ...]


@dataclass(frozen=True)
class Or(Generic[A]):
    parts: tuple[Formula[A], ...]


@dataclass(frozen=True)
class Xor(Generic[A]):
    """True when an odd number of parts are. Occurs only in a transition's `on`."""

    parts: tuple[Formula[A], ...]


Formula: TypeAlias = Atom[A] | Not[A] | And[A] | Or[A] | Xor[A]

TRUE: And = And(())
FALSE: Or = Or(())


def all_of(parts: Iterable[Formula[B]]) -> Formula[B]:
    """The conjunction, flattened and with constants folded."""
    flat = [each for part in parts for each in conjuncts(part)]
    if FALSE in flat:
        return FALSE
    return flat[0] if len(flat) == 1 else And(tuple(flat))


def any_of(parts: Iterable[Formula[B]]) -> Formula[B]:
    """The disjunction, flattened and with constants folded."""
    flat = [each for part in parts for each in (part.parts if isinstance(part, Or) else (part,))]
    if TRUE in flat:
        return TRUE
    return flat[0] if len(flat) == 1 else Or(tuple(flat))


def conjuncts(formula: Formula[B]) -> tuple[Formula[B], ...]:
    return formula.parts if isinstance(formula, And) else (formula,)


def atoms(formula: Formula[B]) -> Iterator[B]:
    """The atoms from left to right, repeated ones too."""
    if isinstance(formula, Atom):
        yield formula.value
    elif isinstance(formula, Not):
        yield from atoms(formula.part)
    else:
        for part in formula.parts:
            yield from atoms(part)


def rewrite(formula: Formula[B], literal: Callable[[B, bool], Formula[C]], positive: bool = True) -> Formula[C]:
    """Pushes `not` inwards and replaces each atom by `literal(atom, is it positive there)`. No `xor`."""
    if isinstance(formula, Atom):
        return literal(formula.value, positive)
    if isinstance(formula, Not):
        return rewrite(formula.part, literal, not positive)
    combine = all_of if isinstance(formula, And) == positive else any_of
    return combine(rewrite(part, literal, positive) for part in formula.parts)
