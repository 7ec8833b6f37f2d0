"""The input rules hold in a checkpoint, whose types and ids must come out as in a single run."""

import pyarrow as pa
import pytest

import timedmotif as tm
from input_support import write
from inputs.test_exports import workbook, zipped
from timedmotif.errors import CheckpointError

QUERY = 'MATCH ("Bank+From/1/ANN")-[x]->(b)<-[y]-(c) WHERE y.amount > x.amount WHEN sequence(x, y) RETURN b, c'
SETTINGS = {"src": ["Bank", "From"], "dst": "To", "dst_separator": ";", "bipartite": True, "ignore_case": True}
HEADER = "Date,Time,Bank,From,To,amount\n"


def rows(answer):
    if isinstance(answer, pa.Table):
        return sorted(tuple(row.values()) for row in answer.to_pylist())
    return sorted(map(tuple, answer.collect()))


def check_parts_of_several_formats(tmp_path, **engine):
    """The amounts are text at first, and then mostly numbers, which changes their order."""
    folder, place = tmp_path / "parts", tmp_path / "checkpoint"
    first = HEADER + "2024-01-31,09:00,1,Ann,Shop;Cafe,$900\n2024-01-31,09:10,1,Bob,SHOP,$95\n"
    words = HEADER + "2024-01-31,09:20,1,Cy,cafe,pending\n2024-01-31,09:30,1,Di,bar;pub,void\n"
    write(folder, "1.zip", zipped({"a.csv": first, "b.csv": words}))
    checkpoint = tm.Checkpoint(place, QUERY, edge_per_event=True, **SETTINGS, **engine)
    checkpoint.update(folder)
    assert rows(checkpoint.answer()) == [("to/cafe", "bank+from/1/cy"), ("to/shop", "bank+from/1/bob")]

    sheet = [HEADER.strip().split(","), ["2024-02-01", "09:00", 2, "Ann", "shop", "$12,000.50"]]
    write(folder, "2.xlsx", workbook({"February": sheet}))
    checkpoint.update(folder)
    assert rows(checkpoint.answer()) == [("to/shop", "bank+from/2/ann")]

    other = tm.Checkpoint(place, QUERY, edge_per_event=True, **SETTINGS | {"ignore_case": False}, **engine)
    with pytest.raises(CheckpointError, match="--ignore-case"):
        other.update(folder)


def test_parts_of_several_formats(tmp_path, caplog):
    check_parts_of_several_formats(tmp_path, engine="local")
    assert "alphabetically" in caplog.text


def test_merged_repeats_and_odd_values_are_pointed_out(tmp_path, caplog):
    query = "MATCH (a)-[f]->(b) WHERE f.n > 100 WHEN count(f) >= 3 RETURN a"
    path = write(tmp_path, "e.csv", "src,dst,time,n\nu,h,1,900\nu,h,1,900\nu,h,2,900\nv,h,3,pending\n")
    tm.Checkpoint(tmp_path / "checkpoint", query, engine="local").update(path)
    assert "--edge-per-event" in caplog.text and "'pending'" in caplog.text
