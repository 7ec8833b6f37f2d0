"""A text file's bytes as UTF-8 with Unix line ends and composed accents, in chunks of whole lines."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from timedmotif.errors import InputError
from timedmotif.inputs.formats import archives
from timedmotif.inputs.raw import FileError

CHUNK = 8 << 20
LONGEST_LINE = 64 << 20
LONGEST_JSON_LINE = 256 << 20  # a whole array is often written as one line

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_UNSUPPORTED_FORMATS = {
    b"PK\x03\x04": "an archive inside an archive",
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"ARROW1": "an Arrow file",
    b"ORC\n": "an ORC file",
    b"Obj\x01": "an Avro file",
    b"SQLite format": "a database",
    b"%PDF-": "a PDF file",
    b"PAR1\x15": "Parquet among text files, or in an archive",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "cp932", "gbk", "cp949", "cp950"]


class _LongLine(FileError):
    pass


class Chunk(NamedTuple):
    data: bytes  # ends with a line end
    line: int  # the number of its first line
    cp1252: bool = False  # it is not UTF-8, and was decoded as Windows-1252


def is_compressed(head: bytes) -> bool:
    return archives.is_compressed(head)


def encoding_from_bom(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark or by UTF-16's zero bytes, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def find_encoding(head: bytes, given: str | None) -> tuple[str | None, bool]:
    """The encoding, None for UTF-8 with Windows-1252 to fall back on; and whether it is a guess."""
    for magic, what in _UNSUPPORTED_FORMATS.items():
        if head.startswith(magic):
            raise FileError(
                f"the file is {what}. Save its table as CSV, JSON Lines or Parquet, one format to a source."
            )
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise FileError("the file is a tar archive. Unpack it, and name its folder.")
    if marked := encoding_from_bom(head):
        return marked, False
    if given is not None:
        try:
            "".encode(given)
            return codecs.lookup(given).name, False
        except LookupError:
            raise InputError(f"--encoding {given} is no known encoding. Write it like cp1252 or shift_jis.") from None
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head[:4096])) > max(4, len(head[:4096]) // 20):
        raise FileError("the file is not text. Save its table as CSV, JSON Lines or Parquet.")
    lines = head[: head.rfind(b"\n") + 1] or head
    if lines.isascii() or _is_cp1252(lines) or _is_mostly_utf8(lines):
        return None, False
    from charset_normalizer import from_bytes

    best = from_bytes(
        b"\n".join(line for line in lines.splitlines() if not line.isascii()), cp_isolation=_CODE_PAGES
    ).best()
    return (best.encoding, True) if best else (None, False)


def chunks(source: Iterator[bytes], encoding: str | None, longest_line: int = LONGEST_LINE) -> Iterator[Chunk]:
    line = 1
    try:
        for data in _whole_lines(
            _transcoded(source, encoding) if encoding and encoding != "utf-8" else source, longest_line
        ):
            chunk = _normalised(data, line, encoding)
            line += count_lines(chunk.data)
            yield chunk
    except _LongLine as error:
        error.line = line
        raise


def count_lines(data: bytes) -> int:
    """Several times as fast as `bytes.count`, and other threads can run meanwhile."""
    codes, step = np.frombuffer(data, np.uint8), 1 << 20
    return sum(int(np.count_nonzero(codes[at : at + step] == ord("\n"))) for at in range(0, len(codes), step))


def check_line_lengths(content: IO[bytes], longest_line: int) -> None:
    """Refuses a file with too long a line before an engine holds that line. It reads little of any other file."""
    step = longest_line // 2  # such a line covers a whole step
    for start in range(0, content.seek(0, io.SEEK_END) - step + 1, step):
        content.seek(start)
        if not re.search(rb"[\r\n]", content.read(min(step, 64 << 10))):
            break
    else:
        return
    content.seek(0)
    line = 1
    try:
        for data in _whole_lines(iter(lambda: content.read(CHUNK), b""), longest_line):
            line += data.count(b"\n")
    except _LongLine as error:
        error.line = line
        raise


def _whole_lines(source: Iterator[bytes], longest_line: int) -> Iterator[bytes]:
    """The same bytes, cut at line ends."""
    pending: list[bytes] = []
    for block in source:
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1  # a last \r may be half a line end
        first_end = re.match(rb"[^\r\n]*", block).end() if end else len(block)  # type: ignore[union-attr]
        if sum(map(len, pending)) + first_end > longest_line:
            raise _LongLine(
                f"the line is longer than the limit of {longest_line >> 20} MB. Write one row to a line, "
                "as CSV or JSON Lines."
            )
        if end:
            yield b"".join([*pending, memoryview(block)[:end]])
            pending = []
        pending.append(block[end:])
    if any(pending):
        yield b"".join([*pending, b"\n"])


def _transcoded(source: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in source:
            text = decoder.decode(block)
            line += text.count("\n")
            yield text.encode()
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, "replace")
        raise _undecodable(error, encoding, line + before.count("\n")) from None


def _normalised(data: bytes, line: int, encoding: str | None) -> Chunk:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii():
        return Chunk(data, line)
    try:
        text, cp1252 = data.decode(), False
    except UnicodeDecodeError as error:
        if encoding or not _is_cp1252(data) or _is_mostly_utf8(data):
            raise _undecodable(error, "UTF-8", line + data.count(b"\n", 0, error.start)) from None
        text, cp1252 = data.decode("cp1252"), True
    # Concatenated files have a byte-order mark at the start of each original file.
    text = text.removeprefix("\ufeff").replace("\n\ufeff", "\n")
    return Chunk(unicodedata.normalize("NFC", text).encode(), line, cp1252)


def _is_cp1252(data: bytes) -> bool:
    """In Western languages an accented letter mostly stands among plain ones; other scripts come in runs."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    long = sum(len(run) for run in runs if len(run) > 2)
    return 3 * long < sum(map(len, runs)) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data)


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    bad = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - bad >= bad


def _undecodable(error: UnicodeDecodeError, encoding: str, line: int) -> FileError:
    byte = error.object[error.start]
    return FileError(f"the byte 0x{byte:02X} is not {encoding} text. Name the file's encoding with --encoding.", line)
