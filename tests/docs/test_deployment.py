"""The examples of docs/cli.md, and the schedulers' files in conf/."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

from timedmotif.cli import running
from timedmotif.cli.main import call

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/cli.md").read_text()


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


@pytest.mark.parametrize(("command", "shown"), re.findall(r"^\$ timedmotif (.*)\n((?:[^$`].*\n)*)", PAGE, re.MULTILINE))
def test_commands(command, shown, capsys):
    assert call(shlex.split(command)) == 0
    assert capsys.readouterr().out == shown


@pytest.fixture
def job_of(monkeypatch):
    def parse(arguments):
        jobs = []
        monkeypatch.setattr(running, "run", jobs.append)
        assert call(arguments) == 0
        assert Path(jobs[0].query).is_file()
        return jobs[0]

    return parse


def test_the_cron_line_is_a_valid_job(job_of):
    line = re.search(r"bin/timedmotif (.*) >", (ROOT / "conf/crontab").read_text())[1]
    assert job_of(shlex.split(line)).summary == "last-run.json"


def test_the_bundle_is_a_valid_job(job_of):
    text = (ROOT / "conf/databricks/databricks.yml").read_text().replace("${workspace.file_path}", ".")
    (task,) = yaml.safe_load(text)["resources"]["jobs"]["round_trips"]["tasks"]
    job = job_of(task["python_wheel_task"]["parameters"])
    assert (job.events, job.checkpoint) == ("table:${var.events}", "table:${var.state}")
