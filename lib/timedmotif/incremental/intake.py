"""Brings the input and the stored rows together: what is new, what is late, and what to do about it."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pyspark.sql import DataFrame

from timedmotif.errors import CheckpointError
from timedmotif.incremental import feed
from timedmotif.incremental.difference import Context, difference
from timedmotif.incremental.feed import Feed, Late, Lot, Overlap, Verdict
from timedmotif.incremental.ledger import TABLE, Ledger
from timedmotif.incremental.offer import NO_SOURCE, Cut, Offer, offers
from timedmotif.incremental.record import Record, Stock
from timedmotif.incremental.values import merged
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.times.parsing import DATE, NUMBER, TIMESTAMP
from timedmotif.inputs.times.time_options import TimeOptions, at_or_before
from timedmotif.spark.reading.database import SparkDatabase

log = logging.getLogger(__name__)

_FORMS = {"number": NUMBER, "date": DATE, "timestamp": TIMESTAMP, "unknown": 0}


@dataclass
class Intake:
    database: SparkDatabase
    settings: InputSettings
    record: Record
    tables: dict[str, DataFrame]
    cut: Cut
    late: Late
    feed: Feed
    streaming: bool  # every row is a further one, whatever it repeats

    ledgers: dict[str, Ledger] = field(default_factory=dict)  # the one with the times comes first
    rows_read: int = 0
    rows_new: int = 0
    late_rows: int = 0
    removed_rows: int = 0
    _offers: dict[str, Offer] = field(default_factory=dict)
    _findings: list[str] = field(default_factory=list)

    @property
    def timed(self) -> str:
        return "events" if self.settings.events is not None else "active"

    @property
    def changed(self) -> bool:
        return bool(self.rows_new or self.late_rows or self.removed_rows)

    @property
    def rewrites_history(self) -> bool:
        return self.late == "repair" and bool(self._findings)

    def read(self) -> None:
        self._offers, self.rows_read = offers(self.database, self.settings, self.record.stocks, self.cut)
        timed = self._offers[self.timed]
        if timed.source and not (self.rows_read or timed.skipped):
            log.warning("%s has no rows. If it should have some, check that its files are there.", timed.source)
        self._stop_at_until(timed)
        for name in (self.timed, "edge", "node"):
            offer, stock, stored = self._offers.get(name), self.record.stocks.get(name), self.tables.get(TABLE[name])
            if offer and (stock is None or (stored is None and offer.rows)):
                stock = Stock(offer.schema)
            elif offer and stock and offer.rows:
                stock = replace(stock, schema=merged(stock.schema, offer.schema))
            if stock:
                multiset = name == "events" and self.settings.edge_per_event
                self.ledgers[name] = Ledger(self.database.session, name, stock, stored, multiset)

    def is_replay(self) -> bool:
        return self.ledgers[self.timed].holds(self._offers[self.timed].frame)

    def compare(self) -> None:
        """Gives each ledger its pending entries. Raises CheckpointError for late rows, if that is what was asked."""
        times = self._take(self.timed, None)
        for name in list(self.ledgers)[1:]:
            self._take(name, times)
        if not self._findings:
            return
        what = f"The input changes what the checkpoint has processed: {'; '.join(self._findings)}."
        if self.late == "fail":
            raise CheckpointError(
                f"{what} Nothing was written. Correct the input, or give --late repair to recompute the answer, "
                "or --late ignore to go on as if the history were unchanged."
            )
        if self.late == "ignore":
            log.warning("%s These late rows are ignored; a run with --late repair takes them in.", what)
        else:
            log.warning("%s The answer is recomputed with these late rows.", what)

    @property
    def _last(self) -> Fraction | None:
        survey = self.record.survey
        return None if survey is None or survey.last is None else Fraction(survey.last, 10**survey.timebase.scale)

    def _stop_at_until(self, offer: Offer) -> None:
        settings, survey = self.settings, self.record.survey
        forms = before = _FORMS[survey.timebase.kind] if survey else 0
        for piece in offer.pieces.values():
            forms |= piece.forms
        if forms & NUMBER and forms != NUMBER:
            kinds = ("plain numbers", "dates") if before == NUMBER else ("dates", "plain numbers")
            raise CheckpointError(
                f"The checkpoint's times are {kinds[0]}, but those of {offer.schema.source} are {kinds[1]}. "
                "Write them the same way, or name a new --checkpoint."
            )
        timing = TimeOptions(forms, settings.time_unit, settings.timezone, settings.time_format)
        until = timing.moment("--until", settings.until)
        if until is None:
            return
        if self._last is not None and until < self._last:
            raise CheckpointError(
                f"--until {settings.until} is before {self.record.last_time}, which the checkpoint has reached, and it "
                "cannot go back. Give a later time, or run without --checkpoint for the answer at that time."
            )
        offer.stop_at(until)

    def _take(self, name: str, times: Verdict | None) -> Verdict:
        ledger, offer = self.ledgers[name], self._offers.get(name)
        repairs = ledger.stock.backlog and self.late == "repair"
        verdict, low, lost = Verdict(), None, False
        fresh = ledger.entries().where("false")
        if offer and offer.source != NO_SOURCE:
            verdict, overlaps = self._judge(ledger, offer, times)
            replaced = {number: overlaps[number] for number in verdict.replaced}
            ledger, fresh = self._allot(ledger, offer, replaced)
            starts = filter(None, [offer.first, *(each.first for each in replaced.values())])
            low = min((whole for whole, _ in starts), default=None)
            lost = any(each.shared < each.held for each in replaced.values())
        if repairs or verdict.replaced or (offer and offer.rows):
            processed = "false" if self._last is None else at_or_before(self._last)
            context = Context(self.late, processed, self._ids(name, lost))
            entries = difference(ledger, fresh, verdict.replaced, None if repairs else low, context)
            ledger = self._count(ledger, self.cut(entries))
        self.ledgers[name] = ledger
        return verdict

    def _judge(self, ledger: Ledger, offer: Offer, times: Verdict | None) -> tuple[Verdict, dict[int, Overlap]]:
        own = {number for number, lot in ledger.stock.lots.items() if lot.source == offer.source} - offer.skipped
        if (self.streaming and ledger.timed) or not (offer.rows or own or self.feed == "whole"):
            return Verdict(continued=bool(offer.skipped)), {}
        low, high = (end[0] if end else None for end in (offer.first, offer.last))
        found = ledger.overlaps(ledger.conformed(offer.frame), low, high)
        overlaps = {number: each for number, each in found.items() if number not in offer.skipped}
        how = self.feed
        if times is not None:
            shares = any(each.shared for each in overlaps.values())
            how = feed.follows(how, times, self.settings.graph is not None, shares)
        verdict = feed.judge(how, overlaps, own, bool(offer.skipped), offer.rows, offer.first)
        if ledger.timed and how == "auto":
            if verdict.repeated:
                log.warning(
                    "%s repeats %s of earlier input, but not all of it, so it is taken as a further part%s. "
                    "If it is the whole history, give --feed whole.",
                    offer.schema.source,
                    _some(verdict.repeated, "row"),
                    ", whose rows are all new events" if ledger.multiset else "",
                )
            elif verdict.moved_on and offer.rows:
                log.info("%s holds none of its earlier rows, so it is taken as a further part.", offer.source)
        return verdict, overlaps

    def _allot(self, ledger: Ledger, offer: Offer, replaced: dict[int, Overlap]) -> tuple[Ledger, DataFrame]:
        stock = ledger.stock
        units = sorted({piece.unit for piece in offer.pieces.values()})
        sizes = {number: each.held for number, each in replaced.items()}
        allotted = feed.allot(stock.lots, offer.source, units, sizes, stock.next_lot)
        lots = {
            number: lot
            for number, lot in stock.lots.items()
            if number in offer.skipped or (lot.source != offer.source and number not in replaced)
        }
        for unit, number in allotted.items() if offer.source else ():
            lots.setdefault(number, Lot(offer.source or "")).files[unit] = offer.stamps.get(unit)
        stock = replace(stock, lots=lots, next_lot=max([stock.next_lot, *(n + 1 for n in allotted.values())]))
        return replace(ledger, stock=stock), offer.in_lots(self.database, allotted)

    def _ids(self, name: str, lost: bool) -> DataFrame | None:
        """See Context."""
        if name == "edge" and lost and self.feed == "auto":
            active: DataFrame = self.ledgers["active"].part().table
            return active.select("eid")
        edges = self.ledgers.get("events") or self.ledgers["edge"]
        if name == "node" and edges.stored is not None:
            earlier: DataFrame = replace(edges, pending=None).part().table
            return earlier.selectExpr("explode(array(src, dst))")
        return None

    def _count(self, ledger: Ledger, entries: DataFrame) -> Ledger:
        key = ledger.key[0]
        total, new, late, removed, negative, ids, came, went = entries.selectExpr(
            "count(*)",
            "sum(if(late = 0, greatest(weight, 0), 0))",
            "sum(greatest(late, 0))",
            "-sum(least(late, 0))",
            "min(weight) < 0",
            "0" if ledger.timed else f"count(DISTINCT if(late <> 0, {key}, NULL))",
            *(f"min(if(late {sign} 0, struct(file, line, {key}), NULL))" for sign in "><"),
        ).collect()[0]
        backlog = self.late != "repair" and bool(ledger.stock.backlog or late or removed)
        stock = replace(ledger.stock, removals=ledger.stock.removals or bool(negative), backlog=backlog)
        if not total:
            return replace(ledger, stock=stock)
        self.rows_new += new
        self.late_rows += late
        self.removed_rows += removed

        def place(row: tuple[str, int | None, str]) -> str:
            return stock.schema.place(self.database, row[0], row[1])

        if ids:
            example = came or went
            self._findings.append(
                f"{_some(ids, ledger.relation)} changed or removed, such as {example[2]!r} ({place(example)})"
            )
        if ledger.timed and late:
            self._findings.append(
                f"{_some(late, 'row')} at or before {self.record.last_time}, the first in {place(came)}"
            )
        if ledger.timed and removed:
            hint = " (if the input is only a further part, give --feed parts)" * (self.feed == "auto")
            self._findings.append(f"{_some(removed, 'row')} removed or changed, the first once in {place(went)}{hint}")
        return replace(ledger, stock=stock, pending=entries.drop("late"))


def _some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
