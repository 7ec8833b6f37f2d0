"""`explain`, `why` and `report`."""

from __future__ import annotations

import logging
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from timedmotif.cli import work
from timedmotif.cli.job import Job
from timedmotif.cli.summary import Summary
from timedmotif.cli.terminal import print_text
from timedmotif.engine import Engine
from timedmotif.query.loading import parsed

log = logging.getLogger(__name__)


def explain(job: Job, dot: bool) -> None:
    from timedmotif.report.explain.explanation import explain

    query, options = parsed(job.query, job.params), work.options(job)
    with _graph(job) if job.sources else nullcontext() as graph:
        explanation = explain(query, graph, options)
        print_text(explanation.dot if dot else str(explanation))


def why(job: Job, match: list[str]) -> None:
    from timedmotif.report.why.answer import why

    query, options = parsed(job.query, job.params), work.options(job)
    with _graph(job) as graph:
        print_text(str(why(query, graph, options, match)))


def report(job: Job, out: str | None, overwrite: bool, sample: int) -> None:
    from timedmotif.report.page.builder import check_target, report

    query, options = parsed(job.query, job.params), work.options(job)
    if out is not None:
        check_target(out, overwrite).check(work.read_places(job))
        work.check_not_input(job, "--out", out)
    with _graph(job) as graph:
        page = report(query, graph, options, sample=sample)
    if out is None:
        print_text(page.html)
    else:
        page.save(out, overwrite=overwrite)
        log.info("Wrote %s.", out)


def _graph(job: Job) -> AbstractContextManager[Engine]:
    job = replace(job, out=None, checkpoint=None)  # a settings file may have them, for `run`
    summary = Summary()
    return work.opened(job, work.start(job, summary), summary)
