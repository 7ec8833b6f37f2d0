"""Where a graph is and how to read it. The fields are named as the command's flags."""

from __future__ import annotations

from dataclasses import dataclass, fields
from datetime import date, timedelta
from decimal import Decimal
from os import PathLike
from typing import Any

from timedmotif.errors import InputError

Source = Any  # a path, folder, glob or `table:name`; or a Spark, pandas, Polars or Arrow frame
Moment = str | int | float | Decimal | date

TIME_UNITS = ("s", "ms", "us", "ns")


@dataclass(frozen=True)
class InputSettings:
    graph: Source = None
    edges: Source = None
    active: Source = None
    nodes: Source = None
    events: Source = None

    # A name, or a position from 1.
    src: str | int | None = None
    dst: str | int | None = None
    time: str | int | None = None
    label: str | int | None = None
    eid: str | int | None = None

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

    def __post_init__(self) -> None:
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
            if self.undirected:
                raise InputError(
                    f"--undirected merges events, and the input is {relations[0]}. "
                    "Leave it out, and write (a)-[y]-(b) in the query to match either direction."
                )
        if self.time_unit not in (None, *TIME_UNITS):
            raise InputError(f"--time-unit {self.time_unit} is not a unit. Use one of {', '.join(TIME_UNITS)}.")


INPUT_SETTINGS = tuple(field.name for field in fields(InputSettings))
