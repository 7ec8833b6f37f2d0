"""The `timedmotif` command."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from dataclasses import replace
from typing import Annotated, Literal

import typer

from timedmotif import __version__
from timedmotif.cli.flags import NO_VALUE, takes_job
from timedmotif.cli.interrupts import prompt_exit
from timedmotif.cli.job import ENGINE, INCREMENTAL, INPUT, OUTPUT, TIME, Job
from timedmotif.cli.terminal import messages, print_text, say
from timedmotif.errors import InputError, TimedMotifError
from timedmotif.spark.session.provider import SparkSubmitStderr, is_submitted, submit_options

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)


def _version(asked: bool) -> None:
    if asked:
        print(f"timedmotif {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", metavar=NO_VALUE, callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the patterns in a temporal graph whose timing a timed automaton accepts."""


@app.command()
@takes_job(INPUT, TIME, ENGINE, OUTPUT, INCREMENTAL)
def run(
    job: Job,
    no_checkpoint: Annotated[
        bool,
        typer.Option(
            "--no-checkpoint",
            metavar=NO_VALUE,
            help="A single run, whatever the --config file names.",
            rich_help_panel=INCREMENTAL,
        ),
    ] = False,
) -> None:
    """Print or write the matches of a query."""
    from timedmotif.cli import running

    if no_checkpoint:
        job = replace(job, checkpoint=None, late=Job.late, feed=Job.feed)
    running.run(job)


@app.command()
@takes_job(INPUT, TIME, ENGINE, OUTPUT, INCREMENTAL)
def update(job: Job) -> None:
    """`run` for a scheduler: it insists on a checkpoint, and prints the number of matches instead of them all."""
    from timedmotif.cli import running

    if not job.checkpoint:
        raise InputError("The incremental job needs a checkpoint. Give --checkpoint, or set it in the --config file.")
    running.run(replace(job, count=True))


@app.command()
def verify(
    place: Annotated[str | None, typer.Argument(metavar="PLACE", help="Short for --checkpoint.")] = None,
    checkpoint: Annotated[str | None, typer.Option(metavar="PLACE", help="A folder or table:catalog.schema.")] = None,
    config: Annotated[str | None, typer.Option(metavar="FILE", help="A job's TOML file of settings.")] = None,
    engine: Annotated[
        Literal["auto", "spark", "local"] | None, typer.Option(help="auto is local for a folder.")
    ] = None,
    master: Annotated[str | None, typer.Option(metavar="URL", help="Spark's master.")] = None,
    remote: Annotated[str | None, typer.Option(metavar="URL", help="A Spark Connect server.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", metavar=NO_VALUE, help="Warnings and errors only.")] = False,
) -> None:
    """Read a checkpoint's tables through, and compare them with their checksums."""
    from timedmotif.cli import running
    from timedmotif.cli.config import resolve_job

    flags = {"query": "", "checkpoint": checkpoint or place, "engine": engine, "master": master, "remote": remote}
    job = resolve_job({name: value for name, value in flags.items() if value is not None}, None, config)
    if not job.checkpoint:
        raise InputError("No checkpoint is named. Give its place, or set `checkpoint` in the --config file.")
    with messages(quiet):
        running.verify(replace(job, out=None))


@app.command()
@takes_job(INPUT, TIME, ENGINE)
def explain(
    job: Job,
    dot: Annotated[
        bool, typer.Option("--dot", metavar=NO_VALUE, help="Print only the pattern and the automata, as DOT.")
    ] = False,
) -> None:
    """Show a query's pattern, automata, plan and warnings. The input is optional."""
    from timedmotif.cli import inspecting

    inspecting.explain(job, dot)


@app.command()
@takes_job(INPUT, TIME, ENGINE)
def why(
    job: Job,
    match: Annotated[list[str], typer.Option(metavar="VARIABLE=ID,...", help="The matching's edges or nodes.")],
) -> None:
    """Show why one matching is accepted, or where it fails."""
    from timedmotif.cli import inspecting

    inspecting.why(job, match)


@app.command()
@takes_job(INPUT, TIME, ENGINE)
def report(
    job: Job,
    page: Annotated[str | None, typer.Option("--out", metavar="FILE", help="The page; else standard output.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", metavar=NO_VALUE, help="Replace an existing --out.")
    ] = False,
    sample: Annotated[int, typer.Option(metavar="N", min=0, help="The matches whose timelines are drawn.")] = 10,
) -> None:
    """Write one self-contained HTML page on a query and its matches."""
    from timedmotif.cli import inspecting

    inspecting.report(job, page, overwrite, sample)


@app.command()
def import_automaton(
    file: Annotated[str, typer.Argument(metavar="FILE", help="An automaton in the format of the paper's authors.")],
    accept: Annotated[
        list[str], typer.Option(metavar="STATES", help="The accepting states, with commas between them, or `all`.")
    ],
    edges: Annotated[
        str | None, typer.Option(metavar="NAMES", help="The edge variables, with commas; y1, y2, ... by default.")
    ] = None,
) -> None:
    """Print an automaton file of the paper's authors in our syntax."""
    from timedmotif.query import importer

    states = [state.strip() for each in accept for state in each.split(",") if state.strip()]
    names = [name.strip() for name in edges.split(",")] if edges else None
    print_text(importer.import_automaton(file, None if states == ["all"] else states, names))


@app.command()
def spark_options() -> None:
    """Print the spark-submit options that add GraphFrames and Delta to the installed pyspark."""
    print(" ".join(submit_options()))


def call(arguments: Sequence[str]) -> int:
    """Runs a command in this process and returns its exit code."""
    try:
        try:
            app(list(arguments), prog_name="timedmotif")
        finally:
            sys.stdout.flush()
    except SystemExit as done:
        closed_pipe = isinstance(done.__context__, BrokenPipeError)
        return 0 if closed_pipe else int(done.code or 0)
    except TimedMotifError as error:
        say(f"error: {error}")
        return error.exit_code
    except BrokenPipeError:  # the reader has all that it wants
        return 0
    except (OSError, MemoryError) as error:
        say(f"error: {str(error) or 'Out of memory.'}")
        return 1
    return 0


def main(arguments: Sequence[str] | None = None) -> None:
    """The process's entry. It returns on success, since Databricks takes any SystemExit for a failure."""
    with suppress(ValueError):  # not the main thread
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that staged files are removed
    gc.set_threshold(100_000)  # collecting while numba and sqlglot load only costs time
    with prompt_exit(), redirect_stderr(SparkSubmitStderr() if is_submitted() else sys.stderr):
        code = call(sys.argv[1:] if arguments is None else arguments)
    gc.freeze()  # as does collecting at exit
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again as it exits, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if code:
        sys.exit(code)
