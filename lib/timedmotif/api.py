"""The Python interface: a graph made from frames or files, and queries on it."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from timedmotif import engine_selection
from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.settings import InputSettings, Source
from timedmotif.options import Options
from timedmotif.query.loading import parsed
from timedmotif.spark.session.failures import translate_spark_errors
from timedmotif.spark.session.provider import get_session

if TYPE_CHECKING:
    import pyarrow as pa

    from timedmotif.engine import Engine, Result
    from timedmotif.query.model import Query
    from timedmotif.report.explain.explanation import Explanation
    from timedmotif.report.page.builder import Report
    from timedmotif.report.why.answer import Why

log = logging.getLogger(__name__)

Params = Mapping[str, Any] | None  # the values of the query's `$name`s


class TemporalGraph:
    """A temporal graph, read once and queried many times. Make one with a `from_` method.

    A source is a Spark, pandas or Polars DataFrame, an Arrow table, a path or `table:catalog.schema.name`. Other
    keywords are the command's input flags (`time_unit`, `edge_per_event`, `resolution`...), and `engine`.
    """

    def __init__(self, settings: InputSettings, engine: str = "auto") -> None:
        named = sources.named(settings)
        choice = engine_selection.choose(engine, settings)
        log.info("Engine: %s, because %s.", *choice)
        self._engine = choice.engine
        self._session = None
        if choice.engine == "spark":
            self._session = next((each.sparkSession for each in named if sources.is_spark_frame(each)), None)
            self._session = self._session or get_session()
        libraries = {kind.__module__.partition(".")[0] for source in named for kind in type(source).__mro__}
        kinds = [kind for kind in ("pyspark", "pandas", "polars", "pyarrow") if kind in libraries]
        self._kind = kinds[0] if kinds else "pyspark" if self._session else "pyarrow"
        with translate_spark_errors():
            self._graph: Engine | None = engine_selection.open_graph(settings, self._session)

    @classmethod
    def from_events(
        cls,
        events: Source,
        *,
        src: str | int | None = None,
        dst: str | int | None = None,
        time: str | int | None = None,
        engine: str = "auto",
        **settings: Any,
    ) -> TemporalGraph:
        """One row an event. Columns go by name or by position from 1; the usual names need not be given."""
        return cls(
            engine_selection.input_settings({"events": events, "src": src, "dst": dst, "time": time, **settings}),
            engine,
        )

    @classmethod
    def from_tables(
        cls, edges: Source = None, active: Source = None, nodes: Source = None, *, engine: str = "auto", **settings: Any
    ) -> TemporalGraph:
        """Edge (eid, src, dst, label), Active (eid, time) and Node (vid, label); or `graph=`, a folder of them."""
        return cls(
            engine_selection.input_settings({"edges": edges, "active": active, "nodes": nodes, **settings}), engine
        )

    @classmethod
    def from_graphframe(cls, graph: Any, active: Source = None, **settings: Any) -> TemporalGraph:
        """A GraphFrame whose edges have ids, with their Active table; or, without one, whose edges are events."""
        if not (hasattr(graph, "vertices") and hasattr(graph, "edges")):
            raise InputError(f"from_graphframe got a {type(graph).__name__}. Give a GraphFrame, or use from_events.")
        if active is None:
            return cls.from_events(graph.edges, nodes=graph.vertices, **settings)
        return cls.from_tables(graph.edges, active, graph.vertices, **settings)

    @property
    def engine(self) -> str:
        """`spark` or `local`."""
        return self._engine

    def match(self, query: object, *, params: Params = None, witness: bool = False, **options: Any) -> Any:
        """The query's rows, in the kind of frame that the graph was made from.

        Paths give a Spark DataFrame on Spark, and an Arrow table otherwise. `witness` adds a column of the events
        that made each match. The options are `algorithm`, `step`, `max_configurations` and `scratch`.
        """
        with self._open() as graph:
            rows = matches(graph, parsed(query, params), engine_selection.run_options(options), witness)
            if self._kind == "pyspark":
                return rows
            from timedmotif.outputs.results import to_batches

            return _as_kind(to_batches(rows).read_all(), self._kind)

    def count(self, query: object, *, params: Params = None, **options: Any) -> int:
        """The number of the query's rows."""
        with self._open() as graph:
            return graph.count(parsed(query, params), engine_selection.run_options(options))

    def explain(self, query: object, *, params: Params = None, **options: Any) -> Explanation:
        """The query's pattern and automata, its plan on this graph with the reasons, and warnings."""
        from timedmotif.report.explain.explanation import explain

        with self._open() as graph:
            return explain(parsed(query, params), graph, engine_selection.run_options(options))

    def why(self, query: object, match: Mapping[str, Any] | str | None = None, /, **ids: Any) -> Why:
        """The timeline and the run of one matching, accepted or not: `why(query, y1="e5", y2="e6")`.

        `params` holds the query's parameters if it is a mapping. Otherwise it names a variable, like any keyword.
        """
        from timedmotif.report.why.answer import why

        params = ids.pop("params") if isinstance(ids.get("params"), Mapping) else None
        if isinstance(match, str) and ids:
            raise InputError("The matching is given both as text and as keywords. Give it one way.")
        with self._open() as graph:
            return why(
                parsed(query, params), graph, Options(), match if isinstance(match, str) else {**(match or {}), **ids}
            )

    def report(
        self,
        query: object,
        out: str | os.PathLike[str] | None = None,
        *,
        params: Params = None,
        overwrite: bool = False,
        sample: int = 10,
        **options: Any,
    ) -> Report:
        """One self-contained page on the query and `sample` of its matches, saved as `out` if that is given."""
        from timedmotif.report.page.builder import check_target, report

        if out is not None:
            check_target(out, overwrite)
        with self._open() as graph:
            page = report(parsed(query, params), graph, engine_selection.run_options(options), sample=sample)
        if out is not None:
            page.save(out, overwrite=overwrite)
        return page

    def close(self) -> None:
        """Releases what the graph holds; Spark DataFrames from `match` need it. The Spark session stays."""
        graph, self._graph = self._graph, None
        if graph is not None:
            engine_selection.close_graph(graph)

    def __enter__(self) -> TemporalGraph:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        if self._graph is None:
            return "<TemporalGraph, closed>"
        shape = self._graph.shape
        return f"<TemporalGraph on {self._engine}: {shape.edges:,} edges, {shape.activations:,} activations>"

    @contextmanager
    def _open(self) -> Iterator[Engine]:
        if self._graph is None:
            raise InputError("This graph is closed. Make it again with one of TemporalGraph's `from_` methods.")
        with translate_spark_errors():
            yield self._graph


