"""How a path is extended hop by hop: from which end, within which times, and what is checked at each hop."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import permutations

from timedmotif.automaton.path_checks import Check
from timedmotif.automaton.sequence_steps import ANY_LENGTH, LONGEST, Lengths, TimedConstraint, TimedSteps
from timedmotif.errors import QueryError
from timedmotif.inputs.relations import Shape
from timedmotif.logic import TRUE, Atom, all_of, conjuncts
from timedmotif.plan.predicates import Difference, End
from timedmotif.plan.variables import Variable, read_inside
from timedmotif.query.model import Column, Edge, Expression, Query


@dataclass(frozen=True)
class Walk:
    """Binds a path, and its end if that is new. Its start is bound before."""

    edge: int
    term: Edge
    backwards: bool  # from the last hop as written to the first
    end_bound: bool
    bound_nodes: tuple[int, ...]  # those that DISTINCT NODES keeps off the path
    bound_edges: tuple[int, ...]  # the edges and paths that are bound before it
    gap: Lengths | None  # between successive hops; None if no sequence orders them
    span: Lengths
    every_hop: tuple[Difference, ...]  # time bounds between each hop and the bound edges
    first_hop: tuple[Difference, ...]  # further ones, which hold only of the hop that is taken first
    prefix_check: Check  # what the hops taken so far must pass

    @property
    def start(self) -> int:
        left, right = self.term.written_ends
        return right if self.backwards else left

    @property
    def end(self) -> int:
        left, right = self.term.written_ends
        return left if self.backwards else right

    @property
    def fewest(self) -> int:
        assert self.term.path is not None
        return self.term.path.fewest

    @property
    def most(self) -> int:
        assert self.term.path is not None
        return self.term.path.most or LONGEST

    @property
    def along_arrows(self) -> bool:
        assert self.term.path is not None
        return self.term.path.leftwards == self.backwards

    @property
    def hop_conditions(self) -> list[Expression]:
        """The conjuncts without `prev` that read another variable, and so cannot filter the edges beforehand."""
        filters = own_filters(self.term, self.edge)
        return [each for each in self.term.conditions if each not in (*filters, *self.pair_conditions)]

    @property
    def pair_conditions(self) -> list[Expression]:
        return [each for each in self.term.conditions if any(column.kind == "prev" for column in each.columns)]

    @property
    def other_variables(self) -> list[Variable]:
        """What the inner WHERE reads besides the hops."""
        return sorted(read_inside(self.term) - {("edge", self.edge)})

    @property
    def needs_exact_times(self) -> bool:
        """Whether a later arrival at a node can lead somewhere that an earlier one cannot."""
        bounded = self.gap is not None and (self.gap.high < LONGEST or bool(self.gap.excluded))
        return bounded or self.needs_exact_start

    @property
    def needs_exact_start(self) -> bool:
        """Whether an earlier start can meet the span where a later one cannot."""
        return bool(self.span.low or self.span.excluded)


def own_filters(term: Edge, position: int) -> list[Expression]:
    """The conjuncts of an inner WHERE that read nothing but the edge or hop itself."""

    def is_own(column: Column) -> bool:
        return (column.kind, column.position) == ("edge", position)

    return [each for each in term.conditions if all(map(is_own, each.columns))]


def check_times_fit(shape: Shape) -> None:
    first, last = shape.first or 0, shape.end
    if max(abs(first), abs(last), last - first) >= LONGEST:
        raise QueryError(
            "A constraint on a path needs times that are less than 2^62 ticks from 0 and from each other. "
            "Write the times in a coarser unit."
        )


def search_too_large(query: Query, walk: Walk) -> QueryError:
    return QueryError(f"The search for a path would exhaust memory. {how_to_narrow(query, walk)}")


def how_to_narrow(query: Query, walk: Walk) -> str:
    name = query.edges[walk.edge].name or "e"
    remedies = [
        f"{'lower' if walk.most < LONGEST else 'bound'} its hops, as in {{1,4}}",
        f"bound its time, as in WHEN sequence({name}, span <= 1d)",
        "narrow its edges, with a label or a WHERE in its brackets",
    ]
    if not query.selector:
        remedies.append("keep one path for each pair of ends, with MATCH ANY SHORTEST")
    return f"To narrow {walk.term.name or 'it'}, {'; or '.join(remedies)}."


@dataclass(frozen=True)
class PathPlanner:
    query: Query
    constraint: Check = TRUE  # the conjuncts that name a path
    once: bool = False  # every edge has one timepoint at most

    @property
    def required(self) -> list[TimedConstraint]:
        """The constraints that are not under `or` or `not`."""
        parts = (part.value for part in conjuncts(self.constraint) if isinstance(part, Atom))
        return [each for each in parts if isinstance(each, TimedConstraint)]

    @property
    def sequences(self) -> list[TimedSteps]:
        return [each.steps for each in self.required if each.name == "sequence"]

    @property
    def undecided(self) -> list[Check]:
        """The conjuncts that must be checked on whole paths."""
        decided = [Atom(each) for each in self.required if each.name == "sequence" and self._decides(each.steps)]
        return [part for part in conjuncts(self.constraint) if part not in decided]

    def walk(self, edge: int, backwards: bool, nodes: Collection[int], edges: Collection[int]) -> Walk:
        """`nodes` and `edges` are bound already."""
        query, term = self.query, self.query.edges[edge]
        own = [steps for steps in self.sequences if edge in steps.edges]
        gap, span = None, ANY_LENGTH.clipped()
        if own and query.selector:
            gap, span = own[0].gap.clipped(), own[0].span.clipped()
        elif own:
            gap = Lengths(max(each.gap.low for each in own), min(each.gap.high for each in own), ()).clipped()
            span = Lengths(0, min(each.span.high for each in own), ()).clipped()
        in_pattern = {*query.own_nodes, *(query.outer.pattern_nodes if query.outer else ())}
        start, end = reversed(term.written_ends) if backwards else term.written_ends
        others = in_pattern.intersection(nodes) - {start}
        every_hop = tuple(self._differences(edge, edges, ()))
        first_hop = self._differences(edge, edges, [1 if backwards else -1])
        return Walk(
            edge,
            term,
            backwards,
            end_bound=end in nodes,
            bound_nodes=tuple(sorted(others)) if query.distinct == "nodes" else (),
            bound_edges=tuple(other for other in edges if other in query.own_edges),
            gap=gap,
            span=span,
            every_hop=every_hop,
            first_hop=tuple(each for each in first_hop if each not in every_hop),
            prefix_check=TRUE if query.selector else all_of(map(Atom, self._prefix_checks(edge, backwards, edges))),
        )

    def differences(self, edge: int, bound: Collection[int]) -> tuple[Difference, ...]:
        """For the join of a single edge. A path's first and last times are those of all its hops together."""
        return tuple(self._differences(edge, bound, (-1, 1)))

    def _decides(self, steps: TimedSteps) -> bool:
        """Whether the checks at each hop ensure this sequence, so that whole paths need no check."""
        return len(steps.edges) == 1 and bool(self.query.selector or not (steps.span.low or steps.span.excluded))

    def _differences(self, edge: int, bound: Collection[int], neighbours: Collection[int]) -> Iterator[Difference]:
        """`neighbours` holds -1 if the gap from the step before applies, and 1 if that to the step after does."""

        def last(step: int) -> End:
            return End(step, "first" if self.once and not self.query.edges[step].path else "last")

        for steps in self.sequences:
            gap, span = steps.gap.clipped(), steps.span.clipped()
            for (own, step), (place, other) in permutations(enumerate(steps.edges), 2):
                if step != edge or other == edge or other not in bound:
                    continue
                if self.query.edges[edge].optional or self.query.edges[other].optional:
                    continue
                earlier, later = (other, edge) if place < own else (edge, other)
                yield Difference(End(earlier, "first"), last(later), -gap.low)
                longest = min(span.high, gap.high) if place - own in neighbours else span.high
                if longest < LONGEST:
                    yield Difference(End(later, "first"), last(earlier), longest)

    def _prefix_checks(self, edge: int, backwards: bool, bound: Collection[int]) -> Iterator[TimedConstraint]:
        """Weaker constraints that hold of any part of a path, if the written ones hold of all of it."""
        for each in self.required:
            steps = each.steps
            if edge not in steps.edges:
                continue
            known = steps._replace(edges=tuple(other for other in steps.edges if other == edge or other in bound))
            has_first = steps.edges[0] in bound or (steps.edges[0] == edge and not backwards)
            if each.name == "sequence":
                if not self.once or steps.gap.excluded:  # otherwise each hop's time window already decides it
                    yield each._replace(steps=TimedSteps((edge,), (), steps.gap, Lengths(0, steps.span.high, ())))
            elif each.name == "alternate":
                yield each._replace(steps=known._replace(gap=ANY_LENGTH, span=ANY_LENGTH))
            elif each.name == "unanswered":
                if has_first:
                    yield each._replace(steps=known._replace(gap=ANY_LENGTH._replace(low=steps.gap.low)))
            elif each.name != "whenever" or has_first:
                yield each._replace(steps=known)
