"""The change log of the answer: what turns the stored matches into those that a run found."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from timedmotif.dialect import Dialect
from timedmotif.incremental.backend import Backend
from timedmotif.incremental.checksums import Checksum, checksum_aggregates, row_hash
from timedmotif.incremental.sql import Types, equal, explode, null, quoted, rows_of, select
from timedmotif.incremental.values import converted, wider
from timedmotif.inputs.assembly.fields import time_field
from timedmotif.inputs.relations import Table
from timedmotif.inputs.validation import run_aggregates
from timedmotif.query.model import Query
from timedmotif.timebase import Timebase

KINDS = ("added", "withdrawn", "confirmed", "revised")

_RESERVED = ("certain_at", "_matching", "_run", "_change", "_attempt")


@dataclass(frozen=True)
class Changes:
    rows: Table  # `_run`, `_change`, and the columns of `matches`
    counts: dict[str, int]  # by kind
    checksum: Checksum  # of the rows, for the table `changes`
    effect: Checksum  # on the checksum of `matches`, unless its types change
    earliest: int | None  # in whole units, the least `certain_at` that a changed match had or has


def stored_names(query: Query) -> list[str]:
    """Delta takes neither every character, nor names that differ only in case."""
    names: list[str] = []
    for name in query.column_names:
        name = re.sub(r"[ ,;{}()\n\t=.`]", "_", name)
        while name.lower() in (*_RESERVED, *map(str.lower, names)):
            name += "_"
        names.append(name)
    return names


def as_matches(backend: Backend, found: Table, query: Query, timebase: Timebase) -> Table:
    """What an engine found, in the form of `matches`. Rows that are not matchings get a null `_matching`."""
    dialect, types = backend.database.dialect, backend.types(found)
    columns = []
    for at, name in enumerate(stored_names(query)):
        kind = types[f"c{at}"]
        storable = re.sub(r"void|interval[a-z ]*", "string", kind)
        value = f"c{at}" if storable == kind else f"CAST(c{at} AS {dialect.pick(storable, 'STRING')})"
        columns.append(f"{value} AS {quoted(dialect, name)}")
    is_matching = "_matching" in types
    tick = "_certain_at" if is_matching else null(dialect, "bigint")
    columns.append(f"CASE WHEN {tick} IS NOT NULL THEN {time_field(dialect, tick, timebase).sql} END AS certain_at")
    columns.append("_matching" if is_matching else f"{null(dialect, 'string')} AS _matching")
    return select(backend.database, found, ", ".join(columns))


def compare(backend: Backend, before: Table | None, after: Table, run: int, by_value: bool) -> Changes:
    """With `by_value`, the rows of `after` have no `_matching`, and the two are compared as multisets."""
    database, dialect = backend.database, backend.database.dialect
    types = backend.types(after) if before is None else widest_types(backend, before, after)
    before, after = None if before is None else cast_to(backend, before, types), cast_to(backend, after, types)
    if by_value:
        after = backend.materialize(_with_keys(backend, before, after, types))
    names = [quoted(dialect, name) for name in types]

    def certain(alias: str) -> str:
        return whole_units(dialect, f"{alias}certain_at", types["certain_at"])

    if before is None:
        extra = f"{null(dialect, 'bigint')} AS _old_hash, {row_hash(dialect, 'matches', types)} AS _new_hash"
        text = f"SELECT 'added' AS _change, *, {extra}, {certain('')} AS _earliest FROM {{after}}"
        rows = database.sql(text, after=after)
    else:
        # A pair gives up to two changes: on side 1 the old match goes, and on side 2 the new one comes or moves.
        same = equal("o", "n", (name for name in names if name != quoted(dialect, "certain_at")))
        pairs = (
            f"SELECT {', '.join(f'{side}.{name} AS {side}{at}' for side in 'on' for at, name in enumerate(names))}, "
            f"{same} AS same, o.certain_at IS NULL AS was_open, o._matching IS NOT NULL AS has_old, "
            f"n._matching IS NOT NULL AS has_new, least({certain('o.')}, {certain('n.')}) AS _earliest, "
            f"{row_hash(dialect, 'matches', types, 'o.')} AS old_hash, "
            f"{row_hash(dialect, 'matches', types, 'n.')} AS new_hash, "
            f"{explode(dialect, dialect.array('1, 2'))} AS side "
            f"FROM {{before}} AS o FULL JOIN {{after}} AS n ON o._matching = n._matching "
            f"WHERE NOT {equal('o', 'n', names)}"
        )
        kind = (
            "CASE WHEN side = 1 THEN 'withdrawn' WHEN NOT same THEN 'added' "
            "WHEN was_open THEN 'confirmed' ELSE 'revised' END"
        )
        values = ", ".join(f"if(side = 1, o{at}, n{at}) AS {name}" for at, name in enumerate(names))
        text = (
            f"SELECT {kind} AS _change, {values}, CASE WHEN side = 1 OR same THEN old_hash END AS _old_hash, "
            f"CASE WHEN side = 2 THEN new_hash END AS _new_hash, _earliest FROM ({pairs}) AS pairs "
            "WHERE if(side = 1, has_old AND NOT same, has_new)"
        )
        rows = database.sql(text, before=before, after=after)
    rows = backend.materialize(select(database, rows, f"CAST({run} AS BIGINT) AS _run, *"))

    aggregates = checksum_aggregates(dialect, "changes", {"_run": "bigint", "_change": "string", "_matching": "string"})
    aggregates += ["bit_xor(_old_hash)", "bit_xor(_new_hash)", *(f"count_if(_change = '{kind}')" for kind in KINDS)]
    *results, earliest = run_aggregates(database, {"changes": (rows, [*aggregates, "min(_earliest)"])})["changes"]
    total, checksum, old_hashes, new_hashes, *by_kind = (result or 0 for result in results)
    counts = dict(zip(KINDS, by_kind, strict=True))
    rows = backend.sized(select(database, rows, f"_run, _change, {', '.join(names)}"), total)
    effect = Checksum(counts["added"] - counts["withdrawn"], old_hashes ^ new_hashes)
    return Changes(rows, counts, Checksum(total, checksum), effect, earliest)


def _with_keys(backend: Backend, before: Table | None, after: Table, types: Types) -> Table:
    """The n-th copy of a row keeps the `_matching` of its n-th copy before, and a further one gets a new key."""
    database, dialect = backend.database, backend.database.dialect
    values = [quoted(dialect, name) for name in types if name not in ("certain_at", "_matching")]
    listed, new_key = ", ".join(f"n.{name}" for name in [*values, "certain_at"]), "CAST(uuid() AS STRING)"
    if before is None:
        return database.sql(f"SELECT {listed}, {new_key} AS _matching FROM {{after}} AS n", after=after)
    numbered = f"SELECT *, row_number() OVER (PARTITION BY {', '.join(values)} ORDER BY _matching) AS _run FROM"
    text = (
        f"SELECT {listed}, coalesce(o._matching, {new_key}) AS _matching FROM ({numbered} {{after}}) AS n "
        f"LEFT JOIN ({numbered} {{before}}) AS o ON {equal('o', 'n', [*values, '_run'])}"
    )
    return database.sql(text, before=before, after=after)


def whole_units(dialect: Dialect, column: str, kind: str) -> str:
    """SQL for a number, date or timestamp, rounded down to whole units or to seconds since the epoch."""
    if kind == "timestamp":
        return dialect.floor_divide(dialect.micros(column), 10**6)
    if kind == "date":
        return f"({dialect.days(column)} * 86400)"
    if kind == "string":  # the times were of another kind before, so all matches are written anew
        return null(dialect, "bigint")
    return column if kind == "bigint" else f"CAST(floor({column}) AS BIGINT)"


def widest_types(backend: Backend, one: Table, other: Table) -> Types:
    """Types that hold the values of both: text for numbers that a double would round."""
    other_types, widest = backend.types(other), {}
    for name, own in backend.types(one).items():
        kind = wider(own, other_types[name])
        if "double" in kind and not (
            _fits(backend, one, name, own, kind) and _fits(backend, other, name, other_types[name], kind)
        ):
            kind = kind.replace("double", "string")
        widest[name] = kind
    return widest


def _fits(backend: Backend, table: Table, name: str, own: str, kind: str) -> bool:
    """Whether all the column's values come back from that type unchanged."""
    if own == kind:
        return True
    dialect = backend.database.dialect
    column = quoted(dialect, name)
    back = converted(dialect, converted(dialect, column, own, kind), kind, own)
    return not rows_of(
        backend.database, f"SELECT 1 AS one FROM {{t}} WHERE {back} IS DISTINCT FROM {column} LIMIT 1", t=table
    )


def cast_to(backend: Backend, table: Table, types: Mapping[str, str]) -> Table:
    """With just these columns."""
    dialect, own = backend.database.dialect, backend.types(table)
    if list(own.items()) == list(types.items()):
        return table
    names = {name: quoted(dialect, name) for name in types}
    columns = (f"{converted(dialect, names[name], own[name], kind)} AS {names[name]}" for name, kind in types.items())
    return select(backend.database, table, ", ".join(columns))
