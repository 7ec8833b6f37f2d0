"""Finds out what kind of source an input is, and hands it to the reader of that format."""

from __future__ import annotations

import os
from collections.abc import Sequence

import pyarrow as pa

from timedmotif.inputs import sources
from timedmotif.inputs.formats import archives
from timedmotif.inputs.formats.text.files import read_text
from timedmotif.inputs.formats.typed import frames
from timedmotif.inputs.formats.typed.tables import TypedSource
from timedmotif.inputs.raw import SourceRelation
from timedmotif.inputs.reader import File, Reader
from timedmotif.inputs.schema.column_mapping import ColumnMapping
from timedmotif.inputs.settings import InputSettings, Source
from timedmotif.inputs.times.parsing import TimeParser


def read_source(
    database: Reader,
    mapping: ColumnMapping,
    source: Source,
    settings: InputSettings,
    files: Sequence[File] | None,
    split: bool,
) -> SourceRelation:
    is_named = isinstance(source, (str, os.PathLike))
    where = sources.path_of(source) if is_named else f"the {mapping.relation} frame"
    typed = TypedSource(database, where, mapping, TimeParser(settings.timezone, settings.time_format))
    if sources.is_table(source) or sources.is_spark_frame(source) or sources.is_delta(database, source):
        native = database.native(where if is_named else source)
        return typed.from_batches(native) if isinstance(native, pa.RecordBatchReader) else typed.from_table(native)
    if not is_named:
        return typed.from_batches(frames.batches_of(source, where))
    files = [file for file in (sources.list_files(database, source) if files is None else files) if file.size]
    if files and _is_parquet(database, files[0]):
        return typed.from_parquet(files, None if files[0].path == where else where)
    return read_text(database, files, where, mapping, settings, split)


def _is_parquet(database: Reader, file: File) -> bool:
    if file.path.lower().endswith((".parquet", ".pq")):
        return True
    if archives.needs_whole_file(file.path):
        return False
    if not file.local:
        return database.head(file, 8).startswith(b"PAR1\x15")
    with sources.open_file(file.path) as content:
        return content.read(5) == b"PAR1\x15"
