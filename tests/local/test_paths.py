"""Paths and selectors on the local engine, against the reference."""

from datetime import datetime, timedelta, timezone
from itertools import permutations
from random import Random

import pyarrow as pa
import pytest

from corpus import graph_of
from engines import PLAIN, answer, count, opened
from event_graphs import WAYS, as_events
from path_cases import path_graph, path_query, selector_query, subquery_query
from reference import Graph, evaluate
from timedmotif.errors import QueryError
from timedmotif.local.matching import join
from timedmotif.local.matching.paths import closing, extension, search
from timedmotif.options import Options
from timedmotif.query.parser import parse


def events(rows):
    return {"events": pa.table(dict(zip(("src", "dst", "time"), zip(*rows, strict=True), strict=True)))}


def clique(size):
    """All pairs, at every time from 1 to `size`."""
    return [(src, dst, time + 1) for src, dst in permutations(range(size), 2) for time in range(size)]


@pytest.fixture
def small_buffers(monkeypatch):
    monkeypatch.setattr(join, "BATCH", 3)
    monkeypatch.setattr(search, "TREE_ROWS", 2)


@pytest.fixture
def always_pruning(monkeypatch):
    monkeypatch.setattr(closing, "FEWEST_ROWS", 1)
    monkeypatch.setattr(closing, "EDGES_PER_ROW", 1000)


@pytest.mark.parametrize("seed", range(10))
def test_random_queries(seed, request):
    request.getfixturevalue("always_pruning" if seed % 3 else "small_buffers")
    rng, found = Random(seed), 0
    data = path_graph(rng)
    with opened(data) as graph:
        for make in [path_query, selector_query] * 5 + [subquery_query]:
            text = make(rng)
            expected = evaluate(text, data)
            found += bool(expected)
            assert answer(graph, text) == expected, text
            assert count(graph, text, **PLAIN) == len(expected), text
    assert found >= 3


@pytest.mark.parametrize("way", WAYS)
def test_random_queries_in_slices(way, always_pruning):
    rng, sliced = Random(way), 0
    for _ in range(2):
        data = path_graph(rng, single_events=False)
        active = [(eid, time + shift) for shift in (0, 6, 13) for eid, time in rng.sample(data.active, 4)]
        data, source = as_events(Graph(data.edges, active, data.nodes), way)
        with opened(source) as graph:
            for _ in range(6):
                text = path_query(rng, bounded=True)
                sliced += bool(graph.plan(parse(text), Options(slice_events=2)).slices)
                assert answer(graph, text, slice_events=2) == evaluate(text, data), text
    assert sliced >= 4


@pytest.mark.parametrize("selector", ["ANY", "ANY SHORTEST", "ANY EARLIEST", "ANY LATEST", "ANY FASTEST"])
@pytest.mark.parametrize("pattern", ["(a)-[e]->{1,3}(b)", '(a)<-[e]-{2,3}(b) WHERE b <> "v9"'])
def test_a_selector_keeps_an_accepted_path_with_times_of_its_own(selector, pattern):
    data = path_graph(Random(5), single_events=False)
    rest = f"{pattern} WHEN sequence(e, gap < 5) AS s RETURN a, b, e, nodes(e)"
    with opened(data) as graph:
        kept = answer(graph, f"MATCH {selector} {rest}, s.times")
    accepted = evaluate(f"MATCH {rest}", data)
    assert kept and [row[:2] for row in kept] == sorted({row[:2] for row in accepted})
    for *row, times in kept:
        assert tuple(row) in accepted
        assert all((eid, time) in data.active for eid, time in zip(row[2], times, strict=True))
        assert times == sorted(set(times))


@pytest.mark.parametrize(
    "constraint",
    ["sequence(e, gap <= 2)", "alternate(e)", "never_together(e)", "not overlap(e)", "unanswered(e, gap > 0)"],
)
def test_constraints_take_more_hops_than_an_automaton_has_edges(constraint):
    with opened(events((node, (node + 1) % 70, 2 * node) for node in range(70))) as graph:
        assert answer(graph, f"MATCH DISTINCT NODES (0)-[e]->+(0) WHEN {constraint} RETURN size(e)") == [(70,)]


