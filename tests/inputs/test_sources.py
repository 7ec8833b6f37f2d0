"""Frames, Parquet, Delta, folders and globs on the local engine."""

from datetime import datetime, timezone
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from input_support import edges, events, graph, nodes, refused, write
from timedmotif.inputs import sources

TABLE = pa.table({"src": [1, 2], "dst": [2, 3], "time": [5, 6]})
EXPECTED = [(1, 2, "5"), (2, 3, "6")]
NOON = datetime(2024, 7, 1, 12)
TYPED = pa.table(
    {
        "src": pa.array([1.0, float("nan")]),
        "dst": pa.array([2, 3], pa.uint8()),
        "time": pa.array(["2024-07-01 12:00"] * 2),
        "label": pa.array([7, 7]),
        "kind": pa.array(["x", "y"]).dictionary_encode(),
        "price": pa.array([Decimal("1.50")] * 2),
        "wall": pa.array([NOON] * 2),
        "instant": pa.array([NOON] * 2, pa.timestamp("ms", "Asia/Tokyo")),
        "tags": pa.array([["a"], []]),
        "nothing": pa.nulls(2),
        "blob": pa.array([{"a": 1}] * 2),
    }
)


def check_typed(database, source):
    relations = graph(database, events=source, timezone="Europe/Paris", edge_per_event=True)
    utc = NOON.replace(tzinfo=timezone.utc)
    assert events(relations, "label", "kind", "price", "wall", "instant", "tags", "nothing", "time") == [
        (
            1,
            2,
            "2024-07-01T10:00:00Z",
            "7",
            "x",
            Decimal("1.5"),
            utc.replace(hour=10),
            utc,
            ["a"],
            None,
            utc.replace(hour=10),
        )
    ]
    with refused("'blob'", "struct"):
        relations.edge_field("blob")


def parquet(table, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path, **options)
    return path


@pytest.mark.parametrize("make", [lambda table: table, pa.Table.to_pandas, pl.from_arrow, pa.Table.to_reader])
def test_frames(make):
    check_typed(None, make(TYPED))


def test_typed_parquet(tmp_path):
    check_typed(None, parquet(TYPED, tmp_path / "odd [1]'s.parquet"))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_datetimes_of_any_unit(tmp_path, unit, zone):
    times = pd.Series(pd.to_datetime([-1, None], unit=unit)).dt.as_unit(unit).dt.tz_localize(zone)
    frame = pd.DataFrame({"src": ["1", "2"], "dst": pd.Categorical(["2", "3"]), "time": times})
    fraction = {"s": "", "ms": ".999", "us": ".999999", "ns": ".999999999"}[unit]
    frame.to_parquet(tmp_path / "e.parquet")
    for source in (frame, tmp_path / "e.parquet"):
        assert events(graph(events=source)) == [("1", "2", f"1969-12-31T23:59:59{fraction}Z")]


def test_sparks_old_timestamps_are_instants(tmp_path):
    path = parquet(TABLE.set_column(2, "time", [[NOON] * 2]), tmp_path / "e", use_deprecated_int96_timestamps=True)
    assert events(graph(events=path, timezone="Asia/Tokyo"))[0] == (1, 2, "2024-07-01T12:00:00Z")


def test_untidy_pandas_frames():
    assert events(graph(events=pd.DataFrame([(1, 2, 5), (2, 3, 6)]))) == EXPECTED
    assert events(graph(events=TABLE.to_pandas().set_index("time"))) == EXPECTED
    mixed = pd.DataFrame({"src": [1, "x"], "dst": [2, 3], "time": [NOON, pd.Timestamp(NOON, tz="Asia/Tokyo")]})
    assert events(graph(events=mixed)) == [("1", "2", "2024-07-01T12:00:00Z"), ("x", "3", "2024-07-01T03:00:00Z")]
    with refused("row 2", "1.5", "whole"):
        graph(events=pd.DataFrame({"src": [1, 1.5], "dst": 2, "time": 3}))
    with refused("list"):
        graph(events=[(1, 2, 3)])


