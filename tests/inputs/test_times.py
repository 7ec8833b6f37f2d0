"""Times are exact, whatever their format and the machine's zone."""

from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from input_support import edges, events, graph, refused
from timedmotif.inputs.times.parsing import TimeParseError, TimeParser
from timedmotif.inputs.times.time_column import read_times
from timedmotif.timebase import Timebase


def at(times, kind=None, **settings):
    count = len(times)
    return graph(events=pa.table({"src": range(count), "dst": range(count), "time": pa.array(times, kind)}), **settings)


def shown(times, kind=None, **settings):
    return [time for _, _, time in events(at(times, kind, **settings))]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14T15:04:05Z",
        "2024-03-14 15:04:05",
        "2024-03-14 15:04:05 UTC",
        "2024-03-14T20:34:05+05:30",
        "2024-03-14T16:04:05,000+0100",
        "2024-03-14T16:04:05+01:00[Europe/Paris]",
        "2024/3/14 15:04:05",
        "20240314T150405Z",
        "14.03.2024 15:04:05",
        "14/03/2024, 15:04:05",
        "3/14/24 3:04:05 PM",
        "14-Mar-2024 15:04:05",
        "March 14th, 2024 at 3:04:05 p.m.",
        "Thu, 14 Mar 2024 10:04:05 -0500 (CDT)",
        "14/Mar/2024:08:04:05 -0700",
        "Thu Mar 14 15:04:05 +0000 2024",
        "2024年3月14日 15:04:05",
    ],
)
def test_common_formats(text):
    assert TimeParser().read(text).value == datetime(2024, 3, 14, 15, 4, 5, tzinfo=timezone.utc).timestamp()


@pytest.mark.parametrize(
    "text", ["NA", "0x10", "1_000", "1,000", "inf", "10:00", "2023-02-29", "2024-01-01 25:00", "2024-01-01 10:00 IST"]
)
def test_what_is_no_time(text):
    with pytest.raises(TimeParseError):
        TimeParser().read(text)
    assert text in read_times(pa.array([text]), TimeParser())["problem"][0].as_py()


MOMENTS = st.datetimes(datetime(1600, 1, 1), datetime(2300, 1, 1)) | st.datetimes(
    datetime(2024, 10, 26), datetime(2024, 10, 28)
)
FORMATS = ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.%f789", "%Y-%m-%dT%H:%M:%S-03:30", "%d/%m/%Y %H:%M:%S"]
TEXTS = (
    st.builds(datetime.strftime, MOMENTS, st.sampled_from(FORMATS))
    | st.integers(-(2**63), 2**63 - 1).map(str)
    | st.decimals(-(10**18), 10**18, places=9).map(str)
)


@settings(max_examples=100)
@given(st.lists(TEXTS, min_size=1, max_size=12), st.sampled_from([None, "Europe/Paris", "-03:30"]))
def test_bulk_reading_agrees_with_reading_one_value(texts, zone):
    parser = TimeParser(zone)
    columns = read_times(pa.array(texts), parser)
    rows = zip(*(columns[name].to_pylist() for name in ("whole", "nanos", "flags", "other")), strict=True)
    assert list(rows) == [parser.read(text) for text in texts]


@pytest.mark.parametrize(
    ("times", "kind", "expected", "timebase"),
    [
        (["0.10", "3e-1"], None, ["0.1", "0.3"], Timebase("number", 1, 0)),
        ([0.1, 1289241911.72836], None, ["0.1", "1289241911.72836"], Timebase("number", 5, 0)),
        ([0.1, 1e-9], pa.float32(), ["0.1", "0.000000001"], Timebase("number", 9, 0)),
        ([Decimal("-1.250"), Decimal(2)], None, ["-1.25", "2"], Timebase("number", 2, -125)),
        ([str(-(2**63)), str(2**63 - 1)], None, [str(-(2**63)), str(2**63 - 1)], Timebase("number", 0, -(2**63))),
        ([7], pa.uint64(), ["7"], Timebase("number", 0, 0)),
        ([date(1969, 12, 31)], None, ["1969-12-31"], Timebase("date", 0, -86400)),
        (["0001-01-01", "9999-12-31"], None, ["0001-01-01", "9999-12-31"], Timebase("date", 0, -62135596800)),
        ([-1], pa.timestamp("ns"), ["1969-12-31T23:59:59.999999999Z"], Timebase("timestamp", 9, -1)),
        ([60_000], pa.timestamp("ms", "Asia/Tokyo"), ["1970-01-01T00:01:00Z"], Timebase("timestamp", 0, 60)),
    ],
)
def test_scale_and_origin(times, kind, expected, timebase):
    relations = at(times, kind, edge_per_event=True)
    assert relations.shape.timebase == timebase
    assert edges(relations, "id") == [(f"{row}->{row}@{time}",) for row, time in enumerate(expected)]


