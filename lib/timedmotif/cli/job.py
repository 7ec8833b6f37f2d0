"""A job's settings. Each field is a flag and a key of the settings file; its group says which commands take it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from timedmotif.options import Algorithm, Options, Step

INPUT, TIME, ENGINE, OUTPUT, INCREMENTAL = "Input", "Time", "Engine", "Output", "Incremental runs"
SOURCES = ("graph", "edges", "active", "nodes", "events")
PLACES = (*SOURCES, "out", "summary", "scratch", "checkpoint")  # in a settings file, relative to its folder


def _flag(group: str, value: str | None, text: str, default: Any = None) -> Any:
    return field(default=default, metadata={"group": group, "value": value, "help": text})


@dataclass(frozen=True)
class Job:
    query: str | None = None
    params: dict[str, Any] = field(default_factory=dict)  # from --param, and the settings file's [param] table

    events: str | None = _flag(INPUT, "SOURCE", "One row an event: a file, folder, glob, Delta path or table:NAME.")
    graph: str | None = _flag(INPUT, "DIR", "A folder with edge.*, active.* and perhaps node.*.")
    edges: str | None = _flag(INPUT, "SOURCE", "The Edge relation: eid, src, dst and perhaps label.")
    active: str | None = _flag(INPUT, "SOURCE", "The Active relation: eid, time.")
    nodes: str | None = _flag(INPUT, "SOURCE", "The Node relation: vid and perhaps label.")
    src: str | None = _flag(INPUT, "COLUMN", "The source's column, by name or position from 1; several as A+B.")
    dst: str | None = _flag(INPUT, "COLUMN", "The destination's column.")
    time: str | None = _flag(INPUT, "COLUMN", "The time's column, or Date+Time.")
    label: str | None = _flag(INPUT, "COLUMN", "The edge label's column.")
    eid: str | None = _flag(INPUT, "COLUMN", "The edge id's column.")
    edge_per_event: bool = _flag(INPUT, None, "Make every row an edge of its own.", False)
    undirected: bool = _flag(INPUT, None, "Merge (a, b) with (b, a).", False)
    dst_separator: str | None = _flag(INPUT, "TEXT", "Make one event for each target in a cell that lists several.")
    bipartite: bool = _flag(INPUT, None, "Keep sources and targets apart: ids get their column's name.", False)
    ignore_case: bool = _flag(INPUT, None, "Put ids and the query's node constants in lower case.", False)
    sheet: str | None = _flag(INPUT, "NAME", "A workbook's sheet, by name or by position from 1.")
    strict: bool = _flag(INPUT, None, "Refuse rows with an empty endpoint or time instead of skipping them.", False)
    encoding: str | None = _flag(INPUT, "NAME", "A text file's encoding, where detection fails.")
    delimiter: str | None = _flag(INPUT, "CHARACTER", "A text file's delimiter, where detection fails.")
    header: bool | None = _flag(INPUT, None, "Whether a text file has a header, where detection fails.")

    time_unit: str | None = _flag(TIME, "s|ms|us|ns", "Numeric times count this unit from the epoch.")
    timezone: str | None = _flag(TIME, "ZONE", "The zone of timestamps without an offset; UTC by default.")
    time_format: str | None = _flag(TIME, "FORMAT", "How times are spelled, such as %d/%m/%Y.")
    resolution: str | None = _flag(TIME, "STEP", "Floor every time to a multiple of this, such as 1d.")
    origin: str | None = _flag(TIME, "TIME", "When clocks start.")
    until: str | None = _flag(TIME, "TIME", "Leave out what happens after this time.")
    now: str | None = _flag(TIME, "TIME|now", "Let time pass, with no event, up to this time.")

    engine: Literal["auto", "spark", "local"] = _flag(ENGINE, None, "auto is local for small local files.", "auto")
    master: str | None = _flag(ENGINE, "URL", "Spark's master; local mode by default.")
    remote: str | None = _flag(ENGINE, "URL", "A Spark Connect server, as sc://host:port.")
    algorithm: Algorithm = _flag(ENGINE, None, "How matchings are found.", "auto")
    step: Step = _flag(ENGINE, None, "Advance many snapshots at once, or one by one.", "auto")
    max_configurations: int = _flag(ENGINE, "N", "The cap on one matching's live runs.", Options.max_configurations)
    scratch: str | None = _flag(ENGINE, "PLACE", "A folder or table:catalog.schema that all executors reach.")
    spark: dict[str, str] = field(default_factory=dict)

    out: str | None = _flag(OUTPUT, "PLACE", "Write to this file, folder or table:NAME instead of standard output.")
    overwrite: bool = _flag(OUTPUT, None, "Replace an existing --out.", False)

    format: Literal["csv", "parquet", "delta"] | None = _flag(OUTPUT, None, "Of --out, if its ending does not say.")
    count: bool = _flag(OUTPUT, None, "Print the number of matches alone.", False)
    witness: bool = _flag(OUTPUT, None, "Add a column of the events that made each match.", False)
    escape_formulas: bool = _flag(OUTPUT, None, "In a CSV file, put ' before text that a spreadsheet would run.", True)
    summary: str | None = _flag(OUTPUT, "FILE", "Write the run's figures, or its error, as JSON.")

    checkpoint: str | None = _flag(INCREMENTAL, "PLACE", "Carry on from this folder or table:catalog.schema.")
    late: Literal["repair", "fail", "ignore"] = _flag(INCREMENTAL, None, "Rows at times already processed.", "repair")
    feed: Literal["auto", "whole", "parts"] = _flag(
        INCREMENTAL, None, "The input: all history, or its next part.", "auto"
    )

    @property
    def sources(self) -> list[str]:
        return [place for name in SOURCES if (place := getattr(self, name))]

    def group(self, *groups: str) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.metadata.get("group") in groups}
