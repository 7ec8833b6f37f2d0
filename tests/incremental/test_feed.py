"""Whole history or next part: the rules alone, then on rows, with the ledgers in memory instead of Delta."""

import os
from dataclasses import replace
from datetime import date, datetime, timezone
from decimal import Decimal

import pyarrow as pa
import pytest

from timedmotif.errors import CheckpointError
from timedmotif.incremental.answer import changes
from timedmotif.incremental.feed import Lot, Overlap, Verdict, allot, follows, judge, unchanged
from timedmotif.incremental.intake import Intake
from timedmotif.incremental.ledger import TABLE
from timedmotif.incremental.record import Record
from timedmotif.incremental.values import as_text, from_text, merged, wider
from timedmotif.inputs.raw import TEXT, SourceSchema
from timedmotif.inputs.rows import CheckedRows
from timedmotif.inputs.schema.inference import survey
from timedmotif.inputs.settings import InputSettings
from timedmotif.spark.reading.database import SparkDatabase


def lot(held, shared):
    """Rows from time 1 to time 5."""
    return Overlap(held, shared, (1, 0), (5, 0))


@pytest.mark.parametrize(
    ("feed", "overlaps", "own", "rows", "first", "replaced", "repeated"),
    [
        pytest.param("auto", [lot(4, 4)], [0], 6, 1, {0}, 0, id="a file grows"),
        pytest.param("auto", [lot(4, 3)], [0], 3, 1, {0}, 0, id="a file loses a row"),
        pytest.param("auto", [lot(4, 1)], [0], 1, 5, {0}, 0, id="a file loses all but its last row"),
        pytest.param("auto", [lot(4, 0)], [0], 3, 6, set(), 0, id="a drop file"),
        pytest.param("auto", [lot(4, 0)], [0], 0, None, set(), 0, id="an empty drop file"),
        pytest.param("auto", [lot(4, 1)], [0], 3, 5, set(), 1, id="drop files that meet in one timepoint"),
        pytest.param("auto", [lot(4, 0)], [], 3, 6, set(), 0, id="a further part"),
        pytest.param("auto", [lot(4, 4), lot(2, 2)], [], 9, 1, {0, 1}, 0, id="a cumulative export"),
        pytest.param("auto", [lot(4, 0), lot(2, 2)], [], 2, 1, {1}, 0, id="a replay"),
        pytest.param("auto", [lot(4, 2)], [], 5, 3, set(), 2, id="a partial overlap"),
        pytest.param("auto", [lot(4, 4), lot(2, 0)], [0], 5, 1, {0}, 0, id="one of two sources grows"),
        pytest.param("whole", [lot(4, 0), lot(2, 1)], [], 5, 1, {0, 1}, 0, id="whole replaces all"),
        pytest.param("parts", [lot(4, 3)], [0], 5, 1, set(), 3, id="parts removes nothing"),
        pytest.param("parts", [lot(1, 1)], [], 5, 1, set(), 1, id="parts may repeat a part"),
        pytest.param("parts", [lot(4, 4)], [], 4, 1, {0}, 0, id="parts knows an exact replay"),
        pytest.param("parts", [lot(4, 4)], [0], 6, 1, {0}, 0, id="parts knows a file that grew"),
    ],
)
def test_which_lots_an_input_replaces(feed, overlaps, own, rows, first, replaced, repeated):
    verdict = judge(feed, dict(enumerate(overlaps)), own, False, rows, first and (first, 0))
    assert (verdict.replaced, verdict.repeated) == (replaced, repeated)


def test_a_folder_with_an_unchanged_file_is_still_its_history():
    assert judge("auto", {1: lot(4, 0)}, [1], True, 0, None).replaced == {1}


def test_edges_follow_the_activity():
    assert follows("auto", Verdict(complete=True), False, shares=True) == "whole"
    assert follows("auto", Verdict(complete=True), False, shares=False) == "auto"
    assert follows("auto", Verdict(moved_on=True), False, shares=True) == "parts"
    assert follows("auto", Verdict(), True, shares=True) == "parts"
    assert follows("parts", Verdict(complete=True), False, shares=True) == "parts"


def test_only_files_that_are_unchanged_and_were_read_in_full_are_skipped():
    files = [{"a": "1"}, {"b": "1"}, {"c": None}, {"a": "1", "gone": "1"}]
    lots = {number: Lot("folder", each) for number, each in enumerate(files)} | {9: Lot("other", {"a": "1"})}
    assert unchanged(lots, "folder", {"a": "1", "b": "2", "c": "1"}) == {0}


def test_rows_stay_in_their_lot_under_any_name():
    lots = {0: Lot("folder", {"a": "1"}), 1: Lot("folder", {"b": "1"})}
    assert allot(lots, "folder", ["b", "c", "d"], {1: 5}, 2) == {"b": 1, "c": 2, "d": 3}
    assert allot(lots, "folder", ["c", "d"], {0: 3, 1: 5}, 2) == {"c": 1, "d": 1}
    assert allot(lots, None, [""], {0: 9, 1: 5}, 2) == {"": 0}


