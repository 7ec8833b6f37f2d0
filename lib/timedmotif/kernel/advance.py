"""The window step: moves many matchings over a time range at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timedmotif.automaton.table import Dense, Sparse, Table
from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTED, REJECTING, Verdicts
from timedmotif.errors import QueryError
from timedmotif.kernel import dense, one_clock, sparse
from timedmotif.logic import Formula

Longs = NDArray[np.int64]
Slots = NDArray[np.int32]
_Lazy = Callable[[Longs | None], NDArray[np.int8]]  # computes the verdicts of some rows, or with None of all
NOTHING: Longs = np.empty(0, np.int64)


class Timelines(NamedTuple):
    """Slot i holds the sorted times `times[offsets[i]:offsets[i + 1]]`."""

    offsets: Longs
    times: Longs


class Window(NamedTuple):
    """A time range. Timelines hold no event outside it."""

    domain: Longs  # its snapshots; may be left empty for automata that do not need them
    until: int  # its end
    limit: int  # live configurations of one matching


class Configurations(NamedTuple):
    """Row i has the configurations `cells[offsets[i]:offsets[i + 1]]`; a decided row has none."""

    offsets: Longs
    cells: Longs


class Advanced(NamedTuple):
    status: NDArray[np.int8]
    since: Longs  # where the status is final: the time at which it became so
    left: Configurations | None


def advance(
    table: Table, timelines: Timelines, slots: Slots, window: Window, given: Configurations | None = None
) -> Advanced:
    """Runs one automaton for each column of `slots`, whose rows are its variables.

    Runs go on from the `given` configurations, of undecided rows; without them they start afresh, and only the
    verdict is kept.
    """
    arrays = table.arrays
    domain = window.domain if table.needs_domain else NOTHING
    if isinstance(arrays, Dense):
        return _dense(arrays, timelines, slots, domain, given)
    return _sparse(table, arrays, timelines, slots, window._replace(domain=domain), given)


def holds(
    formula: Formula[Table],
    timelines: Timelines,
    slot: Callable[[int], Slots],
    count: int,
    window: Window,
    final: bool,
) -> NDArray[np.bool_]:
    """Which rows the formula accepts or, unless the word is `final`, may yet accept. `slot` gives an edge's slots.

    `not` may stand only directly before an automaton.
    """

    lowest = ACCEPTING if final else REJECTING

    def automaton(table: Table) -> _Lazy:
        def run(rows: Longs | None) -> NDArray[np.int8]:
            size = count if rows is None else len(rows)
            slots = stacked([slot(edge) for edge in table.automaton.variables], rows, size)
            return _verdicts(table, timelines, slots, window)

        return run

    def in_turn(parts: Iterator[_Lazy], start: int, combine: np.ufunc) -> _Lazy:
        """Each part runs only on the rows whose outcome the parts before it have left open."""
        listed = list(parts)

        def run(rows: Longs | None) -> NDArray[np.int8]:
            if not listed:
                return np.full(count if rows is None else len(rows), start, np.int8)
            verdicts = listed[0](rows)
            for part in listed[1:]:
                undecided = np.flatnonzero((verdicts >= lowest) == (start == ACCEPTED))
                verdicts[undecided] = combine(verdicts[undecided], part(undecided if rows is None else rows[undecided]))
            return verdicts

        return run

    verdicts = Verdicts[_Lazy](
        reverse=lambda part: lambda rows: ACCEPTED - part(rows),
        least=lambda parts: in_turn(parts, ACCEPTED, np.minimum),
        greatest=lambda parts: in_turn(parts, REJECTED, np.maximum),
    )
    return verdicts.of(formula, automaton)(None) >= lowest


def stacked(columns: Sequence[Slots], rows: Longs | None, size: int) -> Slots:
    """The columns' slots, of the chosen rows or of all, as `advance` takes them."""
    slots = np.empty((len(columns), size), np.int32)
    for bit, column in enumerate(columns):
        slots[bit] = column if rows is None else column.take(rows)
    return slots


def _verdicts(table: Table, timelines: Timelines, slots: Slots, window: Window) -> NDArray[np.int8]:
    """As `advance` gives them, except that a run which has missed a deadline may still count as alive."""
    arrays = table.one_clock
    if arrays is None or window.until - table.origin >= one_clock.LONGEST:
        return advance(table, timelines, slots, window).status
    status = np.empty(slots.shape[1], np.int8)
    scratch = _scratch(len(slots), len(slots), len(arrays.status), len(arrays.source))
    one_clock.run(arrays, *timelines, slots, table.origin, status, scratch)
    return status


def _dense(arrays: Dense, timelines: Timelines, slots: Slots, domain: Longs, given: Configurations | None) -> Advanced:
    width, count = slots.shape
    states = np.zeros(count, np.int32) if given is None else given.cells[:, 0].astype(np.int32)
    since = np.empty(count, np.int64)
    dense.run(arrays, *timelines, slots, domain, states, since, *_scratch(width, width))
    status = arrays.status.take(states)
    if given is None:
        return Advanced(status, since, None)
    live = (status != REJECTED) & (status != ACCEPTED)
    offsets = np.concatenate([[0], np.cumsum(live)])
    return Advanced(status, since, Configurations(offsets, states[live].astype(np.int64).reshape(-1, 1)))


def _sparse(
    table: Table, arrays: Sparse, timelines: Timelines, slots: Slots, window: Window, given: Configurations | None
) -> Advanced:
    width, count = slots.shape
    cells, domain, until = len(table.start), window.domain, window.until
    status, since = np.empty(count, np.int8), np.empty(count, np.int64)
    start = given or Configurations(NOTHING, np.array([table.start], np.int64))
    left = Configurations(np.zeros(count + 1, np.int64) if given else NOTHING, np.empty_like(start.cells))
    row, limit = 0, min(64, window.limit)  # scratch starts small, since few rows need more
    while row < count:
        room = 2 * limit + 2
        scratch = sparse.Scratch(
            np.empty((room, cells), np.int64),
            np.empty((room, cells), np.int64),
            np.empty(room, np.int64),
            np.zeros((len(arrays.status), 2), np.int64),
            np.zeros((2 << room.bit_length(), 2), np.int64),
            np.zeros(1, np.int64),
            *_scratch(width, width),
        )
        row, why = sparse.run(
            arrays, *timelines, slots, domain, table.origin, until, limit, *start, status, since, *left, row, scratch
        )
        if why == sparse.FULL:
            left = left._replace(
                cells=np.concatenate([left.cells, np.empty((len(left.cells) + room, cells), np.int64)])
            )
        elif why == sparse.TOO_MANY:
            if limit == window.limit:
                raise QueryError(too_many_configurations(table, limit))
            limit = min(16 * limit, window.limit)
    return Advanced(status, since, left._replace(cells=left.cells[: left.offsets[-1]]) if given else None)


def too_many_configurations(table: Table, limit: int) -> str:
    return (
        f"One matching has more than {limit:,} live configurations of {table.automaton.title}. Narrow its time "
        "bounds, coarsen time with --resolution, or raise --max-configurations."
    )


def _scratch(*sizes: int) -> tuple[Longs, ...]:
    # Padded, so that those of two threads never share a cache line.
    padded = np.empty(sum(sizes) + 32, np.int64)
    return tuple(padded[begin:end] for begin, end in pairwise(accumulate(sizes, initial=16)))
