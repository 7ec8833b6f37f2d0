"""A pytest plugin that takes from timedmotif what Databricks' serverless compute takes, and the tests under it."""

import json
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyspark.errors import PySparkException
from pyspark.sql.connect.conf import RuntimeConf
from pyspark.sql.connect.dataframe import DataFrame
from shell import ROUND_TRIPS

from timedmotif import TemporalGraph
from timedmotif.cli.main import call
from timedmotif.options import Options
from timedmotif.spark.session.workspace import Workspace

REFUSED = {
    DataFrame: ("cache", "persist", "unpersist", "checkpoint", "localCheckpoint"),
    RuntimeConf: ("get", "set", "unset"),
}


def refusing(method):
    def refuse(*arguments, **keywords):
        if sys._getframe(1).f_globals["__name__"].startswith("timedmotif"):  # pyspark itself reads confs
            raise PySparkException(f"[NOT_SUPPORTED_WITH_SERVERLESS] {method.__name__}")
        return method(*arguments, **keywords)

    return refuse


def pytest_configure():
    for kind, names in REFUSED.items():
        for name in names:
            setattr(kind, name, refusing(getattr(kind, name)))


def test_input_checkpoint_and_result_as_catalog_tables(spark):
    assert type(spark).__module__.startswith("pyspark.sql.connect")
    spark.sql("CREATE SCHEMA state")
    payments = spark.read.csv(str(Path("conf/samples/payments.csv").resolve()), header=True)
    job = ["update", "--config", "conf/incremental.toml", "--events", "table:payments", "--checkpoint", "table:state"]
    job += ["--scratch", "table:state", "--summary", "summary.json"]

    payments.where("at < '2025-03-04 14:30'").write.format("delta").saveAsTable("payments")
    assert call(job) == 0
    payments.where("at >= '2025-03-04 14:30'").write.format("delta").mode("append").saveAsTable("payments")
    assert call([*job, "--out", "table:default.round_trips"]) == 0
    assert sorted(map(",".join, spark.table("round_trips").collect())) == ROUND_TRIPS
    summary = json.loads(Path("summary.json").read_text())
    assert (summary["added"], summary["rows_new"], summary["rebuilt"]) == (1, 2, False)


def test_rows_and_mistakes_reach_the_client(spark, capsys):
    job = ["run", "--config", "conf/job.toml", "--engine", "spark"]
    assert call([*job, "--algorithm", "on-demand", "--out", "o.csv"]) == 0
    assert sorted(Path("o.csv").read_text().split()[1:]) == ROUND_TRIPS
    assert call([*job, "--events", "table:nowhere"]) == 2
    assert "nowhere" in capsys.readouterr().err


def test_an_append_between_two_queries_does_not_change_the_answers(spark):
    def append(rows):
        events = spark.sql(f"SELECT * FROM VALUES {rows} AS t(src, dst, time)")
        events.write.format("delta").mode("append").saveAsTable("growing")

    def replies(graph):
        return graph.match("MATCH (a)-[x]->(b)-[y]->(a) WHEN alternate(x, y) RETURN a, b").collect()

    append("(5, 6, 1), (6, 5, 2), (5, 6, 3)")
    with TemporalGraph.from_events("table:growing") as graph:
        assert replies(graph) == [(5, 6)]
        append("(1, 2, 1), (2, 1, 2), (6, 5, 1)")  # these would shift the slots, add a match and undo one
        assert replies(graph) == [(5, 6)]
        assert graph.count("MATCH (a)-[x]->(b)") == 2


@pytest.mark.parametrize("limit", ["of a classic session", "of a Connect session"])
def test_four_edges_on_a_graph_at_the_limit_of_shared_timelines(spark, limit):
    """Rings of five edges whose events take turns, at times too irregular to compress."""
    options = Options() if "classic" in limit else Workspace(spark).sharing_limits(Options(), 4)
    edges = 200
    events = spark.range(options.shared_activations // edges * edges, numPartitions=2).selectExpr(
        f"id % {edges} AS src",
        f"id % {edges} DIV 5 * 5 + (id + 1) % 5 AS dst",
        "id * 100000000000 + pmod(xxhash64(id), 100000000000) AS time",
    )
    query = "MATCH (a)-[w]->(b)-[x]->(c)-[y]->(d)-[z]->(e) WHEN alternate(w, x) and alternate(x, y) and alternate(y, z)"
    with TemporalGraph.from_events(events) as graph:
        matches = graph.match(query + " RETURN a")
        # Only a path that does not cross the end of its ring has each edge starting after the one before.
        assert sorted(row[0] for row in matches.collect()) == [a for a in range(edges) if a % 5 < 2]
    size = matches._plan.to_proto(spark.client).ByteSize()
    assert size < 1 << 20 if "classic" in limit else 1 << 20 < size < 64 << 20


def test_a_large_local_frame_is_sent_once(spark):
    noise = np.random.default_rng(1).integers(0, 2**50, 100_000)
    events = pa.table({"src": noise % 3, "dst": noise % 3 + 1, "time": noise})
    with TemporalGraph.from_events(events, engine="spark") as graph:
        rows = graph._graph.relations.edges
        assert rows._plan.to_proto(spark.client).ByteSize() < 100_000
        assert rows.count() == 3
