"""Frames, Parquet and tables, whose columns have types, as one raw relation."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from timedmotif.dialect import Dialect
from timedmotif.errors import InputError
from timedmotif.inputs import identifiers, sources
from timedmotif.inputs.formats.typed import frames, parquet
from timedmotif.inputs.formats.typed.batches import BatchConverter
from timedmotif.inputs.raw import IdType, SourceRelation, SourceSchema
from timedmotif.inputs.reader import File, Reader, TypedTable
from timedmotif.inputs.relations import Table
from timedmotif.inputs.schema.column_mapping import (
    ROLE_NAMES,
    ColumnMapping,
    Positions,
    attribute_column,
    attribute_positions,
    joined_name,
    unique_names,
)
from timedmotif.inputs.times import date_and_time
from timedmotif.inputs.times.parsing import BILLION, DATE, NUMBER, TIMESTAMP, TimeParser

_INTEGERS = ("tinyint", "smallint", "int", "bigint")
_FLOATS = ("float", "double")
_USABLE = re.compile(
    r"(tiny|small|big)?int|float|double|string|boolean|date|timestamp(_ntz)?|decimal\(.*"
    r"|array<(string|(big)?int|double)>"
)
_TIME_NAME = re.compile("(?i)date|day|time|hour|clock")

Sample = Callable[[Sequence[int]], list[pa.Array]]  # the first rows of the columns at these positions, if any


@dataclass(frozen=True)
class TypedSource:
    database: Reader
    where: str
    mapping: ColumnMapping
    time_parser: TimeParser

    def from_table(self, typed: TypedTable) -> SourceRelation:
        def sample(positions: Sequence[int]) -> list[pa.Array]:
            text = f"SELECT {', '.join(f'c{at}' for at in positions)} FROM {{typed}} LIMIT {date_and_time.SAMPLE_ROWS}"
            rows = self.database.arrow(self.database.sql(text, typed=typed.table))
            return [column.combine_chunks() for column in rows.columns]

        columns = self._columns(typed.names, typed.types, sample)
        time = columns.roles.get("time", ())
        exact = self._native_time(f"c{time[0]}", typed.types[time[0]]) if len(time) == 1 else None
        if exact or not time:
            count, per_second, form = exact or ("NULL", 1, 0)
            dialect = self.database.dialect
            whole = dialect.floor_divide("time_count", per_second)
            nanos = f"{dialect.modulo('time_count', per_second)} * {BILLION // per_second}"
            extra = [
                f"CAST({whole} AS BIGINT) AS whole",
                f"CAST({nanos} AS INT) AS nanos",
                "CAST(NULL AS BIGINT) AS other",
                f"CASE WHEN time_count IS NULL THEN 0 ELSE {form} END AS flags",
                "CAST(NULL AS STRING) AS problem",
            ]
            # A step of its own, so that it is computed once.
            counted = self.database.select(typed.table, "*", f"CAST({count} AS BIGINT) AS time_count")
            return columns.relation(self.database.select(counted, "*", *extra))
        kept = [f"c{at}" for at in columns.kept]
        narrow = self.database.select(typed.table, *kept, "file", "line")
        types = [_arrow_type(typed.types[at]) for at in columns.kept]
        converter = BatchConverter(columns.kept, types, time, self.time_parser)
        return columns.relation(self.database.map(narrow, converter.with_location, converter.schema))

    def from_batches(self, reader: pa.RecordBatchReader) -> SourceRelation:
        first = list(itertools.islice(filter(len, reader), 1))
        columns, converter = self._arrow_columns(
            reader.schema, lambda kept: [each.column(at) for each in first for at in kept]
        )
        batches = converter.with_row_numbers(itertools.chain(first, reader), None)
        return columns.relation(self.database.store(batches, converter.schema))

    def from_parquet(self, files: Sequence[File], folder: str | None) -> SourceRelation:
        """Uses the engine's own Parquet reader, unless that would lose or refuse nanoseconds."""
        footers = [parquet.footer(file.path) for file in files if file.local]
        if not any(footer.nanoseconds for footer in footers) and (typed := self.database.parquet(files, folder)):
            return self.from_table(typed)
        schemas = [footer.schema for footer in footers] or [parquet.remote_schema(self.database, files[0])]
        keys = dict.fromkeys(sources.partitions(files[0].path, folder), pa.string())
        fields = {field.name: field.type for schema in schemas for field in schema}
        schema = pa.schema(fields | {key: kind for key, kind in keys.items() if key not in fields})

        def sample(positions: Sequence[int]) -> list[pa.Array]:
            names = [schema.names[at] for at in positions]
            return parquet.first_rows(files[0].path, names, folder, date_and_time.SAMPLE_ROWS) if footers else []

        columns, converter = self._arrow_columns(schema, sample)
        parse = parquet.ParquetParser(converter.with_row_numbers, converter.schema, schema.names, folder)
        return columns.relation(self.database.scan(files, parse, converter.schema))

    def _arrow_columns(self, schema: pa.Schema, sample: Sample) -> tuple[_TypedColumns, BatchConverter]:
        columns = self._columns(schema.names, [frames.type_name(kind) for kind in schema.types], sample)
        supported = [frames.supported_type(schema.types[at]) for at in columns.kept]
        return columns, BatchConverter(columns.kept, supported, columns.roles.get("time", ()), self.time_parser)

    def _columns(self, names: Sequence[str], types: Sequence[str], sample: Sample) -> _TypedColumns:
        names = unique_names(names)
        if names == [str(at) for at in range(len(names))]:  # a frame made from bare tuples
            names = self.mapping.headerless(len(names), False, self.where)
        roles = self.mapping.roles(names, self.where)
        for role, positions in roles.items():
            may_be_list = role == "dst" and self.mapping.relation == "events" and len(positions) == 1
            for at in positions:
                if not _USABLE.fullmatch(types[at]) or (types[at].startswith("array") and not may_be_list):
                    raise InputError(
                        f"{self.where}: the column {names[at]!r} has the type {types[at]}, which cannot be the "
                        f"{ROLE_NAMES[role]}. Cast it to {'a number, date or timestamp' if role == 'time' else 'text'}."
                    )
        if len(time := roles.get("time", ())) == 1:
            # Rows are sampled only if the time may be half of a date and a time of day.
            is_text = types[time[0]] == "string"
            others = [
                at
                for at in attribute_positions(len(names), roles)
                if _USABLE.fullmatch(types[at]) and (is_text or _TIME_NAME.search(names[at]))
            ]
            positions = (*time, *others)
            first_rows = sample(positions) if is_text or others else []
            by_position = dict(zip(positions, map(frames.decoded, first_rows), strict=False))
            roles = date_and_time.with_date_column(roles, names, by_position, self.time_parser, self.where)
        return _TypedColumns(self, names, types, roles)

    def _native_time(self, column: str, kind: str) -> tuple[str, int, int] | None:
        """SQL for the time as an integer, how many of those make one `whole`, and the form. None if it takes Python."""
        dialect = self.database.dialect
        if kind in _INTEGERS and not self.time_parser.format:
            return column, 1, NUMBER
        if kind == "date":
            return f"{dialect.days(column)} * 86400", 1, DATE
        if kind == "timestamp" or (kind == "timestamp_ntz" and self.time_parser.zone is None):
            return (dialect.micros if kind == "timestamp" else dialect.wall_micros)(column), 10**6, TIMESTAMP
        return None


