"""Chunks of delimited text or JSON as columns of text, with the line that each row starts in."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from timedmotif.inputs import arrays
from timedmotif.inputs.columns import fold
from timedmotif.inputs.decoding import Chunk, Fault
from timedmotif.inputs.spellings import MARKED, WESTERN, is_time
from timedmotif.inputs.times import trimmed

SPACES = " "  # as a delimiter: any run of spaces and tabs
COMMENTS = ("#", "%")
LONGEST_ROW = 64 << 20

_QUOTED = (r'"([^"]*(?:""[^"]*)*)"', r'"([^"\\]*(?:\\.[^"\\]*)*)"')  # the standard's way, and Spark's
_BETWEEN_VALUES = re.compile(r"(?:[\s,]+|(?://|[#%]).*)*")


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...] = ()  # none if the file has no table
    delimiter: str | None = None  # None for JSON
    encoding: str | None = None
    skip: int = 0  # lines before the first row
    time: int | None = None  # the time's position
    free_start: bool = False  # the first column holds names, so one of them may start as a comment does
    split_time: bool = False  # the time holds a space, and so does the delimiter


class Block(NamedTuple):
    columns: dict[str, pa.Array]  # by folded name
    lines: NDArray[np.int64]
    flags: NDArray[np.int32]


class Unfinished(Fault):
    """The text ends inside a row."""


def blocks_of(source: Iterable[Chunk], layout: Layout) -> Iterator[Block]:
    parse = _Json().block if layout.delimiter is None else _Delimited(layout).block
    held: Chunk | None = None
    fault = None
    for chunk in source:
        if held:
            chunk = Chunk(held.data + chunk.data, held.line, held.western or chunk.western)
        elif chunk.line <= layout.skip:
            *skipped, data = chunk.data.split(b"\n", layout.skip - chunk.line + 1)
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


def split_row(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """The fields of the row that starts here, and where the next row starts. The text ends with a line end."""
    end = text.index("\n", start)
    line = text[start:end]
    if '"' not in line:
        return re.split(r"[ \t]+", line.strip()) if delimiter == SPACES else line.split(delimiter), end + 1
    fields = []
    while True:
        doubled, escaped, bare = _field_patterns(delimiter)
        if match := doubled.match(text, start):
            fields.append(match[1].replace('""', '"'))
        elif match := bare.match(text, start):
            fields.append(match[1])
        elif (match := escaped.match(text, start)) and "\n" not in match[1]:
            fields.append(re.sub(r'\\(["\\])', r"\1", match[1]))
        else:
            closed = re.compile(r"\s*" + _QUOTED[0] + '(?!")').match(text, start)
            mend = 'Close it, and write a quote inside a field as "".'
            raise (Fault if closed else Unfinished)(
                f"a quote in {line[:80]!r} is not closed at its field's end. {mend}"
            )
        start = match.end()
        if match[2].endswith("\n"):
            return fields, start


@cache
def _field_patterns(delimiter: str) -> tuple[re.Pattern[str], ...]:
    pad = "[ ]*" if delimiter == "\t" else r"[ \t]*"
    mark = r" \t" if delimiter == SPACES else re.escape(delimiter)
    end = rf"({pad}\n|{pad}[{mark}])"
    bare = rf'{pad}(?!{pad}")([^{mark}\n]*)' + (end if delimiter == SPACES else rf"([{mark}\n])")
    return *(re.compile(pad + quoted + end) for quoted in _QUOTED), re.compile(bare)


def join_time(fields: list[str], at: int) -> list[str]:
    """Makes one field of a date and the time of day after it."""
    return [*fields[:at], " ".join(fields[at : at + 2]), *fields[at + 2 :]]


class _Delimited:
    def __init__(self, layout: Layout) -> None:
        assert layout.delimiter is not None
        self.layout, self.delimiter = layout, layout.delimiter
        self.names = [fold(name) for name in layout.names]

    def block(self, chunk: Chunk) -> tuple[Block, Unfinished | None]:
        plain = self._plain(chunk)
        return (plain, None) if plain else self._any(chunk)

    def _plain(self, chunk: Chunk) -> Block | None:
        """Arrow's reader, which is far faster, where each line is one well-formed row."""
        data = chunk.data
        if self.delimiter == SPACES and b'"' not in data:
            data = data.replace(b"\t", b" ")
            if b"  " in data or b" \n" in data or b"\n " in data or data.startswith(b" "):
                data = re.sub(rb"(?m)^ +| +$| +(?= )", b"", data)
        elif self.delimiter == SPACES or not self.delimiter.isascii() or not _well_quoted(data, self.delimiter):
            return None
        if (b"#" in data or b"%" in data) and re.search(rb"(?m)^[ \t]*[#%]", data):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=self.names),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter, ignore_empty_lines=False, newlines_in_values=b'"' in data
                ),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(self.names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != data.count(b"\n"):
            return None
        columns = [trimmed(pa.concat_arrays(column.chunks)) for column in table.columns]
        lines = np.arange(chunk.line, chunk.line + table.num_rows, dtype=np.int64)
        if all(column.null_count for column in columns):
            kept = np.flatnonzero(np.any([arrays.mask(column.is_valid()) for column in columns], axis=0))
            columns, lines = [column.take(arrays.numbers(kept)) for column in columns], lines[kept]
        return Block(dict(zip(self.names, columns, strict=True)), lines, np.zeros(len(lines), np.int32))

    def _any(self, chunk: Chunk) -> tuple[Block, Unfinished | None]:
        text, start, line, width = chunk.data.decode(), 0, chunk.line, len(self.names)
        rows, lines, flags, unfinished = [], [], [], None
        while start < len(text):
            end = text.index("\n", start) + 1
            marked = text[start:end].lstrip(" ").startswith(COMMENTS)
            if not marked or self._is_row(text[start:end]):
                try:
                    fields, end = split_row(text, start, self.delimiter)
                except Fault as fault:
                    fault.line = line
                    if not isinstance(fault, Unfinished):
                        raise
                    unfinished = fault
                    break
                if self.layout.split_time and self.layout.time is not None and len(fields) > width:
                    fields = join_time(fields, self.layout.time)
                if "".join(fields).strip():
                    if len(fields) < width or "".join(fields[width:]).strip():
                        raise Fault(
                            f"the row {text[start : end - 1][:80]!r} has {len(fields)} field{'s' * (len(fields) > 1)}, "
                            f"but the table has {width}. Correct it, and quote fields that hold {self.delimiter!r}.",
                            line,
                        )
                    rows.append(fields)
                    lines.append(line)
                    flags.append(MARKED * marked)
            line += text.count("\n", start, end)
            start = end
        columns = {name: trimmed(arrays.strings([row[at] for row in rows])) for at, name in enumerate(self.names)}
        return Block(columns, np.array(lines, np.int64), np.array(flags, np.int32)), unfinished

    def _is_row(self, line: str) -> bool:
        return self.layout.free_start and is_marked_row(line, self.delimiter, len(self.names), self.layout.time)


def is_marked_row(line: str, delimiter: str, width: int, time: int | None) -> bool:
    """Whether a line such as `#python,ann,5` is a row, though it starts as a comment does."""
    try:
        fields, _ = split_row(line, 0, delimiter)
    except Fault:
        return False
    shaped = bool(re.match(r" *[#%][^\s#%]", line)) and len(fields) >= width and not "".join(fields[width:]).strip()
    return shaped and (time is None or is_time(fields[time].strip()))


def _well_quoted(data: bytes, delimiter: str) -> bool:
    """Whether every quote opens a field, closes one or is doubled. Arrow would pass over others."""
    if b'"' not in data:
        return True
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(f'"\n{delimiter}'.encode())).all())


