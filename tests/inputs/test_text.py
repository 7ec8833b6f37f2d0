"""Text files as people and programs write them."""

import bz2
import csv
import gzip
import io
import json
import subprocess
import sys
import unicodedata

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from input_support import edges, events, graph, ordered, refused, write
from timedmotif.inputs.formats.text import decoding

CLEAN = "src,dst,time\nJosé,Zoë,1\nZoë,Ann,2.5\nAnn,José,3\n"
BODY = CLEAN.split("\n", 1)[1]
EXPECTED = [("Ann", "José", "3"), ("José", "Zoë", "1"), ("Zoë", "Ann", "2.5")]
OBJECTS = [{"src": src, "dst": dst, "time": float(time)} for src, dst, time in EXPECTED]
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "".join("  " + line.replace(",", " \t ") + " \n" for line in CLEAN.splitlines()),
    "semicolons": CLEAN.replace(",", ";").replace("2.5", "2,500"),
    "semicolons, no header": BODY.replace(",", ";").replace("2.5", "2,5"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "comments": "# made by, and for, us\n% too\n" + CLEAN.replace("\nAnn", '\n# a,"b,3\n#note\nAnn'),
    "header in a comment": "# A graph\n# Time FromNodeId ToNodeId\n1 José Zoë\n2.5 Zoë Ann\n3 Ann José\n",
    "many comments": "# licence\n" * 500 + BODY + "\x1a",
    "wide title": "Export,2024-01-01,v2\n" + CLEAN,
    "title": "Payments, March\nExported,2024-04-01\n\n" + CLEAN,
    "padded title": "Payments,,\n,,\n" + CLEAN + ",,\n,,\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n"),
    "header case": " Source , TARGET,Time Stamp \n" + BODY,
    "other order": "sent_at,to,from,source\n1,Zoë,José,web\n2.5,Ann,Zoë,web\n3,José,Ann,app\n",
    "index column": ",src,dst,time\n" + "".join(f"{at},{line}\n" for at, line in enumerate(BODY.splitlines())),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted and padded": '"' + CLEAN.replace(",", '", "').replace("\n", '" \n"')[:-1],
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "no header": BODY,
    "no header, trailing delimiter": BODY.replace("\n", ",\n"),
    "repeated rows": CLEAN + BODY,
    "konect": "% asym positive\n% 3 3 3\nJosé Zoë 1\t1\nZoë Ann 7\t2.5\nAnn José 1\t3\n",
    "json lines": "".join(json.dumps(row) + "\n\n" for row in OBJECTS),
    "json array": json.dumps(OBJECTS, indent=2, ensure_ascii=False),
    "json in utf16": json.dumps(OBJECTS, ensure_ascii=False).encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_files_read_as_clean_ones(tmp_path, form):
    assert events(graph(events=write(tmp_path, "e.txt", FORMS[form]))) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Владимир Петров", "Наталья Иванова", "Сергей Кузнецов"]),
        ("cp932", ["やまだ太郎", "すずき花子", "タナカ商事"]),
        ("gbk", ["北京分公司", "上海贸易有限公司", "中国银行"]),
    ],
)
def test_a_code_page_is_guessed_aloud_or_given(tmp_path, caplog, encoding, names):
    rows = [(src, dst, "1") for src in names for dst in names]
    path = write(tmp_path, "e.csv", ("src,dst,time\n" + "\n".join(map(",".join, rows))).encode(encoding))
    assert events(graph(events=path, encoding=encoding)) == ordered(rows)
    assert not caplog.text
    assert events(graph(events=path)) == ordered(rows)
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('# c\nsrc,dst,time\n\n"a\nb",c,1\nc,d,soon\n', ["line 6", "'soon'", "--time-format"]),
        ("src,dst,time\na,b,1\na,b\n", ["line 3", "2 fields"]),
        ("src,dst,time\na,b,1\nLee, Ann,b,2\n", ["line 3", "4 fields", "quote"]),
        ("a,b\na,b,1\nb,c,2\n", ["line 1", "2 fields"]),
        ("a,b,oops\na,c,1\nb,c,2\n", ["line 1", "'oops'"]),
        ('src,dst,time\na,b,1\n"a,b,2\nc,d,3\n', ["line 3", "quote"]),
        ('src,dst,time\n"a"x,b,2\n', ["line 2", "quote"]),
        ("src,dst,time\nZoë,é,1\n".encode() + b"Jos\xe9,b,2\n", ["line 3", "0xE9", "--encoding"]),
        ("who,whom,time\na,b,1\n", ["--src", "'who'"]),
        ("src,dst,time,Time\na,b,1,2\n", ["--time", "'Time (4)'"]),
        pytest.param(("#" * 999 + "\n") * 300 + CLEAN, ["no row", "256 KB"], id="endless comments"),
        ("1 2 3 4\n", ["4 columns", "--time"]),
        ("% sym positive\n1 2 3\n", ["too few", "weight"]),
        ('{"src": "a", "dst": "b", "time": 1}\n{"src": "a", "dst"}\n', ["line 2", "not JSON"]),
        ('{"src": "a", "dst": "b", "time": 1}\n{"src": "a",\n', ["line 2", "not JSON"]),
        ('{"src": "a", "dst": "b", "time": 1}\n7\n', ["line 2", "object"]),
        (gzip.compress(CLEAN.encode())[:-9], ["cut short"]),
        (b"PK\x03\x04....", ["workbook", "CSV"]),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, content, words):
    with refused("e.csv", *words):
        graph(events=write(tmp_path, "e.csv", content))


