"""Text files as one raw relation. The same function reads them here and on Spark's executors."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from timedmotif import arrays
from timedmotif.errors import InputError
from timedmotif.inputs import identifiers, sources
from timedmotif.inputs.formats import archives
from timedmotif.inputs.formats.text import decoding, streams
from timedmotif.inputs.formats.text.blocks import Block, TextLayout, UnfinishedRow, parse_blocks
from timedmotif.inputs.formats.text.delimited import DelimitedParser
from timedmotif.inputs.formats.text.json_objects import JsonParser
from timedmotif.inputs.formats.text.sniffer import HEAD, Sniffer
from timedmotif.inputs.formats.text.streams import Stream
from timedmotif.inputs.raw import TEXT, TEXT_DECIMAL_COMMA, FileError, SourceRelation, SourceSchema, split_name
from timedmotif.inputs.reader import File, FileSplit, Reader
from timedmotif.inputs.schema.column_mapping import (
    ColumnMapping,
    attribute_column,
    attribute_positions,
    attributes_to_read,
    fold_name,
)
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times import date_and_time, time_column
from timedmotif.inputs.times.parsing import BAD_SPLIT, TimeParser

log = logging.getLogger("timedmotif.inputs")

_KEYS = pa.schema([("name", pa.string())])


class _Sniffed(NamedTuple):
    layouts: list[TextLayout]  # of the streams that hold a table
    sample: dict[str, pa.Array]  # the first rows, by folded name
    splittable: bool


def read_text(
    database: Reader, files: Sequence[File], source: str, mapping: ColumnMapping, settings: InputSettings, split: bool
) -> SourceRelation:
    """With `split`, an engine may split files at line ends. If a row is flagged BAD_SPLIT, call again without it."""
    folder = source if files and files[0].path != source else None
    sniffer = Sniffer.of(mapping, settings, folder)
    layouts, sample, splittable = _sniff(database, files, sniffer)
    shared = next(iter(layouts), TextLayout())
    split = split and splittable and all(layout.is_like(shared) for layout in layouts)
    split = split and not (shared.encoding or "").startswith(("utf-16", "utf-32"))
    found = [name for layout in layouts for name in layout.names]
    if any(layout.delimiter is None for layout in layouts):  # any JSON object may bring a new key
        keys = database.scan(files, _JsonKeyScanner(sniffer, shared), _KEYS, split)
        found += database.arrow(keys).column(0).drop_null().to_pylist()
    found += sources.partitions(files[0].path, folder) if found else []
    names = list({fold_name(name): name for name in found}.values())
    time_parser = TimeParser(settings.timezone, settings.time_format)
    if names:
        by_position = {at: sample[fold_name(name)] for at, name in enumerate(names) if fold_name(name) in sample}
        positions = mapping.roles(names, source)
        positions = date_and_time.with_date_column(positions, names, by_position, time_parser, source)
        roles = {role: tuple(names[at] for at in columns) for role, columns in positions.items()}
        attributes = [names[at] for at in attribute_positions(len(names), positions)]
    else:
        roles = {role: (role,) for role, flag in mapping.given.items() if flag or role in mapping.required}
        attributes = []
    role_names = {role: "+".join(columns) for role, columns in roles.items()}
    unread = set(attributes).difference(attributes_to_read(mapping.wanted, attributes, role_names.values()))
    parser = _SplitParser(
        sniffer, shared, time_parser, roles, attributes, frozenset(map(attribute_column, unread)), source
    )
    kind = TEXT_DECIMAL_COMMA if shared.delimiter == ";" else TEXT
    schema = SourceSchema(
        source,
        names=role_names,
        ids={role: "text" for role in roles if role not in ("time", "label")},
        attributes=dict.fromkeys(attributes, kind),
        blank=not names,
        has_semicolons=any(layout.delimiter == ";" for layout in layouts),
    )
    table = database.scan(files, parser, parser.schema, split)
    for role, columns in roles.items():
        if role != "time" and len(columns) > 1:
            joined = identifiers.joined(database.dialect, _internal_names(role, columns))
            table = database.select(table, "*", f"{joined} AS {role}")
    return SourceRelation(table, schema)


def _internal_names(role: str, columns: Sequence[str]) -> list[str]:
    return [role] if len(columns) == 1 else [f"{role}_{at}" for at in range(len(columns))]


def _sniff(database: Reader, files: Sequence[File], sniffer: Sniffer) -> _Sniffed:
    """Looks at the head of each local file. Of remote files, only the first that holds a table is sampled."""
    layouts: list[TextLayout] = []
    sample: dict[str, pa.Array] = {}
    splittable = not any(archives.needs_whole_file(file.path) for file in files)
    for file in files:
        if layouts and not file.local:
            break
        name = file.path
        try:
            heads, can_split = streams.heads(database, file, sniffer)
            splittable = splittable and can_split
            for name, head, is_sheet, warning in heads:
                layout, warnings = (sniffer.for_sheet() if is_sheet else sniffer).sniff(head, name)
                for each in filter(None, [warning, *warnings]):
                    log.warning("%s %s", name, each)
                if layout.names or layout.delimiter is None:
                    layouts.append(layout)
                    sample = sample or _first_rows(head, layout, _partition_values(file.path, sniffer))
        except FileError as error:
            raise InputError(f"{name}{f', line {error.line}' if error.line else ''}: {error}") from None
    return _Sniffed(layouts, sample, splittable)


def _first_rows(head: bytes, layout: TextLayout, partition_values: dict[str, str | None]) -> dict[str, pa.Array]:
    """Empty if there is no row, or an error, which is reported when the rows are read."""
    text = head.decode(layout.encoding or "utf-8", "replace").encode()
    lines = text.splitlines(keepends=True)[: layout.skip + date_and_time.SAMPLE_ROWS + 1]
    if layout.delimiter is None and len(head) >= HEAD and len(lines) == 1:  # an array in one long line
        lines = [text[: text.rfind(b"},", 0, HEAD // 8) + 1]]
    elif len(head) >= HEAD:
        del lines[-1]  # it may be cut short
    with suppress(FileError):
        for block in _blocks(iter([b"".join(lines)]), replace(layout, encoding="utf-8")):
            if len(block.lines):
                return {name: arrays.strings([value]) for name, value in partition_values.items()} | block.columns
    return {}


def _partition_values(path: str, sniffer: Sniffer) -> dict[str, str | None]:
    return {fold_name(key): value for key, value in sources.partitions(path, sniffer.folder).items()}


def _open(
    stream: Stream, offset: int | None, sniffer: Sniffer, shared: TextLayout, targets: str | None = None
) -> tuple[TextLayout, Iterator[Block]]:
    """The first split of a file is sniffed. A later split has no header, and uses the layout that all files share."""
    start = next(stream.blocks, b"")
    sniffer = sniffer.for_sheet() if stream.is_sheet else sniffer
    layout = replace(shared, skip=0) if offset else sniffer.sniff(start[:HEAD], stream.name)[0]
    if layout.delimiter is not None and not layout.names:
        return layout, iter(())
    if offset == 0 and not layout.is_like(shared):
        raise UnfinishedRow("its layout is not that of the first file.")
    return layout, _blocks(itertools.chain([start], stream.blocks), layout, targets)


def _blocks(source: Iterator[bytes], layout: TextLayout, targets: str | None = None) -> Iterator[Block]:
    if layout.delimiter is None:
        chunks = decoding.chunks(source, layout.encoding, decoding.LONGEST_JSON_LINE)
        return parse_blocks(chunks, layout.skip, JsonParser(targets).block)
    return parse_blocks(
        decoding.chunks(source, layout.encoding, decoding.LONGEST_LINE), layout.skip, DelimitedParser(layout).block
    )


@dataclass(frozen=True)
class _JsonKeyScanner:
    """The keys of JSON objects, up to the first error, which is reported when the rows are read."""

    sniffer: Sniffer
    shared: TextLayout

    def __call__(self, file_split: FileSplit) -> Iterator[pa.RecordBatch]:
        names: dict[str, None] = {}
        with suppress(FileError, InputError):
            for stream in streams.streams(file_split, self.sniffer, decoding.CHUNK):
                for block in _open(stream, file_split.offset, self.sniffer, self.shared)[1]:
                    names |= dict.fromkeys(block.columns)
        yield pa.RecordBatch.from_arrays([arrays.strings(list(names))], schema=_KEYS)


@dataclass(frozen=True)
class _SplitParser:
    sniffer: Sniffer
    shared: TextLayout
    time_parser: TimeParser
    roles: dict[str, tuple[str, ...]]
    attributes: list[str]
    unread: frozenset[str]  # columns that are left null, since the query does not read them
    source: str

    @property
    def targets(self) -> dict[str, str]:
        """Maps the internal name of each text column to its folded name in the source."""
        named = {attribute_column(name): name for name in self.attributes}
        for role, columns in self.roles.items():
            if role != "time":
                named |= zip(_internal_names(role, columns), columns, strict=True)
        return {internal: fold_name(name) for internal, name in named.items()}

    @property
    def schema(self) -> pa.Schema:
        texts = [(name, pa.string()) for name in self.targets]
        return pa.schema([*texts, *time_column.FIELDS, ("file", pa.string()), ("line", pa.int64())])

    def __call__(self, file_split: FileSplit) -> Iterator[pa.RecordBatch]:
        """Never raises for bad input: an executor reports the error to the driver as a row."""
        file = self._file_column(file_split.path, file_split.offset)
        partition_values = _partition_values(file_split.path, self.sniffer)
        dst = self.roles.get("dst", ())
        targets = fold_name(dst[0]) if len(dst) == 1 and "time" in self.roles else None
        try:
            for stream in streams.streams(file_split, self.sniffer, decoding.CHUNK):
                file = self._file_column(stream.name, file_split.offset)
                layout, blocks = _open(stream, file_split.offset, self.sniffer, self.shared, targets)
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

    def _file_column(self, path: str, offset: int | None) -> str | None:
        name = split_name(path, offset)
        return None if name == self.source else name

    def _check(self, layout: TextLayout, partition_values: dict[str, str | None]) -> None:
        if not layout.names:
            return
        present = {*map(fold_name, layout.names), *partition_values}
        with_roles = [name for columns in self.roles.values() for name in columns]
        for name in with_roles:
            if fold_name(name) not in present:
                raise FileError(f"the column {name!r} of the other files is missing. Give all files the same header.")
        for name in present - {*map(fold_name, [*with_roles, *self.attributes])}:
            raise FileError(f"the column {name!r} is not in the first file. Give all files the same header.")

    def _batch(
        self, block: Block, partition_values: dict[str, str | None], time_parser: TimeParser, file: str | None
    ) -> pa.RecordBatch:
        count = len(block.lines)
        found = {name: arrays.repeated(value, count) for name, value in partition_values.items()} | block.columns
        columns = {
            ours: found[name] for ours, name in self.targets.items() if name in found and ours not in self.unread
        }
        flags = block.flags
        times = [found.get(fold_name(name)) for name in self.roles.get("time", ())]
        if times and all(column is not None for column in times):
            columns |= date_and_time.read_joined_times(times, time_parser)
            flags = flags | arrays.to_numpy(columns["flags"], np.int32)
        where = {"file": arrays.repeated(file, count), "line": arrays.to_arrow(block.lines)}
        return self._with_all_columns(columns | where | {"flags": arrays.to_arrow(flags)}, count)

    def _with_all_columns(self, columns: dict[str, pa.Array], count: int) -> pa.RecordBatch:
        schema = self.schema
        filled = [columns[field.name] if field.name in columns else arrays.nulls(count, field.type) for field in schema]
        return pa.RecordBatch.from_arrays(filled, schema=schema)
