"""Which column plays which role, and what the others are called."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from timedmotif.errors import InputError, nearest
from timedmotif.inputs.settings import InputSettings

REQUIRED = {
    "events": ("src", "dst", "time"),
    "edge": ("eid", "src", "dst"),
    "active": ("eid", "time"),
    "node": ("id",),
}
MEANINGS = {"src": "source", "dst": "target", "time": "time", "eid": "edge id", "id": "node id", "label": "label"}

_ENDS = [
    ("src", "dst"),
    ("source", "target"),
    ("from", "to"),
    ("source", "destination"),
    ("src", "dest"),
    ("src", "tgt"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("origin", "destination"),
    ("payer", "payee"),
    ("caller", "callee"),
    ("node1", "node2"),
    ("u", "v"),
    ("i", "j"),
]
_END_SUFFIX = "(node|vertex|account|user|address|ip)?(id|name)?"
# For each role, patterns for a name's letters and digits, the likeliest first.
_USUAL = {
    "src": [src + _END_SUFFIX for src, _ in _ENDS],
    "dst": [dst + _END_SUFFIX for _, dst in _ENDS],
    "time": ["time", "timestamp", "datetime", "ts", "date", "t", "timepoint|epoch|unixtime|unixts|when|at|day"],
    "eid": ["eid", "edgeid", "id", "edge"],
    "id": ["vid", "id", "nodeid", "vertexid|nid", "node|vertex"],
    "label": ["label", "edgelabel|nodelabel"],
}
_ANY_USUAL = re.compile("|".join(pattern for patterns in _USUAL.values() for pattern in patterns))
_TIME_WORD = re.compile(r"(.*[\W_])?(time|timestamp|date|datetime)([\W_].*)?|.*[\W_](at|ts)|(event|created)(time|at)")


def fold(name: str) -> str:
    """What is compared of a column's name."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def stored(name: str) -> str:
    """An attribute's column in our tables: safe in SQL, Parquet and Delta, and the same in every run."""
    return "a_" + re.sub(r"[^a-z0-9]", lambda match: f"_{ord(match[0]):x}_", fold(name))


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with `column4` for a fourth that is empty and `amount (4)` for one that repeats."""
    names = [name.strip() or f"column{position}" for position, name in enumerate(names, 1)]
    uses = Counter(map(fold, names))
    return [name if uses[fold(name)] == 1 else f"{name} ({position})" for position, name in enumerate(names, 1)]


@dataclass(frozen=True)
class ColumnMapping:
    """The roles of one relation, each with the name or position that the user gave it, if any."""

    relation: str
    given: dict[str, str | None]

    @classmethod
    def of(cls, relation: str, settings: InputSettings) -> ColumnMapping:
        roles = [*REQUIRED[relation], *(["label"] if relation != "active" else [])]
        roles += ["eid"] if relation == "events" and settings.eid is not None else []
        flags = {role: None if relation == "node" else getattr(settings, role) for role in roles}
        return cls(relation, {role: None if flag is None else str(flag) for role, flag in flags.items()})

    @property
    def required(self) -> tuple[str, ...]:
        return REQUIRED[self.relation]

    def by_name(self, names: Sequence[str]) -> dict[str, int]:
        """The roles that these names reveal, whatever positions were given."""
        folded = [fold(name) for name in names]
        found = {role: folded.index(fold(flag)) for role, flag in self.given.items() if flag and fold(flag) in folded}
        return self._usual(folded, found)

    def roles(self, names: Sequence[str], where: str) -> dict[str, int]:
        """The position of each role among named columns."""
        found = self._usual([fold(name) for name in names], self._given(names, where))
        if self.relation == "node" and names and 0 not in found.values():
            found.setdefault("id", 0)
        for role in self.required:
            if role not in found:
                mend = "Call it vid" if role == "id" else f"Name it with --{role}"
                raise InputError(
                    f"{where}: cannot tell which column is the {MEANINGS[role]}. {mend}. "
                    f"The columns are {', '.join(map(repr, names[:40]))}."
                )
        return found

    def headerless(self, width: int, konect: bool, where: str, keys: Sequence[str] = ()) -> list[str]:
        """Names for so many columns, such that `roles` finds them. The `keys` of partition folders follow them."""
        names = [f"column{position}" for position in range(1, width + 1)]
        found = self._given([*names, *keys], f"{where}, which has no header")
        order = [*self.required, *(["label"] if self.relation == "node" and width > 1 else [])]
        if konect and self.relation == "events":
            order.insert(2, "weight")
        missing = [role for role in order if role not in found]
        free = [position for position in range(width) if position not in found.values()]
        if "weight" in missing and "time" in found and len(free) < len(missing):
            missing.remove("weight")
        if len(free) < len(missing):
            raise InputError(
                f"{where} has {width} column{'s' * (width != 1)}, too few for {', '.join(order)}. "
                "If they are not told apart rightly, give --delimiter."
            )
        if self.relation == "events" and "time" in missing and len(free) > len(missing):
            raise InputError(
                f"{where} has {width} columns and no header, so any could be the time. "
                "Give positions, such as --src 1 --dst 2 --time 4."
            )
        for role, position in zip(missing, free, strict=False):
            names[position] = role
        return names

    def _given(self, names: Sequence[str], where: str) -> dict[str, int]:
        folded = [fold(name) for name in names]
        found: dict[str, int] = {}
        for role, flag in self.given.items():
            if flag is None:
                continue
            if self.relation == "active" and role == "eid" and fold(flag) not in folded:
                continue  # --eid is first of all about Edge
            if fold(flag) in folded:
                position = folded.index(fold(flag))
            elif flag.isdecimal() and 1 <= int(flag) <= len(names):
                position = int(flag) - 1
            else:
                hint = nearest(flag, names) if not flag.isdecimal() else ""
                raise InputError(
                    f"--{role} {flag} is no column of {where}. {hint + ' ' if hint.startswith('Did') else ''}"
                    f"Give a position from 1 to {len(names)}, or one of {', '.join(map(repr, names[:40]))}."
                )
            for other in found:
                if found[other] == position and {role, other} <= {"src", "dst", "time"}:
                    raise InputError(f"--{other} and --{role} both name {names[position]!r} of {where}. Change one.")
            found[role] = position
        return found

    def _usual(self, folded: Sequence[str], found: dict[str, int]) -> dict[str, int]:
        """Adds the roles that have a usual name."""
        free = {at: re.sub(r"[\W_]", "", name) for at, name in enumerate(folded) if at not in found.values()}
        usual = {at: name for at, name in free.items() if _ANY_USUAL.fullmatch(name)}

        def only(pattern: str) -> int | None:
            if not usual:
                return None
            fitting = [at for at, name in usual.items() if re.fullmatch(pattern, name)]
            exact = [at for at in fitting if pattern.removesuffix(_END_SUFFIX) == free[at]]
            return (exact or fitting)[0] if len(exact or fitting) == 1 else None

        found = dict(found)
        if "src" in self.given and not found.keys() & {"src", "dst"}:
            # A whole pair goes first: beside `from` and `to`, a column `source` is something else.
            for src, dst in zip(map(only, _USUAL["src"]), map(only, _USUAL["dst"]), strict=True):
                if src is not None and dst is not None:
                    found |= {"src": src, "dst": dst}
                    break
        for role in self.given:
            places = (at for at in map(only, _USUAL[role]) if at is not None and at not in found.values())
            if role not in found and (place := next(places, None)) is not None:
                found[role] = place
        if "time" in self.given and "time" not in found:
            timely = [at for at in free if _TIME_WORD.fullmatch(folded[at]) and at not in found.values()]
            found |= {"time": timely[0]} if len(timely) == 1 else {}
        return found
