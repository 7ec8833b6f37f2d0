"""Chunks of text as blocks of rows, with the line that each row starts in."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from timedmotif.inputs.formats.text.decoding import LONGEST_LINE, Chunk
from timedmotif.inputs.raw import FileError
from timedmotif.inputs.times.parsing import READ_AS_CP1252

R = TypeVar("R")
MOST_THREADS = 6  # one thread reads and decodes the chunks, and cannot keep more busy


@dataclass(frozen=True)
class TextLayout:
    names: tuple[str, ...] = ()  # none if the file has no table
    delimiter: str | None = None  # None for JSON
    encoding: str | None = None
    skip: int = 0  # lines before the first row
    time: int | None = None  # the time's position
    text_first_column: bool = False  # the first column holds names, so a row may start with a comment character
    split_time: bool = False  # the delimiter is a space, so the date and the time of day are two fields
    # What a row that is wider than the header means: an error, a last column of many fields, or cells to leave out.
    extra_fields: Literal["refuse", "join", "ignore"] = "refuse"
    unset: tuple[str, ...] = ()  # what a log with a #fields line writes for a missing value
    quoted: bool = True  # a quote may start a quoted field

    def is_like(self, other: TextLayout) -> bool:
        """Whether rows below the header read the same in both."""
        return replace(self, skip=other.skip, text_first_column=other.text_first_column) == other


class Block(NamedTuple):
    columns: dict[str, pa.Array]  # by folded name
    lines: NDArray[np.int64]
    flags: NDArray[np.int32]


class UnfinishedRow(FileError):
    """The text ends inside a row."""


def parse_blocks(
    source: Iterable[Chunk], skip: int, parse: Callable[[Chunk], tuple[Block, UnfinishedRow | None]]
) -> Iterator[Block]:
    """The rows after the first `skip` lines. One that a chunk leaves unfinished is read again with the next."""
    pending: Chunk | None = None
    error = None
    for chunk, parsed in _parsed_ahead(_skipped(source, skip), parse):
        if pending:  # the chunk starts inside a row, so what was made of it alone is of no use
            chunk = Chunk(pending.data + chunk.data, pending.line, pending.cp1252 or chunk.cp1252)
            block, error = parse(chunk)
        else:
            block, error = parsed()
        pending = None
        if error:
            assert error.line is not None
            pending = chunk._replace(data=chunk.data.split(b"\n", error.line - chunk.line)[-1], line=error.line)
            if len(pending.data) > LONGEST_LINE:
                raise error
        yield block._replace(flags=block.flags | READ_AS_CP1252) if chunk.cp1252 else block
    if error:
        raise error


def _skipped(source: Iterable[Chunk], skip: int) -> Iterator[Chunk]:
    for chunk in source:
        if chunk.line <= skip:
            *skipped, data = chunk.data.split(b"\n", skip - chunk.line + 1)
            chunk = chunk._replace(data=data, line=chunk.line + len(skipped))
        yield chunk


def _parsed_ahead(chunks: Iterable[Chunk], parse: Callable[[Chunk], R]) -> Iterator[tuple[Chunk, Callable[[], R]]]:
    """Each chunk, and a function that returns its result. Other threads parse the next chunks meanwhile."""
    threads = min(pa.cpu_count(), MOST_THREADS)  # Spark sets that count to the cores of one task
    if threads == 1:
        yield from ((chunk, partial(parse, chunk)) for chunk in chunks)
        return
    ahead: deque[tuple[Chunk, Callable[[], R]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for chunk in chunks:
                ahead.append((chunk, pool.submit(parse, chunk).result))
                if len(ahead) > threads:
                    yield ahead.popleft()
        except FileError:
            yield from ahead  # one of these may have an earlier error
            raise
        yield from ahead
