"""Delimited text as columns of text."""

from __future__ import annotations

import re
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from timedmotif import arrays
from timedmotif.inputs.formats.text.blocks import Block, TextLayout, UnfinishedRow
from timedmotif.inputs.formats.text.decoding import Chunk, count_lines
from timedmotif.inputs.formats.text.directives import declared_names
from timedmotif.inputs.messages import plural
from timedmotif.inputs.raw import FileError
from timedmotif.inputs.schema.column_mapping import fold_name, unique_names
from timedmotif.inputs.times.parsing import LOOKS_LIKE_COMMENT, is_time
from timedmotif.inputs.times.time_column import trimmed

SPACES = " "  # as a delimiter: any run of spaces and tabs
STAND_IN = "\x01"  # stands for a delimiter of several characters while a chunk is parsed
COMMENTS = ("#", "%", "```", "\x1a")  # the last two: a code fence, and the end of a DOS file

_QUOTED = (r'"([^"]*(?:""[^"]*)*)"', r'"([^"\\]*(?:\\.[^"\\]*)*)"')  # RFC 4180's doubled quotes; Spark's backslashes


def split_row(text: str, start: int, delimiter: str, quoted: bool = True) -> tuple[list[str], int]:
    """The fields of the row that starts here, and where the next row starts. The text ends with a line end."""
    end = text.index("\n", start)
    line = text[start:end]
    if '"' not in line or not quoted:
        return re.split(r"[ \t]+", line.strip()) if delimiter == SPACES else line.split(delimiter), end + 1
    fields = []
    while True:
        doubled, escaped, bare = _field_patterns(delimiter)
        # The patterns would take minutes to find that a long text has no closing quote.
        if text[start] == '"' and text.find('"', start + 1) < 0:
            raise UnfinishedRow(_unclosed(line))
        if match := doubled.match(text, start):
            fields.append(match[1].replace('""', '"'))
        elif match := bare.match(text, start):
            fields.append(match[1])
        elif (match := escaped.match(text, start)) and "\n" not in match[1]:
            fields.append(re.sub(r'\\(["\\])', r"\1", match[1]))
        else:
            closed = re.compile(r"\s*" + _QUOTED[0] + '(?!")').match(text, start)
            raise (FileError if closed else UnfinishedRow)(_unclosed(line))
        start = match.end()
        if match[2].endswith("\n"):
            return fields, start


def _unclosed(line: str) -> str:
    advice = 'Close it, and write a quote inside a field as "".'
    return f"a quote in {line[:80]!r} is not closed at its field's end. {advice}"


@cache
def _field_patterns(delimiter: str) -> tuple[re.Pattern[str], ...]:
    pad = "[ ]*" if delimiter == "\t" else r"[ \t]*"
    separator = r" \t" if delimiter == SPACES else re.escape(delimiter)
    end = rf"({pad}\n|{pad}[{separator}])"
    bare = rf'{pad}(?!{pad}")([^{separator}\n]*)' + (end if delimiter == SPACES else rf"([{separator}\n])")
    return *(re.compile(pad + quoted + end) for quoted in _QUOTED), re.compile(bare)


def join_time(fields: list[str], at: int) -> list[str]:
    """Makes one field of a date and the time of day after it."""
    return [*fields[:at], " ".join(fields[at : at + 2]), *fields[at + 2 :]]


