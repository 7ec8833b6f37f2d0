"""What the command prints: rows on standard output, all else on standard error."""

from __future__ import annotations

import io
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, BinaryIO

from timedmotif.cli import progress_line

if TYPE_CHECKING:
    import pyarrow as pa

_SHOWN_ROWS = 1_000
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def escape_controls(text: str, keep: str = "") -> str:
    """The text with its terminal control characters escaped."""
    return _CONTROLS.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


def say(text: str) -> None:
    with progress_line.hidden():
        print(escape_controls(text, keep="\n"), file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def messages(quiet: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("timedmotif"), _Messages()
    before = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]


def print_text(text: str) -> None:
    text = text.rstrip("\n")
    if sys.stdout.isatty():
        print(escape_controls(text, keep="\n"))
    else:
        _standard_output().write(text.encode(errors="backslashreplace") + b"\n")


class _Decoding(io.BytesIO):
    def write(self, data: Any) -> int:
        return sys.stdout.write(bytes(data).decode())


def _standard_output() -> BinaryIO:
    """For UTF-8, whatever the locale. In a notebook's kernel, as on Databricks, it takes text only."""
    sys.stdout.flush()
    return getattr(sys.stdout, "buffer", None) or _Decoding()


def print_rows(rows: pa.RecordBatchReader) -> int:
    """Prints a table on a terminal and CSV elsewhere, and returns the number of rows."""
    from timedmotif.outputs.text import write_csv

    if sys.stdout.isatty():
        return _print_table(rows)
    return write_csv(rows.schema.names, rows, _standard_output())


def _print_table(rows: pa.RecordBatchReader) -> int:
    import pyarrow as pa
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from timedmotif.outputs.text import as_text

    table, count = Table(box=box.SIMPLE_HEAD, show_edge=False), 0
    for field in rows.schema:
        is_number = pa.types.is_integer(field.type) or pa.types.is_floating(field.type)
        side = "right" if is_number or pa.types.is_decimal(field.type) else "left"
        table.add_column(Text(escape_controls(field.name)), justify=side, overflow="fold")  # type: ignore[arg-type]
    for batch in rows:
        if count < _SHOWN_ROWS:
            columns = [as_text(column).to_pylist() for column in batch.slice(0, _SHOWN_ROWS - count).columns]
            for row in zip(*columns, strict=True):
                table.add_row(*(Text("null", "dim") if cell is None else Text(escape_controls(cell)) for cell in row))
        count += batch.num_rows
    with progress_line.hidden():
        Console().print(table)
    more = f"; the first {_SHOWN_ROWS:,} are shown, and --out or a pipe gets all" if count > _SHOWN_ROWS else ""
    say(f"{count:,} {'match' if count == 1 else 'matches'}{more}")
    return count
