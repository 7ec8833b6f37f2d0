"""Checkpoints on Delta. A run costs seconds, so the tests of faults share one checkpoint, and work on copies."""

import fcntl
import json
import os
import pickle
import re
import shutil
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from itertools import count, pairwise
from pathlib import Path
from random import Random

import pyarrow as pa
import pytest

import timedmotif as tm
from reference import evaluate, ordered
from strategies import random_graph, random_query
from timedmotif.cli.main import call
from timedmotif.errors import CheckpointError, InputError, QueryError
from timedmotif.incremental import advance, history, upkeep
from timedmotif.incremental.store import Folder, Store
from timedmotif.spark.states.time_range import TimeRange

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/incremental.md").read_text()

# A pair that has taken turns may yet stop doing so; one that has written three times is a match for good.
QUERY = "MATCH (a)-[y1]->(b)-[y2]->(a) WHERE a.id < b.id WHEN alternate(y1, y2) or count(y1) >= 3"
FIRST = "1,2,1 2,1,2 3,4,2 4,3,3 5,6,1 6,5,2 5,6,3 5,6,40"
SECOND = "1,2,41 1,2,42 4,3,43 7,8,44 8,7,45"
AFTER_FIRST = [(1, "1->2", 2, "2->1", None), (3, "3->4", 4, "4->3", None), (5, "5->6", 6, "6->5", 40)]
AFTER_SECOND = [(1, "1->2", 2, "2->1", 42), (5, "5->6", 6, "6->5", 40), (7, "7->8", 8, "8->7", None)]


def events(path, *parts):
    path.write_text("\n".join(["src,dst,time", *" ".join(parts).split()]) + "\n")
    return path


