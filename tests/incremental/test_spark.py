"""What only Spark does with a checkpoint: other algorithms and steps, catalogs, streams, and its own Delta writer."""

import json
import os
import pickle
import re
from datetime import datetime
from pathlib import Path

import pytest

import timedmotif as tm
from checkpoints import AFTER_SECOND, FIRST, QUERY, SECOND, contents, csv, local, matches
from reference import ordered
from timedmotif.cli.main import call
from timedmotif.errors import CheckpointError, TransientError
from timedmotif.incremental.storage import spark_on_disk

MANUAL = (Path(__file__).parents[2] / "docs/incremental.md").read_text()


def test_the_snapshot_step_resumes_what_the_local_engine_wrote(spark, tmp_path, capsys):
    place, summary = tmp_path / "a checkpoint", tmp_path / "summary.json"
    local(place).update(csv(tmp_path / "e.csv", FIRST))
    part = csv(tmp_path / "part.csv", SECOND)
    flags = ["--checkpoint", place, "--step", "snapshot", "--until", "43", "--summary", summary]
    assert call(["run", QUERY, "--events", *map(str, [part, *flags])]) == 0
    header, *rows = capsys.readouterr().out.split()
    assert (header, sorted(row[0] for row in rows)) == ("a,y1,b,y2", ["1", "5"])
    figures = json.loads(summary.read_text())
    wanted = {"rebuilt": False, "step": "snapshot", "rows_read": 5, "rows_new": 3, "late_rows": 0, "withdrawn": 1}
    assert (wanted | {"engine": "spark"}).items() <= figures.items()
    assert not local(place).update(part)["rebuilt"]
    assert matches(local(place)) == matches(tm.Checkpoint(place, QUERY)) == AFTER_SECOND


def test_the_executors_write_what_is_too_large_for_the_driver(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(spark_on_disk, "DRIVER_ROWS", 0)
    place, query = tmp_path / "state", "MATCH (a)-[y]->(b) WHEN count(y) = 1 or count(y) >= 3 RETURN y"
    local(place, query).update(
        csv(tmp_path / "1.csv", "a,b,2024-01-01T10:00Z a,b,2024-01-02T10:00Z c,d,2024-01-02T11:00Z")
    )
    figures = tm.Checkpoint(place, query).update(csv(tmp_path / "2.csv", "a,b,2024-01-03T10:00Z c,d,2024-01-04T10:00Z"))
    assert (figures["added"], figures["withdrawn"]) == (1, 1)
    assert local(place, query).update(csv(tmp_path / "3.csv", "c,d,2024-01-05T10:00Z"))["matches"] == 2
    assert [time.day for time in local(place, query).matches().sort_by("y")["certain_at"].to_pylist()] == [3, 5]
    local(place, query).verify()


def test_only_proven_damage_is_called_damage(spark, tmp_path, monkeypatch):
    place = tmp_path / "state"
    local(place).update(csv(tmp_path / "e.csv", FIRST))
    read = spark_on_disk.SparkFolderOnDisk.read

    def failing(store, *arguments):
        return read(store, *arguments).where("raise_error('ExecutorLostFailure (executor 1 exited)') IS NULL")

    with monkeypatch.context() as patch, pytest.raises(TransientError, match="Run the job again") as raised:
        patch.setattr(spark_on_disk.SparkFolderOnDisk, "read", failing)
        tm.Checkpoint(place, QUERY).verify()
    assert raised.value.exit_code == 1

    file = next((place / "active").rglob("*.parquet"))
    file.write_bytes(bytes(file.stat().st_size))
    before = contents(place)
    with pytest.raises(CheckpointError, match="damaged: a file cannot be read") as raised:
        tm.Checkpoint(place, QUERY).verify()
    assert (raised.value.exit_code, contents(place)) == (2, before)


def test_a_catalog_schema_must_be_one(spark, tmp_path):
    file = csv(tmp_path / "e.csv", FIRST)
    with pytest.raises(CheckpointError, match="names no schema"):
        tm.Checkpoint("table:a.b.c", QUERY).update(file)
    with pytest.raises(CheckpointError, match="neither find nor make the schema"):
        tm.Checkpoint("table:nowhere.state", QUERY).update(file)


@pytest.mark.slow
def test_auto_takes_spark_for_a_function_that_only_spark_has(spark, tmp_path, capsys):
    query, place = "MATCH (a)-[y]->(b) RETURN soundex(a)", tmp_path / "state"
    assert call(["run", query, str(csv(tmp_path / "e.csv", "ann,bob,1")), "--checkpoint", str(place)]) == 0
    assert capsys.readouterr().out.split() == ["column1", "A500"]


def test_a_stream_into_a_catalog_schema(spark, tmp_path):
    schema = f"stream_{os.getpid()}"
    query = "MATCH (a)-[y1]->()-[y2]->() WHEN sequence(y1, y2, gap <= 1h) RETURN a, y1.amount + y2.amount AS `in all`"
    checkpoint = tm.Checkpoint(f"table:spark_catalog.{schema}", query, edge_per_event=True)
    for name, rows in enumerate(["a,b,2024-05-01T09:00:00Z,1\n" * 2, "b,c,2024-05-01T09:30:00Z,20\n"]):
        (tmp_path / "in").mkdir(exist_ok=True)
        (tmp_path / f"in/{name}.csv").write_text(rows)
        os.utime(tmp_path / f"in/{name}.csv", (1e9 + name, 1e9 + name))
    reader = {"schema": "src string, dst string, time timestamp, amount long", "path": str(tmp_path / "in")}
    stream = spark.readStream.option("maxFilesPerTrigger", 1).csv(**reader)
    writer = stream.writeStream.foreachBatch(checkpoint.for_each_batch).trigger(availableNow=True)
    try:
        writer.option("checkpointLocation", str(tmp_path / "offsets")).start().awaitTermination()
        last = spark.read.csv(str(tmp_path / "in/1.csv"), reader["schema"])
        pickle.loads(pickle.dumps(checkpoint)).for_each_batch(last, 1)
        with pytest.raises(CheckpointError, match="started afresh"):
            checkpoint.for_each_batch(last.replace("c", "d"), 0)
        assert checkpoint.runs().count() == 2
        assert checkpoint.answer().columns == ["a", "in all"]
        found = spark.table(f"{schema}.matches").selectExpr("a", "in_all", "unix_seconds(certain_at)")
        assert ordered(found.collect()) == [("a", 21, datetime.fromisoformat("2024-05-01T09:30+00:00").timestamp())] * 2
    finally:
        spark.sql(f"DROP SCHEMA IF EXISTS {schema} CASCADE")


@pytest.mark.slow
def test_the_manual_s_example(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)
    shown = re.findall(r"^\| (\d) \| `(\w+)` \| (\w+) \| (\w*) ?\|$", MANUAL, re.MULTILINE)
    changes = names["monitor"].changes().select("_run", "_change", "c", "certain_at").collect()
    assert sorted(tuple("" if value is None else str(value) for value in row) for row in changes) == sorted(shown) != []
