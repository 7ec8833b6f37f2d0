"""Grouping, subqueries and named sequences on the local engine, against the reference."""

import threading
from datetime import datetime, timedelta
from random import Random

import pyarrow as pa
import pytest

from answer_cases import answer, answer_query
from corpus import graph_of
from engines import PLAIN, count, opened
from event_graphs import WAYS, as_events
from reference import Graph, evaluate
from slice_cases import bursty_graph
from strategies import random_graph, random_named
from timedmotif.errors import QueryError
from timedmotif.local.matching import join, matcher
from timedmotif.local.matching.expressions import Expressions
from timedmotif.options import Options
from timedmotif.query.parser import parse

STAR = "MATCH (a)-[y1]->(b); (a)-[y2]->(c); (a)-[y3]->(d) "  # 125 billion matchings in the graph below


def star():
    return {"events": pa.table({"src": [0] * 5000, "dst": range(1, 5001), "time": range(5000)})}


@pytest.mark.parametrize("seed", range(10))
def test_random_queries(seed, monkeypatch):
    rng = Random(seed)
    data = random_graph(rng)
    if seed % 5 == 1:
        monkeypatch.setattr(join, "BATCH", 7)
        monkeypatch.setattr(matcher, "BATCH", 5)
    with opened(data) as graph:
        for _ in range(10):
            text = answer_query(rng)
            expected = evaluate(text, data)
            assert answer(graph, text) == expected, text
            assert count(graph, text, **PLAIN) == len(expected), text


@pytest.mark.parametrize("way", WAYS)
def test_random_queries_in_slices(way):
    rng, sliced = Random(way), 0
    for _ in range(2 if way.startswith("per event") else 1):
        data, source = as_events(bursty_graph(rng), way)
        with opened(source) as graph:
            for _ in range(8):
                text = answer_query(rng, bounded=True)
                sliced += bool(graph.plan(parse(text), Options(slice_events=5)).slices)
                assert answer(graph, text, slice_events=5) == evaluate(text, data), text
    assert sliced >= 8 or way.startswith("merged")


@pytest.mark.parametrize("seed", range(4))
def test_the_times_of_sequences_on_long_timelines(seed):
    rng, found = Random(seed), 0
    edges = [{"eid": f"e{number}", "src": "u", "dst": "u", "label": None} for number in range(3)]
    data = Graph(edges, [(edge["eid"], time) for edge in edges for time in rng.sample(range(-9, 21), 9)])
    with opened(data) as graph:
        for _ in range(15):
            sequence = random_named(rng, ["x", "y", "z"], "sequence")
            text = f"MATCH DISTINCT EDGES (a)-[x]->(a)-[y]->(a)-[z]->(a) WHEN {sequence} AS s RETURN x, y, z, s.times"
            expected = evaluate(text, data)
            found += len(expected)
            assert answer(graph, text) == expected, text
    assert found > 20


def test_the_times_of_a_sequence_at_both_ends_of_64_bits():
    low, high = -(2**63), 2**63 - 1
    with opened(graph_of([f"1 a b @ {low} {low + 1} 0", f"2 b c @ 5 {high}"])) as graph:
        text = f"MATCH ()-[x]->()-[y]->() WHEN sequence(x, y, gap >= {high - low - 1}) AS s RETURN s.times"
        assert answer(graph, text) == [([low + 1, high],)]


@pytest.mark.parametrize(
    "ending", ["RETURN b, c LIMIT 7", "RETURN DISTINCT d LIMIT 7", "WITH d WHERE d > 9 RETURN d LIMIT 7"]
)
def test_limit_stops_early(ending, caplog):
    before = threading.active_count()
    with opened(star()) as graph:
        assert count(graph, STAR + ending) == 7
        assert threading.active_count() <= before
    assert "very long" not in caplog.text


@pytest.mark.parametrize(
    "test",
    [
        "EXISTS { (a)-[]->(p); (a)-[]->(q); (a)-[]->(r) WHERE p + q + r > 0 }",
        "COUNT { (a)-[]->(p); (a)-[]->(q) WHERE p + q + b > 0 } > 20",
        "COUNT { (a)-[]->(p); (a)-[]->(q) RETURN DISTINCT (q + b) % 30 } >= 20",
    ],
)
def test_a_decided_subquery_stops_early(test):
    with opened(star()) as graph:
        assert count(graph, f"MATCH (a)-[y]->(b) WHERE {test}") == 5000


@pytest.mark.parametrize("counted", ["s", "y.desk"])
def test_a_burst_from_few_senders_is_not_listed_for_each_event(counted):
    size = 200_000  # 20 billion pairs
    senders = [number % 7 for number in range(size - 1)] + [7]
    events = pa.table({"src": senders, "dst": [9] * size, "time": range(size), "desk": [f"d{n}" for n in senders]})
    inner = f"(s)-[y]->(hub) WHEN sequence(x, y, gap >= 0, span <= {size - 11}) RETURN DISTINCT {counted}"
    with opened({"events": events}, edge_per_event=True) as graph:
        text = f"MATCH ()-[x]->(hub) WHERE COUNT {{ {inner} }} >= 8 RETURN min(x.time), max(x.time)"
        assert answer(graph, text) == [(10, size - 8)]


