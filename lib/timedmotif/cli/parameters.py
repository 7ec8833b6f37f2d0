"""The values of --param, typed by the rules for a cell of a text file."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime, timedelta

from timedmotif.dialect import DUCKDB
from timedmotif.errors import InputError
from timedmotif.inputs.raw import TEXT
from timedmotif.inputs.schema import attributes
from timedmotif.inputs.times.parsing import TimeParser
from timedmotif.local.storage.database import connect
from timedmotif.query.parameters import Cell


def typed_parameters(flags: Iterable[str], timezone: str | None) -> dict[str, Cell]:
    """Each `name=value`. A timestamp without an offset is in the `timezone`."""
    texts: dict[str, str] = {}
    for flag in flags:
        name, sign, text = flag.partition("=")
        name = name.strip().removeprefix("$")
        if not name or not sign:
            raise InputError(f"Cannot read --param {flag!r}. Write name=value, as in --param who=ann.")
        if texts.setdefault(name, text) != text:
            raise InputError(f"--param gives {name} twice, as {texts[name]!r} and {text!r}. Keep one.")
    with connect(threads=1) as connection:

        def value_of(text: str) -> object:
            def select(sql: str) -> object:
                cell = DUCKDB.literal(text.encode(errors="replace").decode())
                return connection.sql(f"SELECT {sql} FROM (SELECT {cell} AS cell)").fetchall()[0][0]

            ruled_out = select(attributes.ruled_out_types(DUCKDB, "cell"))
            assert isinstance(ruled_out, int)
            kind = attributes.inferred_type(ruled_out, TEXT)
            if kind.startswith("string"):
                return text
            sql = attributes.cast_text(DUCKDB, "cell", kind, TimeParser(timezone).zone)
            value = select(DUCKDB.micros(sql) if kind == "timestamp" else sql)
            if kind == "timestamp" and isinstance(value, int):
                return datetime(1970, 1, 1) + timedelta(microseconds=value)
            return value

        return {name: Cell(text, value_of(text)) for name, text in texts.items()}
