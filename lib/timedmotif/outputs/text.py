"""Values as text, and rows as CSV."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.arrays import strings, to_arrow

_FORMULA = r"^(?:[\t\r]|\s*[=+\-@＝＋－＠](?s:.))"
_NUMBER = r"^[+-](?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$"
_ROWS_AT_ONCE = 65_536

# Arrow imports pandas to convert a Python string, which takes longer than most runs.
_APOSTROPHE, _QUOTE, _QUOTES, _COMMA, _NEWLINE = strings(["'", '"', '""', ",", "\n"])
_NOTHING = pc.utf8_slice_codeunits(_COMMA, 0, 0)


def as_text(column: pa.Array, escape_formulas: bool = False) -> pa.Array:
    """The values as strings; nulls stay null."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if _is_text(kind):
        text = column.cast(pa.string())
        if not escape_formulas:
            return text
        runs = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
        return pc.if_else(runs, pc.binary_join_element_wise(_APOSTROPHE, text, _NOTHING), text)
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_date(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    if pa.types.is_floating(kind):
        text = pc.replace_substring_regex(column.cast(pa.string()), r"^(-?\d+)$", r"\1.0")
        return _respell(text, "e", lambda value: repr(float(value)))
    if pa.types.is_decimal(kind):
        return _respell(column.cast(pa.string()), "E", lambda value: format(Decimal(value), "f"))
    if pa.types.is_timestamp(kind):
        text = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return pc.replace_substring_regex(text, r"^(\S+) ([\d:]+)(?:(\.\d*[1-9])0*|\.0*)?$", r"\1T\2\3Z")
    return strings([None if value is None else _spell(value) for value in column.to_pylist()])


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def _respell(text: pa.Array, mark: str, spell: Callable[[str], str]) -> pa.Array:
    """Arrow writes an exponent sooner than people do."""
    marked = pc.match_substring(text, mark)
    if not marked.true_count:
        return text
    return pc.replace_with_mask(text, marked, strings([spell(each) for each in text.filter(marked).to_pylist()]))


def _spell(value: Any) -> str:
    if isinstance(value, pa.MonthDayNano) and not value.months:
        return str(timedelta(days=value.days, microseconds=value.nanoseconds // 1000))
    if isinstance(value, list | dict):
        return json.dumps(value, default=_spell, ensure_ascii=False)
    return value.hex() if isinstance(value, bytes) else str(value)


def write_csv(
    names: Sequence[str], batches: Iterable[pa.RecordBatch], stream: BinaryIO, escape_formulas: bool = False
) -> int:
    """Writes a header and the rows, in UTF-8, and returns their number. A null is empty; an empty string is quoted."""
    header = _lines([strings([name]) for name in names], escape_formulas)
    rows = 0
    for batch in batches:
        for start in range(0, batch.num_rows, _ROWS_AT_ONCE):
            lines = _lines(batch.slice(start, _ROWS_AT_ONCE).columns, escape_formulas)
            if not rows + start:  # not before, so that a run which fails at once prints nothing
                stream.write(header)
            stream.write(lines)
        rows += batch.num_rows
    if not rows:
        stream.write(header)
    return rows


def _lines(columns: Sequence[pa.Array], escape_formulas: bool) -> pa.Buffer:
    fields = []
    for column in columns:
        text = as_text(column, escape_formulas)
        if not pa.types.is_primitive(column.type):
            special = pc.match_substring_regex(text, r'^$|[",\r\n]')
            if special.true_count:
                quoted = pc.binary_join_element_wise(_QUOTE, pc.replace_substring(text, '"', '""'), _QUOTE, _NOTHING)
                text = pc.if_else(special, quoted, text)
        fields.append(pc.coalesce(text, _QUOTES if len(columns) == 1 else _NOTHING))  # readers skip a blank line
    fields[-1] = pc.binary_join_element_wise(fields[-1], _NEWLINE, _NOTHING)
    lines = pc.binary_join_element_wise(*fields, _COMMA)
    whole = pa.ListArray.from_arrays(to_arrow(np.array([0, len(lines)], np.int32)), lines)
    return pc.binary_join(whole, _NOTHING)[0].as_buffer()
