"""What the steps and algorithms of one run over States have in common."""

from __future__ import annotations

from functools import reduce

from pyspark.sql import DataFrame

from timedmotif.spark.matching.scans import Scans
from timedmotif.spark.states.schema import StatesSchema
from timedmotif.spark.states.time_range import Activity, Progress, TimeRange


class StatesContext:
    def __init__(self, scans: Scans, activity: Activity | None = None) -> None:
        self.scans, self.plan, self.schema = scans, scans.plan, StatesSchema(scans)
        self.activity: Activity = activity or self._own_activity
        self.complete_after: int | None = None  # up to this tick, the graph's timelines may lack events
        self.progress = Progress()
        self._by_name: dict[str, DataFrame] = {}

    def truncate_lineage(self, frame: DataFrame, replaces: str | None = None) -> DataFrame:
        """Truncates the frame's lineage, and releases the frame that was last kept under the name `replaces`."""
        workspace = self.scans.graph.workspace
        kept = workspace.truncate_lineage(frame, self.plan.options.scratch)
        if replaces is not None:
            self.release(replaces)
            self._by_name[replaces] = kept
        return kept

    def release(self, *names: str) -> None:
        for name in names:
            if name in self._by_name:
                self.scans.graph.workspace.release(self._by_name.pop(name))

    def spread(self, states: DataFrame) -> DataFrame:
        """Hash-partitioned by matching."""
        cores, small = self.scans.graph.workspace.cores, self.scans.small
        return states.repartition(cores if small else 4 * cores, *self.schema.matching)

    def union(self, parts: list[DataFrame]) -> DataFrame:
        return reduce(lambda a, b: a.unionByName(b), parts) if parts else self.schema.none()

    def snapshot_count(self, time_range: TimeRange) -> int:
        return self.activity(time_range).select("time").distinct().count()

    def split(self, time_range: TimeRange, most: int | None = None) -> list[TimeRange]:
        """Parts with about as many snapshots as the driver may hold, or `most` larger ones."""
        size = self.plan.options.range_snapshots
        few = self.complete_after is None and self.plan.shape.max_snapshots <= size
        parts = 1 if few else -(-self.snapshot_count(time_range) // size)
        parts = min(parts, most or parts)
        if parts <= 1:
            return [time_range]
        shares = ", ".join(f"{part / parts}D" for part in range(1, parts))
        times = self.activity(time_range).select("time").distinct()
        cuts = times.selectExpr(f"percentile_approx(time, array({shares}))").collect()[0][0]
        ends = sorted({*cuts, time_range.until})
        return [TimeRange(after, until) for after, until in zip([time_range.after, *ends], ends, strict=False)]

    def _own_activity(self, time_range: TimeRange) -> DataFrame:
        graph = self.scans.graph
        return (graph.activity_by_time if self.plan.step == "snapshot" else graph.activity).where(
            time_range.holds("time")
        )
