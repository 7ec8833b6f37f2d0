"""A pytest plugin that takes from timedmotif what Databricks' serverless compute takes, and the tests under it."""

import json
import sys
from pathlib import Path

from pyspark.errors import PySparkException
from pyspark.sql.connect.conf import RuntimeConf
from pyspark.sql.connect.dataframe import DataFrame
from shell import ROUND_TRIPS

from timedmotif.cli.main import call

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
