"""What an input changes in one relation's change log, and which of that is late.

Both functions give the entries to append, with one more column: `late` counts the rows that came late or, if it is
negative, that went.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from timedmotif.incremental.ingest.change_log import ChangeLog
from timedmotif.incremental.ingest.feed import Late
from timedmotif.incremental.sql import Ranges, select, struct
from timedmotif.inputs.relations import Table


class Rules(NamedTuple):
    late: Late
    processed: str  # SQL that holds for the times that have been processed
    # One column, `id`. Of Edge, the ids that stay though their source dropped them; of Node, the ids of endpoints.
    marked: Table | None = None


def appended(log: ChangeLog, fresh: Table, one_partition: bool) -> Table:
    """For rows that all come after the last timepoint and replace nothing, so that no stored row is concerned."""
    database, content = log.backend.database, ", ".join(log.content)
    one, none = "CAST(1 AS BIGINT)", "CAST(0 AS BIGINT)"
    if log.multiset:
        columns = f"{content}, file, line, lot, {one} AS seen, {one} AS weight, {none} AS late"
        return select(database, log.conformed(fresh), columns)
    weight = one if one_partition else f"if(lot = min(lot) OVER (PARTITION BY {content}), {one}, {none})"
    text = (
        f"SELECT {content}, place.file AS file, place.line AS line, lot, {one} AS seen, {weight} AS weight, "
        f"{none} AS late FROM (SELECT {content}, lot, min({struct(database.dialect, 'file, line')}) AS place "
        f"FROM {{fresh}} GROUP BY {content}, lot) AS distinct_rows"
    )
    return database.sql(text, fresh=log.conformed(fresh))


def difference(log: ChangeLog, fresh: Table, replaced: Collection[int], only: Ranges | None, rules: Rules) -> Table:
    """For `fresh` rows that take the place of the `replaced` partitions. No stored row outside `only` is concerned."""
    database, content, key = log.backend.database, ", ".join(log.content), ", ".join(log.key)
    common = f"{content}, lot, {struct(database.dialect, 'file, line')} AS place"
    is_replaced = f"lot IN ({', '.join(map(str, [-1, *replaced]))})"
    both = (
        f"SELECT {common}, seen AS had, if({is_replaced}, 0, seen) AS has, weight, 0 AS fresh FROM {{stored}} "
        f"UNION ALL SELECT {common}, 0, 1, 0, 1 FROM {{fresh}}"
    )
    # For each row and partition: how often the partition had the row and now has it, and its weight so far.
    counts = (
        f"SELECT {content}, lot, coalesce(min(CASE WHEN fresh > 0 THEN place END), min(place)) AS place, "
        f"sum(had) AS had, sum(has) AS has, sum(weight) AS weight, sum(fresh) AS fresh "
        f"FROM ({both}) AS both_sides GROUP BY {content}, lot"
    )
    rows = database.sql(counts, stored=log.entries(only, respell=True), fresh=log.conformed(fresh, respell=True))

    same_row, same_key = f"OVER (PARTITION BY {content})", f"OVER (PARTITION BY {key})"
    if log.timed:
        has, is_known = "has" if log.multiset else "least(has, 1)", rules.processed
    else:
        rows = _with_mark(log, rows, rules.marked)
        stays, says_more = "marked", "false"
        if log.relation == "node":  # an endpoint that was not listed had no label and no attribute
            described = ", ".join(name for name in log.content if name != "id")
            stays, says_more = "false", f"marked AND coalesce({described}, NULL) IS NOT NULL"
        # An id that is listed again loses its other versions, whichever partition has them.
        has = (
            f"CASE WHEN sum(fresh) {same_row} > 0 THEN has WHEN sum(fresh) {same_key} > 0 THEN 0 "
            f"WHEN {stays} THEN had ELSE has END"
        )
        is_known = f"sum(weight) {same_key} > 0 OR ({says_more})"
    rows = select(database, rows, f"{content}, lot, place, had, weight, {has} AS has_now, ({is_known}) AS is_known")

    copies = "sum" if log.multiset else "max"
    totals = [
        f"{copies}(has_now) {same_row} - sum(weight) {same_row} AS lacking",  # from the graph
        f"{copies}(has_now) {same_row} - {copies}(had) {same_row} AS unseen",  # by earlier runs
        f"row_number() OVER (PARTITION BY {content} ORDER BY has_now = had, lot) = 1 AS carries_weight",
    ]
    rows = select(database, rows, f"*, {', '.join(totals)}")

    is_late = "(lacking < 0 OR (lacking > 0 AND is_known))"
    applies, late_rows = ("true", "lacking") if rules.late == "repair" else (f"NOT {is_late}", "unseen")
    entries = [
        f"{content}, place.file AS file, place.line AS line, lot",
        "CAST(has_now - had AS BIGINT) AS seen",
        f"CAST(if(carries_weight AND {applies}, lacking, 0) AS BIGINT) AS weight",
        f"CAST(if(carries_weight AND {is_late}, {late_rows}, 0) AS BIGINT) AS late",
    ]
    return select(database, select(database, rows, ", ".join(entries)), where="seen <> 0 OR weight <> 0")


def _with_mark(log: ChangeLog, rows: Table, ids: Table | None) -> Table:
    if ids is None:
        return select(log.backend.database, rows, "*, false AS marked")
    text = (
        "SELECT r.*, m.id IS NOT NULL AS marked FROM {rows} AS r "
        f"LEFT JOIN (SELECT DISTINCT id FROM {{ids}}) AS m ON r.{log.key[0]} = m.id"
    )
    return log.backend.database.sql(text, rows=rows, ids=ids)
