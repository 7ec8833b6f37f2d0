"""`run`: once over a whole graph, or on from a checkpoint."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

import pyarrow as pa

from timedmotif.api import matches
from timedmotif.cli import work
from timedmotif.cli.job import INPUT, TIME, Job
from timedmotif.cli.summary import Summary
from timedmotif.cli.terminal import print_rows
from timedmotif.errors import InputError, QueryError
from timedmotif.options import PUBLIC_OPTIONS, Options
from timedmotif.outputs import results
from timedmotif.outputs.target import Target
from timedmotif.plan.columns import edge_columns_read
from timedmotif.query.loading import parsed
from timedmotif.spark.session.failures import translate_spark_errors

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from timedmotif.engine import Result
    from timedmotif.incremental.checkpoint import Checkpoint
    from timedmotif.inputs.relations import Shape
    from timedmotif.query.model import Query

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    _check_checkpoint(job)
    work.check_not_input(job, "--summary", job.summary)
    summary = Summary()
    with summary.written(job.summary, [*work.read_places(job), *filter(None, [job.out])]), translate_spark_errors():
        query, options, target = parsed(job.query, job.params), work.options(job), _target(job)
        session = work.start(job, summary)
        if target:
            results.check(target, session)
        only_count = job.count and not target
        if job.checkpoint:
            checkpoint = _update(job, query, session, summary)
            with summary.timed("output"):
                count = summary.figures["matches"] if only_count else _deliver(_answer(checkpoint), target)
        else:
            columns = edge_columns_read(query, counting=only_count)
            with work.opened(job, session, summary, columns) as graph, summary.timed("match"):
                if only_count:
                    count = graph.count(query, options)
                else:
                    count = _deliver(matches(graph, query, options, job.witness), target)
                if not count:
                    _warn_of_likely_mistakes(query, graph.relations.rough_shape, options)
        summary.figures |= {"matches": count, "out": job.out}
    if job.count:
        print(count)


def _target(job: Job) -> Target | None:
    if job.out is None:
        if job.format not in (None, "csv"):
            raise InputError(f"--format {job.format} needs --out: standard output takes CSV only.")
        return None
    target = Target.of(job.out, job.format, job.overwrite, job.escape_formulas)
    target.check(work.read_places(job))
    work.check_not_input(job, "--out", job.out, target.format == "delta")
    return target


def _deliver(rows: Result, target: Target | None) -> int:
    if target is None:
        return print_rows(results.to_batches(rows))
    count = results.write(rows, target)
    log.info("Wrote %s %s to %s.", f"{count:,}", "match" if count == 1 else "matches", target.place)
    return count


def _warn_of_likely_mistakes(query: Query, shape: Shape, options: Options) -> None:
    """Logs the warnings of `explain`. Only an empty answer gets them, since other queries are probably right."""
    from timedmotif.plan.planner import plan
    from timedmotif.report.explain import lint

    for warning in lint.warnings(plan(query, shape, options)):
        log.warning("%s", warning)


def verify(job: Job) -> None:
    from timedmotif.incremental import checkpoint

    assert job.checkpoint
    rows = checkpoint.verify(job.checkpoint, work.start(job, Summary(), reads_input=False))
    print(f"The checkpoint {job.checkpoint} is sound: {', '.join(f'{table} {n:,}' for table, n in rows.items())}.")


def _update(job: Job, query: Query, session: SparkSession | None, summary: Summary) -> Checkpoint:
    """Brings the checkpoint up to date."""
    from timedmotif.incremental.checkpoint import Checkpoint

    assert job.checkpoint
    settings = job.group(INPUT, TIME) | {name: getattr(job, name) for name in PUBLIC_OPTIONS}
    settings |= {"late": job.late, "feed": job.feed, "engine": "local" if session is None else "spark"}
    checkpoint = Checkpoint(job.checkpoint, query, session=session, **settings)
    try:
        figures = checkpoint.update()
    except (QueryError, InputError) as error:
        if session is not None or job.engine != "auto" or "--engine spark" not in str(error):
            raise
        # A scheduled job must not stop over a choice that it left to us. Nothing has been written yet.
        log.info("Engine: spark, since the local engine cannot run this job.")
        job = replace(job, engine="spark")
        return _update(job, query, work.start(job, summary), summary)
    summary.figures |= figures | {"seconds": summary.figures["seconds"] | figures["seconds"]}
    return checkpoint


def _answer(checkpoint: Checkpoint) -> Result:
    rows = checkpoint.answer()
    return rows.to_reader() if isinstance(rows, pa.Table) else rows


def _check_checkpoint(job: Job) -> None:
    if not job.checkpoint:
        if given := [name for name in ("late", "feed") if getattr(job, name) != getattr(Job, name)]:
            raise InputError(f"--{given[0]} is for incremental runs. Give --checkpoint too, or leave it out.")
        return
    if job.witness:
        raise InputError("A checkpoint keeps no witnesses. Leave out --witness, or ask `timedmotif why` of a match.")
