"""Runs each notebook cell by cell, as Jupyter reads it."""

import jupytext
import pytest
from shell import ROOT

pytestmark = pytest.mark.deployment


def run_notebook(name):
    path = ROOT / "notebooks" / name
    source = path.read_text()
    cells = [cell.source for cell in jupytext.read(path).cells if cell.cell_type == "code" and "title" in cell.metadata]
    assert source.startswith("# Databricks notebook source\n")
    assert len(cells) == source.count("\n# COMMAND ----------\n") + 1
    names = {"display": lambda shown: shown._repr_html_()}
    for cell in cells:
        exec(compile(cell, name, "exec"), names)
    return names


def test_tour():
    names = run_notebook("tour.py")
    assert names["leaks"].values.tolist() == [["jon", "lou"]]
    assert names["exchanges"].values.tolist() == [["lou", "jon"]]
    assert not names["verdict"].accepted
    assert names["contacts"].values.tolist() == [["ida", "jon", "annex"]]


def test_fraud_rings(spark):
    names = run_notebook("fraud_rings.py")
    assert names["found"] == names["planted"] and list(names["suspects"].hops) == [3, 3, 4, 5, 7, 15]
    assert set(names["fans"].mule) == names["mules"] and names["fans"].senders.max() >= 12
    assert names["triangles"] > 100_000


def test_monitor(spark, outside, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(outside))
    names = run_notebook("monitor.py")
    assert names["first"].values.tolist() == [["vic", "returns"]]
    assert names["second"].values.tolist() == [["wes", "billing"]]
    assert [names["figures"][name] for name in ("late_rows", "added", "withdrawn")] == [1, 1, 1]
