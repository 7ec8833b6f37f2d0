"""The snapshot step: the paper's relational step, in DataFrame operations alone."""

from __future__ import annotations

import logging
from collections.abc import Iterator

from pyspark.sql import DataFrame

from timedmotif.automaton import letters
from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTED
from timedmotif.errors import QueryError
from timedmotif.kernel.advance import too_many_configurations
from timedmotif.plan.join_planner import edges_read
from timedmotif.spark.matching.scans import long
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.steps.snapshot_joins import SnapshotJoins
from timedmotif.spark.states.time_range import TimeRange

log = logging.getLogger(__name__)

JOINS_PER_CUT = 15  # planning grows faster than the plan, and each cut costs several jobs
MANY_SNAPSHOTS = 2_000
SECONDS_PER_JOIN = 0.05  # at the least, on a small graph
MAX_PARTS = 32  # of the rows that have left


def advance(context: StatesContext, states: DataFrame, time_range: TimeRange) -> DataFrame:
    plan, schema, joins = context.plan, context.schema, SnapshotJoins(context)
    total = context.snapshot_count(time_range)
    if total > MANY_SNAPSHOTS:
        log.warning(
            "The snapshot step joins once for each of %s snapshots, which will take %s minutes or more. "
            "--step window does them all at once; --resolution makes them fewer.",
            f"{total:,}",
            f"{total * len(joins) * SECONDS_PER_JOIN / 60:,.0f}",
        )

    # Where empty letters leave the start states alone, a matching waits until one of its edges is first active.
    can_wait = all(table.idle[0] & letters.EMPTY for table in plan.tables)
    firsts = (f"e{edge}_first" for edge in edges_read(plan.constraint))
    first_active = f"least({', '.join(['CAST(NULL AS bigint)', 'NULL', *firsts])})"
    waiting = context.truncate_lineage(context.spread(states), replaces="waiting")
    live = schema.none() if can_wait else waiting
    left: list[DataFrame] = []
    admitted_until, done, matches = None, 0, 0
    for block, times in _blocks(context, time_range, max(1, JOINS_PER_CUT // len(joins))):
        if can_wait:
            live = context.spread(
                live.unionByName(waiting.where(TimeRange(admitted_until, block.until).holds(first_active)))
            )
        live = joins.over(live, context.activity(block), times)
        live = context.truncate_lineage(live, replaces="live")
        accepted, accepting, undecided = _counted(context, live)
        if accepted:
            left = _compacted(context, [*left, context.truncate_lineage(live.where(f"{schema.verdict} = {ACCEPTED}"))])
        live = live.where(f"{schema.verdict} BETWEEN {REJECTED + 1} AND {ACCEPTING}")
        admitted_until, done, matches = block.until, done + len(times), matches + accepted
        log.debug("snapshots done: %d", done)
        if context.progress.due():
            context.progress.report(done, total, undecided, matches + accepting)
    if can_wait:
        left.append(
            waiting
            if admitted_until is None
            else waiting.where(f"NOT coalesce({first_active} <= {long(admitted_until)}, false)")
        )
    result = context.truncate_lineage(context.union([live, *left]))
    context.release("waiting", "live")
    for frame in left:
        context.scans.graph.workspace.release(frame)
    return result


def _blocks(context: StatesContext, time_range: TimeRange, size: int) -> Iterator[tuple[TimeRange, list[int]]]:
    """So many snapshots at a time."""
    for part in context.split(time_range):
        times, after = context.scans.graph.snapshots(context.activity(part)).tolist(), part.after
        for begin in range(0, len(times), size):
            block = times[begin : begin + size]
            yield TimeRange(after, block[-1]), block
            after = block[-1]


def _counted(context: StatesContext, states: DataFrame) -> tuple[int, int, int]:
    """The rows accepted for good, accepting for now, and undecided. Enforces the cap on configurations."""
    verdict, tables, limit = context.schema.verdict, context.plan.tables, context.plan.options.max_configurations
    tests = (f"= {ACCEPTED}", f"= {ACCEPTING}", f"BETWEEN {REJECTED + 1} AND {ACCEPTING}")
    counts = [f"count_if({verdict} {test})" for test in tests]
    row = states.selectExpr(*counts, *(f"max(size(configurations_{n}))" for n in range(len(tables)))).collect()[0]
    for table, most in zip(tables, row[3:], strict=True):
        if (most or 0) > limit:
            raise QueryError(too_many_configurations(table, limit))
    return row[0], row[1], row[2]


def _compacted(context: StatesContext, parts: list[DataFrame]) -> list[DataFrame]:
    if len(parts) < MAX_PARTS:
        return parts
    merged = context.truncate_lineage(context.spread(context.union(parts)))
    for part in parts:
        context.scans.graph.workspace.release(part)
    return [merged]
