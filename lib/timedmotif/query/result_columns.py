"""The columns of a result, and their names."""

from __future__ import annotations

from collections import Counter

from timedmotif.query import syntax
from timedmotif.query.model import ColumnReference, Output
from timedmotif.query.names import Names


def outputs(items: tuple[syntax.Output, ...], names: Names) -> tuple[Output, ...]:
    return tuple(output(name, item.expression, names) for name, item in zip(column_names(items), items, strict=True))


def output(name: str, sql: syntax.Sql, names: Names) -> Output:
    if token := lone_name(sql):
        column, fields = names.reference(token)
        if not fields:
            return Output(name, ColumnReference.of(column, str(token), token.location), column, sql.location)
    from timedmotif.query.sql.expression import value  # sqlglot is slow to import

    return Output(name, value(sql, names), None, sql.location)


def lone_name(sql: syntax.Sql) -> syntax.SqlToken | None:
    """The expression's token, if it is just `a` or `y.amount`."""
    first, *more = sql.tokens
    return first if first.kind == "variable" and not more else None


def column_names(written: tuple[syntax.Output, ...]) -> list[str]:
    """Names that differ even when case is ignored, as Spark and Delta need. A name given with AS is never changed."""
    taken: set[str] = set()
    for name in (item.name for item in written if item.name):
        if name.text.casefold() in taken or not name.text:
            raise name.location.error(f"The name {name.text!r} is empty or, ignoring case, used twice. Choose another.")
        taken.add(name.text.casefold())
    paths = [(token.text, *token.path) if (token := lone_name(each.expression)) else () for each in written]
    uses = Counter(taken) + Counter(
        p[-1].casefold() for p, each in zip(paths, written, strict=True) if p and not each.name
    )
    names, repeats = [], Counter[str]()
    for number, (item, path) in enumerate(zip(written, paths, strict=True), 1):
        if item.name:
            names.append(item.name.text)
            continue
        stem = f"column{number}" if not path else path[-1] if uses[path[-1].casefold()] == 1 else "_".join(path)
        chosen = stem
        while chosen.casefold() in taken or (chosen != stem and chosen.casefold() in uses):
            repeats[stem] += 1
            chosen = f"{stem}_{repeats[stem] + 1}"
        taken.add(chosen.casefold())
        names.append(chosen)
    return names
