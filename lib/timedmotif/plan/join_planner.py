"""The stages that bind a pattern's variables, and what is checked after each."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product

from timedmotif.automaton.analysis import can_die
from timedmotif.automaton.path_checks import Check, edges_checked
from timedmotif.automaton.projection import projected
from timedmotif.automaton.table import Table
from timedmotif.automaton.verdict import ACCEPTED, REJECTED
from timedmotif.logic import FALSE, TRUE, Atom, Formula, Not, all_of, atoms, conjuncts, rewrite
from timedmotif.plan.join_order import JoinOrder
from timedmotif.plan.paths import PathPlanner, Walk
from timedmotif.plan.predicates import Difference, Predicates
from timedmotif.plan.variables import Variable, bound_by, ends, read_inside, variables
from timedmotif.query.model import Correlation, Expression, Query


@dataclass(frozen=True)
class Join:
    """Binds one more edge."""

    edge: int
    src_bound: bool
    dst_bound: bool
    differences: tuple[Difference, ...] = ()
    optional: bool = False  # keeps, with null, the rows that find no edge
    distinct_from: tuple[int, ...] = ()  # bound edges that it must differ from


@dataclass(frozen=True)
class Stage:
    """Binds one edge; or two that meet at a new node, by intersecting neighbour lists; or a path; or a node."""

    joins: tuple[Join, ...]
    other_way: tuple[Join, ...]  # the two in reverse, for rows where the second has the shorter list
    nodes: tuple[int, ...]  # newly bound
    distinct: tuple[tuple[int, int], ...]  # nodes that must differ
    filters: tuple[Expression, ...]  # conditions on one new variable alone, which apply before the join
    conditions: tuple[Expression, ...]  # the others whose variables are now all bound
    check: Formula[Table] = TRUE
    walk: Walk | None = None
    off_paths: tuple[tuple[int, int], ...] = ()  # a new node, and a path that must not pass through it
    path_check: Check = TRUE

    @property
    def scans_node(self) -> bool:
        return not self.joins and self.walk is None

    @property
    def checks_paths(self) -> bool:
        return bool(self.off_paths) or self.path_check != TRUE


def tables(formula: Formula[Table]) -> list[Table]:
    return list(dict.fromkeys(atoms(formula)))


def edges_read(formula: Formula[Table]) -> list[int]:
    return sorted({edge for table in atoms(formula) for edge in table.automaton.variables})


def literal(table: Table, positive: bool) -> Formula[Table]:
    """The automaton or its negation; a constant where the start state settles it."""
    if table.status[0] in (ACCEPTED, REJECTED):
        return TRUE if (table.status[0] == ACCEPTED) == positive else FALSE
    return Atom(table) if positive else Not(Atom(table))


@dataclass(frozen=True)
class JoinPlanner:
    query: Query
    constraint: Formula[Table]
    predicates: Predicates
    final: bool  # no more time will come, and the checks give the answer; otherwise they only prune
    prune: bool
    path_constraint: Check = TRUE

    @property
    def path_planner(self) -> PathPlanner:
        return PathPlanner(self.query, self.path_constraint, self.predicates.once)

    @property
    def required(self) -> list[int]:
        return [number for number in self.query.own_edges if not self.query.edges[number].optional]

    @property
    def optional(self) -> list[int]:
        return [number for number in self.query.own_edges if self.query.edges[number].optional]

    @property
    def isolated_nodes(self) -> list[int]:
        """The nodes that no edge touches."""
        return sorted(set(self.query.own_nodes) - ends(self.query, self.query.own_edges))

    @property
    def optional_ends(self) -> list[int]:
        """The nodes that only OPTIONAL edges touch. They range over all nodes, and are bound before those edges."""
        return sorted(ends(self.query, self.optional) - self._bound_nodes(self.required))

    @property
    def given(self) -> set[Variable]:
        """In the body of a subquery, the outer variables that it uses. They are bound before its first stage."""
        outer = self.query.outer or Correlation()
        return {("node", node) for node in outer.nodes} | {("edge", edge) for edge in outer.edges}

    @property
    def given_edges(self) -> tuple[int, ...]:
        return self.query.outer.edges if self.query.outer else ()

    @property
    def given_active(self) -> list[int]:
        """The given edges that the predicates take to be active at some time."""
        return [edge for edge in self.given_edges if edge in self.predicates.present]

    @property
    def entry(self) -> Stage:
        """What the body of a subquery asks of the given variables alone. It binds nothing, and `nodes` are those."""
        stage = self._stage((), (), set(), self.given)
        check = all_of(part for part in conjuncts(self.constraint) if self._reads_only_given(part))
        return replace(stage, filters=(), conditions=stage.filters + stage.conditions, check=check)

    @property
    def late_conditions(self) -> list[Expression]:
        """Those with a subquery. They apply to whole matches, after the last stage."""
        return [each for each in self.query.conditions if any(kind == "subquery" for kind, _ in variables(each))]

    def whole(self) -> tuple[Stage, ...]:
        """All of the pattern. Unless `final`, isolated nodes are left out, as they have no part in time."""
        steps = [*self._order.steps(self.required, None), *((edge,) for edge in self.optional)]
        stages = [*self._stages(steps, self.optional), *(self.isolated() if self.final else ())]
        if self.final and not steps and not self.query.outer:
            stages[0] = replace(stages[0], check=self.constraint)
        return tuple(stages)

    def isolated(self) -> Iterator[Stage]:
        """The stages that add the nodes which no edge touches."""
        bound = self.given | bound_by(self.query, self.query.own_edges)
        for node in self.isolated_nodes:
            yield self._stage((), (), bound, bound | {("node", node)})
            bound.add(("node", node))

    def anchored(self, edges: Collection[int], first: int) -> tuple[Stage, ...]:
        """Just these edges, none of them null, beginning with `first`."""
        return tuple(self._stages(self._order.steps(edges, first), ()))

    def join(self, edge: int, bound: Collection[int], optional: bool = False) -> Join:
        nodes, term = self._bound_nodes(bound), self.query.edges[edge]
        distinct_from = tuple(bound) if self.query.distinct == "edges" else ()
        differences = self.predicates.between(edge, [*self.given_edges, *bound], self.final)
        differences += self.path_planner.differences(edge, [*self.given_edges, *bound])
        src_bound, dst_bound = optional or term.src in nodes, optional or term.dst in nodes
        return Join(edge, src_bound, dst_bound, differences, optional, distinct_from)

    def pruning(self, constraint: Formula[Table], bound: Collection[int]) -> Formula[Table]:
        """A weaker constraint that reads only the bound edges, without what the predicates already ensure."""

        def relax(table: Table, positive: bool) -> Formula[Table]:
            if not self.final and not (can_die(table.automaton) if positive else ACCEPTED in table.status):
                return TRUE  # while time goes on, it rules nothing out for good
            known = set(table.automaton.variables) <= set(bound)
            if known and (self.final or not table.needs_domain):
                return literal(table, positive)
            if positive and set(table.automaton.variables) & set(bound) and (seen := projected(table.automaton, bound)):
                return literal(Table(seen, table.origin), True)
            return TRUE

        weaker = rewrite(constraint, relax) if self.prune else TRUE
        return all_of(part for part in conjuncts(weaker) if not self.predicates.decides(part))

    def _bound_nodes(self, edges: Iterable[int]) -> set[int]:
        return ends(self.query, edges) | {position for kind, position in self.given if kind == "node"}

    def _reads_only_given(self, part: Formula[Table]) -> bool:
        return self.query.outer is not None and set(edges_read(part)) <= set(self.given_edges)

    @property
    def _order(self) -> JoinOrder:
        return JoinOrder(self.query, self.predicates, self.given)

    def _stages(self, steps: list[tuple[int, ...]], optional: Collection[int]) -> list[Stage]:
        stages: list[Stage] = []
        pending = [part for part in conjuncts(self.constraint) if not self.predicates.decides(part)]
        pending = [part for part in pending if not self._reads_only_given(part)]
        bound: list[int] = []
        known = self.given
        of_paths = self.path_planner.undecided
        for step in steps:
            if step[0] in optional:
                for node in self.optional_ends:
                    if ("node", node) not in known:
                        stages.append(self._stage((), (), known, known | {("node", node)}))
                        known.add(("node", node))
            if self.query.edges[step[0]].path:
                *scans, stage = self._path_stages(step[0], known, bound)
                stages += scans
            else:
                ways = [
                    tuple(self.join(edge, [*bound, *way[:done]], edge in optional) for done, edge in enumerate(way))
                    for way in (step, step[::-1] if len(step) == 2 else ())
                ]
                stage = self._stage(ways[0], ways[1], known, known | bound_by(self.query, step))
            known |= bound_by(self.query, step)
            bound += step
            last = step is steps[-1]
            readable = {*self.given_edges, *bound}
            due = [p for p in pending if self.final and set(edges_read(p)) <= readable and (self.prune or last)]
            pending = [part for part in pending if part not in due]
            touched = all_of(part for part in pending if set(edges_read(part)) & set(step))
            whole = [part for part in of_paths if set(edges_checked(part)) <= readable]
            of_paths = [part for part in of_paths if part not in whole]
            check = all_of([*due, self.pruning(touched, readable)])
            stages.append(replace(stage, check=check, path_check=all_of(whole)))
        return stages

    def _path_stages(self, edge: int, known: set[Variable], bound: list[int]) -> list[Stage]:
        """Scans of the ends that the walk needs, and then the walk."""
        query, known, stages = self.query, set(known), []
        backwards = self._order.is_backwards(edge, known)
        start, end = query.edges[edge].written_ends[:: -1 if backwards else 1]
        read = read_inside(query.edges[edge])
        for node in (start, end):
            is_needed = node == start or ("node", node) in read or query.nodes[node].constant is not None
            if is_needed and ("node", node) not in known:
                stages.append(self._stage((), (), known, known | {("node", node)}))
                known.add(("node", node))
        nodes = [position for kind, position in known if kind == "node"]
        walk = self.path_planner.walk(edge, backwards, nodes, [*self.given_edges, *bound])
        return [*stages, replace(self._stage((), (), known, known | bound_by(query, [edge])), walk=walk)]

    def _stage(
        self, joins: tuple[Join, ...], other_way: tuple[Join, ...], before: set[Variable], after: set[Variable]
    ) -> Stage:
        nodes = sorted(position for kind, position in after if kind == "node")
        new = tuple(node for node in nodes if ("node", node) not in before)
        named = self.query.outer.pattern_nodes if self.query.outer else ()
        in_pattern = [node for node in nodes if node in self.query.own_nodes or node in named]
        pairs = combinations(in_pattern, 2) if self.query.distinct == "nodes" else ()
        ready = [c for c in self.query.conditions if variables(c) <= after and not (before and variables(c) <= before)]
        single = [c for c in ready if [kind for kind, _ in variables(c)] in (["node"], ["edge"])]
        early = [] if any(join.optional for join in joins) else single
        distinct = tuple((one, other) for one, other in pairs if one in new or other in new)
        paths = sorted(position for kind, position in before if kind == "path" and self.query.distinct == "nodes")
        late = tuple(c for c in ready if c not in early)
        return Stage(joins, other_way, new, distinct, tuple(early), late, off_paths=tuple(product(new, paths)))
