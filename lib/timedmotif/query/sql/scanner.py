"""Finds where an SQL expression ends, and which of its words are variables, by tracking when an operand is expected."""

from __future__ import annotations

import re
from collections.abc import Callable, Container
from typing import Any, NamedTuple

from timedmotif.query import lexer, limits
from timedmotif.query.lexer import Lexeme
from timedmotif.query.model import Location
from timedmotif.query.names import AGGREGATES
from timedmotif.query.parameters import Parameters
from timedmotif.query.sql.literals import MICROSECONDS, MONTHS, unit_of
from timedmotif.query.syntax import Query, Sql, SqlToken

_LEXEME = re.compile(
    rf"""(?:{lexer.BLANK}|--[^\r\n]*|/\*[\s\S]*?\*/)*(?:
      (?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\w*)
    | (?P<raw>[rR](?:'[^']*'|"[^"]*"))
    | (?P<word>\w+)
    | (?P<parameter>\$\w+)
    | (?P<quoted>{lexer.QUOTED_NAME})
    | (?P<string>{lexer.STRING})
    | (?P<sign><=>|[<>=!]=|<>|\|\||::|->|/\*|[\s\S])
    | (?P<end>))""",
    re.VERBOSE,
)
_ESCAPES = {"0": "\0", "b": "\b", "n": "\n", "r": "\r", "t": "\t", "Z": "\x1a", "%": "\\%", "_": "\\_"}

_INFIX = frozenset((
    "AND", "OR", "IN", "LIKE", "ILIKE", "RLIKE", "REGEXP", "BETWEEN", "DIV", "ESCAPE", "WHEN", "THEN", "ELSE",
    "FROM", "FOR",
))  # fmt: skip
_ENDINGS = frozenset(("WITH", "ORDER", "LIMIT", "ASC", "DESC"))  # outside brackets, these end an expression
_AFTER_OPERAND = _INFIX | _ENDINGS | {"IS", "AS", "END", "RETURN", "WHERE"}
_PREFIX = frozenset(["NOT", "CASE", "INTERVAL", "DATE", "TIMESTAMP", "TIMESTAMP_NTZ", "BOTH", "LEADING", "TRAILING"])
UNIT_FIRST = frozenset(("EXTRACT", "TIMESTAMPDIFF", "TIMESTAMPADD"))  # functions whose first argument is a bare word
_LIST_TESTS = ("ALL", "ANY", "NONE", "SINGLE")  # Cypher's, as in all(x IN e WHERE ...)
_CLOSERS = {"(": ")", "[": "]", "CASE": "END"}
_NOT_IN_LANGUAGE = {
    "GROUP": "GROUP BY is not needed: the items that hold no aggregate are the grouping keys. Remove it.",
    "HAVING": "There is no HAVING. Filter groups as in WITH a, count(*) AS n WHERE n > 1 RETURN a, n.",
    "NULLS": "Nulls always sort last. To put them first, write ORDER BY x IS NOT NULL, x.",
    "SELECT": "An SQL subquery is not allowed. Write a pattern in braces, as in EXISTS { (a)-[]->(b) }.",
    "OVER": "A window is not allowed. Use a subquery, as in COUNT { (a)-[z]->() WHEN sequence(z, y, gap <= 1h) }.",
    "->": "A pattern in a condition is a subquery. Write it in braces, as in NOT EXISTS { (a)-[]->(b) }.",
    "{": "Only a subquery has braces. Put EXISTS, COUNT or VALUE before them.",
}


class ScanContext(NamedTuple):
    text: str
    variables: Container[str]
    parameters: Parameters
    read_subquery: Callable[[Lexeme, Lexeme], tuple[Query, Lexeme]]  # from its keyword and opening brace
    in_edge: bool = False  # the expression ends at the edge's closing bracket


def is_distinct_keyword(context: ScanContext, before: Lexeme) -> bool:
    """Whether the keyword DISTINCT follows `before`. A variable may be called `distinct` too."""
    scanner = _Scanner(context, before)
    return scanner.is_distinct_keyword(scanner.after(before))


