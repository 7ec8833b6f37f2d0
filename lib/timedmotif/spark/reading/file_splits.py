"""Rows and bytes on their way to the executors, and what the executors make of them."""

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


def plain(path: str) -> str:
    """What is the same in all of Spark's spellings of a path."""
    return re.sub(r"^\w+:/+", "/", path)


def pack(batch: pa.RecordBatch) -> bytes:
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_batch(batch)
    return sink.getvalue()


def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for parcel in batch.column(0):
            yield from pa.ipc.open_stream(parcel.as_buffer())


def parse_splits(batches: Iterable[pa.RecordBatch], parse: Parse, names: dict[str, str]) -> Iterator[pa.RecordBatch]:
    """On an executor: rows of (path, offset, bytes), which are whole files if they have no offset, else lines."""
    for (address, offset), runs in itertools.groupby(_runs(batches), key=lambda run: run[0]):
        path = names.get(plain(unquote(address)), unquote(address))
        values = (run[1] for run in runs)
        content = io.BytesIO(next(values)[0].as_py()) if offset is None else io.BufferedReader(_Lines(values))
        yield from parse(FileSplit(path, content, offset))


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[tuple[str, int | None], pa.Array]]:
    for batch in batches:
        paths, offsets, values = batch.columns
        start = 0
        for end in sorted({end for key in (paths, offsets) for end in pc.run_end_encode(key).run_ends.to_pylist()}):
            yield (paths[start].as_py(), offsets[start].as_py()), values[start:end]
            start = end


class _Lines(io.RawIOBase):
    """Batches of lines as a stream, since a compressed file comes as one piece of any length."""

    def __init__(self, batches: Iterator[pa.Array]) -> None:
        self.blocks = (b"\n".join(lines.to_pylist()) + b"\n" for lines in batches)
        self.rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.rest = self.rest or memoryview(next(self.blocks, b""))
        size = min(len(buffer), len(self.rest))
        buffer[:size], self.rest = self.rest[:size], self.rest[size:]
        return size
