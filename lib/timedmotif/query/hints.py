"""Suggestions for a token that the grammar does not allow at its position."""

from __future__ import annotations

from collections.abc import Collection, Container

from timedmotif.errors import nearest
from timedmotif.query.lexer import Lexeme

_UNIT_WORDS = ("", "n", "u", "m", "h", "d", "w", "sec", "second", "min", "minute", "hour", "day", "week")
_HINTS = {
    "!": "For an edge that must be absent, write OPTIONAL (a)-[y]->(b) and WHERE y.id IS NULL.",
    "*": "A path is written (a)-[e]->{1,3}(b), or (a)-[e*1..3]->(b).",
    "&": "Write 'and'.",
    "|": "Write 'or'. A choice of labels is written [y:wire|cash].",
    **dict.fromkeys("“”‘’", "Use straight quotes."),
    **dict.fromkeys(
        ("where", "when", "with", "return"), "The clauses come in the order MATCH, WHERE, WHEN, WITH, RETURN."
    ),
    **dict.fromkeys(("order", "limit"), "ORDER BY and then LIMIT come last, after RETURN."),
    "$": "A parameter is written $name, with no space.",
}
# How Cypher and GQL choose among paths.
_PATH_MODES = {
    "walk": "A path is a walk unless it is DISTINCT. Remove this word.",
    "trail": "For paths that repeat no edge, write MATCH DISTINCT EDGES.",
    **dict.fromkeys(("acyclic", "simple"), "For paths that repeat no node, write MATCH DISTINCT NODES."),
    **dict.fromkeys(
        ("shortestpath", "allshortestpaths"), "For a shortest path, write MATCH ANY SHORTEST (a)-[e]->+(b)."
    ),
}


def hint(found: Lexeme, previous: Lexeme, following: str, expected: Collection[str], variables: Container[str]) -> str:
    """A suggestion, or an empty string.

    `following` is the next character after `found`. `expected` holds the keywords and symbols that are valid here.
    """
    word = found.text.lower()
    if "OPTIONAL" in expected:  # a term begins here
        if following == "=":
            return (
                "A path is named in its brackets, as in (a)-[p]->{1,3}(b) or MATCH ANY SHORTEST (a)-[p]->+(b). "
                "Read it with nodes(p) and size(p)."
            )
        if word in _PATH_MODES:
            return _PATH_MODES[word]
    if word == "(" and previous.text == "(":
        return "Only one edge can repeat, as in (a)-[e WHERE e.amount > 50]->{1,3}(b). Terms have no outer parentheses."
    if word == ":" and previous.text == "|":
        return "A choice of labels has one colon: [y:wire|cash]."
    if word == "where" and ")" in expected and "or" not in expected:
        return "A condition on a node goes after the pattern, as in MATCH (a)-[y]->(b) WHERE a.risk > 1."
    if previous.kind == "number" and word.rstrip("s") in _UNIT_WORDS:
        return "A duration has no space in it: 30s, 10m, 1h, 7d."
    if word == "." and previous.text in variables:
        return "Conditions on columns go in WHERE; for the order of edges, write WHEN sequence(y1, y2)."
    if word[:1] in ("-", ".", "@", "/") and word != "->" and previous.kind in ("word", "number"):
        return "Put a label or node constant with such characters in quotes, and a name in backticks."
    if found.kind == "parameter":
        return "A parameter stands for a value, a node constant, a label or a bound, and never for a name."
    if word in ("any", "distinct") and previous.kind == "word" and "OPTIONAL" in expected:
        return "MATCH takes either DISTINCT NODES, DISTINCT EDGES or one selector."
    if word in ("shortest", "earliest", "latest", "fastest", "all") and "ANY" in expected:
        return "The selectors are ANY, ANY SHORTEST, ANY EARLIEST, ANY LATEST and ANY FASTEST."
    if word == "match":
        return "One MATCH takes all terms, joined by ';', as in MATCH (a)-[y]->(b); OPTIONAL (b)-[z]->(a)."
    if word == "optional" and ";" in expected:
        return "Put ';' before it, as in MATCH (a)-[y]->(b); OPTIONAL (b)-[z]->(a)."
    if "[" in expected or (word == "->" and "<-" in expected):
        return "An edge has brackets, even if it has no name: (a)-[]->(b)."
    if word == "{" and (")" in expected or "]" in expected) and "or" not in expected:
        return 'Conditions on properties go in WHERE, as in WHERE a.city = "Oslo". A node\'s id is a constant: ("v1").'
    if found.kind == "number" and previous.text == "," and "not" in expected:
        return f"Say what the bound is on: gap <= {found.text} for each step, span <= {found.text} for first to last."
    close = nearest(found.text, expected) if found.kind == "word" else ""
    return _HINTS.get(word) or (close if close.startswith("Did") else "")