def scan(context: ScanContext, before: Lexeme) -> tuple[Sql, Lexeme]:
    """The expression that follows `before`, and its last lexeme."""
    scanner = _Scanner(context, before)
    while scanner.step():
        pass
    if scanner.open:
        opener = scanner.open[-1]
        raise opener.location.error(f"This {opener.text} is never closed. Add the {_CLOSERS[opener.text]}.")
    if not scanner.tokens or scanner.expects_operand:
        last = scanner.last
        raise Location(context.text, last.start, last.end).error(f"An expression must follow {last.text!r}. Add one.")
    return Sql(tuple(scanner.tokens)), scanner.last


def variables_ahead(context: ScanContext, before: Lexeme) -> dict[str, str]:
    """The variables that the pattern declares after the edge that holds `before`, each with its opening bracket."""
    scanner, found, depth = _Scanner(context, before), {}, 1
    previous, lexeme = before, scanner.after(before)
    while lexeme.kind != "end" and depth >= 0:
        word = lexeme.text.upper()
        if not depth and word in ("WHERE", "WHEN", "WITH", "RETURN"):
            break
        if depth == 1 and previous.text in ("(", "[") and lexeme.kind == "word" and word != "WHERE":
            found[lexeme.text] = previous.text
        depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
        previous, lexeme = lexeme, scanner.after(lexeme)
    return found


