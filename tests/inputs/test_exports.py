"""Published log formats, archives and workbooks, and the limits on their size."""

import errno
import gzip
import io
import zipfile
from datetime import date, datetime, time

import openpyxl
import pyarrow as pa
import pytest

from input_support import edges, events, graph, nodes, refused, write
from timedmotif.errors import TransientError
from timedmotif.inputs import raw
from timedmotif.inputs.formats import archives
from timedmotif.inputs.formats.text import decoding

CSV = "src,dst,time\n007,b,1\n"
EXPECTED = [("007", "b", "1")]
HEADER = ["src", "dst", "time"]
ZEEK = (
    "#separator \\x09\n#set_separator\t,\n#empty_field\t(empty)\n#unset_field\t-\n#path\thttp\n"
    "#fields\tts\tid.orig_h\tid.resp_h\tuser_agent\tbytes\n#types\ttime\taddr\taddr\tstring\tcount\n"
    '1.5\th1\th2\t"odd, agent\t900\n2.5\th2\th3\t(empty)\t-\n#close\t2024-04-03-11-00-00\n'
)
IIS = (
    "#Software: Internet Information Services\n#Version: 1.0\n#Date: 2024-01-31 09:00:00\n"
    "#Fields: date time s-ip cs-username c-ip time-taken\n2024-01-31 09:05:00 h2 - h1 15\n"
)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def zstd(text):
    return pa.compress(text.encode(), "zstd", asbytes=True)


