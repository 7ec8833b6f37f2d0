"""Text files as one raw relation. The same function reads them here and on Spark's executors."""

from __future__ import annotations

import io
import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from timedmotif.errors import InputError
from timedmotif.inputs import arrays, decoding, records, sources, times
from timedmotif.inputs.columns import Wanted, fold, stored
from timedmotif.inputs.decoding import Fault
from timedmotif.inputs.layout import HEAD, Sniffer
from timedmotif.inputs.raw import TEXT, TEXT_DECIMAL_COMMA, Part, Schema, piece_name
from timedmotif.inputs.reader import File, Piece, Reader
from timedmotif.inputs.records import Block, Layout
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.spellings import CUT, Spelling

log = logging.getLogger("timedmotif.inputs")

_KEYS = pa.schema([("name", pa.string())])


def read_text(
    database: Reader, files: Sequence[File], source: str, wanted: Wanted, settings: InputSettings, split: bool
) -> Part:
    """With `split`, an engine may cut files at line ends; a row flagged CUT then asks for another try without."""
    sniffer = Sniffer.of(wanted, settings)
    folder = source if files and files[0].path != source else None
    layouts, names = _look(database, files, sniffer, folder)
    if names:
        roles = {role: names[at] for role, at in wanted.roles(names, source).items()}
    else:
        roles = {role: role for role, flag in wanted.given.items() if flag or role in wanted.required}
    attributes = [name for name in names if name not in roles.values()]
    shared = next(iter(layouts), Layout())
    split = split and len({replace(layout, free_start=False) for layout in layouts}) == 1
    split = split and not (shared.encoding or "").startswith(("utf-16", "utf-32"))
    spelling = Spelling(settings.timezone, settings.time_format)
    parser = _Parser(sniffer, shared, spelling, roles, attributes, source, folder)
    kind = TEXT_DECIMAL_COMMA if shared.delimiter == ";" else TEXT
    schema = Schema(
        source,
        names=roles,
        ids={role: "text" for role in roles if role not in ("time", "label")},
        attributes=dict.fromkeys(attributes, kind),
    )
    return Part(database.scan(files, parser, parser.schema, split), schema)


def _look(
    database: Reader, files: Sequence[File], sniffer: Sniffer, folder: str | None
) -> tuple[list[Layout], list[str]]:
    """The layouts of the files that are at hand, or of the first that is not; and all their columns."""
    layouts, names, objects = [], [], []
    for file in files:
        if layouts and not file.local:
            objects += [file] if objects else []
            continue
        try:
            with sources.open_file(file.path) if file.local else io.BytesIO(database.head(file, HEAD)) as content:
                layout, notes = sniffer.sniff(next(decoding.blocks(content, HEAD), b""), file.path)
        except Fault as fault:
            raise InputError(f"{file.path}{f', line {fault.line}' if fault.line else ''}: {fault}") from None
        for note in notes:
            log.warning("%s %s", file.path, note)
        if layout.names or layout.delimiter is None:
            layouts.append(layout)
            names += layout.names
            objects += [file] if layout.delimiter is None else []
    if objects:  # any object may bring a new key
        found = database.scan(objects, _Keys(sniffer), _KEYS, split=False)
        keys = database.arrow(found).column(0).to_pylist()
        if problem := next((key for key in keys if key and key.startswith("\n")), None):
            raise InputError(problem[1:])
        names += filter(None, keys)
    if names:
        names += sources.partitions(files[0].path, folder)
    return layouts, list({fold(name): name for name in reversed(names)}[key] for key in dict.fromkeys(map(fold, names)))


def _open(piece: Piece, sniffer: Sniffer) -> tuple[Layout, Iterator[bytes]]:
    blocks = decoding.blocks(piece.content, decoding.CHUNK, whole=piece.offset is None)
    start = b""
    while len(start) < HEAD and (block := next(blocks, b"")):
        start += block
    return sniffer.sniff(start[:HEAD], piece.path)[0], itertools.chain([start], blocks)


