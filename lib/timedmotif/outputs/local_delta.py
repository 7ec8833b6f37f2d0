"""What the deltalake package needs of a folder and a table before it can write there, and its errors."""

from __future__ import annotations

import errno
import os
import re
import tempfile
from pathlib import Path

from timedmotif.errors import InputError, TimedMotifError, TransientError

_NO_HARD_LINKS = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EPERM, errno.EXDEV, errno.EINVAL)
_UNWRITABLE_TABLE = r"unsupported|not (yet )?supported|feature|column.?mapp|append.?only|json error"


def supports_hard_links(path: Path) -> bool:
    """Whether the file system of `path`, which need not exist yet, has hard links. Many FUSE mounts do not."""
    folder = next(each for each in (path.absolute(), *path.absolute().parents) if each.is_dir())
    with tempfile.TemporaryDirectory(dir=folder, prefix=".timedmotif-") as probe:
        Path(probe, "file").touch()
        try:
            os.link(Path(probe, "file"), Path(probe, "link"))
        except OSError as error:
            if error.errno in _NO_HARD_LINKS:
                return False
            raise
    return True


def check_hard_links(path: Path, flag: str) -> None:
    """Raises if deltalake cannot commit under `path`. It makes each commit atomic with a hard link."""
    if not supports_hard_links(path):
        raise InputError(
            f"The local engine cannot write Delta to {flag} {path}: that file system has no hard links, as on a "
            "Databricks Volume or a mounted bucket. Use --engine spark, or choose a folder on an ordinary disk."
        )


def write_error(error: Exception, table: Path) -> TimedMotifError | None:
    """Translates an exception of deltalake's writer. None if its cause is not recognised."""
    if not type(error).__module__.startswith(("deltalake", "_internal")):
        return None
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    if re.search(_UNWRITABLE_TABLE, cause, re.IGNORECASE):
        return InputError(
            f"The local engine cannot overwrite the Delta table {table}: {cause}. "
            "Use --engine spark, or choose another path."
        )
    if type(error).__name__ == "CommitFailedError":
        return TransientError(f"Cannot commit to the Delta table {table}: {cause}. Run the job again.")
    return None
