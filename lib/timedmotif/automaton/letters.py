"""Sets of letters. A letter is a number whose bit j says that variable j is active; a set of them is a bitset."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from operator import and_, or_, xor

from timedmotif.logic import And, Atom, Formula, Not, Or

EMPTY = 1  # the set of the one letter in which nothing is active


def every(width: int) -> int:
    return (1 << (1 << width)) - 1


@cache
def with_active(bit: int, width: int) -> int:
    """The letters in which variable `bit` is active."""
    return sum(1 << letter for letter in range(1 << width) if letter >> bit & 1)


def satisfying(formula: Formula[int], variables: Sequence[int]) -> int:
    width = len(variables)
    if isinstance(formula, Atom):
        return with_active(variables.index(formula.value), width)
    if isinstance(formula, Not):
        return every(width) ^ satisfying(formula.part, variables)
    parts = (satisfying(part, variables) for part in formula.parts)
    if isinstance(formula, And):
        return reduce(and_, parts, every(width))
    return reduce(or_ if isinstance(formula, Or) else xor, parts, 0)


@cache
def _preimages(kept: tuple[int, ...], width: int) -> tuple[int, ...]:
    """For each letter over the `kept` bits, the whole letters that agree with it."""
    preimages = [every(width)]
    for bit in kept:
        active = with_active(bit, width)
        preimages = [preimage & ~active for preimage in preimages] + [preimage & active for preimage in preimages]
    return tuple(preimages)


def restricted(letters: int, kept: tuple[int, ...], width: int) -> int:
    """The same letters as seen on the `kept` bits alone."""
    return sum(1 << letter for letter, preimage in enumerate(_preimages(kept, width)) if letters & preimage)


def equivalence_classes(sets: Iterable[int], width: int) -> list[int]:
    """The groups of letters that none of `sets` tells apart."""
    parts = [every(width)]
    for letters in set(sets):
        parts = [half for part in parts for half in (part & letters, part & ~letters) if half]
    return sorted(parts)
