"""Logs that declare their columns in a `#fields` line: Zeek's, and the W3C extended format of IIS and CloudFront."""

from __future__ import annotations

import re
from typing import NamedTuple

_LEADING_COMMENTS = re.compile(r"(?:#.*\n|\n)*")
_FIELDS = re.compile(r"^# ?fields(?::[ \t]*|[ \t,;|])(\S.*)", re.IGNORECASE | re.MULTILINE)


class Directives(NamedTuple):
    names: list[str]
    delimiter: str
    lines: int  # before the first row
    unset: tuple[str, ...]  # what the log writes for a missing value
    quoted: bool  # whether a quote starts a quoted field


def declared_names(line: str) -> list[str] | None:
    """The names that a `#fields` line declares; None for any other line."""
    found = _FIELDS.match(line)
    if found is None:
        return None
    separator = next((each for each in "\t,;|" if each in found[1]), None)
    return [name.strip() for name in found[1].strip().split(separator)]


def read_directives(text: str) -> Directives | None:
    """From the comments at the start of a file."""
    header = _LEADING_COMMENTS.match(text)[0]  # type: ignore[index]
    lines = [found[0] for found in _FIELDS.finditer(header)]
    if not lines:
        return None
    names = declared_names(lines[-1]) or []
    first_row = text[len(header) :].split("\n", 1)[0]
    # CloudFront puts spaces between the names, but tabs between the values.
    delimiter = next((each for each in "\t,;|" if each in lines[-1]), "\t" if "\t" in first_row else " ")
    is_zeek = lines[-1].startswith("#fields" + delimiter) and delimiter != " "
    fits = len(first_row.split(None if delimiter == " " else delimiter)) == len(names)
    if not (is_zeek or fits or lines[-1].startswith("#Fields:")):
        return None  # an ordinary comment
    unset = re.findall(r"(?m)^#(?:unset|empty)_field.(\S+)", header) or ["-"]
    return Directives(names, delimiter, header.count("\n"), tuple(unset), not is_zeek)
