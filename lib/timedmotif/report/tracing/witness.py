"""The events that witness a match. Spark's executors import this, so it needs only numpy, numba and pyarrow."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from timedmotif.arrays import strings, to_numpy
from timedmotif.automaton.verdict import Verdicts
from timedmotif.errors import QueryError
from timedmotif.logic import TRUE, Atom, Formula
from timedmotif.options import Options
from timedmotif.query.model import Query
from timedmotif.report import formatting
from timedmotif.report.tracing.path_witness import PathEvaluator
from timedmotif.report.tracing.sequence_witness import SequenceWitness
from timedmotif.report.tracing.trace import Times, Trace, Tracer
from timedmotif.timebase import Timebase

if TYPE_CHECKING:
    from timedmotif.engine import Engine, Result, Shared
    from timedmotif.kernel.advance import Longs

COLUMN = "witness"


class Highlight(NamedTuple):
    """A snapshot that affects the verdict, and the edges whose activity matters there."""

    time: int
    edges: list[int]
    fatal: bool = False  # the last run died here, or a guard blocked the way to acceptance


def _first_that_is(decisive: bool, parts: Iterator[tuple[bool, list[int]]]) -> tuple[bool, list[int]]:
    """The first part that decides an `and` or an `or`. If none does, all of them are the reason."""
    all_reasons = []
    for holds, reasons in parts:
        if holds == decisive:
            return holds, reasons
        all_reasons += reasons
    return not decisive, all_reasons


_WITH_REASONS = Verdicts[tuple[bool, list[int]]](
    reverse=lambda verdict: (not verdict[0], verdict[1]),
    least=partial(_first_that_is, False),
    greatest=partial(_first_that_is, True),
)


class ConstraintEvaluator:
    """A query's constraint, ready to be traced on any matching."""

    def __init__(self, query: Query, timebase: Timebase, options: Options) -> None:
        self.timebase, self.formula, self.titles = timebase, formatting.numbered(query), formatting.titles(query)
        self.tracers = [Tracer(each, timebase, options.max_configurations) for each in formatting.automata(query)]
        self._names = [formatting.name(query, "edge", edge) for edge in range(len(query.edges))]

    def traces(self, timelines: Callable[[int], Times], domain: Callable[[], Times]) -> Callable[[int], Trace]:
        """Each automaton's trace by its number, made when it is first asked for."""
        made: dict[int, Trace] = {}
        return lambda n: made[n] if n in made else made.setdefault(n, self.tracers[n].trace(timelines, domain))

    def verdict(self, traces: Callable[[int], Trace], formula: Formula[int] | None = None) -> tuple[bool, list[int]]:
        """Whether the constraint holds, and automata that suffice to show it."""
        return _WITH_REASONS.of(formula or self.formula, lambda number: (traces(number).accepted, [number]))

    def highlights(self, number: int, trace: Trace) -> list[Highlight]:
        tracer = self.tracers[number]
        highlights = [Highlight(step.time, tracer.causes(step)) for step in trace.run.steps()]
        if trace.died is not None:
            highlights.append(Highlight(trace.died, tracer.edges(trace.events.get(trace.died, 0)), fatal=True))
        elif trace.miss:
            highlights.append(Highlight(trace.miss.time, tracer.causes(trace.miss), fatal=True))
        elif trace.accepted and not highlights and not trace.certain:  # a rule that held throughout: show every event
            highlights = [Highlight(time, tracer.edges(letter)) for time, letter in sorted(trace.events.items())]
        return highlights

    def witness(self, traces: Callable[[int], Trace]) -> str:
        """As in `y1 at 1, y2 at 3`; under each automaton's title, if the constraint is more than one automaton."""
        parts = []
        for number in self.verdict(traces)[1]:
            trace = traces(number)
            if trace.accepted:
                events = formatting.abridged(self.highlights(number, trace), 4, 3, self._event, str)
                text = ", ".join(events) or "no event is needed"
            else:
                text = "never holds" if trace.died is None else f"fails at {self.timebase.show(trace.died)}"
            parts.append(text if isinstance(self.formula, Atom) else f"{self.titles[number]}: {text}")
        return "; ".join(parts) or "no constraint"

    def _event(self, highlight: Highlight) -> str:
        edges = "+".join(self._names[edge] for edge in highlight.edges)
        return f"{edges or 'snapshot'} at {self.timebase.show(highlight.time)}"


