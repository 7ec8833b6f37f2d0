"""A sheet of an xlsx workbook as CSV text, so that titles, headers and types are found as in any text file."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import IO, Any

from timedmotif.inputs import sources
from timedmotif.inputs.raw import FileError

_BLOCK = 256 << 10
_MOST_ROWS = 1 << 20  # of a sheet, by the standard
_MOST_PADDING = 256  # columns; rows of one width are parsed faster
_UNCOMPUTED_FORMULA = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(/>|>[^<]*</f>)(<v ?/>|<v></v>)?</c>')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= set(names):
        raise FileError("the file is an xlsb or OpenDocument workbook. Save it as xlsx or CSV.")
    return "[Content_Types].xml" in names


class Workbook:
    def __init__(self, content: IO[bytes]) -> None:
        import openpyxl  # slow, and most inputs are text

        with _reading():
            self._book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
        self._sheets = {sheet.title: sheet for sheet in self._book.worksheets}

    def choose(self, given: str | None, stems: tuple[str, ...], has_roles: Callable[[bytes], bool]) -> str:
        """The sheet to read: the one named after the relation, or by --sheet, or else the only one that fits."""
        titles = list(self._sheets)
        listed = ", ".join(map(repr, titles[:40]))
        for name in (*stems, *([given] if given else [])):
            for title in titles:
                if title.strip().casefold() == name.strip().casefold():
                    return title
        if given and given.isdecimal() and 1 <= int(given) <= len(titles):
            return titles[int(given) - 1]
        if given:
            raise FileError(f"--sheet {given} is no sheet of the workbook. Give a position from 1, or one of {listed}.")
        visible = [title for title in titles if self._sheets[title].sheet_state == "visible"] or titles
        if len(visible) > 1:
            heads = {title: next(self.blocks(title), b"") for title in visible}
            filled = [title for title in visible if heads[title].strip(b'",\n')] or visible[:1]
            visible = [title for title in filled if has_roles(heads[title])] or filled
        if len(visible) != 1:
            raise FileError(f"the workbook has the sheets {listed}. Choose one with --sheet.")
        return visible[0]

    def blocks(self, title: str) -> Iterator[bytes]:
        """One line for each row of the sheet. Every cell is quoted, so that none is taken for a comment."""
        sheet = self._sheets[title]
        sheet.reset_dimensions()  # some programs declare a wrong size
        rows, width, done = enumerate(sheet.iter_rows(), 1), 0, False
        while not done:
            text = io.StringIO()
            writer, done = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n"), True
            with _reading():
                for number, row in rows:
                    if number > _MOST_ROWS:
                        raise ValueError(f"the sheet has more than {_MOST_ROWS:,} rows")
                    cells = [_as_text(cell) for cell in row]
                    while cells and not cells[-1]:
                        cells.pop()
                    width = min(max(width, len(cells)), _MOST_PADDING)
                    writer.writerow(cells + [""] * (width - len(cells)) if cells else [])
                    if text.tell() >= _BLOCK:
                        done = False
                        break
            yield text.getvalue().encode(errors="replace")

    def uncomputed_formula(self, title: str) -> str | None:
        """A cell near the top whose formula has no saved result, as when a script wrote the workbook."""
        with _reading(), self._sheets[title]._get_source() as xml:
            found = _UNCOMPUTED_FORMULA.search(xml.read(4 * _BLOCK))
        return found[1].decode() if found else None


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        shows_time = re.search("[hs]", re.sub(r'\[[^]]*\]|"[^"]*"', "", cell.number_format), re.IGNORECASE)
        return str(value) if shows_time or value.time() != time() else str(value.date())
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float):
        if value % 1 or abs(value) >= 1e38:
            return f"{value:.15g}" if abs(value) < 1e9 else repr(value)  # a spreadsheet shows 15 digits
        digits = f"{Decimal(repr(value)):.0f}"
        return digits.zfill(len(cell.number_format)) if re.fullmatch("0+", cell.number_format) else digits
    return str(value)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        sources.raise_if_transient(error)
        reason = str(error).strip().split("\n")[0][:200]
        raise FileError(f"the workbook cannot be read ({reason}). Save it again as xlsx or CSV.") from None
