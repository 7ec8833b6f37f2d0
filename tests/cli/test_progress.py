"""A long run on a terminal: its progress, the early warning, and Ctrl-C."""

import os
import pty
import re
import signal
import subprocess
import sys

import pyarrow as pa
import pytest

from engines import count, opened
from timedmotif.local.matching import estimate

STAR = "MATCH DISTINCT NODES (a)-[w]->(b); (a)-[x]->(c); (a)-[y]->(d); (a)-[z]->(e)"


def test_a_very_long_run_says_so_shows_its_matches_and_stops_at_ctrl_c(tmp_path):
    (tmp_path / "star.csv").write_text("src,dst,time\n" + "".join(f"hub,n{n},{n}\n" for n in range(3000)))
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "timedmotif", "run", STAR, "star.csv", "--out", "all.csv"]
    with subprocess.Popen(command, stderr=theirs, cwd=tmp_path) as process:
        os.close(theirs)
        shown = ""
        try:
            while not re.search(r"Matching  \[-+\] 0%  [1-9][\d,]+ matches so far", shown):
                shown += os.read(ours, 1000).decode()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(ours)
    assert "about 80,000 billion matchings" in shown and "gap <= 1h" in shown
    assert os.listdir(tmp_path) == ["star.csv"]


def test_ctrl_c_does_not_wait_for_compiled_code():
    code = """
import hashlib
from timedmotif.cli.interrupts import prompt_exit
with prompt_exit():
    print(flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()


@pytest.mark.parametrize(("constraint", "warns"), [("", True), ("WHEN sequence(w, x, y, z, gap <= 2)", False)])
def test_the_estimate_follows_the_pruning(constraint, warns, monkeypatch, caplog):
    monkeypatch.setattr(estimate, "VERY_MANY", 100_000)
    star = pa.table({"src": [0] * 30, "dst": range(1, 31), "time": range(30)})
    with opened({"events": star}) as graph:
        assert count(graph, f"{STAR} {constraint}") > 0
    assert ("very long" in caplog.text) == warns
