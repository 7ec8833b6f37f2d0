"""What an input changes in one relation, and which of that is late."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from timedmotif.incremental.feed import Late
from timedmotif.incremental.ledger import Ledger


class Context(NamedTuple):
    late: Late
    processed: str  # SQL that holds for the times that have been processed
    # Of Edge, the ids that stay though their source dropped them; of Node, the ids that were in use as endpoints.
    ids: DataFrame | None = None


def difference(
    ledger: Ledger, fresh: DataFrame, replaced: Collection[int], low: int | None, context: Context
) -> DataFrame:
    """The entries to append, when the `fresh` rows, each with its lot, take the place of the `replaced` lots. Nothing
    before the time `low` is concerned. One more column, `late`, counts rows that came late or, if negative, went."""
    content, key = list(ledger.content), ledger.key
    gone = f"lot IN ({', '.join(map(str, [-1, *replaced]))})"
    common = [*content, "lot", "struct(file, line) AS place"]
    old = ledger.entries(low).selectExpr(
        *common, "seen AS before", f"if({gone}, 0, seen) AS after", "weight", "0L AS fresh"
    )
    rows = old.union(ledger.conformed(fresh).selectExpr(*common, "0L", "1L", "0L", "1L"))
    sums = (F.sum(name).alias(name) for name in ("before", "after", "weight", "fresh"))
    place = F.expr("coalesce(min(if(fresh > 0, place, NULL)), min(place)) AS place")
    rows = rows.repartition(*key).groupBy(*content, "lot").agg(place, *sums)

    alike, same_key = (f"OVER (PARTITION BY {', '.join(names)})" for names in (content, key))
    if ledger.timed:
        after = "after" if ledger.multiset else "least(after, 1)"
        known = context.processed
    else:
        rows = _marked(rows, key[0], context.ids)
        stays, says_more = "false", "false"
        if ledger.relation == "edge":
            stays = "marked"
        else:  # an endpoint that was not listed had no label and no attribute
            says_more = f"marked AND coalesce({', '.join(name for name in content if name != 'id')}, NULL) IS NOT NULL"
        # An id that is listed again loses its other versions, whichever lot has them.
        after = (
            f"CASE WHEN sum(fresh) {alike} > 0 THEN after WHEN sum(fresh) {same_key} > 0 THEN 0 "
            f"WHEN {stays} THEN before ELSE after END"
        )
        known = f"sum(weight) {same_key} > 0 OR ({says_more})"
    rows = rows.selectExpr(*content, "lot", "place", "before", "weight", f"{after} AS after", f"({known}) AS known")

    copies = "sum" if ledger.multiset else "max"
    rows = rows.selectExpr(
        "*",
        f"{copies}(after) {alike} - sum(weight) {alike} AS due",  # what the graph lacks
        f"{copies}(after) {alike} - {copies}(before) {alike} AS news",  # what earlier runs did not see
        f"row_number() OVER (PARTITION BY {', '.join(content)} ORDER BY after = before, lot) = 1 AS leads",
    )
    is_late, repair = "(due < 0 OR (due > 0 AND known))", context.late == "repair"
    entries = rows.selectExpr(
        *content,
        "place.*",
        "lot",
        "after - before AS seen",
        f"if(leads AND ({repair} OR NOT {is_late}), due, 0) AS weight",
        f"if(leads AND {is_late}, {'due' if repair else 'news'}, 0) AS late",
    )
    return entries.where("seen <> 0 OR weight <> 0")


def _marked(rows: DataFrame, key: str, ids: DataFrame | None) -> DataFrame:
    if ids is None:
        return rows.withColumn("marked", F.lit(False))
    marks = ids.toDF(key).distinct().withColumn("marked", F.lit(True))
    return rows.join(marks, key, "left").fillna(False, ["marked"])
