"""Finds where an SQL expression ends, and which of its words are variables, by tracking when an operand is expected."""

from __future__ import annotations

import re
from collections.abc import Container
from typing import Any

from timedmotif.query import lexer, limits
from timedmotif.query.lexer import Lexeme
from timedmotif.query.model import Location
from timedmotif.query.sql.literals import MICROSECONDS, MONTHS, unit_of
from timedmotif.query.syntax import Sql, SqlToken

_LEXEME = re.compile(
    rf"""(?:{lexer.BLANK}|--[^\r\n]*|/\*[\s\S]*?\*/)*(?:
      (?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\w*)
    | (?P<raw>[rR](?:'[^']*'|"[^"]*"))
    | (?P<word>\w+)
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
_AFTER_OPERAND = _INFIX | {"IS", "AS", "END", "RETURN"}
_PREFIX = frozenset(["NOT", "CASE", "INTERVAL", "DATE", "TIMESTAMP", "TIMESTAMP_NTZ", "BOTH", "LEADING", "TRAILING"])
UNIT_FIRST = frozenset(("EXTRACT", "TIMESTAMPDIFF", "TIMESTAMPADD"))  # functions whose first argument is a bare word
_CLOSERS = {"(": ")", "[": "]", "CASE": "END"}


def scan(text: str, before: Lexeme, variables: Container[str]) -> tuple[Sql, Lexeme]:
    """The expression that follows `before`, and its last lexeme."""
    scanner = _Scanner(text, before, variables)
    while scanner.step():
        pass
    if scanner.open:
        opener = scanner.open[-1]
        raise opener.location.error(f"This {opener.text} is never closed. Add the {_CLOSERS[opener.text]}.")
    if not scanner.tokens or scanner.expects_operand:
        last = scanner.last
        raise Location(text, last.start, last.end).error(f"An expression must follow {last.text!r}. Add one.")
    return Sql(tuple(scanner.tokens)), scanner.last


class _Scanner:
    def __init__(self, text: str, before: Lexeme, variables: Container[str]) -> None:
        self.text, self.last, self.variables = text, before, variables
        self.tokens: list[SqlToken] = []
        self.open: list[SqlToken] = []
        self.expects_operand = True

    def step(self) -> bool:
        """Takes one token, unless the expression has ended."""
        lexeme = self.after(self.last)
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
        if text == "WHEN":
            return all(opener.text != "CASE" for opener in self.open)
        return text in ("RETURN", "WHERE", ";") or (text in (",", "AS") and not self.open)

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
        elif token.text in ("LIMIT", "ORDER", "GROUP") or (token.text == "DISTINCT" and len(self.tokens) == 1):
            raise token.location.error(f"{token.text} is not part of this language. Apply it to the result afterwards.")
        elif token.text in ("SELECT", "OVER"):
            what = "A subquery" if token.text == "SELECT" else "A window"
            raise token.location.error(f"{what} is not allowed: WHERE and RETURN see one matching at a time.")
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
