"""Values keep their meaning while types change, and both engines store and hash them alike."""

from contextlib import closing
from datetime import date, datetime, timezone
from decimal import Decimal

import pyarrow as pa
import pytest

from checkpoints import csv, local, rows
from timedmotif.incremental.checksums import row_hash
from timedmotif.incremental.local_backend import LocalBackend
from timedmotif.incremental.sql import Ranges, merge_ranges, rows_of, select
from timedmotif.incremental.values import as_text, from_text, merged_schema, wider
from timedmotif.inputs.raw import TEXT, SourceSchema

VALUES = {
    "timestamp": pa.array(
        [datetime(1969, 12, 31, 23, 59, 59, 999999, timezone.utc), datetime(2024, 3, 31, tzinfo=timezone.utc), None],
        pa.timestamp("us", "UTC"),
    ),
    "date": pa.array([date(1872, 11, 30), date(2024, 2, 29), None]),
    "double": pa.array([1e7, float("-inf"), -1.25e-7]),
    "float": pa.array([0.1, 3e38, 2], pa.float32()),
    "decimal(9,2)": pa.array([Decimal("100.00"), Decimal("0.10"), Decimal("-7.05")], pa.decimal128(9, 2)),
    "decimal(20,0)": pa.array([Decimal(100), Decimal(2**64 - 1), None], pa.decimal128(20, 0)),
    "boolean": pa.array([True, False, None]),
    "string": pa.array(["é\n\x1f", "", None]),
    "array<string>": pa.array([['a"b\x1f', None], [], None]),
    "array<bigint>": pa.array([[1, None, -2], [], None]),
}


def test_types_widen():
    assert wider("bigint", "decimal(19,2)") == "decimal(21,2)"
    assert [wider(*pair) for pair in [("date", "timestamp"), ("bigint", "double")]] == ["timestamp", "double"]
    assert [wider("double", kind) for kind in ("float", "decimal(9,2)", "date")] == ["double", "double", "string"]
    old = SourceSchema("a", ids={"src": "integer"}, attributes={"Amount": "bigint", "note": "string"})
    both = merged_schema(
        old, SourceSchema("b", ids={"src": "text"}, attributes={"amount": "double", "note": "date", "x": TEXT})
    )
    assert (both.ids, both.attributes) == ({"src": "text"}, {"Amount": "double", "note": TEXT, "x": TEXT})


def texts_and_hashes(backend):
    """Checks that every value comes back from its text."""
    database, dialect, types = (
        backend.database,
        backend.database.dialect,
        {f"c{at}": kind for at, kind in enumerate(VALUES)},
    )
    batch = pa.RecordBatch.from_arrays([*VALUES.values(), pa.array([0, 1, 2])], [*types, "n"])
    table = database.store([batch], batch.schema)
    texts = {name: as_text(dialect, name, kind) for name, kind in types.items()}
    same = " AND ".join(f"({from_text(dialect, texts[n], kind)} IS NOT DISTINCT FROM {n})" for n, kind in types.items())
    assert rows_of(database, "SELECT count(*) AS n FROM {t}", t=select(database, table, where=same)) == [(3,)]
    listed = ", ".join(f"{text} AS {name}" for name, text in texts.items())
    return rows_of(
        database, f"SELECT {listed}, {row_hash(dialect, 'matches', types)} AS h FROM {{t}} ORDER BY n", t=table
    )


def test_attributes_come_back_from_their_text(tmp_path):
    with closing(LocalBackend(str(tmp_path))) as backend:
        found = texts_and_hashes(backend)
    assert [(row[2], row[4]) for row in found] == [("10000000", "100"), ("-Infinity", "0.1"), ("-1.25E-7", "-7.05")]
    assert (found[0][0], found[0][5]) == ("1969-12-31 23:59:59.999999Z", "100")


def test_both_engines_give_the_same_texts_and_hashes(spark, tmp_path):
    from timedmotif.incremental.spark_backend import SparkBackend

    with closing(LocalBackend(str(tmp_path))) as here, closing(SparkBackend(spark, str(tmp_path))) as there:
        assert texts_and_hashes(there) == texts_and_hashes(here)


@pytest.mark.parametrize(("large", "kind", "changed"), [(2**53, "double", 1), (2**53 + 1, "string", 5)])
def test_a_first_decimal_changes_no_match_unless_it_rounds_one(tmp_path, large, kind, changed):
    checkpoint = local(tmp_path, "MATCH (a)-[y]->(b) RETURN y.amount", edge_per_event=True)
    checkpoint.update(pa.table({"src": [1, 1], "dst": [2, 2], "time": [1, 2], "amount": [-265, large]}))
    checkpoint.update(pa.table({"src": [1], "dst": [2], "time": [3], "amount": [0.5]}))
    assert (len(checkpoint.changes(2)), str(checkpoint.changes()["amount"].type)) == (changed, kind)
    assert rows(checkpoint.answer()) == [(-265,), (0.5,), (float(large),)]
    checkpoint.verify()


def test_whole_amounts_may_be_followed_by_decimal_ones(tmp_path):
    checkpoint = local(tmp_path / "state", "MATCH (a)-[y]->(b) RETURN y.amount", edge_per_event=True)
    for time, amount in enumerate(["265", "0.5"]):
        checkpoint.update(csv(tmp_path / f"{time}.csv", f"a,b,{time},{amount}", "src,dst,time,amount"))
    assert not checkpoint.update(tmp_path / "1.csv")["changed"]
    assert rows(checkpoint.answer()) == [(0.5,), (265,)]
    assert rows(checkpoint.changes(), "_run", "_change", "amount") == [(1, "added", 265), (2, "added", 0.5)]
    checkpoint.verify()


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05T12:00:00Z"],
        [f"1969-12-31T23:59:{second}Z" for second in ("01.0004", "02.9999", "03.5", "58", "59.000000001")],
        ["-3.5", "-2.5", "1.5", "2", "2.125"],
    ],
)
def test_matches_become_certain_with_times_of_any_kind_which_may_get_finer(tmp_path, times):
    query = 'MATCH (a)-[y]->(b) WHEN count(y) = 1 or count(y) >= 2 RETURN a AS `it\'s "a"`'
    checkpoint, at_once = local(tmp_path / "runs", query), local(tmp_path / "at once", query)
    events = [f"{src},z,{time}" for src, time in zip("aabbc", times, strict=True)]
    for end in (3, 4, 5):
        checkpoint.update(csv(tmp_path / "e.csv", " ".join(events[:end])))
    at_once.update(tmp_path / "e.csv")
    assert rows(checkpoint.matches()) == rows(at_once.matches())
    assert [row[-1] is None for row in rows(checkpoint.matches())] == [False, False, True]
    assert rows(checkpoint.changes(2), "_change") == [("confirmed",)]
    checkpoint.verify()


def test_ranges_are_joined_where_they_are_nearest():
    assert merge_ranges([(5, 6), (1, 2), (3, 3), (20, 21), (9, 9)]) == [(1, 3), (5, 6), (9, 9), (20, 21)]
    assert merge_ranges([(1, 3), (5, 6), (9, 9), (20, 21)], most=2) == [(1, 9), (20, 21)]
    assert [Ranges("t", [(1, 3), (9, None)]).overlap(*ends) for ends in [(4, 8), (3, 4), (None, None)]] == [0, 1, 1]
