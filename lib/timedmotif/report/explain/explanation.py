"""What a query means and how it will run."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from timedmotif.inputs.relations import Shape
from timedmotif.logic import TRUE, Atom, all_of
from timedmotif.options import Options
from timedmotif.plan import columns, planner
from timedmotif.plan.predicates import ROOM
from timedmotif.query import syntax
from timedmotif.query.lexer import quote_name
from timedmotif.query.model import Automaton, Query
from timedmotif.report import formatting
from timedmotif.report.drawing import diagram
from timedmotif.report.explain import lint, plan_text
from timedmotif.report.page import html
from timedmotif.timebase import Timebase

if TYPE_CHECKING:
    from timedmotif.engine import Engine


class CompiledAutomaton(NamedTuple):
    title: str
    text: list[str]
    diagram: diagram.Diagram
    behaviour: list[str]


@dataclass(frozen=True, repr=False)
class Explanation:
    """Print it, or show it in a notebook."""

    warnings: list[str]
    _query: Query
    _graph: str
    _terms: list[str]
    _pattern: diagram.Diagram
    _combination: str
    _automata: list[CompiledAutomaton]
    _stages: list[plan_text.StageText]
    _reasons: list[str]

    @property
    def dot(self) -> str:
        """The pattern and the automata as one Graphviz graph."""
        return diagram.dot([("pattern", self._pattern), *((each.title, each.diagram) for each in self._automata)])

    def __repr__(self) -> str:
        return formatting.paragraphs(self._sections())

    def _repr_html_(self) -> str:
        return html.fragment("explanation", self)

    def _sections(self) -> Iterator[tuple[str, list[str]]]:
        yield "Graph", [self._graph]
        yield "Pattern", self._terms
        if self._combination:
            yield "Constraint", [self._combination]
        for each in self._automata:
            yield f"Compiled {each.title}", [*each.text, *each.behaviour]
        steps = [[f"{n}. {text}", *(f"     {each}" for each in more)] for n, (text, more) in enumerate(self._stages, 1)]
        yield "Plan", [line for step in steps for line in step]
        yield "Reasons", self._reasons
        yield "Warnings", self.warnings or ["None."]


def explain(query: Query, graph: Engine | None, options: Options) -> Explanation:
    with vocabulary_warnings() as unknown:
        plan = graph.plan(query, options) if graph else planner.plan(query, _assumed_shape(query), options)
    titles, formula = formatting.titles(query), formatting.numbered(query)
    terms = [formatting.term(query, edge) for edge in range(len(query.edges))]
    terms += [f"({formatting.node(query, node)})" for node in plan.join_planner.isolated_nodes]
    terms += [f"DISTINCT {query.distinct.upper()}"] if query.distinct else []
    terms += [query.selector] if query.selector else []
    terms += [f"WHERE {each.text}" for each in query.conditions]
    terms += [each.text for each in query.projections] or [f"RETURN {', '.join(map(quote_name, query.column_names))}"]
    compiled = [_compiled(plan, *each) for each in zip(titles, formatting.automata(query), strict=True)]
    for body in plan.subplans:
        inner = zip(formatting.titles(body.query), formatting.automata(body.query), strict=True)
        compiled += [_compiled(body, f"{title}, in a subquery", automaton) for title, automaton in inner]
    if query.path_constraint != TRUE:
        of_paths = formatting.mapped(query.path_constraint, lambda each: each.title)
        combination = syntax.show(all_of([formatting.mapped(formula, titles.__getitem__), of_paths]))
    elif formula == TRUE:
        combination = "None: every matching is accepted." if query.features else "None: every matching is returned."
    else:
        combination = "" if isinstance(formula, Atom) else syntax.show(formatting.mapped(formula, titles.__getitem__))
    return Explanation(
        [*unknown, *lint.warnings(plan)],
        query,
        _describe_shape(graph.shape) if graph else _describe_assumption(plan.shape.timebase),
        terms,
        diagram.of_pattern(query),
        combination,
        compiled,
        plan_text.stages(plan),
        plan_text.reasons(plan),
    )


@contextmanager
def vocabulary_warnings() -> Iterator[list[str]]:
    """Collects, instead of logging, the warnings about labels and constants that the graph lacks."""
    found: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        found.append(record.getMessage())
        return False

    columns.log.addFilter(collect)
    try:
        yield found
    finally:
        columns.log.removeFilter(collect)


def _compiled(plan: planner.Plan, title: str, automaton: Automaton) -> CompiledAutomaton:
    lines = [f"start {quote_name(automaton.start)}", f"accept {', '.join(map(quote_name, automaton.accept))}"]
    drawn, transitions = diagram.of_automaton(plan.query, automaton), automaton.transitions
    if automaton.title != formatting.DEFAULT_TITLE:
        transitions = tuple(
            transition
            for _, transition in sorted(zip(drawn.arrows, transitions, strict=True), key=lambda each: each[0][:2])
        )
    lines += [formatting.transition_text(plan.query, each) for each in transitions]
    return CompiledAutomaton(
        title,
        ["automaton {", *(f"  {line}" for line in lines), "}"],
        drawn,
        list(plan_text.behaviour(automaton, plan.shape.timebase)),
    )


def _assumed_shape(query: Query) -> Shape:
    """The shape of a graph whose times fit the query's bounds, at the finest resolution that they allow."""
    bounds = formatting.time_bounds(query)
    largest = max((abs(bound.value) for bound in bounds), default=0)
    scale = next((scale for scale in range(9, 0, -1) if largest * 10**scale < ROOM // 16), 0)
    timebase = Timebase("number", scale)
    if any(bound.duration for bound in bounds):
        plain = any(bound.value and not bound.duration for bound in bounds)
        timebase = Timebase("number", scale, unit="s") if plain else Timebase("timestamp", scale)
    return Shape(timebase, edges=1, activations=2, idle=0, first=0, last=1, from_events=False, edge_per_event=False)


def _describe_assumption(timebase: Timebase) -> str:
    times = "timestamps" if timebase.kind == "timestamp" else "numbers of seconds" if timebase.unit else "plain numbers"
    return f"No input is given. This assumes that times are {times} and that each edge is active, perhaps many times."


def _describe_shape(shape: Shape) -> str:
    text = f"{formatting.plural(shape.edges, 'edge')} and {formatting.plural(shape.activations, 'activation')}"
    if shape.first is None or shape.last is None:
        return f"{text}."
    show = shape.timebase.show
    return f"{text}, from {show(shape.first)} to {show(shape.last)}. Clocks start at {show(shape.timebase.origin)}."
