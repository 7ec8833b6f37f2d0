"""`--param`, and the settings file's [param] table."""

from pathlib import Path

from timedmotif.cli.main import call


def test_the_command_types_a_value_as_a_cell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("e.csv").write_text("src,dst,time\n007,b,2025-01-01\n7,c,2025-01-01\n")
    Path("job.toml").write_text('[param]\nn = 0\ntext = "12"\n')
    query = "MATCH ($id)-[]->(v) RETURN v, $id || '' AS id, $n + 1 AS n, $text || 'x' AS t, $at AS at, NOT $flag AS f"
    flags = ["id=007", "n=41", "at=2025-06-01 12:00", "flag=true", "typo=1"]
    arguments = ["run", query, "e.csv", "--config", "job.toml", "--timezone", "+02:00"]
    assert call([*arguments, *(word for flag in flags for word in ("--param", flag))]) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[1] == "b,007,42,12x,2025-06-01T10:00:00Z,false"
    assert "has no $typo" in printed.err
    assert call([*arguments, "--param", "id"]) == 2
    assert "name=value" in capsys.readouterr().err
