"""`explain`, `why`, `report` and witnesses of queries with grouping, subqueries and named sequences."""

import re
from random import Random

import pyarrow as pa
import pytest

import timedmotif as tm
from answer_cases import answer_query
from timedmotif.errors import QueryError

LOG = [("u1", 0, "fail"), ("u1", 1, "fail"), ("u1", 2, "fail"), ("u1", 5, "ok"), ("<u2>", 0, "fail"), ("<u2>", 5, "ok")]
FAILURES = "COUNT { MATCH (u)-[f:fail]->(h) WHEN sequence(f, ok, gap <= 10) }"
BRUTE = f"MATCH (u)-[ok:ok]->(h) WHERE {FAILURES} >= 2"


def graph_of(**settings):
    src, time, label = zip(*LOG, strict=True)
    events = pa.table({"src": src, "dst": ["h"] * len(LOG), "time": time, "label": label})
    return tm.TemporalGraph.from_events(events, **settings)


def test_explain_shows_the_subquery_with_its_band_join_and_the_horizon():
    text = str(graph_of(edge_per_event=True).explain(BRUTE + " RETURN h, count(*) AS n ORDER BY n"))
    assert f"For each u, h, ok: {FAILURES}" in text
    assert "band join for f, from the constraint: time(f) < time(ok) and time(ok) - time(f) <= 10" in text
    for part in ("stop at 2 rows", "horizon 10", "group by h", "Compiled sequence(f, ok, gap <= 10), in a subquery"):
        assert part in text


def test_any_such_query_can_be_explained():
    for seed in range(40):
        explained = tm.explain(answer_query(Random(seed)))
        assert "RETURN" in str(explained)
        assert "<svg" in explained._repr_html_()


def test_mistakes_in_a_subquery_are_warned_of():
    query = "MATCH (u) WHERE EXISTS { (u)-[x:fial]->()<-[y]-() WHEN starts(x < y) and starts(y < x) }"
    label, constraint = graph_of().explain(query).warnings
    assert "Did you mean 'fail'" in label
    assert constraint.startswith("In a subquery: The constraint can never hold")


@pytest.mark.parametrize(
    ("constraint", "inner"),
    [
        ("unanswered(x, y, gap > 3)", "sequence(x, y, gap <= 3) } WHEN unanswered(x, gap > 3)"),
        ("sequence(x, not y, z, span < 9)", "sequence(x, y, z) } WHEN sequence(x, z, span < 9)"),
        ("not sequence(y, x)", "sequence(y, x) }"),
        ("never_together(x, y)", "overlap(x, y) }"),
        ("count(y) = 0", "count(y) > 0 }"),
    ],
)
def test_absence_among_single_events_is_warned_of(constraint, inner):
    query = f"MATCH (u)-[x:fail]->(h)<-[z]-(u); OPTIONAL (u)-[y:ok]->(h) WHEN {constraint}"
    (warning,) = graph_of(edge_per_event=True).explain(query).warnings
    assert warning.endswith("WHERE NOT EXISTS { (u)-[y:ok]->(h) WHEN " + inner)
    assert graph_of().explain(query).warnings == []


def test_why_gives_a_subquery_s_whole_count():
    graph = graph_of(edge_per_event=True)
    accepted, rejected = (graph.why(BRUTE + " RETURN DISTINCT h", u=user) for user in ("u1", "<u2>"))
    assert (
        accepted.accepted and f"{FAILURES} is 3." in str(accepted) and "goes on to RETURN DISTINCT h" in str(accepted)
    )
    assert not rejected.accepted and f"{FAILURES} is 1." in str(rejected) and ">= 2 is false." in str(rejected)


def test_the_witness_and_why_name_the_times_that_as_chooses():
    graph = graph_of()
    query = "MATCH (u)-[f:fail]->(h)<-[ok:ok]-(u) WHEN sequence(f, f, ok) AS s RETURN s.times ORDER BY u LIMIT 1"
    witness = "f at 1, f at 2, ok at 5"
    assert graph.match(query, witness=True).to_pylist() == [{"times": [1, 2, 5], "witness": witness}]
    why = graph.why(query, u="u1")
    assert why.witness == witness
    assert "s.times is [1, 2, 5]." in str(why)
    assert re.findall(r"^  (\d) +\{", str(why), re.MULTILINE) == ["1", "2", "5"]


def test_a_group_has_no_witness():
    with pytest.raises(QueryError, match="many matchings"):
        graph_of().match("MATCH (u)-[y]->() RETURN u, count(*)", witness=True)


def test_the_report_lists_the_groups_and_draws_some_matches():
    page = graph_of(edge_per_event=True).report("MATCH (u)-[y:fail]->() RETURN u, count(*) AS n ORDER BY n DESC")
    table = page.html.partition('id="result"')[2].partition("</table>")[0]
    assert page.count == 2
    assert re.findall("<bdi>(.*?)</bdi>", table) == ["u", "n", "u1", "3", "&lt;u2&gt;", "1"]
    assert page.html.count('<section class="match">') == 4
