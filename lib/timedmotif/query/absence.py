"""Finds the constraints that ask for an edge's absence. Where each event is an edge, those are rarely meant."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from timedmotif.logic import TRUE, Atom, Formula, Not, atoms
from timedmotif.query import syntax
from timedmotif.query.syntax import Amount, Chain, Name, NamedConstraint

_OPPOSITE = {">": "<=", ">=": "<"}


def absence_warnings(query: syntax.Query) -> tuple[str, ...]:
    """One warning for each such constraint, with the subquery that asks about all events."""
    terms = {
        edge.name: syntax.Term(term.nodes[number : number + 2], (edge,), term.optional)
        for term in query.terms
        for number, edge in enumerate(term.edges)
        if edge.name and not edge.hops
    }
    optional = [name for name, term in terms.items() if term.optional]
    paths = [edge.name for term in query.terms for edge in term.edges if edge.name and edge.hops]
    warnings = []
    for constraint, positive in _signed(query.when or TRUE, True):
        for absent, inner, outer in _absences(constraint, positive, optional):
            if absent in terms:
                title = constraint if isinstance(constraint, NamedConstraint) else "the automaton"
                if _names_any(constraint, paths):  # a subquery cannot use an outer path
                    mend = f"To judge all the events between {absent}'s ends together, leave out --edge-per-event."
                else:
                    mend = (
                        f"To ask that there is none, move {absent} into a subquery: "
                        f"WHERE NOT EXISTS {{ {replace(terms[absent], optional=False)} WHEN {inner} }}{outer}"
                    )
                warnings.append(
                    f"With --edge-per-event, {absent} is one event, so {'' if positive else 'not '}{title} is judged "
                    f"for each such event alone. {mend}"
                )
                break
    return tuple(warnings)


def _names_any(constraint: syntax.Automaton | NamedConstraint, names: list[Name]) -> bool:
    if isinstance(constraint, syntax.Automaton):
        return False
    formulas = (each for each in constraint.arguments if not isinstance(each, Chain))
    return any(name in names for formula in formulas for name in atoms(formula))


def _signed(
    formula: Formula[syntax.Automaton | NamedConstraint], positive: bool
) -> Iterator[tuple[syntax.Automaton | NamedConstraint, bool]]:
    if isinstance(formula, Atom):
        yield formula.value, positive
    elif isinstance(formula, Not):
        yield from _signed(formula.part, not positive)
    else:
        for part in formula.parts:
            yield from _signed(part, positive)


def _absences(
    constraint: syntax.Automaton | NamedConstraint, positive: bool, optional: list[Name]
) -> Iterator[tuple[Name, str, str]]:
    """Each edge that must be absent, the subquery's constraint, and the clause that is left outside."""
    if isinstance(constraint, syntax.Automaton):
        tests = [test for transition in constraint.transitions for test in atoms(transition.on or TRUE)]
        yield from ((name, "...", "") for name in optional if name in tests)
        return
    formulas = [each for each in constraint.arguments if not isinstance(each, Chain)]
    bounds = [each for each in constraint.arguments if isinstance(each, Chain)]
    names = [name for formula in formulas for name in atoms(formula) if isinstance(name, Name)]
    likeliest_first = [name for name in names if name in optional] or names[::-1]
    unnamed = replace(constraint, alias=None)
    if constraint.name == "unanswered" and len(names) > 1:
        waits = [f", gap {_OPPOSITE[sign]} {wait}" for each in bounds for sign, wait in each.links if sign in _OPPOSITE]
        alone = replace(unnamed, arguments=(formulas[0], *bounds))
        yield names[1], f"sequence({names[0]}, {names[1]}{''.join(waits)})", f" WHEN {alone}"
    elif constraint.name == "sequence" and any(isinstance(each, Not) for each in formulas):
        at = next(number for number, each in enumerate(formulas) if isinstance(each, Not))
        after = next(syntax.show(each) for each in formulas[at:] if not isinstance(each, Not))
        rest = replace(constraint, arguments=tuple(each for each in constraint.arguments if each is not formulas[at]))
        yield names[at], f"sequence({names[at - 1]}, {names[at]}, {after})", f" WHEN {rest}"
    elif constraint.name in ("sequence", "overlap") and not positive and (len(names) > 1 or names[0] in optional):
        yield likeliest_first[0], str(unnamed), ""
    elif constraint.name == "never_together" and positive and len(names) > 1:
        yield likeliest_first[0], f"overlap({', '.join(map(str, names))})", ""
    elif constraint.name == "count" and positive and names and constraint.result and _is_none(*constraint.result):
        yield likeliest_first[0], f"{replace(unnamed, result=None)} > 0", ""


def _is_none(comparison: str, amount: Amount) -> bool:
    return (comparison, amount.number) in (("=", 0), ("<=", 0), ("<", 1))
