"""Constraints on paths, for matchings in which each path has one length. A path's slots have a row for each hop."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.automaton.path_checks import Check
from timedmotif.automaton.sequence_steps import Lengths, TimedConstraint, TimedSteps
from timedmotif.automaton.table import Table
from timedmotif.kernel import named_constraints
from timedmotif.kernel.advance import Longs, Slots, Timelines, Window, holds
from timedmotif.kernel.sequence_times import lists_of, search_times
from timedmotif.logic import And, Atom, Not

SlotsOf: TypeAlias = Callable[[int], Slots]  # of an edge or a path


def passes(check: Check, timelines: Timelines, slots_of: SlotsOf, count: int, window: Window) -> NDArray[np.bool_]:
    if isinstance(check, Not):
        return ~passes(check.part, timelines, slots_of, count, window)
    if isinstance(check, Atom):
        if isinstance(check.value, Table):
            return holds(Atom(check.value), timelines, slots_of, count, window, final=True)
        return _named(check.value, timelines, slots_of, window)
    needs_all = isinstance(check, And)
    result = np.full(count, needs_all)
    for part in check.parts:
        passed = passes(part, timelines, slots_of, count, window)
        result = result & passed if needs_all else result | passed
    return result


def sequence_times(steps: TimedSteps, timelines: Timelines, slots_of: SlotsOf) -> tuple[Longs, NDArray[np.bool_]]:
    """For each matching, a row with the time of each step and hop; and whether the sequence holds."""
    present = [np.atleast_2d(slots_of(edge)) for edge in steps.edges]
    absent = [np.atleast_2d(slots_of(edge)) for _, edge in steps.absent]
    starts = list(accumulate(map(len, present), initial=0))
    before = [starts[step] for (step, _), slots in zip(steps.absent, absent, strict=True) for _ in slots]
    unrolled = steps._replace(edges=tuple(range(starts[-1])), absent=tuple((step, 0) for step in before))
    return search_times(unrolled, timelines, _stacked([*present, *absent]))


def by_lengths(lists: Mapping[int, pa.Array]) -> Iterator[tuple[Longs, Timelines, SlotsOf]]:
    """Groups the rows in which each path has one length. An edge's column holds a timeline, a path's a list of them."""
    sizes, times = [np.zeros(1, np.int64)], []
    first_slots, lengths = {}, {}
    for edge, column in lists.items():
        first_slot = sum(map(len, sizes)) - 1
        first_slots[edge] = first_slot + np.arange(len(column))
        if pa.types.is_nested(column.type.value_type):
            lengths[edge] = np.diff(to_numpy(column.offsets))
            first_slots[edge], column = first_slot + np.cumsum(lengths[edge]) - lengths[edge], column.flatten()
        sizes.append(np.diff(to_numpy(column.offsets)))
        times.append(to_numpy(column.flatten()))
    timelines = Timelines(np.cumsum(np.concatenate(sizes)), np.concatenate(times))

    group = np.zeros(len(next(iter(lists.values()))), np.int64)
    for each in lengths.values():
        group = np.unique(group << 32 | each, return_inverse=True)[1]
    for number in range(int(group.max(initial=-1)) + 1):
        rows = np.flatnonzero(group == number)
        slots = {edge: first.take(rows).astype(np.int32) for edge, first in first_slots.items()}
        for edge, each in lengths.items():
            slots[edge] = slots[edge] + np.arange(each[rows[0]], dtype=np.int32)[:, None]
        yield rows, timelines, slots.__getitem__


def sequence_lists(steps: TimedSteps, lists: Mapping[int, pa.Array]) -> pa.Array:
    """Each row's times of a sequence that holds, given the columns that `by_lengths` takes."""
    rows, chosen = [np.empty(0, np.int64)], [lists_of(np.empty((0, 1), np.int64))]
    for own, timelines, slots_of in by_lengths(lists):
        rows.append(own)
        chosen.append(lists_of(sequence_times(steps, timelines, slots_of)[0]))
    return pa.concat_arrays(chosen).take(to_arrow(np.argsort(np.concatenate(rows))))


def as_array(lengths: Lengths) -> Longs:
    """In the form that the kernels take."""
    low, high, excluded = lengths.clipped()
    return np.array([low, high, *excluded], np.int64)


def _named(constraint: TimedConstraint, timelines: Timelines, slots_of: SlotsOf, window: Window) -> NDArray[np.bool_]:
    name, steps = constraint.name, constraint.steps
    if name == "sequence":
        return sequence_times(steps, timelines, slots_of)[1]
    edges = list(dict.fromkeys(steps.edges)) if name == "alternate" else steps.edges
    parts = [np.atleast_2d(slots_of(edge)) for edge in edges]
    slots, gap, span = _stacked(parts), as_array(steps.gap), as_array(steps.span)
    result = np.zeros(slots.shape[1], np.bool_)
    if name == "alternate":
        rows = dict(zip(edges, np.split(np.arange(len(slots)), np.cumsum([len(each) for each in parts])), strict=False))
        turns = np.concatenate([rows[edge] for edge in steps.edges])
        named_constraints.alternate(*timelines, slots, turns, gap, span, np.empty(len(slots), np.int64), result)
    elif name == "overlap":
        named_constraints.overlap(*timelines, slots, window.domain, gap, span, result)
    elif name == "unanswered":
        named_constraints.unanswered(*timelines, slots, window.until, gap, result)
    elif name == "never_together":
        named_constraints.never_together(*timelines, slots, result)
    else:
        named_constraints.whenever(*timelines, slots, result)
    if name == "always_together":  # the others have all the times of the first, and must have no more
        sizes = timelines.offsets.take(slots + 1) - timelines.offsets.take(slots)
        result &= (sizes == sizes[0]).all(axis=0)
    return result


def _stacked(parts: list[Slots]) -> Slots:
    return np.ascontiguousarray(np.concatenate(parts), np.int32)
