"""Kills incremental runs with SIGKILL at random moments, resumes them, and compares with the answer of one run.

    python benchmarks/kill_and_resume.py --kills 20 --seed 1

Starting Spark costs more than a run does, so each process both finishes the work of the one that was killed before it
and goes on to the next part, until it is killed in turn. Half the kills come at a random time into a run's work. The
others come up to two seconds after a file appears in a random table, which puts them among the Delta writes.
"""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from itertools import count
from pathlib import Path
from random import Random

import timedmotif as tm

QUERY = "MATCH (a)-[y1]->(b)-[y2]->(a) WHEN alternate(y1, y2) or sequence(y1, y2, span <= 2) RETURN a, b"
TABLES = ("active", "states", "changes", "runs", "matches")
ROWS = 300  # of each part


def feed(folder: Path, seed: int, part: int) -> Path:
    """The input folder with all parts up to this one. Every third has late rows."""
    events = folder / "events"
    events.mkdir(exist_ok=True)
    if not (file := events / f"{part}.csv").exists():
        rng, first = Random(f"{seed} {part}"), 100 * part - 20 * (part % 3 == 0)
        rows = (
            f"{rng.randrange(40)},{rng.randrange(40)},{rng.randrange(first, 100 * part + 100)}" for _ in range(ROWS)
        )
        (folder / "staged").write_text("\n".join(["src,dst,time", *rows]))
        (folder / "staged").replace(file)
    return events


def work(folder: Path, seed: int, last: bool) -> None:
    """Feeds part after part and checks each answer. With `last`, only finishes the part that was begun."""
    from timedmotif.spark.session.provider import get_session

    checkpoint = tm.Checkpoint(folder / "checkpoint", QUERY, session=get_session())
    for part in count(max(1, len(list(folder.glob("events/*.csv"))))):
        events = feed(folder, seed, part)
        (folder / "working").touch()
        figures = checkpoint.update(events)
        with tm.TemporalGraph.from_events(events, engine="local") as graph:
            expected = Counter((row["a"], row["b"]) for row in graph.match(QUERY).to_pylist())
        net: Counter[tuple[int, int]] = Counter()
        for change, a, b in checkpoint.changes().select("_change", "a", "b").collect():
            net[a, b] += {"added": 1, "withdrawn": -1}.get(change, 0)
        if not (figures["run"] == part and Counter(map(tuple, checkpoint.answer().collect())) == net == expected):
            sys.exit(f"After part {part}, the checkpoint differs from a single run: {figures}")
        print(f"  part {part}: {figures['matches']:,} matches, as in a single run", flush=True)
        if figures["changed"]:
            (folder / "seconds").write_text(str(sum(figures["seconds"].values())))
        if last:
            return


def kill_one(command: list[str], folder: Path, rng: Random) -> str:
    """Starts a process, kills it with its JVM and its Python workers, and says when."""
    (folder / "working").unlink(missing_ok=True)
    table, share, among_writes = rng.choice(TABLES), rng.random(), rng.random() < 0.5
    files = set((folder / "checkpoint" / table).rglob("*.parquet"))
    # Spark's temporary files outlive a kill, so they go where they are cleared away.
    variables = os.environ | {"TMPDIR": str(folder), "SPARK_LOCAL_DIRS": str(folder)}
    process = subprocess.Popen(command, start_new_session=True, env=variables)

    def wait(until: Callable[[], object]) -> None:
        while not until():
            if process.poll() is not None:
                sys.exit("A run failed by itself.")
            time.sleep(0.05)

    try:
        wait((folder / "working").exists)
        if among_writes:
            wait(lambda: set((folder / "checkpoint" / table).rglob("*.parquet")) - files)
        seconds = folder / "seconds"
        delay = share * (2 if among_writes else float((seconds.exists() and seconds.read_text()) or 20))
        moment = time.monotonic() + delay
        wait(lambda: time.monotonic() >= moment)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    return f"{delay:.1f} s after {f'a file appeared in {table}' if among_writes else 'the work began'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--work", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--last", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.work:
        return work(given.work, given.seed, given.last)
    rng = Random(given.seed)
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, __file__, "--work", name, "--seed", str(given.seed)]
        for kill in range(1, given.kills + 1):
            when = kill_one(command, Path(name), rng)
            commits = (f"{t} {len(list(Path(name).glob(f'checkpoint/{t}/_delta_log/*.json')))}" for t in TABLES)
            print(f"kill {kill}: {when}; commits so far: {', '.join(commits)}", flush=True)
        if subprocess.run([*command, "--last"], check=False).returncode:
            sys.exit("The last run failed.")
    print(f"{given.kills} kills with seed {given.seed}: nothing was lost or doubled.")


if __name__ == "__main__":
    main()
