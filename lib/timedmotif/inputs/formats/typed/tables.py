"""Frames, Parquet and tables, whose columns have types, as one raw relation."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from timedmotif import arrays
from timedmotif.dialect import Dialect
from timedmotif.errors import InputError
from timedmotif.inputs import sources
from timedmotif.inputs.formats.typed import frames, parquet
from timedmotif.inputs.raw import IdType, Part, SourceSchema
from timedmotif.inputs.reader import File, Reader, Typed
from timedmotif.inputs.relations import Table
from timedmotif.inputs.schema.column_mapping import ROLE_NAMES, ColumnMapping, stored, unique_names
from timedmotif.inputs.times import time_column
from timedmotif.inputs.times.parsing import DATE, NUMBER, TIMESTAMP, TimeParser

_INTEGERS = ("tinyint", "smallint", "int", "bigint")
_FLOATS = ("float", "double")
_USABLE = re.compile(
    r"(tiny|small|big)?int|float|double|string|boolean|date|timestamp(_ntz)?|decimal\(.*|array<(string|bigint|double)>"
)
_LOCATION = [pa.field("file", pa.string()), pa.field("line", pa.int64())]


@dataclass(frozen=True)
class TypedSource:
    database: Reader
    where: str
    mapping: ColumnMapping
    time_parser: TimeParser

    def from_table(self, typed: Typed) -> Part:
        typed_columns = self._columns(typed.names, typed.types)
        time = typed_columns.roles.get("time")
        exact = self._native_time(f"c{time}", typed.types[time]) if time is not None else ("NULL", "NULL", 0)
        if exact:
            whole, nanos, form = exact
            extra = (
                f"CAST({whole} AS BIGINT) AS whole, CAST({nanos} AS INT) AS nanos, CAST(NULL AS BIGINT) AS other, "
                f"CASE WHEN {whole} IS NULL THEN 0 ELSE {form} END AS flags, CAST(NULL AS STRING) AS problem"
            )
            return typed_columns.relation(self.database.sql(f"SELECT *, {extra} FROM {{typed}}", typed=typed.table))
        kept = [f"c{at}" for at in typed_columns.kept]
        narrow = self.database.sql(f"SELECT {', '.join(kept)}, file, line FROM {{typed}}", typed=typed.table)
        converter = _BatchConverter(
            typed_columns.kept, [_arrow_type(typed.types[at]) for at in typed_columns.kept], time, self.time_parser
        )
        return typed_columns.relation(self.database.map(narrow, converter.with_location, converter.schema))

    def from_batches(self, reader: pa.RecordBatchReader) -> Part:
        typed_columns, converter = self._arrow_columns(reader.schema)
        return typed_columns.relation(self.database.store(converter.with_row_numbers(reader, None), converter.schema))

    def from_parquet(self, files: Sequence[File], folder: str | None) -> Part:
        """Uses the engine's own Parquet reader, unless that would lose or refuse nanoseconds."""
        footers = [parquet.footer(file.path) for file in files if file.local]
        if not any(footer.nanoseconds for footer in footers) and (typed := self.database.parquet(files, folder)):
            return self.from_table(typed)
        schemas = [footer.schema for footer in footers] or [parquet.remote_schema(self.database, files[0])]
        keys = dict.fromkeys(sources.partitions(files[0].path, folder), pa.string())
        columns = {field.name: field.type for schema in schemas for field in schema}
        schema = pa.schema(columns | {key: kind for key, kind in keys.items() if key not in columns})
        typed_columns, converter = self._arrow_columns(schema)
        parse = parquet.ParquetParser(converter.with_row_numbers, converter.schema, schema.names, folder)
        return typed_columns.relation(self.database.scan(files, parse, converter.schema))

    def _arrow_columns(self, schema: pa.Schema) -> tuple[_TypedColumns, _BatchConverter]:
        typed_columns = self._columns(schema.names, [frames.type_name(kind) for kind in schema.types])
        supported = [frames.held_as(schema.types[at]) for at in typed_columns.kept]
        return typed_columns, _BatchConverter(
            typed_columns.kept, supported, typed_columns.roles.get("time"), self.time_parser
        )

    def _columns(self, names: Sequence[str], types: Sequence[str]) -> _TypedColumns:
        names = unique_names(names)
        if names == [str(at) for at in range(len(names))]:  # a frame made from bare tuples
            names = self.mapping.headerless(len(names), False, self.where)
            given = {role: flag and f"column{flag}" for role, flag in self.mapping.given.items()}
            roles = ColumnMapping(self.mapping.relation, given).roles(names, self.where)
        else:
            roles = self.mapping.roles(names, self.where)
        for role, at in roles.items():
            if not _USABLE.fullmatch(types[at]) or types[at].startswith("array"):
                raise InputError(
                    f"{self.where}: the column {names[at]!r} has the type {types[at]}, which cannot be the "
                    f"{ROLE_NAMES[role]}. Cast it to {'a number, date or timestamp' if role == 'time' else 'text'}."
                )
        return _TypedColumns(self, names, types, roles)

    def _native_time(self, column: str, kind: str) -> tuple[str, str, int] | None:
        """SQL for `whole` and `nanos`, and the form, where the engine can tell them without Python."""
        dialect = self.database.dialect
        if kind in _INTEGERS and not self.time_parser.format:
            return column, "0", NUMBER
        if kind == "date":
            return f"{dialect.days(column)} * 86400", "0", DATE
        if kind == "timestamp" or (kind == "timestamp_ntz" and self.time_parser.zone is None):
            micros = (dialect.micros if kind == "timestamp" else dialect.wall_micros)(column)
            whole, rest = dialect.floor_divide(micros, 10**6), dialect.modulo(micros, 10**6)
            return whole, f"{rest} * 1000", TIMESTAMP
        return None


