"""The meaning of a query, to the letter: every matching, its whole timed word, every run. It shares only the parser.

A path is unrolled: each binding is a matching of single edges, and its constraints are the automata for that many.
"""

import math
import operator
import statistics
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial, reduce
from itertools import pairwise, product
from typing import NamedTuple

import pyarrow as pa

from timedmotif.logic import TRUE, And, Atom, Not, Or
from timedmotif.query import named
from timedmotif.query.model import TIMED_SELECTORS, ColumnReference, PathConstraint
from timedmotif.query.parser import parse
from timedmotif.query.paths import sequences_over

COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}


@dataclass(frozen=True)
class Graph:
    """Ids are all text or all integers. Times are integers or Decimals, attributes integers or None."""

    edges: list  # dicts with eid, src, dst, label and attributes, all with the same keys
    active: list  # (eid, time)
    nodes: dict = field(default_factory=dict)  # vid: label; an endpoint that is not here has no label

    def labels(self):
        return {edge[end]: None for edge in self.edges for end in ("src", "dst")} | self.nodes

    def domain(self):
        return sorted({Fraction(time) for _, time in self.active})

    def times(self, eid):
        return {Fraction(time) for other, time in self.active if other == eid}

    def tables(self):
        """The keyword arguments `edges`, `active` and `nodes`, as Arrow tables."""
        vid, eid = _id_type(self.labels()), _id_type([edge["eid"] for edge in self.edges])
        known = {"eid": eid, "src": vid, "dst": vid, "label": pa.string()}
        attributes = {key: pa.int64() for edge in self.edges for key in edge if key not in known}
        times = [time for _, time in self.active]
        time = pa.int64() if all(isinstance(each, int) for each in times) else pa.decimal128(28, 9)
        return {
            "edges": pa.Table.from_pylist(self.edges, pa.schema(known | attributes)),
            "active": pa.table({"eid": pa.array([e for e, _ in self.active], eid), "time": pa.array(times, time)}),
            "nodes": pa.table(
                {"vid": pa.array(list(self.nodes), vid), "label": pa.array(list(self.nodes.values()), pa.string())}
            ),
        }


class Hops(NamedTuple):
    """What a path is bound to, in the written order."""

    edges: list
    nodes: list


def _id_type(ids):
    return pa.int64() if ids and all(isinstance(each, int) for each in ids) else pa.string()


def ordered(rows):
    """Rows as tuples, in one order, nulls first."""
    return sorted(map(tuple, rows), key=lambda row: _nulls_first(list(row)))


def _nulls_first(value):
    return value is not None, list(map(_nulls_first, value)) if isinstance(value, list) else value


def evaluate(text, graph, origin=None, params=None):
    """The answer: as the query sorts it, or else `ordered`."""
    query = parse(text, params)
    rows = _Evaluator(graph, origin).rows(query, [], [])
    return list(map(tuple, rows)) if is_sorted(query) else ordered(rows)


def is_sorted(query):
    return bool(query.projections and query.projections[-1].order)


