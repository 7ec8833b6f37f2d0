"""The paper's sweeps on the local engine: one thing varies, and all else stays."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

import timedmotif as tm
from benchmarks import data
from benchmarks.measure import Context, Timed, agreed, medians, seconds, table

NODES, ACTIVATIONS_PER_EDGE, SNAPSHOTS = 2_000, 10, 1_000
TIMED = data.PATH2 + " WHEN sequence(y1, y2, gap <= {})"


def sweeps(context: Context) -> str:
    def events(degree: int) -> pa.Table:
        edges = max(NODES, int(NODES * degree * context.scale))
        return data.events(NODES, edges, ACTIVATIONS_PER_EDGE * edges, SNAPSHOTS)

    def counting(events: pa.Table, query: str) -> Callable[[], int]:
        return partial(tm.TemporalGraph.from_events(events).count, query)

    usual = events(80)
    graph = tm.TemporalGraph.from_events(usual)
    works = {
        "edges a node": {degree: counting(events(degree), TIMED.format(10)) for degree in (10, 20, 40, 80)},
        "snapshots": {SNAPSHOTS * n: counting(_spread(usual, n), TIMED.format(10 * n)) for n in (1, 10, 100, 1000)},
        "gap bound (selectivity)": {gap: partial(graph.count, TIMED.format(gap)) for gap in (1, 10, 100, 1000)},
        "states": {states: partial(graph.count, _ring(states, 0)) for states in (4, 16, 64, 256)},
        "clocks": {clocks: partial(graph.count, _ring(8, clocks)) for clocks in (1, 2, 4, 8)},
    }
    results = {name: medians(each, 3) for name, each in works.items()}
    agreed(results["states"].values())
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        results["cores"] = medians({n: partial(_on, cores[:n], graph, TIMED.format(10)) for n in (1, 2)}, 5)
        agreed(results["cores"].values())
    _plot(results, context)

    rows = []
    for name, timed in results.items():
        (low, first), *_, (high, last) = timed.items()
        counts = f"{first.answer:,} to {last.answer:,}" if first.answer != last.answer else first.answer
        times = f"{seconds(first.seconds)} to {seconds(last.seconds)}"
        rows.append([name, f"{low:,} to {high:,}", counts, times, f"{last.seconds / first.seconds:.2f}"])
    return table(["what varies", "range", "matches", "time", "ratio"], rows) + "\n\n![The sweeps](sweeps.png)"


def _spread(events: pa.Table, factor: int) -> pa.Table:
    """The same events, each at a time of its own within its widened snapshot."""
    times = events["time"].to_numpy() * factor + np.random.default_rng(0).integers(factor, size=len(events))
    return events.set_column(2, "time", pa.array(times))


def _ring(states: int, clocks: int) -> str:
    """Counts y1 without y2 round a ring of states, and accepts when that is even: every event is read.

    Each step resets one clock and tests the next, with a bound that few runs miss.
    """
    transitions = []
    for state in range(states):
        timing = f" if c{(state + 1) % clocks} < {SNAPSHOTS} reset c{state % clocks}" if clocks else ""
        transitions += [
            f"s{state} -> s{(state + 1) % states} on {{y1}}{timing}",
            f"s{state} -> s{state} on not y1 or y2",
        ]
    accept = ", ".join(f"s{state}" for state in range(0, states, 2))
    return "\n".join([f"{data.PATH2} WHEN automaton {{", f"start s0 accept {accept}", *transitions, "}"])


def _on(cores: list[int], graph: tm.TemporalGraph, query: str) -> int:
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        return graph.count(query)
    finally:
        os.sched_setaffinity(0, before)


def _plot(results: dict[str, dict[int, Timed]], context: Context) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    for place, (name, timed) in enumerate(results.items()):
        axes, times = figure.add_subplot(2, 3, place + 1), [each.seconds for each in timed.values()]
        axes.plot([f"{value:,}" for value in timed], times, marker="o")
        axes.set(xlabel=name, ylabel="seconds" if place % 3 == 0 else None, ylim=(0, 1.2 * max(times)))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(context.pictures / "sweeps.png", dpi=90)
