"""An archive of the classes that Spark loads, which the JVM maps instead of parsing them: a third off the start.

The first JVM writes it as it exits, holding a lock that it inherits. A later process that gets the lock knows that
the writer is gone, and puts the archive in place.
"""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from timedmotif.spark.session import jars

_KEPT = 3  # archives, of 200 MB each
_RETRY_SECONDS = 3600  # after a JVM that wrote none
_JVM_SETTINGS = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS", "SPARK_CONF_DIR", "TIMEDMOTIF_DRIVER_MEMORY")


@contextmanager
def archive_option(class_path: str) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The JVM's option, empty where no archive is to be had, and the descriptors that the JVM must inherit."""
    option, lock = "", None
    with suppress(OSError):
        if archive := _archive(class_path):
            lock = None if archive.exists() else _claim(archive)
            if lock is not None:
                option = f'"-XX:ArchiveClassesAtExit={archive.with_suffix(".part")}"'
            elif archive.exists():
                option = f'"-XX:SharedArchiveFile={archive}"'
    try:
        yield option, () if lock is None else (lock,)
    finally:
        if lock is not None:
            os.close(lock)


def _archive(class_path: str) -> Path | None:
    """Where this Java's and this Spark's archive belongs; None for a JVM that may refuse to write one."""
    java, version = jars.find_java()
    if os.name != "posix" or version < 17 or not (java.parent.parent / "lib/server/classes.jsa").exists():
        return None
    if os.environ.get("TIMEDMOTIF_CLASS_ARCHIVE") == "off" or any(map(os.environ.get, _JVM_SETTINGS)):
        return None
    files = [java, Path(jars.spark_command("spark-submit")), *map(Path, class_path.split(os.pathsep))]
    key = hashlib.sha256(repr([(str(file), file.stat().st_mtime) for file in files]).encode()).hexdigest()[:12]
    return jars.cache_folder() / f"classes-{key}.jsa"


def _claim(archive: Path) -> int | None:
    """The lock, if this process's JVM is to write the archive. Raises OSError while another holds it."""
    import fcntl

    with archive.with_suffix(".lock").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if archive.with_suffix(".part").exists():
            archive.with_suffix(".part").rename(archive)
            return None
        tried = os.fstat(lock.fileno())
        if archive.exists() or (tried.st_size and time.time() - tried.st_mtime < _RETRY_SECONDS):
            return None
        lock.write(b".")
        others = [file for file in archive.parent.glob("classes-*") if file.suffix != ".lock"]
        for old in sorted(others, key=lambda file: -file.stat().st_atime)[_KEPT - 1 :]:
            old.unlink(missing_ok=True)
        return os.dup(lock.fileno())
