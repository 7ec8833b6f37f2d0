"""Grouping, subqueries and named sequences on Spark, against the reference and the local engine."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from decimal import Decimal
from random import Random

import pyarrow as pa
import pytest

from answer_cases import answer, answer_query
from engines import count, opened
from event_graphs import as_events
from reference import evaluate
from slice_cases import bursty_graph
from strategies import random_graph
from timedmotif.options import Options
from timedmotif.outputs.results import to_batches
from timedmotif.query.parser import parse


def check_random_queries(spark, seed, sliced, queries, **options):
    rng = Random(f"{seed} {sliced}")
    data = source = random_graph(rng)
    if sliced:
        data, source = as_events(bursty_graph(rng), rng.choice(["per event", "per event, with ids"]))
        options["slice_events"] = 7
    with opened(source, spark) as graph:
        while queries:
            text = answer_query(rng, sliced)
            query = parse(text)
            if not query.subqueries or bool(graph.plan(query, Options(**options)).slices) != sliced:
                continue
            if expected := evaluate(text, data):
                assert answer(graph, text, **options) == expected, text
                queries -= 1
        assert count(graph, text, **options) == len(expected), text


def test_random_queries_by_joins_and_in_slices(spark):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda sliced: check_random_queries(spark, 0, sliced, 3), [False, True]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 4))
def test_more_random_queries(spark, seed):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda sliced: check_random_queries(spark, seed, sliced, 5), [False, True]))


@pytest.mark.slow
def test_subqueries_after_states(spark):
    check_random_queries(spark, 4, False, 2, algorithm="on-demand")


def test_values_and_types_are_those_of_the_local_engine(spark):
    rng, size = Random(0), 60
    events = pa.table(
        {
            "src": [rng.choice("abc") for _ in range(size)],
            "dst": [rng.choice("abc") for _ in range(size)],
            "time": [datetime(2025, 1, 1) + timedelta(minutes=rng.randrange(300)) for _ in range(size)],
            "price": [rng.choice([None, round(rng.uniform(-50, 900), 2)]) for _ in range(size)],
            "exact": pa.array([Decimal(rng.randrange(9999)) / 100 for _ in range(size)], pa.decimal128(9, 2)),
            "big": [rng.choice([2**62, 2**62, -(2**62), 5]) for _ in range(size)],
            "memo": [rng.choice(["é", "z", "Z", None]) for _ in range(size)],
        }
    )
    per_event = """MATCH (a)-[x]->(b)-[y]->(c) WHEN sequence(x, y, gap <= 9m) AS s
        RETURN x.memo, VALUE { (a)-[z]->() WHEN sequence(z, x, gap < 20m) RETURN max(z.time) } AS before,
          sum(y.price), avg(y.price), percentile(y.price, 0.3), sum(y.exact), avg(y.exact), sum(y.big), min(y.memo),
          collect_set(y.memo), array_join(collect_set(s.end), ' '), CAST(avg(s.end - s.start) AS BIGINT),
          max(s.end - s.start), collect_set(s.end - s.start),
          min(array(y.memo, x.memo)), max(array(y.memo, x.memo)), collect_set(array(array(y.memo), array(x.memo)))
        ORDER BY memo DESC"""
    merged = """MATCH (a)-[x]->(b)-[y]->(a); OPTIONAL (a)-[z]->(a) WHEN sequence(x, not z, y, x, gap < 1h) AS s
        RETURN a, b, s.times, VALUE { (b)-[w]->(m) RETURN collect_set(m) } AS paid ORDER BY b DESC LIMIT 5"""
    for text, settings in ((per_event, {"edge_per_event": True}), (merged, {})):
        tables = []
        for session in (None, spark):
            with opened({"events": events}, session, **settings) as graph:
                tables.append(to_batches(graph.rows(parse(text), Options())).read_all())
        assert len(tables[0]) > 2
        assert tables[0].to_pylist() == tables[1].to_pylist()
        flat = [[kind for kind in table.schema.types if not pa.types.is_list(kind)] for table in tables]
        assert flat[0] == flat[1]
