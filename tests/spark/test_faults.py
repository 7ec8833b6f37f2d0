"""Transient faults exit with 1 and say to retry. Only proven mistakes and damage exit with 2."""

import os
import signal
import socket

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from py4j.protocol import Py4JError

from timedmotif.cli.main import call
from timedmotif.errors import QueryError, TransientError
from timedmotif.spark.session import root_causes
from timedmotif.spark.session.failures import translate_spark_errors

QUERY = "MATCH (a)-[x]->(b) RETURN a, b"
FAILED_READ = "[FAILED_READ_FILE.NO_HINT] Encountered error while reading file s3a://logs/503.parquet.\nCaused by: "


@pytest.mark.parametrize(
    ("cause", "exit_code"),
    [
        ("org.apache.hadoop.fs.s3a.AWSServiceThrottledException: Slow Down (Status Code: 503)", 1),
        ('Operation failed: "The server is busy.", 503, GET', 1),
        ("org.apache.parquet.io.ParquetDecodingException: no page\nCaused by: java.net.SocketException: reset", 1),
        ("org.apache.hadoop.hdfs.BlockMissingException: Could not obtain block", 1),
        ("java.io.IOException: a cause that nobody has seen before", 1),
        ("java.nio.file.AccessDeniedException: Forbidden (Status Code: 403)", 2),
        ("java.lang.RuntimeException: s3a://logs/503.parquet is not a Parquet file", 2),
    ],
)
def test_the_root_cause_of_a_failed_read_decides(cause, exit_code):
    """These are the texts of stores that cannot be started here."""
    with pytest.raises(Exception) as caught, translate_spark_errors():
        raise Py4JError(FAILED_READ + cause)
    assert caught.value.exit_code == exit_code
    assert ("Run the job again" in str(caught.value)) == (exit_code == 1)
    assert root_causes.is_damage(caught.value) == ("not a Parquet file" in cause)


def test_a_killed_worker_is_transient_and_text_that_looks_like_a_fault_is_not(spark):
    def die(_):
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(TransientError, match="worker exited unexpectedly.*Run the job again"), translate_spark_errors():
        spark.range(1, numPartitions=1).mapInArrow(die, "id long").count()
    with pytest.raises(QueryError), translate_spark_errors():
        spark.sql("SELECT CAST('java.net.ConnectException: ExecutorLostFailure' AS INT)").collect()


def test_a_store_that_is_down_exits_with_1_and_a_torn_file_with_2(spark, tmp_path, capsys):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # but never listens
        assert call(["run", QUERY, "--events", f"hdfs://127.0.0.1:{ours.getsockname()[1]}/events"]) == 1
    assert "Run the job again" in capsys.readouterr().err

    path = tmp_path / "events.parquet"
    pq.write_table(pa.table({"src": range(500), "dst": range(500), "time": range(500)}), path)
    content = path.read_bytes()
    path.write_bytes(content[:4] + b"\xff" * 200 + content[204:])  # the footer stays, so an executor finds the damage
    assert call(["run", QUERY, "--events", str(path), "--engine", "spark"]) == 2
    assert "Spark cannot read" in capsys.readouterr().err
