"""A run reads what is new, and not the history. Here the old files are unreadable, so reading one would fail."""

import pyarrow as pa
import pytest

import timedmotif as tm
from checkpoints import local, rows

RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHEN sequence(x, y, gap <= 5) RETURN a, b, c"
TURNS = "MATCH (a)-[x]->(b)-[y]->(a) WHEN alternate(x, y) and count(y) >= 2 RETURN a, b"


def day(number, *extra):
    """Three events that follow each other, a hundred units after those of the day before."""
    events = [("a", "b", 100 * number), ("b", "a", 100 * number + 2), ("b", "c", 100 * number + 4), *extra]
    return pa.Table.from_pylist([dict(zip(("src", "dst", "time"), event, strict=True)) for event in events])


def fed(place, query, days, **settings):
    """The checkpoint after these days, and each day's files of Active."""
    checkpoint, files = local(place, query, **settings), []
    for number in range(days):
        checkpoint.update(day(number))
        files.append(set(place.glob("active/*/*.parquet")).difference(*files))
    return checkpoint, files


def blank(*days):
    for file in set().union(*days):
        file.write_bytes(bytes(file.stat().st_size))


def single_run(query, tables, **settings):
    with tm.TemporalGraph.from_events(pa.concat_tables(tables), **settings) as graph:
        return rows(graph.match(query))


@pytest.mark.parametrize("per_event", [True, False])
def test_under_a_horizon_only_the_time_around_new_and_late_rows_is_read(tmp_path, per_event):
    checkpoint, files = fed(tmp_path, RELAY, 4, edge_per_event=per_event)
    blank(files[0], files[2])
    new = day(4, ("c", "d", 106))
    figures = checkpoint.update(new)
    assert (figures["late_rows"], figures["rebuilt"], figures["algorithm"], figures["live_states"]) == (
        1,
        False,
        "horizon",
        0,
    )
    answer = single_run(RELAY, [*map(day, range(4)), new], edge_per_event=per_event)
    assert rows(checkpoint.answer()) == answer and ("b", "c", "d") in answer


def test_without_a_horizon_old_events_are_read_only_for_a_new_matching(tmp_path):
    checkpoint, files = fed(tmp_path, TURNS, 3)
    kept = {file: file.read_bytes() for file in files[0] | files[1]}
    blank(files[0], files[1])
    days = [*map(day, range(3)), day(3, ("d", "e", 305))]  # a new edge, which closes no cycle
    assert checkpoint.update(days[-1])["live_states"] == 1
    for file, content in kept.items():
        file.write_bytes(content)
    days += [day(4, ("e", "d", 405), ("d", "e", 406), ("e", "d", 407))]
    assert not checkpoint.update(days[-1])["rebuilt"]
    assert rows(checkpoint.answer()) == single_run(TURNS, days) == [("a", "b"), ("d", "e")]
