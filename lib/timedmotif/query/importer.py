"""The automaton files of the paper's authors, `state,letter,next[,clock to reset,guard,bound]`, as query text."""

from __future__ import annotations

import codecs
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from timedmotif.errors import QueryError, nearest
from timedmotif.query import limits
from timedmotif.query.build import Automaton

log = logging.getLogger(__name__)

_GUARDS = {"x0pass": "<", "x1pass": ">"}  # on the first clock; any other word is true
_ROW = re.compile(r"([0-9]{1,9}),([01]+),([0-9]{1,9})(?:,([0-9]{0,9})(?:,([^,]*)(?:,([^,]*))?)?)?,*")


class _TransitionRow(NamedTuple):
    source: int
    letter: str  # its first digit is the first edge
    target: int
    reset: int  # clocks count from 1; 0 is none
    guard: str | None


def import_automaton(
    path: str | os.PathLike[str], accept: Sequence[str] | None = None, edges: Sequence[str] | None = None
) -> str:
    """The text `automaton { ... }`. By default every state accepts, and the edges are y1, y2, ...

    A guard in such a file holds until its clock is first reset. So each state that is reachable before that reset
    gets a copy, `s1_fresh` beside `s1`, whose transitions have no guards.
    """
    rows = _read(path)
    width = len(rows[0].letter)
    edges = edges or [f"y{i + 1}" for i in range(width)]
    if not len(edges) == len(set(edges)) == width:
        raise QueryError(
            f"The letters in {path} have {width} digits. Name {width} different edges, not {', '.join(edges)}."
        )
    outgoing: dict[int, list[_TransitionRow]] = {state: [] for row in rows for state in (row.source, row.target)}
    for row in rows:
        outgoing[row.source].append(row)
    if not outgoing.get(0):
        raise QueryError(f"{path} has no transition from state 0, where runs start. Add one.")
    accepting = set(outgoing) if accept is None else {_state(str(name), outgoing, path) for name in accept}

    start = (0, any(row.guard for row in rows))
    states, names = [start], {start: _name(*start)}
    for state, fresh in states:
        for target in ((row.target, fresh and row.reset != 1) for row in outgoing[state]):
            if target not in names:
                names[target] = _name(*target)
                states.append(target)
    if not (finals := [name for (state, _), name in names.items() if state in accepting]):
        raise QueryError(f"No accepting state of {path} can be reached from state 0. Name one that can.")
    automaton = Automaton(names[start], finals)
    for state, fresh in states:
        if state in accepting and not outgoing[state]:
            name = names[state, fresh]
            log.warning("%s has no transition, so it accepts only at the last snapshot. To keep such runs, add: %s",
                        name, f"{name} -> {name} on true")  # fmt: skip
        for row in outgoing[state]:
            automaton = automaton.transition(
                names[state, fresh],
                names[row.target, fresh and row.reset != 1],
                {edge for edge, digit in zip(edges, row.letter, strict=True) if digit == "1"},
                guard=None if fresh else row.guard,
                reset=f"c{row.reset}" if row.reset else (),
            )
    return str(automaton)


def _name(state: int, fresh: bool) -> str:
    return f"s{state}_fresh" if fresh else f"s{state}"


def _state(name: str, known: dict[int, list[_TransitionRow]], path: object) -> int:
    numbers = {str(state): state for state in known}
    if (number := name.strip().removeprefix("s")) not in numbers:
        raise QueryError(f"{path} has no state {name!r} to accept. {nearest(number, numbers)}")
    return numbers[number]


def _read(path: str | os.PathLike[str]) -> list[_TransitionRow]:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(limits.QUERY_BYTES + 1)
    except OSError as error:
        raise QueryError(f"Cannot read the automaton file {path}: {error.strerror}. Check its path.") from None
    if len(data) > limits.QUERY_BYTES:
        raise QueryError(f"{path} is longer than 1 MB, the limit of a query. Check that it is an automaton file.")
    text = data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig", "replace")
    rows: list[_TransitionRow] = []
    for number, line in enumerate(text.splitlines(), 1):
        cells = ",".join(cell.strip().strip('"') for cell in line.partition("#")[0].split(","))
        if not cells.strip(","):
            continue
        where = f"{path}, line {number}"
        if not (found := _ROW.fullmatch(cells)):
            raise QueryError(
                f"{where}: cannot read {line[:80]!r}. Write state,letter,next[,clock,guard,bound], as in 0,10,1."
            )
        source, letter, target, reset, word, bound = found.groups("")
        if rows and len(letter) != len(rows[0].letter):
            raise QueryError(
                f"{where}: the letter {letter} should have {len(rows[0].letter)} digits, as the first has."
            )
        if word in _GUARDS and not re.fullmatch(r"[0-9]+(\.[0-9]+)?", bound):
            raise QueryError(f"{where}: the bound of {word} is {bound!r}. Write a number, 0 or more.")
        guard = f"c1 {_GUARDS[word]} {bound}" if word in _GUARDS else None
        rows.append(_TransitionRow(int(source), letter, int(target), int(reset or 0), guard))
    if not rows:
        raise QueryError(f"{path} has no transitions. Write one per line, as in 0,10,1.")
    return rows
