"""JSON as columns of text."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from timedmotif import arrays
from timedmotif.inputs.formats.text.blocks import Block, UnfinishedRow
from timedmotif.inputs.formats.text.decoding import Chunk
from timedmotif.inputs.raw import FileError
from timedmotif.inputs.schema.column_mapping import fold_name
from timedmotif.inputs.times.time_column import trimmed

_CONSTANTS = {"Infinity": "inf", "-Infinity": "-inf"}  # and NaN is null
_BETWEEN_VALUES = re.compile(r"(?:[\s,]+|(?://|[#%]|```).*)*")


class JsonParser:
    """Parses objects that follow one another, or are in one array. Numbers are kept as written."""

    def __init__(self, targets: str | None = None) -> None:
        """An object whose key `targets` (folded) holds a list gives one row for each element."""
        self.targets = targets
        self.decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=_CONSTANTS.get).raw_decode

    def block(self, chunk: Chunk) -> tuple[Block, UnfinishedRow | None]:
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
                    raise FileError(message, line) from None
                unfinished = UnfinishedRow(message, line)
                while lines and lines[-1] == line:  # this line will be read again
                    del rows[-1], lines[-1]
                break
            if not isinstance(value, dict):
                raise FileError(f"{_excerpt(text, start)} is not a JSON object. Write one object for each row.", line)
            if text.find("[", start, end) >= 0 or text.find("{", start + 1, end) >= 0:
                flat = dict(_flattened(value, json.loads(text[start:end]), "", self.targets))
                exploded = _one_for_each_target(flat, line)
                rows += exploded
                lines += [line] * len(exploded)
            else:
                rows.append(value)
                lines.append(line)
            start = end
        return Block(_columns(rows), np.array(lines, np.int64), np.zeros(len(lines), np.int32)), unfinished


def _excerpt(text: str, start: int) -> str:
    return repr(text[start : text.index("\n", start)][:80])


def _flattened(
    as_written: dict[str, Any], typed: dict[str, Any], prefix: str, targets: str | None
) -> Iterator[tuple[str, Any]]:
    """Nested keys are joined with dots. Lists become JSON text, but for the list of targets."""
    for key, value in as_written.items():
        if isinstance(value, dict):
            yield from _flattened(value, typed[key], f"{prefix}{key}.", targets)
        elif isinstance(value, list) and fold_name(prefix + key) != targets:
            yield prefix + key, json.dumps(typed[key], ensure_ascii=False)
        else:
            yield prefix + key, value


def _one_for_each_target(row: dict[str, Any], line: int) -> list[dict[str, Any]]:
    for key, targets in row.items():
        if isinstance(targets, list):
            if any(isinstance(target, dict | list) for target in targets):
                raise FileError(f"the list {key!r} holds objects or lists. Write the targets as a list of ids.", line)
            return [row | {key: target} for target in targets or [None]]  # a row with no target is reported
    return [row]


def _columns(rows: list[dict[str, Any]]) -> dict[str, pa.Array]:
    merged: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for keys in dict.fromkeys(map(tuple, rows)) for key in keys):
        values = [row.get(key) for row in rows]
        if (earlier := merged.get(fold_name(key))) is not None:
            if any(old is not None and new is not None for old, new in zip(earlier, values, strict=True)):
                raise FileError(f"the key {key!r} differs from another of its object only in case. Rename one.")
            values = [new if old is None else old for old, new in zip(earlier, values, strict=True)]
        merged[fold_name(key)] = values
    return {name: trimmed(arrays.strings(list(map(_text, values)))) for name, values in merged.items()}


def _text(value: str | bool | None) -> str | None:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return None if value is None else str(value).lower()