def test_rows_without_an_end_or_a_time_are_skipped_aloud(tmp_path, caplog):
    path = write(tmp_path, "e.csv", "src,dst,time\na,b,1\n\n,b,2\na, ,3\na,b,\n,b,5\n")
    assert events(graph(events=path)) == [("a", "b", "1")]
    assert all(words in caplog.text for words in ["4 rows", "line 4 (no source", "line 5", "line 6 (no time"])
    with refused("4 rows", "line 4", "--strict"):
        graph(events=path, strict=True)


@pytest.mark.parametrize("content", ["", "\n# nothing\n", "src,dst,time,amount\n", "[]"])
def test_an_empty_file_is_an_empty_graph(tmp_path, content):
    relations = graph(events=write(tmp_path, "e.csv", content), resolution="1d", until="2024-01-01")
    assert (relations.shape.edges, relations.shape.timebase.kind) == (0, "unknown")
    assert edges(relations, "id", "amount") == []


def test_a_hashtag_is_not_lost_as_a_comment(tmp_path, caplog):
    assert events(graph(events=write(tmp_path, "n.txt", "1 2 3\n#4 5 6\n"))) == [(1, 2, "3")]
    assert not caplog.text
    path = write(tmp_path, "e.csv", "src,dst,time\nann,#go,1\n#go,bob,2\n")
    assert events(graph(events=path)) == [("#go", "bob", "2"), ("ann", "#go", "1")]
    assert "line 3" in caplog.text


def test_columns_by_position_and_the_names_of_the_rest(tmp_path):
    path = write(tmp_path, "e.csv", "5,x,1,2\n")
    assert events(graph(events=path, time=1, src="3", dst=4), "column2") == [(1, 2, "5", "x")]
    assert events(graph(events=write(tmp_path, "out.x", "1 2 9 5\n")), "weight") == [(1, 2, "5", 9)]
    named = write(tmp_path, "h.csv", "Transfers\nwho,whom,moment\nann,bob,5\n")
    assert events(graph(events=named, src=1, dst=2, time=3), "whom") == [("ann", "bob", "5", "bob")]
    with refused("--time 5", "1 to 4"):
        graph(events=path, time=5)
    with refused("tiem", "'moment'"):
        graph(events=named, src="who", dst="whom", time="tiem")


def test_the_dialect_can_be_given(tmp_path):
    path = write(tmp_path, "e.csv", "0~1~2\n7~8~9\n")
    assert events(graph(events=path, delimiter="~", header=True, src="0", dst="1", time="2")) == [(7, 8, "9")]


@pytest.mark.parametrize("header", ["", "src dst time\n"])
def test_a_timestamp_may_hold_the_space_that_parts_fields(tmp_path, header):
    path = write(tmp_path, "e.txt", header + "a b 2024-01-02 03:04:05\n")
    assert events(graph(events=path)) == [("a", "b", "2024-01-02T03:04:05Z")]


def test_quotes_escaped_as_spark_writes_them(tmp_path):
    path = write(tmp_path, "e.csv", 'src,dst,time\n"say \\"hi\\", Bo",5" pipe,1\n')
    assert events(graph(events=path)) == [('say "hi", Bo', '5" pipe', "1")]


def test_json_keeps_digits_nested_keys_and_late_keys(tmp_path):
    lines = '{"by": {"id": 7}, "to": 8, "time": 1700000000.123456789}\n{"TO": 9, "by": {"id": 8}, "time": 2, "n": [1]}'
    relations = graph(events=write(tmp_path, "e.jsonl", lines), src="by.id")
    assert events(relations, "n") == [(7, 8, "1700000000.123456789", None), (8, 9, "2", "[1]")]


NAMES = st.text('ab,;"\n é\\', max_size=5).map(lambda inner: f"<{inner}>")


@settings(max_examples=25)
@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=8), st.sampled_from(",;\t"), st.sampled_from([40, 10**6]))
def test_what_the_csv_module_writes_is_read_back_wherever_chunks_end(tmp_path_factory, ends, delimiter, chunk):
    rows = [(src, dst, str(time)) for time, (src, dst) in enumerate(ends)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("src", "dst", "time"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "CHUNK", chunk)
        assert events(graph(events=write(tmp_path_factory.mktemp("csv"), "e.csv", text.getvalue()))) == ordered(rows)


def test_lines_are_counted_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK", 64)
    with refused("line 92", "'x'"):
        graph(events=write(tmp_path, "e.csv", "src,dst,time\r\n" + '"a\r\nb",c,1\r\n\r\n' * 30 + "a,b,x\r\n"))


@pytest.mark.xfail(duckdb.__version__.startswith("1."), reason="DuckDB 1.5 imports pandas itself", strict=True)
def test_the_local_path_imports_neither_pandas_nor_pyspark(tmp_path):
    path = write(tmp_path, "e.csv", "src;dst;time;n\na;b;13/01/2024 10:00;1,5\n;b;2024-01-02T03:04:05Z;2\n")
    program = (
        "import sys; from timedmotif.inputs.load import *; "
        "from timedmotif.local.storage.database import LocalDatabase; "
        "print(load(LocalDatabase(), InputSettings(events=sys.argv[1])).shape.edges, "
        "{'pandas', 'pyspark'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", program, path], text=True).strip() == "1 set()"
