"""A script that connects to the test's Connect server, kills it, and then runs a job. Arguments: its URL and pid."""

import os
import signal
import sys

from pyspark.sql.connect.client.retries import DefaultPolicy

from timedmotif import get_session
from timedmotif.cli.main import main

session = get_session(remote=sys.argv[1])
session.client.set_retry_policies([DefaultPolicy(max_retries=1)])  # by default it tries for ten minutes
os.kill(int(sys.argv[2]), signal.SIGKILL)
main(["run", "--config", "conf/job.toml", "--engine", "spark"])
