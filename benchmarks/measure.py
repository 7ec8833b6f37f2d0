"""Timing and tables."""

from __future__ import annotations

import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

DOCS = Path(__file__).resolve().parents[1] / "docs"
K = TypeVar("K")


class Context(NamedTuple):
    scratch: Path
    data: Path | None
    peers: Path | None
    scale: float
    pictures: Path


class Timed(NamedTuple):
    seconds: float
    answer: Any


def once(work: Callable[[], Any]) -> Timed:
    start = time.perf_counter()
    answer = work()
    return Timed(time.perf_counter() - start, answer)


def medians(works: Mapping[K, Callable[[], Any]], rounds: int, warm: int = 1, patience: float = 60) -> dict[K, Timed]:
    """They take turns, so that a change in the machine's speed meets all alike. Warming rounds do not count.

    One that has used `patience` seconds sits the other rounds out.
    """
    runs: dict[K, list[Timed]] = {name: [] for name in works}
    for _ in range(warm + rounds):
        for name, work in works.items():
            if len(runs[name]) <= warm or sum(run.seconds for run in runs[name][warm:]) < patience:
                runs[name].append(once(work))
    found = {
        name: Timed(statistics.median(run.seconds for run in own[warm:]), own[-1].answer) for name, own in runs.items()
    }
    print(*(f"{name}: {timed.seconds:.4f}" for name, timed in found.items()), sep=", ", file=sys.stderr, flush=True)
    return found


def agreed(results: Iterable[Timed]) -> Any:
    answers = {result.answer for result in results}
    if len(answers) != 1:
        raise SystemExit(f"The answers differ: {sorted(answers)}")
    return answers.pop()


def seconds(value: float) -> str:
    if value < 1:
        return f"{value * 1000:.{1 if value < 0.1 else 0}f} ms"
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f} s"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(cells: Iterable[Any]) -> str:
        return "| " + " | ".join(f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells) + " |"

    return "\n".join([line(header), line(["---", *["--:"] * (len(header) - 1)]), *map(line, rows)])
