"""How paths, selectors, choices of labels and inner conditions are written, printed and refused."""

from random import Random

import pytest

from corpus import graph_of
from engines import answer, opened
from path_cases import path_query, selector_query, subquery_query
from timedmotif.errors import QueryError
from timedmotif.query.build import Pattern, Query
from timedmotif.query.parser import parse
from timedmotif.query.reader import read

MAKERS = (path_query, selector_query, subquery_query)


@pytest.mark.parametrize(
    ("written", "canonical"),
    [
        ("-[e]->+", "-[e]->{1,}"),
        ("-[e]-> { 2 , 6 }", "-[e]->{2,6}"),
        ("<-[e]-{3,3}", "<-[e]-{3}"),
        ("-[e*]-", "-[e]-{1,}"),
        ("-[e*2]->", "-[e]->{2}"),
        ("-[*2..]->", "-[]->{2,}"),
        ("-[e:7|'a b' * .. 4]->", '-[e:"7"|"a b"]->{1,4}'),
        ("-[e:$kind|x*1..$most where e.v[0]>1]->", "-[e:wire|x WHERE e.v[0] > 1]->{1,5}"),
        ("-[where a > 1]->{1,$most}", "-[WHERE a > 1]->{1,5}"),
    ],
)
def test_the_ways_to_write_a_path(written, canonical):
    query = parse(f"match distinct edges (a){written}(b)", {"kind": "wire", "most": 5})
    assert query.text == f"MATCH DISTINCT EDGES (a){canonical}(b)"


@pytest.mark.parametrize("word", ["any", "shortest", "earliest", "where", "WHERE", "prev", "nodes", "size"])
def test_the_new_words_are_not_reserved(word):
    for template in (
        "MATCH ({0})-[y:{0}|x]->() RETURN {0}",
        "MATCH ()-[{0}]->() RETURN {0}.id",
        "MATCH ANY ()-[{0}:{0}*2 WHERE {0}.v > prev({0}.v)]->() WHEN sequence({0}) RETURN size({0}), nodes({0})",
    ):
        query = parse(template.format(word))
        assert query == parse(template.format(f"`{word}`")) == parse(query.text)


def test_an_inner_where_reads_variables_that_are_declared_after_it():
    text = "MATCH (a)-[e WHERE e.dst <> c AND e.amount < y.amount]->{1,2}(b)-[y WHERE y.src <> c]->(c) RETURN e, y"
    assert parse(parse(text).text) == parse(text)
    with opened(graph_of(["1 a b amount=1 @ 1", "2 b c amount=2 @ 2", "3 c b amount=3 @ 3"])) as graph:
        assert answer(graph, text) == [([1], 2), ([2], 3)]


def test_paths_are_compared_for_equality():
    text = "MATCH (a)-[e]->{2}(b); (a)-[f]->{2}(b) RETURN e = f, e <> f, e.amount = f.amount, e = NULL, e <=> NULL"
    with opened(graph_of(["1 a b amount=1 @ 1", "2 b c @ 2", "3 b c @ 3"])) as graph:
        assert answer(graph, text) == [(False, True, True, None, False)] * 2 + [(True, False, True, None, False)] * 2


def test_a_warning_suggests_no_subquery_that_would_need_an_outer_path():
    pattern = "MATCH (a)-[e]->{2}(b)-[x]->(c)-[y]->(a) WHEN "
    (warning,) = parse(pattern + "never_together(e, x)").absence_warnings
    assert "leave out --edge-per-event" in warning and "EXISTS" not in warning
    (warning,) = parse(pattern + "never_together(y, x)").absence_warnings
    assert "NOT EXISTS { (b)-[x]->(c) WHEN overlap(y, x) }" in warning


def test_a_path_counts_once_towards_the_limit_on_edges():
    assert len(parse("MATCH ()" + "-[]->{50}()" * 12).edges) == 12


