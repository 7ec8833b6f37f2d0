"""Converts our SQL tokens to sqlglot's, with numbered placeholders for names, literals and types.

That keeps sqlglot from rewriting functions, and lets every leaf keep its location in the query.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from sqlglot.dialects.spark import Spark
from sqlglot.tokens import Token, TokenType

from timedmotif.errors import QueryError, nearest
from timedmotif.query import limits
from timedmotif.query.lexer import quote_name
from timedmotif.query.model import Location
from timedmotif.query.names import AGGREGATES, AggregateCall, Names
from timedmotif.query.sql import functions, literals
from timedmotif.query.sql.scanner import UNIT_FIRST
from timedmotif.query.syntax import Sql, SqlToken


@dataclass(frozen=True)
class Call:
    """An operator or function and its arguments; or a `column`, `literal` or `subquery` with its `value`."""

    name: str
    arguments: tuple[Call, ...]
    location: Location
    value: Any = None


# Functions that may have a word between their arguments, as in trim('x' FROM s). sqlglot must see their names.
_INNER_WORDS = {
    "CAST": "AS",
    "TRY_CAST": "AS",
    "EXTRACT": "FROM",
    "SUBSTRING": "FROM",
    "TRIM": "FROM",
    "POSITION": "IN",
}
_WORDS = frozenset((
    "AND", "OR", "NOT", "IN", "IS", "LIKE", "ILIKE", "RLIKE", "REGEXP", "BETWEEN", "DIV", "ESCAPE", "CASE", "WHEN",
    "THEN", "ELSE", "END", "FROM", "FOR", "AS", "DISTINCT", "NULL", "TRUE", "FALSE", "UNKNOWN", "BOTH", "LEADING",
    "TRAILING",
))  # fmt: skip
_KINDS = {**Spark.Tokenizer.SINGLE_TOKENS, **Spark.Tokenizer.KEYWORDS}
_SIGNS = frozenset((
    "+", "-", "*", "/", "%", "||", "&", "|", "^", "=", "==", "!=", "<>", "<", "<=", ">", ">=", "<=>", "!", "(", ")",
    "[", "]", ",", "::",
))  # fmt: skip


class Placeholders:
    """`tokens()` fills `leaves`, which maps each placeholder to what it replaced."""

    def __init__(self, sql: Sql, names: Names) -> None:
        self.sql, self.names = sql, names
        self.leaves: dict[str, Call] = {}

    def tokens(self) -> Iterator[Token]:
        """sqlglot's tokens. Each one's line number is the position of our token, counted from 1."""
        written, at = self.sql.tokens, 0
        while at < len(written):
            token = written[at]
            before = [str(each) for each in written[max(0, at - 2) : at]]
            is_type = before[-1:] in (["AS"], ["::"])
            leaf, length = (None, 1) if is_type else self.leaf(at, before)
            if leaf:
                self.leaves[key := f"_{at}"] = leaf
                yield Token(TokenType.VAR, key, at + 1)
            elif is_type:  # passed as DECIMAL(n), where n is the placeholder's key
                name, length = literals.type_name(written, at)
                self.leaves[str(at)] = Call("cast", (), token.location, name)
                parts = (TokenType.DECIMAL, TokenType.L_PAREN, TokenType.NUMBER, TokenType.R_PAREN)
                yield from (Token(kind, str(at), at + 1) for kind in parts)
            else:
                kind = TokenType.STRING if token.kind == "string" else _KINDS.get(token.text, TokenType.VAR)
                yield Token(kind, token.text, at + 1)
            at += length

    def leaf(self, at: int, before: list[str]) -> tuple[Call | None, int]:
        """What a placeholder replaces here, if anything, and how many tokens it covers."""
        token, length = self.sql.tokens[at], 1
        if token.kind == "function" and (of_path := self.path_function(at)):
            token, length = of_path, 4
        if token.kind == "variable":
            column, fields = self.names.reference(token)
            call = Call("column", (), token.location, column)
            for name in fields:
                call = Call(".", (call,), token.location, name)
            if len(token.path) > limits.NESTING:
                raise token.location.error(limits.TOO_DEEP)
            return call, length
        if token.kind == "subquery":
            return Call("subquery", (), token.location, token), 1
        if token.kind == "function" and token.text.lower() in AGGREGATES:
            return self.aggregate(at)
        if token.kind == "function":
            if self.has_inner_word(at):
                return None, 1
            functions.check_name(token.text.lower(), token.location)
            return Call(token.text.lower(), (), token.location), 1
        if token.kind == "word" and before[1:] == ["("] and before[0] in UNIT_FIRST:
            return Call("literal", (), token.location, literals.Literal("string", token.text)), 1
        if before[-1:] == ["ESCAPE"]:
            return None, 1
        if found := literals.read(self.sql.tokens, at):
            literal, length = found
            location = replace(token.location, end=self.sql.tokens[at + length - 1].location.end)
            return Call("literal", (), location, literal), length
        if token.text not in (_SIGNS if token.kind == "sign" else _WORDS):
            raise self.unknown_token(token)
        return None, 1

    def path_function(self, at: int) -> SqlToken | None:
        """`nodes(e)`, `size(e)` or `prev(e.amount)` as one token. So the size of a path needs none of its ids."""
        function, _, *rest = self.sql.tokens[at : at + 4]
        name, kind = function.text.lower(), None
        if len(rest) == 2 and rest[0].kind == "variable" and str(rest[1]) == ")":
            kind = self.names.kinds.get(rest[0].text)
        if (name, kind) == ("prev", "hop") or (name in ("nodes", "size") and kind == "path" and not rest[0].path):
            return replace(rest[0], function=name, location=replace(function.location, end=rest[1].location.end))
        if name in ("length", "relationships", "edges") and kind == "path" and not rest[0].path:
            path = quote_name(rest[0].text)
            raise function.location.error(
                f"{name} does not apply to a path. {path} is the array of its edges, and size({path}) their number."
            )
        if name == "prev":
            raise function.location.error(
                "prev takes one column of a path, inside its brackets, as in -[e WHERE e.amount < prev(e.amount)]->+."
            )
        if name == "nodes":
            raise function.location.error("nodes takes a path's variable, outside its brackets, as in nodes(e).")
        return None

    def aggregate(self, at: int) -> tuple[Call, int]:
        """An aggregate is one column to the expression around it."""
        tokens, depth = self.sql.tokens, 0
        arguments: list[list[SqlToken]] = [[]]
        for token in islice(tokens, at + 2, None):
            sign = token.text if token.kind == "sign" else ""
            depth += {"(": 1, "[": 1, ")": -1, "]": -1}.get(sign, 0)
            if depth < 0:
                break
            if sign == "," and not depth:
                arguments.append([])
            else:
                arguments[-1].append(token)
        length = 2 + sum(len(each) + 1 for each in arguments)
        whole = Sql(tokens[at : at + length])
        distinct = tokens[at + 2] == SqlToken("word", "DISTINCT")
        if distinct:
            del arguments[0][0]
        if not all(arguments):
            raise whole.location.error("An argument is missing here. Write as in count(*) or sum(y.amount).")
        written = tuple(Sql(tuple(each)) for each in arguments)
        call = AggregateCall(tokens[at].text.lower(), distinct, written, str(whole), whole.location)
        return Call("column", (), whole.location, self.names.aggregate(call)), length

    def has_inner_word(self, at: int) -> bool:
        function, depth = self.sql.tokens[at], 0
        if not (word := _INNER_WORDS.get(function.text)):
            return False
        for token in islice(self.sql.tokens, at + 1, None):
            depth += {"(": 1, ")": -1}.get(str(token), 0)
            if not depth or (depth, token.kind, token.text) == (1, "word", word):
                break
        if word == "AS" and not depth:
            raise function.location.error("A cast names its type after AS. Write it as CAST(y.amount AS DOUBLE).")
        return depth > 0

    def unknown_token(self, token: SqlToken) -> QueryError:
        written = token.location.written
        if token.kind == "sign":
            return token.location.error(f"{written!r} is not an operator here. See those in docs/expressions.md.")
        if token.text.startswith("CURRENT_"):
            return token.location.error(f"{written} is not allowed, since it changes from run to run. Write its value.")
        if written in self.names.kinds:
            return token.location.error(f"An operator or a comma is missing before {written!r}. Add it.")
        names = {kind: name for name, kind in reversed(list(self.names.kinds.items()))}
        if "value" in names:
            return token.location.error(f"Unknown variable {written!r}. {nearest(written, self.names.kinds)}")
        owner = quote_name(names.get("hop") or names.get("edge") or names.get("node") or "y")
        return token.location.error(
            f"Unknown variable {written!r}. Write a column as {owner}.{written} and a text as '{written}'. "
            + nearest(written, self.names.kinds)
        )
