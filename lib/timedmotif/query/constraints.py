"""Checks the WHEN clause and turns it into a formula of automata."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from timedmotif.errors import nearest
from timedmotif.logic import TRUE, And, Atom, Formula, Not, all_of, any_of, atoms
from timedmotif.query import limits, model, named, syntax
from timedmotif.query.pattern import Scope
from timedmotif.query.syntax import Amount, Call, Chain, Name
from timedmotif.timebase import SECONDS

# The constraints over a list of edges: how each is built, the fewest edges, and the bounds that it takes.
_LISTS = {
    "sequence": (named.sequence, 1, ("gap", "span")),
    "alternate": (named.alternate, 1, ("gap", "span")),
    "overlap": (named.overlap, 1, ("gap", "span")),
    "unanswered": (named.unanswered, 2, ("gap",)),
    "always_together": (named.always_together, 1, ()),
    "never_together": (named.never_together, 1, ()),
    "whenever": (named.whenever, 2, ()),
}


def constraint(formula: Formula[syntax.Automaton | Call], scope: Scope) -> Formula[model.Automaton]:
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
    if part.name not in _LISTS and part.name != "starts":
        raise part.place.error(f"Unknown constraint {part.name!r}. {nearest(part.name, [*_LISTS, 'starts', 'count'])}")
    if part.result:
        raise part.result[1].place.error(f"Only count is compared with a number. {part.name}(...) is true or false.")
    return _starts(part, scope) if part.name == "starts" else Atom(_over_list(part, scope))


def _automaton(automaton: syntax.Automaton, scope: Scope) -> model.Automaton:
    if not automaton.starts or not automaton.accept:
        missing = "accept" if automaton.starts else "start"
        raise automaton.place.error(f"This automaton has no {missing} line. Add one, as in '{missing} s0'.")
    start, *others = automaton.starts
    if others:
        raise others[0].place.error("An automaton has one start state. For a choice, join two automata with 'or'.")
    moves = automaton.transitions
    moving = [state for move in moves for state in (move.source, move.target)]
    _at_most([start, *moving], limits.STATES, "states")
    guarded = [chain.first for move in moves if move.guard for chain in atoms(move.guard)]
    _at_most([*guarded, *(clock for move in moves for clock in move.resets)], limits.CLOCKS, "clocks")
    known = dict.fromkeys(state.text for state in moving)
    if start in automaton.accept:
        known[start.text] = None
    for state in (start, *automaton.accept):
        if state.text not in known:
            mend = nearest(state.text, known) or "Add a transition."
            raise state.place.error(f"Unknown state {state.text!r}: it occurs in no transition. {mend}")
    transitions = tuple(
        model.Transition(
            move.source.text,
            move.target.text,
            scope.activity(move.on) if move.on else TRUE,
            _guard(move.guard) if move.guard else TRUE,
            _texts(move.resets),
        )
        for move in moves
    )
    return model.Automaton(start.text, _texts(automaton.accept), transitions)


def _texts(names: Iterable[Name]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.text for name in names))


def _at_most(names: list[Name], limit: int, what: str) -> None:
    if len(texts := _texts(names)) > limit:
        extra = next(name for name in names if name.text == texts[limit])
        raise extra.place.error(
            f"An automaton may have at most {limit:,} {what}. Split it, and join the parts with 'and'."
        )


def _guard(formula: Formula[Chain]) -> Formula[model.Guard]:
    if isinstance(formula, Not):
        return Not(_guard(formula.part))
    if isinstance(formula, Atom):
        return Atom(model.Guard(formula.value.first.text, *_limit(formula.value)))
    return (all_of if isinstance(formula, And) else any_of)([_guard(part) for part in formula.parts])


def _limit(chain: Chain) -> named.Limit:
    (comparison, amount), *more = chain.links
    if more or not isinstance(amount, Amount):
        raise chain.first.place.error("Compare with one number or duration at a time, as in gap >= 1m, gap <= 1h.")
    return comparison, model.Bound(
        Fraction(amount.number) * SECONDS.get(amount.unit, 1), bool(amount.unit), amount.place
    )


def _variable(argument: syntax.Activity | Chain) -> Name | None:
    return argument.value if isinstance(argument, Atom) and isinstance(argument.value, Name) else None


def _over_list(call: Call, scope: Scope) -> model.Automaton:
    build, fewest, options = _LISTS[call.name]
    edges: list[int] = []
    bounds: dict[str, list[named.Limit]] = {"gap": [], "span": []}
    for argument in call.arguments:
        if isinstance(argument, Chain):
            word = argument.first
            if word.text.lower() not in options:
                takes = f"bounds on {' and '.join(options)} only" if options else "edge variables only"
                raise word.place.error(f"{call.name} has no {word.text!r}: it takes {takes}.")
            bounds[word.text.lower()].append(_limit(argument))
        elif name := _variable(argument):
            edges.append(scope.edge(name))
        else:
            raise call.place.error(f"{call.name} takes edge variables, not formulas. Write an automaton for those.")
    if len(edges) < fewest:
        raise call.place.error(f"{call.name} needs {fewest} or more edge variables, as in {call.name}(y1, y2).")
    if call.name == "unanswered" and not bounds["gap"]:
        raise call.place.error("unanswered needs a gap that says how long to wait, as in unanswered(y1, y2, gap > 10).")
    request = named.Request(str(call), tuple(edges), tuple(bounds["gap"]), tuple(bounds["span"]))
    if call.name == "sequence" and request.allows_ties and len(edges) > limits.TIED_STEPS:
        raise call.place.error(f"A sequence with ties may have at most {limits.TIED_STEPS} steps. Shorten it.")
    automaton = build(request)
    if len({state for move in automaton.transitions for state in (move.source, move.target)}) > limits.STATES:
        raise call.place.error(f"This needs more than {limits.STATES:,} states, which is the limit. Shorten it.")
    return automaton


def _starts(call: Call, scope: Scope) -> Formula[model.Automaton]:
    chain, *more = call.arguments
    if not more and (name := _variable(chain)):
        return Atom(named.sequence(named.Request(str(call), (scope.edge(name),))))
    if more or not isinstance(chain, Chain):
        raise call.place.error("starts takes one chain of comparisons, as in starts(y1 < y2 <= y3).")
    pairs, left = [], chain.first
    for comparison, right in chain.links:
        if isinstance(right, Amount):
            raise right.place.error("starts compares edge variables with each other, as in starts(y1 < y2).")
        title = f"starts({left} {comparison} {right})"
        pairs.append(Atom(named.starts(title, scope.edge(left), comparison, scope.edge(right))))
        left = right
    return all_of(pairs)


def _count(call: Call, scope: Scope) -> model.Automaton:
    formula, *more = call.arguments
    if more or isinstance(formula, Chain) or not call.result:
        raise call.place.error("count takes one formula and is compared with a number, as in count(y1 and y2) >= 5.")
    comparison, amount = call.result
    if amount.unit:
        raise amount.place.error("count counts snapshots, so its bound is a plain number. Remove the unit.")
    return named.count(str(call), scope.activity(formula), comparison, Fraction(amount.number))
