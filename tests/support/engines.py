"""Puts the reference's graphs and answers in the engines' terms."""

from contextlib import contextmanager, redirect_stdout
from io import StringIO

from reference import ordered
from timedmotif.inputs.load import load
from timedmotif.inputs.settings import InputSettings
from timedmotif.local.engine import LocalEngine
from timedmotif.local.storage.database import LocalDatabase
from timedmotif.options import Options
from timedmotif.query.parser import parse

PLAIN = {"prune": False, "predicates": False}


@contextmanager
def opened(graph, session=None, **settings):
    """`graph` is a reference.Graph or the sources of InputSettings. With a session it is opened on Spark."""
    if session is None:
        database, engine = LocalDatabase(), LocalEngine
    else:
        from timedmotif.spark.engine import SparkEngine
        from timedmotif.spark.reading.database import SparkDatabase

        database, engine = SparkDatabase(session), SparkEngine
    sources = graph if isinstance(graph, dict) else graph.tables()
    loaded = engine(load(database, InputSettings(**sources, **settings)))
    try:
        yield loaded
    finally:
        loaded.close()
        database.close()


def answer(loaded, text, **options):
    rows = loaded.rows(parse(text), Options(**options))
    if isinstance(loaded, LocalEngine):
        table = rows.read_all()
        return ordered(zip(*(column.to_pylist() for column in table.columns), strict=True))
    return ordered(rows.collect())


def count(loaded, text, **options):
    return loaded.count(parse(text), Options(**options))


def physical_plan(frame, extended=False):
    with redirect_stdout(StringIO()) as text:
        frame.explain(extended)
    return text.getvalue()
