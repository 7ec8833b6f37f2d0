"""Feeds checkpoints, reads them on either engine, and interrupts their runs."""

from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pytest

import timedmotif as tm
from reference import ordered
from timedmotif.incremental.storage.delta_log import DeltaLog
from timedmotif.incremental.storage.local import LocalStore

# A pair that has taken turns may yet stop doing so; one that has written three times is a match for good.
QUERY = "MATCH (a)-[y1]->(b)-[y2]->(a) WHERE a.id < b.id WHEN alternate(y1, y2) or count(y1) >= 3"
FIRST = "1,2,1 2,1,2 3,4,2 4,3,3 5,6,1 6,5,2 5,6,3 5,6,40"
SECOND = "1,2,41 1,2,42 4,3,43 7,8,44 8,7,45"
AFTER_FIRST = [(1, "1->2", 2, "2->1", None), (3, "3->4", 4, "4->3", None), (5, "5->6", 6, "6->5", 40)]
AFTER_SECOND = [(1, "1->2", 2, "2->1", 42), (5, "5->6", 6, "6->5", 40), (7, "7->8", 8, "8->7", None)]


def local(place, query=QUERY, **settings):
    return tm.Checkpoint(place, query, engine="local", **settings)


def csv(path, rows, header="src,dst,time"):
    """`rows` are separated by spaces."""
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *rows.split()]) + "\n")
    return path


def rows(table, *columns):
    """Of an Arrow table or a Spark DataFrame, `ordered`."""
    if isinstance(table, pa.Table):
        table = table.select(columns) if columns else table
        return ordered(zip(*(column.to_pylist() for column in table.columns), strict=True))
    return ordered((table.select(*columns) if columns else table).collect())


def matches(checkpoint):
    return rows(checkpoint.matches(), "a", "y1", "b", "y2", "certain_at")


def replayed(checkpoint):
    """The answer that the changes add up to."""
    net = Counter()
    for _, change, *values, _ in rows(checkpoint.changes()):
        net[tuple(values)] += {"added": 1, "withdrawn": -1}.get(change, 0)
    assert min(net.values(), default=0) >= 0
    return ordered(net.elements())


def stored(place, table):
    """All of a table's rows, also those that do not count."""
    rows = DeltaLog(str(place / table)).query().read_all()
    return rows.cast(pa.schema([(f.name, pa.string() if f.type == pa.string_view() else f.type) for f in rows.schema]))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


class Killed(BaseException):
    """No handler in a run catches it."""


@contextmanager
def killed_before(stops, store=LocalStore):
    """Ends the run inside just before the first Delta write or delete of a table for which `stops` holds."""

    def interrupting(method):
        def call(self, table, *arguments):
            if stops(table):
                raise Killed
            return method(self, table, *arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "delete"):
            patch.setattr(store, name, interrupting(getattr(store, name)))
        yield
