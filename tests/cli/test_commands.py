"""The command, called in this process."""

import csv
import gzip
import io
import json
import os
import pty
import signal
import socket
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, QueryBuilder

import timedmotif
from timedmotif import engine_selection
from timedmotif.cli.job import INPUT, TIME, Job
from timedmotif.cli.main import call
from timedmotif.errors import QueryError
from timedmotif.inputs.settings import InputSettings

CONF = Path(__file__).parents[2] / "conf"
COMMAND = [sys.executable, "-m", "timedmotif"]
REPLY = "MATCH (a)-[y1]->(b)-[y2]->(a) WHEN sequence(y1, y2) RETURN a, b"
EDGES = "MATCH (a)-[y]->(b) RETURN a, b"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("e.csv").write_text("src,dst,time\nann,bob,1\nbob,ann,2\nbob,cat,3\n")


@pytest.fixture
def command(capsys):
    def run(*arguments, code=0):
        ended = call([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert ended == code, printed.err
        if code:
            assert printed.out == ""
        return printed

    return run


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return ["--engine", request.param]


def test_rows_go_to_standard_output_and_the_reason_to_standard_error(command):
    printed = command("run", REPLY, "--events", "e.csv")
    assert printed.out == "a,b\nann,bob\n"
    assert printed.err == "Engine: local, because the input is small and on this machine.\n"


def test_count_quiet_and_input_without_a_flag(command):
    assert tuple(command("run", EDGES, "e.csv", "--count", "-q")) == ("3\n", "")
    assert command("run", EDGES, CONF / "samples/team", "--count").out == "9\n"


def test_no_match_prints_the_header(command):
    assert command("run", "MATCH (a)-[y]->(a)", "e.csv").out == "a,y\n"


def test_an_empty_answer_comes_with_what_may_have_caused_it(command):
    query = "MATCH (a)-[y]->(b) WHEN automaton {{ start s accept t  s -> s  s -> t on y if c < {} }}"
    assert "add t -> t on true" in command("run", query.format(3), "e.csv", "--count", "-q").err
    assert tuple(command("run", query.format(4), "e.csv", "--count", "-q")) == ("1\n", "")


def test_a_graph_folder_is_not_read_as_events(command):
    assert "Name it with --graph" in command("run", EDGES, "--events", CONF / "samples/team", code=2).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_query_from_a_file(command, encoding):
    Path("my query (2).tmq").write_text("# réponse\r\n" + REPLY, encoding=encoding)
    assert command("run", "my query (2).tmq", "e.csv", "--count").out == "1\n"


def test_query_from_standard_input(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(REPLY))
    assert command("run", "-", "e.csv", "--count").out == "1\n"


def test_every_input_setting_is_a_flag():
    assert set(Job().group(INPUT, TIME)) == {field.name for field in fields(InputSettings)}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "No query"),
        ([REPLY], "No input"),
        (["gone.tmq", "e.csv"], "Cannot read the query file gone.tmq"),
        (["MATCH (a)-[y]->(b) WHEN sequence(y, z)", "e.csv"], "^"),
        (["MACH (a)-[y]->(b)", "e.csv"], "^"),
        ([REPLY, "gone.csv"], "gone.csv"),
        ([REPLY, "e.csv", "--events", "e.csv"], "Give one"),
        ([REPLY, "e.csv", "--engine", "flink"], "flink"),
        ([REPLY, "e.csv", "--max-configurations", "0"], "from 1"),
        ([REPLY, "e.csv", "--out", ""], "--out is empty"),
        ([REPLY, "e.csv", "--out", "o.xlsx"], "does not say its format"),
        ([REPLY, "e.csv", "--out", "e.csv", "--overwrite"], "inputs or other outputs"),
        ([REPLY, "--events", ".", "--out", "o.csv"], "lies in .,"),
        ([REPLY, "e.csv", "--summary", "e.csv"], "inputs or other outputs"),
        ([REPLY, "e.csv", "--out", ".", "--overwrite"], "never replaced"),
        ([REPLY, "e.csv", "--out", CONF / "job.toml/o.csv"], "not a folder"),
        ([REPLY, "e.csv", "--format", "parquet"], "needs --out"),
        ([REPLY, "e.csv", "--engine", "local", "--out", "table:t"], "needs Spark"),
        ([REPLY, "e.csv", "--engine", "local", "--master", "local"], "needs Spark"),
        ([REPLY, "e.csv", "--engine", "local", "--checkpoint", "table:c"], "needs Spark"),
        ([REPLY, "e.csv", "--master", "local", "--remote", "local"], "Give one"),
        ([REPLY, "e.csv", "--late", "fail"], "--checkpoint"),
        ([REPLY, "e.csv", "--checkpoint", "c", "--out", "c/o.csv"], "lies in c,"),
        ([REPLY, "e.csv", "--checkpoint", "c", "--witness"], "no witnesses"),
    ],
)
def test_mistakes_exit_2_with_a_message(command, arguments, words):
    assert words in command("run", *arguments, code=2).err
    assert os.listdir() == ["e.csv"]


