"""The local engine against the reference, with its optimisations on and off."""

import threading
from random import Random

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpus import CASES, graph_of
from engines import PLAIN, answer, count, opened
from reference import Graph, evaluate
from strategies import graphs, queries, random_automaton, random_constraint
from timedmotif.errors import QueryError
from timedmotif.local.matching import join, matcher
from timedmotif.options import Options
from timedmotif.query.parser import parse


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_corpus(case):
    with opened(case.graph) as graph:
        assert answer(graph, case.query) == case.expected
        assert answer(graph, case.query, **PLAIN) == case.expected
        assert count(graph, case.query) == len(case.expected)


@settings(max_examples=30)
@given(graphs(), st.lists(queries(), min_size=12, max_size=12))
def test_random_queries(data, texts):
    with opened(data) as graph:
        for text in texts:
            expected = evaluate(text, data)
            assert answer(graph, text) == expected, text
            assert count(graph, text) == count(graph, text, **PLAIN) == len(expected), text


def long_graph(rng):
    """Few edges and many snapshots, so that the kernel jumps and holds many configurations."""
    shares = {"e0": 0.05, "e1": 0.1, "e2": 0.5, "e3": 0.9}
    edges = [{"eid": eid, "src": "u", "dst": "u", "label": None} for eid in shares]
    times = sorted(rng.sample(range(90), 45))
    return Graph(edges, [(e, t) for e, share in shares.items() for t in times if rng.random() < share])


@pytest.mark.parametrize("seed", range(6))
def test_long_words(seed):
    rng = Random(seed)
    data = long_graph(rng)
    with opened(data) as graph:
        for _ in range(12):
            constraint = rng.choice([random_automaton, random_constraint])(rng, ["y1", "y2"])
            for small, large in ((" 6", " 31"), (" 4", " 17"), (" 1.5", " 9")):
                constraint = constraint.replace(small, large)
            text = f"MATCH (a)-[y1]->(a)-[y2]->(a) WHEN {constraint}"
            assert answer(graph, text) == evaluate(text, data), text


@pytest.mark.parametrize("signs", [("<", "<="), (">", ">=")])
@pytest.mark.parametrize("step", [1, 2**54])
def test_automata_with_one_clock_that_is_bounded_on_one_side(signs, step):
    rng = Random(f"{signs} {step}")
    edges = [{"eid": f"e{number}", "src": "u", "dst": "u", "label": None} for number in range(4)]
    data = Graph(edges, [(edge["eid"], time * step) for edge in edges for time in range(24) if rng.random() < 0.2])

    def move(source, target, names):
        guard = f" if c {rng.choice(signs)} {rng.choice([1, 2, 4, 9, 2**40]) * step}" * (rng.random() < 0.7)
        return f"s{source} -> s{target} on {rng.choice(names)}{guard}{' reset c' * (rng.random() < 0.5)}"

    fast = 0
    with opened(data) as graph:
        for _ in range(20):
            names = ["y1", "y2", "y3"][: rng.choice([1, 2, 2, 3])]
            moves = [f"s{n} -> s{n} on {rng.choice(['true', 'true', f'not {rng.choice(names)}'])}" for n in range(4)]
            moves += [move(*ends, names) for ends in [(0, 1), (1, 2), (2, 3), *[rng.choices(range(4), k=2)] * 2]]
            pattern = "(a)" + "".join(f"-[{name}]->(a)" for name in names)
            text = (
                f"MATCH {pattern} WHEN {rng.choice(['', 'not'])} automaton {{ start s0 accept s3 {' '.join(moves)} }}"
            )
            fast += any(table.one_clock for table in graph.plan(parse(text), Options()).tables)
            assert answer(graph, text) == evaluate(text, data), text
    assert fast >= 15


