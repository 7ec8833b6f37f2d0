"""Warns where a source looks as if it needs a flag that was not given."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from timedmotif.inputs.raw import SourceRelation
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.schema import conventions
from timedmotif.inputs.schema.conventions import letters, quoted
from timedmotif.inputs.settings import InputSettings

log = logging.getLogger("timedmotif.inputs")

SAMPLE_ROWS = 50_000

_LIST_NAMES = re.compile(".*(recipients|targets|receivers|destinations|list|ids|addresses|mentions)|b?cc")
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.\w+>?$")
_PLACEHOLDER = r"^(-+|[\x{2013}\x{2014}]|\(empty\)|#(N/A|REF!|VALUE!|NAME\?))$"


def warn_of_missing_flags(database: Reader, parts: dict[str, SourceRelation], settings: InputSettings) -> None:
    """Looks at the header and at a sample of the ids."""
    part = parts.get("events") or parts["edge"]
    if part.schema.blank:
        return
    for hint in (*_from_header(database, part, settings), *_from_ids(database, parts, part, settings)):
        log.warning("%s: %s", part.schema.source, hint)


def warn_of_repeats(database: Reader, events: SourceRelation, constraint: str) -> None:
    """Warns if an edge has several events at one time. Unlike the other hints, this reads all the checked rows."""
    key = ", ".join([*events.schema.ids, "label", "whole", "nanos"])
    text = f"SELECT src, dst, count(*) AS n FROM {{events}} GROUP BY {key} HAVING count(*) > 1 "
    text += "ORDER BY 3 DESC, 1, 2 LIMIT 1"
    for row in database.arrow(database.sql(text, events=events.table)).to_pylist():
        log.warning(
            "%s has repeats: %s->%s has %s events at one time, and %s counts them as one. To tell them apart, give "
            "--edge-per-event and count edges, as in COUNT { (a)-[f]->(b) } >= 3.",
            *(events.schema.source, row["src"], row["dst"], row["n"], constraint),
        )


def _from_header(database: Reader, part: SourceRelation, settings: InputSettings) -> Iterator[str]:
    names, attributes = part.schema.names, list(part.schema.attributes)
    src, dst = names["src"], names["dst"]
    if (process_log := conventions.case_and_activity([src, dst, *attributes])) and process_log[0] == src:
        case, activity = map(quoted, process_log)
        if dst == process_log[1] or (dst == src and "label" not in names):
            yield (
                "this looks like a log of cases and activities. To match the activities of each case, "
                f"give --src {case} --dst {case} --label {activity}."
            )
    # A domain qualifies the name of a user, but not an address.
    banks = [name for name in conventions.banks(attributes) if "domain" not in letters(name) or "user" in letters(src)]
    is_whole_id = any("+" in name or "iban" in letters(name) for name in (src, dst)) or conventions.banks([src, dst])
    if len(banks) > 1 and not is_whole_id:
        yield (
            f"equal values of {src!r} and {dst!r} are one node, whatever {banks[0]!r} and {banks[1]!r} say. If an id "
            f"needs both columns, give --src {quoted(f'{banks[0]}+{src}')} --dst {quoted(f'{banks[1]}+{dst}')}."
        )
    if not settings.bipartite and conventions.are_user_and_item(src, dst):
        sample = f"(SELECT src, dst FROM {{part}} LIMIT {SAMPLE_ROWS}) AS head"
        numbers = (
            f"SELECT CAST({role} AS STRING) AS id FROM {sample} WHERE TRY_CAST({role} AS BIGINT) IS NOT NULL"
            for role in ("src", "dst")
        )
        text = f"SELECT min(id) FROM ({' INTERSECT '.join(numbers)}) AS shared"
        if (shared := database.arrow(database.sql(text, part=part.table)).column(0)[0].as_py()) is not None:
            yield (
                f"{src} {shared} and {dst} {shared} are read as one node. "
                "If the two columns are numbered separately, give --bipartite."
            )


def _from_ids(
    database: Reader, parts: dict[str, SourceRelation], part: SourceRelation, settings: InputSettings
) -> Iterator[str]:
    if all(part.schema.ids[role] == "integer" for role in ("src", "dst")):
        return
    src, dst, *listed = _distinct_ids(database, part, "src", "dst")
    if "node" in parts:
        listed = _distinct_ids(database, parts["node"], "id")
    ids = pc.unique(pa.concat_arrays([src, dst, *listed]))
    if not settings.ignore_case and len(pc.unique(pc.utf8_lower(ids))) < len(ids):
        first_seen: dict[str, str] = {}
        for value, lower in sorted(zip(ids.to_pylist(), pc.utf8_lower(ids).to_pylist(), strict=True)):
            if (other := first_seen.setdefault(lower, value)) != value:
                yield f"the ids {other!r} and {value!r} differ only in case. If they are one node, give --ignore-case."
                break
    if "events" in parts and not settings.dst_separator and (found := _list_of_targets(part, dst, ids)):
        yield f"the target {found[0][:80]!r} is read as one id. If it is a list, give --dst-separator '{found[1]}'."
    for value in _matching(src, r'^\[ *["\']')[:1]:
        yield f"the source {value[:80]!r} is read as one id. Only targets may be lists, so swap --src and --dst."
    for value in _matching(ids, _PLACEHOLDER)[:1]:
        yield f"the id {value!r} is read as a node, which links all its rows. If it means none, leave it empty."


def _distinct_ids(database: Reader, part: SourceRelation, *roles: str) -> list[pa.Array]:
    select = ", ".join(f"CAST({role} AS STRING) AS {role}" for role in roles)
    sample = database.arrow(database.sql(f"SELECT {select} FROM {{part}} LIMIT {SAMPLE_ROWS}", part=part.table))
    return [pc.unique(column).drop_null().cast(pa.string()) for column in sample.columns]


def _matching(values: pa.Array, pattern: str) -> list[str]:
    return sorted(values.filter(pc.match_substring_regex(values, pattern))[:1_000].to_pylist())


def _list_of_targets(part: SourceRelation, targets: pa.Array, ids: pa.Array) -> tuple[str, str] | None:
    """A cell that seems to hold several targets, and their separator. `Lee, Ann` and `Acme, Inc.` do not."""
    cells = _matching(targets, r"[,;|]|@.* .*@|^\[ *[\"']")
    known = set(ids.to_pylist()) if cells else set()
    named_as_list = _LIST_NAMES.fullmatch(letters(part.schema.names["dst"]))
    for cell in cells:
        if re.match(r"\[ *[\"']", cell):
            return cell, ","
        for separator in ";|, ":
            items = [item.strip() for item in cell.split(separator) if item.strip()]
            emails = sum(bool(_EMAIL.search(item[-200:])) for item in items)
            likely = separator != " " and (named_as_list or not known.isdisjoint(items))
            if len(items) > 1 and (likely or emails > 1):
                return cell, separator
    return None
