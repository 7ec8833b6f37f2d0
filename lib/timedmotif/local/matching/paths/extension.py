"""Lists paths hop by hop. It goes depth first over batches, so memory follows a path's length and not their number."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from timedmotif.automaton.sequence_steps import LONGEST
from timedmotif.kernel import neighbours
from timedmotif.kernel.advance import NOTHING, Longs, Window
from timedmotif.kernel.path_constraints import passes
from timedmotif.kernel.path_pruning import drop_repeats
from timedmotif.local.matching import join
from timedmotif.local.matching.batch import Batch, Column, Key
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.paths.closing import ClosingTimes
from timedmotif.local.matching.paths.hops import Wanted, hop_lists, pairs_hold, search_bytes
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.local.threads import still_wanted
from timedmotif.logic import TRUE
from timedmotif.plan.paths import Walk, how_to_narrow, search_too_large
from timedmotif.plan.planner import Plan
from timedmotif.plan.predicates import Difference

log = logging.getLogger(__name__)

BATCH_HOPS = 1 << 21  # in all the paths of one batch
VERY_MANY_HOPS = 2_000_000_000  # in all the paths listed so far


class _Paths(NamedTuple):
    """Partial paths of one length, one to a column, in the order in which their hops were taken."""

    rows: Longs  # of the batch that they extend
    edges: Column
    nodes: Column
    low: Longs  # every further hop is active at or after this time
    high: Longs  # and at or before this one

    def where(self, keep: Mask) -> _Paths:
        kept = np.flatnonzero(keep)
        return self if len(kept) == len(keep) else _Paths(*(column.take(kept, axis=-1) for column in self))


@dataclass
class _Pending:
    """Paths, and for each the range of the neighbour lists that is still to be tried."""

    paths: _Paths
    found: Longs  # two rows: where each range begins, and where it ends
    low: Longs  # for the next hop's last time; empty if the ranges ensure it
    high: Longs
    total_bytes: int = 0  # of these paths and all those below them on the stack
    row: int = 0  # the first path that has hops left to try

    def stop(self, paths: Mask) -> None:
        """Empties the ranges of these paths, so that they are not extended."""
        np.copyto(self.found[1], self.found[0], where=paths)


class _Context(NamedTuple):
    """A batch that is being extended, with the end of each row's path, and what DISTINCT keeps off it."""

    rows: Batch
    ends: Column | None
    taken: Column | None


