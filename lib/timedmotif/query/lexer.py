"""Splits the non-SQL parts of a query into lexemes, and quotes names and strings."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from timedmotif.query.model import Location

QUOTED_NAME = r"`(?:[^`]|``)*`"
STRING = r"""'(?:[^'\\]|\\[\s\S]|'')*'|"(?:[^"\\]|\\[\s\S]|"")*\""""
BLANK = r"[\s\ufeff\u200b]+|\#[^\r\n]*"

_LEXEME = re.compile(
    rf"""(?:{BLANK})*(?:
      (?P<number>-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\w*)
    | (?P<word>\w+)
    | (?P<parameter>\$\w+)
    | (?P<quoted>{QUOTED_NAME})
    | (?P<string>{STRING})
    | (?P<sign>->|<-(?![0-9.])|[<>=!]=|<>|[\s\S])
    | (?P<end>))""",
    re.VERBOSE,
)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", "'": "'", '"': '"'}

# Words that the grammar or SQL could mistake for a keyword when used as a name. They are printed in backticks.
_RESERVED = frozenset((
    "not", "true", "false", "null", "case", "when", "return", "interval", "date", "timestamp", "timestamp_ntz",
    "both", "leading", "trailing", "from",
))  # fmt: skip


class Lexeme(NamedTuple):
    kind: str  # number, word, parameter, quoted, string, sign or end
    text: str  # as written
    start: int
    end: int


def read(text: str, position: int, pattern: re.Pattern[str] = _LEXEME) -> Lexeme:
    """The first lexeme from `position` on."""
    found = pattern.match(text, position)
    assert found and found.lastgroup
    kind = found.lastgroup
    start, end = found.span(kind)
    if kind in ("word", "parameter"):  # `\w` leaves out the accents and vowel signs that many scripts need
        while end < len(text) and (text[end] == "_" or unicodedata.category(text[end])[0] in "LMN"):
            end += 1
    elif kind == "sign" and text[start] in "'\"`":
        raise Location(text, start, end).error(f"This {text[start]} is never closed. Add the closing one.")
    return Lexeme(kind, text[start:end], start, end)


def name_of(lexeme: Lexeme) -> str:
    return lexeme.text[1:-1].replace("``", "`") if lexeme.kind == "quoted" else lexeme.text


def unquote(written: str, escapes: dict[str, str] = _ESCAPES, other: str = "\\") -> str:
    """A string's value. A backslash that begins no escape becomes `other`."""

    def value(found: re.Match[str]) -> str:
        if found[1]:
            return chr(int(found[1], 16))
        return escapes.get(found[2], other + found[2]) if found[2] else written[0]

    text = re.sub(r"\\u([0-9a-fA-F]{4})|\\([\s\S])|" + written[0] * 2, value, written[1:-1])
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # joins escaped surrogate pairs


def quote(value: str, mark: str = '"') -> str:
    for plain, escaped in (("\\", "\\\\"), (mark, "\\" + mark), ("\n", "\\n"), ("\r", "\\r"), ("\t", "\\t")):
        value = value.replace(plain, escaped)
    return mark + value + mark


def quote_name(name: str) -> str:
    plain = name.isidentifier() and name.replace("_", "a").isalnum() and name.lower() not in _RESERVED
    return name if plain else "`" + name.replace("`", "``") + "`"
