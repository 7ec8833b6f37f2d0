"""What the names in an expression refer to. That depends on the clause in which it stands."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from timedmotif.query import syntax
from timedmotif.query.model import Column, Cutoff, Location, NamedSequence, Query, Subquery
from timedmotif.query.pattern import Scope
from timedmotif.query.syntax import Sql, SqlToken

AGGREGATES = ("count", "sum", "avg", "min", "max", "count_if", "collect_set", "percentile")
SEQUENCE_FIELDS = ("start", "end", "times")

Reference = tuple[Column, tuple[str, ...]]  # a column, and the fields of a struct that are read from it in turn


class AggregateCall(NamedTuple):
    """An aggregate as it was written. `count(*)` has no argument."""

    function: str
    distinct: bool
    arguments: tuple[Sql, ...]
    text: str
    location: Location


class Names(Protocol):
    @property
    def kinds(self) -> Mapping[str, str]:
        """The names in scope, each a `node`, `edge`, `path` (in its brackets, `hop`), `sequence` or `value`."""

    def reference(self, token: SqlToken) -> Reference:
        """What a name, with the names after its dots, refers to."""

    def subquery(self, token: SqlToken, cutoff: Cutoff) -> Column:
        """The column with a subquery's result."""

    def aggregate(self, call: AggregateCall) -> Column:
        """The column with an aggregate's result."""


class MatchNames:
    """The names of one matching: its variables and, after WHERE, its named sequences."""

    def __init__(self, scope: Scope, check_body: Callable[[syntax.Query, Scope], Query]) -> None:
        self._scope, self._check_body = scope, check_body
        self.subqueries: list[Subquery] = []
        self.sequences: tuple[NamedSequence, ...] = ()
        self.in_where = False

    @property
    def kinds(self) -> Mapping[str, str]:
        return self._scope.kinds | {each.name: "sequence" for each in self.sequences}

    def reference(self, token: SqlToken) -> Reference:
        for position, sequence in enumerate(self.sequences):
            if sequence.name != token.text:
                continue
            name = syntax.Name(token.text)
            if self.in_where:
                raise token.location.error(
                    f"The times of {name} are known only after WHEN. Test them in a later clause, "
                    f"as in WITH {name}.start AS began WHERE began > ..."
                )
            if not token.path or token.path[0].lower() not in SEQUENCE_FIELDS:
                raise token.location.error(f"{name} names a sequence. Write {name}.start, {name}.end or {name}.times.")
            return Column("sequence", position, token.path[0].lower()), token.path[1:]
        return self._scope.column(token), token.path[1:]

    def subquery(self, token: SqlToken, cutoff: Cutoff) -> Column:
        assert token.body is not None
        body = self._check_body(token.body, self._scope)
        if token.text == "VALUE":
            _check_single_value(body, token.location)
        if token.text == "EXISTS":
            cutoff = Cutoff(1, 1)
        subquery = Subquery(token.text, body, str(token), cutoff, token.location)
        if subquery not in self.subqueries:
            self.subqueries.append(subquery)
        return Column("subquery", self.subqueries.index(subquery), "")

    def aggregate(self, call: AggregateCall) -> Column:
        raise call.location.error(
            f"{call.function} is an aggregate, and WHERE sees one matching at a time. "
            f"Group first, as in WITH a, {call.text} AS n WHERE n > 1."
        )


def _check_single_value(body: Query, location: Location) -> None:
    last = body.projections[-1] if body.projections else None
    if last is None or last.width != 1 or not last.aggregates or last.keys:
        raise location.error("VALUE returns one aggregate with no key. End it as in RETURN sum(y.amount).")
    if last.conditions or last.limit is not None:
        raise location.error("VALUE always has one value, so it cannot end in WHERE or LIMIT. Remove that.")
