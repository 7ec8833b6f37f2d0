"""Leaves a checkpoint for another Spark to resume. It runs as a test so as to share the corpus's warm session."""

import os

from shell import ROUND_TRIPS, rows

from timedmotif.cli.main import call


def test_a_run_that_stops_two_hops_into_the_second_round_trip(spark, monkeypatch, capsys):
    monkeypatch.chdir(os.environ["TIMEDMOTIF_TEST_FOLDER"])
    job = ["run", "--config", "conf/incremental.toml", "--checkpoint", "state", "--engine", "spark"]
    assert call([*job, "--until", "2025-03-04 14:30"]) == 0
    assert rows(capsys.readouterr().out) == ROUND_TRIPS[:1]
