"""States, the one piece of state, which both steps and all algorithms share.

A row is a matching, whole or partial:

    e0, e1... n0, n1...      ids of its edges and nodes; null while unbound
    e0_first...              when each edge was first active
    configurations_0...      for each automaton, arrays of (state, one cell a clock), as automaton.table has them
    status_0...              its verdict so far, from REJECTED to ACCEPTED; a final one has no configurations
    since_0...               when that verdict became final
"""

from __future__ import annotations

from pyspark.sql import DataFrame

from timedmotif.automaton.table import Table
from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTED, Verdicts
from timedmotif.logic import And, Atom, Formula, Not
from timedmotif.plan.join_planner import ends
from timedmotif.spark.matching.scans import Scans, long

NO_CONFIGURATION = "CAST(array() AS array<array<bigint>>)"

# Spark's `least` and `greatest` need two arguments, so the neutral one is given twice.
_SQL = Verdicts[str](
    reverse=lambda verdict: f"({ACCEPTED} - {verdict})",
    least=lambda verdicts: f"least({', '.join([str(ACCEPTED), str(ACCEPTED), *verdicts])})",
    greatest=lambda verdicts: f"greatest({', '.join([str(REJECTED), str(REJECTED), *verdicts])})",
)


class StatesSchema:
    """The columns of one query's States, and the SQL that reads them."""

    def __init__(self, scans: Scans) -> None:
        self._plan = plan = scans.plan
        self._session = scans.graph.workspace.session
        edges = range(len(plan.query.edges))
        self.matching = {
            **{f"e{edge}": scans.graph.edge_id.type for edge in edges},
            **{f"n{node}": scans.graph.node_id.type for node in sorted(ends(plan.query, edges))},
            **{f"e{edge}_first": "bigint" for edge in edges},
        } or {"nothing": "int"}
        types = {"configurations": "array<array<bigint>>", "status": "tinyint", "since": "bigint"}
        self.columns = self.matching | {
            f"{n}_{a}": type_ for a in range(len(plan.tables)) for n, type_ in types.items()
        }
        self.verdict = self._verdict(plan.constraint)

    @property
    def ddl(self) -> str:
        return ", ".join(f"{name} {type_}" for name, type_ in self.columns.items())

    def started(self, matchings: DataFrame | None = None) -> DataFrame:
        """The matchings before the first snapshot; with None, the one matching that binds nothing."""
        frame = self._session.sql("SELECT 0 AS root") if matchings is None else matchings
        bound = set(frame.columns)
        columns = [
            name if name in bound else f"CAST(NULL AS {type_}) AS {name}" for name, type_ in self.matching.items()
        ]
        for number, table in enumerate(self._plan.tables):
            columns += [
                f"array(array({', '.join(map(long, table.start))})) AS configurations_{number}",
                f"{table.status[0]}Y AS status_{number}",
                f"{long(table.origin)} AS since_{number}",
            ]
        return frame.selectExpr(*columns)

    def none(self) -> DataFrame:
        return self.started().where("false")

    @property
    def whole(self) -> str:
        """Whether no edge is null."""
        return " AND ".join(["true", *(f"e{edge} IS NOT NULL" for edge in range(len(self._plan.query.edges)))])

    @property
    def settled(self) -> str:
        """Whether a row is a match for good, and can lead to no other."""
        return "false" if self._plan.join_planner.isolated_nodes else f"({self.whole} AND {self._certain})"

    @property
    def viable(self) -> str:
        return f"{self.verdict} > {REJECTED} AND NOT ({self._no_more_events} AND {self.verdict} < {ACCEPTING})"

    @property
    def certain_at(self) -> str:
        """The tick from which an accepted row cannot be withdrawn, or null."""
        shape = self._plan.shape
        seen = [f"e{edge}_first" for edge in range(len(self._plan.query.edges))] if shape.from_events else []
        times = [long(shape.timebase.origin), self._accepted_at(self._plan.constraint), *seen]
        return f"CASE WHEN {self.whole} AND {self._certain} THEN greatest({', '.join(times)}) END"

    @property
    def _certain(self) -> str:
        return f"{self.verdict} >= if({self._no_more_events}, {ACCEPTING}, {ACCEPTED})"

    @property
    def _no_more_events(self) -> str:
        """Whether the word can only go on with empty letters that change nothing.

        Valid only once the row's events have been consumed.
        """
        plan = self._plan
        quiet = plan.shape.edge_per_event and not any(table.needs_domain for table in plan.tables)
        return f"({self.whole})" if quiet else "false"

    def _verdict(self, formula: Formula[Table]) -> str:
        return _SQL.of(formula, lambda table: f"status_{self._plan.tables.index(table)}")

    def _accepted_at(self, formula: Formula[Table]) -> str:
        inside = formula.part if isinstance(formula, Not) else formula
        if isinstance(inside, Atom):
            time = f"since_{self._plan.tables.index(inside.value)}"
        else:
            assert not isinstance(inside, Not)
            function = "greatest" if isinstance(inside, And) else "least"
            time = f"{function}({', '.join(['CAST(NULL AS bigint)', 'NULL', *map(self._accepted_at, inside.parts)])})"
        return f"CASE WHEN {self._verdict(formula)} = {ACCEPTED} THEN {time} END"
