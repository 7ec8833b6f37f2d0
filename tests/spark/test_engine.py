"""The Spark engine against the reference, on each of its paths."""

import logging
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from corpus import CASES, graph_of
from engines import PLAIN, answer, count, opened, physical_plan
from reference import evaluate
from strategies import random_graph, random_query
from timedmotif.errors import QueryError
from timedmotif.options import Options
from timedmotif.query.parser import parse
from timedmotif.spark.session.failures import translate_spark_errors
from timedmotif.spark.states import time_range
from timedmotif.spark.states.steps import snapshot

JOINED = {"shared_activations": 0, "hub_degree": 0}
WAYS = [
    JOINED,
    {"algorithm": "on-demand", "range_snapshots": 3},
    PLAIN,
    {"algorithm": "partial-match", "range_snapshots": 3},
    {"step": "snapshot"},
    {"range_snapshots": 2},
]


def test_corpus(spark):
    def rows(case):
        with opened(case.graph, spark) as graph:
            return answer(graph, case.query)

    with ThreadPoolExecutor(2) as pool:  # planning takes one core, and users share a session among threads too
        found = dict(zip((case.name for case in CASES), pool.map(rows, CASES), strict=True))
    assert found == {case.name: case.expected for case in CASES}


@pytest.mark.parametrize(
    ("case", "way"),
    [
        pytest.param(case, WAYS[place // 5 % len(WAYS)], id=case.name, marks=[pytest.mark.slow] if place % 5 else [])
        for place, case in enumerate(CASES)
    ],
)
def test_each_case_in_another_way(spark, case, way):
    with opened(case.graph, spark) as graph:
        assert answer(graph, case.query, **way) == case.expected


def telling_query(rng, data):
    """One whose answer is not empty, if that is easily found."""
    for _ in range(30):
        text = random_query(rng)
        if expected := evaluate(text, data):
            break
    return text, expected


@settings(max_examples=2, phases=[Phase.generate])
@given(st.integers(0, 2**32))
def test_random_queries(spark, seed):
    rng = Random(seed)
    data = random_graph(rng)
    with opened(data, spark) as graph:
        for way in ({}, JOINED):
            text, expected = telling_query(rng, data)
            assert answer(graph, text, **way) == expected, text
            text, expected = telling_query(rng, data)
            assert count(graph, text, **way) == len(expected), text


TRIANGLES = graph_of(["1 h a @ 1", "2 a b @ 2", "3 b h @ 3", "4 h b @ 1", "5 h c @ 4", "6 c b @ 5", "7 b a @ 90"])
RING = "MATCH (a)-[y1]->(b)-[y2]->(c)-[y3]->(a) WHEN sequence(y1, y2, y3, span <= 4)"


def test_bands_and_intersections_are_equi_joins(spark):
    with opened(TRIANGLES, spark) as graph:
        plan = physical_plan(graph.rows(parse(RING), Options(hub_degree=0)))
        assert "_edge_bucket" in plan and "Union" in plan and "NestedLoop" not in plan
        assert answer(graph, RING, hub_degree=0) == evaluate(RING, TRIANGLES) != []


def test_graphframes_finds_the_matchings(spark):
    with opened(TRIANGLES, spark) as graph:
        rows = graph.rows(parse("MATCH (a)-[y1]->(b)-[y2]->(c) WHEN starts(y1 < y2)"), Options())
        assert "struct(src" in physical_plan(rows, extended=True)  # as `find` nests each edge
        assert "MapInArrow" not in physical_plan(rows)  # the predicates alone answer this one


def test_unused_columns_stay_behind_and_filters_come_first(spark):
    events = pa.table({"src": ["a", "b"], "dst": ["b", "c"], "time": [1, 2], "memo": ["x", "y"], "amount": [5, 7]})
    text = "MATCH (a)-[y1]->(b)-[y2]->(c) WHERE y2.amount > 6 WHEN alternate(y1, y2) RETURN c"
    with opened({"events": events}, spark) as graph:
        rows = graph.rows(parse(text), Options())
        scans = [line for line in physical_plan(rows).splitlines() if "InMemoryTableScan" in line and "_first" in line]
        assert len(scans) == 2  # one for each term; the others fill the cache
        memo, amount = (graph.relations.edge_field(name).sql for name in ("memo", "amount"))
        assert not any(memo in line for line in scans)
        assert any(amount in line and "> 6" in line for line in scans)
        assert [tuple(row) for row in rows.collect()] == [("c",)]


@pytest.mark.parametrize("step", ["window", "snapshot"])
def test_configurations_are_capped(spark, step):
    refused = pytest.raises(QueryError, match="more than 2 live configurations")
    with opened(graph_of(["1 a b @ 1 2 3"]), spark) as graph, refused, translate_spark_errors():
        count(graph, "MATCH (a)-[y]->(b) WHEN sequence(y, y, gap = 10)", max_configurations=2, step=step)


def test_a_long_snapshot_run_warns_reports_and_frees_old_states(spark, caplog, monkeypatch):
    monkeypatch.setattr(snapshot, "MANY_SNAPSHOTS", 3)
    monkeypatch.setattr(snapshot, "JOINS_PER_CUT", 2)
    monkeypatch.setattr(time_range, "REPORT_EVERY", 0)
    caplog.set_level(logging.INFO, "timedmotif")
    low, high = -(2**63), 2**63 - 1
    with opened(graph_of([f"1 a b @ {low} 0 1 {high}", "2 a c @ 0 1"]), spark) as graph:
        text = f"MATCH (a)-[y]->(b) WHEN alternate(y, span > {high}) RETURN b"
        assert answer(graph, text, step="snapshot") == [("b",)]
        assert len(graph.frames.workspace._cleanups) <= 2
    assert "each of 4 snapshots" in caplog.text and "--step window" in caplog.text and "--resolution" in caplog.text
    assert "4 of 4 snapshots done, 2 live states, 1 matches" in caplog.text
