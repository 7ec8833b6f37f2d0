"""A Spark Connect server that has Delta but no GraphFrames, and a client as limited as serverless compute."""

import sys

import pytest
from shell import CORPUS, QUIET, ROOT, free_port, run

from timedmotif.spark.session import jars
from timedmotif.spark.session.provider import DELTA

pytestmark = pytest.mark.deployment
HERE = ROOT / "tests/deployment"


def test_the_corpus_and_catalog_tables_through_connect(serve, cluster_python, outside):
    port = free_port()
    confs = DELTA | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.driver.extraClassPath": ":".join(str(jar) for jar in jars.jars({}) if "graphframes" not in jar.name),
        "spark.sql.ansi.enabled": "true",
        "spark.sql.codegen.cache.maxEntries": 1000,
        "spark.sql.session.timeZone": "Asia/Kolkata",
        "spark.sql.warehouse.dir": outside / "warehouse",
        "spark.ui.enabled": "false",
    }
    command = [jars.spark_command("spark-submit"), "--master", "local[2]", "--driver-memory", "3g"]
    command += [f"--conf={key}={value}" for key, value in confs.items()]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    serve("server", *command, ready="Spark Connect server started", PYSPARK_PYTHON=cluster_python)

    tests = [sys.executable, "-m", "pytest", *QUIET, "-p", "serverless"]
    run(
        *tests,
        CORPUS,
        HERE / "serverless.py",
        PYTHONPATH=f"{HERE}:{HERE.parent / 'support'}",
        TIMEDMOTIF_TEST_REMOTE=f"sc://127.0.0.1:{port}",
    )
