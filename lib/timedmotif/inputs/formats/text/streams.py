"""The texts that one file holds: itself, the members of a zip archive, or a sheet of a workbook."""

from __future__ import annotations

import base64
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, NamedTuple

import pyarrow as pa

from timedmotif import arrays
from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.formats import archives, workbooks
from timedmotif.inputs.formats.text import decoding
from timedmotif.inputs.formats.text.sniffer import HEAD, Sniffer
from timedmotif.inputs.raw import MEMBER, FileError
from timedmotif.inputs.reader import File, FileSplit, Reader

_HEADS = pa.schema([("heads", pa.string())])


class Stream(NamedTuple):
    name: str  # for messages
    blocks: Iterator[bytes]
    is_sheet: bool = False
    warning: str | None = None


class Head(NamedTuple):
    """The first bytes of a stream."""

    name: str
    data: bytes
    is_sheet: bool = False
    warning: str | None = None


def streams(file_split: FileSplit, sniffer: Sniffer, size: int) -> Iterator[Stream]:
    """Each stream gives blocks of about `size` bytes."""
    path, content, offset = file_split
    if offset is not None or not archives.is_zip(archives.peek(content)):
        yield Stream(path, archives.blocks(content, size, whole=offset is None))
        return
    archive = archives.open_zip(content)
    if workbooks.is_workbook(archive):
        yield _sheet(path, content, sniffer)
        return
    names = archives.data_members(archive)
    for name in names:
        inner = path + MEMBER + name if len(names) > 1 else path
        member = archives.open_member(archive, name)
        if name.lower().endswith((".xlsx", ".xlsm")):
            with archives.unpacking():
                member = io.BytesIO(member.read())
            archives.open_zip(member)
            yield _sheet(inner, member, sniffer)
        else:
            yield Stream(inner, archives.blocks(member, size))


def heads(database: Reader, file: File, sniffer: Sniffer) -> tuple[list[Head], bool]:
    """The head of each stream of a file, and whether an engine may split the file at line ends."""
    if file.local:
        with sources.open_file(file.path) as content:
            magic = archives.peek(content)
            found = _heads(FileSplit(file.path, content), sniffer)
            if not archives.is_zip(magic) and not archives.is_compressed(magic):
                is_json = re.match(rb"\W*[\[{]", found[0].data)
                decoding.check_line_lengths(content, decoding.LONGEST_JSON_LINE if is_json else decoding.LONGEST_LINE)
        return found, not archives.needs_whole_file(file.path, magic)
    head = b"" if archives.needs_whole_file(file.path) else database.head(file, HEAD)
    if not archives.needs_whole_file(file.path, head):
        return _heads(FileSplit(file.path, io.BytesIO(head)), sniffer), True
    reply = json.loads(database.arrow(database.scan([file], _RemoteHeads(sniffer), _HEADS)).column(0)[0].as_py())
    if isinstance(reply, str):
        raise FileError(reply)
    return [Head(name, base64.b64decode(data), *rest) for name, data, *rest in reply], False


def _heads(file_split: FileSplit, sniffer: Sniffer) -> list[Head]:
    found = streams(file_split, sniffer, HEAD)
    return [Head(each.name, next(each.blocks, b"")[:HEAD], each.is_sheet, each.warning) for each in found]


@dataclass(frozen=True)
class _RemoteHeads:
    """Runs on an executor, since only it can open the file. Gives the heads as JSON, or the error."""

    sniffer: Sniffer

    def __call__(self, file_split: FileSplit) -> Iterator[pa.RecordBatch]:
        reply: object
        try:
            found = _heads(file_split, self.sniffer)
            reply = [[name, base64.b64encode(data).decode(), *rest] for name, data, *rest in found]
        except FileError as error:
            reply = str(error)
        yield pa.RecordBatch.from_arrays([arrays.strings([json.dumps(reply)])], schema=_HEADS)


def _sheet(name: str, content: IO[bytes], sniffer: Sniffer) -> Stream:
    def has_roles(head: bytes) -> bool:
        try:
            layout, _ = sniffer.for_sheet().sniff(head[:HEAD], name)
        except (FileError, InputError):
            return False
        return layout.skip > 0 or sniffer.header is False

    book, relation = workbooks.Workbook(content), sniffer.mapping.relation
    title = book.choose(sniffer.sheet, sources.STEMS.get(relation, ()), has_roles)
    warning = None
    if cell := book.uncomputed_formula(title):
        warning = (
            f"has formulas with no saved result, such as in {cell}, and they are read as empty. "
            "Open the workbook in a spreadsheet program, and save it again."
        )
    return Stream(name, book.blocks(title), True, warning)
