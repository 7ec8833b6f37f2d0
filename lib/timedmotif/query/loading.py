"""Parses a query that is given as text, as a file, or as builder objects."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Mapping
from pathlib import Path

from timedmotif.errors import QueryError
from timedmotif.query.model import Query
from timedmotif.query.parser import parse


def names_file(query: str) -> bool:
    """Whether this is meant as the name of a file, even if no such file exists."""
    if re.match(r"(?:\s|#.*\n)*match\b.*?\(", query, re.IGNORECASE) or "\n" in query:
        return os.path.isfile(query)
    return os.path.exists(query) or query.lower().endswith(".tmq") or not re.search(r"[(\s]|^$", query)


def read_text(path: str | os.PathLike[str], kind: str) -> str:
    """Reads a text file in UTF-8, or in UTF-16 if it has a byte order mark."""
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise QueryError(f"Cannot read the {kind} {path}: {error.strerror}. Check its path.") from None
    try:
        return data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise QueryError(f"The {kind} {path} is not UTF-8, at line {line}. Save it as UTF-8.") from None


def parsed(query: object, params: Mapping[str, object] | None = None) -> Query:
    if isinstance(query, Query):
        return query
    if query is None or isinstance(query, bytes):
        raise QueryError(f"The query is {query!r}. Give its text, such as 'MATCH (a)-[y]->(b)'.")
    if isinstance(query, os.PathLike) or (isinstance(query, str) and names_file(query)):
        text = read_text(query, "query file")
        try:
            return parse(text, params)
        except QueryError as error:
            raise QueryError(f"{query}: {error}") from None
    return parse(str(query), params)
