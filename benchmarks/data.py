"""Seeded graphs, and the queries that are timed on them."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.measure import DOCS, Context

PATH2 = "MATCH (a)-[y1]->(b)-[y2]->(c)"
PATH3 = "MATCH (a)-[y1]->(b)-[y2]->(c)-[y3]->(d) WHEN alternate(y1, y2, y3)"
CYCLE4 = "MATCH (a)-[y1]->(b)-[y2]->(c)-[y3]->(d)-[y4]->(a) WHEN alternate(y1, y2, y3, y4)"
TRIANGLE = "MATCH DISTINCT NODES (a)-[y1]->(b)-[y2]->(c)-[y3]->(a) WHEN sequence(y1, y2, y3, span <= {})"
NINE = ("tae", "ta1", "ta2", "ta3", "ta4", "ta5", "ta6", "ta7", "ta8")


def on_path2(name: str) -> str:
    """One of the paper's automata, as drawn in conf/."""
    text = (DOCS.parent / "conf" / "queries" / "paper" / f"{name}.tmq").read_text("utf-8")
    return re.sub(r"(?m)^MATCH .*", PATH2, text)


def events(nodes: int, edges: int, activations: int, snapshots: int, skew: float = 0, life: float = 1) -> pa.Table:
    """Each edge is active about equally often, within a `life` share of all time.

    With `skew`, node i gets edges in proportion to (i + 10) ** -skew, which gives power-law degrees.
    """
    rng = np.random.default_rng([nodes, edges, activations, snapshots])
    weights = (np.arange(nodes) + 10.0) ** -skew
    pairs = np.empty(0, np.int64)
    while len(pairs) < edges:
        src, dst = rng.choice(nodes, (2, edges), p=weights / weights.sum() if skew else None)
        pairs = np.sort(np.append(pairs, (src * nodes + dst)[src != dst]))
        pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
    pairs = rng.permutation(pairs)[:edges]
    edge = np.append(np.arange(edges), rng.integers(edges, size=activations - edges))
    span = max(1, int(life * snapshots))
    times = rng.integers(1, snapshots - span + 2, edges)[edge] + rng.integers(span, size=activations)
    src, dst = np.divmod(pairs[edge], nodes)
    return pa.table({"src": src, "dst": dst, "time": times})


def hub(edges: int) -> pa.Table:
    """Node 0 has `edges` edges, half in and half out, and the other nodes have two more each."""
    rng = np.random.default_rng(edges)
    spokes, half, zero = np.arange(1, edges + 1), edges // 2, np.zeros(edges // 2, np.int64)
    src = np.concatenate([zero, spokes[half:], spokes, spokes])
    dst = np.concatenate([spokes[:half], zero, rng.integers(1, edges + 1, 2 * edges)])
    return pa.table({"src": src, "dst": dst, "time": rng.integers(1000, size=len(src))})


def saved(table: pa.Table, folder: Path, name: str = "part", rows: int = 1_000_000) -> Path:
    folder.mkdir(exist_ok=True)
    for begin in range(0, len(table), rows):
        pyarrow.parquet.write_table(table.slice(begin, rows), folder / f"{name}-{begin}.parquet")
    return folder


def email(context: Context) -> Path:
    """A folder with Edge (eid, src, dst, first) and Active (eid, time), without headers."""
    if context.data:
        return context.data / "email"
    table = events(800, 18_000, 200_000, 570, skew=0.6, life=0.5)
    src, dst, time = (column.to_numpy() for column in table.columns)
    pairs, eid = np.unique(src * 800 + dst, return_inverse=True)
    first = np.full(len(pairs), time.max())
    np.minimum.at(first, eid, time)
    folder = context.scratch / "email"
    folder.mkdir(exist_ok=True)
    _write(folder / "edge.csv", np.arange(len(pairs)), *np.divmod(pairs, 800), first)
    _write(folder / "active.csv", *np.unique([eid, time], axis=1))
    return folder


def messages(context: Context) -> pa.Table:
    if not context.data:
        return events(1900, 20_000, 60_000, 16_000_000, skew=1, life=0.02)
    src, dst, time = np.loadtxt(context.data / "CollegeMsg.txt", np.int64).T.copy()
    return pa.table({"src": src, "dst": dst, "time": time})


def _write(file: Path, *columns: Any) -> None:
    table = pa.table({str(place): column for place, column in enumerate(columns)})
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
