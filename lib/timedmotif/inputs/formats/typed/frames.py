"""pandas, Polars and Arrow frames as Arrow batches of types that both engines support."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from timedmotif.errors import InputError

ARROW_TYPES = {
    "boolean": pa.bool_(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "string": pa.string(),
    "date": pa.date32(),
    "timestamp_ntz": pa.timestamp("us"),
    "timestamp": pa.timestamp("us", "UTC"),
}


def batches_of(frame: Any, where: str) -> pa.RecordBatchReader:
    library = {kind.__module__.split(".")[0] for kind in type(frame).__mro__}
    if "polars" in library:
        frame = (frame.collect() if hasattr(frame, "collect") else frame).to_arrow()
    elif "pandas" in library and hasattr(frame, "columns"):
        frame = _from_pandas(frame)
    if isinstance(frame, pa.RecordBatch):
        frame = pa.Table.from_batches([frame])
    if isinstance(frame, pa.Table):
        return frame.to_reader(max_chunksize=1 << 20)
    if not hasattr(frame, "__arrow_c_stream__"):
        raise InputError(
            f"{where} is a {type(frame).__name__}. Give a path, or a Spark, pandas, Polars or Arrow frame."
        )
    return pa.RecordBatchReader.from_stream(frame)


def _from_pandas(frame: Any) -> pa.Table:
    named = [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            named.append((str(name), frame.index.get_level_values(level).to_series()))
    return pa.Table.from_arrays([_from_series(series) for _, series in named], names=[name for name, _ in named])


def _from_series(series: Any) -> pa.Array:
    """Objects of mixed types or zones become text, since Arrow would refuse them or cast them to the first's type."""
    try:
        column = pa.array(series, from_pandas=True)
        if series.dtype != object or not pa.types.is_temporal(column.type):
            return column
        kinds = {(type(each), getattr(each, "tzinfo", 0), getattr(each, "nanosecond", 0)) for each in series.dropna()}
        if len(kinds) == 1 and not kinds.pop()[2]:
            return column
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return pa.array(
        [None if missing else str(each) for each, missing in zip(series, series.isna(), strict=True)], pa.string()
    )


def supported_type(kind: pa.DataType) -> pa.DataType | None:
    """The type that a column of this type is cast to; None if it is not read."""
    types = pa.types
    if types.is_dictionary(kind):
        return supported_type(kind.value_type)
    if types.is_integer(kind):
        return pa.decimal128(20, 0) if kind == pa.uint64() else pa.int64()
    if types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if types.is_date(kind):
        return pa.date32()
    if types.is_decimal(kind):
        return pa.decimal128(kind.precision, kind.scale) if 0 <= kind.scale <= kind.precision <= 38 else pa.string()
    if types.is_floating(kind):
        return pa.float64() if kind == pa.float64() else pa.float32()
    if str(kind) in ("string", "large_string", "string_view", "null") or types.is_time(kind):
        return pa.string()
    if types.is_list(kind) or types.is_large_list(kind):
        element = supported_type(kind.value_type)
        return pa.list_(element) if str(element) in ("string", "int64", "double") else None
    return kind if types.is_boolean(kind) else None


def spark_type(kind: pa.DataType) -> str:
    """Spark's name for a type that `held_as` gives, or for Arrow's int32."""
    if pa.types.is_decimal(kind):
        return f"decimal({kind.precision},{kind.scale})"
    if pa.types.is_list(kind):
        return f"array<{spark_type(kind.value_type)}>"
    return next(name for name, other in ARROW_TYPES.items() if other == kind)


def type_name(kind: pa.DataType) -> str:
    """Spark's name for what a column of this type is read as, or else Arrow's own."""
    supported = supported_type(kind)
    return str(kind) if supported is None else spark_type(supported)


def decoded(column: pa.Array) -> pa.Array:
    """The values of a categorical column."""
    if not pa.types.is_dictionary(column.type):
        return column
    values = column.dictionary
    return (values.cast(pa.string()) if str(values.type) == "string_view" else values).take(column.indices)
