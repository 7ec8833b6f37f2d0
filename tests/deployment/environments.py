"""The clean Python environments of the deployment checks. Each function fills one, and returns its bin folder."""

import re
import sys
from pathlib import Path

from packaging.requirements import Requirement
from shell import ROOT, install, new_environment, pip, run

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOWEST_PYTHON = PROJECT["requires-python"].removeprefix(">=")


def uv_command():
    from uv import find_uv_bin  # the clean environments import this module too, and have no uv

    return find_uv_bin()


def uv(*arguments):
    return run(uv_command(), *arguments)


def find_python(version):
    return run(ROOT / "scripts/find-python", version, UV=uv_command()).stdout.strip()


def lowest_versions():
    """Each package that the product needs, pinned to its lower bound. Spark's own are in constraints-spark35.txt."""
    pinned = re.findall(r"(?m)^([\w-]+)==", (ROOT / "constraints-spark35.txt").read_text())
    needed = map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["spark"])
    return [
        f"{each.name}=={bound.version}"
        for each in needed
        for bound in each.specifier
        if bound.operator == ">=" and each.name not in pinned
    ]


def bare(folder, wheel):
    """The wheel with no extras."""
    return install(new_environment(folder), wheel, "constraints.txt")


def lowest(folder, wheel):
    """The lowest declared Python and libraries, with Spark 3.5."""
    binaries = new_environment(folder, find_python(LOWEST_PYTHON))
    packages = [f"{wheel}[spark,test]", *lowest_versions(), "-c", ROOT / "constraints-spark35.txt"]
    uv("pip", "install", "--python", binaries / "python", *packages)
    return binaries


def databricks_15(folder, wheel):
    """On this Python, since Spark requires the same one of a client and its server's workers."""
    runtime = ["pyarrow==14.0.1", "numpy==1.23.5; python_version < '3.12'", "pandas==1.5.3; python_version < '3.12'"]
    return _over_databricks(folder, wheel, sys.executable, "databricks-connect==15.4.*", *runtime)


def databricks_16(folder, wheel):
    runtime = ["pyarrow==15.0.2", "numpy==1.26.4"]
    return _over_databricks(folder, wheel, find_python("3.12"), "databricks-connect==16.4.*", *runtime)


def _over_databricks(folder: Path, wheel, python, *preinstalled):
    """As on a cluster: old libraries are there first, and pip upgrades them without heeding databricks-connect."""
    binaries = new_environment(folder, python)
    uv("pip", "install", "--python", binaries / "python", *preinstalled)
    pip(binaries, "install", "--quiet", "--no-compile", wheel)
    return binaries
