"""The text of --match: `y1=e5,y2=e6`."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping

from timedmotif.engine import Engine
from timedmotif.errors import QueryError, nearest
from timedmotif.plan.columns import constant_id
from timedmotif.query import lexer
from timedmotif.query.model import Column, Query
from timedmotif.report import formatting
from timedmotif.report.why.matchings import Ids, id_columns

Match = str | Iterable[str] | Mapping[str, object]

# Of a generated edge id, `src->dst`, up to a label or a timestamp.
_ENDPOINTS = re.compile(r"(?:\\.|[^\\])*?->(?:\\.|[^\\])*?(?=:|@\d{4}-\d\d-\d\dT\d\d:|\Z)", re.DOTALL)


def variables(query: Query) -> dict[str, Column]:
    names = [node.name for node in query.nodes] + [edge.name for edge in query.edges]
    return {name: column for name, column in zip(names, id_columns(query), strict=True) if name}


def read(query: Query, match: Match) -> Ids:
    known = variables(query)
    pairs: Iterable[tuple[str, object]]
    if isinstance(match, Mapping):
        pairs = match.items()
    else:
        texts = list(match) if isinstance(match, Iterable) and not isinstance(match, str) else [match]
        pairs = [pair for text in texts if text is not None for pair in _pairs(str(text), known)]
    ids: Ids = {}
    for name, value in pairs:
        if name not in known:
            raise QueryError(
                f"--match names {name!r}, which is no variable of the pattern. {nearest(str(name), known)}"
            )
        column = known[name]
        text = _path(name, value) if column.kind == "hops" else _id(value)
        if ids.setdefault(column, text) != text:
            raise QueryError(f"--match gives {name} twice, as {ids[column]!r} and {text!r}. Keep one.")
        if text is None and not (column.kind == "edge" and query.edges[column.position].optional):
            raise QueryError(f"--match gives {name} no id, and only an OPTIONAL edge can be absent. Write {name}=ID.")
    if not ids:
        edges = {name: column for name, column in known.items() if column.kind != "node" or not query.edges}
        example = ",".join(name + ('=["ID","ID"]' if each.kind == "hops" else "=ID") for name, each in edges.items())
        raise QueryError(f"Say which matching to explain, as in --match {example or 'y=ID, after naming an edge y'}.")
    return ids


def in_stored_case(ids: Ids, graph: Engine) -> Ids:
    """The ids as --ignore-case has stored them. In a generated edge id, the label and the time keep their case."""
    node_ids, edge_ids = graph.relations.node_field("id").type, graph.relations.edge_field("id")

    def stored(text: str, id_type: str) -> str:
        return str(constant_id(text, id_type)) if id_type == "string" else text

    def edge(text: str) -> str:
        if edge_ids.sql == "eid":
            return stored(text, edge_ids.type)
        ends = _ENDPOINTS.match(text)
        return stored(ends[0], node_ids) + text[ends.end() :] if ends else text

    def any_id(column: Column, text: str) -> str:
        if column.kind == "hops":
            return json.dumps([edge(hop) for hop in json.loads(text)], ensure_ascii=False)
        return stored(text, node_ids) if column.kind == "node" else edge(text)

    return {column: text and any_id(column, text) for column, text in ids.items()}


def written(query: Query, ids: Ids) -> str:
    """The text that `read` turns into these ids."""

    def quoted(column: Column, value: str) -> str:
        risky = "=" if column.kind == "hops" else r"""^['"]|,"""
        plain = value.isprintable() and value == value.strip() and not re.search(risky, value)
        return value if plain else formatting.escaped(lexer.quote(value))

    return ",".join(
        f"{formatting.name(query, *column[:2])}={quoted(column, value or '')}" for column, value in ids.items()
    )


def _path(name: str, value: object) -> str:
    """A list of ids, or the text of one as a result prints it."""
    if hasattr(value, "as_py"):
        value = value.as_py()
    try:
        ids = json.loads(value) if isinstance(value, str) else value
    except (ValueError, RecursionError):
        ids = None
    listed = [str(each) for each in ids] if isinstance(ids, Iterable) and not isinstance(ids, str) else []
    if not listed:
        raise QueryError(f'{name} is a path, so --match takes the list of its edges. Write {name}=["ID", "ID"].')
    return json.dumps(listed, ensure_ascii=False)


def _id(value: object) -> str | None:
    """None for an absent edge, however a pandas, Polars or Arrow result represents it."""
    if isinstance(value, str):
        return value or None
    return None if str(value) in ("None", "nan", "<NA>") else str(value)


def _pairs(text: str, known: Iterable[str]) -> Iterator[tuple[str, str]]:
    """A comma ends an id only before a variable and `=`, so few ids need quotes."""
    variants = {variant: name for name in known for variant in (name, lexer.quote_name(name))}
    names = "|".join(map(re.escape, variants)) or "(?!)"
    pair = re.compile(
        rf"\s*({names}|[^=,]+?)\s*=\s*(?:({lexer.STRING})|(.*?))\s*(?:,(?=\s*(?:{names})\s*=)|\Z)", re.DOTALL
    )
    position = 0
    while text[position:].strip():
        found = pair.match(text, position)
        if not found:
            raise QueryError(f"Cannot read --match {text!r}. Write variable=id with commas between, as in y1=e5,y2=e6.")
        yield variants.get(found[1], found[1]), lexer.unquote(found[2]) if found[2] else found[3]
        position = found.end()
