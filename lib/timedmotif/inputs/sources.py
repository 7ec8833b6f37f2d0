"""Classifies a source (path, table or frame), and lists its files."""

from __future__ import annotations

import errno
import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING
from urllib.parse import unquote, urlparse

from timedmotif import progress
from timedmotif.errors import InputError, TransientError, nearest
from timedmotif.inputs.reader import File, FileSplit, Parse, Reader
from timedmotif.inputs.settings import InputSettings, Source

if TYPE_CHECKING:
    import pyarrow as pa

STEMS = {"edge": ("edge", "edges"), "active": ("active",), "node": ("node", "nodes")}
NOT_DATA = re.compile(
    r"[._].*|~\$.*|(readme|licen[cs]e)(\..*)?|thumbs\.db|timedmotif_scratch_.*"
    r"|.*(~|\.(md|tmp|bak|swp|crc|md5|sha1|sha256|sha512))"
    r"|.*\.(crdownload|filepart|partial|inprogress|_COPYING_|[a-z]+\.part)",  # unfinished uploads, but not `1.part`
    re.IGNORECASE,
)
_TRANSIENT = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EMFILE, errno.ENFILE)


def named(settings: InputSettings) -> list[Source]:
    """The sources that the settings give."""
    given = (settings.graph, settings.events, settings.edges, settings.active, settings.nodes)
    return [source for source in given if source is not None]


def is_path(source: Source) -> bool:
    return isinstance(source, (str, os.PathLike)) and not is_table(source)


def is_table(source: Source) -> bool:
    return isinstance(source, str) and source.startswith("table:")


def is_remote(source: Source) -> bool:
    return is_path(source) and bool(re.match(r"(?!file:)[a-z][a-z0-9+.-]+:/", os.fspath(source), re.IGNORECASE))


def is_spark_frame(source: Source) -> bool:
    return any(kind.__module__.startswith("pyspark.sql") for kind in type(source).__mro__)


def local_size(source: Source) -> int:
    """The bytes of a source's files on this machine; 0 if it has none."""
    return sum(file.size for file in _local_files(path_of(source))) if is_path(source) else 0


def path_of(source: Source) -> str:
    path = os.fspath(source)
    return unquote(urlparse(path).path) if path.startswith("file:/") else os.path.expanduser(path)


def is_graph_folder(source: Source) -> bool:
    """Whether this is a local folder with the paper's relations."""
    if not (is_path(source) and os.path.isdir(path_of(source))):
        return False
    stems: set[str] = set()
    with suppress(OSError):  # the error is reported when the folder is read
        stems = {name.split(".")[0].lower() for name in os.listdir(path_of(source))}
    return all(stems.intersection(STEMS[name]) for name in ("edge", "active"))


def is_delta(database: Reader, source: Source) -> bool:
    if not is_path(source):
        return False
    path = path_of(source)
    if os.path.exists(path) or _local_files(path):
        return os.path.isdir(os.path.join(path, "_delta_log"))
    return bool(database.listing(path.rstrip("/") + "/_delta_log/*.json"))


def list_files(database: Reader, source: Source) -> list[File]:
    """The data files of a file, folder or glob, in order of path."""
    path = path_of(source)
    files = _local_files(path)
    if files or os.path.isdir(path):
        return files
    if os.path.exists(path):
        raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Save its data to a file.")
    files = database.listing(path)
    if not files:
        raise _missing(path)
    return sorted(file for file in files if len(files) == 1 or not NOT_DATA.fullmatch(file.path.rsplit("/", 1)[-1]))


def would_list(source: str, file: str) -> bool:
    """Whether `list_files` would give this file, which need not exist yet."""
    if is_remote(source) or is_remote(file):
        return _matches_glob(source.rstrip("/").split("/"), re.sub(r"(?<=[^:/])/+", "/", file).split("/"))
    return any(
        _matches_glob(*(list(Path(resolved(path_of(each))).parts) for each in (source, file)))
        for resolved in (os.path.abspath, os.path.realpath)  # links are followed when a folder is listed
    )


