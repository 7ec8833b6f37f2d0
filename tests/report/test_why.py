"""`why` and the witness column."""

import subprocess
import sys
from fractions import Fraction
from random import Random

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import corpus
import reference
import strategies
import timedmotif as tm
from timedmotif.errors import QueryError
from timedmotif.options import Options
from timedmotif.query.parser import parse
from timedmotif.report.explain import zones
from timedmotif.report.tracing.rendering import TraceRenderer
from timedmotif.report.tracing.witness import ConstraintEvaluator
from timedmotif.report.why import bindings
from timedmotif.timebase import Timebase

EDGES = [
    "e1 u v :ask amount=5 @ 1 4",
    "e2 v u :say amount=1 @ 2 9",
    "e3 v w :say amount=7 @ 3",
    "e4 w w :say amount=- @ 6 20",
]
TABLES = corpus.graph_of(EDGES, {"u": "p", "v": "q"}).tables()
CYCLE, PATH = "MATCH (a)-[y1]->(b)-[y2]->(a)", "MATCH (a)-[y1]->(b)-[y2]->(c)"
ODD_IDS = ["a,b=c", "x' OR '1'='1", 'say "hi"', "back\\", " pad ", "{nodes}", "é\x1b[31m\n", "007"]
WITNESSES = {
    "sequence(y1, y2, gap > 2)": "y1 at 4, y2 at 9",
    "sequence(y1, y2, gap >= 5, gap <= 6)": "y1 at 4, y2 at 9",
    "unanswered(y1, y2, gap > 1)": "y1 at 1, y2 at 2, y1 at 4, snapshot at 6",
    "never_together(y1, y2)": "y1 at 1, y2 at 2, y1 at 4, y2 at 9",
    "overlap(y1, y2) or count(y2) >= 2": "count(y2) >= 2: y2 at 2, y2 at 9",
    "not overlap(y1, y2) and not whenever(y1, y2)": "overlap(y1, y2): never holds; whenever(y1, y2): fails at 1",
    "count(y1) >= 0": "no event is needed",
}


