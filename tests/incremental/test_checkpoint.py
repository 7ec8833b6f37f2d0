"""Commits, faults and refusals. None of it depends on the engine, so these tests take the local one."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import deltalake
import duckdb
import pyarrow as pa
import pyarrow.parquet
import pytest

from checkpoints import (
    AFTER_FIRST,
    AFTER_SECOND,
    FIRST,
    QUERY,
    SECOND,
    Killed,
    contents,
    csv,
    killed_before,
    local,
    matches,
    rows,
    stored,
)
from timedmotif.cli.main import call
from timedmotif.errors import CheckpointError, InputError, QueryError
from timedmotif.incremental import cleanup, integrity, run
from timedmotif.incremental.storage.folder import LocalFolder

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    local(folder / "checkpoint").update(csv(folder / "e.csv", FIRST))
    return folder


@pytest.fixture
def place(original, tmp_path):
    """A checkpoint that has had the first part."""
    return shutil.copytree(original / "checkpoint", tmp_path / "a checkpoint")


def size(place, table):
    return len(stored(place, table))


def test_a_failure_before_any_write_loses_and_doubles_nothing(place, tmp_path):
    """Each try resumes after the failure of the one before, and gets one write further."""
    checkpoint, whole = local(place), csv(tmp_path / "all.csv", f"{FIRST} {SECOND}")
    for failing in ("active", "first_events", "states", "changes", "runs", "matches"):
        with pytest.raises(Killed), killed_before(failing.__eq__):
            checkpoint.update(whole)
        assert matches(checkpoint) == AFTER_FIRST

    figures = checkpoint.update(whole)
    assert (figures["run"], figures["changed"], figures["matches"]) == (2, False, 3)
    assert matches(checkpoint) == AFTER_SECOND
    changes = rows(checkpoint.changes(), "_run", "_change", "a")
    assert changes[3:] == [(2, "added", 7), (2, "confirmed", 1), (2, "withdrawn", 3)]
    runs = rows(checkpoint.runs(), "run", "rows_new", "added", "withdrawn", "confirmed", "rebuilt", "until")
    assert runs == [(1, 8, 3, 0, 0, False, "40"), (2, 5, 1, 1, 1, False, "45")]

    # The next run has ids that are text and finer times, and clears up after the failures.
    figures = checkpoint.update(csv(tmp_path / "more.csv", "x,y,50 y,x,50.5 7,8,51 7,8,51.25"))
    assert (figures["rebuilt"], figures["added"], figures["withdrawn"], figures["confirmed"]) == (True, 1, 0, 1)
    certain = [(row[0], row[-1]) for row in matches(checkpoint)]
    assert certain == [("1", 42), ("5", 40), ("7", Decimal("51.25")), ("x", None)]
    assert [size(place, table) for table in ("active", "changes", "first_events")] == [17, 8, 10]
    assert [path.name for path in (place / "states").glob("run=*")] == ["run=3"]


def test_a_rerun_or_a_refusal_changes_no_file(original, place, tmp_path):
    before, part = contents(place), csv(tmp_path / "part.csv", SECOND)
    figures = local(place, QUERY.replace(" WHEN", "\n# turns\nwhen")).update(original / "e.csv")
    assert (figures["run"], figures["changed"], figures["rows_read"], figures["matches"]) == (1, False, 0, 3)
    for query, settings, words in [
        ("MATCH (a)-[y]->(b)", {}, "different query"),
        (QUERY, {"resolution": 2}, "without --resolution, and this run is with --resolution 2"),
        (QUERY, {"until": 39}, "--until 39 is before 40"),
    ]:
        with pytest.raises(CheckpointError, match=words):
            local(place, query, **settings).update(part)
    with pytest.raises(CheckpointError, match="times are plain numbers, but those of .* are dates"):
        local(place).update(csv(tmp_path / "dates.csv", "1,2,2024-01-01"))
    with pytest.raises(InputError, match="use --engine spark"):
        local(place, algorithm="partial-match").update(part)
    with pytest.raises(InputError, match="no run 'last'. Give 1 to 1"):
        local(place).changes("last")
    assert contents(place) == before


def a_file_of(place, table):
    return next((place / table).rglob("*.parquet"))


def newer(place):
    row = pa.table({"run": [2], "format": pa.array([3], pa.int32())})
    deltalake.write_deltalake(place / "runs", row, mode="append", schema_mode="merge")


def blanked(file):
    file.write_bytes(bytes(file.stat().st_size))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda place: shutil.rmtree(place / "runs"), "damaged: its table runs is missing"),
        (lambda place: shutil.rmtree(place / "states"), "damaged: its table states is missing"),
        (lambda place: a_file_of(place, "active").unlink(), "damaged: the file .*/active/.* is missing or torn"),
        (lambda place: a_file_of(place, "states").write_bytes(b"torn"), "damaged: the file .* is missing or torn"),
        (lambda place: blanked(a_file_of(place, "states")), "damaged: a file cannot be read"),
        (lambda place: next((place / "changes").rglob("*.json")).write_text('{"add'), "damaged: a file cannot be read"),
        (
            lambda place: deltalake.DeltaTable(place / "states").update({"since_0": "77"}),
            "damaged: its table states does not hold what run 1 wrote",
        ),
        (
            lambda place: deltalake.DeltaTable(place / "matches").update({"b": "b + 1"}),
            "damaged: its table matches does not hold what run 1 wrote",
        ),
        (lambda place: deltalake.DeltaTable(place / "active").delete("whole = 40"), r"\(7 rows, 8 expected\)"),
        (lambda place: deltalake.DeltaTable(place / "runs").delete("run = 0"), "one row for each run"),
        (newer, "newer format 3"),
    ],
)
def test_a_checkpoint_that_cannot_be_trusted_is_left_as_it_is(place, tmp_path, harm, words):
    harm(place)
    before = contents(place)
    for use in (lambda: local(place).update(csv(tmp_path / "part.csv", SECOND)), local(place).verify):
        with pytest.raises(CheckpointError, match=words) as raised:
            use()
        assert raised.value.exit_code == 2
    assert contents(place) == before


def test_matches_that_were_set_back_are_damage(place, tmp_path):
    local(place).update(csv(tmp_path / "part.csv", SECOND))
    deltalake.DeltaTable(place / "matches").restore(0)
    with pytest.raises(CheckpointError, match="its table matches does not hold what run 2 wrote"):
        local(place).update(tmp_path / "part.csv")


def test_a_run_trusts_delta_s_log_and_verify_reads_everything(place, tmp_path, monkeypatch, capsys):
    local(place).update(csv(tmp_path / "part.csv", SECOND))
    for table in ("active", "changes", "runs"):
        deltalake.DeltaTable(place / table).optimize.compact()
        deltalake.DeltaTable(place / table).vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert call(["verify", str(place)]) == 0
    assert "is sound: runs 2, " in capsys.readouterr().out

    # The same number of bytes, and still Parquet.
    file = a_file_of(place, "changes")
    for each in (place / "changes").rglob("*.parquet"):
        file = each if b"withdrawn" in each.read_bytes() else file
    table = pyarrow.parquet.read_table(file)
    with monkeypatch.context() as patch:
        patch.setattr(integrity, "_read_through", None)
        assert local(place).update(csv(tmp_path / "third.csv", "8,7,46"))["run"] == 3
    pyarrow.parquet.write_table(table.set_column(0, "_run", pa.array([1] * len(table))), file)
    monkeypatch.setattr("timedmotif.incremental.storage.local.LocalStore.unsound_file", lambda *_: None)
    assert call(["verify", "--checkpoint", str(place)]) == 2
    assert "its table changes does not hold what run 3 wrote" in capsys.readouterr().err


def test_mistakes_make_no_checkpoint(tmp_path):
    file = csv(tmp_path / "e.csv", FIRST)
    with pytest.raises(CheckpointError, match="is not a checkpoint, and holds e.csv"):
        local(tmp_path).update(file)
    with pytest.raises(CheckpointError, match="Cannot make the folder"):
        local(file).update(file)
    with pytest.raises(CheckpointError, match="no run yet"):
        local(tmp_path / "new").matches()
    with pytest.raises((QueryError, InputError), match="amount"):
        local(tmp_path / "new", "MATCH (a)-[y]->(b) WHERE y.amount > 1").update(file)
    with pytest.raises(InputError, match="Did you mean 'time_unit'"):
        local(tmp_path / "new", time_units="s")
    for place, reason in [("table:main.state", "is in a catalog"), (tmp_path / "a[1]", r"path has \[ in it")]:
        with pytest.raises(InputError, match=f"{reason}. Use --engine spark"):
            local(place)
    assert not contents(tmp_path / "new")


def test_a_folder_without_hard_links_is_refused_before_the_work(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(InputError, match="has no hard links. Use --engine spark"):
        local(tmp_path / "state")


def test_a_second_writer_meets_the_lock_and_may_retry(place, tmp_path):
    handle = os.open(place, os.O_RDONLY)
    fcntl.flock(handle, fcntl.LOCK_EX)
    with pytest.raises(CheckpointError, match="Another run is writing") as raised:
        local(place).update(csv(tmp_path / "part.csv", SECOND))
    os.close(handle)
    assert raised.value.exit_code == 1


def test_without_a_lock_the_loser_of_the_commit_leaves_nothing_visible(place, tmp_path, monkeypatch):
    checkpoint, commit = local(place), run.commit

    def overtaken(*arguments):
        monkeypatch.setattr(run, "commit", commit)
        checkpoint.update(csv(tmp_path / "winner.csv", SECOND))
        return commit(*arguments)

    monkeypatch.setattr(LocalFolder, "locked", lambda _: open(os.devnull))  # noqa: SIM115 - a lock that holds nothing
    monkeypatch.setattr(run, "commit", overtaken)
    with pytest.raises(CheckpointError, match="Another run is writing"):
        checkpoint.update(csv(tmp_path / "loser.csv", "8,9,50 9,8,51"))
    assert matches(checkpoint) == AFTER_SECOND
    assert size(place, "changes") == 6
    assert not checkpoint.update(tmp_path / "winner.csv")["changed"]
    checkpoint.verify()


def test_a_first_run_may_be_empty_or_fail_and_activity_may_come_alone(tmp_path, monkeypatch):
    checkpoint = local(tmp_path, "MATCH (a)-[y]->(b) WHEN count(y) >= 2 RETURN y")
    edges = pa.table({"eid": [7], "src": [1], "dst": [2]})
    active = pa.table({"eid": [7], "time": [datetime(2024, 1, 1)]})
    writes = iter([False, True, False, True])
    for _ in ("after the claim", "after the commit"):
        with pytest.raises(Killed), killed_before(lambda _: next(writes)):
            checkpoint.update(edges=edges[:0], active=active[:0])
    assert checkpoint.update(edges=edges[:0], active=active[:0])["run"] == 1
    assert len(checkpoint.answer()) == len(checkpoint.changes()) == 0
    checkpoint.update(edges=edges, active=active)
    monkeypatch.setattr(cleanup, "VACUUM_EVERY", 0)
    (tmp_path / "matches/part-of-a-killed-write.parquet").touch()
    os.utime(tmp_path / "matches/part-of-a-killed-write.parquet", (0, 0))
    assert not checkpoint.update(active=pa.table({"eid": [7], "time": [datetime(2024, 1, 2)]}))["rebuilt"]
    assert [(y, time.timestamp()) for y, time in rows(checkpoint.matches())] == [(7, 1704153600)]
    assert not (tmp_path / "matches/part-of-a-killed-write.parquet").exists()


def test_a_match_that_rests_on_now_is_not_certain_and_makes_no_row_late(tmp_path):
    query = "MATCH (c)-[o:order]->(s); OPTIONAL (c)-[p:pay]->(s) WHEN unanswered(o, p, gap > 10) RETURN c"
    checkpoint, file = local(tmp_path / "state", query, late="fail"), tmp_path / "e.csv"
    header, orders = (
        "src,dst,time,label",
        "ann,shop,1,order bob,shop,2,order cy,shop,0,pay ann,shop,0,pay bob,shop,0,pay",
    )
    assert checkpoint.update(csv(file, orders, header))["matches"] == 0
    assert not checkpoint.update(file, now=11)["changed"]
    assert checkpoint.update(file, now=20)["added"] == 2
    assert rows(checkpoint.matches()) == [("ann", None), ("bob", None)]
    assert not checkpoint.update(file, now=21)["changed"]
    checkpoint.update(csv(file, f"{orders} ann,shop,5,pay cy,shop,15,pay", header), now=20)
    assert rows(checkpoint.changes(3)) == [(3, "confirmed", "bob", 15), (3, "withdrawn", "ann", None)]

    assert checkpoint.update(csv(tmp_path / "more.csv", "cy,shop,16,order", header), now=30)["added"] == 1
    assert checkpoint.update(file)["withdrawn"] == 1  # without --now, the answer is that of the rows alone


def test_the_command_takes_the_local_engine_and_can_leave_the_checkpoint_out(tmp_path, capsys):
    csv(tmp_path / "e.csv", FIRST)
    (tmp_path / "job.toml").write_text(f'query = "{QUERY}"\nevents = "e.csv"\ncheckpoint = "state"\nlate = "fail"')
    job = ["--config", str(tmp_path / "job.toml"), "--summary", str(tmp_path / "summary.json")]
    assert call(["run", *job, "--no-checkpoint"]) == 0
    single = capsys.readouterr().out
    assert not (tmp_path / "state").exists()

    code = "import sys; from timedmotif.cli.main import call; call(sys.argv[1:]); "
    unwanted = {"pyspark"} if duckdb.__version__.startswith("1.") else {"pandas", "pyspark"}  # 1.5 imports pandas
    code += f"assert not {unwanted} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, "run", *job], capture_output=True, text=True, check=False)
    assert (done.returncode, sorted(done.stdout.split())) == (0, sorted(single.split())), done.stderr
    figures = json.loads((tmp_path / "summary.json").read_text())
    assert (figures["engine"], figures["added"]) == ("local", 3)
    assert {"open", "read", "match", "write", "total"} <= figures["seconds"].keys()
    assert call(["verify", *job[:2]]) == 0


def test_a_misspelt_label_is_reported_but_not_one_that_new_rows_lack(tmp_path, caplog):
    checkpoint = local(tmp_path / "state", "MATCH (a)-[x:wire]->(b)-[y:cash]->(c) WHEN sequence(x, y, gap < 2)")
    checkpoint.update(csv(tmp_path / "1.csv", "a,b,1,wire b,c,9,Cash", "src,dst,time,label"))
    assert "'cash' occurs nowhere" in caplog.text
    caplog.clear()
    checkpoint.update(csv(tmp_path / "2.csv", "b,c,20,cash", "src,dst,time,label"))
    assert not caplog.text


def test_sigkills_lose_and_double_nothing():
    command = [sys.executable, str(ROOT / "benchmarks/kill_and_resume.py"), "--engine", "local", "--kills", "12"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "12 kills" in done.stdout