def workbook(sheets, change=None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(content)
    return content.getvalue()


PACKED = {
    "e.zip": zipped({"a/e.csv": CSV, "README.md": "x", "__MACOSX/a/._e.csv": "x", "a/": ""}),
    "gzip.zip": zipped({"e.csv.gz": gzip.compress(CSV.encode())}),
    "json.zip": zipped({"e.json": '[{"src": "007", "dst": "b", "time": 1}]'}),
    "book.zip": zipped({"e.xlsx": workbook({"Sheet": [HEADER, ["007", "b", 1]]})}),
    "e.csv.zst": zstd(CSV),
    "frames.zst": zstd(CSV[:15]) + zstd(CSV[15:]),
    "e.xlsx": workbook(
        {"Notes": [["Read me"], ["Some words", "and more"]], "Empty": [], "Data": [HEADER, ["007", "b", 1.0]]}
    ),
    "no ending": zipped({"e.csv": CSV.encode("utf-16")}),
}


@pytest.mark.parametrize("copies", [1, 2])
def test_zeek(tmp_path, caplog, copies):
    relations = graph(events=write(tmp_path, "http.log", ZEEK * copies))
    assert events(relations, "user_agent", "bytes") == [
        ("h1", "h2", "1.5", '"odd, agent', 900),
        ("h2", "h3", "2.5", None, None),
    ]
    assert not caplog.text


@pytest.mark.parametrize(
    "content",
    [
        IIS,
        (IIS * 2).replace("\n", "\r\n"),
        "#Version: 1.0\n#Fields: date time s-ip cs-username c-ip time-taken\n2024-01-31\t09:05:00\th2\t-\th1\t15\n",
        "# fields time-taken c-ip s-ip cs-username time\n15 h1 h2 - 2024-01-31T09:05:00Z\n",
        "#Fields: date-time,client-ip,server-ip,cs-username,time-taken\n2024-01-31T09:05:00.000Z,h1,h2,,15\n",
    ],
)
def test_w3c(tmp_path, content):
    relations = graph(events=write(tmp_path, "u_ex.log", content))
    assert events(relations, "cs-username", "time-taken") == [("h1", "h2", "2024-01-31T09:05:00Z", None, 15)]


def test_fields_that_change_are_refused(tmp_path):
    with refused("line 9", "fields change"):
        graph(events=write(tmp_path, "u_ex.log", IIS + IIS.replace("s-ip cs-username c-ip", "c-ip cs-username s-ip")))


def test_kibana(tmp_path):
    content = '"@timestamp","source.ip","destination.ip","source.bytes"\n"Oct 7, 2023 @ 10:34:30.889",h1,h2,"12,000"\n'
    relations = graph(events=write(tmp_path, "e.csv", content))
    assert events(relations, "source.bytes") == [("h1", "h2", "2023-10-07T10:34:30.889Z", 12000)]


def test_a_delimiter_of_several_characters(tmp_path):
    relations = graph(events=write(tmp_path, "ratings.dat", "1::1::4.5::978300760\n"), time=4, bipartite=True)
    assert events(relations, "column3") == [("src/1", "dst/1", "978300760", 4.5)]
    relations = graph(events=write(tmp_path, "e.txt", 'src||dst||time\na|b||"c||d"||1\n'), delimiter="||")
    assert events(relations) == [("a|b", "c||d", "1")]


def test_a_failing_mount_is_not_bad_input():
    class Stale(io.BytesIO):
        def read(self, size=-1):
            raise OSError(errno.ESTALE, "Stale file handle")

    with pytest.raises(TransientError, match="again"):
        list(archives.blocks(Stale(), 10))


def test_a_last_header_that_covers_many_fields(tmp_path, caplog):
    content = "user_id,item_id,timestamp,state_label,{}\n0,5,0.0,0,0.5,0.25,1.5\n1,6,4.0,1,0.5,0.75,2.5\n"
    for name, warns in (("comma_separated_list_of_features", False), ("rest", True)):
        relations = graph(events=write(tmp_path, "e.csv", content.format(name)))
        assert events(relations, "state_label", name) == [
            (0, 5, "0", 0, "0.5,0.25,1.5"),
            (1, 6, "4", 1, "0.5,0.75,2.5"),
        ]
        assert ("more fields" in caplog.text) == warns
    with refused("line 2", "5 fields"):  # a decimal comma, or a row name
        graph(events=write(tmp_path, "e.csv", "src,dst,time,amount\n1,2,3,12,50\n1,2,4,13,50\n"))


@pytest.mark.parametrize("name", PACKED)
def test_archives_and_workbooks(tmp_path, name):
    assert events(graph(events=write(tmp_path, name, PACKED[name]))) == EXPECTED


def test_an_archive_of_several_files_is_like_a_folder(tmp_path):
    members = {"1.csv": CSV, "2.csv": "time;dst;src\n2;c;b\n"}
    assert events(graph(events=write(tmp_path, "e.zip", zipped(members)))) == [*EXPECTED, ("b", "c", "2")]
    with refused("e.zip!/2.csv, line 3", "'soon'"):
        graph(events=write(tmp_path, "e.zip", zipped(members | {"2.csv": CSV + "a,b,soon\n"})))
    assert raw.file_path("x/e.zip!/2.csv") == raw.file_path(raw.split_name("x/e.zip", 7)) == "x/e.zip"


def with_password(content):
    at = content.rindex(b"PK\x01\x02") + 8
    return content[:at] + b"\x01" + content[at + 1 :]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PACKED["e.zip"][:-30], ["damaged"]),
        (zstd(CSV * 1000)[:-5], ["cut short"]),
        (zipped({"README": "x"}), ["no data file", "README"]),
        (zipped({"inner.zip": PACKED["e.zip"]}), ["inside an archive"]),
        (with_password(zipped({"e.csv": CSV})), ["password"]),
        (zipped({"mimetype": "x", "content.xml": "x"}), ["OpenDocument", "xlsx"]),
        (zipped({"[Content_Types].xml": "<"}), ["workbook cannot be read"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ["xls"]),
        (gzip.compress(b"e.csv".ljust(257, b"\0") + b"ustar\0"), ["tar"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_what_cannot_be_unpacked(tmp_path, content, words):
    with refused("e.bin", *words):
        graph(events=write(tmp_path, "e.bin", content))


def test_the_cells_of_a_workbook(tmp_path, caplog):
    rows = [
        ["Payments, March"],
        [],
        [None, "#", "From", "To", "Date", "Time", "amount", "paid", "at", "note"],
        [
            None,
            1,
            7,
            "#go",
            date(2024, 3, 1),
            time(9, 5),
            0.1 + 0.2,
            True,
            datetime(2024, 3, 1),
            'a,"b"\nc',
            None,
            "check",
        ],
        [None, 2, 1234567890123456, 2.0, date(2024, 3, 2), time(0, 0), "1,250.50"],
    ]

    def pad(book):
        book.active["C4"].number_format = "000"

    relations = graph(
        events=write(tmp_path, "e.xlsx", workbook({"March": rows}, pad)), time="Date+Time", timezone="+01:00"
    )
    first, second = events(relations, "#", "amount", "paid", "note")
    assert first == ("007", "#go", "2024-03-01T08:05:00Z", 1, 0.3, True, 'a,"b"\nc')
    assert second == ("1234567890123456", "2", "2024-03-01T23:00:00Z", 2, 1250.5, None, None)
    assert (relations.edge_field("Date").type, relations.edge_field("at").type) == ("date", "timestamp")
    assert not caplog.text


def test_sheets(tmp_path):
    sheets = {"Jan": [HEADER, ["a", "b", 1]], "Feb": [HEADER, ["b", "c", 2]], "Nodes": [["vid", "label"], ["b", "x"]]}
    path = write(tmp_path, "e.xlsx", workbook(sheets))
    with refused("'Jan', 'Feb'", "--sheet"):
        graph(events=path)
    with refused("--sheet Mar", "'Feb'"):
        graph(events=path, sheet="Mar")
    for sheet in ("feb", 2):
        assert nodes(graph(events=path, nodes=path, sheet=sheet), "id", "label") == [("b", "x"), ("c", None)]
    hidden = workbook(sheets, lambda book: setattr(book["Feb"], "sheet_state", "hidden"))
    assert edges(graph(events=write(tmp_path, "e.xlsx", hidden)), "id") == [("a->b",)]


def test_formulas_and_errors_in_a_workbook(tmp_path, caplog):
    content = workbook({"Sheet": [[*HEADER, "n"], ["a", "b", 1, "=2*3"]]})
    assert events(graph(events=write(tmp_path, "e.xlsx", content)), "n") == [("a", "b", "1", None)]
    assert "no saved result, such as in D2" in caplog.text
    caplog.clear()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {
            name: archive.read(name).replace(b"<v />", b"<v>6</v>").replace(b"<v></v>", b"<v>6</v>")
            for name in archive.namelist()
        }
    assert events(graph(events=write(tmp_path, "e.xlsx", zipped(members))), "n") == [("a", "b", "1", 6)]
    assert not caplog.text
    with refused("line 4", "'#REF!'"):
        graph(events=write(tmp_path, "e.xlsx", workbook({"Sheet": [HEADER, ["a", "b", 1], [], ["a", "b", "#REF!"]]})))


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode())])
@pytest.mark.parametrize(
    ("line", "above"), [("a,b,1{}\n", CSV), ('{{"src": "{}"}}', '{"src": 1, "dst": 2, "time": 3}\n\n')]
)
def test_too_long_a_line_is_refused(tmp_path, monkeypatch, pack, line, above):
    for name in ("LONGEST_LINE", "LONGEST_JSON_LINE"):
        monkeypatch.setattr(decoding, name, 1 << 20)
    monkeypatch.setattr(decoding, "CHUNK", 300_000)
    with refused("line 3", "limit of 1 MB"):
        graph(events=write(tmp_path, "e.txt", pack(above + line.format("0" * (1 << 20)))))
    assert events(graph(events=write(tmp_path, "e.txt", pack(CSV + "#" * (1 << 20) + "\n")))) == EXPECTED


@pytest.mark.parametrize(
    "pack", [lambda text: gzip.compress(text.encode()), zstd, lambda text: zipped({"e.csv": text})]
)
def test_an_archive_that_expands_too_far_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED", 1 << 20)
    with refused("1 MB", "250 times", "limit"):
        graph(events=write(tmp_path, "e.bin", pack(CSV + "a,b,1\n" * 1_000_000)))
    ordinary = "src,dst,time\n" + "".join(f"a,b,{at}\n" for at in range(150_000))
    assert graph(events=write(tmp_path, "e.bin", pack(ordinary))).shape.activations == 150_000