def test_folders_globs_and_partitions(tmp_path):
    for row, day in enumerate(["2024-01-01", "2024-01-02"]):
        write(tmp_path, f"text/date={day}/part.csv", f"src,dst\n{row},9\n")
        parquet(pa.table({"src": [row], "dst": [9]}), tmp_path / f"typed/date={day}/part.parquet")
    for name in ("_SUCCESS", ".part.crc", "README.md", "a.csv.part", "a.csv._COPYING_", "a.csv.md5"):
        write(tmp_path, f"text/{name}", "no data")
    for source in ("text", "text/*/*.csv", "typed", "typed/**/*.parquet"):
        assert events(graph(events=tmp_path / source)) == [(0, 9, "2024-01-01"), (1, 9, "2024-01-02")]
    assert sources.local_size(tmp_path / "text") == 2 * len("src,dst\n0,9\n")


def test_files_of_one_source_must_agree(tmp_path):
    write(tmp_path, "1.csv", "src,dst,time\n1,2,5\n")
    write(tmp_path, "2.csv", "time;src;dst;n\n6;2;3;1,250\n")
    assert events(graph(events=tmp_path)) == EXPECTED
    write(tmp_path, "3.csv", "from,to,time\n1,2,3\n")
    with refused("3.csv", "'src'"):
        graph(events=tmp_path)


def test_a_graph_of_several_formats(tmp_path):
    import deltalake

    deltalake.write_deltalake(tmp_path / "edges", pa.table({"id": [9], "src": [0], "dst": [0]}))
    deltalake.write_deltalake(tmp_path / "edges", pa.table({"id": [1], "src": [1], "dst": [2]}), mode="overwrite")
    parquet(pa.table({"eid": [1], "time": [5]}), tmp_path / "active.parquet" / "part-0.parquet")
    write(tmp_path, "Nodes.jsonl", '{"nodeid": 2, "label": "x"}')
    relations = graph(graph=tmp_path.as_uri())
    assert (events(relations, "id"), nodes(relations, "nodeid", "label")) == ([(1, 2, "5", 1)], [(1, None), (2, "x")])


def test_sources_that_cannot_be_read(tmp_path):
    path = write(tmp_path, "events.parquet", "PAR1 and no more")
    with refused("events.parquet", "Parquet"):
        graph(events=path)
    with refused("event.parquet", "Did you mean 'events.parquet'"):
        graph(events=tmp_path / "event.parquet")
    with refused("No file matches"):
        graph(events=tmp_path / "*.csv")
    with refused("edge.csv", "--edges"):
        graph(graph=tmp_path)
    with refused("is a file", "--events"):
        graph(graph=path)
    for source in ("table:a.b.c", "viewfs://nowhere/e.csv"):
        with refused(source, "--engine spark"):
            graph(events=source)


def test_kinds_of_source():
    given = ["s3://bucket/e", "dbfs:/e", "table:e", "file:///e", "C:/e", TABLE]
    assert [sources.is_remote(source) for source in given] == [True, True, False, False, False, False]
    assert [sources.is_table(source) for source in given] == [False, False, True, False, False, False]


@pytest.mark.parametrize(
    ("name", "settings", "counts"),
    [
        ("CollegeMsg.txt", {}, (20296, 59798)),
        ("tij_InVS.dat", {"time": 1, "undirected": True}, (755, 9827)),
        ("soc-sign-bitcoinotc.csv.gz", {"time": 4}, (35592, 35592)),
    ],
)
def test_public_event_files(shared_data, name, settings, counts):
    shape = graph(events=shared_data / name, **settings).shape
    assert (shape.edges, shape.activations) == counts


def test_nodes_beside_events(tmp_path):
    relations = graph(events=TABLE, nodes=write(tmp_path, "n.csv", "account,isFraud\n1,true\n"))
    assert nodes(relations, "id", "isfraud") == [(1, True), (2, None), (3, None)]
    assert edges(relations, "id") == [("1->2",), ("2->3",)]


@pytest.mark.parametrize("source", ["", "*", "*.csv", "*/*.csv", "**", "**/*.csv", "a", "_b", "x.csv", "[ab]/"])
def test_whether_a_file_would_be_listed_is_known_beforehand(tmp_path, source):
    names = ["x.csv", "x.txt", "_x.csv", "a/x.csv", "a/_c/x.csv", "a/c/x.csv", "_b/x.csv", ".d/x.csv"]
    source, files = f"{tmp_path}/{source}", [tmp_path / name for name in names]
    foreseen = {str(file) for file in files if sources.would_list(source, str(file))}
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    assert foreseen == {file.path for file in sources.list_files(None, source)}
