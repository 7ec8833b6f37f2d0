"""Numbers are ordered as numbers however they are written, or else a warning says that they are not."""

import pickle
from decimal import Decimal

import pyarrow as pa
import pytest

from engines import answer, opened
from input_support import events, graph, local, write
from timedmotif.inputs.rows import read
from timedmotif.inputs.schema.inference import gather_statistics, infer_schema, merge_statistics
from timedmotif.inputs.settings import InputSettings

BIG = 10**20
WRITTEN = {  # name: (three cells, their type, their values)
    "dashes": (["900", "-", "\u2014"], "bigint", [900, None, None]),
    "past 64 bits": ([f"{BIG + 1}", "-5", "9" * 38], "decimal(38,0)", [BIG + 1, -5, 10**38 - 1]),
    "long and fractional": ([f"{BIG + 1}", "0.5", "7"], "decimal(38,9)", [BIG + 1, Decimal("0.5"), 7]),
    "long with commas": ([f"{BIG + 1:,}", "9,000", "7"], "decimal(38,0)", [BIG + 1, 9000, 7]),
    "last point": (["900.", "-95.", "1.5"], "double", [900, -95, 1.5]),
    "spaces": (["1 100", "1\u00a0200,25", "-95"], "double", [1100, 1200.25, -95]),
    "narrow spaces and a point": (["1\u202f100", "1 200.25", "95"], "double", [1100, 1200.25, 95]),
    "three places after spaces": (["1 200,250", "3", ""], "double", [1200.25, 3, None]),
    "apostrophes": (["1'100.50", "1\u2019000", "95"], "double", [1100.5, 1000, 95]),
    "dots": (["1.234.567", "1.100", "95"], "double", [1234567, 1100, 95]),
    "lakhs": (["1,23,456.50", "1,100", "95"], "double", [123456.5, 1100, 95]),
    "dollars": (["$1,250.50", "-$980.00", "0"], "double", [1250.5, -980, 0]),
    "accounting": (["$ (5.00)", "($1,000.00)", "$ -"], "double", [-5, -1000, None]),
    "euros after": (["1.250,50 €", "-980,00\u00a0€", "n/a"], "double", [1250.5, -980, None]),
    "whole pounds": (["£900", "£-95", "£12000"], "bigint", [900, -95, 12000]),
    "code before": (["CHF 1'250.50", "CHF 95", ""], "double", [1250.5, 95, None]),
    "code after": (["900 USD", "95.5 USD", "7USD"], "double", [900, 95.5, 7]),
    "reais": (["R$ 1.250,50", "R$ 95,00", "R$ 7"], "double", [1250.5, 95, 7]),
    "addresses": (["192.168.100.200"] * 3, "string", ["192.168.100.200"] * 3),
    "references": (["EUR12", "EUR13", "EUR14"], "string", ["EUR12", "EUR13", "EUR14"]),
    "dashed text": (["-", "ann", "bob"], "string", ["-", "ann", "bob"]),
}
MOSTLY = {  # name: five cells, of which the second is above the first and the third below it; the others are not
    "word": ["900", "12000", "95", "pending", "void"],
    "grouped": ["900", "12,000.50", "95", "pending", "-"],
    "comma": ["900,5", "12.000,50", "95,25", "tbd", ""],
    "other currency": ["$900", "$12,000", "$95", "€5000", "€7"],
    "zeros": ["0900", "12000", "095", "", "NA"],
    "plus": ["+9000000", "+12000000", "+95", "", ""],
    "exact": [f"{BIG + 1}", f"{BIG + 2}", f"{BIG}", "overflow", ""],
    "too long": ["9" * 40, "1" + "0" * 41, "95", "", ""],
}


def table(tmp_path, columns, name="e.tsv"):
    """Row n is an edge from `hub` to n."""
    rows = [["src", "dst", "time", *columns]]
    rows += [["hub", f"n{at}", "1", *cells] for at, cells in enumerate(zip(*columns.values(), strict=True))]
    return write(tmp_path, name, "".join("\t".join(row) + "\n" for row in rows))


