"""What the commands make of their input's place and case."""

from pathlib import Path

import pytest

from timedmotif.cli.main import call

QUERY = "MATCH (a)-[y]->(b)"


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("e.csv").write_text(
        "src,dst,time,label,ref\nAnn:1,Bob@X.org,2025-01-01 09:00,Pay,R1\nCy,Di,2025-01-01 09:00,,R2\n"
    )


def test_an_output_that_the_input_glob_matches_is_never_read(capsys):
    arguments = ["run", QUERY, "*.csv", "--out", "out.csv", "--overwrite"]
    assert call(arguments) == 0
    assert "a later run would read it" in capsys.readouterr().err
    assert call(arguments) == 2
    assert "--out out.csv is also read as part of the input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "given", "stored"),
    [
        ([], "b=BOB@x.org", "y=ann:1->bob@x.org:Pay"),
        (["--edge-per-event"], "y=ANN:1->Bob@X.org:Pay@2025-01-01T09:00:00Z", "b=bob@x.org"),
        (["--edge-per-event"], "y=Cy->Di@2025-01-01T09:00:00Z", "b=di"),
        (["--eid", "ref"], "y=R2", "y=r2"),
    ],
)
def test_why_ignores_case_too(capsys, flags, given, stored):
    assert call(["why", QUERY, "e.csv", "--ignore-case", *flags, "--match", given]) == 0
    assert stored in capsys.readouterr().out


def test_why_does_not_blame_the_case_of_a_constant(capsys):
    query = "MATCH ($who)-[y]->(b)-[z]->(c)"
    assert call(["why", query, "e.csv", "--ignore-case", "--param", "who=CY", "--match", "y=Cy->Di"]) == 2
    assert "no edge from 'di'" in capsys.readouterr().err


def test_why_ignores_the_case_of_a_path(capsys):
    assert call(["why", "MATCH (a)-[e]->{1,2}(b)", "e.csv", "--ignore-case", "--match", 'e=["Cy->Di"]']) == 0
    assert 'e=["cy->di"]' in capsys.readouterr().out