@settings(max_examples=8)
@given(graphs(), st.lists(queries(), min_size=6, max_size=6))
def test_small_batches_on_several_threads(data, texts):
    with pytest.MonkeyPatch.context() as patch, opened(data) as graph:
        patch.setattr(join, "BATCH", 3)
        patch.setattr(matcher, "BATCH", 2)
        for text in texts:
            assert answer(graph, text) == evaluate(text, data), text


def test_times_at_both_ends_of_64_bits():
    low, high = -(2**63), 2**63 - 1
    data = graph_of([f"1 a b @ {low}", f"2 b c @ {high}", f"3 b d @ {high - 1}"])
    with opened(data) as graph:
        text = f"MATCH (a)-[y1]->(b)-[y2]->(c) WHEN sequence(y1, y2, gap {{}} {high - low}) RETURN c"
        assert answer(graph, text.format("<")) == [("d",)]
        assert answer(graph, text.format(">=")) == [("c",)]


def busy(times):
    return {"events": pa.table({"src": ["a"] * len(times), "dst": ["b"] * len(times), "time": times})}


def test_large_counts():
    with opened(busy(range(100_000))) as graph:
        assert count(graph, "MATCH (a)-[y]->(b) WHEN count(y) >= 100000") == 1
        assert count(graph, "MATCH (a)-[y]->(b) WHEN count(y) >= 100001") == 0


def test_configurations_are_capped():
    text = "MATCH (a)-[y]->(b) WHEN sequence(y, y, gap = 500)"
    with opened(busy(range(600))) as graph:
        assert count(graph, text) == 1
        with pytest.raises(QueryError, match="more than 100 live configurations.*--max-configurations"):
            count(graph, text, max_configurations=100)


def test_dominated_configurations_do_not_count():
    with opened(busy(range(600))) as graph:
        text = "MATCH (a)-[y]->(b) WHEN sequence(y, y, y, y, span <= 5000, gap >= 2) and not sequence(y, y, gap > 900)"
        assert count(graph, text, max_configurations=16) == 1


def test_a_reader_may_stop_early():
    star = {"events": pa.table({"src": [0] * 5000, "dst": range(1, 5001), "time": range(5000)})}
    with opened(star) as graph:
        rows = graph.rows(parse("MATCH (a)-[y1]->(b); (a)-[y2]->(c); (a)-[y3]->(d) RETURN b, c, d"), Options())
        assert 0 < len(rows.read_next_batch()) <= join.BATCH  # of 125 billion
        rows.close()


def test_no_thread_outlives_its_query():
    star = {"events": pa.table({"src": range(1, 5001), "dst": range(2, 5002), "time": range(5000)})}
    before = threading.active_count()
    with opened(star) as graph:
        assert answer(graph, "MATCH (a)-[y1]->(b)-[y2]->(c) WHERE a.id > c.id WHEN alternate(y1, y2, gap < 5)") == []
        assert threading.active_count() <= before


def test_matches_without_a_column_are_counted_but_not_listed():
    with opened(graph_of(["1 a b @ 1", "2 a b @ 2"])) as graph:
        assert count(graph, "MATCH ()-[]->()") == 2
        with pytest.raises(QueryError, match="names no variable"):
            answer(graph, "MATCH ()-[]->()")


def test_names_that_occur_nowhere_are_warned_of(caplog):
    with opened(graph_of(["1 alice bob :pays @ 1"])) as graph:
        assert count(graph, 'MATCH ("alcie")-[y:pay]->(b)') == 0
    assert "'pay' occurs nowhere in the graph. Did you mean 'pays'?" in caplog.text
    assert "'alcie' occurs nowhere in the graph. Did you mean 'alice'?" in caplog.text


def test_an_unknown_time_zone_is_a_mistake_in_the_query():
    events = pa.table({"src": ["a"], "dst": ["b"], "time": ["2025-01-01 09:00"]})
    refused = pytest.raises(QueryError, match="'Mars/Base'. Name a zone")
    with opened({"events": events}, edge_per_event=True) as graph, refused:
        answer(graph, "MATCH ()-[y]->() RETURN from_utc_timestamp(y.time, 'Mars/Base')")
