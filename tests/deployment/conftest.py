"""What the deployment checks share: the wheel, clean environments, and servers on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from contextlib import ExitStack, suppress

import pytest
from shell import ROOT, environment, run


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")  # a build litters the tree that it runs in
    shutil.copytree(ROOT / "lib", source / "lib", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "build", "--wheel", source)
    (built,) = source.glob("dist/*.whl")
    return built


@pytest.fixture(autouse=True)
def outside(tmp_path, monkeypatch):
    """A working folder outside the checkout, with the jobs and their settings."""
    for name in ("conf", "jobs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def new_environment(outside):
    """Makes a virtual environment with these packages, and returns its bin folder."""
    folder = outside / "venv"

    def make(*packages):
        run(sys.executable, "-m", "venv", "--without-pip", folder)
        if packages:
            run(sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "-q", *packages)
        return folder / "bin"

    yield make
    shutil.rmtree(folder, ignore_errors=True)  # pytest would keep its gigabyte


@pytest.fixture
def cluster_python(new_environment):
    """A Python as on a cluster's machines: it has the libraries, but not timedmotif."""
    python = new_environment() / "python"
    (packages,) = python.parents[1].glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert "No module named" in run(python, "-c", "import numba, timedmotif", code=1).stderr
    return python


@pytest.fixture
def free_port():
    def find():
        with socket.socket() as listener:
            listener.bind(("127.0.0.1", 0))
            return listener.getsockname()[1]

    return find


@pytest.fixture
def serve(outside):
    """Starts a process, waits for these words in its log, and ends it and its children after the test."""

    def stop(process):
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(15)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def start(name, *command, ready="", **variables):
        log = outside / f"{name}.log"
        with log.open("w") as errors, (outside / f"{name}.out").open("w") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=output,
                stderr=errors,
                env=environment(variables),
                start_new_session=True,
            )
        stack.callback(stop, process)
        deadline = time.monotonic() + 180
        while ready not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()[-4000:]
            time.sleep(0.2)
        return process

    with ExitStack() as stack:
        yield start
