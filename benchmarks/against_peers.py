"""The product beside hand-written SQL and Raphtory. A query is timed from its text to its count."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

import timedmotif as tm
from benchmarks import data, peers
from benchmarks.measure import Context, Timed, agreed, medians, once, seconds, table
from timedmotif.options import Options
from timedmotif.query.parser import parse

IN_TURN = {"path3, TA0": (data.PATH3, 3, False), "cycle4, TA0": (data.CYCLE4, 4, True)}


def local(context: Context) -> str:
    folder = data.email(context)
    asks = {"DuckDB": peers.duckdb(folder), "Hyper": peers.hyper(folder, context.scratch)}
    graph, prepared = _prepared(folder, "local")
    rows = _side_by_side(graph, asks, context, rounds=9)
    compared = table(["email", "matches", "timedmotif", *asks, "ratio to the faster"], rows)
    return f"{compared}\n\nReading and preparing the graph, once: {seconds(prepared)}.\n\n{_motifs(context)}"


def spark(context: Context) -> str:
    from timedmotif.spark.session.provider import get_session

    session = get_session()
    session.conf.set("spark.sql.shuffle.partitions", session.sparkContext.defaultParallelism)  # the peer's best
    folder = data.email(context)
    asks = {"Spark SQL": peers.spark(folder, session)}
    graph, prepared = _prepared(folder, "spark")
    compared = table(["email", "matches", "timedmotif", *asks, "ratio"], _side_by_side(graph, asks, context, rounds=3))

    ways = {
        "pruned, with predicates (the default)": Options(),
        "pruned, no predicates": Options(predicates=False),
        "predicates, not pruned": Options(prune=False),
        "neither": Options(prune=False, predicates=False),
    }
    engine: Any = graph._graph
    timed = medians({name: partial(engine.count, parse(data.PATH3), way) for name, way in ways.items()}, 3, 0, 8)
    agreed(timed.values())
    rows = [
        (name, seconds(each.seconds), f"{timed['neither'].seconds / each.seconds:.1f}") for name, each in timed.items()
    ]
    pruning = table(["path3, TA0", "time", "times as fast as neither"], rows)
    return f"{compared}\n\nReading and preparing the graph, once, in a warm session: {seconds(prepared)}.\n\n{pruning}"


def _prepared(folder: Path, engine: str) -> tuple[tm.TemporalGraph, float]:
    """The graph, and what loading it and a first query take beyond a second query, once the code is warm."""
    for _ in range(2):
        loading, graph = once(partial(tm.TemporalGraph.from_tables, graph=folder, engine=engine))
        first, second = (once(partial(graph.count, data.on_path2("ta7"))).seconds for _ in range(2))
        if not _:
            graph.close()
    return graph, loading + max(0, first - second)


def _side_by_side(graph: tm.TemporalGraph, asks: Mapping[str, peers.Ask], context: Context, rounds: int) -> list[Any]:
    def row(name: str, matches: int | str, times: list[float], best: float) -> list[Any]:
        return [name, matches, *map(seconds, times), *[""] * (1 + len(asks) - len(times)), f"{times[0] / best:.2f}"]

    rows, totals = [], []
    for name, sql in peers.nine(context.peers).items():
        works = {peer: partial(ask, sql) for peer, ask in asks.items()}
        timed = medians({name: partial(graph.count, data.on_path2(name)), **works}, rounds, patience=5)
        times = [each.seconds for each in timed.values()]
        totals.append([*times, min(times[1:])])
        rows.append(row(f"path2, TA{name[2:]}", agreed(timed.values()), times, min(times[1:])))
    if totals:
        *times, best = map(sum, zip(*totals, strict=True))
        rows.append(row("**the nine, summed**", "", times, best))

    for name, (query, edges, closed) in IN_TURN.items():
        works = {name: partial(graph.count, query)}
        # Hyper has no lists, and its answer to the form by ranks changes from run to run.
        for peer, ask in list(asks.items())[:1]:
            forms = {
                form: partial(ask, sql) for form, sql in peers.in_turn(edges, closed, peer.split()[0].lower()).items()
            }
            tried = medians(forms, 1, warm=0)
            agreed(tried.values())
            works[peer] = forms[min(tried, key=lambda form: tried[form].seconds)]
        timed = medians(works, rounds)
        times = [each.seconds for each in timed.values()]
        rows.append(row(name, agreed(timed.values()), times, min(times[1:])))
    return rows


def _motifs(context: Context) -> str:
    import raphtory

    events = data.messages(context)
    shift = pc.max(events["time"]).as_py() - pc.min(events["time"]).as_py() + 86400
    tenfold = pa.concat_tables(events.set_column(2, "time", pc.add(events["time"], n * shift)) for n in range(10))
    one, ten = (tm.TemporalGraph.from_events(each, edge_per_event=True) for each in (events, tenfold))
    peer = raphtory.Graph()
    peer.load_edges(events, time="time", src="src", dst="dst")
    query = data.TRIANGLE.format(3600)

    def cycles() -> int:
        return int(raphtory.algorithms.global_temporal_three_node_motif(peer, 3600)[35])

    timed = medians({"one": partial(one.count, query), "Raphtory": cycles, "ten": partial(ten.count, query)}, 15)
    agreed([timed["ten"], Timed(0, 10 * timed["one"].answer)])
    # Raphtory orders equal times by arrival, so it counts some of the cycles with ties as well.
    if not timed["one"].answer <= timed["Raphtory"].answer <= one.count(query.replace("span", "gap >= 0, span")):
        raise SystemExit(f"The answers differ by more than ties can explain: {timed}")
    ours, theirs, copies = (each.seconds for each in timed.values())
    rows = [
        ["Raphtory, 36 motifs", timed["Raphtory"].answer, seconds(theirs), ""],
        ["timedmotif", timed["one"].answer, seconds(ours), f"{ours / theirs:.2f} of Raphtory"],
        ["timedmotif, ten copies in time", timed["ten"].answer, seconds(copies), f"{copies / ours:.1f} of one copy"],
    ]
    return table(["messages, one-hour triangles", "cycles", "time", "ratio"], rows)
