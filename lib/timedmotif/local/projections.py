"""Runs WITH and RETURN on a stream of matches, so that memory follows the groups and not the matches."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import cast

import pyarrow as pa

from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.storage.sql_runner import SqlRunner
from timedmotif.plan.projections import is_row_by_row, may_stop_early, result_sql
from timedmotif.query.model import Query

Batches = Iterator[pa.RecordBatch]

MOST_MERGED = 100_000  # up to this LIMIT, distinct rows are merged batch by batch in order to stop early


def project(
    query: Query, types: Sequence[str], matches: Batches, schema: pa.Schema, runner: SqlRunner, carried: Sequence[str]
) -> pa.RecordBatchReader:
    """The answer. `matches` has the query's outputs as c0, c1..., and the `carried` columns."""
    clauses = [each.text for each in query.projections]
    sql = result_sql(query, types, "duckdb", "batch", carried).sql
    with Expressions.errors_of(clauses):
        empty = runner.run(sql, pa.Table.from_batches([], schema))
    result = empty.rename_columns([*query.column_names, *carried]).schema

    def batches() -> Iterator[pa.RecordBatch]:
        # Closing the matches stops the threads that make them.
        with closing(cast("Generator[pa.RecordBatch, None, None]", matches)), Expressions.errors_of(clauses):
            for batch in _answer(query, sql, matches, schema, runner):
                yield pa.RecordBatch.from_arrays(batch.columns, schema=result)

    return pa.RecordBatchReader.from_batches(result, batches())


def _answer(query: Query, sql: str, matches: Batches, schema: pa.Schema, runner: SqlRunner) -> Iterator[pa.RecordBatch]:
    last = query.projections[-1]
    if last.limit == 0:
        return iter(())
    parts = (runner.run(sql, pa.Table.from_batches([batch])) for batch in matches)
    if is_row_by_row(query):
        return _first_rows(parts, last.limit)
    if may_stop_early(query) and last.limit is not None and last.limit <= MOST_MERGED:
        return _first_distinct_rows(parts, last.limit, runner)
    return runner.consume(sql, matches, schema)


def _first_rows(parts: Iterator[pa.Table], limit: int | None) -> Iterator[pa.RecordBatch]:
    for part in parts:
        yield from part.slice(0, limit).to_batches()
        if limit is not None:
            limit -= len(part)
            if limit <= 0:
                return


def _first_distinct_rows(parts: Iterator[pa.Table], limit: int, runner: SqlRunner) -> Iterator[pa.RecordBatch]:
    found: pa.Table | None = None
    for part in parts:
        both = part if found is None else pa.concat_tables([found, part])
        found = runner.run(f"SELECT DISTINCT {', '.join(part.column_names)} FROM batch LIMIT {limit}", both)
        if len(found) == limit:
            break
    if found is not None:
        yield from found.to_batches()
