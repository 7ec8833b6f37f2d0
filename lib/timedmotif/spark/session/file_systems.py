"""Which file system a path names for a Spark session, and what can safely be done there.

A path with no scheme names Hadoop's default file system. That need not be this machine's disk even under a local
master: a single-node Databricks cluster is `local[*, 4]` on DBFS.
"""

from __future__ import annotations

import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from timedmotif.errors import InputError
from timedmotif.inputs import sources

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

_S3_SCHEMES = ("s3", "s3a", "s3n")


def local_path(session: SparkSession, path: str) -> Path | None:
    """Where this process finds what the session writes to `path`. None on another file system, or through Connect."""
    if _hadoop_conf(session) is None or scheme(session, path) != "file":
        return None
    return Path(sources.path_of(path)).absolute()


def scheme(session: SparkSession, path: str) -> str | None:
    """The scheme of the file system that holds `path`. None where a Connect server does not reveal its default."""
    if explicit := re.match(r"([a-z][a-z0-9+.-]+):/", path, re.IGNORECASE):
        return explicit[1].lower()
    conf = _hadoop_conf(session)
    default = _conf(session, "spark.hadoop.fs.defaultFS") if conf is None else conf.get("fs.defaultFS")
    return default.partition(":")[0].lower() if default else None


def reader_path(path: str, local: bool, escape_glob: bool = True) -> str:
    """A path for Spark's readers, which expand globs. `local`: the path was found on this machine's disk."""
    if local:
        path = os.path.abspath(path)
        # On Databricks the JVM reaches a Volume by its bare path only.
        path = path if path.startswith("/Volumes/") and _on_databricks() else f"file:{path}"
    return re.sub(r"[*?\[\]{}\\]", r"\\\g<0>", path) if escape_glob else path


def list_names(session: SparkSession, folder: str) -> list[str] | None:
    """The names directly inside a folder, with no Spark job. Empty if it does not exist; None through Connect."""
    if _hadoop_conf(session) is None:
        return None
    file_system, path = _open(session, folder)
    return sorted(each.getPath().getName() for each in file_system.listStatus(path)) if file_system.exists(path) else []


def delete(session: SparkSession, folder: str) -> bool:
    """Deletes a folder and its contents. False through Connect, whose client cannot delete the server's files."""
    if _hadoop_conf(session) is None:
        return False
    file_system, path = _open(session, folder)
    file_system.delete(path, True)
    return True


def check_stable_path(session: SparkSession, path: str, flag: str) -> None:
    """Raises if `path` would name another folder in the next run, because it depends on the driver's own folder."""
    in_cluster = _conf(session, "spark.submit.deployMode") == "cluster"
    if not (in_cluster or _conf(session, "spark.kubernetes.submitInDriver") == "true") or sources.is_remote(path):
        return
    # A settings file makes its relative paths absolute, so test where the path lies, not only how it is written.
    given, working_folder = Path(sources.path_of(path)), Path.cwd()
    if not given.is_absolute() or (working_folder.parent != working_folder and given.is_relative_to(working_folder)):
        raise InputError(
            f"{flag} {path} lies in the driver's working folder, which changes with every run in cluster deploy mode. "
            "Give a full URL, such as hdfs:///state/rings."
        )


def warn_of_unsafe_commits(session: SparkSession, path: str) -> None:
    """Warns if two drivers could both commit the same version of a Delta table under `path`."""
    found = scheme(session, path)
    if found not in _S3_SCHEMES or _on_databricks():  # Databricks has a commit service for S3
        return
    keys = [f"{prefix}delta.logStore.{end}" for prefix in ("spark.", "") for end in (f"{found}.impl", "class")]
    stores = [store for key in keys if (store := _conf(session, key))]
    if not stores or "SingleDriver" in stores[0]:
        log.warning(
            "Delta's default log store cannot keep two writers apart on S3, so runs that overlap can corrupt %s. "
            "Never let them overlap, or set spark.delta.logStore.%s.impl to io.delta.storage.S3DynamoDBLogStore, "
            "from the package io.delta:delta-storage-s3-dynamodb.",
            path,
            found,
        )


def _on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def _conf(session: SparkSession, key: str) -> str | None:
    with suppress(Exception):  # a server may refuse to reveal its confs
        return session.conf.get(key, None)
    return None


def _hadoop_conf(session: SparkSession) -> Any:
    """The context's Hadoop configuration with the session's overrides, or None if the JVM is out of reach."""
    with suppress(Exception):  # Spark Connect and shared clusters refuse, each in its own way
        return session._jsparkSession.sessionState().newHadoopConf()
    return None


def _open(session: SparkSession, folder: str) -> tuple[Any, Any]:
    path = session._jvm.org.apache.hadoop.fs.Path(folder)  # type: ignore[union-attr]
    return path.getFileSystem(_hadoop_conf(session)), path