class _Json:
    """Objects one after another, or in one array. Numbers keep their spelling."""

    def __init__(self) -> None:
        self.decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None).raw_decode

    def block(self, chunk: Chunk) -> tuple[Block, Unfinished | None]:
        text, start, line = chunk.data.decode(), 0, chunk.line
        rows: list[dict[str, Any]] = []
        lines: list[int] = []
        unfinished, counted = None, 0
        while (start := _BETWEEN_VALUES.match(text, start).end()) < len(text):  # type: ignore[union-attr]
            if text[start] in "[]":
                start += 1
                continue
            line, counted = line + text.count("\n", counted, start), start
            try:
                value, end = self.decode(text, start)
            except (json.JSONDecodeError, RecursionError) as error:
                message = f"{_excerpt(text, start)} is not JSON ({getattr(error, 'msg', 'too deep')}). Correct it."
                if getattr(error, "pos", 0) < len(text) - 1:
                    raise Fault(message, line) from None
                unfinished = Unfinished(message, line)
                while lines and lines[-1] == line:  # this line will be read again
                    del rows[-1], lines[-1]
                break
            if not isinstance(value, dict):
                raise Fault(f"{_excerpt(text, start)} is not a JSON object. Write one object for each row.", line)
            if text.find("[", start, end) >= 0 or text.find("{", start + 1, end) >= 0:
                value = dict(_flat(value, json.loads(text[start:end]), ""))
            rows.append(value)
            lines.append(line)
            start = end
        return Block(_columns(rows), np.array(lines, np.int64), np.zeros(len(lines), np.int32)), unfinished


def _excerpt(text: str, start: int) -> str:
    return repr(text[start : text.index("\n", start)][:80])


def _flat(spelt: dict[str, Any], typed: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in spelt.items():
        if isinstance(value, dict):
            yield from _flat(value, typed[key], f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(typed[key], ensure_ascii=False) if isinstance(value, list) else value


def _columns(rows: list[dict[str, Any]]) -> dict[str, pa.Array]:
    merged: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for keys in dict.fromkeys(map(tuple, rows)) for key in keys):
        values = [row.get(key) for row in rows]
        if (earlier := merged.get(fold(key))) is not None:
            if any(old is not None and new is not None for old, new in zip(earlier, values, strict=True)):
                raise Fault(f"the key {key!r} differs from another of its object only in case. Rename one.")
            values = [new if old is None else old for old, new in zip(earlier, values, strict=True)]
        merged[fold(key)] = values
    return {name: trimmed(arrays.strings(list(map(_text, values)))) for name, values in merged.items()}


def _text(value: str | bool | None) -> str | None:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return None if value is None else str(value).lower()
