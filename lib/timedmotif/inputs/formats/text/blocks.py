"""Chunks of text as blocks of rows, with the line that each row starts in."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from timedmotif.inputs.formats.text.decoding import Chunk, FileError
from timedmotif.inputs.times.parsing import WESTERN

LONGEST_ROW = 64 << 20


@dataclass(frozen=True)
class TextLayout:
    names: tuple[str, ...] = ()  # none if the file has no table
    delimiter: str | None = None  # None for JSON
    encoding: str | None = None
    skip: int = 0  # lines before the first row
    time: int | None = None  # the time's position
    free_start: bool = False  # the first column holds names, so one of them may start as a comment does
    split_time: bool = False  # the time holds a space, and so does the delimiter

    def is_like(self, other: TextLayout) -> bool:
        """Whether rows below the header read the same in both."""
        return replace(self, skip=other.skip, free_start=other.free_start) == other


class Block(NamedTuple):
    columns: dict[str, pa.Array]  # by folded name
    lines: NDArray[np.int64]
    flags: NDArray[np.int32]


class UnfinishedRow(FileError):
    """The text ends inside a row."""


def blocks_of(
    source: Iterable[Chunk], skip: int, parse: Callable[[Chunk], tuple[Block, UnfinishedRow | None]]
) -> Iterator[Block]:
    """The rows after the first `skip` lines. One that a chunk leaves unfinished is read again with the next."""
    held: Chunk | None = None
    fault = None
    for chunk in source:
        if held:
            chunk = Chunk(held.data + chunk.data, held.line, held.western or chunk.western)
        elif chunk.line <= skip:
            *skipped, data = chunk.data.split(b"\n", skip - chunk.line + 1)
            chunk = chunk._replace(data=data, line=chunk.line + len(skipped))
        block, fault = parse(chunk)
        held = None
        if fault:
            assert fault.line is not None
            held = chunk._replace(data=chunk.data.split(b"\n", fault.line - chunk.line)[-1], line=fault.line)
            if len(held.data) > LONGEST_ROW:
                raise fault
        yield block._replace(flags=block.flags | WESTERN) if chunk.western else block
    if fault:
        raise fault