@dataclass(frozen=True)
class _TypedColumns:
    """A typed source's columns, and the position of each role among them."""

    source: TypedSource
    names: Sequence[str]
    types: Sequence[str]
    roles: dict[str, Positions]

    @property
    def kept(self) -> list[int]:
        return [at for at, kind in enumerate(self.types) if _USABLE.fullmatch(kind)]

    def relation(self, table: Table) -> SourceRelation:
        """Renames and casts the columns `c0`, `c1`... of a table whose times are already parsed."""
        database = self.source.database
        select, problems = [], ["problem"]
        ids: dict[str, IdType] = {}
        for role, positions in self.roles.items():
            if role == "time":
                continue
            values = []
            for at in positions:
                kind = self.types[at]
                if kind.startswith("array"):  # one event for each target
                    exploded = identifiers.exploded(database.dialect, f"c{at}")
                    table = database.select(table, "*", f"{exploded} AS target")
                    column, kind = "target", kind[6:-1]
                else:
                    column = f"c{at}"
                value, id_type = _identifier(database.dialect, column, kind)
                values.append(value)
                if kind in _FLOATS:
                    problems.append(
                        f"CASE WHEN NOT isnan({column}) AND {value} IS NULL THEN concat('the {ROLE_NAMES[role]} ', "
                        f"CAST({column} AS STRING), ' is a float but no exact whole number. "
                        "Cast the column to text.') END"
                    )
            if len(values) > 1:
                value, id_type = identifiers.joined(database.dialect, values), "string"
            if role == "label":
                value = f"CAST({value} AS STRING)"
            else:
                ids[role] = id_type
            select.append(f"{value} AS {role}")
        attributes = {}
        for at in attribute_positions(len(self.names), self.roles):
            if _USABLE.fullmatch(self.types[at]):
                value, attributes[self.names[at]] = self._attribute(f"c{at}", self.types[at])
                select.append(f"{value} AS {attribute_column(self.names[at])}")
        problem = f"coalesce({', '.join(problems)}, NULL) AS problem"
        select += ["whole", "nanos", "other", "flags", problem, "file", "line"]
        names = {role: joined_name(self.names, positions) for role, positions in self.roles.items()}
        unusable = {
            name: kind for name, kind in zip(self.names, self.types, strict=True) if not _USABLE.fullmatch(kind)
        }
        schema = SourceSchema(self.source.where, "row", names, ids, attributes, unusable)
        return SourceRelation(database.select(table, *select), schema)

    def _attribute(self, column: str, kind: str) -> tuple[str, str]:
        if kind in _INTEGERS:
            return f"CAST({column} AS BIGINT)", "bigint"
        if kind == "array<int>":  # only Spark has it
            return f"CAST({column} AS array<bigint>)", "array<bigint>"
        if kind == "timestamp_ntz":
            dialect = self.source.database.dialect
            return dialect.zoned(f"CAST({column} AS STRING)", self.source.time_parser.zone), "timestamp"
        return (f"CAST({column} AS {kind})" if kind.startswith(("string", "decimal")) else column), kind


def _identifier(dialect: Dialect, column: str, kind: str) -> tuple[str, IdType]:
    if kind in _INTEGERS:
        return f"CAST({column} AS BIGINT)", "integer"
    if kind in _FLOATS:  # pandas makes floats of whole numbers as soon as one is missing
        exact = 2**53 if kind == "double" else 2**24
        whole = f"CASE WHEN {column} = floor({column}) THEN CAST({column} AS BIGINT) END"
        return f"CASE WHEN abs({column}) <= {exact} THEN {whole} END", "integer"
    if kind == "timestamp":
        return f"CAST({dialect.micros(column)} AS STRING)", "string"
    text = f"CAST({column} AS STRING)"
    filled = f"CASE WHEN {text} >= '!' THEN {text} WHEN trim({text}) <> '' THEN {text} END"  # the first test is cheap
    return filled, "text" if kind.startswith("decimal") else "string"


def _arrow_type(kind: str) -> pa.DataType:
    if kind.startswith("decimal"):
        return pa.decimal128(*map(int, re.findall(r"\d+", kind)))
    if kind.startswith("array"):
        return pa.list_(_arrow_type(kind[6:-1]))
    return pa.int64() if kind in _INTEGERS else frames.ARROW_TYPES[kind]
