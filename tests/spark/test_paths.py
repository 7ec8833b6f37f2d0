"""Paths and selectors on Spark, by joins and in slices, against the reference and the local engine."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from decimal import Decimal
from random import Random

import pyarrow as pa
import pytest

import timedmotif as tm
from engines import answer, count, opened, physical_plan
from event_graphs import as_events
from path_cases import path_graph, path_query, selector_query, subquery_query
from reference import evaluate
from timedmotif.errors import QueryError
from timedmotif.options import Options
from timedmotif.outputs.results import to_batches
from timedmotif.query.parser import parse


def sliced_query(rng):
    return path_query(rng, bounded=True)


def check_random_queries(spark, seed, way, makers):
    rng = Random(f"{seed} {way}")
    data, source = as_events(path_graph(rng, single_events=False), way)
    with opened(source, spark) as graph:
        for make in makers:
            while True:
                text = make(rng)
                sliced = bool(graph.plan(parse(text), Options(slice_events=4)).slices)
                if sliced == (make is sliced_query) and (expected := evaluate(text, data)):
                    break
            assert answer(graph, text, slice_events=4) == expected, text
        assert count(graph, text, slice_events=4) == len(expected), text


def test_random_queries_by_joins_and_in_slices(spark):
    makers = [path_query, selector_query, sliced_query]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda way: check_random_queries(spark, 0, way, makers), ["merged", "per event"]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 4))
def test_more_random_queries(spark, seed):
    makers = [subquery_query, *[path_query, selector_query, sliced_query] * 2]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda way: check_random_queries(spark, seed, way, makers), ["merged, with ids", "per event"]))


def chain(size):
    return pa.table(
        {
            "src": range(size),
            "dst": range(1, size + 1),
            "time": [datetime(2025, 1, 1) + timedelta(minutes=hop) for hop in range(size)],
            "price": [None if hop == 1 else 0.1 * hop for hop in range(size)],
            "exact": pa.array([Decimal(hop) / 4 for hop in range(size)], pa.decimal128(9, 2)),
            "big": [2**62] * size,
        }
    )


def test_values_and_types_are_those_of_the_local_engine(spark):
    returned = """RETURN e, nodes(e), size(e) AS hops, e.time, s.times, s.end, array_sum(e.price), array_sum(e.exact),
        array_sum(e.big), array_min(e.price), array_max(e.time), array_join(e.exact, ' ') ORDER BY hops"""
    texts = [
        f"MATCH (0)-[e WHERE e.exact > prev(e.exact)]->+() WHEN sequence(e, span < 1h) AS s {returned}",
        f"MATCH ANY LATEST ()-[e]->{{1,2}}(2) WHEN sequence(e) AS s {returned}",
    ]
    tables = []
    for session in (None, spark):
        with opened({"events": chain(4)}, session, edge_per_event=True) as graph:
            tables.append([to_batches(graph.rows(parse(text), Options(), True)).read_all() for text in texts])
    for ours, theirs in zip(*tables, strict=True):
        assert len(ours) > 1 and ours.to_pylist() == theirs.to_pylist()
        flat = [[kind for kind in table.schema.types if not pa.types.is_nested(kind)] for table in (ours, theirs)]
        assert flat[0] == flat[1]


def test_a_backwards_path_compares_one_column_with_prev_and_with_another_edge(spark):
    pattern = "(a)-[e WHERE e.exact > prev(e.exact) AND e.exact >= x.exact - 0.5]->{1,3}()-[x]->(4)"
    with opened({"events": chain(4)}, spark, edge_per_event=True) as graph:
        for selector in ("", "ANY SHORTEST"):
            assert answer(graph, f"MATCH {selector} {pattern} RETURN a, size(e)") == [(1, 2), (2, 1)]


def test_a_long_path_keeps_a_short_plan_and_a_search_can_be_too_large(spark):
    text = "MATCH DISTINCT NODES (0)-[e]->+(b) RETURN b, size(e)"
    with opened({"events": chain(11)}, spark, edge_per_event=True) as graph:
        frame = graph.rows(parse(text), Options())
        assert sorted(map(tuple, frame.collect())) == [(hop, hop) for hop in range(1, 12)]
        assert "Join" not in physical_plan(frame) and physical_plan(frame).count("Scan") < 9
        for mode in ("DISTINCT NODES", "ANY"):
            with pytest.raises(QueryError, match="bound its hops"):
                count(graph, f"MATCH {mode} ()-[e]->+()", search_bytes=10)


@pytest.mark.slow
def test_why_and_witnesses_are_those_of_the_local_engine(spark):
    text = "MATCH (0)-[e WHERE e.exact > prev(e.exact)]->{2}(b) WHEN sequence(e, gap < 1h) and not overlap(e) RETURN e"
    shown = []
    for engine in ("local", "spark"):
        with tm.TemporalGraph.from_events(chain(3), engine=engine, edge_per_event=True) as graph:
            (row,) = graph.match(text, witness=True).to_pylist()
            shown.append((row, str(graph.why(text, e=row["e"]))))
    assert shown[0] == shown[1]