def test_update_needs_a_checkpoint(command):
    assert "needs a checkpoint" in command("update", REPLY, "e.csv", code=2).err


def test_settings_file_paths_count_from_its_folder_and_flags_override(command):
    Path("jobs").mkdir()
    Path("jobs/q.tmq").write_text(EDGES)
    Path("jobs/j.toml").write_text('query = "q.tmq"\nevents = "../e.csv"\ntime = 3\nuntil = 2.5\ncount = true\n')
    assert command("run", "--config", "jobs/j.toml").out == "2\n"
    assert command("run", "--config", "jobs/j.toml", "--until", "9").out == "3\n"
    assert command("run", REPLY, "--config", "jobs/j.toml", "--no-count").out == "a,b\nann,bob\n"
    Path("jobs/j.toml").write_text('query = "q.tmq"\nevents = "../e.csv"\ncount = true\n')
    assert command("run", "--config", "jobs/j.toml", "--graph", CONF / "samples/team").out == "9\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('chekpoint = "c"', "Did you mean 'checkpoint'"),
        ('time-units = "s"', "Did you mean 'time-unit'"),
        ('count = "yes"', "true or false"),
        ("max_configurations = true", "a whole number"),
        ("out = 3", "text in quotes"),
        ('engine = "sprak"', "Did you mean 'spark'"),
        ('format = ["csv"]', "not a choice"),
        ("out = o.csv", "line 1"),
        ("spark = true", "[spark] table"),
        ('[spark]\nout = "o.csv"', "above that table"),
        ('time-unit = "s"\ntime_unit = "s"', "twice"),
    ],
)
def test_settings_file_mistakes(command, line, words):
    Path("j.toml").write_text(line + "\n")
    message = command("run", REPLY, "e.csv", "--config", "j.toml", code=2).err
    assert words in message and "j.toml" in message


def test_spark_confs_may_be_quoted_or_dotted():
    from timedmotif.cli.config import resolve_job

    Path("j.toml").write_text('[spark]\nspark.ui.enabled = true\n"spark.memory.fraction" = 0.5\n')
    confs = resolve_job({"query": REPLY}, None, "j.toml").spark
    assert confs == {"spark.ui.enabled": "true", "spark.memory.fraction": "0.5"}


def test_sample_jobs(command):
    rows = command("run", "--config", CONF / "job.toml").out.splitlines()
    assert sorted(rows[1:]) == ["alder,birch,cedar", "pine,larch,oak"]
    assert command("run", "--config", CONF / "paper.toml").out == "a,y1,b,y2\nana,m1,bo,m2\n"


@pytest.mark.parametrize("path", sorted(CONF.glob("queries/paper/*.tmq")), ids=lambda path: path.stem)
def test_the_papers_automata_agree_with_the_named_forms_in_their_comments(command, path):
    text = path.read_text()
    pattern = next(line for line in text.splitlines() if line.startswith("MATCH"))
    named = text.partition("Named form: ")[2].splitlines()[0]
    drawn = sorted(command("run", path, CONF / "samples/team").out.splitlines())
    assert len(drawn) > 1
    assert drawn == sorted(command("run", f"{pattern} WHEN {named}", CONF / "samples/team").out.splitlines())


@pytest.mark.parametrize(
    ("given", "for_spark", "choice", "words"),
    [
        ("e.csv", None, "local", "small"),
        ("table:a.b", None, "spark", "catalog table"),
        ("s3a://bucket/events", None, "spark", "remote path"),
        ("e.csv", "--step is chosen", "spark", "--step"),
    ],
)
def test_auto_says_why(given, for_spark, choice, words):
    chosen = engine_selection.choose("auto", InputSettings(events=given), for_spark)
    assert chosen.engine == choice and words in chosen.reason


def test_auto_takes_spark_for_a_large_input_if_it_can(monkeypatch):
    monkeypatch.setattr(engine_selection, "LARGE_INPUT", 10)
    assert engine_selection.choose("auto", InputSettings(events="e.csv")).engine == "spark"
    monkeypatch.setenv("JAVA_HOME", os.getcwd())
    assert engine_selection.choose("auto", InputSettings(events="e.csv")).engine == "local"