@dataclass(frozen=True)
class _Keys:
    """The keys of a JSON file; after a line end, what is wrong with it."""

    sniffer: Sniffer

    def __call__(self, piece: Piece) -> Iterator[pa.RecordBatch]:
        names: dict[str, None] = {}
        try:
            layout, blocks = _open(piece, self.sniffer)
            for block in records.blocks_of(decoding.chunks(blocks, layout.encoding), layout):
                names |= dict.fromkeys(block.columns)
        except (Fault, InputError) as fault:
            line = getattr(fault, "line", None)
            names = {f"\n{piece.path}{f', line {line}' if line else ''}: {fault}": None}
        yield pa.RecordBatch.from_arrays([arrays.strings(list(names))], schema=_KEYS)


@dataclass(frozen=True)
class _Parser:
    sniffer: Sniffer
    shared: Layout  # for runs of lines that do not start their file
    spelling: Spelling
    roles: dict[str, str]
    attributes: list[str]
    source: str
    folder: str | None

    @property
    def targets(self) -> dict[str, str]:
        """Our name and the folded name of each column of text."""
        named = {role: name for role, name in self.roles.items() if role != "time"}
        return {ours: fold(name) for ours, name in (named | {stored(name): name for name in self.attributes}).items()}

    @property
    def schema(self) -> pa.Schema:
        texts = [(name, pa.string()) for name in self.targets]
        return pa.schema([*texts, *times.FIELDS, ("file", pa.string()), ("line", pa.int64())])

    def __call__(self, piece: Piece) -> Iterator[pa.RecordBatch]:
        """Never raises for bad input: on an executor only a row can carry the message home."""
        name = piece_name(piece.path, piece.offset)
        file = None if name == self.source else name
        try:
            if piece.offset:
                layout, blocks = replace(self.shared, skip=0), decoding.blocks(piece.content, decoding.CHUNK, False)
            else:
                layout, blocks = _open(piece, self.sniffer)
            if layout.delimiter is not None and not layout.names:
                return
            if piece.offset == 0 and layout != replace(self.shared, skip=layout.skip):
                raise records.Unfinished("its layout is not that of the first file.")
            constants = {fold(key): value for key, value in sources.partitions(piece.path, self.folder).items()}
            self._check(layout, constants)
            spelling = replace(self.spelling, decimal_comma=layout.delimiter == ";")
            for block in records.blocks_of(decoding.chunks(blocks, layout.encoding), layout):
                yield self._batch(block, constants, spelling, file)
        except (Fault, InputError) as fault:
            line = getattr(fault, "line", None)
            cut = piece.offset is not None and isinstance(fault, records.Unfinished)
            columns = {
                "flags": arrays.numbers(np.array([CUT * cut], np.int32)),
                "problem": arrays.strings([str(fault)]),
                "file": arrays.strings([file]),
                "line": arrays.numbers(np.array([line or 0], np.int64), np.array([line is not None])),
            }
            yield self._filled(columns, 1)

    def _check(self, layout: Layout, constants: dict[str, str | None]) -> None:
        if layout.delimiter is None:
            return
        held = {*map(fold, layout.names), *constants}
        for name in self.roles.values():
            if fold(name) not in held:
                raise Fault(f"the column {name!r} of the other files is missing. Give all files the same header.")
        for name in held - {*map(fold, [*self.roles.values(), *self.attributes])}:
            raise Fault(f"the column {name!r} is not in the first file. Give all files the same header.")

    def _batch(
        self, block: Block, constants: dict[str, str | None], spelling: Spelling, file: str | None
    ) -> pa.RecordBatch:
        count = len(block.lines)
        found = {name: arrays.repeated(value, count) for name, value in constants.items()} | block.columns
        columns = {ours: found[name] for ours, name in self.targets.items() if name in found}
        flags = block.flags
        if "time" in self.roles and fold(self.roles["time"]) in found:
            columns |= times.read_times(found[fold(self.roles["time"])], spelling)
            flags = flags | arrays.to_numpy(columns["flags"], np.int32)
        where = {"file": arrays.repeated(file, count), "line": arrays.numbers(block.lines)}
        return self._filled(columns | where | {"flags": arrays.numbers(flags)}, count)

    def _filled(self, columns: dict[str, pa.Array], count: int) -> pa.RecordBatch:
        schema = self.schema
        filled = [columns[field.name] if field.name in columns else pa.nulls(count, field.type) for field in schema]
        return pa.RecordBatch.from_arrays(filled, schema=schema)
