"""What a run leaves for the next one. Its row in `runs` is what makes its other rows count."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from timedmotif.errors import CheckpointError
from timedmotif.incremental.feed import Lot
from timedmotif.inputs.raw import SourceSchema
from timedmotif.inputs.schema.inference import InferredSchema
from timedmotif.inputs.settings import InputSettings
from timedmotif.plan.planner import Plan
from timedmotif.query.model import Query

FORMAT = 1

_COLUMNS = ("src", "dst", "time", "label", "eid")
_MEANING = (*_COLUMNS, "edge_per_event", "undirected", "time_unit", "timezone", "resolution", "origin")


class Seal(NamedTuple):
    """Tells whether a table holds the rows that it should."""

    rows: int = 0
    checksum: int = 0

    def plus(self, other: Seal) -> Seal:
        return Seal(self.rows + other.rows, self.checksum ^ other.checksum)


@dataclass(frozen=True)
class Stock:
    """Of one relation's stored rows."""

    schema: SourceSchema
    lots: dict[int, Lot] = field(default_factory=dict)
    next_lot: int = 0
    shift: int = 0  # no period is longer than 2**shift units
    removals: bool = False  # some weight is negative
    backlog: bool = False  # some late rows were ignored


@dataclass(frozen=True)
class Record:
    query: str
    settings: dict[str, str]
    run: int = 0  # run 0 only claims the place
    stocks: dict[str, Stock] = field(default_factory=dict)
    survey: InferredSchema | None = None
    algorithm: str | None = None
    basis: dict[str, str] = field(default_factory=dict)  # see `basis`
    state_types: dict[str, str] = field(default_factory=dict)
    match_types: dict[str, str] = field(default_factory=dict)
    seals: dict[str, Seal] = field(default_factory=dict)  # by table
    matches_before: Seal | None = None  # what `matches` holds until this run's changes reach it
    batches: dict[str, int] = field(default_factory=dict)  # each stream's last
    vacuumed: float = 0.0  # seconds since the epoch

    @classmethod
    def first(cls, query: Query, settings: InputSettings) -> Record:
        given = {name: getattr(settings, name) for name in _MEANING}
        meaning = {name: str(value) for name, value in given.items() if value is not None and value is not False}
        return cls(query.text, meaning | ({"events": "True"} if settings.events is not None else {}))

    @property
    def fingerprint(self) -> str:
        return digest([self.query, self.settings])

    @property
    def last(self) -> int | None:
        """The last tick that was processed."""
        return self.survey.last if self.survey else None

    @property
    def last_time(self) -> str | None:
        return self.survey.timebase.show(self.last) if self.survey and self.last is not None else None

    def seal(self, table: str) -> Seal:
        return self.seals.get(table, Seal())

    def check_query(self, query: str, place: str) -> None:
        if query != self.query:
            raise CheckpointError(
                f"The checkpoint {place} belongs to a different query:\n  {' '.join(self.query.split())[:500]}\n"
                "Run that query, or name a new --checkpoint for this one."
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
    def from_json(cls, text: str) -> Record:
        fields = json.loads(text)
        for name, stock in fields["stocks"].items():
            lots = {int(number): Lot(**lot) for number, lot in stock["lots"].items()}
            fields["stocks"][name] = Stock(**stock | {"schema": SourceSchema(**stock["schema"]), "lots": lots})
        fields["survey"] = fields["survey"] and InferredSchema.from_json(json.dumps(fields["survey"]))
        fields["seals"] = {table: Seal(*seal) for table, seal in fields["seals"].items()}
        fields["matches_before"] = fields["matches_before"] and Seal(*fields["matches_before"])
        return cls(**fields)


def basis(plan: Plan, survey: InferredSchema, schemas: dict[str, SourceSchema]) -> dict[str, str]:
    """What gives States their meaning, under the words for a change in it. They resume only if none has changed."""
    automata = [
        [each.variables, each.states, each.accepting, each.transitions, each.clocks, each.counters, table.status]
        for table in plan.tables
        for each in [table.automaton]
    ]
    declared = {name: schema.attributes for name, schema in schemas.items() if schema.attributes}
    inferred = {name: survey.attributes[name] for name in declared}
    return {
        "the algorithm is another": plan.algorithm,
        "the kind, precision or origin of the times is another": digest(asdict(survey.timebase)),
        "ids or attributes have other types": digest([survey.node_ids, survey.edge_ids, declared, inferred]),
        "the query is compiled differently": digest([automata, plan.prefixes]),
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
