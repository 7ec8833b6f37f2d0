"""Checks the WHEN clause and turns it into a formula of automata."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import TypeAlias

from timedmotif.errors import nearest
from timedmotif.logic import TRUE, And, Atom, Formula, Not, all_of, any_of, atoms
from timedmotif.query import limits, model, named, syntax
from timedmotif.query.pattern import Scope
from timedmotif.query.syntax import Amount, Chain, Name, NamedConstraint
from timedmotif.timebase import SECONDS

# The constraints over a list of edges: each one's builder, minimum number of edges, and allowed bounds.
_LIST_CONSTRAINTS = {
    "sequence": (named.sequence, 1, ("gap", "span")),
    "alternate": (named.alternate, 1, ("gap", "span")),
    "overlap": (named.overlap, 1, ("gap", "span")),
    "unanswered": (named.unanswered, 1, ("gap",)),
    "always_together": (named.always_together, 1, ()),
    "never_together": (named.never_together, 1, ()),
    "whenever": (named.whenever, 2, ()),
}


Constraint: TypeAlias = model.Automaton | model.PathConstraint


def constraint(formula: Formula[syntax.Automaton | NamedConstraint], scope: Scope) -> Formula[Constraint]:
    if isinstance(formula, Not):
        return Not(constraint(formula.part, scope))
    if not isinstance(formula, Atom):
        parts = [constraint(part, scope) for part in formula.parts]
        return all_of(parts) if isinstance(formula, And) else any_of(parts)
    part = formula.value
    if isinstance(part, syntax.Automaton):
        return Atom(_automaton(part, scope))
    if part.name == "count":
        return Atom(_count(part, scope))
    if part.name not in _LIST_CONSTRAINTS and part.name != "starts":
        raise part.location.error(
            f"Unknown constraint {part.name!r}. {nearest(part.name, [*_LIST_CONSTRAINTS, 'starts', 'count'])}"
        )
    if part.result:
        raise part.result[1].location.error(f"Only count is compared with a number. {part.name}(...) is true or false.")
    return _starts(part, scope) if part.name == "starts" else Atom(_list_constraint(part, scope))


def named_sequences(
    formula: Formula[syntax.Automaton | NamedConstraint], scope: Scope, top_level: bool = True
) -> tuple[model.NamedSequence, ...]:
    """Each `sequence(...) AS name`."""
    if isinstance(formula, Not):
        return named_sequences(formula.part, scope, top_level=False)
    if not isinstance(formula, Atom):
        top_level = top_level and isinstance(formula, And)
        found = tuple(each for part in formula.parts for each in named_sequences(part, scope, top_level))
        aliases = [part.alias for part in atoms(formula) if isinstance(part, NamedConstraint) and part.alias]
        for number, alias in enumerate(aliases):
            if alias in aliases[:number]:
                raise alias.location.error(f"{alias.text!r} is already in use. Give this sequence another name.")
        return found
    call = formula.value
    if not isinstance(call, NamedConstraint) or call.alias is None:
        return ()
    location = call.alias.location
    if call.name != "sequence":
        raise location.error(f"Only a sequence has times that can be named, and this is {call.name}. Remove the AS.")
    if not top_level:
        raise location.error("A sequence under 'or' or 'not' may have no times. Name one that is joined by 'and'.")
    if call.alias.text in scope.variables:
        raise location.error(f"{call.alias.text!r} is already in use. Give this sequence another name.")
    steps = _list_constraint(replace(call, alias=None), scope).steps
    assert steps is not None
    return (model.NamedSequence(call.alias.text, steps),)


def _automaton(automaton: syntax.Automaton, scope: Scope) -> model.Automaton:
    if not automaton.starts or not automaton.accept:
        missing = "accept" if automaton.starts else "start"
        raise automaton.location.error(f"This automaton has no {missing} line. Add one, as in '{missing} s0'.")
    start, *others = automaton.starts
    if others:
        raise others[0].location.error("An automaton has one start state. For a choice, join two automata with 'or'.")
    written = automaton.transitions
    mentioned = [state for transition in written for state in (transition.source, transition.target)]
    _check_limit([start, *mentioned], limits.STATES, "states")
    guarded = [chain.first for transition in written if transition.guard for chain in atoms(transition.guard)]
    _check_limit([*guarded, *(clock for transition in written for clock in transition.resets)], limits.CLOCKS, "clocks")
    known = dict.fromkeys(state.text for state in mentioned)
    if start in automaton.accept:
        known[start.text] = None
    for state in (start, *automaton.accept):
        if state.text not in known:
            advice = nearest(state.text, known) or "Add a transition."
            raise state.location.error(f"Unknown state {state.text!r}: it occurs in no transition. {advice}")
    transitions = tuple(
        model.Transition(
            transition.source.text,
            transition.target.text,
            scope.activity(transition.on) if transition.on else TRUE,
            _guard(transition.guard) if transition.guard else TRUE,
            _texts(transition.resets),
        )
        for transition in written
    )
    return model.Automaton(start.text, _texts(automaton.accept), transitions)


def _texts(names: Iterable[Name]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.text for name in names))


def _check_limit(names: list[Name], limit: int, what: str) -> None:
    if len(texts := _texts(names)) > limit:
        extra = next(name for name in names if name.text == texts[limit])
        raise extra.location.error(
            f"An automaton may have at most {limit:,} {what}. Split it, and join the parts with 'and'."
        )


def _guard(formula: Formula[Chain]) -> Formula[model.Guard]:
    if isinstance(formula, Not):
        return Not(_guard(formula.part))
    if isinstance(formula, Atom):
        return Atom(model.Guard(formula.value.first.text, *_comparison(formula.value)))
    return (all_of if isinstance(formula, And) else any_of)([_guard(part) for part in formula.parts])


def _comparison(chain: Chain) -> named.BoundTest:
    (comparison, amount), *more = chain.links
    if more or not isinstance(amount, Amount):
        raise chain.first.location.error("Compare with one number or duration at a time, as in gap >= 1m, gap <= 1h.")
    return comparison, model.Bound(
        Fraction(amount.number) * SECONDS.get(amount.unit, 1), bool(amount.unit), amount.location
    )


def _variable(argument: syntax.Activity | Chain) -> Name | None:
    return argument.value if isinstance(argument, Atom) and isinstance(argument.value, Name) else None


def _list_constraint(call: NamedConstraint, scope: Scope) -> Constraint:
    build, min_edges, options = _LIST_CONSTRAINTS[call.name]
    edges: list[int] = []
    absent: list[tuple[int, int]] = []
    bounds: dict[str, list[named.BoundTest]] = {"gap": [], "span": []}
    for argument in call.arguments:
        if isinstance(argument, Chain):
            word = argument.first
            if word.text.lower() not in options:
                takes = f"bounds on {' and '.join(options)} only" if options else "edge variables only"
                raise word.location.error(f"{call.name} has no {word.text!r}: it takes {takes}.")
            bounds[word.text.lower()].append(_comparison(argument))
        elif name := _variable(argument):
            edges.append(scope.edge_or_path(name))
        elif call.name == "sequence" and isinstance(argument, Not) and (name := _variable(argument.part)):
            absent.append((len(edges), scope.edge_or_path(name)))
        else:
            raise call.location.error(f"{call.name} takes edge variables, not formulas. Write an automaton for those.")
    if any(step in (0, len(edges)) for step, _ in absent):
        raise call.location.error(
            "A not stands between two steps, as in sequence(a, not b, c). For nothing after an event, write "
            "unanswered(a, b, gap > 10); for nothing before it, WHERE NOT EXISTS { ... }."
        )
    paths = [scope.edges[edge].path for edge in edges]
    if sum(path.fewest if path else 1 for path in paths) < min_edges:
        raise call.location.error(f"{call.name} needs {min_edges} or more edge variables, as in {call.name}(y1, y2).")
    if call.name == "unanswered" and not bounds["gap"]:
        raise call.location.error(
            "unanswered needs a gap that says how long to wait, as in unanswered(y1, y2, gap > 10)."
        )
    arguments = named.Arguments(str(call), tuple(edges), tuple(bounds["gap"]), tuple(bounds["span"]), tuple(absent))
    if any(paths) or any(scope.edges[edge].path for _, edge in absent):
        ties = arguments.allows_ties or call.name != "sequence"
        steps = model.Steps(arguments.edges, arguments.absent, arguments.gap, arguments.span, ties)
        return model.PathConstraint(call.name, str(call), steps)
    if call.name == "sequence" and arguments.allows_ties and len(edges) > limits.TIED_STEPS:
        raise call.location.error(f"A sequence with ties may have at most {limits.TIED_STEPS} steps. Shorten it.")
    automaton = build(arguments)
    states = {state for transition in automaton.transitions for state in (transition.source, transition.target)}
    if len(states) > limits.STATES:
        raise call.location.error(f"This needs more than {limits.STATES:,} states, which is the limit. Shorten it.")
    return automaton


def _starts(call: NamedConstraint, scope: Scope) -> Formula[model.Automaton]:
    chain, *more = call.arguments
    if not more and (name := _variable(chain)):
        return Atom(named.sequence(named.Arguments(str(call), (scope.edge(name),))))
    if more or not isinstance(chain, Chain):
        raise call.location.error("starts takes one chain of comparisons, as in starts(y1 < y2 <= y3).")
    pairs, left = [], chain.first
    for comparison, right in chain.links:
        if isinstance(right, Amount):
            raise right.location.error("starts compares edge variables with each other, as in starts(y1 < y2).")
        title = f"starts({left} {comparison} {right})"
        pairs.append(Atom(named.starts(title, scope.edge(left), comparison, scope.edge(right))))
        left = right
    return all_of(pairs)


def _count(call: NamedConstraint, scope: Scope) -> model.Automaton:
    formula, *more = call.arguments
    if more or isinstance(formula, Chain) or not call.result:
        raise call.location.error("count takes one formula and is compared with a number, as in count(y1 and y2) >= 5.")
    comparison, amount = call.result
    if amount.unit:
        raise amount.location.error("count counts snapshots, so its bound is a plain number. Remove the unit.")
    return named.count(str(call), scope.activity(formula), comparison, Fraction(amount.number))
