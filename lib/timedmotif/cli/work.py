"""What the commands do. Importing this loads the engines' libraries, so it waits until a command runs."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from timedmotif import engines
from timedmotif.cli.job import INPUT, SOURCES, TIME, Job
from timedmotif.cli.summary import Summary
from timedmotif.cli.terminal import print_rows
from timedmotif.errors import InputError
from timedmotif.inputs.settings import InputSettings
from timedmotif.options import Options
from timedmotif.outputs import files, frames
from timedmotif.outputs.target import Target, is_address
from timedmotif.queries import parsed
from timedmotif.spark.failures import translated
from timedmotif.spark.session import current_session, get_session, has_lasting_catalog

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from timedmotif.local.engine import LocalGraph
    from timedmotif.query.model import Query
    from timedmotif.spark.engine import SparkGraph

log = logging.getLogger(__name__)

_OPTIONS = ("algorithm", "step", "max_configurations", "scratch")


def run(job: Job) -> None:
    _check_checkpoint(job)
    summary = Summary()
    with summary.written(job.summary, [*_read_places(job), *filter(None, [job.out])]), translated():
        query, settings, options = parsed(job.query), _settings(job), _options(job)
        target = _target(job)
        session = _session(job, settings, summary)
        if session and target:
            frames.check(session, target)
        only_count = job.count and not target
        if job.checkpoint:
            answer = _update(job, query, session, summary)
            with summary.timed("output"):
                count = summary.figures["matches"] if only_count else _deliver(answer, session, target)
        else:
            with _graph(settings, session, summary) as graph, summary.timed("match"):
                count = (
                    graph.count(query, options) if only_count else _deliver(graph.rows(query, options), session, target)
                )
        summary.figures |= {"matches": count, "out": job.out}
        if job.count:
            print(count)


def _update(job: Job, query: Query, session: SparkSession | None, summary: Summary) -> DataFrame:
    """Brings the checkpoint up to date, and returns the whole answer."""
    from timedmotif.incremental.checkpoint import Checkpoint

    assert job.checkpoint
    settings = job.group(INPUT, TIME) | {name: getattr(job, name) for name in _OPTIONS}
    checkpoint = Checkpoint(job.checkpoint, query, late=job.late, feed=job.feed, session=session, **settings)
    figures = checkpoint.update()
    summary.figures |= figures | {"seconds": summary.figures["seconds"] | figures["seconds"]}
    return checkpoint.answer()


def _check_checkpoint(job: Job) -> None:
    if not job.checkpoint:
        if given := [name for name in ("late", "feed") if getattr(job, name) != getattr(Job, name)]:
            raise InputError(f"--{given[0]} is for incremental runs. Give --checkpoint too, or leave it out.")
        return
    for name in ("out", "summary"):
        if (place := getattr(job, name)) and _address(place).startswith(_address(job.checkpoint)):
            raise InputError(f"--{name} {place} lies in the checkpoint, which only the job may write. Name another.")


def _address(place: str) -> str:
    return (place.rstrip("/") if is_address(place) else os.path.realpath(os.path.expanduser(place))) + "/"


def _deliver(rows: Any, session: SparkSession | None, target: Target | None) -> int:
    if target is None:
        return print_rows(frames.batches(rows) if session else rows)
    count = frames.write(rows, target) if session else files.write(rows, target)
    log.info("Wrote %s %s to %s.", f"{count:,}", "match" if count == 1 else "matches", target.place)
    return count


def _settings(job: Job) -> InputSettings:
    return engines.input_settings(job.group(INPUT, TIME))


def _options(job: Job) -> Options:
    return engines.run_options({name: getattr(job, name) for name in _OPTIONS})


def _read_places(job: Job) -> list[str]:
    places = [getattr(job, name) for name in SOURCES]
    if job.graph and os.path.isdir(job.graph):
        inside = [name for name in os.listdir(job.graph) if name.lower().startswith(("edge", "active", "node"))]
        places += [os.path.join(job.graph, name) for name in inside]
    return [*filter(None, places), *filter(os.path.isfile, [job.query or ""])]


def _target(job: Job) -> Target | None:
    if job.out is None:
        if job.format not in (None, "csv"):
            raise InputError(f"--format {job.format} needs --out: standard output takes CSV only.")
        return None
    target = Target.of(job.out, job.format, job.overwrite, job.escape_formulas)
    target.check(_read_places(job))
    return target


def _session(job: Job, settings: InputSettings, summary: Summary) -> SparkSession | None:
    """The Spark session, if the job runs on Spark."""
    needs = [f"--{name} is given" for name in ("checkpoint", "master", "remote") if getattr(job, name)]
    needs += [f"--out is {job.out}"] if job.out and is_address(job.out) else []
    if needs and job.engine == "local":
        raise InputError(f"{needs[0]}, which needs Spark, but the engine is local. Use --engine spark or auto.")
    wishes = [f"--{name} is chosen" for name in ("algorithm", "step") if getattr(job, name) != "auto"]
    choice = engines.choose(job.engine, settings, next(iter(needs + wishes), None))
    summary.figures |= {"engine": choice.engine, "reason": choice.reason}
    if job.engine == "auto":
        log.info("Engine: %s, because %s.", *choice)
    if choice.engine == "local":
        return None
    ours = current_session() is None
    with summary.timed("start"):
        session = get_session(job.master, job.remote, job.spark)
    tables = [place for place in (job.checkpoint, job.out) if place and place.startswith("table:")]
    if ours and tables and not has_lasting_catalog(session):
        raise InputError(
            f"{tables[0]} would be gone when this command ends, since its own Spark has no lasting catalog. "
            "Name a path, connect with --remote, or set up a catalog under [spark] in the --config file."
        )
    return session


@contextmanager
def _graph(
    settings: InputSettings, session: SparkSession | None, summary: Summary
) -> Iterator[LocalGraph | SparkGraph]:
    with summary.timed("load"):
        graph = engines.open_graph(settings, session)
    try:
        summary.figures |= {"edges": graph.relations.shape.edges, "activations": graph.relations.shape.activations}
        yield graph
    finally:
        engines.close_graph(graph)
