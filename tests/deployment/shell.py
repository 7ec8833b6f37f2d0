"""Runs commands as a user's shell would, with nothing of this test run on Python's path."""

import os
import socket
import subprocess
import sys
from pathlib import Path

from tiny import QUICK_JVM

ROOT = Path(__file__).resolve().parents[2]
ROUND_TRIPS = ["alder,birch,cedar", "pine,larch,oak"]  # the answer of conf/job.toml
CORPUS = ROOT / "tests/spark/test_engine.py::test_corpus"
QUIET = ["-q", "--tb=short", "-p", "no:cacheprovider"]  # for a pytest within a test


def environment(variables):
    """None unsets a variable."""
    usual = dict.fromkeys(["PYTHONPATH", "PYTHONDONTWRITEBYTECODE"])
    usual |= {"SPARK_LOCAL_IP": "127.0.0.1", "JAVA_TOOL_OPTIONS": QUICK_JVM}
    return {name: str(value) for name, value in (os.environ | usual | variables).items() if value is not None}


def run(*command, code=0, cwd=None, **variables):
    done = subprocess.run(
        list(map(str, command)), env=environment(variables), cwd=cwd, capture_output=True, text=True, timeout=1500
    )
    assert done.returncode == code, f"{done.stdout[-6000:]}\n{done.stderr[-6000:]}"
    return done


def new_environment(folder, python=sys.executable):
    """Returns its bin folder."""
    run(python, "-m", "venv", "--without-pip", folder)
    return folder / "bin"


def pip(folder, *arguments):
    run(sys.executable, "-m", "pip", "--python", folder / "python", *arguments)


def install(folder, package, constraints):
    pip(folder, "install", "--quiet", "--no-compile", package, "-c", ROOT / constraints)
    return folder


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def rows(csv):
    return sorted(csv.splitlines()[1:])
