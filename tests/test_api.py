import subprocess
import sys
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import timedmotif as tm
from timedmotif.inputs.settings import INPUT_SETTINGS

EVENTS = {"payer": [1, 2, 2], "payee": [2, 1, 3], "at": [10, 20, 30]}
COLUMNS = {"src": "payer", "dst": "payee", "time": "at"}
REPLY = "MATCH (a)-[y1]->(b)-[y2]->(a) WHEN sequence(y1, y2) RETURN a, b"
SAMPLES = Path(__file__).parents[1] / "conf" / "samples"


def test_importing_loads_nothing_heavy():
    code = "import sys, timedmotif; print({'numpy', 'pyarrow', 'pyspark', 'duckdb', 'typer'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_public_names():
    assert {getattr(tm, name).__name__ for name in tm.__all__} == set(tm.__all__) <= set(dir(tm))
    assert not hasattr(tm, "Graph")


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_kind_of_frame_that_goes_in_comes_out(make):
    frame = make(EVENTS)
    with tm.TemporalGraph.from_events(frame, **COLUMNS) as graph:
        found = graph.match(REPLY)
        assert type(found) is type(frame)
        assert pa.table(found).to_pylist() == [{"a": 1, "b": 2}]
        assert (graph.count(REPLY), graph.engine) == (1, "local")


def test_an_error_that_names_a_flag_says_which_keyword_that_is():
    with pytest.raises(tm.TimedMotifError, match="--time-unit h") as raised:
        tm.TemporalGraph.from_events(pa.table(EVENTS), time_unit="h")
    assert raised.value.__notes__ == ["In Python, flags are keywords: --time-unit is time_unit="]
    for setting in INPUT_SETTINGS:
        assert tm.TimedMotifError(f"Give --{setting.replace('_', '-')}.").__notes__[0].endswith(f"{setting}=")


def test_the_switches_of_tests_and_benchmarks_are_not_public():
    with pytest.raises(tm.TimedMotifError, match="'prune' is not an option"):
        tm.explain(REPLY, prune=False)


def test_paths_give_arrow():
    graph = tm.TemporalGraph.from_tables(graph=SAMPLES / "team")
    found = graph.match(SAMPLES.parent / "queries" / "paper" / "ta2.tmq")
    assert found.to_pylist() == [{"a": "ana", "y1": "m1", "b": "bo", "y2": "m2"}]
    assert repr(graph) == "<TemporalGraph on local: 9 edges, 24 activations>"


def test_integers_with_nulls_stay_exact_in_pandas():
    big = 2**62 + 1
    edges = pd.DataFrame({"eid": [big, 1, 2], "src": ["a", "b", "b"], "dst": ["b", "a", "c"]})
    graph = tm.TemporalGraph.from_tables(edges=edges, active=pd.DataFrame({"eid": [1], "time": [1]}))
    found = graph.match("MATCH (b)-[y]->(x); OPTIONAL (x)-[z]->(b)")
    assert found["z"].dtype == "Int64" and found["y"].dtype == "int64"
    assert sorted(found["z"].dropna()) == [1, big] and found["z"].isna().sum() == 1


def test_built_queries():
    pattern = tm.Pattern().edge("a", "y1", "b").edge("b", "y2", "a")
    first = tm.Automaton("s", accept="f").transition("s", "f", "y1").transition("f", "f")
    graph = tm.TemporalGraph.from_events(pa.table(EVENTS), **COLUMNS)
    assert graph.count(pattern) == 2
    assert graph.match(tm.Query(pattern, when=first, returns="a")).to_pylist() == [{"a": 1}]
    assert "<svg" in tm.Query(pattern, when=first)._repr_html_()


def test_inspection(tmp_path):
    graph = tm.TemporalGraph.from_events(pd.DataFrame(EVENTS), **COLUMNS)
    assert "sequence" in str(tm.explain(REPLY)) and graph.explain(REPLY).dot.startswith("digraph")
    assert graph.why(REPLY, a=1, b=2).accepted and not graph.why(REPLY, {"a": 2, "b": 1}).accepted
    assert list(graph.match(REPLY, witness=True)) == ["a", "b", "witness"]
    assert graph.report(REPLY, tmp_path / "r.html").html == (tmp_path / "r.html").read_text()


def test_mistakes_name_the_mend():
    frame = pa.table(EVENTS)
    with pytest.raises(tm.TimedMotifError, match="Did you mean 'time_unit'"):
        tm.TemporalGraph.from_events(frame, timeunit="s")
    with pytest.raises(tm.TimedMotifError, match="Did you mean 'local'"):
        tm.TemporalGraph.from_events(frame, engine="Local")
    with pytest.raises(tm.TimedMotifError, match="Give a GraphFrame"):
        tm.TemporalGraph.from_graphframe(frame)
    graph = tm.TemporalGraph.from_events(frame, **COLUMNS)
    with pytest.raises(tm.TimedMotifError, match="Did you mean 'on-demand'"):
        graph.count(REPLY, algorithm="on_demand")
    with pytest.raises(tm.TimedMotifError, match="Give its text"):
        graph.count(None)
    graph.close()
    graph.close()
    with pytest.raises(tm.TimedMotifError, match="closed"):
        graph.count(REPLY)


def test_spark_frames_stay_on_the_callers_session_which_is_left_as_found(spark):
    before = spark.sql("SET").collect()
    with tm.TemporalGraph.from_events(spark.createDataFrame(pd.DataFrame(EVENTS)), **COLUMNS) as graph:
        found = graph.match(REPLY)
        assert found.sparkSession is spark
        assert [tuple(row) for row in found.collect()] == [(1, 2)]
    assert spark.sql("SET").collect() == before


def test_pandas_comes_back_from_spark(spark):
    with tm.TemporalGraph.from_events(pd.DataFrame(EVENTS), engine="spark", **COLUMNS) as graph:
        assert graph.match(REPLY).to_dict("records") == [{"a": 1, "b": 2}]


def test_from_graphframe(spark):
    from graphframes import GraphFrame

    vertices = spark.createDataFrame([("u", "bank"), ("v", "shop")], "id string, label string")
    edges = spark.createDataFrame([(7, "u", "v", 1), (8, "v", "u", 2)], "id long, src string, dst string, time long")
    active = spark.createDataFrame([(7, 2), (8, 1)], "eid long, time long")
    query = REPLY + ".label AS kind"
    with tm.TemporalGraph.from_graphframe(GraphFrame(vertices, edges.drop("time")), active) as graph:
        assert [tuple(row) for row in graph.match(query).collect()] == [("v", "bank")]
    with tm.TemporalGraph.from_graphframe(GraphFrame(vertices, edges)) as graph:
        assert [tuple(row) for row in graph.match(query).collect()] == [("u", "shop")]