def matches(checkpoint):
    return ordered(checkpoint.matches().select("a", "y1", "b", "y2", "certain_at").collect())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def original(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    tm.Checkpoint(folder / "checkpoint", QUERY).update(events(folder / "e.csv", FIRST))
    return folder


@pytest.fixture
def place(original, tmp_path):
    """A checkpoint that has had the first part."""
    return shutil.copytree(original / "checkpoint", tmp_path / "a checkpoint")


def test_a_failure_before_any_write_loses_and_doubles_nothing(spark, place, tmp_path, monkeypatch):
    """Each try resumes after the failure of the one before, and gets one write further."""
    checkpoint, whole = tm.Checkpoint(place, QUERY), events(tmp_path / "all.csv", FIRST, SECOND)
    write = Store.write
    for failing in ("states", "changes", "runs", "matches"):

        def fail(store, table, *arguments, failing=failing, **options):
            if table == failing:
                raise KeyboardInterrupt
            write(store, table, *arguments, **options)

        monkeypatch.setattr(Store, "write", fail)
        with pytest.raises(KeyboardInterrupt):
            checkpoint.update(whole)
        assert matches(checkpoint) == AFTER_FIRST
    monkeypatch.undo()

    figures = checkpoint.update(whole)
    assert (figures["run"], figures["changed"], figures["matches"]) == (2, False, 3)
    assert matches(checkpoint) == AFTER_SECOND
    changes = ordered(checkpoint.changes().select("_run", "_change", "a").collect())
    assert changes[3:] == [(2, "added", 7), (2, "confirmed", 1), (2, "withdrawn", 3)]
    runs = checkpoint.runs().select("run", "rows_new", "added", "withdrawn", "confirmed", "rebuilt", "until")
    assert ordered(runs.collect()) == [(1, 8, 3, 0, 0, False, "40"), (2, 5, 1, 1, 1, False, "45")]

    # The next run has ids that are text and finer times, and clears up after the failures.
    figures = checkpoint.update(events(tmp_path / "more.csv", "x,y,50 y,x,50.5 7,8,51 7,8,51.25"))
    assert (figures["rebuilt"], figures["added"], figures["withdrawn"], figures["confirmed"]) == (True, 1, 0, 1)
    assert [(row[0], row[-1]) for row in matches(checkpoint)] == [
        ("1", 42),
        ("5", 40),
        ("7", Decimal("51.25")),
        ("x", None),
    ]
    stored = {table: spark.read.format("delta").load(str(place / table)).count() for table in ("active", "changes")}
    assert stored == {"active": 17, "changes": 8}
    assert sorted(path.name for path in (place / "states").glob("run=*")) == ["run=2", "run=3"]


def test_the_snapshot_step_resumes_the_window_step_from_few_partitions(spark, place, tmp_path, monkeypatch, capsys):
    activity, plans = advance.activity, []

    def watched(*arguments):
        read = activity(*arguments)
        read(TimeRange(40, 45)).explain("formatted")
        plans.append(capsys.readouterr().out)
        return read

    monkeypatch.setattr(advance, "activity", watched)
    part, summary = events(tmp_path / "part.csv", SECOND), tmp_path / "summary.json"
    flags = ["--checkpoint", place, "--step", "snapshot", "--until", "43", "--summary", summary]
    assert call(["run", QUERY, "--events", *map(str, [part, *flags])]) == 0
    header, *rows = capsys.readouterr().out.split()
    assert header.split(",") == [output.name for output in tm.Checkpoint(place, QUERY)._query.outputs]
    assert sorted(row[0] for row in rows) == ["1", "5"]
    figures = json.loads(summary.read_text())
    wanted = {"rebuilt": False, "step": "snapshot", "rows_read": 5, "rows_new": 3, "late_rows": 0, "withdrawn": 1}
    assert wanted.items() <= figures.items()
    assert {"open", "read", "match", "write", "total"} <= figures["seconds"].keys()
    assert re.search(r"PartitionFilters: .*period#\d+L >= 40\).*period#\d+L <= 45\)", plans[0])
    assert sorted(path.name for path in (place / "active").glob("period=*")) == ["period=0", "period=40"]


def test_a_rerun_or_a_refusal_changes_no_file(spark, original, place, tmp_path):
    before, part = contents(place), events(tmp_path / "part.csv", SECOND)
    figures = tm.Checkpoint(place, QUERY.replace(" WHEN", "\n# turns\nwhen")).update(original / "e.csv")
    assert (figures["run"], figures["changed"], figures["rows_read"], figures["matches"]) == (1, False, 0, 3)
    for query, settings, words in [
        ("MATCH (a)-[y]->(b)", {}, "different query"),
        (QUERY, {"resolution": 2}, "without --resolution, and this run is with --resolution 2"),
        (QUERY, {"until": 39}, "--until 39 is before 40"),
    ]:
        with pytest.raises(CheckpointError, match=words):
            tm.Checkpoint(place, query, **settings).update(part)
    with pytest.raises(CheckpointError, match="times are plain numbers, but those of .* are dates"):
        tm.Checkpoint(place, QUERY).update(events(tmp_path / "dates.csv", "1,2,2024-01-01"))
    with pytest.raises(InputError, match="no run 'last'. Give 1 to 1"):
        tm.Checkpoint(place, QUERY).changes("last")
    assert contents(place) == before


def a_file_of(table):
    return lambda place: next((place / table).rglob("*.parquet"))


def newer(spark, place):
    runs = spark.read.format("delta").load(str(place / "runs"))
    runs.selectExpr("run + 2 AS run", "2 AS format").write.format("delta").mode("append").save(str(place / "runs"))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda _, place: shutil.rmtree(place / "runs"), "damaged: its table runs is missing"),
        (lambda _, place: shutil.rmtree(place / "states"), "damaged: its table states is missing"),
        (lambda _, place: a_file_of("active")(place).unlink(), "damaged: Spark cannot read"),
        (lambda _, place: a_file_of("states")(place).write_bytes(b"torn"), "damaged: Spark cannot read"),
        (
            lambda spark, place: spark.sql(f"UPDATE delta.`{place}/states` SET since_0 = 77").collect(),
            "damaged: its table states does not hold what run 1 wrote",
        ),
        (newer, "newer format 2"),
    ],
)
def test_a_checkpoint_that_cannot_be_trusted_is_left_as_it_is(spark, place, tmp_path, harm, words):
    harm(spark, place)
    before = contents(place)
    with pytest.raises(CheckpointError, match=words):
        tm.Checkpoint(place, QUERY).update(events(tmp_path / "part.csv", SECOND))
    assert contents(place) == before


def test_mistakes_make_no_checkpoint(spark, tmp_path):
    file = events(tmp_path / "e.csv", FIRST)
    with pytest.raises(CheckpointError, match="is not a checkpoint, and holds e.csv"):
        tm.Checkpoint(tmp_path, QUERY).update(file)
    with pytest.raises(CheckpointError, match="Cannot make the folder"):
        tm.Checkpoint(file, QUERY).update(file)
    with pytest.raises(CheckpointError, match="names no schema"):
        tm.Checkpoint("table:a.b.c", QUERY).update(file)
    with pytest.raises(CheckpointError, match="neither find nor make the schema"):
        tm.Checkpoint("table:nowhere.state", QUERY).update(file)
    with pytest.raises(CheckpointError, match="no run yet"):
        tm.Checkpoint(tmp_path / "new", QUERY).matches()
    with pytest.raises((QueryError, InputError), match="amount"):
        tm.Checkpoint(tmp_path / "new", "MATCH (a)-[y]->(b) WHERE y.amount > 1").update(file)
    with pytest.raises(InputError, match="Did you mean 'time_unit'"):
        tm.Checkpoint(tmp_path / "new", QUERY, time_units="s")
    assert history.read(Folder(spark, str(tmp_path / "new"))) is None


