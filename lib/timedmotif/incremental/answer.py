"""The tables `changes` and `matches`. A run writes its changes, and once it has committed, the matches follow."""

from __future__ import annotations

import re
from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from timedmotif.dialect import SPARK
from timedmotif.incremental.history import History, once
from timedmotif.incremental.store import Store
from timedmotif.incremental.values import wider
from timedmotif.inputs.assembly.fields import time_field
from timedmotif.query.model import Query
from timedmotif.timebase import Timebase

KINDS = ("added", "withdrawn", "confirmed", "revised")

_OURS = ("certain_at", "_matching", "_run", "_change", "_attempt")


def output_names(query: Query) -> list[str]:
    """The outputs' columns. Delta takes neither every character, nor names that differ only in case."""
    names: list[str] = []
    for output in query.outputs:
        name = re.sub(r"[ ,;{}()\n\t=.`]", "_", output.name)
        while name.lower() in (*_OURS, *map(str.lower, names)):
            name += "_"
        names.append(name)
    return names


def as_matches(found: DataFrame, query: Query, timebase: Timebase) -> DataFrame:
    """What the engine found, in the form of `matches`."""
    names = output_names(query)
    frame = found.toDF(*names, "_matching", "certain_at")
    frame = frame.withColumn("certain_at", F.expr(time_field(SPARK, "certain_at", timebase).sql))
    types = types_of(frame)
    storable = {name: re.sub(r"void|interval[a-z ]*", "string", types[name]) for name in names}
    return _cast(frame, storable | {"certain_at": types["certain_at"], "_matching": "string"})


def types_of(frame: DataFrame) -> dict[str, str]:
    return {field.name: field.dataType.simpleString() for field in frame.schema.fields}


def changes(before: DataFrame | None, found: DataFrame, resumed: bool) -> DataFrame:
    """What turns the matches `before` into the new answer. A run that `resumed` need not find the certain ones."""
    if before is None:
        return found.select(F.lit("added").alias("_change"), "*")
    types = _widest(before, found)
    old, new = (
        _cast(frame, types).select("_matching", F.struct("*").alias(side))
        for side, frame in (("old", before), ("new", found))
    )
    pairs = old.join(new, "_matching", "full").where("old.certain_at IS NULL" if resumed else "true")
    equal = (f"old.`{name}` <=> new.`{name}`" for name in types if name != "certain_at")
    same = f"({' AND '.join(equal)})"
    moved = f"{same} AND NOT old.certain_at <=> new.certain_at"
    cases = (
        (f"old IS NOT NULL AND NOT {same}", "'withdrawn'", "old"),
        (f"new IS NOT NULL AND NOT {same}", "'added'", "new"),
        (moved, "if(old.certain_at IS NULL, 'confirmed', 'revised')", "new"),
    )
    each = ", ".join(f"if({test}, struct({kind} AS _change, {side} AS row), NULL)" for test, kind, side in cases)
    listed = pairs.selectExpr(f"explode(array({each})) AS each").where("each IS NOT NULL")
    return listed.select("each._change", "each.row.*")


def applied(before: DataFrame | None, changed: DataFrame, types: Mapping[str, str]) -> DataFrame:
    """The matches after these changes."""
    entering = _cast(changed.where("_change <> 'withdrawn'"), types)
    if before is None:
        return entering
    return _cast(before.join(changed.select("_matching"), "_matching", "left_anti"), types).union(entering)


def write_changes(store: Store, changed: DataFrame, run: int, attempt: str) -> None:
    rows = changed.select(F.lit(run).cast("bigint").alias("_run"), "*", F.lit(attempt).alias("_attempt"))
    table = store.read("changes")
    types = types_of(rows) if table is None else _widest(table, rows)
    if table is None or types == types_of(table):
        store.write("changes", _cast(rows, types))
    else:
        store.write("changes", _cast(table, types).union(_cast(rows, types)), "overwrite", overwriteSchema="true")


def roll_forward(store: Store, history: History, only_added: bool = False) -> None:
    """Gives `matches` the last run's changes, unless it has them."""
    record, before = history.record, store.read("matches")
    types, table = record.match_types, store.read("changes")
    if table is None:
        nothing = (F.lit(None).cast(kind).alias(name) for name, kind in (types | {"_change": "string"}).items())
        changed = store.session.range(0).select(*nothing)
    else:
        changed = table.where(f"_attempt = '{history.attempts[-1]}'")
    if before is None or (only_added and types_of(before) == types):
        store.write("matches", applied(None, changed, types), **once(record.run))
    else:
        kept = before if record.matches_before and record.matches_before.rows else None
        schema = {} if types_of(before) == types else {"overwriteSchema": "true"}
        store.write("matches", applied(kept, changed, types), "overwrite", **schema, **once(record.run))


def _widest(one: DataFrame, other: DataFrame) -> dict[str, str]:
    """Types that hold the values of both: text for numbers that a double would round."""
    types, widest = types_of(other), {}
    for name, held in types_of(one).items():
        kind = wider(held, types[name])
        rounds = "double" in kind and not (_fits(one, name, held, kind) and _fits(other, name, types[name], kind))
        widest[name] = kind.replace("double", "string") if rounds else kind
    return widest


def _fits(frame: DataFrame, name: str, held: str, kind: str) -> bool:
    """Whether all the column's values come back from that type unchanged."""
    return held == kind or frame.where(f"NOT try_cast(CAST(`{name}` AS {kind}) AS {held}) <=> `{name}`").isEmpty()


def _cast(frame: DataFrame, types: Mapping[str, str]) -> DataFrame:
    held = types_of(frame)

    def column(name: str, kind: str) -> Column:
        value = F.col(f"`{name}`")
        if held[name] != kind and "timestamp" in (kind, held[name]):  # Spark casts no number to a time or back
            value = value if "date" in (kind, held[name]) else value.cast("string")
        return value.cast(kind).alias(name)

    return frame.select(*(column(name, kind) for name, kind in types.items()))
