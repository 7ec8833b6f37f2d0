"""`run`: once over a whole graph, or on from a checkpoint."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from timedmotif.api import matches
from timedmotif.cli import work
from timedmotif.cli.job import INPUT, TIME, Job
from timedmotif.cli.summary import Summary
from timedmotif.cli.terminal import print_rows
from timedmotif.errors import InputError
from timedmotif.options import PUBLIC_OPTIONS, Options
from timedmotif.outputs import frames, results
from timedmotif.outputs.target import Target
from timedmotif.plan.columns import edge_columns_read
from timedmotif.query.loading import parsed
from timedmotif.spark.session.failures import translated

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from timedmotif.engine import Result
    from timedmotif.inputs.relations import Shape
    from timedmotif.query.model import Query

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    _check_checkpoint(job)
    summary = Summary()
    with summary.written(job.summary, [*work.read_places(job), *filter(None, [job.out])]), translated():
        query, options, target = parsed(job.query, job.params), work.options(job), _target(job)
        session = work.start(job, summary)
        if session and target:
            frames.check(session, target)
        only_count = job.count and not target
        if job.checkpoint:
            answer = _update(job, query, session, summary)
            with summary.timed("output"):
                count = summary.figures["matches"] if only_count else _deliver(answer, target)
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


def _update(job: Job, query: Query, session: SparkSession | None, summary: Summary) -> DataFrame:
    """Brings the checkpoint up to date, and returns the whole answer."""
    from timedmotif.incremental.checkpoint import Checkpoint

    assert job.checkpoint
    settings = job.group(INPUT, TIME) | {name: getattr(job, name) for name in PUBLIC_OPTIONS}
    checkpoint = Checkpoint(job.checkpoint, query, late=job.late, feed=job.feed, session=session, **settings)
    figures = checkpoint.update()
    summary.figures |= figures | {"seconds": summary.figures["seconds"] | figures["seconds"]}
    return checkpoint.answer()


def _check_checkpoint(job: Job) -> None:
    if not job.checkpoint:
        if given := [name for name in ("late", "feed") if getattr(job, name) != getattr(Job, name)]:
            raise InputError(f"--{given[0]} is for incremental runs. Give --checkpoint too, or leave it out.")
        return
    if job.witness:
        raise InputError("A checkpoint keeps no witnesses. Leave out --witness, or ask `timedmotif why` of a match.")
