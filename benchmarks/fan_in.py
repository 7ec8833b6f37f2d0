"""Counting in a subquery, from the command to the answer: accounts that 8 different senders pay within an hour."""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import transfers
from benchmarks.measure import Context, agreed, medians, seconds, table

ROWS, DAYS, BURST = 5_000_000, 10, 100_000

QUERY = """
MATCH ()-[x]->(hub)
WHERE COUNT { (s)-[y]->(hub) WHEN sequence(x, y, gap >= 0, span <= 1h) RETURN DISTINCT s } >= 8
RETURN DISTINCT hub
"""

# Each reads the table t. Counting distinct values in a window is costly, so each first finds the busy accounts.
SQL = {
    # An hour lies within two adjacent clock hours, so few accounts have enough transfers to need the window.
    "buckets, then a window": """
        WITH hours AS (SELECT dst, epoch_us(time) // 3600000000 AS hour, count(*) AS n FROM t GROUP BY ALL),
        busy AS (SELECT dst, hour FROM hours WHERE n >= 4),
        near AS (
            SELECT * FROM t SEMI JOIN (SELECT dst, hour + unnest([-1, 0, 1]) AS hour FROM busy) b
            ON t.dst = b.dst AND epoch_us(t.time) // 3600000000 = b.hour)
        SELECT count(DISTINCT dst) FROM (
            SELECT dst FROM near QUALIFY count(DISTINCT src) OVER (
                PARTITION BY dst ORDER BY time RANGE BETWEEN CURRENT ROW AND INTERVAL 1 HOUR FOLLOWING) >= 8)""",
    "the eighth transfer, then a window": """
        WITH busy AS (
            SELECT dst FROM t QUALIFY lead(time, 7) OVER (PARTITION BY dst ORDER BY time) <= time + INTERVAL 1 HOUR)
        SELECT count(DISTINCT dst) FROM (
            SELECT dst FROM t SEMI JOIN busy USING (dst) QUALIFY count(DISTINCT src) OVER (
                PARTITION BY dst ORDER BY time RANGE BETWEEN CURRENT ROW AND INTERVAL 1 HOUR FOLLOWING) >= 8)""",
}
PEER = """
import sys, duckdb
duckdb.sql("SET enable_progress_bar = false; SET preserve_insertion_order = false")
duckdb.execute("CREATE TABLE t AS SELECT src, dst, time FROM read_csv(?)", [sys.argv[1]])
print(duckdb.sql(sys.argv[2]).fetchall()[0][0])
"""


def fan_in(context: Context) -> str:
    log = transfers.make_log(round(ROWS * context.scale), DAYS)
    burst = round(BURST * context.scale)
    plain = transfers.save(log, context.scratch / "plain.csv")
    many = transfers.save(_with_burst(log, burst, senders=burst), context.scratch / "many.csv")
    few = transfers.save(_with_burst(log, burst, senders=7), context.scratch / "few.csv")
    del log

    ours = {
        "timedmotif": partial(_ours, plain),
        f"timedmotif, one more account gets {burst:,} transfers in an hour": partial(_ours, many),
        "timedmotif, the same from only 7 senders": partial(_ours, few),
    }
    peers = {f"DuckDB: {name}": partial(_count, "-c", PEER, plain, sql) for name, sql in SQL.items()}
    _ours(few)  # so that the kernel is cached
    timed = medians(ours | peers, rounds=3, warm=0)

    without, with_many, with_few = (timed[name] for name in ours)
    accounts = agreed([without, with_few, with_many._replace(answer=with_many.answer - 1), *(timed[n] for n in peers)])
    best = min(timed[name].seconds for name in peers)
    rows = [
        [name, seconds(each.seconds), f"{each.seconds / best:.2f}", f"{each.seconds / without.seconds:.2f}"]
        for name, each in timed.items()
    ]
    return table([f"whole process; {accounts:,} accounts", "time", "of the best SQL", "of the first row"], rows)


def _with_burst(log: pa.Table, size: int, senders: int) -> pa.Table:
    """The log with a new account that receives `size` transfers within one hour of its fifth day."""
    rng = np.random.default_rng(0)
    accounts = log["src"].unique()[:senders]
    burst = {
        "time": pa.array(transfers.START + 4 * transfers.DAY + rng.integers(3600, size=size), pa.timestamp("s")),
        "src": accounts.take(rng.integers(len(accounts), size=size)),
        "dst": pa.repeat("F00000000", size),
        "amount": rng.lognormal(6, 1.5, size).round(2),
    }
    return pa.concat_tables([log, pa.table(burst)]).sort_by("time")


def _ours(path: Path) -> int:
    return _count("-m", "timedmotif", "run", QUERY, path, "--edge-per-event", "--engine", "local", "--count", "--quiet")


def _count(*arguments: str | Path) -> int:
    return int(subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout)
