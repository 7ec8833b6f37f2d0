"""Edges, ids, attributes, and the three phases."""

from dataclasses import replace
from datetime import date, datetime, timezone
from decimal import Decimal

import pyarrow as pa
import pytest

from input_support import edges, events, graph, local, nodes, refused, write
from timedmotif.inputs.assembly.assemble import assemble
from timedmotif.inputs.load import load
from timedmotif.inputs.rows import read
from timedmotif.inputs.schema.inference import InferredSchema, infer_schema
from timedmotif.inputs.settings import InputSettings
from timedmotif.inputs.sources import list_files

FILES = {
    "edge.csv": "eid,src,dst,label,cost\ne1,a,b,msg,2\ne2,b,c,,3\n",
    "active.csv": "eid,time\ne1,3\ne1,1\ne1,3\n",
    "node.csv": "vid,label,age\na,emp,30\nz,cst,41\n",
}
NOON = datetime(2024, 7, 1, 10, tzinfo=timezone.utc)  # in Paris
ATTRIBUTES = {  # name: (two values, their type, what they are read as)
    "whole": (["-5", "9223372036854775807"], "bigint", [-5, 2**63 - 1]),
    "real": (["1.5", "2e-3"], "double", [1.5, 0.002]),
    "comma": (["1.234,5", "\u22122,5"], "double", [1234.5, -2.5]),
    "thousands": (["1,234.5", "(12)"], "double", [1234.5, -12]),
    "gaps": (["7", "NA"], "bigint", [7, None]),
    "code": (["007", "8"], "string", ["007", "8"]),
    "long": (["12345678901234567890", "1"], "decimal(38,0)", [12345678901234567890, 1]),
    "country": (["NA", "None"], "string", ["NA", "None"]),
    "flag": (["TRUE", "false"], "boolean", [True, False]),
    "born": (["1850-02-28", ""], "date", [date(1850, 2, 28), None]),
    "no day": (["2023-02-30", ""], "string", ["2023-02-30", None]),
    "seen": (["2024-07-01 12:00", "2024-07-01T15:30+0530"], "timestamp", [NOON, NOON]),
    "due": (
        ["2024-07-01", "2024-07-01T09:00:00.0-01"],
        "timestamp",
        [datetime(2024, 6, 30, 22, tzinfo=timezone.utc), NOON],
    ),
    "times": (["1", "2"], "bigint", [1, 2]),
    "it's `{odd}` ${x}": (["x", "y"], "string", ["x", "y"]),
}


def folder(path, **changes):
    for name, content in (FILES | {f"{name}.csv": content for name, content in changes.items()}).items():
        write(path, name, content)
    return path


def check_attributes(database, path):
    rows = [["a", "b", str(row), *(values[row] for values, _, _ in ATTRIBUTES.values())] for row in (0, 1)]
    text = "\n".join("\t".join(row) for row in [["src", "dst", "time", *ATTRIBUTES], *rows])
    relations = graph(database, events=write(path, "e.tsv", text), edge_per_event=True, timezone="Europe/Paris")
    assert {name: relations.edge_field(f" {name.upper()}").type for name in ATTRIBUTES} == {
        name: kind for name, (_, kind, _) in ATTRIBUTES.items()
    }
    expected = [(row, *(values[row] for _, _, values in ATTRIBUTES.values())) for row in (0, 1)]
    assert edges(relations, "time", *ATTRIBUTES) == expected


def check_made_ids(database):
    rows = [("a", "b", None, 2), ("a", "b", None, 1), ("a", "b", "c", 0), ("a", "b:c", None, 0)]
    rows += [("a->b", "c", None, 0), ("a", "b->c", None, 0), ("a-\\>b", "c", None, 0)]
    table = pa.table([*zip(*rows, strict=True), [-0.5] * 7], names=["src", "dst", "label", "n", "at"])
    relations = graph(database, events=table, edge_per_event=True)
    assert relations.edge_field("time").type == "decimal(19,1)"
    found = edges(relations, "id", "n", "at")
    assert {row[2] for row in found} == {Decimal("-0.5")}
    assert {row[0]: row[1] for row in found} == {
        "a->b@-0.5": 1,
        "a->b@-0.5#2": 2,
        "a->b:c@-0.5": 0,
        "a->b\\:c@-0.5": 0,
        "a-\\>b->c@-0.5": 0,
        "a->b->c@-0.5": 0,
        "a-\\\\>b->c@-0.5": 0,
    }


def test_attribute_types(tmp_path):
    check_attributes(None, tmp_path)


def test_made_ids():
    check_made_ids(None)


def test_three_relations(tmp_path):
    relations = graph(graph=folder(tmp_path))
    assert edges(relations, "id", "label", "cost") == [("e1", "msg", 2), ("e2", None, 3)]
    assert events(relations) == [("a", "b", "1"), ("a", "b", "3")]
    assert nodes(relations, "id", "label", "age") == [
        ("a", "emp", 30),
        ("b", None, None),
        ("c", None, None),
        ("z", "cst", 41),
    ]
    shape = relations.shape
    assert (shape.edges, shape.activations, shape.idle, shape.first, shape.last) == (2, 2, 1, 1, 3)
    with refused("'cots'", "'cost'"):
        relations.edge_field("cots")


