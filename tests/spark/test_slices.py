"""Time slices on Spark, against the reference."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from engines import answer, count, opened, physical_plan
from event_graphs import WAYS, as_events
from reference import evaluate
from slice_cases import bounded_query, bursty_graph
from timedmotif.options import Options
from timedmotif.query.parser import parse
from timedmotif.spark.slices.partitioning import partition_keys


def check_random_queries(spark, way, seed, queries):
    rng = Random(f"{way} {seed}")
    data = bursty_graph(rng)
    data, settings = as_events(data, way) if way in WAYS else (data, data.tables())
    with opened(settings, spark) as graph:
        checked = 0
        while checked < queries:
            text = bounded_query(rng)
            expected = evaluate(text, data)
            if expected and graph.plan(parse(text), Options(slice_events=7)).slices:
                assert answer(graph, text, slice_events=7) == expected, text
                checked += 1
        assert count(graph, text, slice_events=7) == len(expected), text


def test_events_in_slices(spark):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda way: check_random_queries(spark, way, 0, 3), ["merged", "per event"]))


@pytest.mark.slow
@pytest.mark.parametrize("way", [*WAYS, "three relations"])
def test_more_queries_in_slices(spark, way):
    check_random_queries(spark, way, 1, 4)


def test_one_shuffle_and_no_join(spark):
    memos = ["ab", "abc", "xyz", "xy"] * 5
    events = pa.table({"src": range(20), "dst": range(1, 21), "time": range(20), "memo": memos, "other": range(20)})
    # DuckDB has no levenshtein as Spark has it, so the tasks leave that condition to Spark.
    text = """MATCH (a)-[x]->(b)-[y]->(c) WHERE levenshtein(x.memo, y.memo) = 1 AND x.time < 6 AND y.time > x.time
              WHEN sequence(x, y, gap <= 1) RETURN a, y.time"""
    with opened({"events": events, "edge_per_event": True}, spark) as graph:
        rows = graph.rows(parse(text), Options(slice_events=5), timelines=True)
        plan = physical_plan(rows)
        assert plan.count("Exchange hashpartitioning") == 1 and "Join" not in plan
        assert sorted(map(tuple, rows.collect())) == [(0, 1, [0], [1]), (2, 3, [2], [3]), (4, 5, [4], [5])]
        assert graph.plan(parse(text), Options(slice_events=5, algorithm="baseline")).slices is None


def test_each_slice_has_a_partition_of_its_own(spark):
    keys = F.explode(F.array(*map(F.lit, partition_keys(7)))).alias("key")
    partitions = spark.range(1).select(keys).selectExpr("pmod(hash(key), 7)").collect()
    assert [row[0] for row in partitions] == list(range(7))
