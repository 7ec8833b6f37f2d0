"""Kills incremental runs with SIGKILL, resumes them, and compares with the answer of a single run.

    python benchmarks/kill_and_resume.py --engine local --kills 200
    python benchmarks/kill_and_resume.py --engine spark --kills 20

Each process finishes the work of the one that was killed before it, and goes on to the next part until it is killed in
turn. Two in three kills are aimed: they come just after a commit to one table, taking the tables in turn. The others
come at a random time into a run's work. With --folder, a later call goes on where this one stopped.
"""

from __future__ import annotations

import argparse
import importlib
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from itertools import count
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import timedmotif as tm
from timedmotif.incremental.storage.local import LocalStore
from timedmotif.incremental.storage.store import Store

QUERIES = {
    "states": "MATCH (a)-[y1]->(b)-[y2]->(a) WHEN alternate(y1, y2) or sequence(y1, y2, span <= 2) RETURN a, b",
    "horizon": "MATCH (a)-[y1]->(b)-[y2]->(a) WHEN sequence(y1, y2, span <= 30) RETURN a, b",
}
# A checkpoint's commits in their order. `states` has a second one, which drops the earlier States.
TARGETS = [
    *(("states", table) for table in ("active", "first_events", "states", "changes", "runs", "matches", "clean-up")),
    *(("horizon", table) for table in ("active", "changes", "runs", "matches")),
]
ROWS = 300  # of each part
FIRST_GUESS = {"local": 1, "spark": 20}  # of a run's seconds
QUICK_START = {"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1", "spark.sql.codegen.wholeStage": "false"}


class Kill(NamedTuple):
    number: int
    query: str
    table: str | None = None  # after a commit to this table
    share: float = 0  # or else, so far into a run


def feed(folder: Path, seed: int, part: int) -> Path:
    """The input folder with all parts up to this one. Each has new nodes, and every third has late rows."""
    events = folder / "events"
    events.mkdir(parents=True, exist_ok=True)
    if not (file := events / f"{part}.csv").exists():
        rng, first = Random(f"{seed} {part}"), 100 * part - (20 if part % 3 == 0 else 0)
        nodes, times = range(5 * part, 5 * part + 30), range(first, 100 * part + 100)
        rows = (f"{rng.choice(nodes)},{rng.choice(nodes)},{rng.choice(times)}" for _ in range(ROWS))
        (folder / "staged").write_text("\n".join(["src,dst,time", *rows]))
        (folder / "staged").replace(file)
    return events


def check(folder: Path, query: str, part: int, figures: dict[str, Any]) -> None:
    checkpoint = tm.Checkpoint(folder / "checkpoint", query, engine="local")
    with tm.TemporalGraph.from_events(folder / "events", engine="local") as graph:
        expected = Counter((row["a"], row["b"]) for row in graph.match(query).to_pylist())
    net: Counter[tuple[int, int]] = Counter()
    for row in checkpoint.changes().to_pylist():
        net[row["a"], row["b"]] += {"added": 1, "withdrawn": -1}.get(row["_change"], 0)
    answer = Counter((row["a"], row["b"]) for row in checkpoint.answer().to_pylist())
    if figures["run"] != part or not answer == net == expected:
        sys.exit(f"After part {part}, the checkpoint differs from a single run: {figures}")


def die() -> None:
    """With the JVM and the Python workers."""
    os.killpg(0, signal.SIGKILL)


def aim_at(target: str, store: type[Store]) -> None:
    """Dies as soon as such a store has committed to that table."""
    method = "delete" if target == "clean-up" else "write"
    commit = getattr(store, method)

    def commit_and_die(self: Store, table: str, *arguments: Any) -> None:
        commit(self, table, *arguments)
        if target in (table, "clean-up"):
            die()

    setattr(store, method, commit_and_die)


def work(folder: Path, query: str, engine: str, seed: int, kill: Kill | None) -> None:
    """Feeds part after part and checks each answer. With no kill to wait for, it only finishes the part begun."""
    os.setsid()
    logging.disable(logging.WARNING)
    session, stores = None, [LocalStore]
    if engine == "spark":
        from timedmotif.incremental.storage import spark, spark_on_disk

        session, stores = tm.get_session(confs=QUICK_START), [LocalStore, spark.SparkStore]
        if kill and kill.number % 4 == 3:  # as in a large run, the executors write and Spark commits
            spark_on_disk.DRIVER_ROWS = 0
    for store in stores if kill and kill.table else ():
        aim_at(kill.table, store)
    checkpoint = tm.Checkpoint(folder / "checkpoint", query, engine=engine, session=session)
    for part in count(max(1, len(list(folder.glob("events/*.csv"))))):
        events, seconds = feed(folder, seed, part), folder / f"seconds on {engine}"
        if kill and not kill.table:
            usual = (seconds.exists() and seconds.read_text()) or FIRST_GUESS[engine]
            threading.Timer(kill.share * float(usual), die).start()
        started = time.monotonic()
        figures = checkpoint.update(events)
        if figures["changed"]:
            seconds.write_text(str(time.monotonic() - started))
        check(folder, query, part, figures)
        if kill is None:
            checkpoint.verify()
            print(f"{folder.name}: {part} parts and {figures['matches']:,} matches, as in a single run", flush=True)
            return


def planned(number: int, seed: int) -> Kill:
    if number % 3 < 2:
        return Kill(number, *TARGETS[(number - number // 3) % len(TARGETS)])
    return Kill(number, list(QUERIES)[number // 3 % 2], share=Random(f"{seed} {number}").random())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--engine", choices=["local", "spark"], default="local")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keeps the checkpoints here")
    given = parser.parse_args()
    for module in ("checkpoint", "local_backend"):  # once, and not in each process
        importlib.import_module(f"timedmotif.incremental.{module}")

    with tempfile.TemporaryDirectory() as temporary:
        # Temporary files outlive a kill, so they go where they are cleared away.
        os.environ["TMPDIR"] = os.environ["SPARK_LOCAL_DIRS"] = tempfile.tempdir = temporary
        folder = given.folder or Path(temporary)
        folder.mkdir(exist_ok=True)
        log = folder / "kills.txt"
        log.touch()

        def exit_code(name: str, engine: str, kill: Kill | None) -> int | None:
            arguments = (folder / name, QUERIES[name], engine, given.seed, kill)
            process = multiprocessing.get_context("fork").Process(target=work, args=arguments)
            process.start()
            process.join()
            return process.exitcode

        done = len(log.read_text().splitlines())
        for kill in (planned(number, given.seed) for number in range(done, done + given.kills)):
            if exit_code(kill.query, given.engine, kill) != -signal.SIGKILL:
                sys.exit("A run failed by itself.")
            when = f"after a commit to {kill.table}" if kill.table else f"{kill.share:.0%} into a run"
            with log.open("a") as stream:
                for each in (stream, sys.stdout):
                    print(f"kill {kill.number + 1}: {kill.query}, {when}", file=each, flush=True)
        # Either engine can resume, and the local one starts sooner.
        if any(exit_code(name, "local", None) for name in QUERIES):
            sys.exit("The last run failed.")
    print(f"{done + given.kills} kills with seed {given.seed}: nothing was lost or doubled.")


if __name__ == "__main__":
    main()