def test_types_widen():
    assert wider("bigint", "decimal(19,2)") == "decimal(21,2)"
    assert [wider(*pair) for pair in [("date", "timestamp"), ("bigint", "double")]] == ["timestamp", "double"]
    assert [wider("double", kind) for kind in ("float", "decimal(9,2)", "date")] == ["double", "double", "string"]
    old = SourceSchema("a", ids={"src": "integer"}, attributes={"Amount": "bigint", "note": "string"})
    both = merged(
        old, SourceSchema("b", ids={"src": "text"}, attributes={"amount": "double", "note": "date", "x": TEXT})
    )
    assert (both.ids, both.attributes) == ({"src": "text"}, {"Amount": "double", "note": TEXT, "x": TEXT})


@pytest.mark.parametrize(("large", "kind", "changed"), [(2**53, "double", [3]), (2**53 + 1, "string", [1, 1, 2, 2, 3])])
def test_a_first_decimal_changes_no_match_unless_it_rounds_one(spark, large, kind, changed):
    def matches(kind, *values):
        rows = ", ".join(f"({number}, {value})" for number, value in enumerate(values, 1))
        columns = f"CAST(col2 AS {kind}) AS amount, 5L AS certain_at, CAST(col1 AS STRING) AS _matching"
        return spark.sql(f"SELECT {columns} FROM VALUES {rows}")

    found = changes(matches("bigint", -265, large), matches("double", -265, large, 0.5), resumed=False)
    assert sorted(int(row["_matching"]) for row in found.collect()) == changed
    assert dict(found.dtypes)["amount"] == kind


def test_attributes_come_back_from_their_text(spark):
    values = {
        "timestamp": [
            datetime(1969, 12, 31, 23, 59, 59, 999999, timezone.utc),
            datetime(2024, 3, 31, tzinfo=timezone.utc),
        ],
        "date": [date(1872, 11, 30), None],
        "double": [1e7, float("-inf")],
        "float": [0.1, 3e38],
        "decimal(9,2)": [Decimal("100.00"), Decimal("0.10")],
        "boolean": [True, False],
        "array<string>": [['a"b', None], []],
    }
    schema = ", ".join(f"c{at} {kind}" for at, kind in enumerate(values))
    frame = spark.createDataFrame(list(zip(*values.values(), strict=True)), schema)
    same = [f"{from_text(as_text(f'c{at}', kind), kind)} <=> c{at}" for at, kind in enumerate(values)]
    rows = frame.selectExpr(as_text("c2", "double"), as_text("c4", "decimal(9,2)"), *same).collect()
    assert [tuple(row) for row in rows] == [("10000000", "100", *[True] * 7), ("-Infinity", "0.1", *[True] * 7)]


class Memory:
    """Takes input in as a checkpoint does."""

    def __init__(self, spark, **settings):
        self.spark, self.settings, self.record, self.tables = spark, settings, Record("", {}), {}

    def take(self, late="repair", feed="auto", **inputs):
        """Rows read, new, late and removed."""
        database, settings = SparkDatabase(self.spark), InputSettings(**self.settings, **inputs)
        intake = Intake(database, settings, self.record, self.tables, lambda f: f.localCheckpoint(), late, feed, False)
        intake.read()
        intake.compare()
        if intake.changed:
            self.rows = CheckedRows({name: ledger.part() for name, ledger in intake.ledgers.items()})
            stocks = {name: ledger.stock for name, ledger in intake.ledgers.items()}
            record = replace(self.record, stocks=stocks, survey=survey(database, self.rows, settings))
            self.record = Record.from_json(record.to_json())
            for name, ledger in intake.ledgers.items():
                if ledger.pending is not None:
                    old, new = self.tables.get(TABLE[name]), ledger.to_write()
                    self.tables[TABLE[name]] = new if old is None else old.unionByName(new, True).coalesce(1)
        database.close()
        return intake.rows_read, intake.rows_new, intake.late_rows, intake.removed_rows

    def held(self, part, *columns):
        return sorted(",".join(map(str, row)) for row in self.rows.parts[part].table.select(*columns).collect())


def write(path, header, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *rows.split()]) + "\n")
    return path


def test_a_folder_is_read_only_where_it_changed(spark, tmp_path, caplog):
    memory, folder = Memory(spark), tmp_path / "in"
    first = write(folder / "1.csv", "src,dst,time", "a,b,1 a,b,1 b,c,2")
    write(folder / "2.csv", "src,dst,time", "c,d,3 d,e,4.5")
    assert memory.take(events=folder, until=4) == (5, 3, 0, 0)
    write(folder / "3.csv", "src,dst,time", "e,f,5 b,c,2")
    assert memory.take(events=folder) == (4, 2, 0, 0)
    assert memory.take(events=folder) == (0, 0, 0, 0)

    stamp = first.stat().st_mtime_ns
    os.utime(write(first, "src,dst,time", "a,b,1 a,b,1 b,x,2"), ns=(stamp, stamp))
    (folder / "2.csv").unlink()
    assert memory.take(events=folder) == (3, 0, 1, 2)  # b,c,2 is still in the third file
    assert memory.held("events", "src", "dst", "whole") == ["a,b,1", "b,c,2", "b,x,2", "e,f,5"]

    assert "has no rows" not in caplog.text
    for file in folder.iterdir():  # as when a mount is lost
        file.unlink()
    assert memory.take(events=folder) == (0, 0, 0, 0)
    assert "has no rows" in caplog.text


