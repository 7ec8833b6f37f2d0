"""The lowest declared Python and libraries, with Spark 3.5."""

import json
import re
from pathlib import Path

import pytest
from environments import LOWEST_PYTHON
from shell import CORPUS, QUIET, ROOT, ROUND_TRIPS, rows, run

from timedmotif.cli.main import call

pytestmark = pytest.mark.deployment


def test_spark_35_passes_the_corpus_and_its_checkpoint_resumes_here(lowest, request, capsys):
    assert run(lowest / "python", "-c", "import pyspark; print(pyspark.__version__)").stdout.startswith("3.5")
    checks = [CORPUS, ROOT / "tests/deployment/midway.py"]
    run(lowest / "python", "-m", "pytest", *QUIET, *checks, TIMEDMOTIF_TEST_FOLDER=Path.cwd())

    job = ["run", "--config", "conf/incremental.toml", "--checkpoint", "state", "--engine", "spark"]
    request.getfixturevalue("spark")
    assert call([*job, "--summary", "resumed.json"]) == 0
    assert rows(capsys.readouterr().out) == ROUND_TRIPS
    resumed = json.loads(Path("resumed.json").read_text())
    assert (resumed["added"], resumed["rebuilt"]) == (1, False)


def test_the_local_engines_tests_pass(lowest, local_tests_on_lowest):
    assert run(lowest / "python", "--version").stdout.startswith(f"Python {LOWEST_PYTHON}.")
    assert int(re.search(r"(\d+) passed", local_tests_on_lowest.result().stdout)[1]) > 500
