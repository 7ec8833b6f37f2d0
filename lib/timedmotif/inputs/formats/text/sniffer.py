"""Finds a text file's layout from its first lines: encoding, delimiter, title and header."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.formats.text import decoding
from timedmotif.inputs.formats.text.blocks import TextLayout
from timedmotif.inputs.formats.text.decoding import FileError
from timedmotif.inputs.formats.text.delimited import COMMENTS, SPACES, is_marked_row, join_time, split_row
from timedmotif.inputs.schema.column_mapping import ColumnMapping, distinct
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times.parsing import is_time

HEAD = 256 << 10
_SAMPLE = 60  # rows
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # of two that fit, the rarer in ordinary text is the likelier
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES}
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")


class _Row(NamedTuple):
    fields: list[str]
    line: int
    last_line: int
    text: str

    @property
    def comment(self) -> bool:
        return self.text.lstrip(" ").startswith(COMMENTS)

    @property
    def width(self) -> int:
        """Without empty fields at the end."""
        return max((at for at, field in enumerate(self.fields, 1) if field), default=0)


@dataclass(frozen=True)
class Sniffer:
    wanted: ColumnMapping
    encoding: str | None
    delimiter: str | None
    header: bool | None
    folder: str | None  # the source, if it is more than one file

    @classmethod
    def of(cls, wanted: ColumnMapping, settings: InputSettings, folder: str | None) -> Sniffer:
        delimiter = _NAMED.get(settings.delimiter or "", settings.delimiter)
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise InputError(f"--delimiter {delimiter!r} cannot part fields. Give one character, or tab or space.")
        return cls(wanted, settings.encoding, delimiter, settings.header, folder)

    def sniff(self, head: bytes, path: str) -> tuple[TextLayout, list[str]]:
        """The layout, and warnings of what had to be guessed."""
        encoding, guessed = decoding.find_encoding(head, self.encoding)
        notes = [f"is not UTF-8, and is read as {encoding}. If names look wrong, give --encoding."] if guessed else []
        # Bad bytes are reported when the rows are read, and the head may end inside a character.
        recoded = head.decode(encoding, "replace").encode() if encoding else head
        if len(head) >= HEAD:
            recoded = (
                recoded[: max(recoded.rfind(b"\n"), recoded.rfind(b"\r")) + 1]
                or recoded.decode(errors="ignore").encode()
            )
        text = b"".join(chunk.data for chunk in decoding.chunks(iter([recoded]), encoding and "utf-8")).decode()
        if self.delimiter is None and re.match(r'(\s|(//|[#%]|```).*\n)*(\[\s*)?(\{\s*["}]|(?<=[\[\s])\]\s*$)', text):
            return TextLayout(encoding=encoding), notes
        stated = re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE)
        given = self.delimiter or (stated and stated[1])
        tables = {mark: _rows(text, mark, 1 if stated else 0) for mark in ([given] if given else _DELIMITERS)}
        if self.wanted.relation == "node" and ".csv" in path.lower() and not given:
            del tables[SPACES]  # one column of names may hold spaces
        delimiter, header = self._by_names(tables) or self._by_shape(tables)
        rows = [row for row in tables[delimiter] if header is None or row.line > header.line]
        data = [row for row in rows if not row.comment]
        width = header.width if header else _usual_width(data)
        if not width:
            data = [row for row in rows if is_marked_row(row.text, delimiter, row.width, row.width - 1)]
            width = _usual_width(data)
        if not width:
            if len(head) >= HEAD:
                raise FileError(f"no row ends in its first {HEAD >> 10} KB. Remove what stands above the table.")
            return TextLayout(delimiter=delimiter, encoding=encoding), notes
        parted = _parted_time(data) if delimiter == SPACES and (not header or _usual_width(data) > width) else None
        keys = list(sources.partitions(path, self.folder))
        if header:
            names = distinct(header.fields[:width])
        else:
            signature = _KONECT.match(text)
            konect = bool(signature) or (width == 4 and bool(re.match(r"%", text) or re.search(r"\bout\.[^/]*$", path)))
            if parted is None and self.wanted.relation != "events":
                width = max(width, *(row.width for row in data if len(row.fields) == len(data[0].fields)))
            names = self.wanted.headerless(width - (parted is not None), konect, path, keys)
            notes += self._headerless_notes(data, signature[1] if signature else None)
        roles = self.wanted.roles([*names, *keys], path)
        time = roles["time"] if roles.get("time", len(names)) < len(names) else None
        free_start = not data or not all(is_time(row.fields[0]) for row in data if row.fields[0])
        skip = header.last_line if header else 1 if stated else 0
        split_time = parted is not None and parted == time
        return TextLayout(tuple(names), delimiter, encoding, skip, time, free_start and time != 0, split_time), notes

    def _headerless_notes(self, data: list[_Row], konect: str | None) -> list[str]:
        if konect == "bip":
            return ["is bipartite and numbers each side from 1, but equal ids are read as one node."]
        if self.header is None and self.wanted.relation == "node" and not any(map(is_time, data[0].fields)):
            return [f"seems to have no header, so {data[0].fields[0]!r} is a node. Give --header or --no-header."]
        return []

    def _by_names(self, tables: dict[str, list[_Row]]) -> tuple[str, _Row] | None:
        """The first line that names every role, with the delimiter that suits it and the rows below."""
        if self.header is False:
            return None
        found = []
        for delimiter, rows in tables.items():
            for at, row in enumerate(rows):
                header = _uncommented(row)
                if len(header.fields) < len(self.wanted.required) or "".join(header.fields).isdecimal():
                    continue
                roles = self.wanted.by_name(header.fields)
                if roles.keys() >= set(self.wanted.required) and not all(map(is_time, header.fields)):
                    below = [other for other in rows[at + 1 :] if not other.comment]
                    fits = not below or _usual_width(below) <= header.width <= len(below[0].fields)
                    if row.comment and (not fits or (below and not any(map(is_time, below[0].fields)))):
                        continue
                    if not self._has_rows(rows[:at], header.width, roles.get("time")):
                        found.append((row.comment, not fits, header.width == 1, delimiter == SPACES, delimiter, header))
                        if not row.comment:
                            break
        return min(found, key=lambda each: (*each[:4], each[4] != ","))[4:] if found else None

    def _has_rows(self, rows: list[_Row], width: int, time: int | None) -> bool:
        """Whether lines above a would-be header are data, which must not be dropped as a title."""
        full = [row for row in rows if not row.comment and sum(map(bool, row.fields)) >= width]
        if self.wanted.relation == "node":
            return any(len(row.fields) == width for row in full)
        cells = [row.fields if time is None else [row.fields[time]] for row in full if row.width == width]
        return (width > 2 or len(full) > 4) and any(is_time(cell) for row in cells for cell in row)

    def _by_shape(self, tables: dict[str, list[_Row]]) -> tuple[str, _Row | None]:
        """The delimiter that gives the most regular table, and its header if it has one."""

        def score(delimiter: str) -> tuple[bool, bool, float, bool]:
            rows = [row for row in tables[delimiter] if not row.comment] or tables[delimiter]
            width = _usual_width(rows)
            regular = [row for row in rows if row.width <= width <= len(row.fields)]
            timed = "time" not in self.wanted.given or any(any(map(is_time, row.fields)) for row in regular[-3:])
            enough = width >= max(2, len(self.wanted.required))
            return enough, timed, len(regular) / (len(rows) or 1), not enough and delimiter == ","

        delimiter = max(tables, key=score)
        rows = [row for row in tables[delimiter] if not row.comment]
        width = _usual_width(rows)
        # A title fills less than half a row.
        at = next((at for at, row in enumerate(rows) if 2 * sum(map(bool, row.fields)) > width), None)
        if at is None or self.header is False:
            return delimiter, None
        return delimiter, rows[at] if self.header or self._is_header(rows[at], rows[at + 1 :]) else None

    def _is_header(self, row: _Row, below: list[_Row]) -> bool:
        if any(map(is_time, row.fields)):
            return False
        if len(self.wanted.by_name(row.fields)) >= min(2, len(self.wanted.required)):
            return True
        columns = [[other.fields[at] for other in below if at < len(other.fields)] for at in range(row.width)]
        if any(name and name in column for name, column in zip(row.fields, columns, strict=False)):
            return False
        if "time" in self.wanted.given:
            return row.width >= min(len(self.wanted.required), _usual_width(below))
        return any(column and all(map(is_time, column)) for column in columns)


def _rows(text: str, delimiter: str, skip: int) -> list[_Row]:
    rows: list[_Row] = []
    start, line, wanted, comments = 0, 1, _SAMPLE, 0
    while start < len(text) and wanted:
        end = text.index("\n", start) + 1
        comment = text[start:end].lstrip(" ").startswith(COMMENTS)
        try:
            fields, length = split_row(text[start:end], 0, delimiter) if comment else split_row(text, start, delimiter)
            end = end if comment else length
        except FileError:
            fields = text[start : end - 1].split(delimiter)
        last = line + text.count("\n", start, end) - 1
        if line > skip and "".join(fields).strip():
            rows.append(_Row([field.strip() for field in fields], line, last, text[start:end]))
            wanted, comments = wanted - (not comment), comments + 1 if comment else 0
            if comments > _SAMPLE:  # of a long run, the last are those that may hold a header
                del rows[-_SAMPLE - 1]
        start, line = end, last + 1
    return rows


def _uncommented(row: _Row) -> _Row:
    """A header may stand in a comment."""
    if not row.comment:
        return row
    first = row.fields[0].lstrip("#% ")
    spaced = not first and re.match(r" *[#%]+\s", row.text)
    return row._replace(fields=row.fields[1:] if spaced else [first, *row.fields[1:]])


def _usual_width(rows: list[_Row]) -> int:
    """The commonest number of fields, less those at the end that no such row fills."""
    if not rows:
        return 0
    counts = Counter(len(row.fields) for row in rows)
    usual = max(counts, key=lambda count: counts[count])
    return max(row.width for row in rows if len(row.fields) == usual)


def _parted_time(rows: list[_Row]) -> int | None:
    """The position of a date whose time of day stands in the next field."""
    for row in rows[:1]:
        for at in range(len(row.fields) - 1):
            if re.match(r"\d\d?:\d\d", row.fields[at + 1]) and is_time(join_time(row.fields, at)[at]):
                return at
    return None
