"""A checkpoint's folder on this machine: making it, locking it, and clearing it of leftovers."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from timedmotif.errors import CheckpointError
from timedmotif.incremental.storage.store import Store
from timedmotif.inputs import sources
from timedmotif.outputs.local_delta import supports_hard_links

SCRATCH_PREFIX = "timedmotif_scratch_"

# What a first run can leave before its first commit, and what systems put into any folder.
_HARMLESS = re.compile(
    r"scratch/.*|runs/(part-[^/]*\.parquet(#\d+)?|_delta_log/(\..*|.*#\d+|_commit_.*)|\..*)|\.[^/]*|_started_[^/]*"
)
_BEYOND_DELTA_RS = re.compile(r"%[0-9A-Fa-f]{2}|[\[\]|]" + ("" if os.sep == "\\" else r"|\\"))


class LocalFolder:
    def __init__(self, store: Store, path: Path) -> None:
        self._store, self.path = store, path
        self.is_locked = False

    def occupants(self) -> list[str]:
        files = (Path(folder, name) for folder, _, names in os.walk(self.path) for name in names)
        return occupants_among(file.relative_to(self.path).as_posix() for file in files)

    def make(self) -> None:
        place = self._store.place
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise CheckpointError(
                f"Cannot make the folder {place}: {error.strerror}. Name another --checkpoint."
            ) from None
        if not os.access(self.path, os.R_OK | os.W_OK | os.X_OK):
            raise CheckpointError(f"You may not write to the checkpoint {place}. Check its permissions.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Locks the folder itself, so that nothing is left behind and a kill releases it."""
        with ExitStack() as stack:
            try:
                import fcntl

                handle = os.open(self.path, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self.is_locked = True
            except BlockingIOError:
                raise self._store.busy() from None
            except (ImportError, OSError):
                pass  # without locks, the commit still lets only one writer win
            yield

    def remove_leftovers(self, run: int) -> None:
        if self.is_locked:
            states = [path for path in self.path.glob("states/run=*") if int(path.name[4:]) < run]
            for path in [*states, *self.path.glob(f"scratch/{SCRATCH_PREFIX}*")]:
                shutil.rmtree(path, ignore_errors=True)


def occupants_among(relative_paths: Iterable[str]) -> list[str]:
    return sorted({path.split("/")[0] for path in relative_paths if not _HARMLESS.fullmatch(path)})


def needs_spark(place: str) -> str | None:
    """Why the local engine cannot keep a checkpoint there."""
    if sources.is_table(place):
        return "the checkpoint is in a catalog"
    if sources.is_remote(place):
        return "the checkpoint is a remote path"
    return obstacle_to_delta_rs(Path(sources.path_of(place)).absolute())


def obstacle_to_delta_rs(path: Path) -> str | None:
    """Why the package deltalake cannot keep tables in this folder, which need not exist yet."""
    if found := _BEYOND_DELTA_RS.search(str(path.resolve())):
        return f"the checkpoint's path has {found[0]} in it"
    with suppress(OSError):  # a run says why it cannot write there
        if not supports_hard_links(path):
            return "the checkpoint's file system has no hard links"
    return None
