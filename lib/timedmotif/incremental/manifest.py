"""The manifest: what a run leaves for the next one, as JSON in its row of the table `runs`."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from timedmotif.errors import CheckpointError
from timedmotif.incremental.checksums import Checksum
from timedmotif.inputs.raw import SourceSchema
from timedmotif.inputs.schema.inference import InferredSchema, Statistics
from timedmotif.inputs.settings import InputSettings
from timedmotif.query.model import Query

FORMAT = 2

# The settings that give the stored rows their meaning.
_BINDING_SETTINGS = (
    *("src", "dst", "time", "label", "eid", "edge_per_event", "undirected"),
    *("dst_separator", "bipartite", "ignore_case", "time_unit", "timezone", "resolution", "origin"),
)


@dataclass(frozen=True)
class SourcePartition:
    """The stored rows that some files of a named source gave. Frames, and overwritten drop files, need no entry."""

    source: str
    files: dict[str, str | None] = field(default_factory=dict)  # each one's stamp; None if it must be read again


@dataclass(frozen=True)
class TableMetadata:
    """Of one relation's stored rows."""

    schema: SourceSchema
    partitions: dict[int, SourcePartition] = field(default_factory=dict)
    next_partition: int = 0
    period_bits: int = 0  # no period is longer than 2**period_bits units of time
    has_removals: bool = False  # some weight is negative
    has_ignored_rows: bool = False  # some late rows wait for a repair


@dataclass(frozen=True)
class Manifest:
    query: str
    settings: dict[str, str]
    format: int = FORMAT
    run: int = 0  # run 0 only claims the place
    relations: dict[str, TableMetadata] = field(default_factory=dict)
    statistics: Statistics = field(default_factory=dict)  # of all rows so far, for schema inference
    inferred: InferredSchema | None = None
    now: int | None = None  # the tick of --now, on which matches that are not certain may rest
    algorithm: str | None = None
    requested_algorithm: str = "auto"
    compatibility: dict[str, str] = field(default_factory=dict)  # digests that must match to resume
    state_types: dict[str, str] = field(default_factory=dict)
    match_types: dict[str, str] = field(default_factory=dict)
    first_events_since: int | None = None  # the run from which that table's rows count; None if it is not kept
    checksums: dict[str, Checksum] = field(default_factory=dict)  # by table
    marks: dict[str, str] = field(default_factory=dict)  # by table, the mark of its last Delta commit
    previous_matches: Checksum | None = None  # what `matches` holds until this run's changes reach it
    batches: dict[str, int] = field(default_factory=dict)  # each stream's last
    vacuumed: float = 0.0  # seconds since the epoch

    @classmethod
    def initial(cls, query: Query, settings: InputSettings) -> Manifest:
        binding = {}
        for name in _BINDING_SETTINGS:
            value = getattr(settings, name)
            if value is not None and value is not False:
                binding[name] = "+".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)
        if settings.events is not None:
            binding["events"] = "True"
        return cls(query.text, binding)

    @property
    def fingerprint(self) -> str:
        return digest([self.query, self.settings])

    @property
    def last(self) -> int | None:
        """The last tick that was processed."""
        return self.inferred.last if self.inferred else None

    @property
    def last_time(self) -> str | None:
        return self.inferred.timebase.show(self.last) if self.inferred and self.last is not None else None

    def checksum(self, table: str) -> Checksum:
        return self.checksums.get(table, Checksum())

    def check_query(self, query: str, place: str) -> None:
        if query != self.query:
            raise CheckpointError(
                f"The checkpoint {place} belongs to a different query:\n  {' '.join(self.query.split())[:500]}\n"
                "Run that query with the same parameters, or name a new --checkpoint for this one."
            )

    def check_settings(self, settings: dict[str, str], place: str) -> None:
        for name in sorted({*settings, *self.settings}):
            if settings.get(name) != self.settings.get(name):
                then, now = (_flag(name, each.get(name)) for each in (self.settings, settings))
                raise CheckpointError(
                    f"The checkpoint {place} was made with different input settings: {then}, and this run is {now}. "
                    "Give the same settings, or name a new --checkpoint."
                )

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Manifest:
        fields = json.loads(text)
        if "format" not in fields:
            fields = _from_format_1(fields)
        for name, table in fields["relations"].items():
            partitions = {int(number): SourcePartition(**each) for number, each in table["partitions"].items()}
            typed = {"schema": SourceSchema(**table["schema"]), "partitions": partitions}
            fields["relations"][name] = TableMetadata(**table | typed)
        fields["inferred"] = fields["inferred"] and InferredSchema.from_json(json.dumps(fields["inferred"]))
        fields["checksums"] = {table: Checksum(*each) for table, each in fields["checksums"].items()}
        fields["previous_matches"] = fields["previous_matches"] and Checksum(*fields["previous_matches"])
        return cls(**fields)


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has other names, other checksums, and no statistics or marks. The next commit supplies those."""
    table_fields = {"schema": "schema", "lots": "partitions", "next_lot": "next_partition", "shift": "period_bits"}
    table_fields |= {"removals": "has_removals", "backlog": "has_ignored_rows"}
    same = ("query", "settings", "run", "algorithm", "state_types", "match_types", "batches", "vacuumed")
    return {name: old[name] for name in same} | {
        "format": 1,
        "relations": {
            name: {new: table[key] for key, new in table_fields.items()} for name, table in old["stocks"].items()
        },
        "inferred": old["survey"],
        "requested_algorithm": "auto" if old["algorithm"] in (None, "on-demand") else old["algorithm"],
        "compatibility": dict(zip(("algorithm", "times", "types", "automata"), old["basis"].values(), strict=False)),
        "checksums": old["seals"],
        "previous_matches": old["matches_before"],
    }


def digest(value: Any) -> str:
    def plain(each: Any) -> Any:
        if isinstance(each, (list, tuple, frozenset)):
            return [*map(plain, sorted(each) if isinstance(each, frozenset) else each)]
        return hex(each) if isinstance(each, int) else each  # a set of letters may have too many digits for `str`

    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]


def _flag(name: str, value: str | None) -> str:
    flag = "--" + name.replace("_", "-")
    return f"without {flag}" if value is None else f"with {flag}" if value == "True" else f"with {flag} {value}"
