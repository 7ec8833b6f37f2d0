"""Text files as one raw relation. The same function reads them here and on Spark's executors."""

from __future__ import annotations

import io
import itertools
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from timedmotif import arrays
from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.formats.text import decoding
from timedmotif.inputs.formats.text.blocks import Block, TextLayout, UnfinishedRow, parse_blocks
from timedmotif.inputs.formats.text.decoding import FileError
from timedmotif.inputs.formats.text.delimited import DelimitedParser
from timedmotif.inputs.formats.text.json_objects import JsonParser
from timedmotif.inputs.formats.text.sniffer import HEAD, Sniffer
from timedmotif.inputs.raw import TEXT, TEXT_DECIMAL_COMMA, Part, SourceSchema, split_name
from timedmotif.inputs.reader import File, FileSplit, Reader
from timedmotif.inputs.schema.column_mapping import ColumnMapping, fold_name, stored
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times import time_column
from timedmotif.inputs.times.parsing import BAD_SPLIT, TimeParser

log = logging.getLogger("timedmotif.inputs")

_KEYS = pa.schema([("name", pa.string())])


def read_text(
    database: Reader, files: Sequence[File], source: str, mapping: ColumnMapping, settings: InputSettings, split: bool
) -> Part:
    """With `split`, an engine may split files at line ends. If a row is flagged BAD_SPLIT, call again without it."""
    folder = source if files and files[0].path != source else None
    sniffer = Sniffer.of(mapping, settings, folder)
    layouts = _layouts(database, files, sniffer)
    shared = next(iter(layouts), TextLayout())
    split = split and all(layout.is_like(shared) for layout in layouts)
    split = split and not (shared.encoding or "").startswith(("utf-16", "utf-32"))
    found = [name for layout in layouts for name in layout.names]
    if any(layout.delimiter is None for layout in layouts):  # any JSON object may bring a new key
        keys = database.scan(files, _JsonKeyScanner(sniffer, shared), _KEYS, split)
        found += database.arrow(keys).column(0).drop_null().to_pylist()
    found += sources.partitions(files[0].path, folder) if found else []
    names = list({fold_name(name): name for name in found}.values())
    if names:
        roles = {role: names[at] for role, at in mapping.roles(names, source).items()}
    else:
        roles = {role: role for role, flag in mapping.given.items() if flag or role in mapping.required}
    attributes = [name for name in names if name not in roles.values()]
    time_parser = TimeParser(settings.timezone, settings.time_format)
    parser = _SplitParser(sniffer, shared, time_parser, roles, attributes, source)
    kind = TEXT_DECIMAL_COMMA if shared.delimiter == ";" else TEXT
    schema = SourceSchema(
        source,
        names=roles,
        ids={role: "text" for role in roles if role not in ("time", "label")},
        attributes=dict.fromkeys(attributes, kind),
        blank=not names,
    )
    return Part(database.scan(files, parser, parser.schema, split), schema)


def _layouts(database: Reader, files: Sequence[File], sniffer: Sniffer) -> list[TextLayout]:
    """The layouts of the local files that hold a table. Of remote files, only the first is sampled."""
    layouts: list[TextLayout] = []
    for file in files:
        if layouts and not file.local:
            break
        try:
            with sources.open_file(file.path) if file.local else io.BytesIO(database.head(file, HEAD)) as content:
                layout, warnings = sniffer.sniff(next(decoding.blocks(content, HEAD), b""), file.path)
        except FileError as error:
            raise InputError(f"{file.path}{f', line {error.line}' if error.line else ''}: {error}") from None
        for warning in warnings:
            log.warning("%s %s", file.path, warning)
        if layout.names or layout.delimiter is None:
            layouts.append(layout)
    return layouts


def _open(file_split: FileSplit, sniffer: Sniffer, shared: TextLayout) -> tuple[TextLayout, Iterator[Block]]:
    """The first split of a file is sniffed. A later split has no header, and uses the layout that all files share."""
    source = decoding.blocks(file_split.content, decoding.CHUNK, whole=file_split.offset is None)
    start = next(source, b"")
    layout = replace(shared, skip=0) if file_split.offset else sniffer.sniff(start[:HEAD], file_split.path)[0]
    if layout.delimiter is not None and not layout.names:
        return layout, iter(())
    if file_split.offset == 0 and not layout.is_like(shared):
        raise UnfinishedRow("its layout is not that of the first file.")
    chunks = decoding.chunks(itertools.chain([start], source), layout.encoding)
    parser = JsonParser() if layout.delimiter is None else DelimitedParser(layout)
    return layout, parse_blocks(chunks, layout.skip, parser.block)