class DelimitedParser:
    def __init__(self, layout: TextLayout) -> None:
        assert layout.delimiter is not None
        self.layout, self.delimiter = layout, layout.delimiter
        self.long_delimiter = layout.delimiter if len(layout.delimiter) > 1 else None
        if self.long_delimiter:
            self.delimiter = STAND_IN
        self.names = [fold_name(name) for name in layout.names]

    def block(self, chunk: Chunk) -> tuple[Block, UnfinishedRow | None]:
        if self.long_delimiter:
            chunk = chunk._replace(data=chunk.data.replace(self.long_delimiter.encode(), STAND_IN.encode()))
        plain = self._parse_with_arrow(chunk)
        block, unfinished = (plain, None) if plain else self._parse_in_python(chunk)
        if self.long_delimiter and b'"' in chunk.data:  # a quoted field may hold it
            for name, column in block.columns.items():
                block.columns[name] = pc.replace_substring(column, STAND_IN, self.long_delimiter)
        if self.layout.unset:
            unset = arrays.strings(self.layout.unset)
            for name, column in block.columns.items():
                block.columns[name] = pc.if_else(pc.is_in(column, unset), pa.nulls(len(column), column.type), column)
        return block, unfinished

    def _parse_with_arrow(self, chunk: Chunk) -> Block | None:
        """The fast path, with Arrow's CSV reader. Returns None unless each line is one well-formed row."""
        data, quoted = chunk.data, self.layout.quoted
        if self.delimiter == SPACES and b'"' not in data:
            data = data.replace(b"\t", b" ")
            if b"  " in data or b" \n" in data or b"\n " in data or data.startswith(b" "):
                data = re.sub(rb"(?m)^ +| +$| +(?= )", b"", data)
        elif (
            self.delimiter == SPACES
            or not self.delimiter.isascii()
            or quoted
            and not _well_quoted(data, self.delimiter)
        ):
            return None
        if (b"#" in data or b"%" in data) and re.search(rb"(?m)^[ \t]*[#%]", data):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=self.names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char='"' if quoted else False,
                    ignore_empty_lines=False,
                    newlines_in_values=b'"' in data,
                ),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(self.names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if table[0].num_chunks != 1 or table.num_rows != count_lines(data):
            return None
        columns = [trimmed(column.chunk(0)) for column in table.columns]
        lines = np.arange(chunk.line, chunk.line + table.num_rows, dtype=np.int64)
        if all(column.null_count for column in columns):
            kept = np.flatnonzero(np.any([arrays.mask(column.is_valid()) for column in columns], axis=0))
            columns, lines = [column.take(arrays.to_arrow(kept)) for column in columns], lines[kept]
        return Block(dict(zip(self.names, columns, strict=True)), lines, np.zeros(len(lines), np.int32))

    def _parse_in_python(self, chunk: Chunk) -> tuple[Block, UnfinishedRow | None]:
        text, start, line, width = chunk.data.decode(), 0, chunk.line, len(self.names)
        rows, lines, flags, unfinished = [], [], [], None
        while start < len(text):
            end = text.index("\n", start) + 1
            like_comment = text[start:end].lstrip(" ").startswith(COMMENTS)
            if like_comment and self.layout.unset:
                self._check_directive(text[start:end], line)
            elif not like_comment or self._is_row(text[start:end]):
                try:
                    fields, end = split_row(text, start, self.delimiter, self.layout.quoted)
                except FileError as error:
                    error.line = line
                    if not isinstance(error, UnfinishedRow):
                        raise
                    unfinished = error
                    break
                if len(fields) != width:
                    fields = self._fitted(fields, width)
                if "".join(fields).strip():
                    if len(fields) < width or "".join(fields[width:]).strip():
                        raise FileError(
                            f"the row {text[start : end - 1][:80]!r} has {plural(len(fields), 'field')}, "
                            f"but the table has {width}. Correct it, and quote fields that hold "
                            f"{self.layout.delimiter!r}.",
                            line,
                        )
                    rows.append(fields)
                    lines.append(line)
                    flags.append(LOOKS_LIKE_COMMENT if like_comment else 0)
            line += text.count("\n", start, end)
            start = end
        columns = {name: trimmed(arrays.strings([row[at] for row in rows])) for at, name in enumerate(self.names)}
        return Block(columns, np.array(lines, np.int64), np.array(flags, np.int32)), unfinished

    def _fitted(self, fields: list[str], width: int) -> list[str]:
        """Makes a row as wide as the header, where the layout explains the difference."""
        layout = self.layout
        if layout.split_time and layout.time is not None and len(fields) > width:
            fields = join_time(fields, layout.time)
        if layout.extra_fields == "ignore":
            return (fields + [""] * width)[:width]
        if layout.extra_fields == "join" and len(fields) > width:
            return [*fields[: width - 1], self.delimiter.join(fields[width - 1 :])]
        return fields

    def _check_directive(self, text: str, line: int) -> None:
        """A server repeats its #Fields line when it restarts, and may then log other fields."""
        names = declared_names(text)
        if names is not None and tuple(unique_names(names)) != self.layout.names:
            raise FileError("the fields change here. Split the file at this line, and name the folder.", line)

    def _is_row(self, line: str) -> bool:
        return self.layout.text_first_column and is_row_like_comment(
            line, self.delimiter, len(self.names), self.layout.time
        )


def is_row_like_comment(line: str, delimiter: str, width: int, time: int | None) -> bool:
    """Whether a line such as `#python,ann,5` is a row, although it starts with a comment character."""
    try:
        fields, _ = split_row(line, 0, delimiter)
    except FileError:
        return False
    row_shaped = bool(re.match(r" *[#%][^\s#%]", line)) and len(fields) >= width and not "".join(fields[width:]).strip()
    return row_shaped and (time is None or is_time(fields[time].strip()))


def _well_quoted(data: bytes, delimiter: str) -> bool:
    """Whether every quote opens a field, closes one or is doubled. Arrow would accept other quotes silently."""
    if b'"' not in data:
        return True
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(f'"\n{delimiter}'.encode())).all())