def relation_sources(database: Reader, settings: InputSettings) -> dict[str, Source]:
    """The source of each relation: `events`, or `edge` and `active`; and `node` if there is one."""
    given = {"events": settings.events, "edge": settings.edges, "active": settings.active, "node": settings.nodes}
    found = {name: source for name, source in given.items() if source is not None}
    if settings.graph is None:
        if is_graph_folder(settings.events):
            raise InputError(f"{path_of(settings.events)} holds Edge and Active, not events. Name it with --graph.")
        return found
    folder = path_of(settings.graph)
    entries = _entries(database, folder)
    for name, stems in STEMS.items():
        matching = [
            entry for entry in entries if entry.split(".")[0].lower() in stems and not NOT_DATA.fullmatch(entry)
        ]
        flag = f"--{stems[-1]}"
        if name in found or (name == "node" and not matching):
            continue
        if len(matching) > 1:
            raise InputError(f"{folder} holds both {matching[0]} and {matching[1]}. Choose one with {flag}.")
        if not matching:
            contents = ", ".join(entries[:12]) or "nothing"
            raise InputError(
                f"{folder} has no {name}.csv or other {name}.* (it holds {contents}). Name it with {flag}."
            )
        found[name] = os.path.join(folder, matching[0])
    return found


def partitions(path: str, folder: str | None) -> dict[str, str | None]:
    """The `key=value` folders between a source's folder and one of its files."""
    if folder is None:
        return {}
    skipped = folder.count("=")
    pairs = [step.split("=", 1) for step in path.replace(os.sep, "/").split("/")[:-1] if "=" in step][skipped:]
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def raise_if_transient(error: BaseException) -> None:
    """A failing disk or mount is not bad input, so a scheduler may run the job again."""
    if isinstance(error, OSError) and error.errno in _TRANSIENT:
        raise TransientError(f"Reading the input failed: {error}. Run the job again.") from None


def open_file(path: str) -> IO[bytes]:
    try:
        return open(path, "rb")
    except OSError as error:
        raise_if_transient(error)
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the file and its permissions.") from None


def parse_locally(files: Sequence[File], parse: Parse) -> Iterator[pa.RecordBatch]:
    with progress.activity("Reading", sum(file.size for file in files)) as activity:
        for file in files:
            before = activity.done
            with open_file(file.path) as content:
                for batch in parse(FileSplit(file.path, content)):
                    activity.done = before + (file.size if content.closed else content.tell())
                    yield batch
            activity.done = before + file.size


def _entries(database: Reader, folder: str) -> list[str]:
    if os.path.isdir(folder):
        return sorted(os.listdir(folder))
    if os.path.exists(folder):
        raise InputError(f"--graph takes a folder, and {folder} is a file. For one row an event, use --events.")
    # The engine may write the folder's own path differently, so keep only what follows it.
    inside = [file.path for file in database.listing(folder)]
    if not inside:
        raise _missing(folder)
    folder_name = "/" + folder.rstrip("/").rsplit("/", 1)[-1] + "/"
    common = os.path.commonprefix(inside)
    start = common.rfind(folder_name) + len(folder_name) if folder_name in common else common.rfind("/") + 1
    return sorted({path[start:].split("/")[0] for path in inside})


def _local_files(path: str) -> list[File]:
    if os.path.isfile(path):
        paths = [path]
    else:
        roots = [path] if os.path.isdir(path) else glob.glob(path, recursive=True)
        paths = sorted({each for root in roots for each in _walk(root) if root == path or _is_data(root)})
    return [File(each, (status := os.stat(each)).st_size, status.st_mtime_ns) for each in paths]


def _walk(root: str) -> Iterator[str]:
    if os.path.isfile(root):
        yield root
    elif os.path.isdir(root):
        try:
            inside = [os.path.join(root, name) for name in os.listdir(root)]
        except OSError as error:
            raise_if_transient(error)
            raise InputError(f"Cannot list {root}: {error.strerror}. Check the folder's permissions.") from None
        for path in filter(_is_data, inside):
            yield from _walk(path)


def _is_data(path: str) -> bool:
    return not NOT_DATA.fullmatch(Path(path).name)


def _matches_glob(patterns: list[str], names: list[str]) -> bool:
    """Whether the steps of a glob lead to the file with these steps, or to a folder that has it as data."""
    if not patterns or not names:
        return not patterns and all(map(_is_data, names))
    pattern, name = patterns[0], names[0]
    if pattern == "**":
        return _matches_glob(patterns[1:], names) or (not name.startswith(".") and _matches_glob(patterns, names[1:]))
    is_visible = _is_data(name) if len(patterns) == 1 else not name.startswith(".")
    fits = pattern == name or (is_visible and fnmatch.fnmatchcase(name, pattern))
    return fits and _matches_glob(patterns[1:], names[1:])


def _missing(path: str) -> InputError:
    parent = Path(path).parent
    siblings = sorted(os.listdir(parent)) if parent.is_dir() and os.access(parent, os.R_OK) else []
    hint = nearest(Path(path).name, siblings)
    what = "No file matches" if glob.has_magic(path) else "There is no file or folder"
    return InputError(f"{what} {path}. {hint if hint.startswith('Did') else 'Check the path.'}")