class PathJoin:
    def __init__(
        self,
        graph: ArrayGraph,
        plan: Plan,
        walk: Walk,
        expressions: Expressions,
        edges: Mask | None,
        ends: Mask | None,
        window: Window,
        first_hop_before: int | None,
    ) -> None:
        """`edges` and `ends` are those that a hop and the path's end may take; None for all."""
        self._graph, self._query, self._walk, self._expressions = graph, plan.query, walk, expressions
        self._ends, self._window, self._first_hop_before = ends, window, first_hop_before
        self._lists = hop_lists(graph, walk, edges)
        self._single_events = plan.join_planner.predicates.once or graph.first is graph.last
        self._closing = ClosingTimes(graph, walk, edges) if walk.end_bound and plan.options.prune else None
        self._most_bytes, self._hops_listed = search_bytes(plan.options), 0
        self._hop_conditions, self._has_pairs = walk.hop_conditions, bool(walk.pair_conditions)

    def extend(self, rows: Batch, wanted: Wanted | None = None) -> Iterator[Batch]:
        walk = self._walk
        context = _Context(rows, rows["node", walk.end].astype(np.int32) if walk.end_bound else None, self._taken(rows))
        stack = [self._first_hops(rows)] if len(rows) else []
        while stack and still_wanted(None):
            pending = stack[-1]
            if wanted:
                pending.stop(~wanted(pending.paths.rows))
            parents, entries = self._next_hops(pending)
            if pending.row == len(pending.paths.rows):
                stack.pop()
            paths = self._longer(context, pending.paths, parents, entries)
            if not len(paths.rows):
                continue
            self._warn_if_very_many(paths.edges.size)
            if len(paths.edges) >= walk.fewest and len(whole := self._whole(context, paths)):
                yield whole
            if len(paths.edges) < walk.most:
                following = self._following_hops(context, paths)
                following.total_bytes = sum(column.nbytes for column in paths) + (stack[-1].total_bytes if stack else 0)
                if following.total_bytes > self._most_bytes:
                    raise search_too_large(self._query, walk)
                stack.append(following)

    def _warn_if_very_many(self, hops: int) -> None:
        """Unlike the number of a join's rows, that of paths cannot be told from a sample beforehand."""
        before, self._hops_listed = self._hops_listed, self._hops_listed + hops
        if before < VERY_MANY_HOPS <= before + hops:
            log.warning(
                "There are very many paths, so this run may be long. %s", how_to_narrow(self._query, self._walk)
            )

    def _taken(self, rows: Batch) -> Column | None:
        """The nodes or edges that other variables have bound."""
        walk, parts = self._walk, []
        if self._query.distinct == "edges":
            parts = [rows["edge", edge] for edge in walk.bound_edges]
        elif self._query.distinct == "nodes":
            parts = [rows["node", node] for node in walk.bound_nodes]
            parts += [rows["nodes", edge][1:-1] for edge in walk.bound_edges if self._query.edges[edge].path]
        return np.ascontiguousarray(np.vstack(parts), np.int32) if parts else None

    def _first_hops(self, rows: Batch) -> _Pending:
        walk, count = self._walk, len(rows)
        low, high = self._narrowed(rows, walk.every_hop, np.full(count, -LONGEST), np.full(count, LONGEST))
        starts = rows["node", walk.start].astype(np.int32).reshape(1, count)
        paths = _Paths(np.arange(count), starts[:0], starts, low, high)
        low, high = self._narrowed(rows, walk.first_hop, low, high)
        if self._first_hop_before is not None:
            high = np.minimum(high, self._first_hop_before - 1)
        return self._pending(paths, low, high)

    def _narrowed(self, rows: Batch, bounds: tuple[Difference, ...], low: Longs, high: Longs) -> tuple[Longs, Longs]:
        for left, right, most in bounds:
            if left.edge == self._walk.edge:
                high = np.minimum(high, rows[right.which, right.edge] + most)
            else:
                low = np.maximum(low, rows[left.which, left.edge] - most)
        return low, high

    def _following_hops(self, context: _Context, paths: _Paths) -> _Pending:
        walk, graph, (low, high) = self._walk, self._graph, (paths.low, paths.high)
        if walk.gap is not None and walk.gap.high < LONGEST:
            if walk.backwards:
                low = np.maximum(low, graph.first.take(paths.edges[-1]) - walk.gap.high)
            else:
                high = np.minimum(high, graph.last.take(paths.edges[-1]) + walk.gap.high)
        pending = self._pending(paths, low, high)
        if context.ends is not None:
            nodes, ends = paths.nodes[-1], context.ends.take(paths.rows)
            if self._query.distinct == "nodes":  # going on from the end would repeat it
                pending.stop(nodes == ends)
            if self._closing:
                keep = self._closing.can_close(len(paths.edges), nodes, ends, paths.low, paths.high)
                if keep is not None:
                    pending.stop(~keep)
        return pending

    def _pending(self, paths: _Paths, low: Longs, high: Longs) -> _Pending:
        lists, found = self._lists, np.empty((2, len(paths.rows)), np.int64)
        if self._walk.gap is None:
            low = high = NOTHING
        on_first, on_last = (low, NOTHING) if self._single_events else (NOTHING, low)
        neighbours.ranges(lists.offsets, lists.far, lists.first, paths.nodes[-1], join.NO_NODES, on_first, high, found)
        return _Pending(paths, found, on_last, np.full(len(on_last), LONGEST))

    def _next_hops(self, pending: _Pending) -> tuple[Longs, Longs]:
        size = min(join.BATCH, BATCH_HOPS // len(pending.paths.nodes) + 1)
        parents, entries = np.empty((2, size), np.int64)
        pending.row, made = neighbours.expand(
            pending.found, self._lists.last, pending.low, pending.high, pending.row, parents, entries
        )
        return parents[:made], entries[:made]

    def _longer(self, context: _Context, paths: _Paths, parents: Longs, entries: Longs) -> _Paths:
        """Path `parents[i]` with the hop `entries[i]` of the lists, where that passes all checks."""
        walk, lists = self._walk, self._lists
        kept = np.flatnonzero(self._may_take(context, paths, parents, entries))
        if len(kept) < len(parents):
            parents, entries = parents.take(kept), entries.take(kept)
        low, high = paths.low.take(parents), paths.high.take(parents)
        if walk.gap is not None:
            first = lists.first.take(entries)
            last = first if self._single_events else lists.last.take(entries)
            before, after = (walk.span.high, -walk.gap.low) if walk.backwards else (-walk.gap.low, walk.span.high)
            low, high = np.maximum(low, first - before), np.minimum(high, last + after)
        edges, nodes = (
            _appended(paths.edges, parents, lists.edge, entries),
            _appended(paths.nodes, parents, lists.far, entries),
        )
        return self._checked(context.rows, _Paths(paths.rows.take(parents), edges, nodes, low, high))

    def _may_take(self, context: _Context, paths: _Paths, parents: Longs, entries: Longs) -> Mask:
        distinct, far = self._query.distinct, self._lists.far.take(entries)
        rows, keep = paths.rows.take(parents), np.ones(len(parents), np.bool_)
        if distinct:
            used, new = (paths.nodes, far) if distinct == "nodes" else (paths.edges, self._lists.edge.take(entries))
            drop_repeats(used, parents, new, keep)
            if context.taken is not None:
                drop_repeats(context.taken, rows, new, keep)
        if context.ends is not None:
            closes = far == context.ends.take(rows)
            if distinct == "nodes":  # the end is taken, but not for the last hop
                keep |= closes
            if len(paths.nodes) == self._walk.most:
                keep &= closes
        return keep

    def _checked(self, rows: Batch, paths: _Paths) -> _Paths:
        walk = self._walk
        if walk.prefix_check != TRUE and len(paths.rows):
            so_far = self._bound(rows, paths.rows, {("edge", walk.edge): self._as_written(paths.edges)})
            timelines = self._graph.timelines
            paths = paths.where(
                passes(walk.prefix_check, timelines, lambda e: so_far["edge", e], len(so_far), self._window)
            )
        if self._hop_conditions and len(paths.rows):
            hops = self._bound(rows, paths.rows, {("edge", walk.edge): paths.edges[-1]})
            paths = paths.where(self._expressions.hold_exactly(self._hop_conditions, hops))
        if self._has_pairs and len(paths.edges) > 1 and len(paths.rows):
            paths = paths.where(pairs_hold(self._expressions, walk, rows, paths.rows, paths.edges[-2], paths.edges[-1]))
        return paths

    def _whole(self, context: _Context, paths: _Paths) -> Batch:
        """The paths that may end here."""
        walk = self._walk
        if context.ends is not None:
            paths = paths.where(paths.nodes[-1] == context.ends.take(paths.rows))
        elif self._ends is not None:
            paths = paths.where(self._ends.take(paths.nodes[-1]))
        added = {
            ("node", walk.end): paths.nodes[-1],
            ("edge", walk.edge): self._as_written(paths.edges),
            ("nodes", walk.edge): self._as_written(paths.nodes),
        }
        if walk.gap is not None:
            # The times of a sequence lie between those of its first and its last hop.
            added["first", walk.edge] = self._graph.first.take(added["edge", walk.edge][0])
            added["last", walk.edge] = self._graph.last.take(added["edge", walk.edge][-1])
        return self._bound(context.rows, paths.rows, added)

    def _as_written(self, hops: Column) -> Column:
        return hops[::-1] if self._walk.backwards else hops

    @staticmethod
    def _bound(rows: Batch, parents: Longs, added: dict[Key, Column]) -> Batch:
        return Batch(rows, parents, added, np.arange(len(parents)))


def _appended(matrix: Column, parents: Longs, values: Column, entries: Longs) -> Column:
    longer = np.empty((len(matrix) + 1, len(parents)), np.int32)
    matrix.take(parents, axis=1, out=longer[:-1], mode="clip")
    values.take(entries, out=longer[-1], mode="clip")
    return longer
