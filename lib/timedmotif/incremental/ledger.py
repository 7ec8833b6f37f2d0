"""One relation's stored rows. They are only ever appended to: a row that goes gets a second, negative entry.

Beside its content, an entry has `seen`, the change in how often its `lot` holds the row, and `weight`, the change in
how often the graph does. They differ for repeats, and for late rows that were ignored.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from timedmotif.incremental.feed import Overlap, Time
from timedmotif.incremental.record import Stock
from timedmotif.incremental.values import from_text
from timedmotif.inputs.raw import Part
from timedmotif.inputs.schema.column_mapping import stored

TABLE = {"events": "active", "active": "active", "edge": "edges", "node": "nodes"}

_BOOKKEEPING = {"file": "string", "line": "bigint", "lot": "bigint", "seen": "bigint", "weight": "bigint"}
_PERIODS = 8  # history so far spans at most about so many of the periods that are written now


@dataclass(frozen=True)
class Ledger:
    session: SparkSession
    relation: str
    stock: Stock
    stored: DataFrame | None
    multiset: bool  # a repeated row is another event
    pending: DataFrame | None = None  # this run's entries

    @property
    def timed(self) -> bool:
        return TABLE[self.relation] == "active"

    @property
    def key(self) -> list[str]:
        """The columns by which a row is recognised."""
        if not self.timed:
            return ["eid" if self.relation == "edge" else "id"]
        return [name for name in self.content if name != "form" and not name.startswith("a_")]

    @property
    def content(self) -> dict[str, str]:
        schema = self.stock.schema
        texts = [*sorted(schema.ids), *(["label"] if self.relation != "active" else [])]
        times = {"whole": "bigint", "nanos": "int", "form": "int"} if self.timed else {}
        return dict.fromkeys(texts, "string") | times | dict.fromkeys(sorted(map(stored, schema.attributes)), "string")

    @property
    def columns(self) -> dict[str, str]:
        return self.content | _BOOKKEEPING

    def conformed(self, frame: DataFrame) -> DataFrame:
        """With exactly the ledger's columns."""
        held = set(frame.columns)
        return frame.selectExpr(
            *(name if name in held else f"CAST(NULL AS {kind}) AS {name}" for name, kind in self.columns.items())
        )

    def entries(self, low: int | None = None, high: int | None = None) -> DataFrame:
        """Those whose time, in whole units, lies within these bounds."""
        bounds = [f"whole {sign} {end}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
        periods = [] if low is None else [f"period >= {low >> self.stock.shift << self.stock.shift}"]
        periods += [] if high is None else [f"period <= {high}"]
        frames = [
            self.conformed(frame.where(" AND ".join(["true", *tests])))
            for frame, tests in ((self.stored, bounds + periods), (self.pending, bounds))
            if frame is not None
        ]
        if not frames:
            return self.conformed(self.session.range(0).toDF("nothing"))
        return frames[0].union(frames[1]) if len(frames) == 2 else frames[0]

    def part(self, low: int | None = None, high: int | None = None) -> Part:
        """The graph's rows, as the input layer gives them."""
        rows = self.entries(low, high).where("weight <> 0")
        if self.stock.removals:
            place = F.expr("max_by(struct(file, line), weight) AS place")
            rows = rows.groupBy(*self.content).agg(F.sum("weight").alias("weight"), place)
            rows = rows.where("weight > 0").select("*", "place.*")
        if self.multiset or not self.timed:
            rows = rows.selectExpr("*", "explode(sequence(1L, weight)) AS copy")
        kinds = {stored(name): kind for name, kind in self.stock.schema.attributes.items()}
        typed = (f"{from_text(name, kinds.get(name, 'string'))} AS {name}" for name in self.content)
        return Part(rows.selectExpr(*typed, "file", "line"), self.stock.schema)

    def overlaps(self, fresh: DataFrame, low: int | None, high: int | None) -> dict[int, Overlap]:
        """How each lot that has rows relates to the fresh ones, whose times lie within these bounds."""
        if self.stored is None:
            return {}
        near = self.entries(low, high).selectExpr(*self.key, "lot", "seen", "0L AS fresh")
        both = near.union(fresh.selectExpr(*self.key, "NULL AS lot", "0L AS seen", "1L AS fresh"))
        both = both.repartition(*self.key).groupBy(*self.key, "lot").agg(*_sums("seen", "fresh"))
        given = f"sum(fresh) OVER (PARTITION BY {', '.join(self.key)})"
        common = f"least(seen, {given})" if self.multiset else f"if({given} > 0, seen, 0)"
        shared = both.selectExpr("lot", "0L AS held", f"{common} AS shared", "NULL AS time").where("lot IS NOT NULL")
        time = "struct(whole, nanos)" if self.timed else "CAST(NULL AS struct<whole: bigint, nanos: int>)"
        held = self.entries().selectExpr("lot", "seen AS held", "0L AS shared", f"{time} AS time")
        lots = held.union(shared).groupBy("lot").agg(*_sums("held", "shared"), F.min("time"), F.max("time"))
        return {lot: Overlap(n, m, as_time(a), as_time(b)) for lot, n, m, a, b in lots.collect() if n}

    def holds(self, fresh: DataFrame) -> bool:
        """Whether every one of these rows has been seen."""
        return fresh.select(*self.key).subtract(self.entries().select(*self.key)).isEmpty()

    def spanning(self, span: int) -> Ledger:
        """With periods long enough for a history of so many units. They never shrink, so old ones lie within new."""
        shift = max(self.stock.shift, (span // _PERIODS).bit_length())
        return replace(self, stock=replace(self.stock, shift=shift))

    def to_write(self) -> DataFrame:
        assert self.pending is not None
        if not self.timed:
            return self.pending
        shift = self.stock.shift
        return self.pending.selectExpr("*", f"shiftleft(shiftright(whole, {shift}), {shift}) AS period")


def as_time(row: tuple[int, int] | None) -> Time | None:
    return None if row is None else (row[0], row[1])


def _sums(*names: str) -> list[Column]:
    return [F.sum(name).alias(name) for name in names]