def test_late_rows_stop_a_run_or_wait_for_a_repair(spark, tmp_path, caplog):
    memory, file = Memory(spark, edge_per_event=True), tmp_path / "e.csv"
    assert memory.take(events=write(file, "src,dst,time", "a,b,1 a,b,1 b,c,2")) == (3, 3, 0, 0)
    write(file, "src,dst,time", "a,b,1 b,c,2 x,y,2 c,d,3")
    with pytest.raises(CheckpointError, match=r"1 row at or before 2, the first in .*e\.csv, line 4; 1 row removed"):
        memory.take(events=file, late="fail")
    assert memory.take(events=file, late="ignore") == (4, 1, 1, 1)
    assert "are ignored" in caplog.text
    assert memory.held("events", "src", "whole") == ["a,1", "a,1", "b,2", "c,3"]
    file.touch()
    assert memory.take(events=file, late="ignore") == (4, 0, 0, 0)
    assert memory.take(events=file) == (4, 0, 1, 1)
    assert memory.held("events", "src", "whole") == ["a,1", "b,2", "c,3", "x,2"]


def test_frames_may_be_parts_replays_or_all_of_history(spark, caplog):
    def frame(times, amounts):
        return pa.table({"src": [1] * len(times), "dst": [2] * len(times), "time": times, "amount": amounts})

    memory = Memory(spark, edge_per_event=True)
    assert memory.take(events=frame([1, 2], [10, 20])) == (2, 2, 0, 0)
    assert memory.take(events=frame([1, 2, 3], [10.0, 20.0, 0.5])) == (3, 1, 0, 0)
    assert not caplog.text
    assert memory.take(events=frame([3, 4], [0.5, 40.0])) == (2, 1, 1, 0)
    assert "repeats 1 row of earlier input, but not all" in caplog.text
    assert memory.take(events=frame([3, 4], [0.5, 40.0])) == (2, 0, 0, 0)
    assert memory.held("events", "whole", "a_amount") == ["1,10.0", "2,20.0", "3,0.5", "3,0.5", "4,40.0"]


def test_edges_and_nodes_may_be_listed_again_but_a_change_is_late(spark, tmp_path):
    def folder(edges, active, nodes):
        write(tmp_path / "edge.csv", "eid,src,dst,label", edges)
        write(tmp_path / "active.csv", "eid,time", active)
        write(tmp_path / "node.csv", "vid,label", nodes)
        return tmp_path

    memory = Memory(spark)
    assert memory.take(graph=folder("e1,a,b,x e2,b,c,x idle,c,a,x", "e1,1 e2,2", "a,p")) == (2, 6, 0, 0)
    assert memory.take(graph=folder("e2,b,c,x e3,c,d,x", "e1,3 e3,4", "a,p c, d,p")) == (2, 5, 0, 0)
    assert memory.take(graph=folder("e2,b,c,y", "e2,5", "b,q")) == (1, 1, 2, 1)
    assert memory.held("edge", "eid", "label") == ["e1,x", "e2,y", "e3,x", "idle,x"]
    assert memory.held("node", "id", "label") == ["a,p", "b,q", "c,None", "d,p"]


@pytest.mark.slow
def test_whole_history_drops_the_edges_that_it_no_longer_lists(spark, tmp_path):
    def tables(edges, active):
        return {
            "edges": write(tmp_path / "edge.csv", "eid,src,dst", edges),
            "active": write(tmp_path / "active.csv", "eid,time", active),
        }

    memory = Memory(spark)
    memory.take(**tables("e1,a,b e2,b,c idle,c,a", "e1,1 e2,2"))
    assert memory.take(**tables("e2,b,c", "e1,1 e2,2 e2,3")) == (3, 1, 0, 1)
    assert memory.held("edge", "eid") == ["e1", "e2"]  # e1 is still active
    assert memory.take(**tables("e9,b,c", "e9,9"), feed="whole") == (1, 2, 0, 5)
    assert memory.held("edge", "eid") == ["e9"]


@pytest.mark.slow
def test_parquet_files_are_skipped_one_by_one(spark, tmp_path):
    import pyarrow.parquet

    memory, folder = Memory(spark), tmp_path / "50% of a+b"
    folder.mkdir()
    for time in (1, 2, 3):
        pyarrow.parquet.write_table(pa.table({"src": [1], "dst": [2], "time": [time]}), folder / f"{time} .parquet")
        if time > 1:
            assert memory.take(events=folder) == ((2, 2, 0, 0) if time == 2 else (1, 1, 0, 0))