@pytest.mark.parametrize(
    ("times", "settings", "expected"),
    [
        ([-1, 9, 10], {"resolution": 10}, ["-10", "0", "10"]),
        ([-0.1, 0.7], {"resolution": "0.25"}, ["-0.25", "0.5"]),
        ([-0.1, 3.2, 1e15], {"resolution": 1.5}, ["-1.5", "3", "999999999999999"]),
        ([86_400_001], {"resolution": "1d", "time_unit": "ms"}, ["86400000"]),
        (["1969-12-31T23:00"], {"resolution": timedelta(days=1)}, ["1969-12-31T00:00:00Z"]),
        (["1970-01-02"], {"resolution": "7h"}, ["1970-01-01T21:00:00Z"]),
        ([1, 2, 2.5], {"until": 2}, ["1", "2"]),
        ([1, 19, 20], {"until": "10", "resolution": 10}, ["0", "10"]),
        ([60, 61], {"until": "1970-01-01T00:01:00Z", "time_unit": "s"}, ["60"]),
        (["2024-07-01 12:00"], {"timezone": "America/New_York"}, ["2024-07-01T16:00:00Z"]),
        (["2024-07-01 12:00Z"], {"timezone": "America/New_York"}, ["2024-07-01T12:00:00Z"]),
        ([datetime(2024, 1, 1, 12)], {"timezone": "+05:30"}, ["2024-01-01T06:30:00Z"]),
        (["2024-07-01"], {"timezone": "Asia/Tokyo", "until": "2024-07-01"}, ["2024-07-01"]),
        (["01/02/2024", "13/02/2024"], {}, ["2024-02-01", "2024-02-13"]),
        (["01/02/2024 9:30", "02/13/2024 0:00"], {}, ["2024-01-02T09:30:00Z", "2024-02-13T00:00:00Z"]),
        (["01/02/2024"], {"time_format": "%m/%d/%Y"}, ["2024-01-02"]),
        ([20240102], {"time_format": "%Y%m%d"}, ["2024-01-02"]),
        (["2024|5.123456789"], {"time_format": "%Y|%S.%f"}, ["2024-01-01T00:00:05.123456789Z"]),
    ],
)
def test_settings(times, settings, expected):
    assert shown(times, **settings) == expected


def test_the_origin():
    assert at([5], origin="-0.25").shape.timebase == Timebase("number", 2, -25)
    assert at([5], time_unit="ms").shape.timebase == Timebase("number", 0, 5, "ms")
    assert at([5000], time_unit="ms", origin="1970-01-01 00:00:02").shape.timebase.origin == 2000
    assert at(["1970-01-03"], origin=date(1970, 1, 2)).shape.timebase == Timebase("date", 0, 86400)


@pytest.mark.parametrize(
    ("times", "settings", "words"),
    [
        (["1", "0.1234567891"], {}, ["row 2", "0.1234567891", "nine"]),
        ([0.1 + 0.2], {}, ["0.30000000000000004", "nine"]),
        ([str(2**63)], {}, [str(2**63), "64 bits"]),
        ([str(2**62), "0.5"], {}, [str(2**62), "64 bits", "--resolution"]),
        (["5", "2024-01-01"], {}, ["row 1", "row 2"]),
        (["01/02/2024", "03/03/2024"], {}, ["ambiguous", "2024-02-01", "2024-01-02", "--time-format"]),
        (["13/02/2024", "02/13/2024"], {}, ["row 1", "row 2", "--time-format"]),
        (["2024-01-01"], {"time_format": "%d/%m/%Y"}, ["2024-01-01", "%d/%m/%Y"]),
        (["2024-01-01"], {"time_format": "dd/MM/yyyy"}, ["strptime"]),
        ([5], {"timezone": "Mars/Olympus"}, ["Mars/Olympus"]),
        ([5], {"origin": 6}, ["--origin 6", "first timepoint, 5"]),
        ([5], {"resolution": "1h"}, ["--time-unit"]),
        ([-(2**63)], {"resolution": 10}, ["--resolution", "64 bits"]),
        ([5], {"resolution": 0}, ["above 0"]),
        ([5], {"until": "2024-01-01"}, ["--until", "--time-unit"]),
        (["2024-01-01"], {"resolution": 5}, ["5d"]),
        (["2024-01-01"], {"origin": 5}, ["--origin 5", "plain number"]),
    ],
)
def test_refusals(times, settings, words):
    with refused(*words):
        at(times, **settings)


@pytest.mark.parametrize(
    ("wall", "instant"), [("2024-03-31 02:30", "2024-03-31T01:30:00Z"), ("2024-10-27 02:30", "2024-10-27T00:30:00Z")]
)
def test_a_time_that_the_clocks_skip_or_repeat(caplog, wall, instant):
    assert shown([wall], timezone="Europe/Paris") == [instant]
    assert "row 1" in caplog.text and "Europe/Paris" in caplog.text
    with refused("skipped or repeated", "offset"):
        at([wall], timezone="Europe/Paris", strict=True)
