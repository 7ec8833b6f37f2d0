"""Starts the driver JVM, with its log sent to a file and, in local mode, its ports bound to loopback."""

from __future__ import annotations

import atexit
import functools
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from timedmotif import machine
from timedmotif.errors import SetupError
from timedmotif.spark.session import jars, root_causes

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

ONE_MACHINE = {"spark.sql.shuffle.partitions": str(2 * machine.cores())}
_LOCAL_CONFS = ONE_MACHINE | {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.ui.explainMode": "simple",  # Spark describes each plan for the UI, even where that is off
    "spark.driver.maxResultSize": "0",
}
# These confs are lists. A user's value is appended to the default instead of replacing it.
_LIST_SEPARATORS = {
    "spark.driver.extraClassPath": os.pathsep,
    "spark.driver.extraJavaOptions": " ",
    "spark.jars": ",",
    "spark.sql.extensions": ",",
}


def start(master: str, connect: bool, defaults: dict[str, str], confs: dict[str, str]) -> SparkSession:
    """A new session on `master`; with `connect`, a client of a Spark Connect server that runs there."""
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

    jars.find_java()
    jar_paths = [str(jar) for jar in jars.jars(confs)]
    local = master == "local" or master.startswith("local[")
    settings = defaults | {
        "spark.app.name": "timedmotif",
        "spark.master": master,
        "spark.driver.memory": os.environ.get("TIMEDMOTIF_DRIVER_MEMORY") or _default_heap_size(),
        "spark.driver.extraClassPath": os.pathsep.join(jar_paths),
        "spark.driver.extraJavaOptions": "-XX:+UseParallelGC -Duser.timezone=UTC",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.codegen.cache.maxEntries": "1000",  # an incremental run generates more than the default 100 classes
        "spark.python.sql.dataFrameDebugging.enabled": "false",  # it adds calls to the JVM for every column
        "spark.sql.warehouse.dir": f"file:{warehouse()}" if local else warehouse(),
    }
    settings |= _LOCAL_CONFS if local else {"spark.jars": ",".join(jar_paths)}
    if any(key.startswith("spark.sql.catalog") for key in confs):  # a configured catalog must outlive the process
        del settings["spark.sql.warehouse.dir"]
    for key, value in confs.items():
        append = key in _LIST_SEPARATORS and key in settings and settings[key] not in value
        settings[key] = settings[key] + _LIST_SEPARATORS[key] + value if append else value
    variables = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"} if local else {}
    root = Path(__file__).parents[3]
    if local and not root.name.endswith("-packages"):  # workers may not find a checkout or a zip by themselves
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(root)]))
    log_file = Path(os.environ.get("TIMEDMOTIF_SPARK_LOG") or temporary_folder() / "spark.log")
    with _environment({"PYSPARK_PYTHON": os.environ.get("PYSPARK_PYTHON", sys.executable)} | variables):
        try:
            if SparkContext._gateway is None:
                _launch_jvm(settings, log_file)
            builder = SparkSession.builder.config(map={k: v for k, v in settings.items() if k != "spark.master"})
            session = (builder.remote(master) if connect else builder.master(master)).getOrCreate()
        except Exception as error:  # py4j, pyspark and the launcher share no base class
            if root_causes.is_transient(error):
                raise root_causes.transient_error(error, f"start on {master}") from error
            raise SetupError(
                f"Spark did not start on {master}: {_startup_failure(error, log_file)} "
                "Check the master and the Spark settings; TIMEDMOTIF_SPARK_LOG=FILE keeps Spark's log."
            ) from error
    if not local:
        session.sparkContext.addPyFile(package_archive())
    return session


def _launch_jvm(settings: dict[str, str], log_file: Path) -> None:
    """Starts the JVM directly, because pyspark would let it write to this process's standard output and error."""
    from pyspark import SparkConf, SparkContext
    from pyspark.java_gateway import launch_gateway

    conf = SparkConf(loadDefaults=False).setAll(list(settings.items()))
    with log_file.open("ab") as stream:
        gateway = launch_gateway(conf, {"stdout": stream, "stderr": stream})
    SparkContext._ensure_initialized(gateway=gateway)


def _startup_failure(error: Exception, log_file: Path) -> str:
    log_tail = log_file.read_text(errors="replace")[-4000:] if log_file.is_file() else ""
    cause = re.search(r"(?:Exception: |Error: |^Invalid )(.+)", f"{error}\n{log_tail}", re.MULTILINE)
    return (cause[1] if cause else str(error).partition("\n")[0]).rstrip(". ") + "."


def _default_heap_size() -> str:
    """Half of the memory, from 1 to 8 GB."""
    return f"{max(1024, machine.memory(16 << 30) >> 21)}m"


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    previous = {key: os.environ.get(key) for key in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for key, value in previous.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


@functools.cache
def temporary_folder() -> Path:
    """A folder that is deleted when this process exits."""
    folder = Path(tempfile.mkdtemp(prefix="timedmotif-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def warehouse() -> str:
    return str(temporary_folder() / "warehouse")


@functools.cache
def package_archive() -> str:
    """This package as a zip, for executors that do not have it installed."""

    def add(folder: Any, prefix: str) -> None:
        for entry in folder.iterdir():
            if entry.is_file():
                archive.writestr(f"{prefix}/{entry.name}", entry.read_bytes())
            elif entry.name != "__pycache__":
                add(entry, f"{prefix}/{entry.name}")

    path = temporary_folder() / "timedmotif.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        add(resources.files("timedmotif"), "timedmotif")
    return str(path)
