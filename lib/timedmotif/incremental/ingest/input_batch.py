"""One run's input, without the files and Delta versions that earlier runs have read."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, cast
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from timedmotif.arrays import strings, to_arrow
from timedmotif.errors import CheckpointError, TransientError
from timedmotif.incremental.backend import Backend
from timedmotif.incremental.ingest import feed
from timedmotif.incremental.ingest.delta_versions import PinnedReader, appended_spans, stamp_of
from timedmotif.incremental.ingest.feed import WHOLE_SOURCE, Time
from timedmotif.incremental.manifest import SourcePartition, TableMetadata, digest
from timedmotif.incremental.sql import rows_of, select, struct
from timedmotif.incremental.values import as_text
from timedmotif.inputs import sources
from timedmotif.inputs.raw import DateOrder, SourceRelation, SourceSchema, file_path
from timedmotif.inputs.reader import File, Reader
from timedmotif.inputs.relations import Table
from timedmotif.inputs.rows import read
from timedmotif.inputs.schema.column_mapping import attribute_column
from timedmotif.inputs.settings import InputSettings, Source
from timedmotif.inputs.times.parsing import BILLION
from timedmotif.inputs.times.time_options import at_or_before

log = logging.getLogger(__name__)

NO_SOURCE = os.devnull  # stands for the edges of a part that brings only activity

_FLAGS = {"events": "events", "edge": "edges", "active": "active", "node": "nodes"}
_PARSING = ("time_format", "encoding", "delimiter", "header", "strict")


class FileRows(NamedTuple):
    """The rows that have one value in the column `file`."""

    key: str  # of the file that they came from, or WHOLE_SOURCE
    rows: int
    forms: int = 0
    first: Time | None = None
    last: Time | None = None


@dataclass
class InputBatch:
    """What the input has of one relation."""

    source: str | None  # None for a frame
    stamps: dict[str, str] = field(default_factory=dict)  # by file key, but for files that --until cuts short
    skipped: set[int] = field(default_factory=set)  # the partitions whose files were not read
    extends: int | None = None  # the skipped partition of a Delta source, to which these rows were appended
    schema: SourceSchema = field(init=False)
    table: Table = field(init=False)  # with its attributes as text
    files: dict[str, FileRows] = field(default_factory=dict)
    rows: int = 0

    @property
    def first(self) -> Time | None:
        return min((each.first for each in self.files.values() if each.first), default=None)

    @property
    def last(self) -> Time | None:
        return max((each.last for each in self.files.values() if each.last), default=None)

    def stop_at(self, database: Reader, until: Fraction) -> None:
        end = divmod(int(until * BILLION), BILLION)
        cut_short = {each.key for each in self.files.values() if each.last and each.last > end}
        if cut_short:
            self.stamps = {key: stamp for key, stamp in self.stamps.items() if key not in cut_short}
            self.files = {name: each for name, each in self.files.items() if each.first and each.first <= end}
            self.table = select(database, self.table, where=at_or_before(until))
            ((self.rows,),) = rows_of(database, "SELECT count(*) FROM {t}", t=self.table)

    def with_partitions(self, database: Reader, partitions: Mapping[str, int]) -> Table:
        """The rows, each with the partition of its file in the column `lot`."""
        if len(set(partitions.values())) <= 1:
            return select(database, self.table, f"*, CAST({next(iter(partitions.values()), 0)} AS BIGINT) AS lot")
        numbers = np.array([partitions[each.key] for each in self.files.values()], np.int64)
        batch = pa.RecordBatch.from_arrays([strings(list(self.files)), to_arrow(numbers)], ["file", "lot"])
        text = "SELECT /*+ BROADCAST(f) */ r.*, f.lot FROM {rows} AS r INNER JOIN {files} AS f ON r.file = f.file"
        return database.sql(text, rows=self.table, files=database.store([batch], batch.schema))


def read_batches(
    backend: Backend, settings: InputSettings, relations: Mapping[str, TableMetadata]
) -> tuple[dict[str, InputBatch], int]:
    """Each relation's batch, whatever --until says, and how many rows of events or Active were read."""
    reader = _BatchReader(backend, settings, relations, from_last_version=True)
    try:
        return reader.read()
    except Exception as error:
        if isinstance(error, TransientError) or not any(batch.extends is not None for batch in reader.batches.values()):
            raise
        # Their files may have been vacuumed, and a faulty row should be named by its place in the whole table.
        log.info("The Delta source is read in full, since its new rows alone cannot be: %s", str(error)[:200])
    return _BatchReader(backend, settings, relations, from_last_version=False).read()