def explain(query: object, *, params: Params = None, **options: Any) -> Explanation:
    """What can be said of a query without a graph: its pattern, its automata, its plan and warnings."""
    from timedmotif.report.explain.explanation import explain

    return explain(parsed(query, params), None, engine_selection.run_options(options))


def matches(graph: Engine, query: Query, options: Options, witness: bool) -> Result:
    if not witness:
        return graph.rows(query, options)
    from timedmotif.report.tracing.witness import rows

    return rows(query, graph, options)


def _as_kind(table: pa.Table, kind: str) -> Any:
    if kind == "polars":
        import polars

        return polars.from_arrow(table)
    if kind != "pandas":
        return table
    import pandas
    import pyarrow as pa

    def nullable(kind: pa.DataType) -> Any:
        """pandas would make floats of integers that have nulls among them."""
        if pa.types.is_boolean(kind):
            return pandas.BooleanDtype()
        if pa.types.is_integer(kind):
            return pandas.api.types.pandas_dtype(str(kind).replace("uint", "UInt").replace("int", "Int"))
        return None

    frame = table.to_pandas()
    for position, column in enumerate(table.columns):
        if column.null_count and nullable(column.type) is not None:
            frame.isetitem(position, column.to_pandas(types_mapper=nullable).array)
    return frame
