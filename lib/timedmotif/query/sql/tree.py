"""Parses SQL tokens into a small tree of calls, with sqlglot. Any node that is not listed here is refused."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlglot import exp
from sqlglot.dialects.spark import Spark
from sqlglot.errors import ParseError

from timedmotif.query import limits
from timedmotif.query.model import Location
from timedmotif.query.names import Names
from timedmotif.query.sql import literals
from timedmotif.query.sql.placeholders import Call, Placeholders
from timedmotif.query.syntax import Sql

_OPERATORS: dict[type, str] = {
    exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.Mod: "%", exp.IntDiv: "div", exp.DPipe: "||",
    exp.BitwiseAnd: "&", exp.BitwiseOr: "|", exp.BitwiseXor: "^",
    exp.EQ: "=", exp.NEQ: "<>", exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">=", exp.NullSafeEQ: "<=>",
    exp.Like: "like", exp.ILike: "ilike", exp.RegexpLike: "rlike",
}  # fmt: skip
_PARTS: dict[type, tuple[str, tuple[str, ...]]] = {
    exp.Not: ("not", ("this",)),
    exp.Neg: ("negative", ("this",)),
    exp.Between: ("between", ("this", "low", "high")),
    exp.In: ("in", ("this", "expressions")),
    exp.Bracket: ("[]", ("this", "expressions")),
    exp.Extract: ("extract", ("this", "expression")),
    exp.Substring: ("substring", ("this", "start", "length")),
    exp.StrPosition: ("locate", ("substr", "this", "position")),
}
_CONSTANTS = {exp.Null: "void", exp.Boolean: "boolean", exp.Literal: "string"}
_TESTS = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ, exp.Like, exp.ILike,
          exp.RegexpLike, exp.Is, exp.In, exp.Between)  # fmt: skip
# sqlglot and Spark give these different precedence, so mixing them needs parentheses.
_AMBIGUOUS = (exp.DPipe, exp.BitwiseAnd, exp.BitwiseOr, exp.BitwiseXor)
_LOCK = threading.Lock()


def parse(sql: Sql, names: Names) -> Call:
    placeholders = Placeholders(sql, names)
    tokens = list(placeholders.tokens())
    with _deep_recursion():
        try:
            (parsed,) = Spark().parser().parse_into(exp.Condition, tokens, "")
        except ParseError as error:
            if isinstance(getattr(error.__cause__, "__cause__", None), RecursionError):
                raise sql.location.error(limits.TOO_DEEP) from None
            at = error.errors[0].get("line") if error.errors else None
            location = sql.tokens[at - 1].location if at else sql.location
            raise location.error(
                "This is not a valid SQL expression. Look for a missing operator, comma or value."
            ) from None
        except RecursionError:
            raise sql.location.error(limits.TOO_DEEP) from None
        return _CallBuilder(sql, placeholders.leaves).call(parsed, 0)


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """sqlglot takes some 30 frames for each level of brackets."""
    with _LOCK:
        before = sys.getrecursionlimit()
        sys.setrecursionlimit(before + 40 * limits.NESTING)
        try:
            yield
        finally:
            sys.setrecursionlimit(before)


@dataclass
class _CallBuilder:
    sql: Sql
    leaves: dict[str, Call]

    def call(self, node: Any, depth: int) -> Call:
        while isinstance(node, exp.Paren):
            node = node.this
        if isinstance(node, exp.Column | exp.Var) and node.name in self.leaves:
            return self.leaves[node.name]
        if type(node) in _CONSTANTS:
            return Call("literal", (), Location(), literals.Literal(_CONSTANTS[type(node)], node.this))
        if depth >= limits.NESTING:
            raise self.sql.location.error(limits.TOO_DEEP)
        head, parts, negated = self.split(node)
        arguments = tuple([self.call(part, depth + 1) for part in parts])
        locations = [
            location for location in (head.location, *(each.location for each in arguments)) if location.text
        ] or [self.sql.location]
        location = Location(
            locations[0].text, min(each.start for each in locations), max(each.end for each in locations)
        )
        call = Call(head.name, arguments, location, head.value)
        return Call("not", (call,), location) if negated else call

    def split(self, node: Any) -> tuple[Call, list[Any], bool]:
        """A node's operation, its operands, and whether it is negated."""
        self.check_precedence(node)
        kind, args = type(node), node.args
        name, parts, negated = "", [args.get("this"), args.get("expression")], bool(args.get("negate"))
        if kind is exp.Anonymous and node.name in self.leaves:
            return self.leaves[node.name], node.expressions, False
        if isinstance(node, exp.Cast):
            return self.leaves[node.to.expressions[0].name], [node.this], False
        if kind is exp.In and args.get("field"):
            raise self.location(node).error(
                "IN takes values in parentheses, as in IN ($one, $other), or a parameter that is a list in Python or "
                "the settings file. For an array, write array_contains(nodes(e), a)."
            )
        if kind in _OPERATORS:
            name = _OPERATORS[kind]
        elif kind in _PARTS:
            name, keys = _PARTS[kind]
            parts = [
                part for key in keys for part in (node.expressions if key == "expressions" else [args.get(key)]) if part
            ]
        elif kind in (exp.And, exp.Or):  # a long chain is flat, not deep
            name, parts = node.key, list(node.flatten(unnest=False))
        elif kind is exp.NullSafeNEQ or (kind is exp.Is and isinstance(node.expression, exp.Boolean)):
            name, negated = "<=>", negated != (kind is exp.NullSafeNEQ)
        elif kind is exp.Is and isinstance(node.expression, exp.Null):
            name, parts = "isnull", [node.this]
        elif kind is exp.Escape and isinstance(node.this, exp.Like | exp.ILike):
            head, parts, negated = self.split(node.this)
            return head, [*parts, node.expression], negated
        elif kind is exp.Trim:
            name = {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(args.get("position"), "trim")
            parts = [part for part in reversed(parts) if part]
        elif kind is exp.Case:
            name, parts = "case of" if node.this else "case when", [node.this] if node.this else []
            parts += [part for branch in args["ifs"] for part in (branch.this, branch.args["true"])]
            parts.append(args.get("default") or exp.Null())
        if not name or not all(parts):
            raise self.location(node).error(
                "This form is not supported: WHERE and RETURN take scalar expressions only."
            )
        return Call(name, (), Location()), parts, negated

    def check_precedence(self, node: Any) -> None:
        for part in (node.args.get("this"), node.args.get("expression")):
            if isinstance(node, _TESTS):
                mixed = isinstance(part, _TESTS)
            else:
                conflicting = (*_AMBIGUOUS, exp.Add, exp.Sub) if isinstance(node, exp.DPipe) else _AMBIGUOUS
                mixed = isinstance(node, _AMBIGUOUS) and isinstance(part, conflicting) and type(part) is not type(node)
            if mixed:
                raise self.location(node).error(
                    "It is not clear which operator comes first. Add parentheses, or join comparisons with AND."
                )

    def location(self, node: Any) -> Location:
        names = (each.name for each in node.find_all(exp.Column))
        return next((self.leaves[name].location for name in names if name in self.leaves), self.sql.location)