class _BatchReader:
    def __init__(
        self, backend: Backend, settings: InputSettings, relations: Mapping[str, TableMetadata], from_last_version: bool
    ) -> None:
        self._backend, self._database, self._settings = backend, backend.database, settings
        self._parsing = [getattr(settings, name) for name in _PARSING]
        if settings.sheet is not None:
            self._parsing.append(settings.sheet)
        self._sources = {
            name: _absolute(each) for name, each in sources.relation_sources(self._database, settings).items()
        }
        timed = relations.get("events") or relations.get("active")
        self._date_order = timed.schema.date_order if timed else None
        self._unread: dict[str, list[File]] = {}
        self._skipped: dict[str, list[File]] = {}
        self._pinned: dict[str, Callable[[], Any]] = {}
        self.batches: dict[str, InputBatch] = {}
        for name, source in self._sources.items():
            batch = self.batches[name] = InputBatch(source if isinstance(source, str) else None)
            partitions = relations[name].partitions if name in relations else {}
            if batch.source is None or self._choose_versions(batch, partitions if from_last_version else {}):
                continue
            if sources.is_path(source) and not sources.is_delta(self._database, source):
                self._unread[name], self._skipped[name] = self._choose_files(batch, partitions)

    def read(self) -> tuple[dict[str, InputBatch], int]:
        given = {_FLAGS[name]: source for name, source in self._sources.items()}
        database = cast(Reader, PinnedReader(self._database, self._pinned))
        settings = replace(self._settings, graph=None, until=None, **given)
        rows = read(database, settings, self._unread, date_order=self._date_order)
        self._check_skipped_dates(settings, rows.timed, rows.parts[rows.timed].schema.date_order)
        for name, batch in self.batches.items():
            part = rows.parts[name]
            batch.schema, batch.table = part.schema, self._as_stored(part)
            if self._unread.get(name) != []:
                batch.table = self._backend.materialize(batch.table)  # a source may change while it is compared
                if name == rows.timed:
                    batch.table = self._backend.sized(batch.table, rows.read)
                batch.files = self._files(batch, {_file_key(file.path) for file in self._unread.get(name, ())})
                batch.rows = sum(each.rows for each in batch.files.values())
        return self.batches, rows.read

    def _check_skipped_dates(self, settings: InputSettings, timed: str, order: DateOrder | None) -> None:
        """Format 1 did not record the order of day and month, so the run that first does checks the older files."""
        if order and self._date_order is None and self._skipped.get(timed) and not settings.time_format:
            files = {name: skipped if name == timed else [] for name, skipped in self._skipped.items()}
            read(self._database, settings, files, date_order=order)

    def _choose_versions(self, batch: InputBatch, partitions: Mapping[int, SourcePartition]) -> bool:
        """Pins a Delta source to one version, or to the appends before it. False for any other source."""
        assert batch.source is not None
        delta = None if batch.source == NO_SOURCE else self._backend.delta_source(batch.source)
        if delta is None:
            return False
        stamp = batch.stamps[WHOLE_SOURCE] = stamp_of(delta, self._parsing)
        name = sources.path_of(batch.source)
        self._pinned[name] = delta.whole
        for number, partition in partitions.items():
            if partition.source == batch.source and (earlier := partition.files.get(WHOLE_SOURCE)):
                spans = appended_spans(delta, stamp, earlier)
                if spans is not None:
                    batch.skipped, batch.extends = {number}, number
                    self._pinned[name] = partial(delta.appended, spans)
        return True

    def _choose_files(
        self, batch: InputBatch, partitions: Mapping[int, SourcePartition]
    ) -> tuple[list[File], list[File]]:
        """The files to read, and those to skip."""
        assert batch.source is not None
        place = self._backend.store.place
        if not sources.is_table(place) and sources.would_list(batch.source, f"{place}/runs/part-0.parquet"):
            raise CheckpointError(
                f"The checkpoint {place} lies in the input {batch.source}, so its own tables would be read as input. "
                "Name a --checkpoint outside it."
            )
        files = [] if batch.source == NO_SOURCE else sources.list_files(self._database, batch.source)
        keyed = [(_file_key(file.path), file) for file in files]
        batch.stamps = {key: _stamp(file, self._parsing) for key, file in keyed}
        batch.skipped = feed.unchanged(partitions, batch.source, batch.stamps)
        known = {key for number in batch.skipped for key in partitions[number].files}
        return [file for key, file in keyed if key not in known], [file for key, file in keyed if key in known]

    def _as_stored(self, part: SourceRelation) -> Table:
        dialect = self._database.dialect
        columns = {name: name for name in self._backend.types(part.table)}
        columns |= {
            attribute_column(name): as_text(dialect, attribute_column(name), kind)
            for name, kind in part.schema.attributes.items()
        }
        columns["file"] = f"coalesce(file, {dialect.literal(part.schema.source)})"
        return select(self._database, part.table, ", ".join(f"{sql} AS {name}" for name, sql in columns.items()))

    def _files(self, batch: InputBatch, keys: Collection[str]) -> dict[str, FileRows]:
        text = "SELECT file, count(*) AS n FROM {t} GROUP BY file"
        if "time" in batch.schema.names:
            time = struct(self._database.dialect, "whole, nanos")
            text = (
                "SELECT file, n, forms, low.whole AS a, low.nanos AS b, high.whole AS c, high.nanos AS d FROM ("
                f"SELECT file, count(*) AS n, bit_or(form) AS forms, min({time}) AS low, max({time}) AS high "
                "FROM {t} GROUP BY file) AS files"
            )
        files = {}
        for name, rows, *times in rows_of(self._database, text, t=batch.table):
            path = file_path(name)
            key = next((each for each in map(_file_key, (path, unquote(path))) if each in keys), WHOLE_SOURCE)
            files[name] = FileRows(key, rows)
            if times:
                files[name] = FileRows(key, rows, times[0], (times[1], times[2]), (times[3], times[4]))
        if any(each.key == WHOLE_SOURCE for each in files.values()):  # then no file is known to be whole in a partition
            return {name: each._replace(key=WHOLE_SOURCE) for name, each in files.items()}
        return files


def _absolute(source: Source) -> Source:
    if sources.is_path(source):
        return os.fspath(source).rstrip("/") if sources.is_remote(source) else os.path.abspath(sources.path_of(source))
    return source


def _file_key(path: str) -> str:
    """The same for all of Spark's spellings of a path."""
    return digest(re.sub(r"^\w+:/+", "/", path))


def _stamp(file: File, parsing: list[object]) -> str:
    # A copy can keep a file's size and time of modification, but not the time at which its inode changed.
    return digest([file.size, file.modified, os.stat(file.path).st_ctime_ns if file.local else 0, *parsing])
