"""A graph made ready for many queries: its cached relations, and what is small enough to share."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.arrays import to_numpy
from timedmotif.inputs.relations import Relations
from timedmotif.kernel.advance import Longs, Timelines
from timedmotif.spark.reading.database import SparkDatabase
from timedmotif.spark.session.failures import SOURCE_CHANGED
from timedmotif.spark.session.workspace import Workspace
from timedmotif.spark.workers import Broadcast

SMALL = 100_000  # edges; below, starting a Python task costs more than skew does
LARGE = 2_000_000  # from here on, the relation is spread well as it was read and cached
MIN_HUB_DEGREE = 64  # a node with fewer edges on each side counts as having none


class FrameGraph:
    def __init__(self, relations: Relations) -> None:
        self.relations, self.shape = relations, relations.shape
        self.workspace = Workspace(cast(SparkDatabase, relations.database).session)
        self.edge_id = relations.edge_field("id")
        self.node_id = relations.node_field("id")

    @cached_property
    def edges(self) -> DataFrame:
        """The edge relation with `_first` and `_last`, null for an edge that is never active."""
        return self._timed if self.shape.edges >= LARGE else self._spread(self._timed)

    @cached_property
    def numbered(self) -> DataFrame:
        """The same with `_slot`, an edge's place in `timelines`. It survives the loss of an executor unchanged."""
        everything = "PARTITION BY pmod(hash(src), 1)"
        slot = f"row_number() OVER ({everything} ORDER BY src, {self.edge_id.sql}) - 1 AS _slot"
        checksum = f"bit_xor(xxhash64(src, {self.edge_id.sql}, times)) OVER ({everything}) AS _checksum"
        return self._spread(self._timed.selectExpr("*", slot, checksum))

    @property
    def checked_slot(self) -> str:
        """SQL for `_slot`. It fails if the source has changed since `timelines` was read, as a view or a frame can."""
        return f"if(_checksum = {self._collected[1]}L, _slot, raise_error('{SOURCE_CHANGED}'))"

    @property
    def timelines(self) -> Broadcast[Timelines]:
        """Passes all of Active through the driver. The slot after the last is empty, for a null edge."""
        return self._collected[0]

    @cached_property
    def _collected(self) -> tuple[Broadcast[Timelines], int]:
        """The timelines, and the checksum of the edges that they were read from."""
        rows = self.relations.database.arrow(self.numbered.select("_slot", "times", "_checksum")).sort_by("_slot")
        times = rows["times"].combine_chunks()
        sizes = np.diff(to_numpy(times.offsets, np.int64))
        offsets = np.cumsum(np.concatenate([[0], sizes, [0]]), dtype=np.int64)
        timelines = self.workspace.share(Timelines(offsets, to_numpy(times.flatten(), np.int64)))
        return timelines, rows["_checksum"][0].as_py() if len(rows) else 0

    @cached_property
    def nodes(self) -> DataFrame:
        return self.workspace.cache(self.relations.nodes)

    @cached_property
    def activity(self) -> DataFrame:
        """Active: `id` and `time`."""
        return self.edges.selectExpr(f"{self.edge_id.sql} AS id", "explode(times) AS time")

    @cached_property
    def activity_by_time(self) -> DataFrame:
        """Active partitioned by time, so that a snapshot is read from few cached batches."""
        ranges = self.activity.repartitionByRange(self.workspace.cores, "time")
        return self.workspace.cache(ranges.sortWithinPartitions("time"))

    @cached_property
    def domain(self) -> Broadcast[Longs]:
        ticks = self.snapshots(self._timed.selectExpr("explode(times) AS time"))
        return self.workspace.share(ticks if self.shape.now is None else np.append(ticks, self.shape.now))

    def snapshots(self, activity: DataFrame) -> Longs:
        return np.sort(to_numpy(self.relations.database.arrow(activity.select("time").distinct())["time"], np.int64))

    @cached_property
    def degrees(self) -> DataFrame:
        """The busy nodes: `id`, and their numbers of edges `outgoing` and `incoming`."""
        ends = self.relations.edges.selectExpr(
            "inline(array(struct(src AS id, 1 AS out), struct(dst AS id, 0 AS out)))"
        )
        counted = ends.groupBy("id").agg(F.sum("out").alias("outgoing"), F.expr("sum(1 - out) AS incoming"))
        busy = min(MIN_HUB_DEGREE, self.shape.edges // 100)
        return self.workspace.cache(counted.where(f"greatest(outgoing, incoming) > {busy}"))

    @cached_property
    def top_degree(self) -> int:
        return int(self.degrees.selectExpr("coalesce(max(outgoing + incoming), 0)").collect()[0][0])

    @property
    def _timed(self) -> DataFrame:
        timed: DataFrame = self.relations.edges.selectExpr("*", "get(times, 0) AS _first", "array_max(times) AS _last")
        return timed

    def _spread(self, edges: DataFrame) -> DataFrame:
        """Joins multiply rows, so even a small relation is spread over all cores."""
        partitions = self.workspace.cores * (1 if self.shape.edges < SMALL else 3)
        return self.workspace.cache(edges.repartition(partitions, "src", "dst"))
