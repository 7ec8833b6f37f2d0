"""Runs commands as a user's shell would, with nothing of this test run on Python's path."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ROUND_TRIPS = ["alder,birch,cedar", "pine,larch,oak"]  # the answer of conf/job.toml
CORPUS = ROOT / "tests/test_engines_spark.py::test_corpus"


def environment(variables):
    """None unsets a variable. A class archive would cost each passing environment more than it saves."""
    usual = {"PYTHONPATH": None, "SPARK_LOCAL_IP": "127.0.0.1", "TIMEDMOTIF_CLASS_ARCHIVE": "off"}
    return {name: str(value) for name, value in (os.environ | usual | variables).items() if value is not None}


def run(*command, code=0, **variables):
    done = subprocess.run(
        list(map(str, command)), env=environment(variables), capture_output=True, text=True, timeout=900
    )
    assert done.returncode == code, f"{done.stdout[-6000:]}\n{done.stderr[-6000:]}"
    return done


def rows(csv):
    return sorted(csv.splitlines()[1:])
