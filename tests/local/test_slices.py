"""Matching in time slices gives the reference's answer, however the cuts fall."""

import gc
from random import Random

import pyarrow as pa
import pytest

from engines import answer, count, opened
from event_graphs import WAYS, as_events
from reference import evaluate
from slice_cases import bounded_query, bursty_graph, unusual_bounded_query
from strategies import random_graph, random_query
from timedmotif.local.matching import scheduling
from timedmotif.local.storage import graph as array_graph
from timedmotif.options import Options
from timedmotif.query.parser import parse


@pytest.mark.parametrize("way", [*WAYS, "three relations"])
@pytest.mark.parametrize("seed", range(4))
def test_tiny_slices_with_ties_and_bursts(way, seed, monkeypatch):
    rng = Random(f"{way} {seed}")
    data = bursty_graph(rng)
    data, settings = as_events(data, way) if way in WAYS else (data, data.tables())
    if seed % 2:  # as on a large graph and a large machine
        monkeypatch.setattr(array_graph, "_FEW_EDGES", 0)
        monkeypatch.setattr(scheduling, "cores", lambda: 16)
    sliced = 0
    with opened(settings) as graph:
        for draw in [bounded_query] * 14 + [unusual_bounded_query] * 4:
            text, size = draw(rng), rng.choice([1, 2, 5])
            expected = evaluate(text, data)
            assert answer(graph, text, slice_events=size) == expected, text
            assert count(graph, text, slice_events=size) == len(expected), text
            sliced += graph.plan(parse(text), Options(slice_events=size)).slices is not None
    assert sliced >= 6


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(5))
def test_any_query_on_a_log_of_events(way, seed):
    rng = Random(f"{way} {seed}")
    data = random_graph(rng)
    data, settings = as_events(type(data)(data.edges, data.active[:10], data.nodes), way)
    with opened(settings) as graph:
        for _ in range(12):
            text = random_query(rng)
            expected = evaluate(text, data)
            assert answer(graph, text, slice_events=2) == expected, text
            assert count(graph, text) == len(expected), text


def chain(length):
    return {"events": pa.table({"src": range(length), "dst": range(1, length + 1), "time": range(length)})}


def test_a_slice_is_freed_when_it_is_done():
    gc.collect()
    gc.disable()  # the command collects rarely
    try:
        with opened(chain(200)) as graph:
            before = sum(isinstance(each, array_graph.ArrayGraph) for each in gc.get_objects())
            assert count(graph, "MATCH (a)-[x]->(b)-[y]->(c) WHEN sequence(x, y, gap <= 2)", slice_events=10) == 199
            assert sum(isinstance(each, array_graph.ArrayGraph) for each in gc.get_objects()) == before
    finally:
        gc.enable()


def test_a_slice_gives_whole_timelines():
    events = pa.table({"src": ["a", "b"] * 10, "dst": ["b", "c"] * 10, "time": range(20)})
    query = parse("MATCH (a)-[x]->(b)-[y]->(c) WHEN sequence(x, y, gap <= 1) RETURN a")
    with opened({"events": events}) as graph:
        assert len(graph.plan(query, Options(slice_events=4)).slices) > 2
        (row,) = graph.rows(query, Options(slice_events=4), timelines=True).read_all().to_pylist()
    assert list(row.values()) == ["a", list(range(0, 20, 2)), list(range(1, 20, 2))]
