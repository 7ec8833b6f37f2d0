"""Both jobs on a standalone cluster of separate processes, packaged as docs/deployment.md says."""

import json
import os
import random
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from shell import ROUND_TRIPS, free_port, rows, run

from timedmotif.spark.session.jars import spark_command

pytestmark = pytest.mark.deployment

# /dev/null is no folder, so that not even root can make a cache under it.
NO_CACHE = {"XDG_CACHE_HOME": "/dev/null/cache", "NUMBA_CACHE_DIR": "/dev/null/cache", "HOME": "/dev/null/home"}


@pytest.fixture(scope="module")
def cluster(serve, cluster_python, wheel):
    """The two workers, and the start of a spark-submit command for them."""
    variables = NO_CACHE | {"PYSPARK_PYTHON": cluster_python, "SPARK_DAEMON_MEMORY": "256m"}
    variables["SPARK_MASTER_OPTS"] = "-Dspark.master.rest.enabled=false"
    port = free_port()
    url = f"spark://127.0.0.1:{port}"

    def daemon(name, kind, *arguments, ready):
        command = [spark_command("spark-class"), f"org.apache.spark.deploy.{kind}", "--host", "127.0.0.1"]
        return serve(name, *command, "--webui-port", free_port(), *arguments, ready=ready, **variables)

    daemon("master", "master.Master", "--port", port, ready="ALIVE")
    size = ["--cores", 1, "--memory", "2g"]
    workers = [
        daemon(name, "worker.Worker", *size, "--work-dir", Path(name).resolve(), url, ready="Successfully registered")
        for name in ("one", "two")
    ]
    shutil.copy(wheel, "timedmotif.zip")
    options = run(sys.executable, "-m", "timedmotif", "spark-options").stdout.split()
    options += ["--conf=spark.ui.enabled=false", "--conf=spark.sql.shuffle.partitions=2"]
    return (
        workers,
        [spark_command("spark-submit"), "--master", url, *options, "--py-files", "timedmotif.zip"],
        variables,
    )


def children(pid):
    found = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += map(int, listing.read_text().split())
    return found


def runs_the_kernel(pid):
    with suppress(OSError):
        return "llvmlite" in Path(f"/proc/{pid}/maps").read_text() or any(map(runs_the_kernel, children(pid)))


def killed_job(cluster, serve, *options):
    """Submits a job and kills an executor as it runs the kernel. Returns the exit code and the expected rows."""
    workers, submit, variables = cluster
    rng = random.Random(1)
    events = "".join(f"{rng.randrange(150)},{rng.randrange(150)},{rng.randrange(500)}\n" for _ in range(2_000))
    Path("events.csv").write_text("src,dst,time\n" + events)
    job = ["MATCH (a)-[y1]->(b)-[y2]->(c) WHEN alternate(y1, y2) RETURN a, b, c", "--events", "events.csv"]
    expected = rows(run(sys.executable, "-m", "timedmotif", "run", *job, "--engine", "local").stdout)
    assert len(expected) > 1_000

    driver = serve("driver", *submit, *options, "jobs/match.py", *job, **variables)
    deadline = time.monotonic() + 300
    while not (busy := [pid for worker in workers for pid in children(worker.pid) if runs_the_kernel(pid)]):
        assert driver.poll() is None and time.monotonic() < deadline, Path("driver.log").read_text()[-4000:]
        time.sleep(0.05)
    os.kill(busy[0], signal.SIGKILL)
    return driver.wait(600), expected


def test_the_match_job_survives_a_killed_executor(cluster, serve):
    code, expected = killed_job(cluster, serve)
    assert code == 0, Path("driver.log").read_text()[-6000:]
    assert "ExecutorLostFailure" in Path("driver.log").read_text()
    assert rows(Path("driver.out").read_text()) == expected


def test_a_killed_executor_exits_with_1_where_spark_does_not_retry(cluster, serve):
    code, _ = killed_job(cluster, serve, "--conf=spark.task.maxFailures=1")
    (message,) = [line for line in Path("driver.log").read_text().splitlines() if line.startswith("error: ")]
    assert code == 1 and "Run the job again" in message


def test_the_incremental_job(cluster):
    _, submit, variables = cluster
    job = ["--config", "conf/incremental.toml", "--checkpoint", Path("state").resolve(), "--out", "out.csv"]
    assert run(*submit, "jobs/incremental.py", *job, "--summary", "summary.json", **variables).stdout == "2\n"
    assert rows(Path("out.csv").read_text()) == ROUND_TRIPS
    assert json.loads(Path("summary.json").read_text())["added"] == 2
