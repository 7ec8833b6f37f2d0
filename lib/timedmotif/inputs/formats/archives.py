"""Compressed files and zip archives, with a limit on how far they may expand."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa

from timedmotif.inputs import sources
from timedmotif.inputs.raw import FileError

# Real logs shrink to a tenth or a fiftieth. Data may unpack to MAX_RATIO times its size, and always to ALWAYS_ALLOWED.
MAX_RATIO = 250
ALWAYS_ALLOWED = 256 << 20
_READ_AHEAD = 256 << 10  # about the most that a decompressor has read but not yet used

_ZIP = rb"PK\x03\x04|PK\x05\x06"
_ZSTD = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"
_WHOLE_FILE_ENDINGS = (".zip", ".xlsx", ".xlsm", ".zst", ".zstd")


class _Borrowed(io.BufferedIOBase):
    """A stream that Arrow may close without closing the file under it."""

    def __init__(self, content: IO[bytes]) -> None:
        self.content = content

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        return self.content.read(-1 if size is None else size)


_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    _ZSTD: lambda content: pa.CompressedInputStream(pa.PythonFile(_Borrowed(content), "r"), "zstd"),
}


def is_zip(head: bytes) -> bool:
    return bool(re.match(_ZIP, head))


def is_compressed(head: bytes) -> bool:
    return any(re.match(magic, head) for magic in _DECOMPRESSORS)


def needs_whole_file(path: str, head: bytes = b"") -> bool:
    """Whether this is a format that Spark's text reader cannot cut into lines."""
    return path.lower().endswith(_WHOLE_FILE_ENDINGS) or bool(re.match(_ZIP + b"|" + _ZSTD, head))


def peek(content: IO[bytes]) -> bytes:
    head = content.read(8)
    content.seek(0)
    return head


@contextmanager
def unpacking() -> Iterator[None]:
    """Turns the errors of the decompressors into ours."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        sources.raise_if_transient(error)
        if "too much memory" in str(error):
            raise FileError("the file was compressed with zstd --long. Unpack it with zstd -d --long=31.") from None
        raise FileError(f"the file is damaged or cut short ({error}). Fetch or write it again.") from None


def blocks(content: IO[bytes], size: int, whole: bool = True) -> Iterator[bytes]:
    """The content in blocks of `size` bytes. A whole file is decompressed if it is compressed."""
    with unpacking():
        head = peek(content) if whole else b""
        decompress = next((each for magic, each in _DECOMPRESSORS.items() if re.match(magic, head)), None)
        if decompress is None:
            yield from iter(lambda: content.read(size), b"")
        else:
            yield from _decompressed(content, decompress, size)


def _decompressed(content: IO[bytes], decompress: Callable[[IO[bytes]], Any], size: int) -> Iterator[bytes]:
    def checked(size: int) -> Iterator[tuple[bytes, int]]:
        stream, total = decompress(content), 0
        while block := stream.read(size):
            total += len(block)
            _check_size(total, content.tell())
            yield block, total

    # Unpacking is far faster than parsing, so first unpack for as long as the data expands too much.
    for _, total in checked(256 << 10):
        if total <= MAX_RATIO * (content.tell() - _READ_AHEAD):
            break
    content.seek(0)
    for block, _ in checked(size):
        yield block


def open_zip(content: IO[bytes]) -> zipfile.ZipFile:
    """Checks the sizes that the archive declares. Python's reader never unpacks more than those."""
    packed = content.seek(0, io.SEEK_END)
    try:
        archive = zipfile.ZipFile(content)
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        sources.raise_if_transient(error)
        raise FileError(
            "the zip archive or workbook is damaged or cut short. Fetch it again, or save its table as CSV."
        ) from None
    _check_size(sum(member.file_size for member in archive.infolist()), packed)
    return archive


def data_members(archive: zipfile.ZipFile) -> list[str]:
    """The names of an archive's data files, by the same rules as for a folder."""
    files = {name for name in archive.namelist() if not name.endswith("/")}
    steps = {name: [step for step in re.split(r"[/\\]", name) if step not in ("", ".", "..")] for name in files}
    names = sorted(name for name in files if not any(map(sources.NOT_DATA.fullmatch, steps[name])))
    if not names:
        raise FileError(f"the archive holds no data file (it holds {', '.join(sorted(files)[:5]) or 'nothing'}).")
    return names


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    if archive.getinfo(name).flag_bits & 1:
        raise FileError(f"{name} in the archive needs a password. Unpack the archive, and name its files.")
    try:
        with unpacking():
            return archive.open(name)
    except NotImplementedError as error:
        raise FileError(f"{name} cannot be unpacked ({error}). Unpack the archive, and name its files.") from None


def _check_size(unpacked: int, packed: int) -> None:
    if unpacked > max(ALWAYS_ALLOWED, MAX_RATIO * packed):
        raise FileError(
            f"the file unpacks to over {ALWAYS_ALLOWED >> 20} MB and over {MAX_RATIO} times its size, which is past "
            "the limit for an archive. If you trust it, unpack it and name the unpacked file."
        )
