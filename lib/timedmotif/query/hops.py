"""Reads the number of a path's hops: `{2,6}`, `{2,}`, `{3}` or `+` after an edge, or `*2..6` in its brackets."""

from __future__ import annotations

import re

from timedmotif.query import limits, syntax
from timedmotif.query.lexer import Lexeme
from timedmotif.query.model import Location
from timedmotif.query.parameters import Parameters

_SPACE = r"\s{0,200}"
_BOUND = r"[0-9]+|\$\w+"
_RANGE = rf"{_SPACE}(?P<fewest>{_BOUND})?{_SPACE}(?:(?P<to>SEPARATOR){_SPACE}(?P<most>{_BOUND})?{_SPACE})?"
_IN_BRACES = re.compile(r"\{" + _RANGE.replace("SEPARATOR", ",") + r"\}")
_AFTER_STAR = re.compile(r"\*" + _RANGE.replace("SEPARATOR", r"\.\.") + r"(?=\]|(?i:where)\b)")
_AT_LEAST_ONE = "A path has at least one hop. Write {1,3} for up to three, or + for any number."


def starts_hops(lexeme: Lexeme, in_brackets: bool) -> bool:
    return lexeme.text in (("*",) if in_brackets else ("{", "+", "*"))


def read_hops(text: str, first: Lexeme, in_brackets: bool, parameters: Parameters) -> syntax.Hops:
    """The hops that begin with this lexeme. Their location covers all their text."""
    location = Location(text, first.start, first.end)
    if first.text == "+":
        return syntax.Hops(1, None, location=location)
    if first.text == "*" and not in_brackets:
        raise location.error(_AT_LEAST_ONE)
    found = (_AFTER_STAR if in_brackets else _IN_BRACES).match(text, first.start)
    if not found:
        forms = "*2..6, *2.., *3 or *" if in_brackets else "{2,6}, {2,}, {3} or +"
        raise location.error(f"The number of hops is written in whole numbers, as {forms}.")
    location = Location(text, *found.span())

    def bound(group: str) -> int | None:
        if found[group] is None:
            return None
        own = Location(text, *found.span(group))
        digits = parameters.whole_number(own) if found[group].startswith("$") else found[group]
        if not re.fullmatch("[0-9]{1,10}", digits) or int(digits) > limits.HOPS:
            raise own.error(f"A number of hops is a whole number from 1 to {limits.HOPS:,}.")
        return int(digits)

    fewest = bound("fewest")
    most = bound("most") if found["to"] else fewest
    if fewest is None and in_brackets:  # as in Cypher
        fewest = 1
    if not fewest:
        raise location.error(_AT_LEAST_ONE)
    if most is not None and most < fewest:
        raise location.error(f"No path has at least {fewest} and at most {most} hops. Put the smaller number first.")
    return syntax.Hops(fewest, most, location=location)
