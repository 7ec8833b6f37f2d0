"""The selectors: for each row, one best path to each node that can be reached."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, takewhile

import numpy as np

from timedmotif.automaton.sequence_steps import ANY_LENGTH, LONGEST
from timedmotif.kernel import path_search
from timedmotif.kernel.advance import Longs
from timedmotif.kernel.path_constraints import as_array
from timedmotif.kernel.path_pruning import UNREACHED
from timedmotif.kernel.path_search import END, HOPS, NODE, START, Events, SearchRules, SearchScratch
from timedmotif.local.matching.batch import Batch, Column, Key
from timedmotif.local.matching.expressions import Expressions
from timedmotif.local.matching.paths.hops import Wanted, event_lists, search_bytes, side_of
from timedmotif.local.matching.paths.search_filter import SearchFilter, entries_of
from timedmotif.local.storage.graph import ArrayGraph, Mask
from timedmotif.local.threads import still_wanted
from timedmotif.plan.paths import Walk, search_too_large
from timedmotif.plan.planner import Plan

TREE_ROWS = 1 << 21  # at first; untouched memory costs nothing
_ROW_BYTES = 8 * (path_search.COLUMNS + 1)


class PathSearch:
    def __init__(
        self, graph: ArrayGraph, plan: Plan, walk: Walk, expressions: Expressions, edges: Mask | None, ends: Mask | None
    ) -> None:
        """`edges` and `ends` are those that a hop and the path's end may take; None for all."""
        self._graph, self._query, self._walk = graph, plan.query, walk
        self._ends, self._most_bytes = ends, search_bytes(plan.options)
        self._filter = SearchFilter(graph, plan, walk, expressions, edges)
        self._sign = 0 if walk.gap is None else -1 if walk.backwards else 1  # backwards, time is mirrored
        self._events = event_lists(graph, side_of(walk), self._sign, edges)
        self._traces = plan.with_timelines or expressions.reads_hops(walk.edge)

    def extend(self, rows: Batch, wanted: Wanted | None = None) -> Iterator[Batch]:
        numbers = np.arange(len(rows)) if wanted is None else np.flatnonzero(wanted(np.arange(len(rows))))
        for group in takewhile(still_wanted, self._filter.groups(rows, numbers)):
            yield from self._search(rows, group)

    def _search(self, rows: Batch, numbers: Longs) -> Iterator[Batch]:
        """For rows that may take the same hops. Those that start at the same node share one search."""
        starts = rows["node", self._walk.start].take(numbers)
        order = np.argsort(starts, kind="stable")
        numbers = numbers.take(order)
        sources, first_rows, sizes = np.unique(
            starts.take(order).astype(np.int64), return_index=True, return_counts=True
        )

        edges, events = self._filter.edges(rows, numbers[0]), self._events
        if self._walk.hop_conditions:
            events = event_lists(self._graph, side_of(self._walk), self._sign, edges)
        rules, done = self._rules(self._filter.pairs(rows, numbers[0], edges, sources)), 0
        scratch = self._scratch(rules, min(TREE_ROWS, self._most_bytes // _ROW_BYTES))
        while done < len(sources) and still_wanted(None):
            bounds = np.zeros(len(sources) - done + 1, np.int64)
            count = path_search.search(events, rules, sources[done:], scratch, bounds[1:])
            if not count:
                if 2 * len(scratch.tree) * _ROW_BYTES > self._most_bytes:
                    raise search_too_large(self._query, self._walk)
                scratch = self._scratch(rules, 2 * len(scratch.tree))
                continue
            source_of_row = np.repeat(np.arange(count), sizes[done : done + count])
            own = numbers[first_rows[done] : first_rows[done] + len(source_of_row)]
            for parents, best in self._matched(rows, own, source_of_row, scratch, bounds[: count + 1]):
                yield from self._batches(rows, parents, best, scratch.tree, events)
            done += count

    def _rules(self, pairs: Longs) -> SearchRules:
        walk, selector = self._walk, self._query.selector
        end, start = path_search.EARLIEST_END, path_search.LATEST_START
        objective = {
            "ANY EARLIEST": start if walk.backwards else end,
            "ANY LATEST": end if walk.backwards else start,
            "ANY FASTEST": path_search.LEAST_TIME,
        }.get(selector or "", path_search.FEWEST_HOPS)
        all_starts = walk.span == ANY_LENGTH.clipped() and objective in (path_search.FEWEST_HOPS, end)
        hops_matter = walk.fewest > 1 or walk.most < LONGEST or selector == "ANY SHORTEST"
        return SearchRules(
            objective,
            walk.fewest,
            walk.most,
            as_array(walk.gap or ANY_LENGTH),
            as_array(walk.span),
            pairs,
            by_arrival=not (walk.needs_exact_times or walk.pair_conditions),
            all_starts=all_starts,
            afresh=not all_starts and (hops_matter or walk.needs_exact_start),
        )

    def _scratch(self, rules: SearchRules, size: int) -> SearchScratch:
        nodes = self._graph.node_count
        return SearchScratch(
            np.full(nodes if rules.by_arrival else 0, UNREACHED, np.int64),
            np.full(nodes, -1, np.int64),
            np.zeros(0 if rules.by_arrival else len(self._events.edge) + 1, np.int64),
            np.empty((max(1, size), path_search.COLUMNS), np.int64),
            np.empty(max(1, size), np.int64),
        )

    def _matched(
        self, rows: Batch, numbers: Longs, sources: Longs, scratch: SearchScratch, bounds: Longs
    ) -> Iterator[tuple[Longs, Longs]]:
        """Rows of the batch, each with a path of its source that ends where it may. `bounds` delimits those paths."""
        best = scratch.found[: bounds[-1]]
        if not self._walk.end_bound:
            for parents, entries in entries_of(np.stack([bounds.take(sources), bounds.take(sources + 1)])):
                yield numbers.take(parents), best.take(entries)
        elif len(best):
            ends = scratch.tree[best, NODE]
            keys = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds)) << 32 | ends
            asked, order = sources << 32 | rows["node", self._walk.end].take(numbers), np.argsort(keys)
            places = order.take(np.searchsorted(keys, asked, sorter=order), mode="clip")
            exists = keys.take(places) == asked
            yield numbers[exists], best.take(places[exists])

    def _batches(self, rows: Batch, parents: Longs, best: Longs, tree: Longs, events: Events) -> Iterator[Batch]:
        walk = self._walk
        if self._ends is not None:
            keep = self._ends.take(tree[best, NODE])
            parents, best = parents[keep], best[keep]
        bounds = [0, len(best)] if len(best) else []
        if self._traces and bounds:  # the paths of a batch have one length
            order = np.argsort(tree[best, HOPS], kind="stable")
            parents, best = parents.take(order), best.take(order)
            bounds[1:1] = (np.flatnonzero(np.diff(tree[best, HOPS])) + 1).tolist()
        for begin, end in pairwise(bounds):
            own = best[begin:end]
            paths = tree.take(own, axis=0)
            if self._traces:
                hops = self._traced(rows["node", walk.start].take(parents[begin:end]), own, tree, events)
            else:
                hops = {"ticks": np.stack([self._sign * paths[:, column] for column in (START, END)])}
            added: dict[Key, Column] = {(key, walk.edge): m[::-1] if walk.backwards else m for key, m in hops.items()}
            added["node", walk.end] = paths[:, NODE].astype(np.int32)
            yield Batch(rows, parents[begin:end], added, np.arange(end - begin))

    def _traced(self, starts: Column, paths: Longs, tree: Longs, events: Events) -> dict[str, Column]:
        taken = np.empty((tree[paths[0], HOPS], len(paths)), np.int64)
        path_search.trace(tree, paths, taken)
        nodes = np.vstack([starts.astype(np.int32), events.far.take(taken)])
        return {"edge": events.edge.take(taken), "nodes": nodes, "ticks": self._sign * events.times.take(taken)}
