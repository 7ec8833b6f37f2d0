"""Executor-side helpers: serialising Arrow batches, and parsing file splits."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.inputs.reader import FileSplit, Parse


def without_scheme(path: str) -> str:
    """The path without its URI scheme, so that `file:/a`, `file:///a` and `/a` compare equal."""
    return re.sub(r"^\w+:/+", "/", path)


def serialize_batch(batch: pa.RecordBatch, compression: str = "zstd") -> bytes:
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_batch(batch)
    return sink.getvalue()


def deserialize_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for serialized in batch.column(0):
            yield from pa.ipc.open_stream(serialized.as_buffer())


def parse_splits(batches: Iterable[pa.RecordBatch], parse: Parse, names: dict[str, str]) -> Iterator[pa.RecordBatch]:
    """Parses rows of (path, offset, bytes). A row is a whole file if its offset is null, and otherwise one line."""
    for (uri, offset), slices in itertools.groupby(_slices_by_split(batches), key=lambda each: each[0]):
        path = names.get(without_scheme(unquote(uri)), unquote(uri))
        values = (each[1] for each in slices)
        content = io.BytesIO(next(values)[0].as_py()) if offset is None else io.BufferedReader(_LineStream(values))
        yield from parse(FileSplit(path, content, offset))


def _slices_by_split(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[tuple[str, int | None], pa.Array]]:
    for batch in batches:
        paths, offsets, values = batch.columns
        start = 0
        for end in sorted({end for key in (paths, offsets) for end in pc.run_end_encode(key).run_ends.to_pylist()}):
            yield (paths[start].as_py(), offsets[start].as_py()), values[start:end]
            start = end


class _LineStream(io.RawIOBase):
    """Batches of lines as a byte stream. A compressed file is a single split, which may not fit in memory."""

    def __init__(self, batches: Iterator[pa.Array]) -> None:
        self.blocks = (b"\n".join(lines.to_pylist()) + b"\n" for lines in batches)
        self.buffered = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.buffered = self.buffered or memoryview(next(self.blocks, b""))
        size = min(len(buffer), len(self.buffered))
        buffer[:size], self.buffered = self.buffered[:size], self.buffered[size:]
        return size