def check_written_forms(database, tmp_path):
    relations = graph(database, events=table(tmp_path, {name: cells for name, (cells, _, _) in WRITTEN.items()}))
    columns = list(zip(*events(relations, *WRITTEN), strict=True))[3:]
    found = {
        name: (relations.edge_field(name).type, list(values)) for name, values in zip(WRITTEN, columns, strict=True)
    }
    assert found == {name: (kind, values) for name, (_, kind, values) in WRITTEN.items()}


def check_mostly_numbers(session, tmp_path, caplog):
    orders = ", ".join(f"y.`{name}` > x.`{name}` AS c{at}" for at, name in enumerate(MOSTLY))
    with opened({"events": table(tmp_path, MOSTLY)}, session) as loaded:
        rows = answer(loaded, f'MATCH ("n0")<-[x]-(a)-[y]->(b) RETURN b, y.word AS word, {orders}')
    outcomes = [False, True, False, None, None]
    assert rows == [(f"n{at}", MOSTLY["word"][at], *[outcomes[at]] * len(MOSTLY)) for at in range(5)]
    assert all(words in caplog.text for words in ["line 5: 'pending'", "'€5000'", "'overflow'", "15 digits"])
    assert "'zeros'" not in caplog.text


def test_written_forms(tmp_path, caplog):
    check_written_forms(None, tmp_path)
    assert not caplog.text


def test_mostly_numbers_are_ordered_as_numbers(tmp_path, caplog):
    check_mostly_numbers(None, tmp_path, caplog)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("y.n > 1000", [1]),
        ("y.n <= '900'", [0, 2]),
        ("y.n BETWEEN 100 AND 20000", [0, 1]),
        ("y.n = 12000.5", [1]),
        ("y.n IN (95, 12000.5)", [1, 2]),
        ("y.n * 2 > 20000", [1]),
        ("greatest(y.n, '100') = 100", [2, 3, 4]),
        ("coalesce(y.n, '0') > '1000'", [1]),
        ("y.n = 'pending'", [3]),
        ("y.n >= 'a'", [3]),
    ],
)
@pytest.mark.parametrize("typed", [False, True])
def test_each_way_to_use_mostly_numbers(tmp_path, condition, expected, typed):
    cells = MOSTLY["grouped"]
    frame = pa.table({"src": ["hub"] * 5, "dst": [f"n{at}" for at in range(5)], "time": [1] * 5, "n": cells})
    with opened({"events": frame if typed else table(tmp_path, {"n": cells})}) as loaded:
        assert answer(loaded, f"MATCH (a)-[y]->(b) WHERE {condition} RETURN b") == [(f"n{at}",) for at in expected]


@pytest.mark.parametrize(
    ("cells", "warns"),
    [
        (["900", "95", "open", "closed"], True),
        (["900 ms", "95 ms", "7 ms", "1.5 s"], True),
        (["90%", "9.5%", "7%", "100%"], True),
        (["$900", "€95", "£7", "¥100"], True),
        (["31/01/2024", "01/02/2024", "02/02/2024", "-"], True),
        (["900", "95", *"??????"], True),
        (["0x384", "0x5f", "0x2ee0", "0x0"], True),
        (["9:05", "10:05", "8:00", "0:30"], True),
        (["0xa1", "0xb2", "0xc3", "0x00"], False),
        (["ann", "bob", "h2", "7"], False),
        (["10.0.0.1", "10.0.0.2", "9.9.9.9", "1.1.1.1"], False),
    ],
)
def test_ordering_as_text_warns_if_the_column_looks_numeric(tmp_path, caplog, cells, warns):
    with opened({"events": table(tmp_path, {"n": cells})}) as loaded:
        answer(loaded, "MATCH (b)<-[x]-(a)-[y]->(c) WHERE x.n = y.n RETURN x.n")
        assert not caplog.text
        pairs = answer(loaded, "MATCH (b)<-[x]-(a)-[y]->(c) WHERE x.n < y.n RETURN x.n AS low, y.n AS high")
    assert sorted(pairs) == sorted((low, high) for low in cells for high in cells if low < high)
    assert caplog.text.count("alphabetically") == warns


