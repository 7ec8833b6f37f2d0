"""Selects the engine for a job, validates the job's settings, and loads the graph on that engine."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

from timedmotif import progress
from timedmotif.errors import InputError, SetupError, nearest
from timedmotif.inputs import sources
from timedmotif.inputs.load import load
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.settings import INPUT_SETTINGS, InputSettings
from timedmotif.machine import cores
from timedmotif.options import PUBLIC_OPTIONS, Algorithm, Options, Step
from timedmotif.spark.session.jars import find_java
from timedmotif.spark.session.provider import is_local, is_submitted, job_description, needs_no_java

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from timedmotif.engine import Engine

LARGE_INPUT = 2 << 30  # bytes of files

_SLOW_TO_READ = 50 << 20


class Choice(NamedTuple):
    engine: str
    reason: str


def choose(engine: str, settings: InputSettings, for_spark: str | None = None) -> Choice:
    """The engine for this input. `for_spark` is a reason to use Spark that lies outside the input, if any."""
    check_choice("engine", engine, ("auto", "spark", "local"))
    if engine != "auto":
        return Choice(engine, "it was asked for")
    inputs = sources.named(settings)
    for predicate, kind in (
        (sources.is_spark_frame, "a Spark DataFrame"),
        (sources.is_table, "a catalog table"),
        (sources.is_remote, "a remote path"),
    ):
        if any(map(predicate, inputs)):
            return Choice("spark", f"the input is {kind}")
    if for_spark:
        return Choice("spark", for_spark)
    if is_submitted():
        return Choice("spark", "the job runs under spark-submit")
    size = sum(map(sources.local_size, inputs))
    if size <= LARGE_INPUT:
        return Choice("local", "the input is small and on this machine")
    try:
        if not needs_no_java():
            find_java()
    except SetupError:
        return Choice("local", f"Spark would suit {size / 2**30:.1f} GB of input, but it or Java is not installed")
    return Choice("spark", f"the input is large ({size / 2**30:.1f} GB)")


def open_database(session: SparkSession | None) -> Reader:
    if session is None:
        from timedmotif.local.storage.database import LocalDatabase

        return LocalDatabase()
    from timedmotif.spark.reading.database import SparkDatabase

    return SparkDatabase(session)


def open_graph(
    settings: InputSettings, session: SparkSession | None, edge_columns: Collection[str] | None = None
) -> Engine:
    """Loads and validates the graph: on Spark if a session is given, otherwise in this process.

    `edge_columns` are those that the one query to come reads. Without them the graph is made ready for many queries.
    """
    database = open_database(session)
    try:
        if session is None:
            return _open_locally(database, settings, edge_columns)
        from timedmotif.spark.engine import SparkEngine
        from timedmotif.spark.warm_up import start_workers

        if is_local(session) and _is_slow_to_read(settings):
            start_workers(session, max(1, cores() - 1))
        with job_description(session, "load the input"):
            return SparkEngine(load(database, settings, edge_columns, cache_events=edge_columns is None))
    except BaseException:
        database.close()
        raise


def _open_locally(database: Reader, settings: InputSettings, edge_columns: Collection[str] | None) -> Engine:
    with progress.activity("Loading"), ThreadPoolExecutor(1) as pool:
        if _is_slow_to_read(settings):
            pool.submit(_start_numba)
        relations = load(database, settings, edge_columns)
    from timedmotif.local.engine import LocalEngine

    return LocalEngine(relations)


def _is_slow_to_read(settings: InputSettings) -> bool:
    return sum(map(sources.local_size, sources.named(settings))) > _SLOW_TO_READ


def _start_numba() -> None:
    from timedmotif.local.storage.dictionary import load_kernels

    load_kernels()


def close_graph(graph: Engine) -> None:
    graph.close()
    graph.relations.database.close()


def input_settings(given: Mapping[str, Any]) -> InputSettings:
    known("an input setting", given, INPUT_SETTINGS)
    return InputSettings(**given)


def run_options(given: Mapping[str, Any]) -> Options:
    known("an option", given, PUBLIC_OPTIONS)
    options = Options(**given)
    check_choice("algorithm", options.algorithm, get_args(Algorithm))
    check_choice("step", options.step, get_args(Step))
    if not isinstance(options.max_configurations, int) or options.max_configurations < 1:
        raise InputError(f"--max-configurations is {options.max_configurations!r}. Give a whole number from 1.")
    return options


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"There is no {name} {value!r}. {nearest(str(value), choices)}")


def known(kind: str, given: Mapping[str, Any], names: tuple[str, ...]) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"{name!r} is not {kind}. {nearest(name, names)}")
