"""Maps a source's columns to roles (source, target, time, label, id), and names the remaining columns."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from timedmotif.errors import InputError, nearest
from timedmotif.inputs.messages import plural
from timedmotif.inputs.schema import conventions
from timedmotif.inputs.settings import InputSettings

REQUIRED = {
    "events": ("src", "dst", "time"),
    "edge": ("eid", "src", "dst"),
    "active": ("eid", "time"),
    "node": ("id",),
}
ROLE_NAMES = {"src": "source", "dst": "target", "time": "time", "eid": "edge id", "id": "node id", "label": "label"}

Positions = tuple[int, ...]  # of the columns that together play one role, from 0


def fold_name(name: str) -> str:
    """A column name normalised for comparison: without case or padding."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def attribute_column(name: str) -> str:
    """The internal column name of an attribute: safe in SQL, Parquet and Delta, and the same in every run."""
    return "a_" + re.sub(r"[^a-z0-9]", lambda match: f"_{ord(match[0]):x}_", fold_name(name))


def unique_names(names: Sequence[str]) -> list[str]:
    """Makes names unique by position: an empty fourth name becomes `column4`, a repeated one `amount (4)`."""
    names = [name.strip() or f"column{position}" for position, name in enumerate(names, 1)]
    uses = Counter(map(fold_name, names))
    return [name if uses[fold_name(name)] == 1 else f"{name} ({position})" for position, name in enumerate(names, 1)]


def attributes_to_read(wanted: frozenset[str] | None, attributes: list[str], role_names: Iterable[str]) -> list[str]:
    """Those that the wanted names stand for. All of them if a name is unknown, so that the error can suggest any."""

    def stem(name: str) -> str:
        return fold_name(name).rstrip("_")  # a column whose name is taken is looked up with an underscore after it

    known = {"id", "src", "dst", "label", "time", *map(stem, [*attributes, *role_names])}
    stems = set(map(stem, wanted or ()))
    return attributes if wanted is None or not stems <= known else [name for name in attributes if stem(name) in stems]