class _Evaluator:
    def __init__(self, graph, origin):
        self.graph, self.domain, self.labels = graph, graph.domain(), graph.labels()
        self.origin = Fraction(min([0, *self.domain]) if origin is None else origin)
        self.times = {edge["eid"]: graph.times(edge["eid"]) for edge in graph.edges}

    def rows(self, query, outer_nodes, outer_edges):
        rows = []
        found = matchings(query, self.graph, outer_nodes, outer_edges)
        if query.paths:
            found = [each for each in found if self.each_hop_fits(query, *each) and self.paths_accepted(query, each[1])]
        for nodes, edges in self.selected(query, found) if query.selector else found:
            read = partial(self.read, query, nodes, edges)
            if all(value_of(each, read) for each in query.conditions) and self.accepted(query, edges):
                rows.append([value_of(output.expression, read) for output in query.outputs])
        for projection in query.projections:
            rows = project(projection, rows)
        return [row[: len(query.result)] for row in rows]

    def timelines(self, edges):
        """By each edge's position, and for a hop by its path's position and its own."""
        singles = {i: edge for i, edge in enumerate(edges) if not isinstance(edge, Hops)}
        singles |= {(i, n): hop for i, e in enumerate(edges) if isinstance(e, Hops) for n, hop in enumerate(e.edges)}
        return {variable: self.times[edge["eid"]] if edge else set() for variable, edge in singles.items()}

    def word(self, edges):
        timelines = self.timelines(edges)
        return [(t, {variable for variable, times in timelines.items() if t in times}) for t in self.domain]

    def accepted(self, query, edges):
        word = self.word(edges)
        return holds(query.constraint, lambda automaton: accepts(automaton, word, self.origin))

    def paths_accepted(self, query, edges):
        def automaton(part):
            if not isinstance(part, PathConstraint):
                return part
            steps = unrolled(part.steps, edges)
            return getattr(named, part.name)(named.Arguments("", steps.edges, steps.gap, steps.span, steps.absent))

        return holds(query.path_constraint, lambda part: accepts(automaton(part), self.word(edges), self.origin))

    def each_hop_fits(self, query, nodes, edges):
        def fits(condition, path, number):
            def read(column):
                if column.kind in ("edge", "prev") and column.position == path:
                    return attribute(edges[path].edges[number - (column.kind == "prev")], column.name)
                return self.read(query, nodes, edges, column)

            return (not number and any(each.kind == "prev" for each in condition.columns)) or value_of(condition, read)

        hops = [(path, number) for path in query.paths for number in range(len(edges[path].edges))]
        return all(fits(condition, *hop) for hop in hops for condition in query.edges[hop[0]].conditions)

    def selected(self, query, found):
        """One best of the matchings that differ only in the path."""
        (path,) = query.paths

        def cost(matching):
            if query.selector not in TIMED_SELECTORS:
                return len(matching[1][path].edges)
            return COSTS[query.selector](self.times_of(query, query.path_constraint.value.steps, matching[1]))

        best = {}
        for nodes, edges in sorted(found, key=cost):
            best.setdefault(
                (nodes, *(edge and edge["eid"] for edge in edges if not isinstance(edge, Hops))), (nodes, edges)
            )
        return best.values()

    def times_of(self, query, steps, edges):
        options = choices(unrolled(steps, edges), self.timelines(edges))
        if query.selector in TIMED_SELECTORS and steps.edges[0] in query.paths:
            return min(options, key=COSTS[query.selector])
        return max(options, key=lambda times: (-times[-1], times[::-1]))

    def read(self, query, nodes, edges, column):
        if column.kind == "node":
            return {"id": nodes[column.position], "label": self.labels[nodes[column.position]]}[column.name]
        if column.kind == "edge":
            return attribute(edges[column.position], column.name)
        if column.kind == "hops":
            return [attribute(edge, column.name) for edge in edges[column.position].edges]
        if column.kind in ("hop_nodes", "hop_count"):
            path = edges[column.position]
            return path.nodes if column.kind == "hop_nodes" else len(path.edges)
        if column.kind == "sequence":
            times = self.times_of(query, query.sequences[column.position].steps, edges)
            times = [Decimal(t.numerator) / t.denominator for t in times]
            return {"start": times[0], "end": times[-1], "times": times}[column.name]
        subquery = query.subqueries[column.position]
        rows = self.rows(subquery.body, nodes, edges)
        return rows[0][0] if subquery.kind == "VALUE" else len(rows) if subquery.kind == "COUNT" else bool(rows)


COSTS = {
    "ANY EARLIEST": lambda times: times[-1],
    "ANY LATEST": lambda times: -times[0],
    "ANY FASTEST": lambda times: times[-1] - times[0],
}


def attribute(edge, name):
    return edge and edge["eid" if name == "id" else name]


def unrolled(steps, edges):
    """A constraint's arguments, with each path's hops in its place."""

    def hops(i):
        return [(i, n) for n in range(len(edges[i].edges))] if isinstance(edges[i], Hops) else [i]

    absent = ((sum(len(hops(i)) for i in steps.edges[:step]), hop) for step, edge in steps.absent for hop in hops(edge))
    return replace(steps, edges=tuple(hop for i in steps.edges for hop in hops(i)), absent=tuple(absent))


def choices(steps, timelines):
    """All choices of a sequence's times."""

    def meets(length, tests):
        return all(COMPARE[comparison](length, bound.value) for comparison, bound in tests)

    def fits(times):
        in_order = all((a < b or (steps.ties and a == b)) and meets(b - a, steps.gap) for a, b in pairwise(times))
        between = any(times[step - 1] < t < times[step] for step, edge in steps.absent for t in timelines[edge])
        return in_order and not between and meets(times[-1] - times[0], steps.span)

    return filter(fits, product(*(timelines[edge] for edge in steps.edges)))


