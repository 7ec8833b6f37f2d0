"""The meaning of a query, to the letter: every matching, its whole timed word, every run. It shares only the parser."""

import operator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from itertools import product

import pyarrow as pa

from timedmotif.logic import And, Atom, Not, Or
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


def evaluate(text, graph, origin=None):
    """The answer, `ordered`."""
    query, domain, labels = parse(text), graph.domain(), graph.labels()
    if origin is None:
        origin = min([0, *domain])
    times = {edge["eid"]: graph.times(edge["eid"]) for edge in graph.edges}
    rows = []
    for nodes, edges in matchings(query, graph):

        def read(column, nodes=nodes, edges=edges):
            if column.kind == "node":
                return {"id": nodes[column.position], "label": labels[nodes[column.position]]}[column.name]
            return edges[column.position] and edges[column.position]["eid" if column.name == "id" else column.name]

        if not all(compute(condition.call, read) for condition in query.conditions):
            continue
        word = [(t, {i for i, edge in enumerate(edges) if edge and t in times[edge["eid"]]}) for t in domain]
        if holds(query.constraint, lambda automaton, word=word: accepts(automaton, word, Fraction(origin))):
            rows.append(
                [read(out.column) if out.column else compute(out.expression.call, read) for out in query.outputs]
            )
    return ordered(rows)


def matchings(query, graph):
    """Each matching, as its nodes' ids and its edges; an absent optional edge is None."""
    candidates = [
        [
            vid
            for vid, label in graph.labels().items()
            if node.constant in (None, str(vid)) and all(wanted == label for wanted in node.labels)
        ]
        for node in query.nodes
    ]
    order = sorted(range(len(query.edges)), key=lambda i: query.edges[i].optional)
    for nodes in product(*candidates):
        if query.distinct == "nodes" and len(set(nodes)) < len(nodes):
            continue
        partial = [{}]
        for i in order:
            term = query.edges[i]
            ends = nodes[term.src], nodes[term.dst]
            fitting = [
                edge
                for edge in graph.edges
                if term.label in (None, edge["label"])
                and ((edge["src"], edge["dst"]) == ends or (not term.directed and (edge["dst"], edge["src"]) == ends))
            ]
            partial = [
                bound | {i: edge}
                for bound in partial
                for edge in [each for each in fitting if query.distinct != "edges" or each not in bound.values()]
                or [None] * term.optional
            ]
        yield from ((nodes, [bound[i] for i in range(len(order))]) for bound in partial)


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
