"""Checks a pattern and numbers its nodes and edges."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from timedmotif.errors import nearest
from timedmotif.logic import And, Atom, Formula, Not, Xor, all_of, any_of, atoms
from timedmotif.query import limits, model, syntax
from timedmotif.query.syntax import Name

_PATH_COLUMNS: dict[str, Literal["hops", "hop_nodes", "hop_count"]] = {
    "": "hops",
    "nodes": "hop_nodes",
    "size": "hop_count",
    "prev": "hops",  # the names inside the brackets narrow this to one hop
}


class Scope:
    """A pattern's nodes and edges, and what its variables name. In a subquery the `outer` pattern's come first."""

    def __init__(self, terms: tuple[syntax.Term, ...], outer: Scope | None = None) -> None:
        self.nodes: list[model.Node] = []
        self.edges: list[model.Edge] = []
        self.variables: dict[str, tuple[Literal["node", "edge"], int]] = {}  # in order of first appearance
        self.written: dict[int, syntax.Edge] = {}  # this pattern's own edges, by position
        self._constants: dict[str, int] = {}
        self._outer = outer
        self.outer_node_count = len(outer.nodes) if outer else 0
        self._used: set[tuple[str, int]] = set()  # the variables that are named anywhere
        if outer:  # the outer labels and constants have been tested already
            self.nodes = [model.Node(node.name) for node in outer.nodes]
            self.edges, self.variables = list(outer.edges), dict(outer.variables)
        optional_ends: list[tuple[syntax.Node, int]] = []
        required = set(range(len(self.nodes)))
        for term in terms:
            ends = self._add_term(term)
            if term.optional:
                optional_ends += zip(term.nodes, ends, strict=True)
            else:
                required.update(ends)
        for node, position in optional_ends:
            if position not in required:
                raise node.location.error(
                    f"Both ends of an OPTIONAL edge must occur in required terms, and {node} does not. "
                    "Name it in a required term."
                )
            if node.labels and node.labels not in self.nodes[position].labels:
                raise node.location.error("A node's label cannot be optional. Move it to a required term.")
        self._pattern_nodes = sorted(position for _, position in self._used)
        self._letter_edges = {edge for edge, written in self.written.items() if written.name and not written.hops}

    def note_constraint(self, formula: Formula[syntax.Automaton | syntax.NamedConstraint]) -> None:
        """In a subquery, a letter such as `{y}` also speaks of the outer edges that its constraint names."""
        for part in atoms(formula) if self._outer else ():
            tests = [each.on for each in part.transitions] if isinstance(part, syntax.Automaton) else part.arguments
            for test in tests:
                for atom in () if test is None or isinstance(test, syntax.Chain) else atoms(test):
                    edges = map(self.edge_or_path, [atom] if isinstance(atom, Name) else atom.names)
                    self._letter_edges.update(edge for edge in edges if not self.edges[edge].path)

    def correlation(self) -> model.Correlation | None:
        """Valid once all of the subquery has been checked."""
        if not self._outer:
            return None
        node_count, edge_count = len(self._outer.nodes), len(self._outer.edges)
        return model.Correlation(
            node_count,
            edge_count,
            tuple(node for node in range(node_count) if ("node", node) in self._used),
            tuple(edge for edge in range(edge_count) if ("edge", edge) in self._used),
            tuple(node for node in self._pattern_nodes if node < node_count),
        )

    @property
    def kinds(self) -> dict[str, str]:
        """Each variable is a `node`, an `edge` or a `path`."""
        return {
            name: "path" if kind == "edge" and self.edges[position].path else kind
            for name, (kind, position) in self.variables.items()
        }

    def edge(self, name: Name) -> int:
        position = self.edge_or_path(name)
        if self.edges[position].path:
            raise name.location.error(
                f"{name} is a path, and formulas, automata and starts take single edges. "
                f"Name it among the edges of a constraint such as sequence({name}), or write out its hops."
            )
        return position

    def edge_or_path(self, name: Name) -> int:
        kind, position = self.variables.get(name.text, (None, 0))
        if kind == "edge":
            self._use(name.text, name.location)
            return position
        known = nearest(name.text, [edge.name for edge in self.edges if edge.name])
        cause = (
            f"{name.text!r} is a node, and only edges are active" if kind else f"Unknown edge variable {name.text!r}"
        )
        raise name.location.error(f"{cause}. {known or 'Name an edge in the pattern, as in (a)-[y]->(b).'}")

    def column(self, token: syntax.SqlToken) -> model.Column:
        """The column that `y.amount` or a bare variable refers to."""
        if token.text not in self.variables:
            advice = nearest(token.text, self.variables) or "Name it in the pattern."
            raise token.location.error(f"Unknown variable {token.text!r}. {advice}")
        self._use(token.text, token.location)
        (kind, position), name = self.variables[token.text], token.path[0] if token.path else "id"
        if kind == "edge" and self.edges[position].path:
            return model.Column(_PATH_COLUMNS[token.function], position, name)
        return model.Column(kind, position, name)

    def activity(self, formula: syntax.Activity) -> Formula[int]:
        """The formula over positions of edges, with letters such as `{y1}` expanded."""
        if isinstance(formula, Not):
            return Not(self.activity(formula.part))
        if not isinstance(formula, Atom):
            parts = [self.activity(part) for part in formula.parts]
            return (
                Xor(tuple(parts))
                if isinstance(formula, Xor)
                else (all_of if isinstance(formula, And) else any_of)(parts)
            )
        if isinstance(formula.value, Name):
            return Atom(self.edge(formula.value))
        active = {self.edge(name) for name in formula.value.names}
        return all_of(Atom(i) if i in active else Not(Atom(i)) for i in sorted(self._letter_edges))

    def _use(self, variable: str, location: model.Location) -> None:
        kind, position = self.variables[variable]
        if kind == "edge" and self.edges[position].path and position not in self.written:
            raise location.error(
                f"A subquery cannot use the outer path {Name(variable)}. Use the nodes at its ends, or test it outside."
            )
        self._used.add((kind, position))

    @property
    def _title(self) -> str:
        return "A subquery's pattern and the outer one together" if self._outer else "A pattern"

    def _add_term(self, term: syntax.Term) -> list[int]:
        if term.optional and any(edge.hops for edge in term.edges):
            raise term.edges[0].location.error(
                "An OPTIONAL term is one edge, never a path. To ask whether there is a path, write EXISTS { ... }."
            )
        if term.optional and len(term.edges) != 1:
            raise term.nodes[-1].location.error("An OPTIONAL term is one edge. Give each edge an OPTIONAL of its own.")
        ends = [self._add_node(term.nodes[0], term.optional)]
        for edge, node in zip(term.edges, term.nodes[1:], strict=True):
            if len(self.edges) == limits.EDGES:
                raise edge.location.error(f"{self._title} may have at most {limits.EDGES} edges. Split the query.")
            if edge.name:
                if self._outer and self._outer.variables.get(edge.name.text, ("", 0))[0] == "edge":
                    raise edge.name.location.error(
                        f"{edge.name.text!r} is already in use outside the subquery, whose WHERE and WHEN can read it. "
                        "Give this edge another name."
                    )
                if edge.name.text in self.variables:
                    raise edge.name.location.error(
                        f"{edge.name.text!r} is already in use. Give this edge another name."
                    )
                self.variables[edge.name.text] = ("edge", len(self.edges))
            ends.append(self._add_node(node, term.optional))
            src, dst = (ends[-1], ends[-2]) if edge.direction == "left" else (ends[-2], ends[-1])
            name = edge.name.text if edge.name else None
            path = model.Path(edge.hops.fewest, edge.hops.most, edge.direction == "left") if edge.hops else None
            self.written[len(self.edges)] = edge
            self.edges.append(model.Edge(name, src, dst, edge.labels, edge.direction != "either", term.optional, path))
        return ends

    def _add_node(self, node: syntax.Node, optional: bool) -> int:
        position = len(self.nodes)
        if node.name:
            kind, position = self.variables.setdefault(node.name.text, ("node", position))
            if kind == "edge":
                raise node.name.location.error(
                    f"{node.name.text!r} already names an edge. Give this node another name."
                )
        elif node.constant is not None:
            position = self._constants.setdefault(node.constant, position)
        if position == len(self.nodes):
            if position == limits.NODES:
                raise node.location.error(f"{self._title} may have at most {limits.NODES} nodes. Split the query.")
            self.nodes.append(model.Node(node.name.text if node.name else None, (), node.constant))
        self._used.add(("node", position))
        known = self.nodes[position]
        if node.labels and node.labels not in known.labels and not optional:
            self.nodes[position] = replace(known, labels=(*known.labels, node.labels))
        return position