def test_sorting_and_aggregates_use_the_numbers(tmp_path):
    with opened({"events": table(tmp_path, {"n": MOSTLY["grouped"]})}) as loaded:
        assert answer(loaded, "MATCH (a)-[y]->(b) RETURN b ORDER BY y.n DESC LIMIT 1") == [("n1",)]
        assert answer(loaded, "MATCH (a)-[y]->(b) WITH y.n AS n RETURN min(n) AS low, sum(n) AS s") == [(95, 12995.5)]


def test_text_ids_keep_a_total_order_and_warn(tmp_path, caplog):
    with opened({"events": write(tmp_path, "e.csv", "src,dst,time\n900,95,1\n95,x,2\n")}) as loaded:
        assert answer(loaded, "MATCH (a)-[y]->(b) WHERE a.id < b.id RETURN a, b") == [("900", "95"), ("95", "x")]
    assert "alphabetically" in caplog.text


@pytest.mark.parametrize(
    ("cells", "warns"), [(["1.250", "980"], True), (["1,250", "980"], True), (["1,250", "9,5"], False)]
)
def test_a_doubtful_separator_is_pointed_out(tmp_path, caplog, cells, warns):
    path = write(tmp_path, "e.csv", "src;dst;time;n\na;b;1;{}\nb;c;2;{}\n".format(*cells))
    assert events(graph(events=path), "n")[0][3] == 1.25
    assert ("separates thousands" in caplog.text) == warns


@pytest.mark.parametrize(
    ("delimiter", "cells", "read_as"),
    [
        (",", ["1,250", "7,5"], "a number with three decimal places"),
        (",", ["1,250", "7,5", "pending"], "a number with three decimal places"),
        (",", ["1.250", "7,5"], "a whole number"),
        (";", ["1,250", "7.5"], "a whole number"),
        (",", ["1,250", "7.5"], None),
        (",", ["1.250", "1.234,5"], None),
        (",", ["12,25", "7,5"], None),
    ],
)
def test_a_separator_that_is_unusual_for_the_file_is_pointed_out(tmp_path, caplog, delimiter, cells, read_as):
    lines = ["src dst time n", *(f'a {at} 1 "{cell}"' for at, cell in enumerate(cells))]
    graph(events=write(tmp_path, "e.csv", "\n".join(lines).replace(" ", delimiter))).edge_field("n")
    assert f"line 2: {cells[0]!r} in the column 'n' is read as {read_as}" in caplog.text if read_as else not caplog.text


def test_statistics_of_parts_give_the_types_of_the_whole(tmp_path):
    first = {"a": ["1", "2.5", "3"], "b": ["x", "y", "z"], "c": ["$1", "$2", "-"], "d": ["1", "2", "3"]}
    second = {"a": ["x", "y"], "b": ["1", "2"], "c": ["€1", "4"], "d": ["$1", "$2"]}
    parts = [
        read(local(), InputSettings(events=table(tmp_path, cells, f"{at}.tsv")))
        for at, cells in enumerate([first, second])
    ]
    merged = merge_statistics(*(gather_statistics(local(), rows)["events"] for rows in parts))
    settings = InputSettings(events=tmp_path)
    whole = infer_schema(local(), read(local(), settings), settings)
    assert infer_schema(local(), parts[0], settings, {"events": merged}) == whole
    types = {"a": "string ordered as double", "b": "string", "c": "string ordered as bigint in $", "d": "bigint in $"}
    assert whole.attributes == {"events": types}


def test_a_text_type_reaches_executors(tmp_path):
    kind = graph(events=table(tmp_path, MOSTLY), ignore_case=True).node_field("id").type
    copy = pickle.loads(pickle.dumps(kind))
    assert (copy, copy.lower_case) == ("string", True)


def test_money_with_three_decimal_places_is_warned_of_in_any_file(tmp_path, caplog):
    path = write(tmp_path, "e.csv", "src,dst,time,amount\na,b,1,1.250 €\nb,c,2,900 €\n")
    graph(events=path).edge_field("amount")
    assert "'1.250 €'" in caplog.text and "thousands" in caplog.text
