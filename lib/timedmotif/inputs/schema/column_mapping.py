"""Maps a source's columns to roles (source, target, time, label, id), and names the remaining columns."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from timedmotif.errors import InputError, nearest
from timedmotif.inputs.messages import plural
from timedmotif.inputs.settings import InputSettings

REQUIRED = {
    "events": ("src", "dst", "time"),
    "edge": ("eid", "src", "dst"),
    "active": ("eid", "time"),
    "node": ("id",),
}
ROLE_NAMES = {"src": "source", "dst": "target", "time": "time", "eid": "edge id", "id": "node id", "label": "label"}

_ENDPOINT_NAMES = [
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
_ENDPOINT_SUFFIX = "(node|vertex|account|user|address|ip)?(id|name)?"
# For each role, patterns of conventional column names (letters and digits sole_match), the likeliest first.
_CONVENTIONAL = {
    "src": [src + _ENDPOINT_SUFFIX for src, _ in _ENDPOINT_NAMES],
    "dst": [dst + _ENDPOINT_SUFFIX for _, dst in _ENDPOINT_NAMES],
    "time": ["time", "timestamp", "datetime", "ts", "date", "t", "timepoint|epoch|unixtime|unixts|when|at|day"],
    "eid": ["eid", "edgeid", "id", "edge"],
    "id": ["vid", "id", "nodeid", "vertexid|nid", "node|vertex"],
    "label": ["label", "edgelabel|nodelabel"],
}
_ANY_CONVENTIONAL = re.compile("|".join(pattern for patterns in _CONVENTIONAL.values() for pattern in patterns))
_TIME_WORD = re.compile(r"(.*[\W_])?(time|timestamp|date|datetime)([\W_].*)?|.*[\W_](at|ts)|(event|created)(time|at)")


def fold_name(name: str) -> str:
    """A column name normalised for comparison: without case or padding."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def stored(name: str) -> str:
    """The internal column name of an attribute: safe in SQL, Parquet and Delta, and the same in every run."""
    return "a_" + re.sub(r"[^a-z0-9]", lambda match: f"_{ord(match[0]):x}_", fold_name(name))


def unique_names(names: Sequence[str]) -> list[str]:
    """Makes names unique by position: an empty fourth name becomes `column4`, a repeated one `amount (4)`."""
    names = [name.strip() or f"column{position}" for position, name in enumerate(names, 1)]
    uses = Counter(map(fold_name, names))
    return [name if uses[fold_name(name)] == 1 else f"{name} ({position})" for position, name in enumerate(names, 1)]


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
        """The roles that can be found by column name alone. Flags that give a position are ignored."""
        folded = [fold_name(name) for name in names]
        found = {
            role: folded.index(fold_name(flag))
            for role, flag in self.given.items()
            if flag and fold_name(flag) in folded
        }
        return self._by_convention(folded, found)

    def roles(self, names: Sequence[str], where: str) -> dict[str, int]:
        """The position of each role among named columns."""
        found = self._by_convention([fold_name(name) for name in names], self._given(names, where))
        if self.relation == "node" and names and 0 not in found.values():
            found.setdefault("id", 0)
        for role in self.required:
            if role not in found:
                advice = "Call it vid" if role == "id" else f"Name it with --{role}"
                raise InputError(
                    f"{where}: cannot tell which column is the {ROLE_NAMES[role]}. {advice}. "
                    f"The columns are {', '.join(map(repr, names[:40]))}."
                )
        return found

    def headerless(self, width: int, konect: bool, where: str, keys: Sequence[str] = ()) -> list[str]:
        """Names the columns of a headerless table so that `roles` finds them. `keys` are its partition columns."""
        names = [f"column{position}" for position in range(1, width + 1)]
        found = self._given([*names, *keys], f"{where}, which has no header")
        order = [*self.required, *(["label"] if self.relation == "node" and width > 1 else [])]
        if konect and self.relation == "events":
            order.insert(2, "weight")
        missing = [role for role in order if role not in found]
        unassigned = [position for position in range(width) if position not in found.values()]
        if "weight" in missing and "time" in found and len(unassigned) < len(missing):
            missing.remove("weight")
        if len(unassigned) < len(missing):
            raise InputError(
                f"{where} has {plural(width, 'column')}, too few for {', '.join(order)}. "
                "If the delimiter was detected wrongly, give --delimiter."
            )
        if self.relation == "events" and "time" in missing and len(unassigned) > len(missing):
            raise InputError(
                f"{where} has {width} columns and no header, so any could be the time. "
                "Give positions, such as --src 1 --dst 2 --time 4."
            )
        for role, position in zip(missing, unassigned, strict=False):
            names[position] = role
        return names

    def _given(self, names: Sequence[str], where: str) -> dict[str, int]:
        folded = [fold_name(name) for name in names]
        found: dict[str, int] = {}
        for role, flag in self.given.items():
            if flag is None:
                continue
            if self.relation == "active" and role == "eid" and fold_name(flag) not in folded:
                continue  # --eid names a column of Edge, and Active may call it differently
            if fold_name(flag) in folded:
                position = folded.index(fold_name(flag))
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

    def _by_convention(self, folded: Sequence[str], found: dict[str, int]) -> dict[str, int]:
        """Adds the roles whose columns have a conventional name."""
        unassigned = {at: re.sub(r"[\W_]", "", name) for at, name in enumerate(folded) if at not in found.values()}
        conventional = {at: name for at, name in unassigned.items() if _ANY_CONVENTIONAL.fullmatch(name)}

        def sole_match(pattern: str) -> int | None:
            if not conventional:
                return None
            matching = [at for at, name in conventional.items() if re.fullmatch(pattern, name)]
            exact = [at for at in matching if pattern.removesuffix(_ENDPOINT_SUFFIX) == unassigned[at]]
            return (exact or matching)[0] if len(exact or matching) == 1 else None

        found = dict(found)
        if "src" in self.given and not found.keys() & {"src", "dst"}:
            # Prefer a matching pair of names: beside `from` and `to`, a column `source` is something else.
            for src, dst in zip(
                map(sole_match, _CONVENTIONAL["src"]), map(sole_match, _CONVENTIONAL["dst"]), strict=True
            ):
                if src is not None and dst is not None:
                    found |= {"src": src, "dst": dst}
                    break
        for role in self.given:
            places = (at for at in map(sole_match, _CONVENTIONAL[role]) if at is not None and at not in found.values())
            if role not in found and (place := next(places, None)) is not None:
                found[role] = place
        if "time" in self.given and "time" not in found:
            time_like = [at for at in unassigned if _TIME_WORD.fullmatch(folded[at]) and at not in found.values()]
            found |= {"time": time_like[0]} if len(time_like) == 1 else {}
        return found