def test_values_print_alike_on_both_engines(command, engine):
    Path("t.csv").write_text('src,dst,time,n,at\n1,"x,""y",1,7,2024-03-01 10:00:00.250\n')
    values = "a, b, y.n + 1 AS i, y.n / 7 AS d, y.n / 2 AS h, y.n > 1 AS t, CAST(y.at AS timestamp) AS ts, "
    values += "CAST(y.at AS date) AS day, nullif(y.n, 7) AS `no.thing`, '' AS empty"
    assert command("run", f"MATCH (a)-[y]->(b) RETURN {values}", "t.csv", "--time", "time", *engine).out == (
        'a,b,i,d,h,t,ts,day,no.thing,empty\n1,"x,""y",8,1.0,3.5,true,2024-03-01T10:00:00.25Z,2024-03-01,,""\n'
    )


READERS = {
    "o.csv": lambda path: list(csv.DictReader(io.StringIO(Path(path).read_text()))),
    "o.parquet": lambda path: pq.read_table(path).to_pylist(),
    "o.delta": lambda path: pa.table(
        QueryBuilder().register("t", DeltaTable(path)).execute("SELECT * FROM t")
    ).to_pylist(),
}


@pytest.mark.parametrize("out", READERS)
def test_out_is_replaced_only_when_asked(command, engine, out):
    assert command("run", REPLY, "e.csv", "--out", out, *engine).out == ""
    assert "--overwrite" in command("run", EDGES, "gone.csv", "--out", out, *engine, code=2).err
    assert READERS[out](out) == [{"a": "ann", "b": "bob"}]
    other = "MATCH ('cat')<-[y]-(payer) RETURN payer"
    assert command("run", other, "e.csv", "--out", out, "--overwrite", "--count", *engine).out == "1\n"
    assert READERS[out](out) == [{"payer": "bob"}]
    assert sorted(os.listdir()) == ["e.csv", out]


def test_compressed_csv_in_a_new_folder(command):
    command("run", REPLY, "e.csv", "--out", "new/o.csv.gz")
    assert gzip.decompress(Path("new/o.csv.gz").read_bytes()) == b"a,b\nann,bob\n"


@pytest.mark.parametrize("out", READERS)
def test_a_failure_while_writing_leaves_what_was_there(command, out):
    from timedmotif.outputs import files
    from timedmotif.outputs.target import Target

    def batches():
        yield pa.record_batch({"x": [1]})
        raise QueryError("halfway")

    def fail():
        with pytest.raises(QueryError, match="halfway"):
            rows = pa.RecordBatchReader.from_batches(pa.schema({"x": pa.int64()}), batches())
            files.write(rows, Target.of(out, None, True, True))

    fail()
    assert os.listdir() == ["e.csv"]
    command("run", REPLY, "e.csv", "--out", out)
    fail()
    assert READERS[out](out) == [{"a": "ann", "b": "bob"}]


def test_a_limit_passed_in_a_worker_is_a_users_mistake(command, engine):
    Path("many.csv").write_text("src,dst,time\n" + "".join(f"a,b,{time}\n" for time in range(1, 40)))
    query = """MATCH (a)-[y]->(b) WHEN automaton { start s  accept f
        s -> s on true   s -> w on y reset c   w -> w on true   w -> v on y if c = 30 reset d
        v -> v on true   v -> f on y if d = 30 }"""
    message = command("run", query, "many.csv", "--max-configurations", "3", "--out", "o.delta", *engine, code=2).err
    assert "configurations" in message and message.count("\n") == 1
    assert sorted(os.listdir()) == ["e.csv", "many.csv"]


def test_spark_writes_tables_and_folders(command, spark):
    Path("f.csv").write_text('src,dst,time\n=1+1," a,""b",1\n')
    try:
        command("run", EDGES + " AS `the end`", "f.csv", "--out", "table:default.cli_out")
        assert [row.asDict() for row in spark.table("cli_out").collect()][0].keys() == {"a", "the end"}
        assert "--overwrite" in command("run", EDGES, "gone.csv", "--out", "table:default.cli_out", code=2).err
    finally:
        spark.sql("DROP TABLE IF EXISTS cli_out")
    url = Path("parts.csv").resolve().as_uri()
    assert command("run", EDGES, "f.csv", "--out", url, "--count").out == "1\n"
    parts = [row for part in Path("parts.csv").glob("*.csv") for row in READERS["o.csv"](part)]
    assert [row["a"] for row in parts] == ["'=1+1"]
    assert "--overwrite" in command("run", EDGES, "gone.csv", "--out", url, code=2).err


