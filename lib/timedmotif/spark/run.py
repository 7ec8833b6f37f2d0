"""What the steps and algorithms of one run over States have in common."""

from __future__ import annotations

from functools import reduce

from pyspark.sql import DataFrame

from timedmotif.spark.states import Layout
from timedmotif.spark.stretch import Activity, Progress, Stretch
from timedmotif.spark.terms import Terms


class Run:
    def __init__(self, terms: Terms, activity: Activity | None = None) -> None:
        self.terms, self.plan, self.layout = terms, terms.plan, Layout(terms)
        self.activity: Activity = activity or self._own_activity
        self.progress = Progress()
        self._roles: dict[str, DataFrame] = {}

    def cut(self, frame: DataFrame, replaces: str | None = None) -> DataFrame:
        """Ends the frame's lineage, and releases the frame that was last cut under the name `replaces`."""
        workspace = self.terms.graph.workspace
        kept = workspace.cut(frame, self.plan.options.scratch)
        if replaces is not None:
            self.release(replaces)
            self._roles[replaces] = kept
        return kept

    def release(self, *names: str) -> None:
        for name in names:
            if name in self._roles:
                self.terms.graph.workspace.release(self._roles.pop(name))

    def spread(self, states: DataFrame) -> DataFrame:
        """Hash-partitioned by matching."""
        cores, small = self.terms.graph.workspace.cores, self.terms.small
        return states.repartition(cores if small else 4 * cores, *self.layout.matching)

    def union(self, parts: list[DataFrame]) -> DataFrame:
        return reduce(lambda a, b: a.unionByName(b), parts) if parts else self.layout.none()

    def snapshot_count(self, stretch: Stretch) -> int:
        return self.activity(stretch).select("time").distinct().count()

    def split(self, stretch: Stretch, most: int | None = None) -> list[Stretch]:
        """Parts with about as many snapshots as the driver may hold, or `most` larger ones."""
        size = self.plan.options.stretch
        parts = 1 if self.plan.shape.most_snapshots <= size else -(-self.snapshot_count(stretch) // size)
        parts = min(parts, most or parts)
        if parts <= 1:
            return [stretch]
        shares = ", ".join(f"{part / parts}D" for part in range(1, parts))
        times = self.activity(stretch).select("time").distinct()
        cuts = times.selectExpr(f"percentile_approx(time, array({shares}))").collect()[0][0]
        ends = sorted({*cuts, stretch.until})
        return [Stretch(after, until) for after, until in zip([stretch.after, *ends], ends, strict=False)]

    def _own_activity(self, stretch: Stretch) -> DataFrame:
        graph = self.terms.graph
        return (graph.activity_by_time if self.plan.step == "snapshot" else graph.activity).where(stretch.holds("time"))
