"""Chunks of text as blocks of rows, with the line that each row starts in."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from timedmotif.inputs.formats.text.decoding import LONGEST_LINE, Chunk
from timedmotif.inputs.raw import FileError
from timedmotif.inputs.times.parsing import READ_AS_CP1252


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
    for chunk in source:
        if pending:
            chunk = Chunk(pending.data + chunk.data, pending.line, pending.cp1252 or chunk.cp1252)
        elif chunk.line <= skip:
            *skipped, data = chunk.data.split(b"\n", skip - chunk.line + 1)
            chunk = chunk._replace(data=data, line=chunk.line + len(skipped))
        block, error = parse(chunk)
        pending = None
        if error:
            assert error.line is not None
            pending = chunk._replace(data=chunk.data.split(b"\n", error.line - chunk.line)[-1], line=error.line)
            if len(pending.data) > LONGEST_LINE:
                raise error
        yield block._replace(flags=block.flags | READ_AS_CP1252) if chunk.cp1252 else block
    if error:
        raise error