@dataclass(frozen=True)
class _JsonKeyScanner:
    """The keys of JSON objects, up to the first error, which is reported when the rows are read."""

    sniffer: Sniffer
    shared: TextLayout

    def __call__(self, file_split: FileSplit) -> Iterator[pa.RecordBatch]:
        names: dict[str, None] = {}
        with suppress(FileError, InputError):
            for block in _open(file_split, self.sniffer, self.shared)[1]:
                names |= dict.fromkeys(block.columns)
        yield pa.RecordBatch.from_arrays([arrays.strings(list(names))], schema=_KEYS)


@dataclass(frozen=True)
class _SplitParser:
    sniffer: Sniffer
    shared: TextLayout
    time_parser: TimeParser
    roles: dict[str, str]
    attributes: list[str]
    source: str

    @property
    def targets(self) -> dict[str, str]:
        """Maps the internal name of each text column to its folded name in the source."""
        named = {role: name for role, name in self.roles.items() if role != "time"}
        return {
            internal: fold_name(name)
            for internal, name in (named | {stored(name): name for name in self.attributes}).items()
        }

    @property
    def schema(self) -> pa.Schema:
        texts = [(name, pa.string()) for name in self.targets]
        return pa.schema([*texts, *time_column.FIELDS, ("file", pa.string()), ("line", pa.int64())])

    def __call__(self, file_split: FileSplit) -> Iterator[pa.RecordBatch]:
        """Never raises for bad input: an executor reports the error to the driver as a row."""
        name = split_name(file_split.path, file_split.offset)
        file = None if name == self.source else name
        try:
            layout, blocks = _open(file_split, self.sniffer, self.shared)
            partition_values = {
                fold_name(key): value for key, value in sources.partitions(file_split.path, self.sniffer.folder).items()
            }
            self._check(layout, partition_values)
            time_parser = replace(self.time_parser, decimal_comma=layout.delimiter == ";")
            for block in blocks:
                yield self._batch(block, partition_values, time_parser, file)
        except (FileError, InputError) as error:
            line = getattr(error, "line", None)
            cut = file_split.offset is not None and isinstance(error, UnfinishedRow)
            columns = {
                "flags": arrays.to_arrow(np.array([BAD_SPLIT if cut else 0], np.int32)),
                "problem": arrays.strings([str(error)]),
                "file": arrays.strings([file]),
                "line": arrays.to_arrow(np.array([line or 0], np.int64), np.array([line is not None])),
            }
            yield self._with_all_columns(columns, 1)

    def _check(self, layout: TextLayout, partition_values: dict[str, str | None]) -> None:
        if not layout.names:
            return
        present = {*map(fold_name, layout.names), *partition_values}
        for name in self.roles.values():
            if fold_name(name) not in present:
                raise FileError(f"the column {name!r} of the other files is missing. Give all files the same header.")
        for name in present - {*map(fold_name, [*self.roles.values(), *self.attributes])}:
            raise FileError(f"the column {name!r} is not in the first file. Give all files the same header.")

    def _batch(
        self, block: Block, partition_values: dict[str, str | None], time_parser: TimeParser, file: str | None
    ) -> pa.RecordBatch:
        count = len(block.lines)
        found = {name: arrays.repeated(value, count) for name, value in partition_values.items()} | block.columns
        columns = {internal: found[name] for internal, name in self.targets.items() if name in found}
        flags = block.flags
        if "time" in self.roles and fold_name(self.roles["time"]) in found:
            columns |= time_column.read_times(found[fold_name(self.roles["time"])], time_parser)
            flags = flags | arrays.to_numpy(columns["flags"], np.int32)
        where = {"file": arrays.repeated(file, count), "line": arrays.to_arrow(block.lines)}
        return self._with_all_columns(columns | where | {"flags": arrays.to_arrow(flags)}, count)

    def _with_all_columns(self, columns: dict[str, pa.Array], count: int) -> pa.RecordBatch:
        schema = self.schema
        filled = [columns[field.name] if field.name in columns else pa.nulls(count, field.type) for field in schema]
        return pa.RecordBatch.from_arrays(filled, schema=schema)