def test_a_second_writer_meets_the_lock(spark, place, tmp_path):
    handle = os.open(place, os.O_RDONLY)
    fcntl.flock(handle, fcntl.LOCK_EX)
    with pytest.raises(CheckpointError, match="Another run is writing"):
        tm.Checkpoint(place, QUERY).update(events(tmp_path / "part.csv", SECOND))
    os.close(handle)


@pytest.mark.slow
def test_without_a_lock_the_loser_of_the_commit_leaves_nothing_visible(spark, place, tmp_path, monkeypatch):
    checkpoint, commit = tm.Checkpoint(place, QUERY), history.commit

    def overtaken(*arguments):
        monkeypatch.setattr(history, "commit", commit)
        checkpoint.update(events(tmp_path / "winner.csv", SECOND))
        return commit(*arguments)

    monkeypatch.setattr(Folder, "_lock", lambda *_: None)
    monkeypatch.setattr(history, "commit", overtaken)
    with pytest.raises(CheckpointError, match="Another run is writing"):
        checkpoint.update(events(tmp_path / "loser.csv", "8,9,50 9,8,51"))
    assert matches(checkpoint) == AFTER_SECOND
    assert spark.read.format("delta").load(str(place / "changes")).count() == 6
    assert not checkpoint.update(tmp_path / "winner.csv")["changed"]


def test_format_1(spark, place):
    """Changing any of this, or how the seals are computed, needs a new format version."""
    tables = {
        path.name: spark.read.format("delta").load(str(path)) for path in place.iterdir() if path.name != "scratch"
    }
    counts = ["rows_read", "rows_new", "late_rows", "removed_rows", "live_states", "matches"]
    counts += ["added", "withdrawn", "confirmed", "revised"]
    outputs = "a:bigint,y1:string,b:bigint,y2:string,certain_at:bigint,_matching:string"
    automata = (f"configurations_{n}:array<array<bigint>>,status_{n}:tinyint,since_{n}:bigint" for n in range(2))
    assert {name: frame.schema.simpleString()[7:-1] for name, frame in tables.items()} == {
        "runs": "run:bigint,committed_at:timestamp,until:string,algorithm:string,step:string,rebuilt:boolean,"
        f"{','.join(f'{name}:bigint' for name in counts)},attempt:string,format:int,fingerprint:string,record:string",
        "active": "dst:string,src:string,label:string,whole:bigint,nanos:int,form:int,file:string,line:bigint,"
        "lot:bigint,seen:bigint,weight:bigint,period:bigint,run:bigint,attempt:string",
        "states": "e0:string,e1:string,n0:string,n1:string,e0_first:bigint,e1_first:bigint,"
        f"{','.join(automata)},run:bigint,attempt:string",
        "changes": f"_run:bigint,_change:string,{outputs},_attempt:string",
        "matches": outputs,
    }
    version, fingerprint, text = tables["runs"].where("run = 1").select("format", "fingerprint", "record").first()
    record = json.loads(text)
    assert (version, fingerprint, record["seals"]["matches"]) == (1, "005d291dd9d2dd3f", [3, -190112445266418754])
    assert " ".join(record) == (
        "query settings run stocks survey algorithm basis state_types match_types seals matches_before batches vacuumed"
    )
    assert " ".join(record["stocks"]["events"]) == "schema lots next_lot shift removals backlog"
    assert " ".join(record["stocks"]["events"]["schema"]) == "source unit names ids attributes unusable blank"
    assert " ".join(record["survey"]) == (
        "timebase node_ids edge_ids attributes counts first last edge_per_event undirected timezone"
    )
    assert all(f"`{name}`" in MANUAL for name in [*tables, *counts])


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


def split(rng, graph):
    """Three feeds of one graph, each with the graph so far. Some rows come late."""
    times = sorted({time for _, time in graph.active})
    cuts = sorted(rng.choices(times, k=2))
    due = {row: sum(row[1] > cut for cut in cuts) for row in graph.active}
    late_run = rng.choice([1, 2])
    due = {row: max(run, late_run) if rng.random() < 0.15 else run for row, run in due.items()}
    listed = {
        edge["eid"]: min([rng.randrange(3), *(run for row, run in due.items() if row[0] == edge["eid"])])
        for edge in graph.edges
    }
    whole = rng.random() < 0.3
    for run in range(3):
        edges = [edge for edge in graph.edges if listed[edge["eid"]] <= run]
        so_far = replace(graph, edges=edges, active=[row for row in graph.active if due[row] <= run])
        again = [edge for edge in edges if listed[edge["eid"]] == run or rng.random() < 0.3]
        part = replace(graph, edges=again, active=[row for row in graph.active if due[row] == run])
        yield (so_far if whole else part).tables(), so_far