def test_formulas_stay_text_in_a_file_but_not_on_standard_output(command):
    Path("f.csv").write_text("src,dst,time\n=1+1,-5,1\n")
    assert command("run", EDGES, "f.csv").out == "a,b\n=1+1,-5\n"
    command("run", EDGES, "f.csv", "--out", "safe.csv")
    command("run", EDGES, "f.csv", "--out", "raw.csv", "--no-escape-formulas")
    assert Path("safe.csv").read_text() == "a,b\n'=1+1,-5\n"
    assert Path("raw.csv").read_text() == "a,b\n=1+1,-5\n"


def test_summary_of_a_good_and_of_a_failed_run(command):
    command("run", REPLY, "e.csv", "--summary", "s.json")
    summary = json.loads(Path("s.json").read_text())
    assert [summary[key] for key in ("status", "engine", "edges", "activations", "matches")] == ["ok", "local", 3, 3, 1]
    assert set(summary["seconds"]) == {"load", "match", "total"}
    command("run", REPLY, "gone.csv", "--summary", "s.json", code=2)
    summary = json.loads(Path("s.json").read_text())
    assert summary["status"] == "failed" and summary["error"]["kind"] == "InputError"


def test_import_automaton(command):
    Path("turns.txt").write_text("0,00,0\n0,10,1\n1,01,0\n1,00,1\n")
    automaton = command("import-automaton", "turns.txt", "--accept", "0", "--edges", "out,back").out
    query = f"MATCH (a)-[out]->(b)-[back]->(a) WHEN {automaton} RETURN a"
    assert command("run", query, "e.csv").out == "a\nann\n"
    assert "accept s0, s1" in command("import-automaton", "turns.txt", "--accept", "all").out
    assert "'7'" in command("import-automaton", "turns.txt", "--accept", "0,7", code=2).err


def test_explain_why_report_and_witness(command):
    assert "sequence" in command("explain", REPLY).out
    assert command("explain", REPLY, "e.csv", "--dot").out.startswith("digraph")
    assert "accepted" in command("why", REPLY, "e.csv", "--match", "a=ann,b=bob").out.lower()
    command("report", REPLY, "e.csv", "--out", "r.html")
    assert "ann" in Path("r.html").read_text()
    assert "--overwrite" in command("report", REPLY, "e.csv", "--out", "r.html", code=2).err
    assert command("run", REPLY, "e.csv", "--witness").out.startswith("a,b,witness\nann,bob,")


def test_standard_output_that_takes_text_only(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    assert call(["run", REPLY, "e.csv"]) == 0
    assert sys.stdout.getvalue() == "a,b\nann,bob\n"


def test_a_connect_server_that_is_down():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # but never listens
        url = f"sc://127.0.0.1:{ours.getsockname()[1]}/;token=hush"
        done = subprocess.run([*COMMAND, "run", REPLY, "e.csv", "--remote", url], capture_output=True, text=True)
    assert done.returncode == 1 and "Cannot connect to sc://127.0.0.1" in done.stderr and "hush" not in done.stderr


def test_version(command):
    assert command("--version").out == f"timedmotif {timedmotif.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["run", "--help"], {"numba", "pyspark", "duckdb", "pyarrow"}),
        (["run", REPLY, "e.csv"], {"pyspark", "pandas", "rich", "jinja2"}),
    ],
)
def test_imports_are_lean(arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in imported
    if duckdb.__version__.startswith("1."):  # it imports pandas itself, and is the newest on Python 3.10
        unwanted = unwanted - {"pandas"}
    assert not imported & unwanted


@pytest.fixture
def long_answer():
    Path("star.csv").write_text("src,dst,time\n" + "".join(f"0,{node},1\n" for node in range(1, 400)))
    return [*COMMAND, "run", "MATCH (a)<-[]-(b)-[]->(c)", "star.csv", "-q"]


def test_a_closed_pipe_is_quiet(long_answer):
    with subprocess.Popen(long_answer, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"a,b,c\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminated_run_says_so_in_its_code_and_summary(long_answer):
    with subprocess.Popen([*long_answer, "--summary", "s.json"], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        process.stdout.read()
        assert process.wait() == 143
    assert json.loads(Path("s.json").read_text())["status"] == "failed"


def test_a_terminal_gets_a_table_that_ids_cannot_steer():
    Path("t.csv").write_text("src,dst,time\n\x1b[2Jx,[bold]y,1\n")
    ours, theirs = pty.openpty()
    subprocess.run([*COMMAND, "run", EDGES, "t.csv", "-q"], stdout=theirs, stderr=theirs, check=True)
    shown = os.read(ours, 10_000).decode()
    os.close(ours), os.close(theirs)
    assert r"\x1b[2Jx" in shown and "[bold]y" in shown and "1 match" in shown
    assert "\x1b[2J" not in shown
