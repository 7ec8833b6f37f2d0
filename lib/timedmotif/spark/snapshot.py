"""The snapshot step: the paper's relational step, in DataFrame operations alone."""

from __future__ import annotations

import logging

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.table import ACCEPTED, ACCEPTING, REJECTED, Table
from timedmotif.errors import QueryError
from timedmotif.kernel.advance import too_many_configurations
from timedmotif.plan.route import edges_read
from timedmotif.spark.run import Run
from timedmotif.spark.states import NO_CONFIGURATION
from timedmotif.spark.stretch import Stretch, split
from timedmotif.spark.terms import long
from timedmotif.timebase import TICK_MAX

log = logging.getLogger(__name__)

JOINS_PER_CUT = 24  # planning grows faster than the plan, and each cut costs a job
MANY_SNAPSHOTS = 2_000
SECONDS_PER_JOIN = 0.1  # at the least, on a small graph


def advance(run: Run, states: DataFrame, stretch: Stretch) -> DataFrame:
    plan, layout = run.plan, run.layout
    edges = edges_read(plan.constraint)
    joins = len(edges) + len(plan.tables)
    total = run.activity(stretch).select("time").distinct().count()
    if total > MANY_SNAPSHOTS:
        log.warning(
            "The snapshot step joins once for each of %s snapshots, which will take %s minutes or more. "
            "--step window does them all at once; --resolution makes them fewer.",
            f"{total:,}",
            f"{total * joins * SECONDS_PER_JOIN / 60:,.0f}",
        )

    # Where empty letters leave the start states alone, a matching waits until one of its edges is first active.
    patient = all(table.idle[0] & letters.EMPTY for table in plan.tables)
    wakes = f"least({', '.join(['CAST(NULL AS bigint)', 'NULL', *(f'e{edge}_first' for edge in edges)])})"
    waiting = run.cut(run.spread(states), replaces="waiting")
    automata = [automaton_table(run, table) for table in plan.tables]
    live, decided, woken, done, matches = layout.none() if patient else waiting, [], None, 0, 0
    size = max(1, JOINS_PER_CUT // joins)
    for part in split(stretch, run.activity, plan.options.stretch) if total > plan.options.stretch else [stretch]:
        times, after = run.terms.graph.snapshots(run.activity(part)).tolist(), part.after
        for block in (times[begin : begin + size] for begin in range(0, len(times), size)):
            active = run.cut(run.activity(Stretch(after, block[-1])).coalesce(1), replaces="active")
            if patient:
                live = live.unionByName(waiting.where(Stretch(woken, block[-1]).holds(wakes)))
            live = run.spread(live)
            for time in block:
                live = step(run, live, active.where(f"time = {long(time)}"), time, automata)
            live = run.cut(live.where(f"{layout.verdict} > {REJECTED}"), replaces="live")
            accepted, accepting, undecided = _counted(run, live)
            if accepted:
                decided.append(run.cut(live.where(f"{layout.verdict} = {ACCEPTED}")))
                decided = _compacted(run, decided)
            live = live.where(f"{layout.verdict} < {ACCEPTED}")
            after, woken, done, matches = block[-1], block[-1], done + len(block), matches + accepted
            log.debug("snapshots done: %d", done)
            if run.progress.due():
                run.progress.report(done, total, undecided, matches + accepting)
    if patient:
        decided.append(waiting if woken is None else waiting.where(f"NOT coalesce({wakes} <= {long(woken)}, false)"))
    result = run.cut(run.union([live, *decided]))
    run.release("waiting", "active", "live")
    for frame in decided:
        run.terms.graph.workspace.release(frame)
    return result


def step(run: Run, states: DataFrame, snapshot: DataFrame, time: int, automata: list[DataFrame]) -> DataFrame:
    """States after one more snapshot: a join with its edges gives each row's letter, and one with Automaton its move."""
    for edge in edges_read(run.plan.constraint):
        active = F.broadcast(snapshot.selectExpr(f"id AS active_{edge}"))
        states = states.join(active, F.expr(f"e{edge} = active_{edge}"), "left")
    for number, (table, automaton) in enumerate(zip(run.plan.tables, automata, strict=True)):
        states = _moved(run, states, number, table, automaton, time)
    return states.select(*run.layout.columns)


def automaton_table(run: Run, table: Table) -> DataFrame:
    """Automaton: one row a move. `letters` has a digit for each letter, 1 where the move reads it."""
    automaton, wide = table.tight, _wide(run)
    lower, upper = analysis.thresholds(automaton, upper=False), analysis.thresholds(automaton, upper=True)
    clocks = range(len(automaton.clocks))

    def value(number: int) -> str:
        return f"CAST({number} AS decimal(20))" if wide else long(min(number, TICK_MAX))

    rows = []
    for move in automaton.moves:
        guard = {clock: (low, high) for clock, low, high in move.guard}
        digits = format(move.letters, f"0{1 << automaton.width}b")[::-1]
        row = [long(move.source), f"'{digits}'", long(move.target), f"{table.status[move.target]}Y"]
        for clock in clocks:
            low, high = guard.get(clock, (0, 2**64))
            largest = max(lower[move.target][clock], upper[move.target][clock])
            row += [
                value(low),
                value(high),
                value(largest),
                str(clock in move.resets),
                str(int(clock in move.increments)),
            ]
        rows.append(f"({', '.join(row)})")
    names = [f"{name}_{clock}" for clock in clocks for name in ("low", "high", "largest", "reset", "increment")]
    header = ", ".join(["state", "letters", "target", "verdict", *names])
    return F.broadcast(run.terms.graph.workspace.session.sql(f"SELECT * FROM VALUES {', '.join(rows)} AS t({header})"))


def _moved(run: Run, states: DataFrame, number: int, table: Table, automaton: DataFrame, time: int) -> DataFrame:
    configurations, status, since = (f"{name}_{number}" for name in ("configurations", "status", "since"))
    bits = [f"if(active_{edge} IS NULL, 0, {1 << bit})" for bit, edge in enumerate(table.automaton.variables)]
    tests, cells = ["state = at[0]", f"substr(letters, {' + '.join(['1', *bits])}, 1) = '1'"], ["target"]
    now = f"CAST({long(time)} AS decimal(20))" if _wide(run) else long(time)
    for clock in range(len(table.automaton.clocks)):
        cell, counter = f"at[{clock + 1}]", clock in table.automaton.counters
        tests.append(f"{cell if counter else f'{now} - {cell}'} BETWEEN low_{clock} AND high_{clock}")
        if counter:
            cells.append(f"if(reset_{clock}, 0, {cell}) + increment_{clock}")
        else:
            cell = f"if(reset_{clock}, {long(time)}, {cell})"
            cells.append(f"if({now} - {cell} >= largest_{clock}, {long(table.origin)}, {cell})")

    columns = states.columns
    others = [name for name in columns if name != configurations]
    single = analysis.deterministic(table.tight)
    each = f"get({configurations}, 0)" if single else f"explode_outer({configurations})"
    moved = states.selectExpr(*others, f"{each} AS at").join(automaton, F.expr(" AND ".join(tests)), "left")
    successor = f"array({', '.join(cells)})"
    if single:
        successors = f"array({successor})"
    else:
        gathered = F.expr(f"collect_set(if(target IS NULL, NULL, {successor})) AS successors")
        moved, successors = moved.groupBy(*others).agg(gathered, F.max("verdict").alias("verdict")), "successors"
    was_open, is_open = (f"{name} BETWEEN {REJECTED + 1} AND {ACCEPTING}" for name in (status, "verdict"))
    changed = {
        configurations: f"if({is_open}, {successors}, {NO_CONFIGURATION})",
        status: f"coalesce(verdict, if({was_open}, {REJECTED}Y, {status}))",
        since: f"if({was_open} AND NOT coalesce({is_open}, false), {long(time)}, {since})",
    }
    return moved.selectExpr(*(f"{changed[name]} AS {name}" if name in changed else name for name in columns))


def _wide(run: Run) -> bool:
    """Whether a clock's value may not fit a bigint."""
    return (run.plan.shape.last or 0) - run.plan.shape.timebase.origin >= TICK_MAX


def _counted(run: Run, states: DataFrame) -> tuple[int, int, int]:
    """The rows accepted for good, accepting for now, and undecided. Enforces the cap on configurations."""
    verdict, tables, limit = run.layout.verdict, run.plan.tables, run.plan.options.max_configurations
    counts = [f"count_if({verdict} {test})" for test in (f"= {ACCEPTED}", f"= {ACCEPTING}", f"< {ACCEPTED}")]
    row = states.selectExpr(*counts, *(f"max(size(configurations_{n}))" for n in range(len(tables)))).collect()[0]
    for table, most in zip(tables, row[3:], strict=True):
        if (most or 0) > limit:
            raise QueryError(too_many_configurations(table, limit))
    return row[0], row[1], row[2]


def _compacted(run: Run, parts: list[DataFrame]) -> list[DataFrame]:
    if len(parts) < 32:
        return parts
    merged = run.cut(run.spread(run.union(parts)))
    for part in parts:
        run.terms.graph.workspace.release(part)
    return [merged]