def test_a_path_of_thousands_of_hops():
    with opened(events((node, node + 1, node) for node in range(3000))) as graph:
        for mode in ("", "ANY FASTEST"):
            text = f"MATCH {mode} (0)-[e]->+(3000) WHEN sequence(e) AS s RETURN size(e), s.end"
            assert answer(graph, text) == [(3000, 2999)]


@pytest.mark.parametrize(
    "text",
    [
        "MATCH DISTINCT NODES (100)-[e]->+(100) WHEN sequence(e, span <= 50)",
        "MATCH DISTINCT NODES (100)-[e]->+(100)",
    ],
)
def test_cycles_are_not_sought_where_there_is_no_way_back_in_time(text):
    # Going on would list about 30! paths in the clique.
    way_back = [(7, 100, 99)] if "WHEN" in text else []
    with opened(
        events([(100, 0, 0), *clique(30), *way_back, (100, 101, 1), (101, 100, 2)]), edge_per_event=True
    ) as graph:
        assert count(graph, text) == 1


def test_selectors_and_subqueries_do_not_list_the_paths():
    with opened(events(clique(30))) as graph:
        assert count(graph, "MATCH ANY FASTEST (a)-[e]->{5,}(b) WHEN sequence(e, gap <= 3)") == 900
        assert count(graph, "MATCH (a) WHERE COUNT { DISTINCT NODES (a)-[e]->+() } > 100") == 30
        assert count(graph, "MATCH DISTINCT NODES (a)-[e]->+(b) RETURN b LIMIT 5") == 5


@pytest.mark.parametrize(
    "text",
    [
        "MATCH DISTINCT NODES (0)-[trip]->+(b)",
        "MATCH ANY (0)-[trip]->{1000,}(b)",
        "MATCH ANY (0)-[trip WHERE trip <> prev(trip)]->+(b)",
    ],
)
def test_a_search_that_would_exhaust_memory_says_what_to_bound(text):
    with opened(events(clique(30))) as graph, pytest.raises(QueryError, match=r"bound its hops.*sequence\(trip, span"):
        count(graph, text, search_bytes=100_000)


def test_very_many_paths_get_one_warning(monkeypatch, caplog):
    monkeypatch.setattr(extension, "VERY_MANY_HOPS", 1000)
    with opened(events(clique(7))) as graph:
        assert count(graph, "MATCH DISTINCT NODES (0)-[e]->+(b)") == 1956
    assert caplog.text.count("very many paths") == 1 and "ANY SHORTEST" in caplog.text


def test_times_that_are_too_far_apart_are_refused():
    with opened(graph_of([f"1 a b @ {-(2**62)}", f"2 b c @ {2**62}"])) as graph:
        assert count(graph, "MATCH ()-[e]->{2}()") == 1
        with pytest.raises(QueryError, match="coarser unit"):
            count(graph, "MATCH ()-[e]->{2}() WHEN sequence(e)")


def test_arrays_of_timestamps_and_of_text_that_is_mostly_numbers(tmp_path):
    rows = ["a,b,2025-01-01 09:00,9", "b,c,2025-01-01 09:30,10.5", "c,d,2025-01-01 09:40,n/k"]
    rows += [f"x,y,2025-01-02 09:00,{number}" for number in range(30)]
    (tmp_path / "log.csv").write_text("\n".join(["src,dst,time,amount", *rows]))
    times = [datetime(2025, 1, 1, 9, tzinfo=timezone.utc) + timedelta(minutes=each) for each in (0, 30, 40)]
    with opened({"events": tmp_path / "log.csv"}, edge_per_event=True) as graph:
        text = """MATCH ()-[e]->{3}() WHEN sequence(e, gap <= 1h) AS s
                  RETURN e.time, s.times, s.end, array_max(e.time), array_max(e.amount), array_sum(e.amount)"""
        assert answer(graph, text) == [(times, times, times[2], times[2], 10.5, 19.5)]


def test_a_graph_without_events(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,time,amount\n")
    with opened({"events": tmp_path / "log.csv"}, edge_per_event=True) as graph:
        for mode in ("DISTINCT NODES", "ANY FASTEST"):
            text = f"""MATCH {mode} (a)-[e WHERE e.amount > prev(e.amount)]->+(b) WHEN sequence(e, gap < 1h) AS s
                       RETURN e, nodes(e), array_sum(e.amount), s.times"""
            assert answer(graph, text) == []