@pytest.fixture(scope="module", params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


@pytest.fixture(scope="module")
def either(engine):
    with tm.TemporalGraph.from_tables(**TABLES, engine=engine) as graph:
        yield graph


@pytest.fixture(scope="module")
def graph():
    with tm.TemporalGraph.from_tables(**TABLES) as graph:
        yield graph


def traced(constraint, timelines, domain, pattern=PATH):
    query = parse(f"{pattern} WHEN {constraint}")
    evaluator = ConstraintEvaluator(query, Timebase("number", 1), Options())
    return query, evaluator, evaluator.traces(timelines.__getitem__, domain)


@settings(max_examples=400)
@given(st.integers(0, 2**32))
def test_the_tracer_agrees_with_the_reference_and_its_runs_are_real(seed):
    rng = Random(seed)
    step = rng.choice([1, 5, 10])
    domain = [tick * step for tick in sorted(rng.sample(range(30), rng.randint(0, 20)))]
    timelines = [[t for t in domain if rng.random() < share] for share in rng.choices([0, 0.1, 0.2, 0.5, 0.9], k=3)]
    constraint = strategies.random_constraint(rng, ["y1", "y2", "y3"])
    if rng.random() < 0.2:  # bounds on both sides keep many runs apart
        low = rng.randint(1, 8) * step / 10
        constraint = f"sequence(y1, y2, y3, gap >= {low}, {rng.choice(['gap', 'gap', 'span'])} <= {low * 2})"
    query, evaluator, traces = traced(constraint, timelines, lambda: domain, f"{PATH}-[y3]->(d)")
    word = [(Fraction(t, 10), {edge for edge in range(3) if t in timelines[edge]}) for t in domain]
    expected = reference.holds(query.constraint, lambda automaton: reference.accepts(automaton, word, 0))
    assert evaluator.verdict(traces)[0] == expected
    for number, tracer in enumerate(evaluator.tracers):
        trace = traces(number)
        assert trace.accepted == reference.accepts(tracer.written, word, 0)
        assert TraceRenderer(query, tracer).render("", trace).ending
        assert trace.runs[0].state in zones.reachable(tracer.automaton)
        steps, state, resets = {step.time: step.transition for step in trace.runs[0].steps()}, 0, {}
        for now in domain if trace.accepted else ():
            if trace.certain and not any(time >= now for time in steps):
                break
            transitions = (
                [steps[now]] if now in steps else [m for m in tracer.automaton.leaving[state] if m.target == state]
            )
            timed = [(m, [g for g in m.guard if g[0] not in tracer.automaton.counters]) for m in transitions]
            move = next(
                move
                for move, guard in timed
                if move.source == state
                and move.letters >> trace.events.get(now, 0) & 1
                and (now in steps or not move.resets)
                and all(low <= now - resets.get(clock, 0) <= high for clock, low, high in guard)
            )
            state, resets = move.target, resets | dict.fromkeys(move.resets, now)
        assert not trace.accepted or state in tracer.automaton.accepting


@settings(max_examples=10)
@given(strategies.graphs(), strategies.queries())
def test_why_accepts_just_the_matchings_that_the_reference_returns(data, text):
    text = text.partition("\nRETURN")[0]
    answer, names = reference.evaluate(text, data), [output.name for output in parse(text).outputs]
    matchings = reference.evaluate(text.partition("\nWHE")[0], data)
    with tm.TemporalGraph.from_tables(**data.tables()) as graph:
        for row in [*answer[:1], *matchings[:1], *matchings[-1:]]:
            assert graph.why(text, dict(zip(names, row, strict=True))).accepted == (row in answer)
        rows = graph.match(text, witness=True).to_pylist()
    assert reference.ordered([row[name] for name in names] for row in rows) == answer
    assert all(row["witness"] for row in rows)


class Counted(list):
    reads = 0

    def __getitem__(self, place):
        self.reads += 1
        return super().__getitem__(place)


def test_idle_stretches_are_skipped():
    domain = Counted(range(10, 600_010, 10))
    _, evaluator, traces = traced("unanswered(y1, y2, gap > 50000)", [[70], []], lambda: domain)
    assert evaluator.witness(traces) == "y1 at 7, snapshot at 50008"
    assert domain.reads < 300


def test_the_domain_is_left_out_and_long_timelines_are_cut():
    timelines = [range(10, 600_000, 20), range(20, 600_001, 20)]
    query, evaluator, traces = traced("alternate(y1, y2, gap < 2)", timelines, pytest.fail)
    assert evaluator.witness(traces) == (
        "y1 at 1, y2 at 2, y1 at 3, y2 at 4, ... 59,993 more ..., y2 at 59998, y1 at 59999, y2 at 60000"
    )
    assert len(TraceRenderer(query, evaluator.tracers[0]).render("", traces(0)).steps) == 12


def test_runs_that_others_stand_in_for_are_dropped():
    _, _, traces = traced("sequence(y1, y2, gap <= 100000)", [range(10, 50_000, 10), []], pytest.fail)
    assert len(traces(0).runs) == 2


def test_many_waiting_runs_are_searched_not_scanned():
    _, evaluator, traces = traced("sequence(y1, y1, y2, gap = 2000)", [range(10, 60_000, 10), [45_000]], pytest.fail)
    assert evaluator.witness(traces) == "y1 at 500, y1 at 2500, y2 at 4500"


@pytest.mark.parametrize(
    ("constraint", "said"),
    [
        ("alternate(y1, y2, gap < 3)", ["dies at 9, on {y2}", "gap < 3 fails with gap = 5 (since 4)"]),
        ("sequence(y2, y1, gap <= 1.5)", ["none of these is an accepting", "gap <= 1.5 fails with gap = 2 (since 2)"]),
        ("count(y1) >= 4", ["ends in below with n = 2, which is not an accepting state"]),
        (
            "automaton { start s accept t  s -> t on y1  t -> t on y1 or y2 }",
            ["dies at 3, on {} (a snapshot of the graph", "no transition from t reads {}, only y1 or y2"],
        ),
        (
            "sequence(y1, y2) and not starts(y1 < y2)",
            ["[sequence(y1, y2): accepts] and not [starts(y1 < y2): accepts] is false"],
        ),
    ],
)
def test_a_rejection_is_told(graph, constraint, said):
    told = graph.why(f"{CYCLE} WHEN {constraint}", y1="e1")
    assert (told.accepted, told.witness) == (False, None)
    assert [text for text in said if text not in str(told)] == []


def test_clocks_read_in_durations_where_numbers_have_a_unit():
    events = pa.table({"src": [1, 2], "dst": [2, 1], "time": [1_000, 5_401_500]})
    graph = tm.TemporalGraph.from_events(events, time_unit="ms")
    told = str(graph.why(f"{CYCLE} WHEN alternate(y1, y2, gap < 90m)", "y1=1->2, b=2"))
    assert "gap < 90m fails with gap = 1h 30m 0.5s (since 1000)" in told


def test_where_rejects_with_the_values_that_it_read(either):
    told = either.why(f"{PATH} WHERE a.id <> 'w' AND y1.amount < y2.amount WHEN sequence(y1, y2)", "y1=e1,y2=e2")
    assert not told.accepted
    assert "WHERE y1.amount < y2.amount is false, with y1.amount = 5, y2.amount = 1." in str(told)
    assert "'w'" not in str(told)


@pytest.mark.parametrize(
    ("query", "match", "said"),
    [
        (PATH, "y1=e11", "no edge with the id 'e11', given for y1. Did you mean 'e1'"),
        (PATH, "a=z", "no node with the id 'z'"),
        (PATH, "y9=e1", "'y9', which is no variable"),
        (PATH, "y1=e1,y9=e2", "'y9' is no variable"),
        (PATH, "y1=e1,y1=e2", "gives y1 twice"),
        (PATH, "e1", "Cannot read --match"),
        (PATH, "", "as in --match y1=ID,y2=ID"),
        (PATH, "y1=", "only an OPTIONAL edge can be absent"),
        (PATH, "y1=e1", "2 matchings fit y1=e1. .*\n  --match y1=e1,y2=e2\n  --match y1=e1,y2=e3"),
        (PATH, "y1=e1,y2=e4", "y1 = 'e1' ends at 'v' and y2 = 'e4' starts at 'w', but these must be one node, b"),
        (PATH, "a=u,b=w", "no edge from 'u' to 'w' for"),
        ('MATCH ("v")-[y]->(b)', "y=e1", "the constant 'v' and y = 'e1' starts at 'u'"),
        ("MATCH (a)-[y:ask]->(b)", "y=e2", "y needs the label 'ask', but the edge 'e2' has the label 'say'"),
        ("MATCH (a)-[y]->(b:p)", "y=e3", "b needs the label 'p', but the node 'w' has no label"),
        (PATH.replace("MATCH", "MATCH DISTINCT NODES"), "y1=e1,y2=e2", "DISTINCT NODES, as a and c are both 'u'"),
        (PATH.replace("MATCH", "MATCH DISTINCT EDGES"), "y1=e4,y2=e4", "DISTINCT EDGES, as y1 and y2 are both 'e4'"),
        ("MATCH (a)-[y]->(b); OPTIONAL (b)-[z]->(a)", "y=e1,z=", "z is not absent, since the edge 'e2' fits it"),
    ],
)
def test_ids_that_name_no_one_matching_are_refused_with_the_cause(graph, query, match, said):
    with pytest.raises(QueryError, match=said):
        graph.why(query, match)


def test_absent_edges_lone_nodes_and_matchings_with_one_run(graph):
    assert "z  absent" in str(graph.why("MATCH (a)-[y]->(b); OPTIONAL (b)-[z]->(a)", y="e3", z=None))
    assert graph.why("MATCH (a)-[y]->(b); OPTIONAL (b)-[z]->(a)", y="e3", z=float("nan")).accepted
    assert graph.why("MATCH (a:p)", a="u").witness == "no constraint"
    assert "all with the same run. Give a or b" in str(graph.why("MATCH (a)-[y]-(b) WHEN count(y) = 2", y="e1"))


def test_odd_ids_stay_data(engine):
    query = parse("MATCH (a)-[y]->(b)")
    events = pa.table({"src": ODD_IDS, "dst": ["z"] * len(ODD_IDS), "time": range(len(ODD_IDS))})
    with tm.TemporalGraph.from_events(events, engine=engine) as graph:
        for name in ODD_IDS if engine == "local" else ODD_IDS[6:7]:
            told = str(graph.why(query, a=name))
            again = bindings.read(query, told.split("\n")[0].removeprefix("Accepted: "))
            assert list(again.values())[:2] == [name, "z"]
            assert "\x1b" not in told
    assert list(bindings.read(query, ["y=p,q=r->s, a=1=2", "b=,"]).values()) == ["p,q=r->s", "1=2", ","]


def test_the_witness_column_is_the_same_on_both_engines(either):
    cases = list(WITNESSES.items())
    for constraint, witness in cases if either.engine == "local" else cases[2:3]:
        query = f"{CYCLE} WHERE y1.id = 'e1' WHEN {constraint} RETURN y1.amount AS `a.b`"
        assert either.match(query, witness=True).to_pylist() == [{"a.b": 5, "witness": witness}]


def test_the_report_is_the_same_on_both_engines(either, graph):
    query = "MATCH (a)-[y]->(b) WHEN sequence(y)"
    page = either.report(query)
    assert (page.count, page.html) == (4, graph.report(query).html)


def test_the_witness_column_takes_no_other_columns_name(graph):
    with pytest.raises(QueryError, match="Rename"):
        graph.match(f"{CYCLE} RETURN a AS Witness", witness=True)


def test_executors_need_no_parser_database_or_templates():
    module = "timedmotif.report.tracing.witness"
    code = f"import sys, {module}; print({{'lark', 'sqlglot', 'duckdb', 'jinja2'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