def project(projection, rows):
    """A WITH or RETURN clause."""
    keys = [
        {at: value_of(projection.columns[at].expression, _reader(input=row)) for at in projection.keys} for row in rows
    ]
    groups = [(key, [row]) for key, row in zip(keys, rows, strict=True)]
    if projection.aggregates:
        members = list(zip(keys, rows, strict=True))
        groups = [(key, [row for other, row in members if other == key]) for key in _unique(keys)]
        groups = groups if projection.keys else [({}, rows)]
    result = []
    for key, group in groups:
        read = _reader(item=key, aggregate=[_aggregate(each, group) for each in projection.aggregates])
        result.append(
            [key[at] if at in key else value_of(e.expression, read) for at, e in enumerate(projection.columns)]
        )
    result = _unique(result) if projection.distinct else result
    result = [row for row in result if all(value_of(each, _reader(item=row)) for each in projection.conditions)]
    if projection.order:
        result.sort(key=lambda row: [(value is None, value) for value in row[: projection.width]])
    for expression, descending in reversed(projection.order):
        values = [(value_of(expression, _reader(item=row)), row) for row in result]
        known = sorted((each for each in values if each[0] is not None), key=operator.itemgetter(0), reverse=descending)
        result = [row for _, row in known] + [row for value, row in values if value is None]
    return result[: projection.limit]


def _reader(**rows):
    return lambda column: rows[column.kind][column.position]


def _unique(values):
    return [value for at, value in enumerate(values) if value not in values[:at]]


def _aggregate(aggregate, rows):
    values = [value_of(aggregate.argument, _reader(input=row)) if aggregate.argument else 1 for row in rows]
    values = [value for value in values if value is not None]
    if aggregate.distinct or aggregate.function == "collect_set":
        values = _unique(values)
    if aggregate.function in ("count", "count_if", "collect_set"):
        return {"count": len, "count_if": sum, "collect_set": sorted}[aggregate.function](values)
    if not values:
        return None
    if aggregate.function == "percentile":
        values, rank = sorted(values), aggregate.fraction * (len(values) - 1)
        low, high = values[math.floor(rank)], values[math.ceil(rank)]
        return low + rank % 1 * (high - low)
    return {"sum": sum, "min": min, "max": max, "avg": statistics.fmean}[aggregate.function](values)


def value_of(expression, read):
    if isinstance(expression, ColumnReference):
        return read(*expression.columns)
    return compute(expression.call, read)


def matchings(query, graph, outer_nodes=(), outer_edges=()):
    """Each matching, as its nodes' ids and its edges; an absent optional edge is None, and a path is its Hops.

    In a subquery they begin with the outer matching's.
    """
    candidates = [
        [
            vid
            for vid, label in graph.labels().items()
            if node.constant in (None, str(vid)) and all(label in choice for choice in node.labels)
            if position >= len(outer_nodes) or vid == outer_nodes[position]
        ]
        for position, node in enumerate(query.nodes)
    ]
    in_pattern = [*(query.outer.pattern_nodes if query.outer else ()), *query.own_nodes]
    order = sorted(query.own_edges, key=lambda i: query.edges[i].optional)
    for nodes in product(*candidates):
        pattern_nodes = [nodes[i] for i in in_pattern]
        if not is_distinct(query, pattern_nodes, []):
            continue
        bindings = [{}]
        for i in order:
            term = query.edges[i]
            start, end = (nodes[each] for each in term.written_ends)
            if term.path:
                fitting = [each for each in walks(query, graph, i, start) if each.nodes[-1] == end]
            else:
                fitting = [edge for edge, far in leaving(graph, term, start) if far == end]
                for condition in term.conditions:  # of an OPTIONAL edge
                    fitting = [e for e in fitting if value_of(condition, lambda c, e=e: attribute(e, c.name))]
            bindings = [
                bound | {i: edge}
                for bound in bindings
                for edge in [each for each in fitting if is_distinct(query, pattern_nodes, [*bound.values(), each])]
                or [None] * term.optional
            ]
        yield from ((nodes, [*outer_edges, *(bound[i] for i in query.own_edges)]) for bound in bindings)


def leaving(graph, term, node):
    """The edges that fit the term from this node, each with its other end."""
    near, far = ("dst", "src") if term.path and term.path.leftwards else ("src", "dst")
    for edge in graph.edges:
        if not term.labels or edge["label"] in term.labels:
            if edge[near] == node:
                yield edge, edge[far]
            elif edge[far] == node and not term.directed:
                yield edge, edge[near]


