"""What can be checked of Databricks without a workspace: its client packages, and the Asset Bundle."""

import re

import pytest
import yaml
from databricks.bundles.jobs import Job
from environments import PROJECT, uv
from shell import ROOT, ROUND_TRIPS, rows, run

pytestmark = pytest.mark.deployment


@pytest.mark.parametrize("name", ["databricks_15", "databricks_16"])
def test_the_wheel_installs_beside_databricks_connect(name, installs):
    binaries = installs[name].result()
    uv("pip", "check", "--python", binaries / "python")
    job = [binaries / "timedmotif", "run", "--config", "conf/job.toml"]
    assert rows(run(*job).stdout) == ROUND_TRIPS
    assert "only a client" in run(*job, "--engine", "spark", code=2).stderr


def test_the_bundles_job_fits_the_published_classes():
    path = ROOT / "conf/databricks/databricks.yml"
    bundle = yaml.safe_load(path.read_text())
    (declared,) = bundle["resources"]["jobs"].values()
    job = Job.from_dict(declared)
    assert job.as_dict() == declared
    with pytest.raises(ValueError, match="max_concurent_runs"):  # the classes do reject mistakes
        Job.from_dict(declared | {"max_concurent_runs": 1})

    (task,) = job.tasks
    assert job.max_concurrent_runs == 1
    assert task.environment_key in [each.environment_key for each in job.environments]
    assert task.python_wheel_task.package_name == PROJECT["name"]
    assert task.python_wheel_task.entry_point in PROJECT["scripts"]
    assert set(re.findall(r"\$\{var\.(\w+)}", path.read_text())) == set(bundle["variables"])
    assert (path.parent / bundle["artifacts"]["timedmotif"]["path"] / "pyproject.toml").is_file()
