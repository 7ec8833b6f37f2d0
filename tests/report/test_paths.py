"""`explain`, `why`, `report` and witnesses of queries with paths."""

import re
from random import Random

import pyarrow as pa
import pytest

import timedmotif as tm
from path_cases import path_graph, path_query, selector_query, subquery_query
from timedmotif.errors import QueryError

LOG = [("a", "<b>", 1, 100), ("<b>", "c", 2, 95), ("c", "a", 4, 90), ("c", "a", 30, 80), ("<b>", "a", 3, 200)]
RING = "MATCH DISTINCT NODES (a)-[e WHERE e.amount <= prev(e.amount)]->{2,}(a) WHEN sequence(e, span <= 10)"
FIRST_TWO = ["a-><b>@1", "<b>->c@2"]


@pytest.fixture(scope="module")
def graph():
    events = pa.table(dict(zip(("src", "dst", "time", "amount"), zip(*LOG, strict=True), strict=True)))
    with tm.TemporalGraph.from_events(events, edge_per_event=True) as loaded:
        yield loaded


def test_explain_shows_what_applies_at_each_hop(graph):
    text = str(graph.explain(RING))
    assert "Extend (a)-[e WHERE e.amount <= PREV(e.amount)]->{2,}(a) hop by hop from a back to itself" in text
    assert "at each hop: e.amount <= PREV(e.amount), no node repeats, later than the hop before, span <= 10" in text
    assert "cannot reach a in time" in text and "horizon 10" in text
    text = str(tm.explain('MATCH ANY LATEST (a)<-[e:x|y]-+("c") WHEN sequence(e, gap < 1h)'))
    assert 'Search (a)<-[e:x|y]-{1,}("c") backwards from "c", and keep a path with the latest start' in text
    assert "gap < 1h" in text and "each event is visited" in text


def test_why_shows_each_hop_and_the_times_that_make_the_match(graph):
    answer = graph.why(RING, e=[*FIRST_TWO, "c->a@4"])
    assert answer.accepted and answer.witness == "e[0] at 1, e[1] at 2, e[2] at 4"
    assert re.search(r"e\[1\] +<b>->c@2 +active at 2", str(answer))
    assert str(graph.why(RING, a="a")) == str(answer) == str(graph.why(RING, str(answer).split("\n")[0].split(": ")[1]))
    assert graph.match(RING, witness=True)["witness"].to_pylist() == [answer.witness]


@pytest.mark.parametrize(
    ("query", "hops", "cause"),
    [
        (RING, [*FIRST_TWO, "c->a@30"], "e[2] has no time that meets the span"),
        (
            "MATCH ()-[e]->{3}() WHEN sequence(e, gap < 2)",
            [*FIRST_TWO, "c->a@4"],
            "e[2] has no time that meets the gap",
        ),
        ("MATCH ()-[e]->{2}() WHEN sequence(e)", ["c->a@4", "a-><b>@1"], "e[1] has no time that comes after"),
        (
            RING,
            ["a", "<b>", "a"],
            "e[1] fails WHERE e.amount <= PREV(e.amount), with e[1].amount = 200, e[0].amount = 100",
        ),
        (
            "MATCH ()<-[e WHERE e.dst <> z]-{2}(z)",
            ["a", "<b>", "a"],
            "e[0] fails WHERE e.dst <> z, with e[0].dst = a, z.id = a",
        ),
        (RING, ["a-><b>@1", "<b>->a@3"] * 2, "fails DISTINCT NODES"),
        ("MATCH ()-[e]->{3,4}()", FIRST_TWO, "e has 2 hops, outside {3,4}"),
        ("MATCH ANY ()-[e]->+() WHERE size(e) > 2", FIRST_TWO, "is false, with size(e) = 2"),
        ("MATCH ()-[e]->{2}() WHEN overlap(e) or not sequence(e)", FIRST_TWO, "[overlap(e): rejects] or not"),
    ],
)
def test_why_names_the_cause_of_a_rejection(graph, query, hops, cause):
    answer = graph.why(query, e=hops)
    assert not answer.accepted and cause in str(answer)


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        ({"e": FIRST_TWO}, "starts where the one before ends"),
        ({"e": "a->b"}, "list of its edges"),
        ({"a": "c"}, "No match"),
        ({"e": ["a-><b>@1", "<b>->c"]}, "no edge with the id '<b>->c'.*'<b>->c@2'"),
        ({"e": ["a", "b", "a"]}, "no node with the id 'b'"),
        ({"e": ["a", "c", "a"]}, "No edge from 'a' to 'c'"),
        ({"e": ["a", "<b>", "c", "a"]}, "Several edges from 'c' to 'a' fit e: c->a@4, c->a@30"),
    ],
)
def test_why_refuses_what_is_no_matching(graph, ids, cause):
    with pytest.raises(QueryError, match=cause):
        graph.why(RING, **ids)


def test_why_takes_a_path_in_any_case_where_case_is_ignored():
    events = pa.table({"src": ["Ann", "BOB"], "dst": ["Bob", "Cyd"], "time": [1, 2]})
    with tm.TemporalGraph.from_events(events, ignore_case=True) as graph:
        for ids in ({"e": ["ANN->Bob", "Bob->Cyd"]}, {"e": ["ANN", "Bob", "Cyd"]}, {"a": "ANN"}):
            assert graph.why("MATCH (a)-[e]->{2}()", **ids).accepted


def test_a_report_draws_the_matched_ring_with_its_times(graph):
    (drawing,) = re.findall(r'aria-label="matching".*?</svg>', graph.report(RING).html, re.DOTALL)
    assert re.findall("<title>(.*?)</title>", drawing) == ["a", "&lt;b&gt;", "c"]
    assert re.findall(r'class="(?:main|more)".*?>(.*?)<', drawing) == ["e[0]", "1", "e[1]", "2", "e[2]", "4"]


def test_the_witness_of_a_selector_has_the_times_that_make_the_path_best():
    events = pa.table({"src": [1, 1, 2, 2], "dst": [2, 2, 3, 3], "time": [1, 8, 5, 9]})
    with tm.TemporalGraph.from_events(events) as merged:
        found = merged.match("MATCH ANY FASTEST (1)-[e]->+(3) WHEN sequence(e) AS s RETURN s.times", witness=True)
    assert found.to_pylist() == [{"times": [8, 9], "witness": "e[0] at 8, e[1] at 9"}]


@pytest.mark.parametrize("seed", range(3))
def test_any_such_query_can_be_reported_and_its_matches_are_accepted(seed):
    rng, sampled = Random(seed), 0
    with tm.TemporalGraph.from_tables(**path_graph(rng).tables()) as graph:
        for make in [path_query] * 5 + [selector_query] * 2 + [subquery_query]:
            text = make(rng)
            page = graph.report(text, sample=3)
            assert "<svg" in page.html and "RETURN" in str(tm.explain(text))
            for each in page._sample:
                sampled += 1
                assert each.why.accepted and graph.why(text, each.why._match).accepted, text
    assert sampled > 3
