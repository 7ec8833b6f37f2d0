"""Provides a Spark session: the caller's, spark-submit's, a Spark Connect server's, or a new one."""

from __future__ import annotations

import io
import logging
import os
import socket
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from timedmotif.errors import InputError, SetupError, TransientError
from timedmotif.spark.session import jars, launch, root_causes
from timedmotif.spark.session.task_progress import following_tasks

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

_COMMON_CONFS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "100000",
}
DELTA = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.databricks.delta.snapshotPartitions": "2",
}


def get_session(
    master: str | None = None, remote: str | None = None, confs: Mapping[str, str] | None = None
) -> SparkSession:
    """The active session, unchanged, if there is one. Otherwise a new one, in which `confs` override the defaults."""
    jars.spark_version()
    from pyspark.sql import SparkSession

    if master and remote:
        raise InputError("--master and --remote both say where Spark runs. Give one of them.")
    if session := current_session():
        if master or remote or confs:
            log.warning("Using the Spark session that this process already has; its master and settings stay.")
        return session
    confs = dict(confs or {})
    if "DATABRICKS_RUNTIME_VERSION" in os.environ:
        return SparkSession.builder.getOrCreate()
    master, remote = master or confs.pop("spark.master", None), remote or confs.pop("spark.remote", None)
    remote = remote or (None if master else os.environ.get("SPARK_REMOTE"))
    if remote and not remote.startswith("local"):
        return _connect_session(remote, confs)
    if is_submitted():
        return _spark_submit_session(master, confs)
    return launch.start(remote or master or "local[*]", bool(remote), _COMMON_CONFS | DELTA, confs)


def current_session() -> SparkSession | None:
    """The active session, if any. Neither imports pyspark nor starts Spark."""
    if "pyspark.sql" not in sys.modules:
        return None
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    try:
        return SparkSession.active()
    except PySparkException:
        return None


def needs_no_java() -> bool:
    """Whether `get_session` would reuse a session or connect to a server, instead of starting a JVM."""
    if current_session() or "DATABRICKS_RUNTIME_VERSION" in os.environ:
        return True
    return os.environ.get("SPARK_REMOTE", "").startswith("sc://") and find_spec("pyspark") is not None


def is_submitted() -> bool:
    """Whether spark-submit started this process."""
    return "PYSPARK_GATEWAY_PORT" in os.environ and "DATABRICKS_RUNTIME_VERSION" not in os.environ


class SparkSubmitStderr(io.StringIO):
    """Writes to the JVM's standard error. spark-submit merges Python's into standard output, where the rows go."""

    def write(self, text: str) -> int:
        from pyspark import SparkContext

        SparkContext._ensure_initialized()
        SparkContext._jvm.System.err.print(text)  # type: ignore[union-attr]
        return len(text)


def is_local(session: SparkSession) -> bool:
    """Whether the executors are known to share this process's disk."""
    with suppress(Exception):  # Spark Connect has no context
        return str(session.sparkContext.master).partition("[")[0] == "local"
    return False


def has_persistent_catalog(session: SparkSession) -> bool:
    """False for a session started by timedmotif whose warehouse is a temporary folder."""
    with suppress(Exception):  # a server may refuse to reveal its confs
        return not str(session.conf.get("spark.sql.warehouse.dir")).endswith(launch.warehouse())
    return True


def submit_options() -> list[str]:
    """The command-line arguments that spark-submit needs for Delta and GraphFrames."""
    jar_paths = ",".join(map(str, jars.jars({})))
    return ["--jars", jar_paths, *(f"--conf={key}={value}" for key, value in DELTA.items())]


def _spark_submit_session(master: str | None, confs: dict[str, str]) -> SparkSession:
    """A session in the JVM that spark-submit started. Its master and confs take precedence."""
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession

    SparkContext._ensure_initialized()
    conf = SparkConf()
    if master and master != conf.get("spark.master"):
        log.warning("Running on spark-submit's master, %s, not on %s.", conf.get("spark.master"), master)
    defaults = dict(_COMMON_CONFS)
    loader = SparkContext._jvm.Thread.currentThread().getContextClassLoader()  # type: ignore[union-attr]
    if loader.getResource("io/delta/sql/DeltaSparkSessionExtension.class"):
        defaults |= DELTA
    if str(conf.get("spark.master")).startswith("local"):
        defaults |= launch.ONE_MACHINE
    for key, value in (defaults | confs).items():
        conf.setIfMissing(key, value)
    return SparkSession.builder.config(conf=conf).getOrCreate()


def _connect_session(url: str, confs: dict[str, str]) -> SparkSession:
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    server = url.partition(";")[0]  # the rest may hold a token
    try:
        _check_reachable(server)
        session = SparkSession.builder.remote(url).getOrCreate()
    except ImportError as error:
        raise SetupError(f'Spark Connect lacks a package: {error} Run: pip install "pyspark[connect]".') from None
    except (PySparkException, OSError, ValueError) as error:
        cause = str(error).replace(url, server).splitlines()[0].rstrip(".")
        if isinstance(error, OSError) or root_causes.is_transient(error):
            raise TransientError(
                f"Cannot connect to {server}: {cause}. If the address is right, run the job again when it is up."
            ) from None
        raise SetupError(
            f"Cannot connect to {server}: {cause}. Check the server; its form is sc://host:port."
        ) from None
    for key, value in (_COMMON_CONFS | confs).items():
        try:
            session.conf.set(key, value)
        except PySparkException as error:
            if root_causes.is_transient(error):
                raise
            if key in confs:
                log.warning("The server does not let %s be set.", key)
    session.addArtifact(launch.package_archive(), pyfile=True)
    return session


def _check_reachable(server: str) -> None:
    """Fails fast if the server is down. The Connect client would retry silently for ten minutes."""
    address = urlsplit(server)
    proxied = any(os.environ.get(f"{kind}_proxy") for kind in ("grpc", "https", "http"))
    if address.scheme == "sc" and (not proxied or address.hostname in ("localhost", "127.0.0.1")):
        socket.create_connection((address.hostname, address.port or 15002), timeout=30).close()


@contextmanager
def job_description(session: SparkSession, text: str) -> Iterator[None]:
    """Names the jobs that start in the block, on the progress line and, without Spark Connect, in Spark's UI."""
    context = None
    with suppress(Exception):
        context, previous = session.sparkContext, session.sparkContext.getLocalProperty("spark.job.description")
    with following_tasks(context, f"Spark: {text}"):
        if context is None:
            yield
            return
        context.setJobDescription(f"timedmotif: {text}")
        try:
            yield
        finally:
            context.setLocalProperty("spark.job.description", previous)  # type: ignore[arg-type]
