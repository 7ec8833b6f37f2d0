"""Roles made of several columns or values, and the warnings that name their flags."""

from datetime import date, datetime, time

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from engines import answer, opened
from input_support import edges, events, graph, nodes, refused, write
from timedmotif.cli.main import call

AT = "2024-01-31T09:05:00Z"
BANKS = "Timestamp,From Bank,Account,To Bank,Account\n1,010,80A,020,80B\n"
MAILS = [("ann", "bob", "1"), ("ann", "cy", "1"), ("bob", "ann", "2")]
LISTS = pa.table({"from": ["ann", "bob", "cy"], "to": [["bob", "cy"], ["ann"], []], "time": [1, 2, 3]})
APART = pa.table({"Bank": [1], "src": ["a/b"], "dst": ["c"], "Date": [date(2024, 1, 31)], "Time": [time(9, 5)]})
CELLS = [
    ("bob,cy", ",", ["bob", "cy"]),
    (" bob ;\n\tcy; ", ";", ["bob", "cy"]),
    ("bob  cy", "space", ["bob", "cy"]),
    ("['bob', \"c, y\"]", ",", ["bob", "c, y"]),
    ('"Lee, Ann" <a@x.org>, o\'neil@x.org', ",", ['"Lee, Ann" <a@x.org>', "o'neil@x.org"]),
]


def csv(tmp_path, content, **settings):
    return graph(events=write(tmp_path, "e.csv", content), **settings)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("Time,Date,src,dst\n09:05:00,2024-01-31,a,b\n", {}),
        ("Time,Date,src,dst\n9:05 AM,1/31/2024,a,b\n", {"time": "Time"}),
        ("TxDate,TxTime,src,dst\n31.01.2024,09:05,a,b\n", {}),
        ("Datum;Uhrzeit;src;dst\n31.01.2024;09:05;a;b\n", {"time": "Uhrzeit"}),
        ("date,time,src,dst\n2024-01-31 00:00:00,1899-12-30 09:05:00,a,b\n", {}),
        ("date,time,src,dst\n20240131,09:05:00,a,b\n", {}),
        ("date,time,src,dst\n2024-01-31,10:05:00,a,b\n", {"timezone": "Europe/Paris"}),
        ("date,time,src,dst\n2024-01-31,09:05:00,a,b\n", {"time_format": "%H:%M:%S"}),
        ("date,time,src,dst\n24/01/31,09:05:00,a,b\n", {"time_format": "%y/%m/%d"}),
        ("date,time,src,dst\n2024 031,09:05:00,a,b\n", {"time_format": "%Y %j %H:%M:%S"}),
        ("date,time,src,dst\n2024-01-31,905,a,b\n", {"time_format": "%H%M"}),
        ("d,h,src,dst\n20240131,090500,a,b\n", {"time": "d+h"}),
        ("d,h,src,dst\n2024-01-31,09:05,a,b\n", {"time": ["h", "d"]}),
        ("y,m,d,h,src,dst\n2024,1,31,9:05,a,b\n", {"time": "y+m+d+h", "time_format": "%Y %m %d %H:%M"}),
        ("a b 2024-01-31 09:05:00\n", {"time": "3+4"}),
        ('{"src": "a", "dst": "b", "day": "2024-01-31", "time": "09:05:00Z"}', {}),
    ],
)
def test_a_date_and_a_time_of_day(tmp_path, caplog, content, settings):
    assert events(csv(tmp_path, content, **settings)) == [("a", "b", AT)]
    assert not caplog.text


def test_the_date_may_be_a_folder(tmp_path):
    write(tmp_path, "date=2024-01-31/e.csv", "src,dst,time\na,b,09:05\n")
    assert events(graph(events=tmp_path)) == [("a", "b", AT)]


def test_a_time_of_day_needs_one_date(tmp_path):
    with refused("--time booked+time", "--time valued+time"):
        csv(tmp_path, "booked,valued,time,src,dst\n2024-01-31,2024-02-01,09:05,a,b\n")
    with refused("line 2", "time of day", "--time Date+Time"):
        csv(tmp_path, "time,src,dst\n09:05,a,b\n")


def check_typed_roles(database, tmp_path):
    pq.write_table(APART, tmp_path / "apart.parquet")
    relations = graph(database, events=tmp_path / "apart.parquet", src=["src", "Bank"], dst="Bank+dst")
    assert events(relations, "Bank", "Date") == [("a\\/b/1", "1/c", AT, 1, date(2024, 1, 31))]
    pq.write_table(LISTS, tmp_path / "lists.parquet")
    assert events(graph(database, events=tmp_path / "lists.parquet")) == MAILS