def telling_case(seed):
    """The first draw in which every run brings rows and changes the answer, and just one run has late rows."""
    for draw in count():
        rng = Random(f"{seed} {draw}")
        graph, query = random_graph(rng), random_query(rng)
        if not graph.active or "y2" not in query.partition("WHEN")[2]:
            continue
        feeds, graphs = zip(*split(rng, graph), strict=True)
        rows = [set(each.active) for each in graphs]
        if not set() < rows[0] < rows[1] < rows[2]:
            continue
        late = [0, *(sum(time <= max(t for _, t in old) for _, time in new - old) for old, new in pairwise(rows))]
        answers = [evaluate(query, each) for each in graphs]
        if late.count(0) == 2 and len({tuple(answer) for answer in answers if answer}) == 3:
            return query, list(zip(feeds, answers, late, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_split_into_runs_gives_the_answer_of_one_run(spark, tmp_path, seed):
    query, runs = telling_case(seed)
    checkpoint = tm.Checkpoint(tmp_path, query, algorithm=["on-demand", "partial-match", "baseline"][seed % 3])
    for tables, answer, late in runs:
        figures = checkpoint.update(**tables)
        assert ordered(checkpoint.answer().collect()) == answer, query
        assert (figures["matches"], figures["late_rows"]) == (len(answer), late)


@pytest.mark.slow
def test_a_first_run_may_be_empty_or_fail_and_activity_may_come_alone(spark, tmp_path, monkeypatch):
    checkpoint, write = tm.Checkpoint(tmp_path, "MATCH (a)-[y]->(b) WHEN count(y) >= 2 RETURN y"), Store.write
    edges, active = (
        pa.table({"eid": [7], "src": [1], "dst": [2]}),
        pa.table({"eid": [7], "time": [datetime(2024, 1, 1)]}),
    )

    def fail(store, table, *arguments, **options):
        write(store, table, *arguments, **options)
        raise KeyboardInterrupt

    for _ in ("after the claim", "after the commit"):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Store, "write", fail)
            checkpoint.update(edges=edges[:0], active=active[:0])
    assert checkpoint.update(edges=edges[:0], active=active[:0])["run"] == 1
    assert checkpoint.answer().count() == checkpoint.changes().count() == 0
    checkpoint.update(edges=edges, active=active)
    monkeypatch.setattr(upkeep, "VACUUM_EVERY", 0)
    assert not checkpoint.update(active=pa.table({"eid": [7], "time": [datetime(2024, 1, 2)]}))["rebuilt"]
    assert ordered(checkpoint.matches().selectExpr("y", "unix_seconds(certain_at)").collect()) == [(7, 1704153600)]
    assert spark.sql(f"DESCRIBE HISTORY delta.`{tmp_path}/matches`").where("operation LIKE 'VACUUM%'").count()


@pytest.mark.slow
def test_whole_amounts_may_be_followed_by_decimal_ones(spark, tmp_path):
    checkpoint = tm.Checkpoint(tmp_path / "state", "MATCH (a)-[y]->(b) RETURN y.amount", edge_per_event=True)
    for time, amount in enumerate(["265", "0.5"]):
        (tmp_path / f"{time}.csv").write_text(f"src,dst,time,amount\na,b,{time},{amount}\n")
        checkpoint.update(tmp_path / f"{time}.csv")
    assert not checkpoint.update(tmp_path / "1.csv")["changed"]  # and so the seals hold
    assert ordered(checkpoint.answer().collect()) == [(0.5,), (265,)]
    changes = checkpoint.changes().select("_run", "_change", "amount")
    assert ordered(changes.collect()) == [(1, "added", 265), (2, "added", 0.5)]


@pytest.mark.slow
def test_the_manual_s_example(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)
    shown = re.findall(r"^\| (\d) \| `(\w+)` \| (\w+) \| (\w*) ?\|$", MANUAL, re.MULTILINE)
    changes = names["monitor"].changes().select("_run", "_change", "c", "certain_at").collect()
    assert sorted(tuple("" if value is None else str(value) for value in row) for row in changes) == sorted(shown) != []
