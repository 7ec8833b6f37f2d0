"""The one interface behind which the local engine and Spark answer queries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame

    from timedmotif.inputs.relations import Relations, Shape
    from timedmotif.kernel.advance import Longs
    from timedmotif.options import Options
    from timedmotif.plan.planner import Plan
    from timedmotif.query.model import Query

T = TypeVar("T", covariant=True)

Result: TypeAlias = "pa.RecordBatchReader | DataFrame"  # a stream of batches locally, a DataFrame on Spark


class Shared(Protocol[T]):
    """A value that an engine's tasks can read, wherever they run."""

    @property
    def value(self) -> T: ...


class Engine(Protocol):
    """A loaded graph, and the means to query it."""

    relations: Relations

    @property
    def shape(self) -> Shape:
        """The graph's exact statistics. On Spark they may cost a job, where `relations.rough_shape` does not."""

    def plan(self, query: Query, options: Options) -> Plan:
        """Checks the query against the graph, and decides how it runs."""

    def count(self, query: Query, options: Options) -> int:
        """The number of matches."""

    def rows(self, query: Query, options: Options, timelines: bool = False) -> Result:
        """The matches. With `timelines`, one more column for each edge holds its times in ticks."""

    def domain(self) -> Shared[Longs]:
        """All timepoints, in ticks and in order. On Spark they pass through the driver."""

    def close(self) -> None:
        """Releases what queries have cached."""
