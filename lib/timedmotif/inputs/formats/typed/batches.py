"""Converts the Arrow batches of a typed source, where the engine cannot read its times itself."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from timedmotif import arrays
from timedmotif.inputs.formats.typed import frames
from timedmotif.inputs.schema.column_mapping import Positions
from timedmotif.inputs.times import date_and_time, time_column
from timedmotif.inputs.times.parsing import TimeParser

_LOCATION = [pa.field("file", pa.string()), pa.field("line", pa.int64())]


@dataclass(frozen=True)
class BatchConverter:
    """Casts Arrow batches to supported types, and parses their time column."""

    kept: Sequence[int]
    types: Sequence[pa.DataType]
    time: Positions
    time_parser: TimeParser

    @property
    def schema(self) -> pa.Schema:
        fields = [(f"c{at}", kind) for at, kind in zip(self.kept, self.types, strict=True) if (at,) != self.time]
        return pa.schema([*fields, *time_column.FIELDS, *_LOCATION])

    def with_location(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Converts a batch that holds just the kept columns, `file` and `line`."""
        return self._batch(batch.columns[:-2], batch.column("file").cast(pa.string()), batch.column("line"))

    def with_row_numbers(self, batches: Iterable[pa.RecordBatch], file: str | None) -> Iterator[pa.RecordBatch]:
        """Converts the batches of a whole source, and numbers their rows."""
        row = 1
        for batch in batches:
            lines = arrays.to_arrow(np.arange(row, row + len(batch), dtype=np.int64))
            yield self._batch([batch.column(at) for at in self.kept], arrays.repeated(file, len(batch)), lines)
            row += len(batch)

    def _batch(self, columns: Sequence[pa.Array], file: pa.Array, line: pa.Array) -> pa.RecordBatch:
        by_position = dict(zip(self.kept, map(frames.decoded, columns), strict=True))
        plain = [
            by_position[at].cast(kind, safe=not pa.types.is_temporal(kind))
            for at, kind in zip(self.kept, self.types, strict=True)
            if (at,) != self.time
        ]
        if self.time:
            times = list(
                date_and_time.read_joined_times([by_position[at] for at in self.time], self.time_parser).values()
            )
        else:
            times = [pa.nulls(len(line), field.type) for field in time_column.FIELDS]
        return pa.RecordBatch.from_arrays([*plain, *times, file, line], schema=self.schema)
