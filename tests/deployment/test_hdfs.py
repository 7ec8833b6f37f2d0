"""A real HDFS on loopback as the default file system of a local master, like DBFS on single-node Databricks."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import pytest
from shell import ROUND_TRIPS, free_port, rows, run

from timedmotif import TemporalGraph
from timedmotif.cli.main import call
from timedmotif.errors import TransientError
from timedmotif.spark.session import file_systems, jars

pytestmark = pytest.mark.deployment

ROOT = "/timedmotif-test"  # with no scheme, and not on the local disk
JOB = ["run", "--config", "conf/job.toml", "--engine", "spark"]
UPDATE = ["update", "--config", "conf/incremental.toml", "--engine", "spark", "--events", f"{ROOT}/payments"]
UPDATE += ["--checkpoint", f"{ROOT}/state"]
SPARK_JARS = Path(jars.spark_command("spark-submit")).parents[1] / "jars"


def fetch_mini_cluster(java):
    """Fetches Hadoop's mini cluster from Maven into ./jars, in the version of Spark's client and with Spark's Ivy."""
    (client,), (ivy,) = SPARK_JARS.glob("hadoop-client-api-*.jar"), SPARK_JARS.glob("ivy-*.jar")
    fetch = [java, "-jar", ivy, "-cache", jars.cache_folder() / "test-jars", "-confs", "default", "-types", "jar"]
    fetch += ["-retrieve", "jars/[artifact].[ext]", "-dependency"]
    run(*fetch, "org.apache.hadoop", "hadoop-client-minicluster", client.stem.rpartition("-")[2], "-notransitive")
    run(*fetch, "org.junit.jupiter", "junit-jupiter-api", "5.13.3")  # the mini cluster calls its assertions


@pytest.fixture(scope="module")
def cluster(serve, outside):
    """The process of the NameNode and the DataNode, and its URL."""
    java, port = jars.find_java()[0], free_port()
    fetch_mini_cluster(java)
    command = [java, "-Xmx512m", f"-Dtest.build.data={outside}/hdfs", "-cp", f"jars/*:{SPARK_JARS}/*"]
    command += ["org.apache.hadoop.test.MiniDFSClusterManager", "-format", "-nnport", port]
    process = serve("hdfs", *command, "-writeDetails", "hdfs.json")
    wait_for(Path("hdfs.json").exists, process, "hdfs.log")
    return process, f"hdfs://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def hdfs(spark, cluster):
    """Hadoop's FileSystem object for the cluster, which is now the session's default and holds the payments."""
    conf, fs = spark._jsc.hadoopConfiguration(), spark._jvm.org.apache.hadoop.fs
    previous = conf.get("fs.defaultFS")
    conf.set("fs.defaultFS", cluster[1])
    file_system = fs.FileSystem.get(conf)
    payments = Path("conf/samples/payments.csv").resolve().as_uri()
    file_system.copyFromLocalFile(fs.Path(payments), fs.Path(f"{ROOT}/payments/march.csv"))
    yield file_system
    conf.set("fs.defaultFS", previous)
    assert not os.path.exists(ROOT)


def wait_for(condition, process, log):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline, Path(log).read_text()[-4000:]
        time.sleep(0.05)


def test_input_output_and_scratch(spark, hdfs, cluster, capsys):
    job = [*JOB, "--events", f"{ROOT}/payments", "--out", f"{ROOT}/out.delta"]
    assert call([*job, "--algorithm", "on-demand", "--scratch", f"{ROOT}/scratch"]) == 0
    assert sorted(map(",".join, spark.read.format("delta").load(f"{ROOT}/out.delta").collect())) == ROUND_TRIPS
    assert file_systems.list_names(spark, ROOT) == ["out.delta", "payments", "scratch"]
    assert file_systems.list_names(spark, f"{ROOT}/scratch") == []
    assert call(job) == 2
    assert "exists already" in capsys.readouterr().err

    # A local file in and a URL out; then a Delta table on HDFS in and a local file out.
    every_payment = "MATCH (a)-[y]->(b) RETURN a AS payer, b AS payee, y.time AS at"
    assert call([*JOB, every_payment, "--edge-per-event", "--out", f"{cluster[1]}{ROOT}/payments.delta"]) == 0
    assert call([*JOB, "--events", f"{ROOT}/payments.delta", "--out", "out.csv"]) == 0
    assert rows(Path("out.csv").read_text()) == ROUND_TRIPS


def test_a_killed_checkpoint_resumes(spark, hdfs, cluster, serve):
    settings = Path("conf/on_hdfs.toml")
    settings.write_text(
        Path("conf/incremental.toml").read_text() + f'[spark]\nspark.hadoop.fs.defaultFS = "{cluster[1]}"\n'
    )
    first = serve("first", sys.executable, "-m", "timedmotif", *UPDATE, "--config", settings)

    def has_uncommitted_rows():
        return f"{0:020}.json" in file_systems.list_names(spark, f"{ROOT}/state/active/_delta_log")

    wait_for(has_uncommitted_rows, first, "first.log")
    os.killpg(first.pid, signal.SIGKILL)
    assert first.wait() == -signal.SIGKILL
    # Whether the kill left scratch files depends on its moment, so make sure that there are some.
    hdfs.mkdirs(spark._jvm.org.apache.hadoop.fs.Path(f"{ROOT}/state/scratch/timedmotif_scratch_of_a_killed_run"))

    assert call([*UPDATE, "--out", "resumed.csv", "--summary", "summary.json"]) == 0
    assert rows(Path("resumed.csv").read_text()) == ROUND_TRIPS
    assert json.loads(Path("summary.json").read_text())["added"] == 2
    assert file_systems.list_names(spark, f"{ROOT}/state/scratch") == []


def test_an_outage_exits_with_1_and_is_not_called_damage(spark, hdfs, cluster, capsys):
    """This test stops the cluster, so it comes last."""
    payments = spark.read.csv(f"{ROOT}/payments", header=True)
    cluster[0].kill()
    cluster[0].wait()
    with pytest.raises(TransientError, match="could not read .*march.csv"):  # here the executors fail, not the listing
        TemporalGraph.from_events(payments, src="payer", dst="payee", time="at")
    for job in ([*JOB, "--events", f"{ROOT}/payments"], [*UPDATE, "--events", "conf/samples/payments.csv"]):
        assert call(job) == 1
        message = capsys.readouterr().err
        assert "Run the job again" in message and "damaged" not in message