@dataclass(frozen=True)
class _TypedColumns:
    """A typed source's columns, and the position of each role among them."""

    source: TypedSource
    names: Sequence[str]
    types: Sequence[str]
    roles: dict[str, int]

    @property
    def kept(self) -> list[int]:
        return [at for at, kind in enumerate(self.types) if _USABLE.fullmatch(kind)]

    def relation(self, table: Table) -> Part:
        """Renames and casts the columns `c0`, `c1`... of a table whose times are already parsed."""
        database = self.source.database
        select, problems = [], ["problem"]
        ids: dict[str, IdType] = {}
        for role, at in self.roles.items():
            if role == "time":
                continue
            value, kind = _identifier(database.dialect, f"c{at}", self.types[at])
            if role == "label":
                value = f"CAST({value} AS STRING)"
            else:
                ids[role] = kind
            select.append(f"{value} AS {role}")
            if self.types[at] in _FLOATS:
                problems.append(
                    f"CASE WHEN NOT isnan(c{at}) AND {value} IS NULL THEN concat('the {ROLE_NAMES[role]} ', "
                    f"CAST(c{at} AS STRING), ' is a float but no exact whole number. Cast the column to text.') END"
                )
        attributes = {}
        for at in self.kept:
            if at not in self.roles.values():
                value, attributes[self.names[at]] = self._attribute(f"c{at}", self.types[at])
                select.append(f"{value} AS {stored(self.names[at])}")
        rest = f"whole, nanos, other, flags, coalesce({', '.join(problems)}, NULL) AS problem, file, line"
        names = {role: self.names[at] for role, at in self.roles.items()}
        unusable = {
            name: kind for name, kind in zip(self.names, self.types, strict=True) if not _USABLE.fullmatch(kind)
        }
        schema = SourceSchema(self.source.where, "row", names, ids, attributes, unusable)
        return Part(database.sql(f"SELECT {', '.join(select)}, {rest} FROM {{typed}}", typed=table), schema)

    def _attribute(self, column: str, kind: str) -> tuple[str, str]:
        if kind in _INTEGERS:
            return f"CAST({column} AS BIGINT)", "bigint"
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
    return f"CASE WHEN trim({text}) <> '' THEN {text} END", "text" if kind.startswith("decimal") else "string"


def _arrow_type(kind: str) -> pa.DataType:
    if kind.startswith("decimal"):
        return pa.decimal128(*map(int, re.findall(r"\d+", kind)))
    if kind.startswith("array"):
        return pa.list_(_arrow_type(kind[6:-1]))
    return pa.int64() if kind in _INTEGERS else frames.ARROW_TYPES[kind]


@dataclass(frozen=True)
class _BatchConverter:
    """Casts Arrow batches to supported types, and parses their time column."""

    kept: Sequence[int]
    types: Sequence[pa.DataType]
    time: int | None
    time_parser: TimeParser

    @property
    def schema(self) -> pa.Schema:
        fields = [(f"c{at}", kind) for at, kind in zip(self.kept, self.types, strict=True) if at != self.time]
        return pa.schema([*fields, *time_column.FIELDS, *_LOCATION])

    def with_location(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Converts a batch that holds just the kept columns, `file` and `line`."""
        return self._batch(batch.columns[:-2], batch.column("file").cast(pa.string()), batch.column("line"))

    def with_row_numbers(self, batches: Iterable[pa.RecordBatch], file: str | None) -> Iterator[pa.RecordBatch]:
        """Converts the batches of a whole source, and numbers their rows."""
        row = 1
        for batch in batches:
            lines = arrays.to_arrow(np.arange(row, row + len(batch), dtype=np.int64))
            yield self._batch([batch.column(at) for at in self.kept], arrays.repeated(file, len(batch)), lines)
            row += len(batch)

    def _batch(self, columns: Sequence[pa.Array], file: pa.Array, line: pa.Array) -> pa.RecordBatch:
        plain, read = [], [pa.nulls(len(line), field.type) for field in time_column.FIELDS]
        for at, kind, column in zip(self.kept, self.types, map(frames.decoded, columns), strict=True):
            if at == self.time:
                read = list(time_column.read_times(column, self.time_parser).values())
            else:
                plain.append(column.cast(kind, safe=not pa.types.is_temporal(kind)))
        return pa.RecordBatch.from_arrays([*plain, *read, file, line], schema=self.schema)
