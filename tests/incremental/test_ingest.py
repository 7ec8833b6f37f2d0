"""What a run reads of its input, and which of those rows are new, late or removed."""

import logging
import os

import deltalake
import pyarrow as pa
import pyarrow.parquet
import pytest

import timedmotif as tm
from checkpoints import csv, rows, stored
from timedmotif.errors import CheckpointError, InputError, QueryError


class Feeder:
    """A checkpoint whose answer is all edges."""

    def __init__(self, folder, **settings):
        self.place, self.settings = folder / "state", {"engine": "local"} | settings

    def take(self, late="repair", feed="auto", **inputs):
        """Rows read, new, late and removed."""
        checkpoint = tm.Checkpoint(self.place, "MATCH ()-[y]->()", late=late, feed=feed, **self.settings)
        figures = checkpoint.update(**inputs)
        return tuple(figures[name] for name in ("rows_read", "rows_new", "late_rows", "removed_rows"))

    def stored(self, relation, *columns):
        """The rows whose weights do not cancel out."""
        table = {"events": "active", "edge": "edges", "node": "nodes"}[relation]
        entries = stored(self.place, table).group_by(columns).aggregate([("weight", "sum")])
        net = rows(entries, *columns, "weight_sum")
        return sorted(",".join(map(str, values)) for *values, weight in net for _ in range(weight))


def test_a_folder_is_read_only_where_it_changed(tmp_path, caplog):
    feeder, folder = Feeder(tmp_path), tmp_path / "in"
    first = csv(folder / "1.csv", "a,b,1 a,b,1 b,c,2")
    csv(folder / "2.csv", "c,d,3 d,e,4.5")
    assert feeder.take(events=folder, until=4) == (5, 3, 0, 0)
    csv(folder / "3.csv", "e,f,5 b,c,2")
    assert feeder.take(events=folder) == (4, 2, 0, 0)
    assert feeder.take(events=folder) == (0, 0, 0, 0)

    stamp = first.stat().st_mtime_ns
    os.utime(csv(first, "a,b,1 a,b,1 b,x,2"), ns=(stamp, stamp))
    (folder / "2.csv").unlink()
    assert feeder.take(events=folder) == (3, 0, 1, 2)  # b,c,2 is still in the third file
    assert feeder.stored("events", "src", "dst", "whole") == ["a,b,1", "b,c,2", "b,x,2", "e,f,5"]

    assert "has no rows" not in caplog.text
    for file in folder.iterdir():  # as when a mount is lost
        file.unlink()
    assert feeder.take(events=folder) == (0, 0, 0, 0)
    assert "has no rows" in caplog.text


def test_late_rows_stop_a_run_or_wait_for_a_repair(tmp_path, caplog):
    feeder, file = Feeder(tmp_path, edge_per_event=True), tmp_path / "e.csv"
    assert feeder.take(events=csv(file, "a,b,1 a,b,1 b,c,2")) == (3, 3, 0, 0)
    csv(file, "a,b,1 b,c,2 x,y,2 c,d,3")
    with pytest.raises(CheckpointError, match=r"1 row at or before 2, the first in .*e\.csv, line 4; 1 row removed"):
        feeder.take(events=file, late="fail")
    assert feeder.take(events=file, late="ignore") == (4, 1, 1, 1)
    assert "are ignored" in caplog.text
    assert feeder.stored("events", "src", "whole") == ["a,1", "a,1", "b,2", "c,3"]
    file.touch()
    assert feeder.take(events=file, late="ignore") == (4, 0, 0, 0)
    assert feeder.take(events=file) == (4, 0, 1, 1)
    assert feeder.stored("events", "src", "whole") == ["a,1", "b,2", "c,3", "x,2"]


def test_frames_may_be_parts_replays_or_all_of_history(tmp_path, caplog):
    def frame(times, amounts):
        return pa.table({"src": [1] * len(times), "dst": [2] * len(times), "time": times, "amount": amounts})

    feeder = Feeder(tmp_path, edge_per_event=True)
    assert feeder.take(events=frame([1, 2], [10, 20])) == (2, 2, 0, 0)
    assert feeder.take(events=frame([1, 2, 3], [10.0, 20.0, 0.5])) == (3, 1, 0, 0)
    assert not caplog.text
    assert feeder.take(events=frame([3, 4], [0.5, 40.0])) == (2, 1, 1, 0)
    assert "repeats 1 row of earlier input, but not all" in caplog.text
    assert feeder.take(events=frame([3, 4], [0.5, 40.0])) == (2, 0, 0, 0)
    assert feeder.stored("events", "whole", "a_amount") == ["1,10", "2,20", "3,0.5", "3,0.5", "4,40"]


def test_edges_and_nodes_may_be_listed_again_but_a_change_is_late(tmp_path):
    def folder(edges, active, nodes):
        csv(tmp_path / "g/edge.csv", edges, "eid,src,dst,label")
        csv(tmp_path / "g/active.csv", active, "eid,time")
        csv(tmp_path / "g/node.csv", nodes, "vid,label")
        return tmp_path / "g"

    feeder = Feeder(tmp_path)
    assert feeder.take(graph=folder("e1,a,b,x e2,b,c,x idle,c,a,x", "e1,1 e2,2", "a,p")) == (2, 6, 0, 0)
    assert feeder.take(graph=folder("e2,b,c,x e3,c,d,x", "e1,3 e3,4", "a,p c, d,p")) == (2, 5, 0, 0)
    assert feeder.take(graph=folder("e2,b,c,y", "e2,5", "b,q")) == (1, 1, 2, 1)
    assert feeder.stored("edge", "eid", "label") == ["e1,x", "e2,y", "e3,x", "idle,x"]
    assert feeder.stored("node", "id", "label") == ["a,p", "b,q", "c,None", "d,p"]


