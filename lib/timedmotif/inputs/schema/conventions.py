"""What the names of columns suggest: which plays which role, and which flags the file may need."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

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
    ("sender", "recipients"),
    ("idorigh", "idresph"),  # Zeek
    ("cip", "sip"),  # W3C
    ("client", "server"),
    ("user", "item"),
    ("user", "movie"),
]
_ENDPOINT_SUFFIX = "(node|vertex|account|user|address|ip)?(id|name)?"
# For each role, patterns of conventional column names (letters and digits only), the likeliest first.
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

_CASE = re.compile("(case|trace|processinstance)(id|key|no|number|conceptname)?")
_ACTIVITY = re.compile("(activity|task)(name|id|en)?|conceptname|event(name|type)?|action|step")
_BANK = re.compile(r".*(bank|branch|sortcode|routing|institution|domain)(id|code|no|number|name)?(from|to|\d+)?")
_ITEM = re.compile(
    "(item|movie|film|product|sku|page|song|track|artist|album|book|business|venue|place|location|poi|course|post|"
    "video|article|news|merchant|store|shop|repo|project|tag|game|app|ad|offer|listing|question|topic|thread|forum|"
    "subreddit|group|paper|document|doc|recipe|restaurant|hotel|anime|content|resource|device|terminal|card|order)"
    "(id|idx|index|no|number|key)?"
)


def letters(name: str) -> str:
    """A name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def conventional_roles(roles: Collection[str], names: Mapping[int, str]) -> dict[str, int]:
    """The positions of the roles whose columns have a conventional name. `names` are folded, and by position."""
    plain = {at: letters(name) for at, name in names.items()}
    conventional = {at: name for at, name in plain.items() if _ANY_CONVENTIONAL.fullmatch(name)}

    def sole_match(pattern: str) -> int | None:
        if not conventional:
            return None
        matching = [at for at, name in conventional.items() if re.fullmatch(pattern, name)]
        exact = [at for at in matching if pattern.removesuffix(_ENDPOINT_SUFFIX) == plain[at]]
        return (exact or matching)[0] if len(exact or matching) == 1 else None

    found: dict[str, int] = {}
    if "src" in roles and "dst" in roles:
        # Prefer a matching pair of names: beside `from` and `to`, a column `source` is something else.
        for src, dst in zip(map(sole_match, _CONVENTIONAL["src"]), map(sole_match, _CONVENTIONAL["dst"]), strict=True):
            if src is not None and dst is not None:
                found = {"src": src, "dst": dst}
                break
    for role in roles:
        places = (at for at in map(sole_match, _CONVENTIONAL[role]) if at is not None and at not in found.values())
        if role not in found and (place := next(places, None)) is not None:
            found[role] = place
    if "time" in roles and "time" not in found:
        rest = [at for at in names if at not in found.values()]
        time_like = [at for at in rest if _TIME_WORD.fullmatch(names[at])]
        # Of `tx_date` and `tx_time`, take the second. The date is joined to it if it holds only times of day.
        dates = {plain[at].replace("date", "time") for at in rest if "date" in plain[at]}
        candidates = [at for at in rest if plain[at] in dates] or time_like
        if len(candidates) == 1:
            found["time"] = candidates[0]
    return found


def case_and_activity(names: Sequence[str]) -> tuple[str, str] | None:
    """The two columns that mark a process log, if both are there."""
    cases, activities = ([name for name in names if kind.fullmatch(letters(name))] for kind in (_CASE, _ACTIVITY))
    return (cases[0], activities[0]) if cases and activities else None


def banks(names: Sequence[str]) -> list[str]:
    """The columns that may say where an account number is valid."""
    return [name for name in names if _BANK.fullmatch(letters(name))]


def are_user_and_item(src: str, dst: str) -> bool:
    """Whether these endpoint columns name two kinds of thing, each of which is usually numbered from 0 or 1."""
    items = [match[1] for name in (src, dst) if (match := _ITEM.fullmatch(letters(name)))]
    if len(items) == 1:
        return items[0] not in letters(src) or items[0] not in letters(dst)  # `post_id` and `parent_post_id` are alike
    return len(set(items)) == 2


def endpoint_advice(names: Sequence[str]) -> str:
    """The flags that suit a header whose endpoints have no conventional names. Empty if it suggests none."""
    if process_log := case_and_activity(names):
        case, activity = map(quoted, process_log)
        return f"For a log of cases and activities, give --src {case} --dst {case} --label {activity}. "
    positions = [names.index(name) + 1 for name in banks(names)]
    if len(positions) == 2 and all(at < len(names) and "acc" in letters(names[at]) for at in positions):
        src, dst = (f"{at}+{at + 1}" for at in positions)
        return f"If a bank and an account together make an id, give --src {src} --dst {dst}. "
    return ""


def quoted(name: str) -> str:
    """A column name as it would be typed in a shell."""
    return name if re.fullmatch(r"[\w.:+@-]+", name) else f'"{name}"'
