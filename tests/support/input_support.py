"""Loads an input and shows it as plain Python values, the same on either engine."""

import functools
from contextlib import closing, contextmanager

import pytest

from timedmotif.errors import InputError
from timedmotif.inputs.load import load
from timedmotif.inputs.settings import InputSettings
from timedmotif.local.storage.database import LocalDatabase


@functools.cache
def local():
    return LocalDatabase()


@contextmanager
def on_spark(session, **options):
    from timedmotif.spark.reading.database import SparkDatabase

    with closing(SparkDatabase(session, **options)) as database:
        yield database


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def graph(database=None, **settings):
    return load(database or local(), InputSettings(**settings))


def _select(relations, table, columns):
    select = ", ".join(f"{sql} AS c{at}" for at, sql in enumerate(columns))
    rows = relations.database.arrow(relations.database.sql(f"SELECT {select} FROM {{t}}", t=table))
    return list(zip(*(column.to_pylist() for column in rows.columns), strict=True))


def ordered(rows):
    return sorted(rows, key=lambda row: [str(value) for value in row])


def edges(relations, *names):
    return ordered(_select(relations, relations.edges, [relations.edge_field(name).sql for name in names]))


def nodes(relations, *names):
    return ordered(_select(relations, relations.nodes, [relations.node_field(name).sql for name in names]))


def events(relations, *names):
    """(src, dst, time as shown, the named columns...) of each activation."""
    columns = ["src", "dst", "times", *(relations.edge_field(name).sql for name in names)]
    rows, show = _select(relations, relations.edges, columns), relations.shape.timebase.show
    return ordered((src, dst, show(tick), *rest) for src, dst, ticks, *rest in rows for tick in ticks)


@contextmanager
def refused(*words):
    with pytest.raises(InputError) as caught:
        yield
    assert [word for word in words if word not in str(caught.value)] == [], str(caught.value)
