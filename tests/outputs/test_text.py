import csv
import io
from datetime import date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from timedmotif.outputs.text import as_text, write_csv


def written(table, escape_formulas=False):
    stream = io.BytesIO()
    assert write_csv(table.column_names, table.to_batches(2), stream, escape_formulas) == len(table)
    return stream.getvalue().decode()


@pytest.mark.parametrize(
    ("values", "kind", "texts"),
    [
        ([-(2**63), None], pa.int64(), ["-9223372036854775808", None]),
        ([1.0, -0.5, None, 123456789012.0, 1e30], pa.float64(), ["1.0", "-0.5", None, "123456789012.0", "1e+30"]),
        ([float("inf"), float("nan")], pa.float64(), ["inf", "nan"]),
        ([Decimal(0), Decimal("1E-9")], pa.decimal128(20, 9), ["0.000000000", "0.000000001"]),
        ([True, False], pa.bool_(), ["true", "false"]),
        ([date(1872, 11, 30)], pa.date32(), ["1872-11-30"]),
        ([datetime(1969, 1, 1, 0, 0, 10)], pa.timestamp("us"), ["1969-01-01T00:00:10Z"]),
        ([0, 1500], pa.timestamp("ms", "Asia/Tokyo"), ["1970-01-01T00:00:00Z", "1970-01-01T00:00:01.5Z"]),
        ([timedelta(hours=25)], pa.duration("us"), ["1 day, 1:00:00"]),
        ([(0, 1, 3600 * 10**9)], pa.month_day_nano_interval(), ["1 day, 1:00:00"]),
        ([["é", None]], pa.list_(pa.string()), ['["é", null]']),
        ([None], pa.null(), [None]),
    ],
)
def test_spelling(values, kind, texts):
    assert as_text(pa.array(values, kind)).to_pylist() == texts


@given(st.lists(st.tuples(st.text('a,"\r\n é'), st.floats(allow_nan=False))))
def test_csv_reads_back(rows):
    table = pa.table({'a "name",': pa.array([row[0] for row in rows], pa.string()), "x": [row[1] for row in rows]})
    header, *read = csv.reader(io.StringIO(written(table), newline=""))
    assert header == table.column_names
    assert [(text, float(number)) for text, number in read] == rows


def test_a_lone_null_is_not_a_blank_line():
    assert written(pa.table({"y": [None, 1]})) == 'y\n""\n1\n'


@pytest.mark.parametrize("text", ["=1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", " =1", "=\n1", "＝1"])
def test_formulas_are_escaped(text):
    assert as_text(pa.array([text]), escape_formulas=True).to_pylist() == ["'" + text]


def test_numbers_and_plain_text_are_not():
    table = pa.table({"=n": [-1, -2, 3, 4], "s": ["-1.5e3", "+7", "a=b", "-"]})
    assert written(table, escape_formulas=True) == "'=n,s\n-1,-1.5e3\n-2,+7\n3,a=b\n4,-\n"


def test_timestamps_in_an_array_are_spelled_as_in_a_column():
    times = pa.array([[0, 10_250_000]], pa.list_(pa.int64())).cast(pa.list_(pa.timestamp("us", "UTC")))
    assert as_text(times).to_pylist() == ['["1970-01-01T00:00:00Z", "1970-01-01T00:00:10.25Z"]']
