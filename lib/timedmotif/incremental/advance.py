"""Makes the graph of all rows so far, and carries the stored States on through it, or starts them afresh."""

from __future__ import annotations

import logging
import re
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple, cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.incremental.answer import as_matches, types_of
from timedmotif.incremental.intake import Intake
from timedmotif.incremental.ledger import Ledger
from timedmotif.incremental.record import Record, basis
from timedmotif.inputs.assembly.assemble import assemble
from timedmotif.inputs.rows import CheckedRows
from timedmotif.inputs.schema.inference import InferredSchema, survey
from timedmotif.inputs.times.parsing import BILLION
from timedmotif.options import Algorithm, Options
from timedmotif.plan.planner import Plan
from timedmotif.query.model import Query
from timedmotif.spark.engine import SparkEngine
from timedmotif.spark.states.algorithms.evolve import Resume
from timedmotif.spark.states.time_range import Activity, TimeRange

log = logging.getLogger(__name__)


class Advanced(NamedTuple):
    ledgers: dict[str, Ledger]
    survey: InferredSchema
    plan: Plan
    basis: dict[str, str]
    states: DataFrame  # as stored: ids are text, since their type may change from one generation to the next
    state_types: dict[str, str]
    matches: DataFrame  # if it `resumed`, perhaps without those that were certain before
    resumed: bool
    rebuilt: bool  # it should have resumed, but could not


def advance(intake: Intake, query: Query, options: Options, stack: ExitStack) -> Advanced:
    record, database, ledgers = intake.record, intake.database, dict(intake.ledgers)
    rows = CheckedRows({name: ledger.part() for name, ledger in ledgers.items()})
    surveyed = survey(database, rows, intake.settings)
    span = ((surveyed.last or 0) - (surveyed.first or 0)) // 10**surveyed.timebase.scale
    ledgers[rows.timed] = ledgers[rows.timed].spanning(span)
    graph = SparkEngine(assemble(database, rows, surveyed))
    stack.callback(graph.close)

    plan = graph.plan(query, options, incremental=True)
    if options.algorithm == "auto" and record.algorithm not in (None, plan.algorithm):
        plan = graph.plan(query, replace(options, algorithm=cast(Algorithm, record.algorithm)), incremental=True)
        log.info("Algorithm %s: the checkpoint has used it so far.", plan.algorithm)
    elif options.algorithm == "auto":
        log.info("%s.", plan.reasons[0][:1].upper() + plan.reasons[0][1:])

    now = basis(plan, surveyed, {name: part.schema for name, part in rows.parts.items()})
    obstacle = next((change for change in now if now[change] != record.basis.get(change)), None)
    due = record.last is not None and plan.algorithm != "baseline"
    resumed = due and not obstacle and not intake.rewrites_history
    if due and obstacle:
        log.info("States are rebuilt from the stored rows, because %s.", obstacle)
    resume = _resume(record, intake.tables.get("states"), database.session.range(0)) if resumed else None
    outcome = graph.evolve(plan, resume, activity(ledgers[rows.timed], surveyed, graph))

    types = types_of(outcome.states)
    texts = (F.col(name).cast("string") if re.fullmatch(r"[en]\d+", name) else F.col(name) for name in types)
    states = outcome.states.select(*texts).where(F.lit(plan.algorithm != "baseline"))
    matches = as_matches(outcome.found, query, surveyed.timebase)
    return Advanced(ledgers, surveyed, plan, now, states, types, matches, resumed, due and not resumed)


def activity(ledger: Ledger, surveyed: InferredSchema, graph: SparkEngine) -> Activity | None:
    """Reads a stretch of Active from just the periods that it touches."""
    if surveyed.edge_per_event:
        return None  # an event's id depends on its repeats, and the graph has one row an event anyway
    unit, edge_id = 10**surveyed.timebase.scale, graph.relations.edge_field("id").sql
    if surveyed.edge_ids:
        columns = {"eid": F.col("eid").cast(surveyed.edge_ids)}
    else:
        src, dst = (F.col(end).cast(surveyed.node_ids) for end in ("src", "dst"))
        src, dst = (F.least(src, dst), F.greatest(src, dst)) if surveyed.undirected else (src, dst)
        columns = {"src": src, "dst": dst}
    tick = f"whole * {unit}L + nanos DIV {BILLION // unit} AS time"

    def read(stretch: TimeRange) -> DataFrame:
        part = ledger.part(None if stretch.after is None else stretch.after // unit, stretch.until // unit)
        active: DataFrame = part.table.withColumns(columns).selectExpr(f"{edge_id} AS id", tick)
        return active.where(stretch.holds("time")).distinct()  # events may differ in an attribute alone

    return read


def _resume(record: Record, stored: DataFrame | None, nothing: DataFrame) -> Resume:
    assert record.last is not None
    columns = (
        (F.lit(None) if stored is None else F.col(name)).cast(kind).alias(name)
        for name, kind in record.state_types.items()
    )
    return Resume((nothing if stored is None else stored).select(*columns), record.last)
