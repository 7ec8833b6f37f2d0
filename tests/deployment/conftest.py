"""What the deployment checks share: the wheel, clean environments, and servers on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import environments
import pytest
from shell import QUIET, ROOT, environment, new_environment, run

INSTALLS = ("lowest", "databricks_15", "databricks_16", "bare")  # in the order in which they are needed


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")  # a build litters the tree that it runs in
    shutil.copytree(ROOT / "lib", source / "lib", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "build", "--wheel", source)
    (built,) = source.glob("dist/*.whl")
    return built


@pytest.fixture(scope="module", autouse=True)
def outside(tmp_path_factory):
    """A working folder outside the checkout, with the jobs and their settings."""
    folder = tmp_path_factory.mktemp("outside")
    for name in ("conf", "jobs"):
        shutil.copytree(ROOT / name, folder / name)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder


@pytest.fixture(scope="session", autouse=True)
def installs(request, tmp_path_factory):
    """The clean environments that the chosen tests need. pip fills them while earlier tests run."""
    wanted = [name for name in INSTALLS if is_wanted(request, name)]
    folder, built = tmp_path_factory.mktemp("installs"), wanted and request.getfixturevalue("wheel")
    with ThreadPoolExecutor(1) as pool:
        yield {name: pool.submit(getattr(environments, name), folder / name, built) for name in wanted}
    shutil.rmtree(folder)  # pytest would keep its gigabytes


def is_wanted(request, name):
    """Whether a chosen test takes this fixture, or has its name as a parameter."""
    return any(name in item.fixturenames or f"[{name}]" in item.name for item in request.session.items)


@pytest.fixture(scope="session", autouse=True)
def background(request, installs):
    """Runs the local engine's tests on the lowest versions while the Spark checks, which use one core, go on."""

    def local_tests():
        selection = ["-m", "not spark and not slow", "--ignore", ROOT / "tests/deployment", ROOT / "tests"]
        return run(installs["lowest"].result() / "python", "-m", "pytest", *QUIET, *selection, cwd=ROOT)

    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(local_tests) if is_wanted(request, "local_tests_on_lowest") else None


@pytest.fixture
def local_tests_on_lowest(background):
    """A future of the finished process."""
    return background


@pytest.fixture
def bare(installs):
    """The bin folder of an environment that has the wheel and no extras."""
    return installs["bare"].result()


@pytest.fixture
def lowest(installs):
    return installs["lowest"].result()


@pytest.fixture
def databricks_15(installs):
    return installs["databricks_15"].result()


@pytest.fixture(scope="session")
def cluster_python(tmp_path_factory):
    """A Python as on a cluster's machines: it has the libraries, but not timedmotif."""
    python = new_environment(tmp_path_factory.mktemp("cluster")) / "python"
    (packages,) = python.parents[1].glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert "No module named" in run(python, "-c", "import numba, timedmotif", code=1).stderr
    return python


@pytest.fixture(scope="module")
def serve(outside):
    """Starts a process, waits for these words in its log, and ends it and its children after the module's tests."""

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
        # The servers are in process groups of their own, so a terminated test run must stop them itself.
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        yield start