def test_whole_history_drops_the_edges_that_it_no_longer_lists(tmp_path):
    def tables(edges, active):
        return {
            "edges": csv(tmp_path / "edge.csv", edges, "eid,src,dst"),
            "active": csv(tmp_path / "active.csv", active, "eid,time"),
        }

    feeder = Feeder(tmp_path)
    feeder.take(**tables("e1,a,b e2,b,c idle,c,a", "e1,1 e2,2"))
    assert feeder.take(**tables("e2,b,c", "e1,1 e2,2 e2,3")) == (3, 1, 0, 1)
    assert feeder.stored("edge", "eid") == ["e1", "e2"]  # e1 is still active
    assert feeder.take(**tables("e9,b,c", "e9,9"), feed="whole") == (1, 2, 0, 5)
    assert feeder.stored("edge", "eid") == ["e9"]


def test_parquet_files_are_skipped_one_by_one(tmp_path):
    feeder, folder = Feeder(tmp_path), tmp_path / "50% of a+b"
    folder.mkdir()
    for time in (1, 2, 3):
        pyarrow.parquet.write_table(pa.table({"src": [1], "dst": [2], "time": [time]}), folder / f"{time} .parquet")
        if time > 1:
            assert feeder.take(events=folder) == ((2, 2, 0, 0) if time == 2 else (1, 1, 0, 0))


def append(table, *times, mode="append"):
    events = {"src": ["a"] * len(times), "dst": ["b"] * len(times), "time": times, "day": [t // 10 for t in times]}
    deltalake.write_deltalake(table, pa.table(events), mode=mode, partition_by=["day"])


def test_a_delta_source_is_read_from_its_last_version_on(tmp_path, caplog):
    caplog.set_level(logging.INFO, "timedmotif")
    feeder, table = Feeder(tmp_path, edge_per_event=True), tmp_path / "log"
    append(table, 1, 2, 2)
    assert feeder.take(events=table) == (3, 3, 0, 0)
    assert feeder.take(events=table) == (0, 0, 0, 0)
    append(table, 3)
    deltalake.DeltaTable(table).optimize.compact()
    append(table, 2, 11)  # one more copy of a row, which is late
    assert feeder.take(events=table) == (3, 2, 1, 0)
    append(table, 12, 21)
    assert feeder.take(events=table, until=15) == (2, 1, 0, 0)
    assert feeder.take(events=table) == (2, 1, 0, 0)
    assert "in full" not in caplog.text

    deltalake.DeltaTable(table).delete("time = 3")
    assert feeder.take(events=table) == (7, 0, 0, 1)
    assert "is a DELETE" in caplog.text
    append(table, 22)
    append(table, 23)
    deltalake.DeltaTable(table).optimize.compact()
    deltalake.DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert feeder.take(events=table) == (9, 2, 0, 0)  # the appended files are gone
    append(table, 30)
    assert feeder.take(events=table) == (1, 1, 0, 0)
    expected = ["1,0", "11,1", "12,1", "2,0", "2,0", "2,0", "21,2", "22,2", "23,2", "30,3"]
    assert feeder.stored("events", "whole", "a_day") == expected


def test_a_delta_table_that_was_made_anew_is_read_in_full(tmp_path):
    feeder, table = Feeder(tmp_path), tmp_path / "log"
    append(table, 1, 2)
    feeder.take(events=table)
    table.rename(tmp_path / "old")
    append(table, 1, 2, 3)
    append(table, 4)
    assert feeder.take(events=table) == (4, 2, 0, 0)


def test_either_engine_goes_on_from_the_version_that_the_other_read(spark, tmp_path):
    here, there, table = Feeder(tmp_path), Feeder(tmp_path, engine="spark"), tmp_path / "log"
    append(table, 1, 2)
    assert here.take(events=table) == (2, 2, 0, 0)
    spark.sql("SELECT 'a' AS src, 'b' AS dst, 11L AS time, 1L AS day").write.format("delta").mode("append").save(
        str(table)
    )
    assert there.take(events=table) == (1, 1, 0, 0)
    append(table, 12)
    assert here.take(events=table) == (1, 1, 0, 0)


@pytest.mark.parametrize(
    ("condition", "settings", "words"),
    [
        ("y.amount > 0", {}, "'amount' differs between the events of the edge 'a->b'"),
        ("y.amount > 0 WHEN count(y) = 1", {}, "'amount' differs between the events of the edge 'a->b'"),
        ("true", {"eid": "amount"}, "id '5' is repeated"),
        ("true", {"eid": "amount", "edge_per_event": True}, "id '5' is repeated"),
        ("true WHEN count(y) = 1", {"eid": "amount"}, "id '5' is repeated"),
    ],
)
def test_a_new_row_that_conflicts_with_an_old_one_is_refused_as_in_a_single_run(tmp_path, condition, settings, words):
    query = f"MATCH (a)-[y]->(b) WHERE {condition}" + ("" if "WHEN" in condition else " WHEN sequence(y)")
    checkpoint = tm.Checkpoint(tmp_path / "state", query, engine="local", **settings)
    checkpoint.update(csv(tmp_path / "1.csv", "a,b,1,5 c,d,50,6", "src,dst,time,amount"))
    with pytest.raises((InputError, QueryError), match=words):
        checkpoint.update(csv(tmp_path / "2.csv", "a,b,100,7 e,f,100,5", "src,dst,time,amount"))
