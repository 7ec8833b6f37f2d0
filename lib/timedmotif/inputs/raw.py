"""One relation as it was read, before any check."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Table

# The types of attributes that text files gave, which only all rows together can narrow.
TEXT, TEXT_DECIMAL_COMMA = "text", "text with decimal commas"

IdType = Literal["integer", "string", "text"]  # as the source typed them; a text file's `text` may be either

_OFFSET = " from byte "


@dataclass(frozen=True)
class SourceSchema:
    """What the columns of one relation were in its source. All of it is plain JSON."""

    source: str  # for messages
    unit: Literal["line", "row"] = "line"  # what the column `line` counts
    names: dict[str, str] = field(default_factory=dict)  # role: the source's name for it
    ids: dict[str, IdType] = field(default_factory=dict)  # for each of eid, src, dst and id
    attributes: dict[str, str] = field(default_factory=dict)  # name: its Spark SQL type, or one of the TEXT types
    unusable: dict[str, str] = field(default_factory=dict)  # name: a type that is not read
    blank: bool = False  # the source is so empty that it names no columns

    def place(self, database: Reader, file: str | None, line: int | None) -> str:
        """Where a row stands, given its `file` and `line`."""
        path, cut, offset = (file or self.source).rpartition(_OFFSET)
        if not cut or not offset.isdecimal():
            path, offset = file or self.source, "0"
        if line is None:
            return path
        return f"{path}, {self.unit} {line + (database.lines_before(path, int(offset)) if int(offset) else 0)}"


def split_name(path: str, offset: int | None) -> str:
    """The column `file` of rows whose `line` counts from this offset. Such names sort in the file's order."""
    return f"{path}{_OFFSET}{offset:016}" if offset else path


@dataclass(frozen=True)
class Part:
    """One relation's rows."""

    table: Table
    schema: SourceSchema
