"""The stored format, and checkpoints that the release with format 1 wrote (see format1/write.py)."""

import json
import tarfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import deltalake
import pytest

import timedmotif as tm
from checkpoints import FIRST, Killed, contents, csv, killed_before, local, replayed, rows, stored
from timedmotif.errors import CheckpointError
from timedmotif.incremental.storage.delta_log import DeltaLog

HERE = Path(__file__).parent
MANUAL = (HERE.parents[1] / "docs/incremental.md").read_text()

# For each checkpoint: its next file, and the changes that this run must make.
NEXT = {
    "on-demand": (
        ("log/4.csv", "1,2,44 7,8,44 8,7,45 9,9,50"),
        [("added", 7, "7->8", 8, "8->7", None), ("confirmed", 1, "1->2", 2, "2->1", 44)],
    ),
    "partial-match": (
        ("shop/active.csv", "o3,40", "eid,time"),
        [("added", "cy", "o3", None)],
    ),
    "killed": (
        ("bank/3.csv", "d,e,2024-05-01T10:59:00Z,4", "src,dst,time,amount"),
        [("added", "c", "e", 4.5, "2024-05-01 10:59:00+00:00")],
    ),
    "baseline": (
        ("calls/3.csv", "c,a,2024-01-05"),
        [("withdrawn", "a", "a->c", "c", None), ("withdrawn", "c", "a->c", "a", None)],
    ),
}


def as_json(table):
    table = table if hasattr(table, "to_pylist") else table.toArrow()
    return sorted(json.loads(json.dumps(table.to_pylist(), default=str)), key=str)


@pytest.fixture
def format_1(tmp_path, monkeypatch):
    """Gives a stored case by its name. Its sources' paths lead through the working folder."""
    with tarfile.open(HERE / "format1/checkpoints.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return lambda name: json.loads((tmp_path / f"{name}.json").read_text())


def check_next_run(checkpoint, case, name):
    """The old runs and changes stay, and the answer is that of a single run."""
    figures = checkpoint.update(**case["inputs"])
    assert (figures["run"], figures["late_rows"], figures["removed_rows"]) == (3, 0, 0)
    reader = local(name, case["query"])
    assert as_json(reader.runs()[:2]) == sorted(case["runs"], key=str)
    changes = as_json(reader.changes())
    assert [row for row in changes if row["_run"] < 3] == sorted(case["changes"], key=str)
    assert sorted(tuple(row.values())[1:] for row in changes if row["_run"] == 3) == sorted(NEXT[name][1])
    assert rows(reader.answer()) == replayed(reader)
    reader.verify()
    return reader.runs()["rebuilt"][2].as_py()


@pytest.mark.parametrize("name", NEXT)
def test_format_1_resumes_whole_and_its_migration_survives_kills(format_1, name):
    case = format_1(name)
    settings = {key: value for key, value in case["settings"].items() if key != "algorithm"}
    checkpoint = local(name, case["query"], **settings)
    assert as_json(checkpoint.matches()) == sorted(case["matches"], key=str)
    checkpoint.verify()
    if name != "killed":
        before = contents(name)
        assert not checkpoint.update(**case["inputs"])["changed"]
        assert contents(name) == before

    file, *text = NEXT[name][0]
    csv(Path(file), *text)
    for stop in range(6):
        with suppress(Killed), killed_before(lambda _, stop=stop, commits=count(): next(commits) == stop):  # noqa: B008
            checkpoint.update(**case["inputs"])
    assert check_next_run(checkpoint, case, name) == (name == "partial-match")  # which the local engine lacks


@pytest.mark.parametrize(
    "name", ["partial-match", *(pytest.param(n, marks=pytest.mark.slow) for n in ("on-demand", "killed"))]
)
def test_format_1_resumes_on_spark(spark, format_1, tmp_path, name):
    case, (file, *text) = format_1(name), NEXT[name][0]
    csv(Path(file), *text)
    settings = {key: value for key, value in case["settings"].items() if key != "algorithm"}
    assert not check_next_run(tm.Checkpoint(name, case["query"], **settings), case, name)


def test_rows_that_format_1_ignored_still_wait_for_a_repair(format_1):
    case = format_1("baseline")
    figures = local("baseline", case["query"], undirected=True).update(**case["inputs"])
    assert (figures["late_rows"], figures["withdrawn"], figures["algorithm"]) == (1, 2, "baseline")


def test_damage_to_format_1_is_noticed(format_1):
    case = format_1("on-demand")
    deltalake.DeltaTable("on-demand/active").delete("whole = 40")
    with pytest.raises(CheckpointError, match="its table active does not hold what run 2 wrote"):
        local("on-demand", case["query"]).update(**case["inputs"])


def test_format_2(tmp_path):
    """Changing any of this, or how the checksums are computed, needs a new format version."""
    place = tmp_path / "state"
    local(place).update(csv(tmp_path / "e.csv", FIRST))
    types = {path.name: DeltaLog(str(path)).types for path in place.iterdir()}
    counts = ["rows_read", "rows_new", "late_rows", "removed_rows", "live_states", "matches"]
    counts += ["added", "withdrawn", "confirmed", "revised"]
    outputs = "a:bigint,y1:string,b:bigint,y2:string,certain_at:bigint,_matching:string"
    automata = (f"configurations_{n}:array<array<bigint>>,status_{n}:tinyint,since_{n}:bigint" for n in range(2))
    event = "dst:string,src:string,label:string,whole:bigint,nanos:int,form:int,file:string,line:bigint"
    assert {table: ",".join(map(":".join, columns.items())) for table, columns in types.items()} == {
        "runs": "run:bigint,committed_at:timestamp,until:string,algorithm:string,step:string,rebuilt:boolean,"
        f"{','.join(f'{name}:bigint' for name in counts)},attempt:string,format:int,fingerprint:string,record:string",
        "active": f"{event},lot:bigint,seen:bigint,weight:bigint,period:bigint,run:bigint,attempt:string",
        "first_events": f"{event},run:bigint,attempt:string",
        "states": "e0:string,e1:string,n0:string,n1:string,e0_first:bigint,e1_first:bigint,"
        f"{','.join(automata)},run:bigint,attempt:string",
        "changes": f"_run:bigint,_change:string,{outputs},_attempt:string",
        "matches": outputs,
    }
    runs = stored(place, "runs")
    _, version, fingerprint, text = rows(runs, "run", "format", "fingerprint", "record")[-1]
    manifest = json.loads(text)
    assert (version, fingerprint, manifest["checksums"]["matches"]) == (2, "005d291dd9d2dd3f", [3, 733513649390254595])
    assert " ".join(manifest) == (
        "query settings format run relations statistics inferred now algorithm requested_algorithm compatibility "
        "state_types match_types first_events_since checksums marks previous_matches batches vacuumed"
    )
    events = manifest["relations"]["events"]
    assert " ".join(events) == "schema partitions next_partition period_bits has_removals has_ignored_rows"
    assert " ".join(events["schema"]) == "source unit names ids attributes unusable blank date_order has_semicolons"
    assert all(f"`{name}`" in MANUAL for name in [*types, *counts])