@dataclass(frozen=True)
class ColumnMapping:
    """The roles of one relation, each with the names or positions that the user gave it, if any."""

    relation: str
    given: dict[str, str | tuple[str, ...] | None]
    wanted: frozenset[str] | None = None  # the folded names that the query will look up; None for any

    @classmethod
    def of(cls, relation: str, settings: InputSettings, edge_columns: frozenset[str] | None = None) -> ColumnMapping:
        roles = [*REQUIRED[relation], *(["label"] if relation != "active" else [])]
        roles += ["eid"] if relation == "events" and settings.eid is not None else []
        flags = {role: None if relation == "node" else getattr(settings, role) for role in roles}
        given = {role: _as_text(flag) for role, flag in flags.items()}
        return cls(relation, given, edge_columns if relation == "events" else None)

    @property
    def required(self) -> tuple[str, ...]:
        return REQUIRED[self.relation]

    def by_name(self, names: Sequence[str]) -> dict[str, Positions]:
        """The roles that can be found by column name. Flags that give only positions are ignored."""
        folded = [fold_name(name) for name in names]
        found = {role: named for role, flag in self.given.items() if flag and (named := _named(flag, folded))}
        return self._with_conventional(folded, found)

    def roles(self, names: Sequence[str], where: str) -> dict[str, Positions]:
        """The positions of each role among named columns."""
        found = self._with_conventional([fold_name(name) for name in names], self._given(names, where))
        if self.relation == "node" and names and 0 not in _taken(found):
            found.setdefault("id", (0,))
        for role in self.required:
            if role not in found:
                advice = "Call it vid" if role == "id" else f"Name it with --{role}"
                flags = conventions.endpoint_advice(names) if role in ("src", "dst") else ""
                raise InputError(
                    f"{where}: cannot tell which column is the {ROLE_NAMES[role]}. {advice}. {flags}"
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
        unassigned = [position for position in range(width) if position not in _taken(found)]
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

    def _given(self, names: Sequence[str], where: str) -> dict[str, Positions]:
        folded = [fold_name(name) for name in names]
        found: dict[str, Positions] = {}
        for role, flag in self.given.items():
            if flag is None:
                continue
            if self.relation == "active" and role == "eid" and not _named(flag, folded):
                continue  # --eid names a column of Edge, and Active may call it differently
            positions = _positions(flag, folded)
            if positions is None:
                raise _unknown_column(role, flag, names, where)
            for other in found:
                if found[other] == positions and {role, other} in ({"src", "time"}, {"dst", "time"}):
                    both = joined_name(names, positions)
                    raise InputError(f"--{other} and --{role} both name {both!r} of {where}. Change one.")
            found[role] = positions
        return found

    def _with_conventional(self, folded: Sequence[str], found: dict[str, Positions]) -> dict[str, Positions]:
        """Adds the roles whose columns have a conventional name."""
        taken = _taken(found)
        unassigned = {at: name for at, name in enumerate(folded) if at not in taken}
        guessed = conventions.conventional_roles([role for role in self.given if role not in found], unassigned)
        return found | {role: (at,) for role, at in guessed.items()}


def joined_name(names: Sequence[str], positions: Positions) -> str:
    return "+".join(names[at] for at in positions)


def attribute_positions(count: int, roles: Mapping[str, Positions]) -> list[int]:
    """All columns but those that play a role alone. The bank of `Bank+Account` is an attribute too."""
    return [at for at in range(count) if (at,) not in roles.values()]


def _as_text(flag: object) -> str | tuple[str, ...] | None:
    if isinstance(flag, tuple):
        return tuple(map(str, flag))
    return None if flag is None else str(flag)


def _taken(roles: Mapping[str, Positions]) -> set[int]:
    return {at for positions in roles.values() for at in positions}


def _position(text: str, folded: Sequence[str]) -> int | None:
    if fold_name(text) in folded:
        return folded.index(fold_name(text))
    return int(text) - 1 if re.fullmatch(r"\s*\d{1,9}\s*", text) and 1 <= int(text) <= len(folded) else None


def _positions(flag: str | tuple[str, ...], folded: Sequence[str]) -> Positions | None:
    """The columns that a flag names. In `A+B+C` the longest name wins, since a name may hold a plus sign."""
    words = flag.split("+") if isinstance(flag, str) else list(flag)
    found = []
    while words:
        for count in range(len(words) if isinstance(flag, str) else 1, 0, -1):
            if (position := _position("+".join(words[:count]), folded)) is not None:
                found.append(position)
                del words[:count]
                break
        else:
            return None
    return tuple(found)


def _named(flag: str | tuple[str, ...], folded: Sequence[str]) -> Positions | None:
    """The flag's columns, if it gives at least one of them by name."""
    positions = _positions(flag, folded)
    words = [flag, *flag.split("+")] if isinstance(flag, str) else flag
    by_name = any(fold_name(word) in folded or re.search(r"[^\d+ ]", word) for word in words)
    return positions if by_name else None


def _unknown_column(role: str, flag: str | tuple[str, ...], names: Sequence[str], where: str) -> InputError:
    folded = [fold_name(name) for name in names]
    words = flag.split("+") if isinstance(flag, str) else flag
    unknown = next(word for word in words if _position(word, folded) is None)
    hint = nearest(unknown, names) if not unknown.isdecimal() else ""
    subject = f"In --{role} {'+'.join(words)}, {unknown!r}" if len(words) > 1 else f"--{role} {unknown}"
    return InputError(
        f"{subject} is no column of {where}. {hint + ' ' if hint.startswith('Did') else ''}"
        f"Give a position from 1 to {len(names)}, or one of {', '.join(map(repr, names[:40]))}."
    )
