"""The meaning of a query, to the letter: every matching, its whole timed word, every run. It shares only the parser."""

import math
import operator
import statistics
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import partial, reduce
from itertools import pairwise, product

import pyarrow as pa

from timedmotif.logic import And, Atom, Not, Or
from timedmotif.query.model import ColumnReference
from timedmotif.query.parser import parse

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


def _id_type(ids):
    return pa.int64() if ids and all(isinstance(each, int) for each in ids) else pa.string()


def ordered(rows):
    """Rows as tuples, in one order, nulls first."""
    return sorted(map(tuple, rows), key=lambda row: [(value is not None, value) for value in row])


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
        for nodes, edges in matchings(query, self.graph, outer_nodes, outer_edges):
            read = partial(self.read, query, nodes, edges)
            if all(value_of(each, read) for each in query.conditions) and self.accepted(query, edges):
                rows.append([value_of(output.expression, read) for output in query.outputs])
        for projection in query.projections:
            rows = project(projection, rows)
        return [row[: len(query.result)] for row in rows]

    def accepted(self, query, edges):
        word = [(t, {i for i, edge in enumerate(edges) if edge and t in self.times[edge["eid"]]}) for t in self.domain]
        return holds(query.constraint, lambda automaton: accepts(automaton, word, self.origin))

    def read(self, query, nodes, edges, column):
        if column.kind == "node":
            return {"id": nodes[column.position], "label": self.labels[nodes[column.position]]}[column.name]
        if column.kind == "edge":
            return edges[column.position] and edges[column.position]["eid" if column.name == "id" else column.name]
        if column.kind == "sequence":
            timelines = [self.times[edge["eid"]] if edge else set() for edge in edges]
            times = [
                Decimal(t.numerator) / t.denominator for t in chosen(query.sequences[column.position].steps, timelines)
            ]
            return {"start": times[0], "end": times[-1], "times": times}[column.name]
        subquery = query.subqueries[column.position]
        rows = self.rows(subquery.body, nodes, edges)
        return rows[0][0] if subquery.kind == "VALUE" else len(rows) if subquery.kind == "COUNT" else bool(rows)


def chosen(steps, timelines):
    """Of all choices of a sequence's times, the one that ends earliest and is then latest from the end backwards."""

    def meets(length, tests):
        return all(COMPARE[comparison](length, bound.value) for comparison, bound in tests)

    def fits(times):
        in_order = all((a < b or (steps.ties and a == b)) and meets(b - a, steps.gap) for a, b in pairwise(times))
        between = any(times[step - 1] < t < times[step] for step, edge in steps.absent for t in timelines[edge])
        return in_order and not between and meets(times[-1] - times[0], steps.span)

    choices = filter(fits, product(*(timelines[edge] for edge in steps.edges)))
    return max(choices, key=lambda times: (-times[-1], times[::-1]))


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
    """Each matching, as its nodes' ids and its edges; an absent optional edge is None.

    In a subquery they begin with the outer matching's.
    """
    candidates = [
        [
            vid
            for vid, label in graph.labels().items()
            if node.constant in (None, str(vid)) and all(wanted == label for wanted in node.labels)
            if position >= len(outer_nodes) or vid == outer_nodes[position]
        ]
        for position, node in enumerate(query.nodes)
    ]
    in_pattern = [*(query.outer.pattern_nodes if query.outer else ()), *query.own_nodes]
    order = sorted(query.own_edges, key=lambda i: query.edges[i].optional)
    for nodes in product(*candidates):
        if query.distinct == "nodes" and len({nodes[i] for i in in_pattern}) < len(in_pattern):
            continue
        bindings = [{}]
        for i in order:
            term = query.edges[i]
            ends = nodes[term.src], nodes[term.dst]
            fitting = [
                edge
                for edge in graph.edges
                if term.label in (None, edge["label"])
                and ((edge["src"], edge["dst"]) == ends or (not term.directed and (edge["dst"], edge["src"]) == ends))
            ]
            bindings = [
                bound | {i: edge}
                for bound in bindings
                for edge in [each for each in fitting if query.distinct != "edges" or each not in bound.values()]
                or [None] * term.optional
            ]
        yield from ((nodes, [*outer_edges, *(bound[i] for i in query.own_edges)]) for bound in bindings)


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
