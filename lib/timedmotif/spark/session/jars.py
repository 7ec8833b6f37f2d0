"""Finds Java, and fetches the GraphFrames and Delta jars that match the installed pyspark."""

from __future__ import annotations

import hashlib
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from timedmotif.errors import SetupError, TransientError

log = logging.getLogger(__name__)

# Delta depends on older versions of libraries that Spark bundles. Earlier on the class path, they would break Spark.
_KEPT_JAR_PREFIXES = (
    "io.delta_",
    "io.graphframes_",
    "io.unitycatalog_",
    "com.fasterxml.jackson.datatype_jackson-datatype-jdk8",
)
_EXCLUDED_PACKAGES = "org.apache.hadoop:hadoop-client-runtime,org.apache.parquet:parquet-hadoop"
_MIRROR_CONFS = ("spark.jars.repositories", "spark.jars.ivySettings")
_FETCH_TIMEOUT_SECONDS = 900
_NETWORK_FAILURE = re.compile(r"java\.net\.(?:Connect|Socket\w*)Exception|SERVER ERROR")


def spark_version() -> tuple[int, int]:
    try:
        import pyspark
    except ImportError:
        raise SetupError(
            "The Spark engine needs pyspark, which is not installed. Install timedmotif with its `spark` extra "
            '(in a clone: pip install ".[spark]"), or use --engine local.'
        ) from None
    major, minor = map(int, pyspark.__version__.split(".")[:2])
    if (major, minor) < (3, 5):
        raise SetupError(f"pyspark {pyspark.__version__} is too old. Install 3.5 or later, or use --engine local.")
    return major, minor


def spark_command(name: str) -> str:
    from pyspark.find_spark_home import _find_spark_home

    return str(Path(_find_spark_home(), "bin", name + (".cmd" if os.name == "nt" else "")))


def find_java() -> tuple[Path, int]:
    """The Java executable that Spark will start, and its major version. Raises if Spark does not support it."""
    oldest, newest = (8, 21) if spark_version() < (4, 0) else (17, 21 if spark_version() < (4, 2) else None)
    if _is_connect_client_only():
        raise SetupError(
            "This pyspark is only a client, such as databricks-connect, and cannot start Spark. Create the session "
            "before calling timedmotif, give --remote, or use --engine local."
        )
    remedy = "Install Java 17 (Debian: apt install openjdk-17-jre-headless) and set JAVA_HOME, or use --engine local."
    home = os.environ.get("JAVA_HOME")
    found = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if not found:
        where = f"JAVA_HOME is {home}, which has no bin/java" if home else "there is no `java` on the PATH"
        raise SetupError(f"Spark needs Java, but {where}. {remedy}")
    java = Path(found).resolve()
    release = java.parent.parent / "release"
    if release.is_file():
        version_text = release.read_text(errors="replace")
    else:
        version_text = subprocess.run([found, "-version"], capture_output=True, text=True, check=False).stderr
    version_match = re.search(r'(?:JAVA_VERSION=|version )"(?:1\.)?(\d+)', version_text)
    if not version_match:
        raise SetupError(f"Spark needs Java, but {found} does not start. {remedy}")
    version = int(version_match[1])
    if version < oldest or (newest and version > newest):
        supported = f"{oldest} to {newest}" if newest else f"{oldest} or later"
        raise SetupError(f"This Spark needs Java {supported}, but {found} is Java {version}. {remedy}")
    return java, version


def _is_connect_client_only() -> bool:
    import pyspark

    return "SPARK_HOME" not in os.environ and any(
        _installed_version(client, "") and not Path(pyspark.__file__).with_name("jars").is_dir()
        for client in ("databricks-connect", "pyspark-client")
    )


