"""One self-contained page on a query and its answer."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass
from typing import NamedTuple

from timedmotif.engine import Engine
from timedmotif.errors import InputError
from timedmotif.options import Options
from timedmotif.outputs.target import Target
from timedmotif.outputs.text import as_text
from timedmotif.query.model import ColumnReference, Output, Query
from timedmotif.report.explain.explanation import Explanation, explain, vocabulary_warnings
from timedmotif.report.page import html
from timedmotif.report.tracing.path_witness import PathEvaluator
from timedmotif.report.tracing.witness import ConstraintEvaluator, domain_of
from timedmotif.report.why.answer import Why, explain_matching
from timedmotif.report.why.bindings import variables
from timedmotif.report.why.lookup import FoundMatching
from timedmotif.report.why.matchings import fetch, head

log = logging.getLogger(__name__)

MAX_SAMPLE = 1_000
TABLE_ROWS = 100
POOL = 2_000  # the first matches found tend to share an edge, so the sample is spread over this many


class SampledMatch(NamedTuple):
    row: list[tuple[str, str | None]]
    why: Why


class ResultTable(NamedTuple):
    names: list[str]
    rows: list[tuple[str | None, ...]]


@dataclass(frozen=True, repr=False)
class Report:
    """Save it, or show it in a notebook."""

    count: int
    _nodes: int
    _explanation: Explanation
    _sample: list[SampledMatch]
    _table: ResultTable | None  # if the query groups, sorts or limits, so that its rows are not its matches

    @property
    def html(self) -> str:
        return html.render("page.html", part="report", arguments=[self])

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        with check_target(path, overwrite).staged() as staged:
            staged.write_text(self.html, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Report on {self.count:,} {'rows' if self._table else 'matches'}; save(path) writes its page>"

    def _repr_html_(self) -> str:
        return html.fragment("report", self)


def check_target(path: str | os.PathLike[str], overwrite: bool) -> Target:
    """Refuses a place where the page may not or cannot be written."""
    target = Target(os.fspath(path), "html", overwrite)
    if target.path is None:
        raise InputError(f"A report is a file on this machine, and {target.place} is not. Name one, as report.html.")
    target.check()
    return target


def report(query: Query, graph: Engine, options: Options, sample: int = 10) -> Report:
    if not isinstance(sample, int) or not 0 <= sample <= MAX_SAMPLE:
        raise InputError(f"--sample is {sample!r}. Give a whole number from 0 to {MAX_SAMPLE:,}.")
    explanation = explain(query, graph, options)
    for warning in explanation.warnings:
        log.warning("%s", warning)
    with vocabulary_warnings():  # the explanation has them
        count = graph.count(query, options)
        table = _first_rows(query, graph, options) if query.projections else None
        shown = query.outputs if table is None else _variables(query)
        pool = fetch(query, graph, options, POOL, outputs=shown) if count and sample else []
    size, shape = min(sample, len(pool)), graph.shape
    evaluator, domain = ConstraintEvaluator(query, shape.timebase, options), domain_of(graph)
    paths = PathEvaluator(query, graph, options)
    names = [output.name for output in shown]
    sampled = [
        SampledMatch(
            list(zip(names, each.results, strict=True)),
            explain_matching(query, evaluator, paths, domain, FoundMatching(each, [], [])),
        )
        for each in (pool[number * len(pool) // size] for number in range(size))
    ]
    database = graph.relations.database
    nodes = database.arrow(database.sql("SELECT count(*) AS n FROM {nodes}", nodes=graph.relations.nodes))[0][0].as_py()
    return Report(count, nodes, explanation, sampled, table)


def _first_rows(query: Query, graph: Engine, options: Options) -> ResultTable:
    batches = head(graph, graph.rows(query, options), TABLE_ROWS)
    columns = ([as_text(column).to_pylist() for column in batch.columns] for batch in batches)
    return ResultTable(query.column_names, [row for each in columns for row in zip(*each, strict=True)])


def _variables(query: Query) -> tuple[Output, ...]:
    return tuple(Output(name, ColumnReference.of(column), column) for name, column in variables(query).items())
