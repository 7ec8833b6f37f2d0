"""What runs in Spark's Python workers to choose the times of a named sequence."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa

from timedmotif.automaton.sequence_steps import TimedSteps
from timedmotif.kernel.path_constraints import sequence_lists


@dataclass(frozen=True)
class ChooseTimes:
    """Puts a column with the times of a sequence in place of the last ones, which hold its edges' timelines."""

    steps: TimedSteps
    timelines: Mapping[int, str]  # each edge's column
    name: str

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            ticks = sequence_lists(self.steps, {edge: batch[name] for edge, name in self.timelines.items()})
            kept = batch.num_columns - len(self.timelines)
            names = [*batch.schema.names[:kept], self.name]
            yield pa.RecordBatch.from_arrays([*batch.columns[:kept], ticks], names)