MISTAKES = {
    "MATCH (a)-[e]->«+»(b)": "DISTINCT NODES",
    "MATCH (a)-[e]->«{2,}»(b) WHEN sequence(e, gap >= 0)": "without ties",
    "MATCH (a)-[e]->«+»(b) WHEN not sequence(e)": "no upper bound",
    "MATCH (a)-[e]->«{0,3}»(b)": "at least one hop",
    "MATCH (a)-[e]->«{,3}»(b)": "at least one hop",
    "MATCH (a)-[e]->«*»(b)": "at least one hop",
    "MATCH (a)-[e]->«{3,2}»(b)": "smaller number first",
    "MATCH (a)-[e]->«{»1..3}(b)": "{2,6}",
    "MATCH (a)-[e«*»1,3]->(b)": "*2..6",
    "MATCH (a)-[e]->{1,«99999999999»}(b)": "whole number",
    "MATCH (a)-[e*2]->«+»(b)": "Keep one",
    "MATCH (a); (b); OPTIONAL (a)«-[e]->»{2}(b)": "EXISTS",
    "MATCH (a)-[e]->{2}(b) WHEN count(«e») > 1": "e is a path",
    "MATCH (a)-[e]->{2}(b) WHEN automaton { start s accept s s -> s on «e» }": "e is a path",
    "MATCH (a)-[e]->{2}(b)-[y]->() WHEN starts(y < «e»)": "e is a path",
    "MATCH (a)-[e]->{2}(b) WHERE «prev»(e.v) > 1": "inside its brackets",
    "MATCH (a)-[y WHERE y.v > «prev»(y.v)]->(b)": "column of a path",
    "MATCH (a)-[y]->(b) RETURN «nodes»(y)": "path's variable",
    "MATCH (a)-[e WHERE e.dst <> «c»]->{2}(b)-[f]->{2}(c)": "Write the path with c first",
    "MATCH (a)-[e WHERE e.v > «y.v»]->{2}(b); OPTIONAL (b)-[y]->(a)": "required single edges",
    "MATCH (a)-[e WHERE «v» > 1]->{2}(b)": "Write a column as e.v",
    "MATCH «p» = (a)-[e]->{2}(b)": "named in its brackets",
    "MATCH ANY SHORTEST «p»=(a)-[e]->+(b)": "named in its brackets",
    "MATCH «shortestPath»((a)-[e*]->(b))": "ANY SHORTEST",
    "MATCH (ACC«-001»)-[e]->{2}(b)": "in quotes",
    "MATCH «TRAIL» (a)-[e]->+(b)": "DISTINCT EDGES",
    "MATCH («(»a)-[e]->(b)){1,3}": "Only one edge can repeat",
    "MATCH (a)-[e:x|«:»y]->(b)": "one colon",
    "MATCH (a «WHERE» a.v > 1)": "after the pattern",
    "MATCH (a)-[e]->{2}(b) WHERE all«(»x IN e WHERE x.v > 1)": "inside its brackets",
    "MATCH (a)-[e]->{2}(b) WHERE «a» IN nodes(e)": "array_contains",
    "MATCH (a)-[e]->{2}(b) RETURN «length»(e)": "size(e)",
    "MATCH (a)-[e WHERE «sum»(e.v) > 1]->{2}(b)": "array_sum",
    "MATCH (a)-[e WHERE «EXISTS» { (a) }]->{2}(b)": "cannot stand inside",
    "MATCH (a); OPTIONAL (a)-[y WHERE y.v > «a.v»]->(a)": "reads only that edge",
    "MATCH (a)-[e]->{2}(b) WHERE EXISTS { (a)-[z]->() WHEN sequence(«e», z) }": "outer path",
    "MATCH «ANY» (a)-[y]->(b)": "has none",
    "MATCH «ANY SHORTEST» (a)-[e]->+(b)-[f]->+(c)": "has 2",
    "MATCH «ANY EARLIEST» (a)-[e]->+(b)": "add WHEN sequence(e)",
    "MATCH «ANY» (a)-[y]->()-[e]->+(b) WHEN sequence(y, e)": "sole edge",
    "MATCH «ANY» (a)-[e]->+(b) WHEN sequence(e) and overlap(e)": "sole edge",
    "MATCH ANY «DISTINCT» NODES (a)-[e]->+(b)": "one selector",
    "MATCH «SHORTEST» (a)-[e]->+(b)": "ANY SHORTEST",
}


@pytest.mark.parametrize("marked", MISTAKES)
def test_a_mistake_gets_its_cause_and_a_caret(marked):
    with pytest.raises(QueryError) as caught:
        parse(marked.replace("«", "").replace("»", ""))
    message, position, *_ = str(caught.value).split("\n")
    assert MISTAKES[marked] in message
    assert position == f"line 1, column {marked.index('«') + 1}:"


def test_random_queries_round_trip_and_fail_only_with_query_errors_when_damaged():
    rng, outcomes = Random(3), set()
    scraps = [*"()[]{}|*+,.$", "..", "ANY", "WHERE", "prev(", "nodes(", "size(", "e"]
    for _ in range(400):
        text = rng.choice(MAKERS)(rng)
        assert read(str(read(text))) == read(text)
        at = rng.randrange(len(text))
        try:
            query = parse(text[:at] + rng.choice(scraps) + text[at + rng.randint(0, 3) :])
            outcomes.add(parse(query.text) == query)
        except QueryError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_the_builders():
    pattern = Pattern(selector="earliest").node("a", label={"q", "p"})
    pattern = pattern.edge("a", "e", "b", label=["x", "y z"], where="e.v > prev(e.v) # rising", hops=(2, None))
    assert parse(str(Query(pattern, when="sequence(e)"))).text == (
        'MATCH ANY EARLIEST (a:p|q); (a)-[e:x|"y z" WHERE e.v > PREV(e.v)]->{2,}(b)\nWHEN sequence(e)'
    )
    assert str(Pattern().edge("a", None, "b", hops=3)) == "MATCH (a)-[]->{3}(b)"
    for wrong in ({"hops": 0}, {"hops": "+"}, {"hops": (None, 2)}, {"label": []}):
        with pytest.raises(QueryError, match="Give"):
            Pattern().edge("a", "e", "b", **wrong)
    with pytest.raises(QueryError, match="has both"):
        Pattern(distinct="nodes", selector="any")


@pytest.mark.parametrize("rest", ["WHERE e.amount > 50", "RETURN sum(e.amount)", "WHERE e.label = 'x'"])
def test_an_array_where_one_value_is_due_gets_the_mend(rest):
    with (
        opened(graph_of(["1 a b amount=5 @ 1"])) as graph,
        pytest.raises(QueryError, match="size, .*inside its brackets"),
    ):
        answer(graph, f"MATCH (a)-[e]->{{1,2}}(b) {rest}")
