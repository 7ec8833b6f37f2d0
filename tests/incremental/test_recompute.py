"""Queries whose rows are not matchings. Each run recomputes the answer, and lists the rows that came and went."""

import logging
from collections import Counter
from dataclasses import replace
from random import Random

import pytest

import timedmotif as tm
from answer_cases import answer_query
from checkpoints import csv, local, rows
from engines import answer, opened
from strategies import random_graph
from timedmotif.errors import CheckpointError

FAN_IN = "MATCH (a)-[y]->(b) WITH b, collect_set(a) AS payers WHERE size(payers) >= $n RETURN b, payers ORDER BY b DESC"


def check_fan_in(first, second, folder):
    first.update(csv(folder / "1.csv", "a,x,1 b,x,2 a,y,3 c,y,4 a,z,5"))
    second.update(csv(folder / "2.csv", "c,x,6 b,z,7"))
    reader = local(folder / "state", FAN_IN, params={"n": 2})
    assert reader.answer()["b"].to_pylist() == ["z", "y", "x"]
    assert rows(reader.changes(2), "_change", "b", "payers", "certain_at") == [
        ("added", "x", ["a", "b", "c"], None),
        ("added", "z", ["a", "b"], None),
        ("withdrawn", "x", ["a", "b"], None),
    ]
    reader.verify()


def test_a_grouped_answer_changes_by_rows_and_belongs_to_its_parameters(tmp_path, caplog):
    caplog.set_level(logging.INFO, "timedmotif")
    checkpoint = local(tmp_path / "state", FAN_IN, params={"n": 2})
    check_fan_in(checkpoint, checkpoint, tmp_path)
    assert "recomputed from all stored rows, because the query has grouping" in caplog.text
    with pytest.raises(CheckpointError, match="different query"):
        local(tmp_path / "state", FAN_IN, params={"n": 3}).update(tmp_path / "2.csv")


def test_spark_recomputes_what_the_local_engine_stored(spark, tmp_path):
    on_spark = tm.Checkpoint(tmp_path / "state", FAN_IN, params={"n": 2})
    check_fan_in(local(tmp_path / "state", FAN_IN, params={"n": 2}), on_spark, tmp_path)
    assert [row["b"] for row in on_spark.answer().collect()] == ["z", "y", "x"]


def test_a_ring_closes_across_runs_and_a_shorter_path_replaces_a_longer(tmp_path, caplog):
    caplog.set_level(logging.INFO, "timedmotif")
    rings = local(
        tmp_path / "rings", "MATCH DISTINCT NODES (a)-[e]->+(a) WHEN sequence(e, span < 9) RETURN nodes(e) AS n"
    )
    shortest = local(tmp_path / "shortest", 'MATCH ANY SHORTEST ("a")-[e]->+("c")')
    for name, events in (("1.csv", "a,b,1 b,c,2"), ("2.csv", "c,a,3 a,c,4")):
        for checkpoint in (rings, shortest):
            checkpoint.update(csv(tmp_path / name, events))
    assert rows(rings.changes(2), "_change", "n") == [("added", ["a", "b", "c", "a"]), ("added", ["c", "a", "c"])]
    assert rows(shortest.changes(2), "_change", "e") == [("added", ["a->c"]), ("withdrawn", ["a->b", "b->c"])]
    assert "because the query has a path" in caplog.text


def test_equal_rows_are_counted(tmp_path):
    checkpoint = local(tmp_path / "state", "MATCH (a)-[y]->(b) WHERE NOT EXISTS { (b)-[z]->(a) } RETURN a")
    checkpoint.update(csv(tmp_path / "1.csv", "a,x,1 a,y,2 a,z,3"))
    checkpoint.update(csv(tmp_path / "2.csv", "x,a,4 y,a,5"))
    assert rows(checkpoint.changes(2), "_change", "a") == [("withdrawn", "a")] * 2
    assert rows(checkpoint.answer()) == [("a",)]


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 20))])
def test_random_queries_give_the_answer_of_a_single_run(tmp_path, seed):
    rng = Random(seed)
    while len((graph := random_graph(rng)).active) < 4 or " LIMIT " in (query := answer_query(rng)):
        pass
    checkpoint = local(tmp_path, query, feed="whole")
    for part in (replace(graph, active=graph.active[::2]), graph):
        checkpoint.update(**part.tables())
        with opened(part) as loaded:
            assert Counter(map(str, rows(checkpoint.answer()))) == Counter(map(str, answer(loaded, query))), query
    checkpoint.verify()
