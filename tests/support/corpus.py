"""Small cases with worked-out answers, each aimed at one way of being wrong. Every engine runs them all.

In `corpus/*.toml`, an edge is written `EID SRC DST [:LABEL] [amount=N] @ TIMES`, and a row is its values with spaces
between them, `-` for null.
"""

import sys
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from reference import Graph, ordered

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


class Case(NamedTuple):
    name: str
    graph: Graph
    query: str
    expected: list  # tuples, in the order of reference.ordered


def _value(word):
    return None if word == "-" else int(word) if word.lstrip("-").isdigit() else word


def graph_of(lines, nodes=None):
    edges, active = [], []
    for line in lines:
        head, _, times = line.partition("@")
        eid, src, dst, *rest = head.split()
        label = next((word[1:] for word in rest if word.startswith(":")), None)
        attributes = {key: _value(value) for key, value in (word.split("=") for word in rest if "=" in word)}
        edges.append({"eid": _value(eid), "src": _value(src), "dst": _value(dst), "label": label, **attributes})
        active += [(_value(eid), Decimal(time) if "." in time else int(time)) for time in times.split()]
    return Graph(edges, active, {_value(vid): label for vid, label in (nodes or {}).items()})


CASES = [
    Case(
        case["name"],
        graph_of(case["edges"], case.get("nodes")),
        case["query"],
        ordered(map(_value, row.split()) for row in case["rows"]),
    )
    for path in sorted(Path(__file__).with_suffix("").glob("*.toml"))
    for case in tomllib.loads(path.read_text(encoding="utf-8"))["case"]
]
