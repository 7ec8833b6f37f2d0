"""A Spark Connect server that has Delta but no GraphFrames, and a client as limited as serverless compute."""

import sys

import pytest
from shell import CORPUS, QUIET, ROOT, free_port, run

from timedmotif import TemporalGraph
from timedmotif.spark.session import jars
from timedmotif.spark.session.provider import DELTA

pytestmark = pytest.mark.deployment
HERE = ROOT / "tests/deployment"


@pytest.fixture(scope="module")
def server(serve, cluster_python, outside):
    """The server's process and its URL."""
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
    process = serve("server", *command, ready="Spark Connect server started", PYSPARK_PYTHON=cluster_python)
    return process, f"sc://127.0.0.1:{port}"


def test_the_corpus_and_catalog_tables_through_connect(server):
    tests = [sys.executable, "-m", "pytest", *QUIET, "-p", "serverless"]
    run(
        *tests,
        CORPUS,
        HERE / "serverless.py",
        PYTHONPATH=f"{HERE}:{HERE.parent / 'support'}",
        TIMEDMOTIF_TEST_REMOTE=server[1],
    )


def test_small_files_and_pandas_through_databricks_connect(server, databricks_15):
    with TemporalGraph.from_events("conf/samples/payments.csv", src="payer", dst="payee", time="at") as graph:
        edges = graph.count("MATCH (a)-[y]->(b)")
    assert run(databricks_15 / "python", HERE / "databricks_client.py", server[1]).stdout == f"{edges}\n" * 2


def test_a_server_that_dies_exits_with_1(server):
    """This test stops the server, so it comes last."""
    done = run(sys.executable, HERE / "lost_server.py", server[1], server[0].pid, code=1)
    assert "Run the job again" in done.stderr and "Traceback" not in done.stderr
