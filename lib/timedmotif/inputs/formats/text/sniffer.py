"""Finds a text file's layout from its first lines: encoding, delimiter, title and header."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.formats.text import decoding
from timedmotif.inputs.formats.text.blocks import TextLayout
from timedmotif.inputs.formats.text.delimited import (
    COMMENTS,
    SPACES,
    STAND_IN,
    is_row_like_comment,
    join_time,
    split_row,
)
from timedmotif.inputs.formats.text.directives import read_directives
from timedmotif.inputs.raw import FileError
from timedmotif.inputs.schema.column_mapping import ColumnMapping, unique_names
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times.parsing import is_time

HEAD = 256 << 10
_SAMPLE_ROWS = 60  # rows
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # by priority: the rarer in ordinary text comes first
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES}
_LIST_NAME = re.compile(r"(?i)feat|list|vector|embedding|values|\.\.\.")  # a last header that covers many fields
_MOVIELENS = re.compile(r"\d+(::[\d.]+){2,}\n")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")


class _SampleRow(NamedTuple):
    fields: list[str]
    line: int
    last_line: int
    text: str

    @property
    def comment(self) -> bool:
        return self.text.lstrip(" ").startswith(COMMENTS)

    @property
    def width(self) -> int:
        """The number of fields, not counting empty ones at the end."""
        return max((at for at, field in enumerate(self.fields, 1) if field), default=0)


@dataclass(frozen=True)
class Sniffer:
    mapping: ColumnMapping
    encoding: str | None
    delimiter: str | None
    header: bool | None
    folder: str | None  # the source, if it is more than one file
    sheet: str | None = None  # --sheet
    bipartite: bool = False
    is_sheet: bool = False  # the text is a sheet of a workbook

    @classmethod
    def of(cls, mapping: ColumnMapping, settings: InputSettings, folder: str | None) -> Sniffer:
        delimiter = _DELIMITER_NAMES.get(settings.delimiter or "", settings.delimiter)
        if delimiter is not None and (not delimiter or re.search('["\r\n]', delimiter)):
            raise InputError(
                f"--delimiter {delimiter!r} is not a valid delimiter. Give tab, space, or text without quotes."
            )
        # --sheet names the sheet of the events. The nodes may come from another workbook.
        sheet = None if settings.sheet is None or mapping.relation == "node" else str(settings.sheet)
        return cls(mapping, settings.encoding, delimiter, settings.header, folder, sheet, settings.bipartite)

    def for_sheet(self) -> Sniffer:
        return replace(self, encoding="utf-8", delimiter=",", is_sheet=True)

    def sniff(self, head: bytes, path: str) -> tuple[TextLayout, list[str]]:
        """The layout, and warnings of what had to be guessed."""
        encoding, guessed = decoding.find_encoding(head, self.encoding)
        warnings = (
            [f"is not UTF-8, and is read as {encoding}. If names look wrong, give --encoding."] if guessed else []
        )
        # Bad bytes are reported when the rows are read, and the head may end inside a character.
        transcoded = head.decode(encoding, "replace").encode() if encoding else head
        if len(head) >= HEAD:
            transcoded = (
                transcoded[: max(transcoded.rfind(b"\n"), transcoded.rfind(b"\r")) + 1]
                or transcoded.decode(errors="ignore").encode()
            )
        text = b"".join(chunk.data for chunk in decoding.chunks(iter([transcoded]), encoding and "utf-8")).decode()
        if self.delimiter is None and re.match(r'(\s|(//|[#%]|```).*\n)*(\[\s*)?(\{\s*["}]|(?<=[\[\s])\]\s*$)', text):
            return TextLayout(encoding=encoding), warnings
        if self.header is not False and (directives := read_directives(text)):
            declared, delimiter = unique_names(directives.names), self.delimiter or directives.delimiter
            self.mapping.roles([*declared, *sources.partitions(path, self.folder)], path)
            layout = TextLayout(tuple(declared), delimiter, encoding, directives.lines)
            return replace(layout, unset=directives.unset, quoted=directives.quoted), warnings
        if len(long := self.delimiter or ("::" if _MOVIELENS.match(text) else "")) > 1:
            single = replace(self, delimiter=STAND_IN)
            text = text.replace(long, STAND_IN)
            layout, warnings = single._delimited_layout(text, path, encoding, len(head) >= HEAD, warnings)
            return replace(layout, delimiter=long), warnings
        return self._delimited_layout(text, path, encoding, len(head) >= HEAD, warnings)

    def _delimited_layout(
        self, text: str, path: str, encoding: str | None, is_cut: bool, warnings: list[str]
    ) -> tuple[TextLayout, list[str]]:
        sep_line = re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE)
        given = self.delimiter or (sep_line and sep_line[1])
        tables = {
            candidate: _sample_rows(text, candidate, 1 if sep_line else 0)
            for candidate in ([given] if given else _DELIMITERS)
        }
        if self.mapping.relation == "node" and ".csv" in path.lower() and not given:
            del tables[SPACES]  # one column of names may hold spaces
        delimiter, header = self._by_names(tables) or self._by_shape(tables)
        rows = [row for row in tables[delimiter] if header is None or row.line > header.line]
        data = [row for row in rows if not row.comment]
        width = header.width if header else _common_width(data)
        if not width:
            data = [row for row in rows if is_row_like_comment(row.text, delimiter, row.width, row.width - 1)]
            width = _common_width(data)
        if not width:
            if is_cut:
                raise FileError(f"no row ends in its first {HEAD >> 10} KB. Remove the text above the table.")
            return TextLayout(delimiter=delimiter, encoding=encoding), warnings
        date_position = (
            _split_time_position(data) if delimiter == SPACES and (not header or _common_width(data) > width) else None
        )
        keys = list(sources.partitions(path, self.folder))
        if header:
            names = unique_names(header.fields[:width])
        else:
            if isinstance(flag := self.mapping.given.get("time"), tuple) or "+" in (flag or ""):
                date_position = None  # the date and the time of day are named as two columns
            signature = _KONECT.match(text)
            konect = bool(signature) or (width == 4 and bool(re.match(r"%", text) or re.search(r"\bout\.[^/]*$", path)))
            if date_position is None and self.mapping.relation != "events":
                width = max(width, *(row.width for row in data if len(row.fields) == len(data[0].fields)))
            names = self.mapping.headerless(width if date_position is None else width - 1, konect, path, keys)
            warnings += self._headerless_warnings(data, signature[1] if signature else None)
        roles = self.mapping.roles([*names, *keys], path)
        time = next((at for at in roles.get("time", ()) if at < len(names)), None)
        text_first_column = not data or not all(is_time(row.fields[0]) for row in data if row.fields[0])
        skip = header.last_line if header else 1 if sep_line else 0
        split_time = date_position is not None and date_position == time
        layout = TextLayout(tuple(names), delimiter, encoding, skip, time, text_first_column and time != 0, split_time)
        if self.is_sheet:  # cells cannot shift, so one under no header is a note in the margin
            return replace(layout, extra_fields="ignore"), warnings
        if header and not split_time and all(width - 1 not in positions for positions in roles.values()):
            if _LIST_NAME.search(names[-1]) and any(row.width > width for row in data):
                return replace(layout, extra_fields="join"), warnings
            if len(data) > 1 and len({row.width for row in data}) == 1 and data[0].width > width + 1:
                warnings.append(f"has more fields than its header, so {names[-1]!r} is read as the rest of each row.")
                return replace(layout, extra_fields="join"), warnings
        return layout, warnings

    def _headerless_warnings(self, data: list[_SampleRow], konect: str | None) -> list[str]:
        if konect == "bip" and not self.bipartite:
            return ["is bipartite and numbers each side from 1, but equal ids are read as one node. Give --bipartite."]
        if self.header is None and self.mapping.relation == "node" and not any(map(is_time, data[0].fields)):
            return [f"seems to have no header, so {data[0].fields[0]!r} is a node. Give --header or --no-header."]
        return []

    def _by_names(self, tables: dict[str, list[_SampleRow]]) -> tuple[str, _SampleRow] | None:
        """The first line that names every role, with the delimiter that suits it and the rows below."""
        if self.header is False:
            return None
        found = []
        for delimiter, rows in tables.items():
            for at, row in enumerate(rows):
                header = _uncommented(row)
                if len(header.fields) < len(self.mapping.required) or "".join(header.fields).isdecimal():
                    continue
                roles = self.mapping.by_name(header.fields)
                if roles.keys() >= set(self.mapping.required) and not all(map(is_time, header.fields)):
                    below = [other for other in rows[at + 1 :] if not other.comment]
                    fits = not below or _common_width(below) <= header.width <= len(below[0].fields)
                    fits = fits or self.is_sheet
                    if row.comment and (not fits or (below and not any(map(is_time, below[0].fields)))):
                        continue
                    if not self._has_rows(rows[:at], header.width, roles["time"][0] if "time" in roles else None):
                        found.append((row.comment, not fits, header.width == 1, delimiter == SPACES, delimiter, header))
                        if not row.comment:
                            break
        return min(found, key=lambda each: (*each[:4], each[4] != ","))[4:] if found else None

    def _has_rows(self, rows: list[_SampleRow], width: int, time: int | None) -> bool:
        """Whether lines above a would-be header are data, which must not be dropped as a title."""
        full = [row for row in rows if not row.comment and sum(map(bool, row.fields)) >= width]
        if self.mapping.relation == "node":
            return any(len(row.fields) == width for row in full)
        cells = [row.fields if time is None else [row.fields[time]] for row in full if row.width == width]
        return (width > 2 or len(full) > 4) and any(is_time(cell) for row in cells for cell in row)

    def _by_shape(self, tables: dict[str, list[_SampleRow]]) -> tuple[str, _SampleRow | None]:
        """The delimiter that gives the most regular table, and its header if it has one."""

        def score(delimiter: str) -> tuple[bool, bool, float, bool]:
            rows = [row for row in tables[delimiter] if not row.comment] or tables[delimiter]
            width = _common_width(rows)
            regular = [row for row in rows if row.width <= width <= len(row.fields)]
            timed = "time" not in self.mapping.given or any(any(map(is_time, row.fields)) for row in regular[-3:])
            enough = width >= max(2, len(self.mapping.required))
            return enough, timed, len(regular) / (len(rows) or 1), not enough and delimiter == ","

        delimiter = max(tables, key=score)
        rows = [row for row in tables[delimiter] if not row.comment]
        width = _common_width(rows)
        # A title fills less than half a row.
        at = next((at for at, row in enumerate(rows) if 2 * sum(map(bool, row.fields)) > width), None)
        if at is None or self.header is False:
            return delimiter, None
        return delimiter, rows[at] if self.header or self._is_header(rows[at], rows[at + 1 :]) else None

    def _is_header(self, row: _SampleRow, below: list[_SampleRow]) -> bool:
        if any(map(is_time, row.fields)):
            return False
        if len(self.mapping.by_name(row.fields)) >= min(2, len(self.mapping.required)):
            return True
        columns = [[other.fields[at] for other in below if at < len(other.fields)] for at in range(row.width)]
        if any(name and name in column for name, column in zip(row.fields, columns, strict=False)):
            return False
        if "time" in self.mapping.given:
            return row.width >= min(len(self.mapping.required), _common_width(below))
        return any(column and all(map(is_time, column)) for column in columns)


def _sample_rows(text: str, delimiter: str, skip: int) -> list[_SampleRow]:
    rows: list[_SampleRow] = []
    start, line, remaining, comments = 0, 1, _SAMPLE_ROWS, 0
    while start < len(text) and remaining:
        end = text.index("\n", start) + 1
        comment = text[start:end].lstrip(" ").startswith(COMMENTS)
        try:
            fields, length = split_row(text[start:end], 0, delimiter) if comment else split_row(text, start, delimiter)
            end = end if comment else length
        except FileError:
            fields = text[start : end - 1].split(delimiter)
        last = line + text.count("\n", start, end) - 1
        if line > skip and "".join(fields).strip():
            rows.append(_SampleRow([field.strip() for field in fields], line, last, text[start:end]))
            if comment:
                comments += 1
            else:
                remaining, comments = remaining - 1, 0
            if comments > _SAMPLE_ROWS:  # in a long run of comments, only the last may hold a header
                del rows[-_SAMPLE_ROWS - 1]
        start, line = end, last + 1
    return rows


def _uncommented(row: _SampleRow) -> _SampleRow:
    """The row without its comment character, since a header may be written as a comment."""
    if not row.comment:
        return row
    first = row.fields[0].lstrip("#% ")
    spaced = not first and re.match(r" *[#%]+\s", row.text)
    return row._replace(fields=row.fields[1:] if spaced else [first, *row.fields[1:]])


def _common_width(rows: list[_SampleRow]) -> int:
    """The most common number of fields, not counting trailing columns that are always empty."""
    if not rows:
        return 0
    counts = Counter(len(row.fields) for row in rows)
    usual = max(counts, key=lambda count: counts[count])
    return max(row.width for row in rows if len(row.fields) == usual)


def _split_time_position(rows: list[_SampleRow]) -> int | None:
    """The position of a date whose time of day is in the next field."""
    for row in rows[:1]:
        for at in range(len(row.fields) - 1):
            if re.match(r"\d\d?:\d\d", row.fields[at + 1]) and is_time(join_time(row.fields, at)[at]):
                return at
    return None
