"""One run's input, read as far as it has to be."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.incremental import feed
from timedmotif.incremental.feed import WHOLE_SOURCE, Time
from timedmotif.incremental.ledger import as_time
from timedmotif.incremental.record import Stock, digest
from timedmotif.incremental.values import as_text
from timedmotif.inputs import sources
from timedmotif.inputs.raw import Part, SourceSchema
from timedmotif.inputs.reader import File
from timedmotif.inputs.rows import read
from timedmotif.inputs.schema.column_mapping import stored
from timedmotif.inputs.settings import InputSettings, Source
from timedmotif.inputs.times.parsing import BILLION
from timedmotif.inputs.times.time_options import at_or_before
from timedmotif.spark.reading.database import SparkDatabase

Cut = Callable[[DataFrame], DataFrame]

NO_SOURCE = os.devnull  # stands for the edges of a part that brings only activity

_FLAGS = {"events": "events", "edge": "edges", "active": "active", "node": "nodes"}
_SPELLING = ("time_format", "encoding", "delimiter", "header", "strict")


class Piece(NamedTuple):
    """The rows with one value of the column `file`."""

    unit: str  # the file that they came from, or WHOLE_SOURCE
    rows: int
    forms: int = 0
    first: Time | None = None
    last: Time | None = None


@dataclass
class Offer:
    """What the input has of one relation."""

    source: str | None  # None for a frame
    stamps: dict[str, str] = field(default_factory=dict)  # of its files, but for those that --until cuts short
    skipped: set[int] = field(default_factory=set)  # the lots whose files were not read
    schema: SourceSchema = field(init=False)
    frame: DataFrame = field(init=False)  # with its attributes as text
    pieces: dict[str, Piece] = field(default_factory=dict)
    rows: int = 0

    @property
    def first(self) -> Time | None:
        return min((piece.first for piece in self.pieces.values() if piece.first), default=None)

    @property
    def last(self) -> Time | None:
        return max((piece.last for piece in self.pieces.values() if piece.last), default=None)

    def stop_at(self, until: Fraction) -> None:
        end = divmod(int(until * BILLION), BILLION)
        short = {piece.unit for piece in self.pieces.values() if piece.last and piece.last > end}
        if short:
            self.stamps = {unit: stamp for unit, stamp in self.stamps.items() if unit not in short}
            self.pieces = {name: piece for name, piece in self.pieces.items() if piece.first and piece.first <= end}
            self.frame = self.frame.where(at_or_before(until))
            self.rows = self.frame.count()

    def in_lots(self, database: SparkDatabase, lots: Mapping[str, int]) -> DataFrame:
        """The rows, each with the lot of its file."""
        if len(set(lots.values())) <= 1:
            return self.frame.withColumn("lot", F.lit(next(iter(lots.values()), 0)).cast("bigint"))
        table = pa.table({"file": list(self.pieces), "lot": [lots[piece.unit] for piece in self.pieces.values()]})
        return self.frame.join(F.broadcast(database.store(table.to_batches(), table.schema)), "file", "inner")


def offers(
    database: SparkDatabase, settings: InputSettings, stocks: Mapping[str, Stock], cut: Cut
) -> tuple[dict[str, Offer], int]:
    """Each relation's offer, whatever --until says, and how many rows of events or Active were read."""
    named = {name: _absolute(each) for name, each in sources.relation_sources(database, settings).items()}
    spelling = [getattr(settings, name) for name in _SPELLING]
    found, unread = {}, {}
    for name, source in named.items():
        offer = found[name] = Offer(source if isinstance(source, str) else None)
        if offer.source and sources.is_path(source) and not sources.is_delta(database, source):
            files = [] if source == NO_SOURCE else sources.list_files(database, source)
            offer.stamps = {_unit(file.path): _stamp(file, spelling) for file in files}
            lots = stocks[name].lots if name in stocks else {}
            offer.skipped = feed.unchanged(lots, source, offer.stamps)
            known = {unit for number in offer.skipped for unit in lots[number].files}
            unread[name] = [file for file in files if _unit(file.path) not in known]
    given = {_FLAGS[name]: source for name, source in named.items()}
    rows = read(database, replace(settings, graph=None, until=None, **given), unread)
    for name, offer in found.items():
        part = rows.parts[name]
        offer.schema, offer.frame = part.schema, _as_stored(part)
        if unread.get(name) != []:
            offer.frame = cut(offer.frame)  # a table or a file may change while it is compared
            offer.pieces = _pieces(offer.frame, {_unit(file.path) for file in unread.get(name, ())})
            offer.rows = sum(piece.rows for piece in offer.pieces.values())
    return found, rows.read


def _absolute(source: Source) -> Source:
    if sources.is_path(source):
        return os.fspath(source).rstrip("/") if sources.is_remote(source) else os.path.abspath(sources.path_of(source))
    return source


def _unit(path: str) -> str:
    """The same for all of Spark's spellings of a path."""
    return digest(re.sub(r"^\w+:/+", "/", path))


def _stamp(file: File, spelling: list[object]) -> str:
    # A copy can keep a file's size and time of modification, but not the time at which its inode changed.
    return digest([file.size, file.modified, os.stat(file.path).st_ctime_ns if file.local else 0, *spelling])


def _as_stored(part: Part) -> DataFrame:
    kinds = {stored(name): kind for name, kind in part.schema.attributes.items()}
    texts = {name: F.expr(as_text(name, kind)) for name, kind in kinds.items()}
    frame: DataFrame = part.table.withColumns(texts | {"file": F.coalesce("file", F.lit(part.schema.source))})
    return frame


def _pieces(frame: DataFrame, units: Collection[str]) -> dict[str, Piece]:
    times = ["bit_or(form)", "min(struct(whole, nanos))", "max(struct(whole, nanos))"]
    aggregates = ["count(*)", *(times if "whole" in frame.columns else ["max(0)"])]
    pieces = {}
    for name, rows, forms, *ends in frame.groupBy("file").agg(*map(F.expr, aggregates)).collect():
        path = re.sub(r" from byte \d+$", "", name)  # see raw.piece_name
        spellings = (_unit(path), _unit(unquote(path)))
        unit = next((each for each in spellings if each in units), WHOLE_SOURCE)
        pieces[name] = Piece(unit, rows, forms, *map(as_time, ends))
    if any(piece.unit == WHOLE_SOURCE for piece in pieces.values()):  # then no file is known to be whole in its lot
        return {name: piece._replace(unit=WHOLE_SOURCE) for name, piece in pieces.items()}
    return pieces
