"""`$name`: typed values that never become query text."""

from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import timedmotif as tm
from timedmotif.errors import QueryError
from timedmotif.query.parser import parse

ODD = "x' OR '1'='1\" } \\ $v\n# {0}"


@pytest.fixture(scope="module")
def graph():
    events = pa.table({"src": [ODD, "7", "b"], "dst": ["b", "b", "c"], "time": [0, 30, 90], "label": ["p", "q", "q"]})
    with tm.TemporalGraph.from_events(events, time_unit="s") as opened:
        yield opened


@pytest.mark.parametrize(
    "value",
    [ODD, "", 7, -(2**63), -0.1, 1e300, float("-inf"), Decimal("-1.50"), True, None, date(2024, 2, 29), [1, -2]]
    + [datetime(2024, 1, 1, 9, 30, 0, 5, timezone(timedelta(hours=2))), np.int64(3), np.float64(0.5)],
    ids=repr,
)
def test_a_value_comes_back_as_it_was_given(graph, value):
    text = 'MATCH ("b") RETURN $v AS v'
    assert graph.match(text, params={"v": value})["v"].to_pylist() == [value]
    query = parse(text, {"v": value})
    assert parse(query.text) == query  # so a checkpoint belongs to the values


def test_constants_labels_bounds_and_lists(graph):
    text = "MATCH ($who)-[x:$kind]->()-[y]->() WHEN sequence(x, y, gap <= $soon) RETURN y.dst LIMIT $n"
    for who, kind, soon, rows in [(ODD, "p", "2m", 1), (7, "q", timedelta(minutes=1), 1), (7, "q", 59.5, 0)]:
        assert graph.count(text, params={"who": who, "kind": kind, "soon": soon, "n": 5}) == rows
    for test in ("a IN $ids", "a IN ($ids)", "array_contains($ids, a)", "EXISTS { (a) WHERE a IN $ids }"):
        assert graph.count(f"MATCH (a) WHERE {test}", params={"ids": [ODD, "c"]}) == 2
    built = tm.Pattern().edge(tm.Pattern.parameter("who"), "x", "b")
    assert graph.why(built, x="7->b:q", params={"who": 7}).accepted


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        ("MATCH ($w)", 1, r"--param w=VALUE.*\n.*\n.*\n +\^\^$"),
        ("MATCH ($v)", 1.5, "text or a whole number"),
        ("MATCH ()-[$v]->()", "y", "never for a name"),
        ("MATCH ()-[y]->() WHEN sequence(y, gap < $v)", "1) or sequence(y", "Give a number"),
        ("MATCH ()-[y]->() WHEN sequence(y, gap < $v)", -1, "negative"),
        ("MATCH (a) RETURN a LIMIT $v", "1h", "whole number"),
        ("MATCH (a) WHERE a IN $v", [], "empty list"),
        ("MATCH (a) WHERE a = $v", {"a": 1}, "is a dict"),
    ],
)
def test_a_value_that_does_not_fit(text, value, message):
    with pytest.raises(QueryError, match=message):
        parse(text, {"v": value})


@pytest.mark.parametrize(
    ("rest", "value", "message"),
    [
        ("WHERE y.time > $v + $50", 1, "no currency sign"),
        ("WHERE a = $v", ["b", "c"], r"write IN \$v"),
        ("WHERE a IN $v", "b,c", "a parameter that is a list"),
        ("; ($v)", ["b", "c"], r"WHERE a.id IN \$v"),
        ("WHERE length(a) > $v", timedelta(hours=1), "is a duration, and a number is due"),
        ("WHERE TIMESTAMP '2024-01-01' + $v > DATE '2024-01-02'", "1h", r"INTERVAL \$v MINUTES"),
        ("-[e]->{1,$v}()", "1h", "Give a whole number"),
        ("RETURN a LIMIT $v", [1], r"is \[1\]. Give a whole number"),
    ],
)
def test_a_value_of_the_wrong_kind_gets_the_mend(graph, rest, value, message):
    with pytest.raises(QueryError, match=message):
        graph.count(f"MATCH (a)-[y]->(b) {rest}", params={"v": value})
