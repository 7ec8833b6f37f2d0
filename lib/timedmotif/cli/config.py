"""A job from its flags and its settings file."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, get_args, get_type_hints

from timedmotif.cli.job import PLACES, Job
from timedmotif.errors import InputError, nearest
from timedmotif.outputs.target import is_uri_or_table
from timedmotif.query.loading import names_file, read_text

# Pairs of settings that exclude each other. A flag from one side drops the file's values for the other.
_EXCLUSIVE = (
    (("events",), ("graph", "edges", "active")),
    (("graph",), ("edges", "active")),
    (("master",), ("remote",)),
)
_COLUMNS = ("src", "dst", "time", "label", "eid")
_ALSO_NUMBERS = (*_COLUMNS, "sheet", "resolution", "origin", "until", "now")


def resolve_job(flags: dict[str, Any], source: str | None, config: str | None, params: Sequence[str] = ()) -> Job:
    for name, value in flags.items():
        if value == "" and name != "query":  # as from a shell variable that is not set
            raise InputError(f"--{name.replace('_', '-')} is empty. Give it a value, or leave it out.")
    if source is not None:
        if named := [name for name in ("events", "graph", "edges", "active") if name in flags]:
            raise InputError(f"Both {source!r} and --{named[0]} name the input. Give one; a query needs quotes.")
        is_graph = os.path.isdir(source) and any(Path(source).glob("[Aa]ctive*"))
        flags = flags | {"graph" if is_graph else "events": source}
    values = _read(config) if config else {}
    for ones, others in _EXCLUSIVE:
        for winners, losers in ((ones, others), (others, ones)):
            if flags.keys() & winners and winners != ("edges", "active"):  # these two refine a --graph
                values = {name: value for name, value in values.items() if name not in losers}
    values |= flags
    if values.get("query") is None:
        raise InputError("No query is given. Give its text or a .tmq file, or set `query` in the --config file.")
    if values["query"] == "-":
        values["query"] = sys.stdin.read()
    if values.get("out") == "-":
        del values["out"]
    if params:
        from timedmotif.cli.parameters import typed_parameters  # loads DuckDB

        values["params"] = values.get("params", {}) | typed_parameters(params, values.get("timezone"))
    return Job(**values)


def _read(path: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        table = tomllib.loads(read_text(path, "settings file"), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line; text needs quotes.") from None
    kinds = get_type_hints(Job)
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in ("param", "params"):
            if not isinstance(value, dict):
                raise InputError(f"{path} sets {key} to {value!r}. Write a [param] table, with name = value lines.")
            values["params"] = values.get("params", {}) | value
            continue
        if name not in kinds:
            known = [each.replace("_", "-") if "_" not in key else each for each in kinds]
            raise InputError(f"{path} has the unknown setting {key!r}. {nearest(key, known)}")
        if name in values:
            raise InputError(f"{path} sets {key!r} twice, with - and with _. Keep one.")
        values[name] = _confs(value, path) if name == "spark" else _checked(name, value, kinds[name], path)
        if (name in PLACES and value != "-" and not is_uri_or_table(value)) or (name == "query" and names_file(value)):
            values[name] = os.path.join(os.path.dirname(path), os.path.expanduser(value))
    return values


def _checked(name: str, value: Any, kind: Any, path: str) -> Any:
    members = get_args(kind) or (kind,)
    choices = [word for member in members for word in get_args(member) or (member,) if isinstance(word, str)]
    if choices:
        if value in choices:
            return value
        raise InputError(f"{path} sets {name} to {value!r}, which is not a choice. {nearest(str(value), choices)}")
    if name in _COLUMNS and isinstance(value, list) and all(type(each) in (str, int) for each in value):
        return tuple(value)
    if name in _ALSO_NUMBERS and isinstance(value, date):
        return value.isoformat()
    if name in _ALSO_NUMBERS and type(value) in (int, Decimal):
        return format(Decimal(value), "f")
    if type(value) in members and value != "":
        return value
    wanted = "true or false" if bool in members else "a whole number" if int in members else "some text in quotes"
    raise InputError(f"{path} sets {name} to {value!r}. It takes {wanted}.")


def _confs(table: Any, path: str, prefix: str = "") -> dict[str, str]:
    """TOML reads an unquoted spark.a.b as tables within tables."""
    if not isinstance(table, dict):
        raise InputError(f'{path} sets spark to {table!r}. Write a [spark] table of confs, or engine = "spark".')
    confs: dict[str, str] = {}
    for key, value in table.items():
        name = prefix + key
        if isinstance(value, dict):
            confs |= _confs(value, path, name + ".")
        elif not name.startswith("spark.") or not isinstance(value, str | int | Decimal):
            raise InputError(
                f"{path} has {name!r} under [spark], which takes single values whose names begin with 'spark.'. "
                "The job's own settings go above that table."
            )
        else:
            confs[name] = str(value).lower() if isinstance(value, bool) else str(value)
    return confs
