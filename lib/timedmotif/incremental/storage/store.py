"""What a run asks of the place that holds a checkpoint's tables."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from timedmotif.errors import CheckpointError, SetupError, TransientError
from timedmotif.incremental.sql import Ranges, Types
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Table
from timedmotif.spark.session import root_causes
from timedmotif.spark.session.failures import translate_spark_errors

TABLES = ("runs", "active", "edges", "nodes", "first_events", "states", "changes", "matches")
APPLICATION = "timedmotif"  # Delta's id for our transactions, and the start of each commit's mark
RECENT_COMMITS = 20

# Operations that leave a table's rows and columns as they are.
_MAINTENANCE = re.compile(r"OPTIMIZE|VACUUM.*|(UN)?SET TBLPROPERTIES|COMPUTE STATS|UPGRADE PROTOCOL|REORG|CLUSTER BY")
# What DuckDB and deltalake say of a torn file. Spark's words are in `faults`.
_DAMAGE = re.compile(
    r"No magic bytes|TProtocolException|too small to be a Parquet|[Dd]ecompression fail|Footer length error"
    r"|Json error|Invalid JSON|contiguous|No table metadata|No protocol|Corrupt footer"
)
# Delta's exceptions for concurrent writes share no base class.
_CONFLICT = re.compile(
    r"Concurrent\w+Exception|(Protocol|Metadata)ChangedException|DELTA_(CONCURRENT|\w+_CHANGED\])|CommitFailedError"
)


class CheckpointBusy(CheckpointError, TransientError):
    exit_code = 1


class Commit(NamedTuple):
    """An entry of a Delta table's history."""

    version: int
    operation: str
    mode: str  # of a write
    user_metadata: str

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> Commit:
        parameters = entry.get("operationParameters") or {}
        mode = parameters.get("mode") or parameters.get("outputMode") or ""
        return cls(entry["version"], entry.get("operation") or "", mode, entry.get("userMetadata") or "")

    @property
    def is_maintenance(self) -> bool:
        return bool(_MAINTENANCE.fullmatch(self.operation))

    @property
    def is_append(self) -> bool:
        writes = self.operation in ("WRITE", "STREAMING UPDATE")
        return self.operation == "COPY INTO" or (writes and self.mode == "Append")


class Write(NamedTuple):
    """One Delta commit. Unless it replaces rows, it appends."""

    rows: Table
    size: int  # at most so many rows
    mark: str  # stored with the commit, so that the next run can tell that nobody has written since
    partition_by: Sequence[str] = ()
    replace_where: str | None = None
    replace_all: bool = False  # the rows and the schema
    transaction: int | None = None  # skips the write if the table has had one with this number, or a higher


class Store(ABC):
    scratch: str | None = None  # for Options.scratch

    def __init__(self, database: Reader, place: str) -> None:
        self.database, self.place = database, place

    @property
    def driver(self) -> Store:
        """The cheapest way to the tables' logs, and to a few of their rows."""
        return self

    @abstractmethod
    def commits(self, table: str) -> list[Commit]:
        """The latest, newest first. There are none if the table does not exist."""

    @abstractmethod
    def types(self, table: str) -> Types | None:
        """None if the table does not exist."""

    @abstractmethod
    def read(self, table: str, only: Ranges | None = None) -> Table:
        """Raises CheckpointError if the table does not exist."""

    @abstractmethod
    def write(self, table: str, write: Write) -> None: ...

    @abstractmethod
    def delete(self, table: str, condition: str, mark: str) -> None: ...

    @abstractmethod
    def vacuum(self, table: str) -> None: ...

    @abstractmethod
    def occupants(self) -> list[str]:
        """What stands in the way of a new checkpoint."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Makes the place ready for a run, and keeps other writers out where that is possible."""

    @abstractmethod
    def remove_leftovers(self, run: int) -> None:
        """After this run's commit: deletes killed runs' scratch, and the files of the States that were dropped."""

    def unsound_file(self, table: str) -> str | None:
        """A data file that is missing or has the wrong size, where looking for one is cheap."""
        return None

    def last_mark(self, table: str) -> str | None:
        """Identifies the last commit that changed the table's rows. None if the table does not exist."""
        commits = self.driver.commits(table)
        if not commits:
            return None
        last = next((commit for commit in commits if not commit.is_maintenance), commits[0])
        if last.user_metadata.startswith(APPLICATION):
            return last.user_metadata
        return f"{APPLICATION} version {last.version}"

    @contextmanager
    def detecting_damage(self, only_own_files: bool = False) -> Iterator[None]:
        """Reports a missing or torn file as damage, and any other failure of Spark as one that may pass.

        With `only_own_files`, the block reads other files too, and only errors that name one of ours are concerned.
        """
        try:
            with translate_spark_errors():
                yield
        except (CheckpointError, SetupError):
            raise
        except Exception as error:
            text = _with_causes(error)
            folder = re.escape(self.place.rstrip("/").rsplit("/", 1)[-1])
            is_own = re.search(rf"/{folder}/({'|'.join(TABLES)})/", text.replace("%20", " "))
            if only_own_files and not is_own:
                raise
            if root_causes.is_spark_error(error.__cause__ or error):
                if root_causes.is_damage(error):
                    raise self.damaged(f"a file cannot be read ({root_causes.reason(error)})") from error
                if root_causes.is_denied(error):
                    raise CheckpointError(
                        f"Spark may not use the checkpoint {self.place}: "
                        f"{root_causes.reason(error)}. Check your rights."
                    ) from error
                raise root_causes.transient_error(error, f"use the checkpoint {self.place}") from error
            proof = next((line for line in text.splitlines() if _DAMAGE.search(line)), None)
            if proof is None:
                raise
            raise self.damaged(f"a file cannot be read ({proof.strip(' :.')[:400]})") from error

    def damaged(self, how: str) -> CheckpointError:
        return CheckpointError(
            f"The checkpoint {self.place} is damaged: {how}. It was left as it is. "
            "Restore it from a copy, or name a new --checkpoint and feed it the whole history."
        )

    def missing(self, table: str) -> CheckpointError:
        return self.damaged(f"its table {table} is missing")

    def busy(self) -> CheckpointError:
        return CheckpointBusy(
            f"Another run is writing to the checkpoint {self.place}, or has just done so. "
            "This one changed nothing; run it again when the other has ended."
        )


def is_conflict(error: BaseException) -> bool:
    return bool(_CONFLICT.search(_with_causes(error)))


def _with_causes(error: BaseException | None) -> str:
    texts = []
    while error is not None:
        texts.append(f"{type(error).__name__}: {error}")
        error = error.__cause__ or error.__context__
    return "\n".join(reversed(texts))
