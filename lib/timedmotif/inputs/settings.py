"""Where a graph is and how to read it. The fields are named as the command's flags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date, timedelta
from decimal import Decimal
from os import PathLike
from typing import Any

from timedmotif.errors import InputError

Source = Any  # a path, folder, glob or `table:name`; or a Spark, pandas, Polars or Arrow frame
Moment = str | int | float | Decimal | date
Columns = str | int | Sequence[str | int]  # a name or a position from 1; several as a list, or as "A+B"

TIME_UNITS = ("s", "ms", "us", "ns")


@dataclass(frozen=True)
class InputSettings:
    graph: Source = None
    edges: Source = None
    active: Source = None
    nodes: Source = None
    events: Source = None

    src: Columns | None = None
    dst: Columns | None = None
    time: Columns | None = None
    label: Columns | None = None
    eid: Columns | None = None

    edge_per_event: bool = False
    undirected: bool = False

    time_unit: str | None = None
    timezone: str | None = None
    time_format: str | None = None
    resolution: str | int | float | Decimal | timedelta | None = None
    origin: Moment | None = None
    until: Moment | None = None
    now: Moment | None = None  # or the word `now`

    strict: bool = False

    # For text files. None detects the value from the file.
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None

    dst_separator: str | None = None
    bipartite: bool = False
    ignore_case: bool = False
    sheet: str | int | None = None  # of a workbook: a name, or a position from 1

    def __post_init__(self) -> None:
        for role in ("src", "dst", "time", "label", "eid"):
            if isinstance(columns := getattr(self, role), list | tuple):
                if not columns:
                    raise InputError(f"--{role} is an empty list. Name one column or more.")
                object.__setattr__(self, role, tuple(columns) if len(columns) > 1 else columns[0])
        if self.dst_separator is not None and not (isinstance(self.dst_separator, str) and self.dst_separator):
            raise InputError(f"--dst-separator is {self.dst_separator!r}. Give the text between targets, such as ';'.")
        relations = [f"--{name}" for name in ("graph", "edges", "active") if getattr(self, name) is not None]
        if self.events is not None and relations:
            raise InputError(f"--events and {relations[0]} both name the graph. Give only one of them.")
        if self.graph is not None and (not isinstance(self.graph, str | PathLike) or str(self.graph)[:6] == "table:"):
            raise InputError("--graph takes a folder. Name frames or tables with --edges, --active and --nodes.")
        if self.events is None:
            if not relations:
                raise InputError("No input is named. Give --events FILE, --graph FOLDER, or --edges and --active.")
            if self.graph is None and len(relations) == 1:
                raise InputError(
                    f"{relations[0]} is half a graph. Give both --edges and --active, "
                    "or --events for a file with one row an event."
                )
            if self.edge_per_event:
                raise InputError(f"--edge-per-event needs --events, and the input is {relations[0]}. Leave it out.")
            if self.dst_separator:
                raise InputError(f"--dst-separator needs --events, and the input is {relations[0]}. Leave it out.")
            if self.undirected:
                raise InputError(
                    f"--undirected merges events, and the input is {relations[0]}. "
                    "Leave it out, and write (a)-[y]-(b) in the query to match either direction."
                )
        if self.time_unit not in (None, *TIME_UNITS):
            raise InputError(f"--time-unit {self.time_unit} is not a unit. Use one of {', '.join(TIME_UNITS)}.")


INPUT_SETTINGS = tuple(field.name for field in fields(InputSettings))