def walks(query, graph, position, start):
    """The path's bindings from this node, up to a length beyond which none can be in the answer."""
    term = query.edges[position]
    most = term.path.most
    if most is None and query.distinct:
        most = len(graph.labels() if query.distinct == "nodes" else graph.edges)
    elif most is None and query.selector:  # a longer walk repeats a node, or with more to ask of it an event
        plain = query.path_constraint == TRUE and not term.conditions
        most = term.path.fewest + (len(graph.labels()) if plain else 2 * max(len(graph.edges), len(graph.active)))
    if any(not each.steps.ties for each in sequences_over(query, position)):
        most = min(most or math.inf, len(graph.domain()))
    level = [Hops([], [start])]
    for length in range(1, most + 1):
        level = [
            Hops([*each.edges, edge], [*each.nodes, far])
            for each in level
            for edge, far in leaving(graph, term, each.nodes[-1])
        ]
        level = [each for each in level if is_distinct(query, [start], [each])]
        if length >= term.path.fewest:
            yield from level


def is_distinct(query, nodes, bound):
    """Whether the pattern's nodes and the bound edges and paths meet its DISTINCT."""
    paths = [each for each in bound if isinstance(each, Hops)]
    if query.distinct == "nodes":
        values = [*nodes, *(node for path in paths for node in path.nodes[1:-1])]
    else:
        singles = [each for each in bound if isinstance(each, dict)]
        values = [edge["eid"] for edge in [*singles, *(hop for path in paths for hop in path.edges)]]
    return not query.distinct or len(set(values)) == len(values)


def holds(formula, atom):
    if isinstance(formula, Atom):
        return atom(formula.value)
    if isinstance(formula, Not):
        return not holds(formula.part, atom)
    values = (holds(part, atom) for part in formula.parts)
    return all(values) if isinstance(formula, And) else any(values) if isinstance(formula, Or) else sum(values) % 2 == 1


def accepts(automaton, word, origin):
    """A configuration is a state and, for each clock that has changed, its last reset or its count."""
    configurations = {(automaton.start, frozenset())}
    for now, letter in word:
        following = set()
        for (state, changed), move in product(configurations, automaton.transitions):
            if move.source != state or not holds(move.on, letter.__contains__):
                continue
            clocks = dict(changed)

            def met(guard, clocks=clocks, now=now):
                counts = guard.clock in automaton.counters
                value = clocks.get(guard.clock, 0) if counts else now - clocks.get(guard.clock, origin)
                return COMPARE[guard.comparison](value, guard.bound.value)

            if holds(move.guard, met):
                clocks |= dict.fromkeys(move.resets, now)
                clocks |= {counter: clocks.get(counter, 0) + 1 for counter in move.increments}
                following.add((move.target, frozenset(clocks.items())))
        configurations = following
    return any(state in automaton.accept for state, _ in configurations)


def _known(values):
    return [value for value in values if value is not None]


def _connect(decisive):
    return lambda *values: decisive if decisive in values else None if None in values else not decisive


_SEE_NULLS = {
    "and": _connect(False),
    "or": _connect(True),
    "isnull": lambda value: value is None,
    "<=>": operator.eq,
    "coalesce": lambda *values: next((value for value in values if value is not None), None),
    "in": lambda value, *options: (
        None if value is None else _connect(True)(*(o if o is None else o == value for o in options))
    ),
    "case when": lambda *parts: next(
        (then for when, then in zip(parts[::2], parts[1::2], strict=False) if when), parts[-1]
    ),
}
_NULL_FOR_NULL = COMPARE | {
    "not": operator.not_,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else None,
    "%": lambda a, b: int(Decimal(a) % b) if b else None,
    "negative": operator.neg,
    "abs": abs,
    "size": len,
    "[]": lambda values, index: values[index] if 0 <= index < len(values) else None,
    "element_at": lambda values, at: values[at - (at > 0)] if 0 < abs(at) <= len(values) else None,
    "array_min": lambda values: min(_known(values), default=None),
    "array_max": lambda values: max(_known(values), default=None),
    "array_sum": lambda values: sum(_known(values)) if _known(values) else None,
    "array_join": lambda values, between: between.join(map(str, _known(values))),
    "upper": str.upper,
    "||": lambda *values: reduce(operator.add, map(str, values)),
}


def compute(call, read):
    """The part of SQL that the tests use. None is null."""
    if call.name in ("column", "literal"):
        return read(call.value) if call.name == "column" else call.value.value
    values = [compute(argument, read) for argument in call.arguments]
    if call.name in _SEE_NULLS:
        return _SEE_NULLS[call.name](*values)
    return None if None in values else _NULL_FOR_NULL[call.name](*values)