def test_typed_roles(tmp_path, caplog):
    check_typed_roles(None, tmp_path)
    assert "row 3 (no target" in caplog.text
    assert events(graph(events=LISTS.to_pandas())) == MAILS
    assert events(graph(events=pa.table({"src": [1], "dst": [[2, 3]], "time": [4]}))) == [(1, 2, "4"), (1, 3, "4")]
    frame = pd.DataFrame({"src": "a", "dst": "b", "Date": [datetime(2024, 1, 31)], "Time": "09:05"})
    frame.to_parquet(tmp_path / "nanos.parquet")
    for source in (frame, tmp_path / "nanos.parquet"):
        assert events(graph(events=source)) == [("a", "b", AT)]


@pytest.mark.parametrize(
    ("src", "dst"), [("From Bank+3", "to bank + Account (5)"), ("2+3", "4+5"), ([2, 3], ["To Bank", 5])]
)
def test_an_id_of_several_columns(tmp_path, caplog, src, dst):
    assert events(csv(tmp_path, BANKS, src=src, dst=dst), "From Bank") == [("010/80A", "020/80B", "1", "010")]
    assert not caplog.text


def test_joined_ids_stay_apart_and_a_name_with_a_plus_wins(tmp_path):
    content = "a,b,a+b,time\nx/y,z,p,1\nx,y/z,p,1\nx,,p,1\n"
    assert edges(csv(tmp_path, content, src=["a", "b"], dst="a+b"), "src", "dst") == [("x/y/z", "p"), ("x\\/y/z", "p")]
    assert edges(csv(tmp_path, content, src="a+b+a", dst="a+b"), "src") == [("p/x",), ("p/x/y",)]
    with refused("--src a+c", "'c'"):
        csv(tmp_path, content, src="a+c", dst="b")


def check_separator(database, cell, separator, expected):
    frame = pa.table({"src": ["ann", "ann"], "dst": [cell, " " if separator == "space" else separator], "time": [1, 2]})
    assert edges(graph(database, events=frame, dst_separator=separator), "dst") == [(each,) for each in expected]


@pytest.mark.parametrize(("cell", "separator", "expected"), CELLS)
def test_targets_in_one_cell(caplog, cell, separator, expected):
    check_separator(None, cell, separator, expected)
    assert "row 2 (no target" in caplog.text


def test_split_targets_may_be_integers(tmp_path):
    relations = csv(tmp_path, "src,dst,time,n\n1,2||3,4,5\n", dst_separator="||")
    assert events(relations, "n") == [(1, 2, "4", 5), (1, 3, "4", 5)]


def test_json_lists_of_targets(tmp_path, caplog):
    lines = ['{"m": {"to": ["bob", "cy"]}, "time": 1, "from": "ann"}', '{"m": {"to": "ann"}, "time": 2, "from": "bob"}']
    lines += ['{"m": {"to": []}, "time": 3, "from": "cy"}']
    assert events(csv(tmp_path, "\n".join(lines), dst="m.to")) == MAILS
    assert "line 3 (no target" in caplog.text
    with refused("line 1", "list of ids"):
        csv(tmp_path, '{"to": [{"name": "bob"}], "time": 1, "from": "ann"}')


def test_bipartite(tmp_path):
    listed = write(tmp_path, "n.csv", "vid,label\nmovieId/1,comedy\n")
    relations = csv(tmp_path, "userId,movieId,rating,timestamp\n1,1,4.0,5\n", bipartite=True, nodes=listed)
    assert nodes(relations, "id", "label") == [("movieId/1", "comedy"), ("userId/1", None)]
    assert edges(graph(events=pa.table({"u": [0], "i": [0], "t": [1]}), dst="i", bipartite=True), "id") == [
        ("u/0->i/0",)
    ]
    with refused("--bipartite", "two columns"):
        csv(tmp_path, "case,time,x\n1,1,1\n", src="case", dst="case", bipartite=True)


def check_ignore_case(session, tmp_path, caplog):
    path = write(tmp_path, "e.csv", "src,dst,time,label\nΟΔΟΣ,0xB2,1,Pay\n0xb2,οδος,2,Pay\n")
    listed = write(tmp_path, "n.csv", "vid,label\n0XB2,Bank\n")
    with opened({"events": path, "nodes": listed}, session, ignore_case=True) as loaded:
        assert answer(loaded, 'MATCH ("ΟΔΟΣ")-[x:Pay]->(b:Bank)-[y]->(a) RETURN a, b') == [("οδος", "0xb2")]
    assert not caplog.text


def test_ignore_case(tmp_path, caplog):
    check_ignore_case(None, tmp_path, caplog)


