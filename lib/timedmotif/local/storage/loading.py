"""Builds an EdgeTable from batches of events or of edges, numbering each node id once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from timedmotif import progress
from timedmotif.arrays import to_arrow, to_numpy
from timedmotif.errors import TransientError
from timedmotif.local.storage.dictionary import Dictionary
from timedmotif.local.storage.edge_table import EdgeTable
from timedmotif.local.storage.sorting import grouped, is_sorted
from timedmotif.local.storage.sql_runner import SqlRunner

MOST_SORTED_NODES = 100_000  # up to here nodes are numbered in the order of their ids, so small answers come sorted
_MOST_STRING_BYTES = 2**31 - 1


def read_table(
    batches: Iterable[pa.RecordBatch],
    schema: pa.Schema,
    listed_nodes: pa.Table | None,
    sql: SqlRunner,
    threads: int,
    rows: int,
) -> EdgeTable:
    """One edge for each row. A row has `src`, `dst`, either `tick` or the sorted array `times`, and other columns.

    There are at most so many `rows`.
    """
    ids = Dictionary(schema.field("src").type)
    if listed_nodes is not None:
        ids.encode(listed_nodes["id"].chunks)
    others = [name for name in schema.names if name not in ("src", "dst", "tick", "times")]
    chunks: dict[str, list[pa.Array]] = {name: [] for name in others}
    src, dst = np.empty((2, rows), np.int32)
    tick = np.empty(rows if "tick" in schema.names else 0, np.int64)
    times, sizes, count = [np.empty(0, np.int64)], [np.zeros(1, np.int64)], 0

    with ThreadPoolExecutor(threads) as pool, progress.activity("Numbering the ids", rows) as activity:
        for batch in batches:
            own, count = slice(count, count + len(batch)), count + len(batch)
            if count > rows:
                raise TransientError("The input grew while it was being read. Run again once it is complete.")
            src[own], dst[own] = ids.encode([batch["src"], batch["dst"]], pool if threads > 1 else None)
            if "tick" in schema.names:
                tick[own] = to_numpy(batch["tick"])
            elif len(batch):
                times.append(to_numpy(batch["times"].flatten()))
                sizes.append(np.diff(to_numpy(batch["times"].offsets)))
            for name in others:
                chunks[name].append(batch[name])
            activity.advance(len(batch))

    columns = {name: _joined(chunks.pop(name), schema.field(name).type) for name in others}
    ticks, offsets = tick[:count], None
    if "times" in schema.names:
        ticks, offsets = np.concatenate(times), np.cumsum(np.concatenate(sizes))
    nodes = _node_columns(ids.values(), listed_nodes)
    table = EdgeTable(nodes, src[:count], dst[:count], ticks, offsets, columns, sql)
    return _with_sorted_nodes(table) if len(ids) <= MOST_SORTED_NODES else table


def merge_events(events: EdgeTable, key: str) -> EdgeTable:
    """One edge for all events that have the same ends and the same value in the column `key`, if there is one."""
    count = len(events)
    order = np.arange(count) if is_sorted(events.ticks) else np.argsort(events.ticks)
    keys = [events.dst, events.src]
    if key in events.columns:
        keys.insert(0, to_numpy(pc.dictionary_encode(events.columns[key], "encode").indices, np.int32))
    for each in keys:  # the sorts are stable, so each edge's events end up together and in the order of time
        order = grouped(each, int(each.max(initial=0)) + 1, order).order

    starts_edge = np.zeros(count, np.bool_)
    starts_edge[:1] = True
    for each in keys:
        values = each.take(order)
        starts_edge[1:] |= values[1:] != values[:-1]
    ticks = events.ticks.take(order)
    distinct = starts_edge.copy()
    distinct[1:] |= ticks[1:] != ticks[:-1]
    offsets = np.append(np.flatnonzero(starts_edge[distinct]), np.count_nonzero(distinct))

    first = order[starts_edge]
    columns = {name: column.take(to_arrow(first)) for name, column in events.columns.items()}
    src, dst = events.src.take(first), events.dst.take(first)
    return replace(events, src=src, dst=dst, ticks=ticks[distinct], offsets=offsets, columns=columns)


def _joined(chunks: Sequence[pa.Array], kind: pa.DataType) -> pa.Array:
    if pa.types.is_string(kind) and sum(chunk.nbytes for chunk in chunks) > _MOST_STRING_BYTES:
        chunks = [chunk.cast(pa.large_string()) for chunk in chunks]
    return pa.concat_arrays(chunks) if chunks else pa.nulls(0, kind)


def _node_columns(ids: pa.Array, listed: pa.Table | None) -> Mapping[str, pa.Array]:
    """The listed nodes were numbered first. The others have nulls."""
    columns = {"id": ids, "label": pa.nulls(len(ids), pa.string())}
    if listed is not None:
        for name in set(listed.column_names) - {"id"}:
            kind = listed[name].type
            columns[name] = pa.concat_arrays([*listed[name].chunks, pa.nulls(len(ids) - len(listed), kind)])
    return columns


def _with_sorted_nodes(table: EdgeTable) -> EdgeTable:
    order = pc.sort_indices(table.nodes["id"])
    number = np.empty(len(order), np.int32)
    number[to_numpy(order)] = np.arange(len(order))
    nodes = {name: column.take(order) for name, column in table.nodes.items()}
    return replace(table, nodes=nodes, src=number[table.src], dst=number[table.dst])