def test_a_sum_of_amounts_does_not_depend_on_their_order():
    amounts = [0.1, 0.2, 1e9, 0.07, -1e9] * 3
    events = pa.table({"src": [1] * 15, "dst": range(15), "time": range(15), "amount": amounts})
    with opened({"events": events}) as graph:
        (row,) = answer(graph, "MATCH ()-[y]->() RETURN sum(y.amount), sum(y.amount * 1e-12), sum(9223372036854775807)")
    assert row == (1.11, pytest.approx(1.11e-12, rel=1e-4), None)


def test_an_interval_is_returned_as_its_seconds():
    times = [datetime(2025, 1, 1) + timedelta(seconds=each) for each in (0, 90, 600.5)]
    events = pa.table({"src": list("abc"), "dst": list("bcd"), "time": times})
    trips = "MATCH ANY FASTEST ('a')-[e]->+(b) WHEN sequence(e) AS trip "
    took = "trip.end - trip.start AS took"
    with opened({"events": events}, edge_per_event=True) as graph:
        assert sorted(answer(graph, f"{trips} RETURN b, {took}")) == [("b", 0), ("c", 90), ("d", 600.5)]
        assert answer(graph, f"{trips} RETURN b, {took} ORDER BY took DESC LIMIT 1") == [("d", 600.5)]
        slow = f"{trips} WITH {took} WHERE took > INTERVAL 1 MINUTE RETURN avg(took), collect_set(took)"
        assert answer(graph, slow) == [(345.25, [90, 600.5])]
        wait = "MATCH ('a')-[x]->() RETURN VALUE { ()-[y]->() RETURN max(y.time - x.time) }"
        assert answer(graph, wait) == [(600.5,)]


def test_a_group_or_an_extreme_is_never_negative_zero():
    events = pa.table({"src": [1, 2], "dst": [2, 3], "time": [1, 2], "amount": [-0.0, 0.0]})
    with opened({"events": events}) as graph:
        for text, shown in {
            "()-[y]->() RETURN y.amount, min(y.amount), collect_set(y.amount)": "[(0.0, 0.0, [0.0])]",
            "(1)-[e]->{2}() RETURN DISTINCT e.amount": "[([0.0, 0.0],)]",
            "(1)-[e]->{1}() RETURN array_max(e.amount)": "[(0.0,)]",
        }.items():
            assert str(answer(graph, "MATCH " + text)) == shown


def test_other_ways_to_write_a_sort_key():
    with opened(graph_of(["1 a b amount=1 @ 1", "2 a c amount=- @ 1", "3 b c amount=9 @ 1"])) as graph:
        pattern = "MATCH (u)-[y]->(v) RETURN "
        assert answer(graph, pattern + "y ORDER BY y.amount DESC") == [(3,), (1,), (2,)]
        assert answer(graph, pattern + "u, v ORDER BY 2 DESC") == [("a", "c"), ("b", "c"), ("a", "b")]
        assert answer(graph, pattern + "upper(u), count(*) ORDER BY upper(u) DESC") == [("B", 1), ("A", 2)]
        assert answer(graph, pattern + "u, count(*) ORDER BY -sum(y.amount) LIMIT 1") == [("b", 1)]
        assert answer(graph, pattern + "y.amount ORDER BY amount, 'fixed' LIMIT 0") == []


def test_an_error_in_the_matches_reaches_the_reader_of_the_groups(monkeypatch):
    def fail(self, conditions, rows):
        raise QueryError("from a batch")

    with opened(star()) as graph:
        monkeypatch.setattr(Expressions, "hold", fail)
        with pytest.raises(QueryError, match="from a batch"):
            answer(graph, "MATCH (a)-[]->(b) WHERE a < b RETURN a, count(*)")


def test_a_graph_without_events(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,time,amount\n")
    with opened({"events": tmp_path / "log.csv"}, edge_per_event=True) as graph:
        text = """MATCH (a)-[x]->(b) WHERE COUNT { (b)-[y]->() WHERE y.amount > 1 } > 0 WHEN sequence(x, gap < 1h) AS s
                  RETURN count(*), sum(x.amount), max(s.end), collect_set(x.amount)"""
        assert answer(graph, text) == [(0, None, None, [])]


def test_text_that_is_mostly_numbers_is_ordered_by_them(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,time,size\na,b,1,9\na,c,1,100\na,d,1,unknown\na,e,1,20\n")
    with opened({"events": tmp_path / "log.csv"}) as graph:
        text = "MATCH ()-[y]->() WITH y.size AS size RETURN "
        assert answer(graph, text + "size ORDER BY size DESC") == [("100",), ("20",), ("9",), ("unknown",)]
        assert answer(graph, text + "min(size), max(size), sum(size)") == [(9, 100, 129)]
