"""The table `runs`: reading it, checking the other tables against it, and committing to it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif import __version__
from timedmotif.errors import CheckpointError, SetupError, TimedMotifError
from timedmotif.incremental.record import FORMAT, Record, Seal
from timedmotif.incremental.store import TABLES, Store
from timedmotif.spark.session.failures import translated

_COUNTS = "rows_read rows_new late_rows removed_rows live_states matches added withdrawn confirmed revised"
FIGURES = {"until": "string", "algorithm": "string", "step": "string", "rebuilt": "boolean"}
FIGURES |= dict.fromkeys(_COUNTS.split(), "bigint")

_UNSEALED = {"run", "attempt", "period"}


@dataclass(frozen=True)
class History:
    record: Record  # of the last run
    attempts: tuple[str, ...] = ()  # the one that committed each run, from run 0

    def committed(self, column: str = "attempt") -> str:
        """SQL that holds for the rows that count."""
        return f"{column} IN ({', '.join(map(repr, self.attempts or ['']))})"


def read(store: Store) -> History | None:
    """None where a new checkpoint can be made."""
    with reading(store):
        runs = store.read("runs")
        if runs is None or "format" not in runs.columns:
            _refuse_occupied(store)
            return None
        known = {"run", "attempt", "record"} <= set(runs.columns)
        rest = ["sort_array(collect_list(struct(run, attempt)))", "max_by(record, run)"] if known else []
        version, *found = runs.selectExpr("max(format)", *rest).collect()[0]
    if isinstance(version, int) and version > FORMAT:
        raise CheckpointError(
            f"The checkpoint {store.place} has the newer format {version}, and timedmotif {__version__} reads format "
            f"{FORMAT}. Upgrade timedmotif, or name a new --checkpoint."
        )
    try:
        commits, record = found[0], Record.from_json(found[1])
    except (ValueError, LookupError, TypeError, AttributeError):
        raise store.damaged("the last record of its table runs cannot be read") from None
    if [run for run, _ in commits] != list(range(record.run + 1)) or not all(str(a).isalnum() for _, a in commits):
        raise store.damaged("its table runs does not have one row for each run")
    return History(record, tuple(attempt for _, attempt in commits))


def commit(store: Store, record: Record, attempt: str, figures: Mapping[str, Any]) -> History:
    """Raises CheckpointError if another attempt at this run was first."""
    row = store.session.range(0, 1, 1, 1).select(
        F.lit(record.run).cast("bigint").alias("run"),
        F.current_timestamp().alias("committed_at"),
        *(F.lit(figures.get(name)).cast(kind).alias(name) for name, kind in FIGURES.items()),
        F.lit(attempt).alias("attempt"),
        F.lit(FORMAT).alias("format"),
        F.lit(record.fingerprint).alias("fingerprint"),
        F.lit(record.to_json()).alias("record"),
    )
    store.write("runs", row, **once(record.run))
    history = read(store)  # Delta skips a second write of the same version in silence
    if history is None or attempt not in history.attempts:
        raise store.busy()
    return History(record, history.attempts[: record.run + 1])


def once(run: int) -> dict[str, str]:
    """Options with which a table takes one write of this run, and none of an earlier run after it."""
    return {"txnAppId": "timedmotif", "txnVersion": str(run)}


@dataclass(frozen=True)
class Inspection:
    tables: dict[str, DataFrame]  # the rows that count, of the tables that have any
    littered: set[str]  # the tables that hold other rows too
    behind: bool  # `matches` lacks the last run's changes


def inspect(store: Store, history: History) -> Inspection:
    """Reads every table through, and raises CheckpointError unless it holds what the record says."""
    record = history.record
    if not history.attempts:
        return Inspection({}, set(), False)
    counts = dict.fromkeys(TABLES[1:], history.committed())
    counts |= {
        "states": f"attempt = '{history.attempts[-1]}'",
        "changes": history.committed("_attempt"),
        "matches": "true",
    }
    with reading(store):
        frames = {table: frame for table in counts if (frame := store.read(table)) is not None}
        found = collected(sealing(table, frame, counts[table]) for table, frame in frames.items())
    behind = False
    for table in counts:
        seal = Seal(*found[table][:2]) if table in found else None
        if table == "matches" and record.run:
            behind = seal != record.seal(table)
            if not behind or seal == record.matches_before:
                continue
        elif (seal or Seal()) == record.seal(table):
            continue
        raise store.damaged(
            f"its table {table} is missing"
            if seal is None
            else f"its table {table} does not hold what run {record.run} wrote ({seal.rows:,} rows, "
            f"{record.seal(table).rows:,} expected)"
        )
    tables = {table: frame.where(counts[table]) for table, frame in frames.items() if found[table][0]}
    return Inspection(tables, {table for table in found if found[table][2] > found[table][0]}, behind)


def sealing(table: str, frame: DataFrame, counts: str = "true") -> DataFrame:
    """One row: the table's name; the Seal of the rows that count, and the number of all. A null leaves a hash as it
    is, so columns that are added later change no seal."""
    columns = sorted(frame.columns if table == "matches" else set(frame.columns) - _UNSEALED)
    columns = ["_run", "_change", "_matching"] if table == "changes" else columns  # the others may widen
    checksum = f"bit_xor(CASE WHEN {counts} THEN xxhash64({', '.join(f'`{name}`' for name in columns)}) END)"
    return tallied(table, frame, f"count_if({counts})", checksum, "count(*)")


def tallied(name: str, frame: DataFrame, *aggregates: str) -> DataFrame:
    values = ", ".join(f"coalesce(CAST({each} AS BIGINT), 0L)" for each in aggregates)
    return frame.selectExpr(f"'{name}' AS name", f"array({values}) AS tally")


def collected(tallies: Iterable[DataFrame]) -> dict[str, list[int]]:
    """Several tallies, from one query."""
    frames = list(tallies)
    return {row[0]: list(row[1]) for row in reduce(lambda a, b: a.union(b), frames).collect()} if frames else {}


@contextmanager
def reading(store: Store) -> Iterator[None]:
    """Whatever keeps Spark from reading the checkpoint's own tables is damage, unless Spark itself lacks something."""
    try:
        with translated():
            yield
    except (CheckpointError, SetupError):
        raise
    except Exception as error:
        cause = error.__cause__ if isinstance(error, TimedMotifError) and error.__cause__ else error
        if not type(cause).__module__.startswith(("pyspark", "py4j")):
            raise
        lines = [line.strip(" :") for line in str(cause).splitlines() if not line.startswith("An error occurred")]
        raise store.damaged(f"Spark cannot read it ({next(filter(None, lines), '')[:400].rstrip('.')})") from error


def _refuse_occupied(store: Store) -> None:
    occupants = store.occupants()
    changes = "changes" in occupants and store.read("changes")
    matches = "matches" in occupants and store.read("matches")
    if any(frame and "_matching" in frame.columns for frame in (changes, matches)):
        raise store.damaged("its table runs is missing")
    if occupants:
        raise CheckpointError(
            f"{store.place} is not a checkpoint, and holds {', '.join(occupants[:5])}{', ...' * (len(occupants) > 5)}. "
            "Name a new or empty place with --checkpoint."
        )