class _Scanner:
    def __init__(self, context: ScanContext, before: Lexeme) -> None:
        self.context, self.text, self.variables, self.last = context, context.text, context.variables, before
        self.tokens: list[SqlToken] = []
        self.open: list[SqlToken] = []
        self.expects_operand = True

    def step(self) -> bool:
        """Takes one token, unless the expression has ended."""
        lexeme = self.after(self.last)
        if lexeme.kind == "parameter":
            self.parameter(lexeme)
            return True
        if lexeme.text.upper() in ("EXISTS", "COUNT", "VALUE") and self.after(lexeme).text == "{":
            self.subquery(lexeme)
            return True
        if self.at_aggregate_argument() and self.is_distinct_keyword(lexeme):
            self.tokens.append(SqlToken("word", "DISTINCT", location=Location(self.text, lexeme.start, lexeme.end)))
            self.last = lexeme
            return True
        if lexeme.kind == "quoted" or (lexeme.kind == "word" and self.is_variable(lexeme)):
            self.variable(lexeme)
            return True
        kind: Any = lexeme.kind
        text = lexeme.text.upper()
        if kind in ("string", "raw"):
            kind, text = "string", lexeme.text[2:-1] if kind == "raw" else lexer.unquote(lexeme.text, _ESCAPES, "")
        elif kind == "end" or self.ends_at(text):
            return False
        elif kind == "word" and self.expects_operand and self.after(lexeme).text == "(":
            kind = "word" if text in ("NOT", "CASE", "WHEN", "FROM", "BOTH", "LEADING", "TRAILING") else "function"
        token = SqlToken(kind, text, location=Location(self.text, lexeme.start, lexeme.end))
        if kind == "string" and self.tokens and self.tokens[-1].kind == "string":  # Spark joins adjacent strings
            token = SqlToken(kind, self.tokens.pop().text + text, location=token.location)
        self.tokens.append(token)
        self.last = lexeme
        if kind in ("word", "sign"):
            self.track(token)
        else:
            self.expects_operand = False
        return True

    def ends_at(self, text: str) -> bool:
        if text == "WHERE" and self.open and any(str(token).upper() in _LIST_TESTS for token in self.tokens):
            raise self.open[-1].location.error(
                "There is no test over the elements of a list. A condition on each hop of a path goes inside its "
                "brackets, as in -[e WHERE e.amount > 50]->+."
            )
        if text == "WHEN":
            return all(opener.text != "CASE" for opener in self.open)
        if text == "]":
            return self.context.in_edge and not self.open
        return text in ("RETURN", "WHERE", ";", "}") or (text in (",", "AS", *_ENDINGS) and not self.open)

    def parameter(self, lexeme: Lexeme) -> None:
        location = Location(self.text, lexeme.start, lexeme.end)
        self.tokens += self.context.parameters.sql(location, [str(token) for token in self.tokens[-2:]])
        self.last, self.expects_operand = lexeme, False

    def subquery(self, keyword: Lexeme) -> None:
        body, self.last = self.context.read_subquery(keyword, self.after(keyword))
        location = Location(self.text, keyword.start, self.last.end)
        self.tokens.append(SqlToken("subquery", keyword.text.upper(), body=body, location=location))
        self.expects_operand = False

    def at_aggregate_argument(self) -> bool:
        if len(self.tokens) < 2 or self.tokens[-2].kind != "function":
            return False
        return self.tokens[-2].text.lower() in AGGREGATES

    def is_distinct_keyword(self, word: Lexeme) -> bool:
        if word.text.upper() != "DISTINCT":
            return False
        following = self.after(word)
        if word.text not in self.variables:
            return following.text != "."
        if following.kind in ("sign", "end"):
            return following.text == "("
        ahead = following.text.upper()
        if ahead == "NOT":
            return self.after(following).text.upper() not in _INFIX
        if ahead not in _AFTER_OPERAND:
            return True
        # In `DISTINCT limit, a` the second word is a variable, and in `distinct LIMIT 3` the first is.
        beyond = self.after(following)
        if following.text not in self.variables:
            return False
        return beyond.kind == "end" or beyond.text in (",", ".", ")", "}") or beyond.text.upper() in _AFTER_OPERAND

    def track(self, token: SqlToken) -> None:
        """Keeps track of brackets, and of whether an operand is expected after this word or symbol."""
        if token.text in _CLOSERS:
            self.open.append(token)
            if len(self.open) > limits.NESTING:
                raise token.location.error(limits.TOO_DEEP)
        elif token.text in _CLOSERS.values():
            if not self.open:
                raise token.location.error(f"This {token.text} closes nothing. Remove it.")
            if token.text != (closer := _CLOSERS[self.open.pop().text]):
                raise token.location.error(f"Expected {closer} before this {token.text}.")
        elif token.text == "*" and len(self.tokens) == 1:
            raise token.location.error("* is not an expression. Leave out RETURN to get every variable.")
        elif token.text in _NOT_IN_LANGUAGE:
            raise token.location.error(_NOT_IN_LANGUAGE[token.text])
        if token.kind == "word":
            self.expects_operand = token.text in _INFIX or (self.expects_operand and token.text in _PREFIX)
        elif token.text == "(" and len(self.tokens) > 1 and self.tokens[-2].kind == "function":
            self.expects_operand = self.tokens[-2].text not in UNIT_FIRST
        else:
            self.expects_operand = token.text not in (")", "]", "::") and (
                token.text != "*" or not self.expects_operand
            )

    def is_variable(self, word: Lexeme) -> bool:
        following = self.after(word)
        if following.text == ".":
            return True
        if not self.expects_operand or word.text not in self.variables or following.text == "(":
            return False
        upper, ahead = word.text.upper(), following.text.upper()
        after_case = bool(self.open) and self.open[-1] is self.tokens[-1] and self.open[-1].text == "CASE"
        if upper not in _PREFIX and not (upper == "WHEN" and after_case):
            return True
        if following.kind in ("sign", "end"):
            if ahead == "-" and upper == "INTERVAL":
                return unit_of(self.after(self.after(following)).text) not in MICROSECONDS | MONTHS
            return not (ahead == "-" and upper in ("NOT", "WHEN"))
        if ahead in _ENDINGS and following.text in self.variables:
            return False
        return ahead in _AFTER_OPERAND and (upper, ahead) != ("CASE", "WHEN") and self.after(following).text != "."

    def variable(self, first: Lexeme) -> None:
        names = [first]
        while (dot := self.after(names[-1])).text == ".":
            names.append(self.after(dot))
            if names[-1].kind not in ("word", "quoted"):
                raise Location(self.text, dot.start, dot.end).error(
                    "A column's name must follow this dot, as in y.label."
                )
        self.last, self.expects_operand = names[-1], False
        name, *path = map(lexer.name_of, names)
        self.tokens.append(
            SqlToken("variable", name, tuple(path), location=Location(self.text, first.start, self.last.end))
        )

    def after(self, lexeme: Lexeme) -> Lexeme:
        found = lexer.read(self.text, lexeme.end, _LEXEME)
        if found.text == "/*":
            raise Location(self.text, found.start, found.end).error("This comment is never closed. Add */.")
        return found
