"""Installs into clean environments outside the checkout."""

import zipfile

import pytest
from shell import ROOT, ROUND_TRIPS, install, pip, rows, run

from timedmotif import __version__

pytestmark = pytest.mark.deployment
JOB = ["run", "--config", "conf/job.toml"]


def test_the_wheel_holds_the_whole_package(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    files = [
        path for path in (ROOT / "lib/timedmotif").rglob("*") if path.is_file() and "__pycache__" not in path.parts
    ]
    assert {path.relative_to(ROOT / "lib").as_posix() for path in files} <= names
    assert {"timedmotif/py.typed", f"timedmotif-{__version__}.dist-info/licenses/LICENSE"} <= names


def test_the_wheel_without_extras_or_java_and_then_a_git_url_with_spark(bare):
    command, no_java = bare / "timedmotif", {"PATH": bare, "JAVA_HOME": None}
    assert run(command, "--version", **no_java).stdout == f"timedmotif {__version__}\n"
    assert rows(run(command, *JOB, **no_java).stdout) == ROUND_TRIPS
    assert run(command, *JOB, "--out", "o.delta", "--count", **no_java).stdout == "2\n"
    assert "<svg" in run(command, "report", *JOB[1:], **no_java).stdout
    assert "`spark` extra" in run(command, *JOB, "--engine", "spark", code=2, **no_java).stderr

    pip(bare, "uninstall", "-y", "timedmotif")
    install(bare, f"timedmotif[spark] @ git+file://localhost{ROOT}", "constraints.txt")
    (origin,) = bare.parent.glob("lib/*/site-packages/timedmotif-*/direct_url.json")
    assert '"vcs": "git"' in origin.read_text()
    assert "Spark needs Java" in run(command, *JOB, "--engine", "spark", code=2, **no_java).stderr
    assert rows(run(command, *JOB, "--engine", "local").stdout) == ROUND_TRIPS
    done = run(command, *JOB, "--engine", "spark", "--quiet")
    assert rows(done.stdout) == ROUND_TRIPS
    assert all(line.startswith("warning: Fetching") for line in done.stderr.splitlines())