def test_headerless_relations(tmp_path):
    relations = graph(graph=folder(tmp_path, edge="7,1,2,5\n", active="7,5\n", node="1,emp\n"))
    assert edges(relations, "id", "src", "dst", "label", "column4") == [(7, 1, 2, None, 5)]
    assert nodes(relations, "id", "label") == [(1, "emp"), (2, None)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"edge": "eid,src,dst\ne1,a,b\n\ne1,a,b\n"}, ["'e1'", "edge.csv, line 2", "line 4"]),
        ({"node": "vid\na\nb\na\n"}, ["'a'", "node.csv, line 2", "line 4"]),
        ({"active": "eid,time\ne1,1\ne9,2\n"}, ["'e9'", "active.csv, line 3"]),
        ({"active": "eid,time\ne1,\n"}, ["active.csv, line 2", "no time", "'e1'"]),
        ({"edge": "eid,src,dst\ne1,,b\n"}, ["edge.csv, line 2", "no source"]),
        ({"edges": "eid,src,dst\n"}, ["edge.csv", "edges.csv", "--edges"]),
    ],
)
def test_bad_relations(tmp_path, changes, words):
    with refused(*words):
        graph(graph=folder(tmp_path, **changes))


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (["-3", str(2**63 - 1)], [-3, 2**63 - 1]),
        *((ids, ids) for ids in (["007", "7"], ["1", str(2**63)], ["1.0", "NA"])),
    ],
)
def test_ids_are_integers_only_if_all_are_plain(tmp_path, ids, expected):
    relations = graph(events=write(tmp_path, "e.csv", f"src,dst,time\n{','.join(ids)},1\n"))
    assert edges(relations, "src", "dst") == [tuple(expected)]


def test_undirected_merges_in_the_order_of_the_ids(tmp_path):
    relations = graph(events=write(tmp_path, "e.txt", "10 9 1\n9 10 2\n9 10 1\n"), undirected=True)
    assert events(relations, "id") == [(9, 10, "1", "9->10"), (9, 10, "2", "9->10")]


def test_events_with_ids_of_their_own(tmp_path):
    path = write(tmp_path, "e.csv", "id,src,dst,time\nx,a,b,1\nx,a,b,2\ny,a,b,1\n")
    assert events(graph(events=path, eid="id"), "id") == [("a", "b", *rest) for rest in ("1x", "1y", "2x")]
    assert edges(graph(events=path, edge_per_event=True), "id", "id_")[0] == ("a->b@1", "x")
    with refused("'x'", "line 2", "line 3"):
        graph(events=path, eid="id", edge_per_event=True)
    with refused("'x'", "line 2", "line 4", "endpoints"):
        graph(events=write(tmp_path, "f.csv", "id,src,dst,time\nx,a,b,1\nx,a,b,2\nx,a,c,3\n"), eid=1)


def test_an_attribute_that_differs_is_refused_only_when_used(tmp_path):
    relations = graph(events=write(tmp_path, "e.csv", "src,dst,time,same,n,gap\na,b,1,1,1,1\na,b,2,1.0,2,\n"))
    assert edges(relations, "same") == [(1,)]
    for name in ("n", "gap", "time", "n"):
        with refused(repr(name), "'a->b'", "--edge-per-event"):
            relations.edge_field(name)


def test_a_stray_value_among_numbers_is_pointed_out_when_used(tmp_path, caplog):
    relations = graph(events=write(tmp_path, "e.csv", "src,dst,time,n\na,b,1,5\nb,c,1,about 6\nc,d,1,7\n"))
    assert not caplog.text
    assert relations.edge_field("n").type == "string"
    assert "line 3: 'about 6'" in caplog.text


def test_stored_rows_and_a_stretch_of_them_give_the_same_edges(tmp_path):
    write(tmp_path, "1.csv", "src,dst,time,n\n1,2,1,4\n1,2,1,3\n,2,1,0\n")
    write(tmp_path, "2.csv", "n,time,dst,src\n0.5,2.5,x,2\n")
    database, settings = local(), InputSettings(events=tmp_path, edge_per_event=True)
    rows = read(database, settings)
    whole = infer_schema(database, rows, settings)
    assert (rows.read, rows.skipped, whole.counts) == (4, 1, {"events": 3})
    assert InferredSchema.from_json(whole.to_json()) == whole
    early = [("1->2@1", "1", 3.0), ("1->2@1#2", "1", 4.0)]
    assert edges(assemble(database, rows, whole), "id", "src", "n") == [*early, ("2->x@2.5", "2", 0.5)]

    part = rows.parts["events"]
    stretch = replace(rows, parts={"events": replace(part, table=part.table.filter("whole < 2"))})
    first_file = read(database, settings, {"events": list_files(database, tmp_path)[:1]})
    for some in (stretch, first_file):
        assert edges(assemble(database, some, whole), "id", "src", "n") == early
    assert infer_schema(database, first_file, settings) != whole


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, ["--events", "--graph"]),
        ({"events": "e", "graph": "g"}, ["only one"]),
        ({"edges": "e"}, ["--active"]),
        ({"graph": "g", "edge_per_event": True}, ["needs --events"]),
        ({"graph": "g", "undirected": True}, ["(a)-[y]-(b)"]),
        ({"events": "e", "time_unit": "h"}, ["s, ms, us, ns"]),
    ],
)
def test_settings_that_do_not_go_together(settings, words):
    with refused(*words):
        InputSettings(**settings)


def test_only_the_attributes_that_a_query_names_are_read(tmp_path):
    path = write(tmp_path, "e.csv", "src,dst,time,id,Amount,memo\na,b,1,x,5,late\na,b,1,y,4,early\n")

    def loaded(*names):
        return load(local(), InputSettings(events=path, edge_per_event=True), edge_columns=names)

    assert edges(loaded("amount", "id_"), "amount", "id_") == [(4, "y"), (5, "x")]
    assert "a_memo" not in loaded("amount").events.columns
    assert edges(loaded("id", "memo"), "id", "memo") == [("a->b@1", "early"), ("a->b@1#2", "late")]
    with refused("'mmeo'", "'memo'"):
        loaded("amount", "mmeo").edge_field("mmeo")
