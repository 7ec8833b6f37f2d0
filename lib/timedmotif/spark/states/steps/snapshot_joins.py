"""One snapshot as joins: with its edges, for each row's letter, and with the Automaton table, for its transition."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.automaton import analysis
from timedmotif.automaton.table import Table
from timedmotif.automaton.verdict import ACCEPTING, REJECTED
from timedmotif.plan.join_planner import edges_read
from timedmotif.spark.matching.scans import long
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.schema import NO_CONFIGURATION
from timedmotif.timebase import TICK_MAX


class SnapshotJoins:
    """The snapshots' times come as data, not as literals, so that Spark compiles the joins once for all blocks."""

    def __init__(self, context: StatesContext) -> None:
        self._context, self._session = context, context.scans.graph.workspace.session
        self._edges = edges_read(context.plan.constraint)
        self._wide = (
            context.plan.shape.last or 0
        ) - context.plan.shape.timebase.origin >= TICK_MAX  # clocks pass a bigint
        self._automata = [F.broadcast(self.automaton(table)) for table in context.plan.tables]
        self._expr = cache(F.expr)

    def __len__(self) -> int:
        return len(self._edges) + len(self._automata)

    def over(self, states: DataFrame, active: DataFrame, times: Sequence[int]) -> DataFrame:
        """States after each of a block of snapshots in turn. `active` is the block's slice of Active."""
        block = self._session.sql(f"SELECT * FROM VALUES (array({', '.join(map(long, times))})) AS t(block)")
        states = states.crossJoin(F.broadcast(block))
        slices = [
            F.broadcast(active.selectExpr(f"id AS active_{edge}", f"time AS time_{edge}")) for edge in self._edges
        ]
        for place in range(len(times)):
            now, columns = f"block[{place}]", [*self._context.schema.columns, "block"]
            for edge, slice_ in zip(self._edges, slices, strict=True):
                states = states.join(slice_, self._expr(f"e{edge} = active_{edge} AND {now} = time_{edge}"), "left")
            for number in range(len(self._automata)):
                letter = [f"active_{edge}" for edge in self._edges]
                states = self._moved(states, number, now, columns, letter)
        return states.drop("block")

    def automaton(self, table: Table) -> DataFrame:
        """Automaton: one row a transition. `letters` has a digit for each letter, 1 where the transition reads it."""
        automaton = table.tight
        lower, upper = analysis.thresholds(automaton, upper=False), analysis.thresholds(automaton, upper=True)
        clocks = range(len(automaton.clocks))
        rows = []
        for transition in automaton.transitions:
            guard = {clock: (low, high) for clock, low, high in transition.guard}
            digits = format(transition.letters, f"0{1 << automaton.width}b")[::-1]
            row = [
                long(transition.source),
                f"'{digits}'",
                long(transition.target),
                f"{table.status[transition.target]}Y",
            ]
            for clock in clocks:
                largest = max(lower[transition.target][clock], upper[transition.target][clock])
                row += map(self._number, (*guard.get(clock, (0, 2**64)), largest))
                row += [str(clock in transition.resets), str(int(clock in transition.increments))]
            rows.append(f"({', '.join(row)})")
        names = [f"{name}_{clock}" for clock in clocks for name in ("low", "high", "largest", "reset", "increment")]
        header = ", ".join(["state", "letters", "target", "verdict", *names])
        return self._session.sql(f"SELECT * FROM VALUES {', '.join(rows)} AS automaton({header})")

    def _moved(self, states: DataFrame, number: int, now: str, columns: list[str], letter: list[str]) -> DataFrame:
        table = self._context.plan.tables[number]
        configurations, status, since = (f"{name}_{number}" for name in ("configurations", "status", "since"))
        others = [name for name in (*columns, *letter) if name != configurations]
        single = analysis.deterministic(table.tight)
        enabled, successor = self._transition(table, f"get({configurations}, 0)" if single else "at", now)
        if not single:
            states = states.selectExpr(*others, f"explode_outer({configurations}) AS at")
        states = states.join(self._automata[number], self._expr(enabled), "left")
        if not single:
            gathered = self._expr(f"collect_set(if(target IS NULL, NULL, {successor})) AS successors")
            states = states.groupBy(*others).agg(gathered, self._expr("max(verdict) AS verdict"))
        was_open, is_open = (f"{name} BETWEEN {REJECTED + 1} AND {ACCEPTING}" for name in (status, "verdict"))
        changed = {
            configurations: f"if({is_open}, {f'array({successor})' if single else 'successors'}, {NO_CONFIGURATION})",
            status: f"coalesce(verdict, if({was_open}, {REJECTED}Y, {status}))",
            since: f"if({was_open} AND NOT coalesce({is_open}, false), {now}, {since})",
        }
        kept = columns if number == len(self._automata) - 1 else [*columns, *letter]
        return states.selectExpr(*(f"{changed[name]} AS {name}" if name in changed else name for name in kept))

    def _transition(self, table: Table, at: str, now: str) -> tuple[str, str]:
        """When a row of Automaton is enabled in the configuration `at`, and the configuration that it leads to."""
        bits = [f"if(active_{edge} IS NULL, 0, {1 << bit})" for bit, edge in enumerate(table.automaton.variables)]
        tests, cells = [f"state = {at}[0]", f"substr(letters, {' + '.join(['1', *bits])}, 1) = '1'"], ["target"]
        wide_now = f"CAST({now} AS decimal(20))" if self._wide else now
        for clock in range(len(table.automaton.clocks)):
            cell, counter = f"{at}[{clock + 1}]", clock in table.automaton.counters
            tests.append(f"{cell if counter else f'{wide_now} - {cell}'} BETWEEN low_{clock} AND high_{clock}")
            if counter:
                cells.append(f"if(reset_{clock}, 0, {cell}) + increment_{clock}")
            else:
                cell = f"if(reset_{clock}, {now}, {cell})"
                cells.append(f"if({wide_now} - {cell} >= largest_{clock}, {long(table.origin)}, {cell})")
        return " AND ".join(tests), f"array({', '.join(cells)})"

    def _number(self, number: int) -> str:
        return f"CAST({number} AS decimal(20))" if self._wide else long(min(number, TICK_MAX))
