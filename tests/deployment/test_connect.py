"""A Spark Connect server that has Delta but no GraphFrames, and a client as limited as serverless compute."""

import sys

import pytest
from shell import CORPUS, ROOT, run

from timedmotif.spark import jars
from timedmotif.spark.session import DELTA

pytestmark = pytest.mark.slow
HERE = ROOT / "tests/deployment"


@pytest.mark.parametrize("checks", [CORPUS, HERE / "serverless.py"], ids=["corpus", "tables"])
def test_through_connect(checks, serve, free_port, cluster_python, outside):
    port = free_port()
    confs = DELTA | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.driver.extraClassPath": ":".join(str(jar) for jar in jars.jars({}) if "graphframes" not in jar.name),
        "spark.sql.ansi.enabled": "true",
        "spark.sql.session.timeZone": "Asia/Kolkata",
        "spark.sql.shuffle.partitions": 2,
        "spark.sql.warehouse.dir": outside / "warehouse",
        "spark.ui.enabled": "false",
    }
    command = [jars.spark_command("spark-submit"), "--master", "local[2]", "--driver-memory", "3g"]
    command += [f"--conf={key}={value}" for key, value in confs.items()]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    serve("server", *command, ready="Spark Connect server started", PYSPARK_PYTHON=cluster_python)

    tests = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", "-p", "serverless", checks]
    run(*tests, PYTHONPATH=HERE, TIMEDMOTIF_TEST_REMOTE=f"sc://127.0.0.1:{port}")
