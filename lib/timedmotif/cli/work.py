"""What the commands share. Importing this loads the engines' libraries, so it waits until a command runs."""

from __future__ import annotations

import glob
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from timedmotif import engine_selection
from timedmotif.cli.job import INPUT, TIME, Job
from timedmotif.cli.summary import Summary
from timedmotif.engine_selection import Choice
from timedmotif.errors import InputError
from timedmotif.incremental.storage.folder import needs_spark
from timedmotif.inputs import sources
from timedmotif.inputs.settings import InputSettings
from timedmotif.options import PUBLIC_OPTIONS, Options
from timedmotif.outputs.target import is_uri_or_table
from timedmotif.spark.session.failures import translate_spark_errors
from timedmotif.spark.session.provider import current_session, get_session, has_persistent_catalog

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from timedmotif.engine import Engine

log = logging.getLogger(__name__)


def settings(job: Job) -> InputSettings:
    return InputSettings(**job.group(INPUT, TIME))


def options(job: Job) -> Options:
    return engine_selection.run_options({name: getattr(job, name) for name in PUBLIC_OPTIONS})


def read_places(job: Job) -> list[str]:
    """What the job reads, and so must not write."""
    places = [*job.sources, *filter(None, [job.checkpoint]), *filter(os.path.isfile, [job.query or ""])]
    if job.graph and os.path.isdir(job.graph):  # other files may lie beside the relations
        places.remove(job.graph)
        inside = [name for name in os.listdir(job.graph) if name.lower().startswith(("edge", "active", "node"))]
        places += [os.path.join(job.graph, name) for name in inside]
    return places


def check_not_input(job: Job, flag: str, place: str | None, is_delta: bool = False) -> None:
    """A glob may match what the job writes. That does no harm until it is there."""
    if place is None or sources.is_table(place):
        return
    for source in filter(glob.has_magic, job.sources):
        if sources.would_list(source, f"{place}/part-0.parquet" if is_delta else place):
            if sources.local_size(place):
                raise InputError(f"{flag} {place} is also read as part of the input {source}. Move it elsewhere.")
            log.warning("%s %s matches the input %s, so a later run would read it.", flag, place, source)


def start(job: Job, summary: Summary, reads_input: bool = True) -> SparkSession | None:
    """Chooses the engine, and returns the session if that is Spark."""
    needs = [f"--{name} is given" for name in ("master", "remote") if getattr(job, name)]
    if job.checkpoint and (reason := needs_spark(job.checkpoint)):
        needs.append(reason)
    needs += [f"--out is {job.out}"] if job.out and is_uri_or_table(job.out) else []
    if needs and job.engine == "local":
        need = needs[0][0].upper() + needs[0][1:]
        raise InputError(f"{need}, which needs Spark, but the engine is local. Use --engine spark or auto.")
    wishes = [f"--{name} is chosen" for name in ("algorithm", "step") if getattr(job, name) != "auto"]
    # With these, a checkpoint's path may name a folder on another file system than this machine's.
    elsewhere = [name for name in ("SPARK_REMOTE", "DATABRICKS_RUNTIME_VERSION") if os.environ.get(name)]
    elsewhere += [key for key in ("spark.master", "spark.remote", "spark.hadoop.fs.defaultFS") if key in job.spark]
    if job.checkpoint and elsewhere:
        wishes.append(f"there is a checkpoint, and {elsewhere[0]} is set")
    reason = next(iter(needs + wishes), None)
    if reads_input:
        choice = engine_selection.choose(job.engine, settings(job), reason)
    elif job.engine == "auto":
        choice = Choice("spark", reason) if reason else Choice("local", "the checkpoint is on this machine")
    else:
        choice = Choice(job.engine, "it was asked for")
    summary.figures |= {"engine": choice.engine, "reason": choice.reason}
    if job.engine == "auto":
        log.info("Engine: %s, because %s.", *choice)
    if choice.engine == "local":
        return None
    ours = current_session() is None
    with summary.timed("start"):
        session = get_session(job.master, job.remote, job.spark)
    tables = [place for place in (job.checkpoint, job.out) if place and place.startswith("table:")]
    if ours and tables and not has_persistent_catalog(session):
        raise InputError(
            f"{tables[0]} would be gone when this command ends, since its own Spark has no lasting catalog. "
            "Name a path, connect with --remote, or set up a catalog under [spark] in the --config file."
        )
    return session


@contextmanager
def opened(
    job: Job, session: SparkSession | None, summary: Summary, edge_columns: set[str] | None = None
) -> Iterator[Engine]:
    with translate_spark_errors():
        with summary.timed("load"):
            graph = engine_selection.open_graph(settings(job), session, edge_columns)
        try:
            if job.summary:  # on Spark these may cost a job
                summary.figures |= {"edges": graph.shape.edges, "activations": graph.shape.activations}
            yield graph
        finally:
            engine_selection.close_graph(graph)
