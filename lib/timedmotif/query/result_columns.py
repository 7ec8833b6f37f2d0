"""The columns of a result, and their names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from timedmotif.dialect import DialectName
from timedmotif.query import syntax
from timedmotif.query.model import Column, Expression, Location, Output
from timedmotif.query.pattern import Scope


@dataclass(frozen=True)
class _ColumnReference:
    """An expression that is one column, and so needs no SQL parser."""

    text: str
    columns: Mapping[Column, Location] = field(compare=False)

    def sql(self, dialect: DialectName, names: Mapping[Column, str], types: Mapping[Column, str]) -> str:
        return names[next(iter(self.columns))]


def outputs(written: tuple[syntax.Output, ...], scope: Scope) -> tuple[Output, ...]:
    """RETURN, or else the id of each named variable."""
    written = written or tuple(
        syntax.Output(syntax.Sql((syntax.SqlToken("variable", name),))) for name in scope.variables
    )
    results = []
    for name, output in zip(_names(written), written, strict=True):
        token, column = _lone_variable(output), None
        if token and len(token.path) < 2:
            column = scope.column(token)
            expression: Expression = _ColumnReference(str(token), {column: token.location})
        else:
            from timedmotif.query.sql.expression import value  # sqlglot is slow to import

            expression = value(output.expression, scope)
        results.append(Output(name, expression, column))
    return tuple(results)


def _lone_variable(output: syntax.Output) -> syntax.SqlToken | None:
    first, *more = output.expression.tokens
    return first if first.kind == "variable" and not more else None


def _names(written: tuple[syntax.Output, ...]) -> list[str]:
    """Names that differ even when case is ignored, as Spark and Delta need. A name given with AS is never changed."""
    taken: set[str] = set()
    for name in (output.name for output in written if output.name):
        if name.text.casefold() in taken or not name.text:
            raise name.location.error(f"The name {name.text!r} is empty or, ignoring case, used twice. Choose another.")
        taken.add(name.text.casefold())
    paths = [(token.text, *token.path) if (token := _lone_variable(each)) else () for each in written]
    uses = Counter(taken) + Counter(
        p[-1].casefold() for p, each in zip(paths, written, strict=True) if p and not each.name
    )
    names, repeats = [], Counter[str]()
    for number, (output, path) in enumerate(zip(written, paths, strict=True), 1):
        if output.name:
            names.append(output.name.text)
            continue
        stem = f"column{number}" if not path else path[-1] if uses[path[-1].casefold()] == 1 else "_".join(path)
        chosen = stem
        while chosen.casefold() in taken or (chosen != stem and chosen.casefold() in uses):
            repeats[stem] += 1
            chosen = f"{stem}_{repeats[stem] + 1}"
        taken.add(chosen.casefold())
        names.append(chosen)
    return names
