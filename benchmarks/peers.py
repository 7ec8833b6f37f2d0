"""The peers: SQL engines with the graph loaded as `edge(eid, src, dst)` and `act(eid, t)`, and SQL to ask them."""

from __future__ import annotations

import atexit
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.data import NINE

Ask = Callable[[str], int]
TABLES = {"edge": ("edge", "eid int, src int, dst int, f int"), "act": ("active", "eid int, t int")}


def duckdb(folder: Path) -> Ask:
    import duckdb

    database = duckdb.connect()
    for name, (file, columns) in TABLES.items():
        database.execute(f"CREATE TABLE {name} ({columns}); COPY {name} FROM '{folder / file}.csv' (HEADER false)")
    return lambda sql: database.execute(sql).fetchall()[0][0]


def hyper(folder: Path, scratch: Path) -> Ask:
    import tableauhyperapi as api

    server = api.HyperProcess(api.Telemetry.DO_NOT_SEND_USAGE_DATA_TO_TABLEAU, parameters={"log_config": ""})
    connection = api.Connection(server.endpoint, scratch / "peer.hyper", api.CreateMode.CREATE_AND_REPLACE)
    for name, (file, columns) in TABLES.items():
        connection.execute_command(f"CREATE TABLE {name} ({columns})")
        connection.execute_command(f"COPY {name} FROM '{folder.resolve() / file}.csv' WITH (FORMAT csv)")
    atexit.register(server.close)
    atexit.register(connection.close)
    return lambda sql: connection.execute_scalar_query(sql)


def spark(folder: Path, session: Any) -> Ask:
    cores = session.sparkContext.defaultParallelism
    for name, (file, columns) in TABLES.items():
        frame = session.read.csv(f"{folder / file}.csv", schema=columns).repartition(cores).cache()
        frame.createOrReplaceTempView(name)
        frame.count()
    return lambda sql: session.sql(sql).collect()[0][0]


def nine(file: Path | None) -> dict[str, str]:
    """The file's QUERIES continue a WITH clause that has named the matchings `m(y1, y2)`."""
    if file is None:
        return {}
    bodies = runpy.run_path(str(file))["QUERIES"]
    pairs = "SELECT a.eid y1, b.eid y2 FROM edge a JOIN edge b ON a.dst = b.src"
    found = {name: next(body for key, body in bodies.items() if key.startswith(name)) for name in NINE}
    return {name: f"SELECT count(*) FROM (WITH m AS ({pairs}){body}) z" for name, body in found.items()}


def in_turn(edges: int, closed: bool, dialect: str) -> dict[str, str]:
    """TA0 on a path or cycle, in several ways, of which the fastest counts.

    All join on each edge's first and second time and its number of times, which leaves few candidates. They differ in
    how, and how early, they compare whole timelines.
    """
    later = range(2, edges + 1)
    lists = {"duckdb": ", list(t ORDER BY t) ts", "spark": ", sort_array(collect_list(t)) ts"}[dialect]
    ranked = "SELECT eid, t, row_number() OVER (PARTITION BY eid ORDER BY t) k FROM act"

    def joined(last: int, also: Callable[[int], str] = lambda edge: "") -> str:
        text = "e y1"
        for y in range(2, last + 1):
            text += (
                f" JOIN e y{y} ON y{y}.src = y{y - 1}.dst AND y{y - 1}.t1 < y{y}.t1 AND y{y}.t1 < y1.t2"
                f" AND y{y}.n <= y{y - 1}.n AND y{y}.n >= y1.n - 1{also(y)}"
            )
        return text + (f" AND y{edges}.dst = y1.src" if closed else "")

    ids = ", ".join(f"y{y}.eid i{y}" for y in range(1, edges + 1))
    steps = "".join(f" LEFT JOIN r r{y} ON r{y}.eid = i{y} AND r{y}.k = r1.k" for y in later)
    ordered = " OR ".join(f"r{y}.t <= r{y - 1}.t OR r{y}.t >= next.t" for y in later)
    forms = {
        "ranks": f"WITH r AS ({ranked}), s AS (SELECT eid, count(*) n, min(t) t1, "
        "coalesce(min(CASE WHEN k = 2 THEN t END), 2147483647) t2 FROM r GROUP BY eid), "
        "e AS (SELECT s.*, src, dst FROM s JOIN edge ON edge.eid = s.eid), "
        f"c AS (SELECT {ids} FROM {joined(edges)}) SELECT count(*) FROM (SELECT 1 AS one FROM c "
        f"JOIN r r1 ON r1.eid = i1 LEFT JOIN r next ON next.eid = i1 AND next.k = r1.k + 1{steps} "
        f"GROUP BY {', '.join(f'i{y}' for y in range(1, edges + 1))} "
        f"HAVING max(CASE WHEN {ordered} THEN 1 ELSE 0 END) = 0) z"
    }

    def between(y: int) -> str:
        if dialect == "spark":
            test = f"y{y - 1}.ts[i] < y{y}.ts[i] AND (i + 1 >= y1.n OR y{y}.ts[i] < y1.ts[i + 1])"
            return f" AND (y{y}.n = 1 OR forall(sequence(0, least(y{y}.n, y{y - 1}.n) - 1), i -> {test}))"
        test = f"y{y - 1}.ts[i] < y{y}.ts[i] AND (i >= y1.n OR y{y}.ts[i] < y1.ts[i + 1])"
        return f" AND (y{y}.n = 1 OR list_bool_and([{test} FOR i IN range(1, y{y}.n + 1)]))"

    first, second = ("ts[0]", "get(ts, 1)") if dialect == "spark" else ("ts[1]", "ts[2]")
    head = (
        f"WITH s AS (SELECT eid, CAST(count(*) AS int) n{lists} FROM act GROUP BY eid), e AS (SELECT s.*, src, dst, "
        f"{first} t1, coalesce({second}, 2147483647) t2 FROM s JOIN edge ON edge.eid = s.eid) SELECT "
    )
    if dialect == "spark":
        forms.clear()  # by ranks, every candidate would be shuffled once for each edge
        head += f"/*+ BROADCAST({', '.join(f'y{y}' for y in later)}) */ "
    forms["lists, at each join"] = f"{head}count(*) FROM {joined(edges, between)}"
    forms["lists, at the end"] = f"{head}count(*) FROM {joined(edges)} WHERE true{''.join(map(between, later))}"
    return forms
