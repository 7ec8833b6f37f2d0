"""Warnings about valid queries that are probably mistakes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from timedmotif.automaton import analysis, letters
from timedmotif.automaton.timed import in_ticks
from timedmotif.logic import FALSE
from timedmotif.plan.planner import Plan
from timedmotif.plan.predicates import needed_edges
from timedmotif.plan.variables import ends
from timedmotif.query.lexer import quote_name
from timedmotif.query.model import Automaton
from timedmotif.report import formatting
from timedmotif.report.explain import zones


def warnings(plan: Plan) -> list[str]:
    pairs = zip(formatting.titles(plan.query), formatting.automata(plan.query), strict=True)
    found = [f"{title}: {text}" for title, automaton in pairs for text in _of_automaton(plan, automaton)]
    found += _of_constraint(plan)
    if plan.query.outer:
        return [f"In a subquery: {text.replace('the answer is empty', 'it has no rows')}" for text in found]
    return [*found, *_of_pattern(plan), *(text for body in plan.subplans for text in warnings(body))]


def _of_automaton(plan: Plan, written: Automaton) -> Iterator[str]:
    timebase = plan.shape.timebase
    automaton = in_ticks(written, timebase)
    reached, connected = zones.reachable(automaton), analysis.reachable(automaton)

    def names(states: set[int]) -> str:
        return formatting.listed(quote_name(automaton.states[state]) for state in sorted(states))

    if not reached & automaton.accepting:
        guards = written.title != formatting.DEFAULT_TITLE or connected & automaton.accepting
        cause = "its bounds contradict each other" if guards else "no transition that can be taken leads to acceptance"
        yield f"it accepts nothing, because {cause}."
    if written.title != formatting.DEFAULT_TITLE:
        return  # the user cannot change the states of a named constraint
    if unreachable := set(range(len(automaton.states))) - connected:
        yield (
            f"unreachable state: no run gets from the start to {names(unreachable)}. "
            "Add a transition, or remove the state."
        )
    if blocked := connected - reached:
        yield f"unreachable state: the guards on the way to {names(blocked)} contradict each other. Is a reset missing?"
    useless = [
        each
        for each in written.transitions
        if not any(
            transition.letters for transition in in_ticks(replace(written, transitions=(each,)), timebase).transitions
        )
    ]
    for each in useless[:5]:
        text = formatting.transition_text(plan.query, each)
        yield f"{text} can never be taken: nothing satisfies its formula and its guard."
    readable = {state: analysis.letters_of(automaton.leaving[state]) for state in reached}
    if final := {state for state in reached & automaton.accepting if not readable[state]}:
        example = names({min(final)})
        yield (
            f"a run in the accepting state {names(final)} dies on the next snapshot, so it is accepted only if it "
            f"gets there at the graph's last timepoint. To stay accepted, add {example} -> {example} on true."
        )
    cannot_wait = {state for state in reached - final if not readable[state] & letters.EMPTY}
    for role, states in (
        ("accepting", cannot_wait & automaton.accepting),
        ("start", cannot_wait & {0} - automaton.accepting),
    ):
        if states:
            example = names({min(states)})
            yield (
                f"a run in the {role} state {names(states)} dies on the next snapshot at which none of its edges is "
                f"active, and every timepoint of the graph is a snapshot. To wait, add {example} -> {example} on {{}}."
            )


def _of_constraint(plan: Plan) -> Iterator[str]:
    bounds = plan.join_planner.predicates.bounds
    clashes = {end.edge for pair, most in bounds.items() if most + bounds.get(pair[::-1], -most) < 0 for end in pair}
    if plan.constraint == FALSE:
        yield "The constraint can never hold, so the answer is empty."
    elif clashes and clashes <= needed_edges(plan.constraint):
        names = formatting.listed(formatting.name(plan.query, "edge", edge) for edge in sorted(clashes))
        yield f"The constraint can never hold, so the answer is empty: no times of {names} meet all its bounds."


def _of_pattern(plan: Plan) -> Iterator[str]:
    query = plan.query
    terms = [ends(query, [edge]) for edge in plan.join_planner.required]
    parts = {
        tuple(sorted(analysis.reached([node], lambda at: (end for term in terms if at in term for end in term))))
        for node in range(len(query.nodes))
    }
    parts = {part for part in parts if len(part) > 1 or query.nodes[part[0]].constant is None}
    if len(parts) > 1:
        listed = " with ".join(
            f"({', '.join(formatting.name(query, 'node', n) for n in part)})" for part in sorted(parts)
        )
        yield (
            f"The pattern is a cross product of {listed}: these parts share no node, so every matching of one is "
            "paired with every matching of the other. If they should meet, give them a common variable."
        )