def times_of(column: pa.Array) -> Callable[[int], Any]:
    """A column of timelines, by row. That of a path gives a list of timelines."""
    if pa.types.is_nested(column.type.value_type):
        bounds, of_hop = to_numpy(column.offsets, np.int64).data, times_of(column.values)
        return lambda row: [of_hop(hop) for hop in range(bounds[row], bounds[row + 1])]
    offsets, ticks = to_numpy(column.offsets, np.int64).data, to_numpy(column.values, np.int64).data
    return lambda row: ticks[offsets[row] : offsets[row + 1]]


def domain_of(graph: Engine) -> Callable[[], Times]:
    return cache(lambda: graph.domain().value.data)


def rows(query: Query, graph: Engine, options: Options) -> Result:
    """What `graph.rows` gives, and a last column with each match's witness."""
    names = query.column_names
    if COLUMN in map(str.casefold, names):
        raise QueryError(f"The result has a column {COLUMN!r} of its own. Rename that one, with RETURN ... AS name.")
    evaluator = ConstraintEvaluator(query, graph.relations.rough_shape.timebase, options)
    paths = PathEvaluator(query, graph, options) if query.path_constraint != TRUE else None
    sequence = None if query.paths else SequenceWitness.of(query, evaluator.timebase)
    found = graph.rows(query, options, timelines=True)
    if isinstance(found, pa.RecordBatchReader):
        schema = pa.schema([*list(found.schema)[: len(names)], pa.field(COLUMN, pa.string())])
        return pa.RecordBatchReader.from_batches(
            schema, _AddWitness(evaluator, sequence, paths, len(names), domain_of(graph))(found)
        )

    from pyspark.sql.types import StringType, StructType

    needs_domain = any(each.needs_domain for each in evaluator.tracers) or (paths and paths.needs_domain)
    shared = graph.domain() if needs_domain else None
    found = found.toDF(*(f"c{number}" for number in range(len(found.columns))))  # Spark misreads names with dots
    returned = StructType(found.schema.fields[: len(names)]).add(COLUMN, StringType())
    return found.mapInArrow(
        _AddWitness(evaluator, sequence, paths, len(names), partial(_shared, shared)), returned
    ).toDF(*names, COLUMN)


def _shared(domain: Shared[Longs] | None) -> Times:
    assert domain is not None, "only an automaton that needs the domain reads it"
    return domain.value.data


@dataclass(frozen=True)
class _AddWitness:
    """Replaces the timeline columns, which follow the first `kept` columns, with the witness column."""

    evaluator: ConstraintEvaluator
    sequence: SequenceWitness | None
    paths: PathEvaluator | None
    kept: int
    domain: Callable[[], Times]

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            if self.sequence:
                texts = self.sequence.column(batch.columns[self.kept :])
            else:
                timelines = [times_of(column) for column in batch.columns[self.kept :]]
                texts = strings([self._text(timelines, row) for row in range(len(batch))])
            names = [*batch.schema.names[: self.kept], COLUMN]
            yield pa.RecordBatch.from_arrays([*batch.columns[: self.kept], texts], names)

    def _text(self, timelines: list[Callable[[int], Times]], row: int) -> str:
        text = self.evaluator.witness(self.evaluator.traces(lambda edge: timelines[edge](row), self.domain))
        if self.paths is None:
            return text
        lanes = self.paths.lanes([each(row) for each in timelines])
        return self.paths.witness(self.paths.outcomes(lanes, self.domain), text, lanes)
