"""--now in single runs: one more, empty snapshot."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from random import Random

import pyarrow as pa
import pytest

import timedmotif as tm
from engines import answer, opened
from reference import Graph, evaluate
from strategies import random_graph, random_query
from timedmotif.cli.main import call
from timedmotif.errors import InputError

UNPAID = "MATCH (c)-[o:order]->(s); OPTIONAL (c)-[p:pay]->(s) WHEN unanswered(o, p, gap > {}) RETURN c"


def with_snapshot(graph, now):
    """For the reference, whose domain is the times of Active: that of an edge which it does not have."""
    return replace(graph, active=[*graph.active, (None, now)]) if all(now > t for t in graph.domain()) else graph


def test_random_queries_agree_with_the_reference():
    changed = 0
    for seed in range(120):
        rng = Random(seed)
        graph, query, now = random_graph(rng), random_query(rng), rng.choice([3, 12, 14, Decimal("12.25")])
        expected = evaluate(query, with_snapshot(graph, now))
        with opened(graph, now=now) as loaded:
            assert answer(loaded, query) == expected, (seed, query)
        changed += expected != evaluate(query, graph)
    assert changed >= 3


def test_a_deadline_passes_with_no_event(tmp_path, capsys):
    (tmp_path / "e.csv").write_text("src,dst,time,label\nann,shop,2024-01-01,order\n")
    for flags, count in [
        ([], 0),
        (["2024-01-15"], 0),
        (["2024-01-15T00:00:01Z"], 1),
        (["now"], 1),
        (["2023-01-01"], 0),
    ]:
        now = ["--now", *flags] if flags else []
        assert call(["run", UNPAID.format("14d"), str(tmp_path / "e.csv"), "--count", *now]) == 0
        assert capsys.readouterr().out == f"{count}\n"


def test_now_is_read_like_the_other_times():
    def count(time, gap, **settings):
        events = pa.table({"src": ["ann"], "dst": ["shop"], "time": [time], "label": ["order"]})
        with tm.TemporalGraph.from_events(events, **settings) as graph:
            return graph.count(UNPAID.format(gap))

    assert count(date(2024, 1, 1), "1d", now=datetime(2024, 1, 2, 23), resolution=timedelta(days=1)) == 0
    assert count(1_700_000_000_000, "14d", now="now", time_unit="ms") == 1
    with pytest.raises(InputError, match="--now .* but the times are plain numbers"):
        count(5, 10, now="now")


def test_on_spark_with_and_without_states(spark):
    edges = [{"eid": name, "src": name, "dst": "shop", "label": "order"} for name in ("ann", "bob")]
    with opened(Graph(edges, [("ann", 1), ("bob", 5)]), spark, now=12) as loaded:
        for algorithm in ("baseline", "on-demand"):
            assert answer(loaded, UNPAID.format(10), algorithm=algorithm) == [("ann",)]
