"""One relation's stored rows, as a log that is only appended to. A row that goes gets a second, negative entry.

Beside its content, an entry has `seen`, the change in how often its source partition (`lot`) holds the row, and
`weight`, the change in how often the graph does. They differ for repeats, and for late rows that were ignored.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from timedmotif.incremental.backend import Backend
from timedmotif.incremental.checksums import Checksum
from timedmotif.incremental.ingest.feed import Overlap
from timedmotif.incremental.manifest import TableMetadata
from timedmotif.incremental.sql import (
    Range,
    Ranges,
    Types,
    empty_table,
    explode,
    merge_ranges,
    null,
    rows_of,
    select,
    semi_join,
    struct,
    union,
)
from timedmotif.incremental.values import from_text, respelled
from timedmotif.inputs.raw import SourceRelation
from timedmotif.inputs.relations import Table
from timedmotif.inputs.schema.column_mapping import attribute_column

TABLE = {"events": "active", "active": "active", "edge": "edges", "node": "nodes"}

_BOOKKEEPING = {"file": "string", "line": "bigint", "lot": "bigint", "seen": "bigint", "weight": "bigint"}
_PERIODS = 8  # history so far spans at most about so many of the periods that are written now
_TIME_BUCKETS = 64


@dataclass(frozen=True)
class ChangeLog:
    backend: Backend
    relation: str
    metadata: TableMetadata
    read_stored: Callable[[Ranges | None], Table] | None  # None if no entry is stored
    multiset: bool  # a repeated row is another event
    pending: Table | None = None  # this run's entries
    pending_checksum: Checksum = Checksum()
    pending_removals: bool = False

    @property
    def timed(self) -> bool:
        return TABLE[self.relation] == "active"

    @property
    def key(self) -> list[str]:
        """The columns by which a row is recognised."""
        if not self.timed:
            return ["eid" if self.relation == "edge" else "id"]
        return [name for name in self.content if name != "form" and not name.startswith("a_")]

    @property
    def edge_key(self) -> list[str]:
        """Of a relation with times, the columns that tell merged edges apart."""
        return [name for name in self.key if name not in ("whole", "nanos")]

    @property
    def content(self) -> Types:
        schema = self.metadata.schema
        texts = [*sorted(schema.ids), *(["label"] if self.relation != "active" else [])]
        times = {"whole": "bigint", "nanos": "int", "form": "int"} if self.timed else {}
        return (
            dict.fromkeys(texts, "string")
            | times
            | dict.fromkeys(sorted(map(attribute_column, schema.attributes)), "string")
        )

    @property
    def columns(self) -> Types:
        return self.content | _BOOKKEEPING

    def conformed(self, table: Table, respell: bool = False) -> Table:
        """With exactly the log's columns. Rows that are compared with others need `respell`."""
        database, present = self.backend.database, self.backend.types(table)
        values = {
            name: name if name in present else null(database.dialect, kind) for name, kind in self.columns.items()
        }
        if respell:
            values |= {name: respelled(database.dialect, values[name], kind) for name, kind in self._attributes.items()}
        return select(database, table, ", ".join(f"{sql} AS {name}" for name, sql in values.items()))

    def entries(self, only: Ranges | None = None, respell: bool = False) -> Table:
        """The stored and the pending ones."""
        database, tables = self.backend.database, []
        if self.read_stored is not None and (only is None or only.ranges):
            tables.append(self.conformed(self.read_stored(only), respell))
        if self.pending is not None:
            tables.append(select(database, self.pending, where=only.sql) if only else self.pending)
        return union(database, tables) if tables else empty_table(database, self.columns)

    def rows(self, times: Sequence[Range] | None = None, like: tuple[Table, Sequence[str]] | None = None) -> Table:
        """The graph's rows, each once, with its `weight` and with its attributes as text.

        `times` keeps those in these ranges of whole units; `like`, those that agree with a table in some columns.
        """
        database, content = self.backend.database, ", ".join(self.content)
        entries = self.entries(None if times is None else Ranges("whole", times), self.metadata.has_removals)
        if like is not None:
            entries = semi_join(database, entries, *like)
        if not self.metadata.has_removals:
            return select(database, entries, f"{content}, file, line, weight", "weight > 0")
        place = struct(database.dialect, "file, line")
        text = (
            f"SELECT {content}, place.file AS file, place.line AS line, CAST(total AS BIGINT) AS weight FROM ("
            f"SELECT {content}, sum(weight) AS total, max_by({place}, weight) AS place "
            f"FROM {{log}} WHERE weight <> 0 GROUP BY {content}) AS net WHERE total > 0"
        )
        return database.sql(text, log=entries)

    def added_rows(self) -> Table:
        """The rows that this run adds to the graph, in the form of `rows`."""
        entries = replace(self, read_stored=None).entries()
        return select(self.backend.database, entries, f"{', '.join(self.content)}, file, line, weight", "weight > 0")

    def part(self, rows: Table) -> SourceRelation:
        """Some of `rows`, as the input layer gives them."""
        database, dialect = self.backend.database, self.backend.database.dialect
        if self.multiset or not self.timed:
            copies = dialect.pick("sequence(1L, weight)", "range(weight)")
            rows = select(database, rows, f"*, {explode(dialect, copies)} AS copy_number")
        kinds = self._attributes
        typed = (f"{from_text(dialect, name, kinds.get(name, 'string'))} AS {name}" for name in self.content)
        return SourceRelation(select(database, rows, f"{', '.join(typed)}, file, line"), self.metadata.schema)

    def time_ranges(self, table: Table, first: int, last: int) -> list[tuple[int, int]]:
        """A few ranges that cover the rows' times up to `last`, in whole units. History begins at `first`."""
        bucket = self.backend.database.dialect.divide("whole", max(1, (last - first) // _TIME_BUCKETS))
        text = f"SELECT min(whole) AS low, max(whole) AS high FROM {{t}} WHERE whole <= {last} GROUP BY {bucket}"
        return merge_ranges(rows_of(self.backend.database, text, t=table))

    def shared_rows(self, fresh: Table, only: Ranges | None) -> dict[int, int]:
        """How many of the fresh rows each partition holds. Stored rows outside the ranges are known to differ."""
        if self.read_stored is None or (only is not None and not only.ranges):
            return {}
        key = ", ".join(self.key)
        both = (
            f"SELECT {key}, lot, seen, 0 AS fresh FROM {{log}} UNION ALL "
            f"SELECT {key}, NULL, 0, 1 FROM {{fresh}} WHERE {only.sql if only else 'true'}"
        )
        counted = (
            f"SELECT lot, sum(seen) AS held, sum(sum(fresh)) OVER (PARTITION BY {key}) AS given "
            f"FROM ({both}) AS both_sides GROUP BY {key}, lot"
        )
        common = "least(held, given)" if self.multiset else "if(given > 0, held, 0)"
        text = (
            f"SELECT lot, CAST(sum({common}) AS BIGINT) AS n FROM ({counted}) AS c WHERE lot IS NOT NULL GROUP BY lot"
        )
        found = rows_of(self.backend.database, text, log=self.entries(only), fresh=self.conformed(fresh))
        return {partition: rows for partition, rows in found if rows}

    def overlaps(self, shared: dict[int, int], partitions: Collection[int]) -> dict[int, Overlap]:
        """Of those among the partitions that have rows."""
        if self.read_stored is None or not partitions:
            return {}
        time = struct(self.backend.database.dialect, "whole, nanos")
        ends = (f"min({time})", f"max({time})") if self.timed else ("0", "0")
        times = ", low.whole AS a, low.nanos AS b, high.whole AS c, high.nanos AS d" if self.timed else ""
        text = (
            f"SELECT lot, n{times} FROM (SELECT lot, CAST(sum(seen) AS BIGINT) AS n, "
            f"{ends[0]} AS low, {ends[1]} AS high "
            "FROM {log} GROUP BY lot) AS sizes WHERE n <> 0"
        )
        entries = self.entries(Ranges("lot", merge_ranges((number, number) for number in partitions)))
        overlaps = {}
        for number, rows, *fields in rows_of(self.backend.database, text, log=entries):
            if number in partitions:
                first, last = ((fields[0], fields[1]), (fields[2], fields[3])) if fields else (None, None)
                overlaps[number] = Overlap(rows, shared.get(number, 0), first, last)
        return overlaps

    def has_seen_all(self, fresh: Table, only: Ranges | None) -> bool:
        database = self.backend.database
        unseen = semi_join(database, self.conformed(fresh), self.entries(only), self.key, anti=True)
        return not rows_of(database, "SELECT 1 AS one FROM {t} LIMIT 1", t=unseen)

    def spanning(self, span: int) -> ChangeLog:
        """With periods long enough for a history of so many units. They never shrink, so old ones lie within new."""
        bits = max(self.metadata.period_bits, (span // _PERIODS).bit_length())
        return replace(self, metadata=replace(self.metadata, period_bits=bits))

    def to_write(self) -> Table:
        if not self.timed:
            return self.pending
        database = self.backend.database
        period = f"whole - {database.dialect.modulo('whole', 2**self.metadata.period_bits)}"
        return select(database, self.pending, f"*, CAST({period} AS BIGINT) AS period")

    @property
    def _attributes(self) -> Types:
        return {attribute_column(name): kind for name, kind in self.metadata.schema.attributes.items()}
