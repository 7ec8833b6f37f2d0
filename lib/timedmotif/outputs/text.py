"""Formats values as text and rows as CSV."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.arrays import strings, to_arrow

_FORMULA = r"^(?:[\t\r]|\s*[=+\-@＝＋－＠](?s:.))"
_NUMBER = r"^[+-](?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$"
_ROWS_PER_WRITE = 65_536

# Arrow imports pandas to convert a Python string, which takes longer than most runs.
_APOSTROPHE, _QUOTE, _TWO_QUOTES, _COMMA, _NEWLINE = strings(["'", '"', '""', ",", "\n"])
_EMPTY = pc.utf8_slice_codeunits(_COMMA, 0, 0)


def as_text(column: pa.Array, escape_formulas: bool = False) -> pa.Array:
    """The values as strings; nulls stay null."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    data_type = column.type
    if _is_text(data_type):
        text = column.cast(pa.string())
        if not escape_formulas:
            return text
        is_formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
        return pc.if_else(is_formula, pc.binary_join_element_wise(_APOSTROPHE, text, _EMPTY), text)
    if (
        pa.types.is_integer(data_type)
        or pa.types.is_boolean(data_type)
        or pa.types.is_date(data_type)
        or pa.types.is_null(data_type)
    ):
        return column.cast(pa.string())
    if pa.types.is_floating(data_type):
        text = pc.replace_substring_regex(column.cast(pa.string()), r"^(-?\d+)$", r"\1.0")
        return _reformat_scientific(text, "e", lambda value: repr(float(value)))
    if pa.types.is_decimal(data_type):
        return _reformat_scientific(column.cast(pa.string()), "E", lambda value: format(Decimal(value), "f"))
    if pa.types.is_timestamp(data_type):
        text = column.cast(pa.timestamp(data_type.unit)).cast(pa.string())
        return pc.replace_substring_regex(text, r"^(\S+) ([\d:]+)(?:(\.\d*[1-9])0*|\.0*)?$", r"\1T\2\3Z")
    return strings([None if value is None else _format_value(value) for value in column.to_pylist()])


def _is_text(data_type: pa.DataType) -> bool:
    return bool(
        pa.types.is_string(data_type) or pa.types.is_large_string(data_type) or pa.types.is_string_view(data_type)
    )


def _reformat_scientific(text: pa.Array, exponent_letter: str, reformat: Callable[[str], str]) -> pa.Array:
    """Reformats the values that Arrow wrote in scientific notation, which it uses more readily than Python."""
    has_exponent = pc.match_substring(text, exponent_letter)
    if not has_exponent.true_count:
        return text
    return pc.replace_with_mask(
        text, has_exponent, strings([reformat(each) for each in text.filter(has_exponent).to_pylist()])
    )


def _format_value(value: Any) -> str:
    if isinstance(value, pa.MonthDayNano) and not value.months:
        return str(timedelta(days=value.days, microseconds=value.nanoseconds // 1000))
    if isinstance(value, datetime):  # inside an array; it is spelled as in a column of its own
        utc = value.astimezone(timezone.utc) if value.tzinfo else value
        return utc.replace(tzinfo=None).isoformat(timespec="microseconds").rstrip("0").rstrip(".") + "Z"
    if isinstance(value, list | dict):
        return json.dumps(value, default=_format_value, ensure_ascii=False)
    return value.hex() if isinstance(value, bytes) else str(value)


def write_csv(
    names: Sequence[str], batches: Iterable[pa.RecordBatch], stream: BinaryIO, escape_formulas: bool = False
) -> int:
    """Writes a header and the rows, in UTF-8, and returns their number. A null is empty; an empty string is quoted."""
    header = _csv_lines([strings([name]) for name in names], escape_formulas)
    rows = 0
    for batch in batches:
        for start in range(0, batch.num_rows, _ROWS_PER_WRITE):
            lines = _csv_lines(batch.slice(start, _ROWS_PER_WRITE).columns, escape_formulas)
            if not rows + start:  # written late, so that a run that fails at once prints nothing
                stream.write(header)
            stream.write(lines)
        rows += batch.num_rows
    if not rows:
        stream.write(header)
    return rows


def _csv_lines(columns: Sequence[pa.Array], escape_formulas: bool) -> pa.Buffer:
    fields = []
    for column in columns:
        text = as_text(column, escape_formulas)
        if not pa.types.is_primitive(column.type):
            needs_quotes = pc.match_substring_regex(text, r'^$|[",\r\n]')
            if needs_quotes.true_count:
                quoted = pc.binary_join_element_wise(_QUOTE, pc.replace_substring(text, '"', '""'), _QUOTE, _EMPTY)
                text = pc.if_else(needs_quotes, quoted, text)
        fields.append(pc.coalesce(text, _TWO_QUOTES if len(columns) == 1 else _EMPTY))  # readers skip a blank line
    fields[-1] = pc.binary_join_element_wise(fields[-1], _NEWLINE, _EMPTY)
    lines = pc.binary_join_element_wise(*fields, _COMMA)
    as_one_list = pa.ListArray.from_arrays(to_arrow(np.array([0, len(lines)], np.int32)), lines)
    return pc.binary_join(as_one_list, _EMPTY)[0].as_buffer()
