"""Paths on the log of transfers: rings of any length, and who can be reached earliest from one account."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

import timedmotif as tm
from benchmarks import transfers
from benchmarks.long_logs import ACCOUNTS, DAYS, ROWS, run_process
from benchmarks.measure import Context, Timed, agreed, medians, seconds, table
from benchmarks.transfer_sql import QUERIES

HEADER = ["work", "rows", "time", "against", "its time", "ratio"]

RINGS = "MATCH DISTINCT NODES (a)-[e]->{2,}(a) WHEN sequence(e, span <= 1d)"
SIX_EDGES = (
    "MATCH DISTINCT NODES (a)-[u]->()-[v]->()-[w]->()-[x]->()-[y]->()-[z]->(a) "
    "WHEN sequence(u, v, w, x, y, z, span <= 1d)"
)
RECURSIVE = """
    WITH RECURSIVE paths AS (
        SELECT src AS root, dst AS node, time, time + 86400 AS deadline, [dst] AS seen FROM t WHERE src <> dst
        UNION ALL
        SELECT root, dst, t.time, deadline, list_append(seen, dst)
        FROM paths JOIN t ON node = src AND paths.time < t.time AND t.time <= deadline
        WHERE node <> root AND NOT list_contains(seen, dst))
    SELECT count(*) FROM paths WHERE node = root"""
ARRIVALS = "MATCH ANY EARLIEST ($source)-[e]->+(b) WHEN sequence(e) AS trip RETURN b, trip.end AS arrival"


def rings(context: Context) -> str:
    """With the graph loaded. DuckDB's table has numbers for ids, as ours has."""
    import duckdb

    log = _log(context)
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")
    connection.from_arrow(_numbered(log)[0]).create("t")
    with _loaded(log) as graph:
        timed = medians({query: partial(graph.count, query) for query in (RINGS, SIX_EDGES)}, 5)
        agreed([timed[SIX_EDGES], Timed(0, graph.count(RINGS.replace("{2,}", "{6}")))])
    sql = medians({"DuckDB": lambda: connection.sql(RECURSIVE).fetchall()[0][0]}, 3, warm=0, patience=20)["DuckDB"]
    agreed([timed[RINGS], sql])
    peers = {"our ring of six edges": timed[SIX_EDGES], "a recursive DuckDB query": sql}
    return table(HEADER, [_row("rings of any length within a day", timed[RINGS], *each) for each in peers.items()])


def rings_on_spark(context: Context) -> str:
    """Whole processes."""
    log = _log(context)
    path, small = context.scratch / "log.parquet", context.scratch / "small.parquet"
    transfers.save(log, path)
    transfers.save(log.slice(0, len(log) // 4), small)

    def count(query: str, source: object, engine: str) -> int:
        flags = ["--count", "--edge-per-event", "--engine", engine]
        return run_process("-m", "timedmotif", "run", query, str(source), *flags).matches

    count(QUERIES["ring"], small, "local")  # compiles the kernels
    expected = count(RINGS, path, "local")
    timed = medians({query: partial(count, query, path, "spark") for query in (RINGS, QUERIES["ring"])}, 1, warm=0)
    agreed([timed[RINGS], Timed(0, expected)])
    work = "rings of any length within a day"
    return table(HEADER, [_row(work, timed[RINGS], "our ring of three edges", timed[QUERIES["ring"]])])


def arrivals(context: Context) -> str:
    """With the graph loaded, from the busiest payer and from the first payer of the log."""
    import pytglib
    import raphtory

    log = _log(context)
    numbered, ids = _numbered(log)
    edge_list = context.scratch / "log.tg"
    pyarrow.csv.write_csv(numbered, edge_list, pyarrow.csv.WriteOptions(include_header=False, delimiter=" "))
    stream = pytglib.load_ordered_edge_list(str(edge_list))
    node_map, interval = stream.getNodeMap(), stream.getTimeInterval()
    peer = raphtory.Graph()
    peer.load_edges(numbered, time="time", src="src", dst="dst")

    payers, rows = numbered["src"].to_numpy(), []
    sources = {"the first payer": int(payers[0]), "the busiest payer": int(np.bincount(payers).argmax())}
    with _loaded(log) as graph:
        for title, source in sources.items():
            works: dict[str, Callable[[], Any]] = {
                "ours": partial(graph.match, ARRIVALS, params={"source": ids[source].as_py()}),
                "TGLib": partial(pytglib.earliest_arrival_times, stream, node_map[source], (0, interval[1] + 1)),
            }
            timed = medians(works, 15)
            reach = partial(raphtory.algorithms.temporally_reachable_nodes, peer, 1_000, 0, [source])
            timed |= medians({"Raphtory": reach}, 3, warm=0, patience=10)
            found = timed["ours"].answer
            theirs = list(timed["TGLib"].answer)
            arrival = {ids[node].as_py(): theirs[at] for node, at in node_map.items() if theirs[at] <= interval[1] + 1}
            _check_arrivals(found, arrival, ids[source].as_py())
            ours = timed["ours"]._replace(answer=len(found))
            rows += [_row(f"earliest arrivals from {title}", ours, name, timed[name]) for name in ("TGLib", "Raphtory")]
    return table(HEADER, rows)


def _check_arrivals(found: pa.Table, theirs: dict[str, int], source: str) -> None:
    """TGLib's edges take one second, and its source is reached at once, not through a cycle."""
    times = found["arrival"].cast(pa.timestamp("s")).cast(pa.int64()).to_numpy() + 1
    ours = dict(zip(found["b"].to_pylist(), times.tolist(), strict=True))
    if ours | {source: 0} != theirs | {source: 0}:
        raise SystemExit("The earliest arrivals differ from TGLib's.")


def _log(context: Context) -> pa.Table:
    return transfers.make_log(int(ROWS * context.scale), DAYS, int(ACCOUNTS * context.scale))


def _loaded(log: pa.Table) -> tm.TemporalGraph:
    return tm.TemporalGraph.from_events(log, edge_per_event=True, engine="local")


def _numbered(log: pa.Table) -> tuple[pa.Table, pa.Array]:
    """The log with numbers for ids and seconds for times, and each number's id."""
    encoded = pa.concat_arrays([*log["src"].chunks, *log["dst"].chunks]).dictionary_encode()
    numbers = encoded.indices.cast(pa.int64())
    columns = {"src": numbers[: len(log)], "dst": numbers[len(log) :], "time": log["time"].cast(pa.int64())}
    return pa.table(columns), encoded.dictionary


def _row(work: str, ours: Timed, against: str, theirs: Timed) -> list[str | int]:
    ratio = ours.seconds / theirs.seconds
    shown = f"{ratio:.2f}" if ratio >= 0.01 else f"1/{1 / ratio:,.0f}"
    return [work, ours.answer, seconds(ours.seconds), against, seconds(theirs.seconds), shown]
