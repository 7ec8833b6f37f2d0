"""One relation as it was read, before any check."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Literal

from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Table

# The declared types of attributes from text files. Schema inference narrows them once it has seen every row.
TEXT, TEXT_DECIMAL_COMMA = "text", "text with decimal commas"

IdType = Literal["integer", "string", "text"]  # `text` comes from a text file, and may turn out to be either
DateOrder = Literal["day first", "month first"]  # of a date such as 01/02/2024

_OFFSET = " from byte "
MEMBER = "!/"  # between the path of an archive and the name of a file in it


class FileError(Exception):
    """An error in a file. `line` counts from the start of the split being read."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class SourceSchema:
    """The columns of one relation in its source. Checkpoints store this as JSON, so its field names cannot change."""

    source: str  # for messages
    unit: Literal["line", "row"] = "line"  # what the column `line` counts
    names: dict[str, str] = field(default_factory=dict)  # role: the source's name for it
    ids: dict[str, IdType] = field(default_factory=dict)  # for each of eid, src, dst and id
    attributes: dict[str, str] = field(default_factory=dict)  # name: its Spark SQL type, or one of the TEXT types
    unusable: dict[str, str] = field(default_factory=dict)  # name: a type that is not read
    blank: bool = False  # the source is empty and has no header
    date_order: DateOrder | None = None  # None if no row, and no --time-format, has settled it
    has_semicolons: bool = False  # some file has, so its commas may be decimal marks

    def place(self, database: Reader, file: str | None, line: int | None) -> str:
        """A row's location for messages, given its `file` and `line` columns."""
        path, separator, offset = (file or self.source).rpartition(_OFFSET)
        if not separator or not offset.isdecimal():
            path, offset = file or self.source, "0"
        if line is None:
            return path
        return f"{path}, {self.unit} {line + (database.lines_before(path, int(offset)) if int(offset) else 0)}"


def split_name(path: str, offset: int | None) -> str:
    """The `file` value for the rows of a file split, whose `line` counts from the offset. Sorts in file order."""
    return f"{path}{_OFFSET}{offset:016}" if offset else path


def file_path(name: str) -> str:
    """The path of the file that a value of the column `file` belongs to."""
    return re.sub(rf"{_OFFSET}\d+$", "", name).split(MEMBER)[0]


@dataclass(frozen=True)
class SourceRelation:
    """One relation's rows."""

    table: Table
    schema: SourceSchema