def packages() -> list[str]:
    """The Maven coordinates of Delta and GraphFrames; each jar has the version of its Python package."""
    major, minor = spark_version()
    if major == 3:
        delta = f"delta-spark_2.12:{_installed_version('delta-spark', '3.3.2')}"
        graphframes = f"graphframes-spark3_2.12:{_installed_version('graphframes-py', '0.11.0')}"
    else:
        version = _installed_version("delta-spark", "4.4.1")
        build = "" if version.startswith("4.0.") else f"_{major}.{minor}"
        delta = f"delta-spark{build}_2.13:{version}"
        graphframes = f"graphframes-spark4_2.13:{_installed_version('graphframes-py', '0.12.3')}"
    return [f"io.delta:{delta}", f"io.graphframes:{graphframes}"]


def _installed_version(package: str, default: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return default


def cache_folder() -> Path:
    configured = os.environ.get("TIMEDMOTIF_CACHE")
    return (
        Path(configured or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "timedmotif")).expanduser().absolute()
    )


def jars(confs: dict[str, str]) -> list[Path]:
    """The local paths of the jars. The first call downloads them, from the mirror that `confs` names, if any."""
    if given := os.environ.get("TIMEDMOTIF_JARS"):
        if found := sorted(Path(given).absolute().glob("*.jar")):
            return found
        raise SetupError(f"TIMEDMOTIF_JARS is {given}, which holds no jar. It needs {' and '.join(packages())}.")
    folder = cache_folder() / f"jars-{hashlib.sha256(' '.join(packages()).encode()).hexdigest()[:12]}"
    if not any(folder.glob("*.jar")):
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            _fetch(folder, confs)
        except OSError as error:
            raise SetupError(
                f"Cannot keep Spark's jars in {folder.parent}: {error.strerror}. "
                "Set TIMEDMOTIF_CACHE to a folder that you may write."
            ) from None
    return sorted(folder.glob("*.jar"))


def _fetch(folder: Path, confs: dict[str, str]) -> None:
    """Downloads into a temporary folder and renames it, so a concurrent or killed process leaves no partial set."""
    coordinates = " and ".join(packages())
    log.warning("Fetching %s into %s. This happens once.", coordinates, folder)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix="fetch-") as name:
        staging = Path(name)
        (staging / "nothing.py").touch()
        settings = {key: value for key, value in confs.items() if key in _MIRROR_CONFS}
        settings |= {"spark.jars.ivy": name, "spark.jars.packages": ",".join(packages())}
        settings |= {"spark.jars.excludes": _EXCLUDED_PACKAGES}
        command = [spark_command("spark-submit"), "--master", "local"]
        command += [f"--conf={key}={value}" for key, value in settings.items()]
        environment = {key: value for key, value in os.environ.items() if key != "SPARK_REMOTE"}
        try:
            process = subprocess.run(
                [*command, str(staging / "nothing.py")],
                env=environment | {"PYSPARK_PYTHON": sys.executable, "PYSPARK_DRIVER_PYTHON": sys.executable},
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_FETCH_TIMEOUT_SECONDS,
                check=True,
            )
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            causes = re.findall(r"Exception in thread \S+ (.*)", str(error.stderr))
            if isinstance(error, subprocess.TimeoutExpired) or _NETWORK_FAILURE.search(str(error.stderr)):
                raise TransientError(
                    f"Cannot fetch the jars {coordinates}: the repository did not answer. Run the job again. On a "
                    "machine with no network, copy the jars into a folder and set TIMEDMOTIF_JARS to it."
                ) from None
            raise SetupError(
                f"Cannot fetch the jars {coordinates} ({causes[0][:300] if causes else 'the resolver gave up'}). "
                "Check the network, name a mirror in spark.jars.repositories, copy the jars into a folder and set "
                "TIMEDMOTIF_JARS to it, or use --engine local."
            ) from None
        log.debug("%s", process.stderr)
        for jar in list((staging / "jars").iterdir()):
            if not jar.name.startswith(_KEPT_JAR_PREFIXES):
                jar.unlink()
        try:
            (staging / "jars").rename(folder)
        except OSError:
            if not any(folder.glob("*.jar")):  # otherwise another process has just installed them
                raise
