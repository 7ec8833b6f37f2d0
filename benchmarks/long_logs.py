"""Whole processes on long logs of transfers, from the command to the count, beside hand-written SQL."""

from __future__ import annotations

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import transfers
from benchmarks.measure import Context, Timed, medians, seconds, table
from benchmarks.transfer_sql import QUERIES

ROWS, DAYS, ACCOUNTS = 5_000_000, 10, 500_000
HEADER = ["work", "matches", "time", "peak memory", "against", "its time", "ratio"]


class Outcome(NamedTuple):
    matches: int
    peak_bytes: int


def local(context: Context) -> str:
    csv, shuffled = _log(context, "log.csv"), _log(context, "shuffled.csv", shuffle=True)
    works = {
        **{question: partial(_ours, csv, question, "local") for question in QUERIES},
        **{f"{question}, SQL": partial(_peer, csv, question, "duckdb") for question in QUERIES},
        "merged": partial(_ours, csv, "ring", "local", per_event=False),
        "shuffled": partial(_ours, shuffled, "ring", "local"),
    }
    _ours(_log(context, "warm.csv", times=0.3), "relay", "local")  # compiles the kernels
    timed = medians(works, 7, warm=0)
    rows = [_row(f"{question}, CSV", timed[question], "DuckDB", timed[f"{question}, SQL"]) for question in QUERIES]
    rows.append(_row("ring, CSV, merged edges", timed["merged"], "an edge per event", timed["ring"], same=False))
    rows.append(_row("ring, CSV, rows in random order", timed["shuffled"], "sorted rows", timed["ring"]))
    return table(HEADER, rows)


def tenfold(context: Context) -> str:
    logs = {"short": _log(context, "short.parquet"), "long": _log(context, "long.parquet", times=10)}
    logs["shuffled"] = _log(context, "shuffled.parquet", times=10, shuffle=True)
    short = medians({"short": partial(_ours, logs["short"], "ring", "local")}, 3)["short"]
    timed = medians({name: partial(_ours, logs[name], "ring", "local") for name in ("long", "shuffled")}, 1, warm=0)
    rows = [
        _row("ring, 50 M rows over 100 days", timed["long"], "5 M rows", short, same=False),
        _row("the same rows in random order", timed["shuffled"], "sorted rows", timed["long"]),
    ]
    return table(HEADER, rows)


def spark(context: Context) -> str:
    log = _log(context, "log.parquet")
    works = {
        **{question: partial(_ours, log, question, "spark") for question in QUERIES},
        **{f"{question}, SQL": partial(_peer, log, question, "spark") for question in QUERIES},
        "merged": partial(_ours, log, "ring", "spark", per_event=False),
    }
    _ours(_log(context, "warm.parquet", times=0.3), "relay", "local")  # compiles the kernels
    timed = medians(works, 3, warm=0, patience=300)
    rows = [
        _row(f"{question}, Parquet", timed[question], "Spark SQL", timed[f"{question}, SQL"]) for question in QUERIES
    ]
    rows.append(_row("ring, Parquet, merged edges", timed["merged"], "an edge per event", timed["ring"], same=False))
    without_memory = [[*row[:3], *row[4:]] for row in [HEADER, *rows]]  # the JVM's is not counted
    return table(without_memory[0], without_memory[1:])


def _row(work: str, ours: Timed, against: str, theirs: Timed, same: bool = True) -> list[str | int]:
    if same and ours.answer.matches != theirs.answer.matches:
        raise SystemExit(f"The answers differ for {work}: {ours.answer.matches} and {theirs.answer.matches}")
    memory, ratio = f"{ours.answer.peak_bytes / 1e9:.2f} GB", f"{ours.seconds / theirs.seconds:.2f}"
    return [work, ours.answer.matches, seconds(ours.seconds), memory, against, seconds(theirs.seconds), ratio]


def _ours(log: Path, question: str, engine: str, per_event: bool = True) -> Outcome:
    flags = ["--count", "--engine", engine, "--edge-per-event" if per_event else "--no-edge-per-event"]
    return run_process("-m", "timedmotif", "run", QUERIES[question], str(log), *flags)


def _peer(log: Path, question: str, engine: str) -> Outcome:
    return run_process("-m", "benchmarks.transfer_sql", str(log), question, engine)


def run_process(*arguments: str) -> Outcome:
    """Runs Python with these arguments. It must print a count."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: python {' '.join(arguments)}")
    return Outcome(int(printed), usage.ru_maxrss * 1024)


def _log(context: Context, name: str, times: float = 1, shuffle: bool = False) -> Path:
    # In a process of its own, since a child's peak memory starts from its parent's.
    size = int(ROWS * times * context.scale), max(1, round(DAYS * times)), int(ACCOUNTS * context.scale)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_write, context.scratch / name, *size, shuffle).result()


def _write(path: Path, rows: int, days: int, accounts: int, shuffle: bool) -> Path:
    log = transfers.make_log(rows, days, accounts)
    return transfers.save(log.take(np.random.default_rng(rows).permutation(rows)) if shuffle else log, path)
