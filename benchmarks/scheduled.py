"""What one more day costs a checkpoint, after a short and after a long history.

    python -m benchmarks.scheduled FOLDER build     # 200 daily runs for each query, on the local engine
    python -m benchmarks.scheduled FOLDER local
    python -m benchmarks.scheduled FOLDER spark

Each measured run starts from a fresh copy of a checkpoint, and reads a folder with a Parquet file for each day so far.
"""

from __future__ import annotations

import argparse
import logging
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import timedmotif as tm
from benchmarks.measure import Context, once, seconds, table
from benchmarks.transfers import write_log

ROWS, ACCOUNTS, LONG = 50_000, 50_000, 200


class Question(NamedTuple):
    query: str
    per_event: bool
    short: int  # days


QUESTIONS = {
    "ring": Question("MATCH DISTINCT NODES (a)-[x]->(b)-[y]->(c)-[z]->(a) WHEN sequence(x, y, z, span <= 1d)", True, 2),
    "turns": Question("MATCH (a)-[x]->(b)-[y]->(a) WHEN alternate(x, y) and count(y) >= 2", False, 20),
}


def build(folder: Path, rows: int = ROWS, long: int = LONG) -> None:
    """Leaves each question's checkpoint after its short and its long history. It goes on where it was stopped."""
    days = folder / "days"
    days.mkdir(parents=True, exist_ok=True)
    for day in range(long + 1):
        if not _day(folder, day).exists():
            write_log(folder / "staged.parquet", rows, 1, ACCOUNTS, day).replace(_day(folder, day))
    for name, question in QUESTIONS.items():
        place = folder / name
        checkpoint = tm.Checkpoint(place, question.query, engine="local", edge_per_event=question.per_event)
        for done in range(len(checkpoint.runs()) if (place / "matches").exists() else 0, long + 1):
            if done in (question.short, long) and not (folder / f"{name} {done}").exists():
                shutil.copytree(place, folder / f"{name} {done}")
            if done < long:
                checkpoint.update(_log(folder, done + 1))


def local(folder: Path, rounds: int = 3, long: int = LONG) -> str:
    """Whole processes."""

    def process(question: Question, *arguments: object) -> int:
        flags = ["--edge-per-event"] if question.per_event else []
        command = [sys.executable, "-m", "timedmotif", "run", question.query, "--count", "-q", *flags]
        return int(subprocess.run([*command, *map(str, arguments)], check=True, capture_output=True).stdout)

    times = _measured(folder, rounds, long, lambda question, log, place: process(question, log, "--checkpoint", place))
    single = statistics.median(
        once(lambda: process(QUESTIONS["ring"], _day(folder, long))).seconds for _ in range(rounds)
    )
    last = ["ring, local: a single run on that day's file; one more day", *map(seconds, (single, times["ring", long]))]
    return table(_HEADER, [*_rows("local", times, long), [*last, f"{times['ring', long] / single:.2f}"]])


def spark(folder: Path, rounds: int = 2, long: int = LONG) -> str:
    """In one warm session."""
    session, jobs = tm.get_session(), {}
    scheduler: Any = session.sparkContext._jsc.sc().dagScheduler()  # type: ignore[union-attr]

    def update(question: Question, log: Path, place: Path) -> int:
        before = scheduler.nextJobId()
        figures = tm.Checkpoint(place, question.query, edge_per_event=question.per_event).update(log)
        jobs[question] = scheduler.nextJobId() - before
        print(figures["seconds"], jobs[question], "jobs", file=sys.stderr)
        return int(figures["matches"])

    rows = _rows("Spark", _measured(folder, rounds, long, update), long)
    return table(
        [*_HEADER, "Spark jobs"], [[*row, jobs[each]] for row, each in zip(rows, QUESTIONS.values(), strict=True)]
    )


def section(context: Context) -> str:
    """For `python -m benchmarks`."""
    build(context.scratch, max(1_000, int(ROWS * context.scale)))
    return f"{local(context.scratch)}\n\n{spark(context.scratch)}"


_HEADER = ["work", "first case", "second case", "ratio"]


def _measured(
    folder: Path, rounds: int, long: int, run: Callable[[Question, Path, Path], int]
) -> dict[tuple[str, int], float]:
    """The median seconds of one more day, by question and days of history. The first round only warms up."""
    times: dict[tuple[str, int], list[float]] = {}
    for number in range(rounds + 1):
        for name, question in QUESTIONS.items():
            for days in (question.short, long):
                place, log = folder / f"copy {os.getpid()} {name} {days} {number}", _log(folder, days + 1)
                shutil.copytree(folder / f"{name} {days}", place, copy_function=os.link)
                timed = once(lambda: run(question, log, place))  # noqa: B023 - it is called at once
                shutil.rmtree(place)
                times.setdefault((name, days), []).append(timed.seconds)
                if timed.answer != _expected(folder, name, days + 1):
                    raise SystemExit(f"After {days + 1} days of {name}, the checkpoint differs from a single run.")
    print({key: [round(each, 2) for each in own] for key, own in times.items()}, file=sys.stderr)
    return {key: statistics.median(own[1:]) for key, own in times.items()}


def _expected(folder: Path, name: str, days: int) -> int:
    """The count of a single run, which is kept for the next measurement."""
    question, file = QUESTIONS[name], folder / f"{name} {days}.count"
    if not file.exists():
        with tm.TemporalGraph.from_events(
            _log(folder, days), engine="local", edge_per_event=question.per_event
        ) as graph:
            file.write_text(str(graph.count(question.query)))
    return int(file.read_text())


def _rows(engine: str, times: dict[tuple[str, int], float], long: int) -> list[list[str]]:
    rows = []
    for name, question in QUESTIONS.items():
        early, late = times[name, question.short], times[name, long]
        work = f"{name}, {engine}: one more day after {question.short} days; after {long}"
        rows.append([work, seconds(early), seconds(late), f"{late / early:.2f}"])
    return rows


def _day(folder: Path, day: int) -> Path:
    return folder / "days" / f"{day:03}.parquet"


def _log(folder: Path, days: int) -> Path:
    """The input folder as it was after so many days. Symbolic links leave the files' stamps as they are."""
    log = folder / "log"
    log.mkdir(exist_ok=True)
    wanted = {_day(folder, day).name for day in range(days)}
    for name in set(os.listdir(log)) - wanted:
        (log / name).unlink()
    for name in wanted - set(os.listdir(log)):
        (log / name).symlink_to(folder / "days" / name)
    return log


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("what", choices=["build", "local", "spark"])
    parser.add_argument("--days", type=int, default=LONG, help="of the long history")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    logging.disable(logging.WARNING)  # the log has a few repeated rows
    folder = given.folder.resolve()
    if given.what == "build":
        build(folder, long=given.days)
    else:
        print((local if given.what == "local" else spark)(folder, given.rounds, given.days))


if __name__ == "__main__":
    main()