def test_a_log_of_cases_and_activities(tmp_path, caplog):
    content = "case:concept:name,concept:name,time:timestamp\nk1,pay,1\n"
    with refused("--src case:concept:name --dst case:concept:name --label concept:name"):
        csv(tmp_path, content)
    assert events(csv(tmp_path, content, src=1, dst=1, label=2), "label") == [("k1", "k1", "1", "pay")]
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        ("src,dst,date,hour\na,b,2024-01-31,09:05\n", {}, "--time date+hour"),
        ("src,dst,date,time\na,b,2024-01-31,90500\n", {}, "--time date+time"),
        ("src,dst,time\na,b,09:05\n", {"time_format": "%H:%M"}, "1900"),
        (BANKS, {"src": 3, "dst": 5}, '--src "From Bank+Account (3)"'),
        ('from,to,time\nann,"bob, cy",1\nbob,ann,2\n', {}, "--dst-separator ','"),
        ("from,to,time\nann,b@x.org; c@x.org,1\n", {}, "--dst-separator ';'"),
        ("from,to,time\nann,b@x.org c@x.org,1\n", {}, "--dst-separator ' '"),
        ("sender,recipients,time\nann,bob|cy,1\n", {}, "--dst-separator '|'"),
        ("from,to,time\nann,['bob'],1\n", {}, "--dst-separator ','"),
        ('{"from": ["ann", "bob"], "to": "cy", "time": 1}', {}, "swap --src and --dst"),
        ("userId,movieId,timestamp\n1,2,1\n2,7,2\n", {}, "--bipartite"),
        ("customer,product_id,time\n1,1,1\n", {"src": 1, "dst": 2}, "--bipartite"),
        ("% bip\n1 1 1 1\n", {}, "--bipartite"),
        ("src,dst,time\nAnn,bob,1\nbob,ann,2\n", {}, "--ignore-case"),
        ("Case ID,Activity,time\n1,pay,1\n", {"src": 1, "dst": 2}, '--dst "Case ID" --label Activity'),
        ("case,activity,time\n1,pay,1\n", {"src": 1, "dst": 1}, "--label activity"),
        ("src,dst,time\n-,bob,1\n", {}, "'-' is read as a node"),
        ("src,dst,time\na,b,45730.375\nb,c,45731\n", {}, "spreadsheet"),
        ('from,to,time\n"Lee, Ann","Acme, Inc.",1\n', {}, None),
        ("src,dst,date,duration\na,b,2024-01-31,00:05:12\n", {}, None),
        ("user_id,friend_id,time\n1,2,1\n2,1,2\n", {"src": 1, "dst": 2}, None),
        ("post_id,parent_post_id,time\n1,2,1\n2,1,2\n", {"src": 1, "dst": 2}, None),
        ("userId,movieId,timestamp\n1,100,1\n", {}, None),
        ("src,dst,time,from_bank_country,to_bank_country\na,b,1,UK,UK\n", {}, None),
    ],
)
def test_a_missing_flag_is_named(tmp_path, caplog, content, settings, words):
    csv(tmp_path, content, **settings)
    assert words in caplog.text if words else not caplog.text


def test_the_flags_are_keys_of_a_settings_file(tmp_path, capsys):
    write(tmp_path, "e.csv", "a,b,c,time\nX,y,p;q,1\n")
    keys = 'events = "e.csv"\nsrc = ["a", 2]\ndst = 3\nbipartite = true\nignore-case = true\ndst_separator = ";"\n'
    assert not call(
        ["run", "MATCH (a)-[y]->(b) RETURN a, b ORDER BY b", "--config", str(write(tmp_path, "j.toml", keys))]
    )
    assert capsys.readouterr().out.split() == ["a,b", "a+b/x/y,c/p", "a+b/x/y,c/q"]


def test_errors_name_the_likely_cause(tmp_path):
    with refused("--src 2+3 --dst 4+5"):
        csv(tmp_path, BANKS)
    with refused("line 2", "spreadsheet"):
        csv(tmp_path, "src,dst,time\na,b,45730.3888888889\n")


@pytest.mark.parametrize(
    ("last", "constraint", "settings", "warns"),
    [
        (1, "count(f) >= 3", {}, True),
        (1, "not count(f) = 1", {}, True),
        (1, "count(f) >= 1", {}, False),
        (1, "sequence(f, f)", {}, False),
        (1, "count(f) >= 3", {"edge_per_event": True}, False),
        (3, "count(f) >= 3", {}, False),
        (3, "count(f) >= 3", {"resolution": 2}, True),
    ],
)
def test_counting_merged_repeats_warns(tmp_path, caplog, last, constraint, settings, warns):
    with opened(
        {"events": write(tmp_path, "e.csv", f"src,dst,time\nu,h,1\nu,h,2\nu,h,{last}\n")}, **settings
    ) as loaded:
        for _ in range(2):
            answer(loaded, f"MATCH (a)-[f]->(b) WHEN {constraint} RETURN a")
    assert caplog.text.count("--edge-per-event") == warns
