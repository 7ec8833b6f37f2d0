"""Runs the chosen strategy: on from the last run where that is possible, and otherwise on all stored rows."""

from __future__ import annotations

import logging
from collections.abc import Collection
from dataclasses import replace

from timedmotif.incremental.advancing import horizon, states
from timedmotif.incremental.advancing.outcome import Outcome
from timedmotif.incremental.advancing.stored_graph import StoredGraph
from timedmotif.incremental.advancing.strategy import HORIZON, RECOMPUTE, Strategy
from timedmotif.incremental.commit import Committed
from timedmotif.plan.horizon import Horizon
from timedmotif.query.model import Query

log = logging.getLogger(__name__)


def resumed(
    graph: StoredGraph, query: Query, strategy: Strategy, committed: Committed, repaired: Collection[str]
) -> Outcome | None:
    """None if the last run cannot be built on. `repaired` are the relations whose processed rows have changed."""
    last = committed.manifest.last
    if last is None or graph.inferred.last is None or not strategy.can_resume:
        return None
    if mismatch := strategy.mismatch(committed.manifest):
        log.info("The answer is rebuilt from the stored rows, because %s.", mismatch)
        return None
    if strategy.algorithm != HORIZON:
        return None if repaired else states.resumed(graph, query, strategy.options, committed, last)
    if set(repaired) - {graph.timed.relation}:  # an edge or a node belongs to no one time
        return None
    return horizon.around_changes(graph, query, strategy.options, _horizon(strategy), last, bool(repaired))


def from_scratch(graph: StoredGraph, query: Query, strategy: Strategy) -> Outcome:
    if strategy.algorithm == RECOMPUTE:
        options = (
            strategy.options if graph.backend.database.dialect.spark else replace(strategy.options, algorithm="auto")
        )
        return Outcome(graph.backend.rows(graph.whole(with_now=True), query, options))
    if strategy.algorithm == HORIZON:
        return horizon.from_scratch(graph, query, strategy.options, _horizon(strategy))
    return states.from_scratch(graph, query, strategy.options, keep_states=strategy.can_resume)


def _horizon(strategy: Strategy) -> Horizon:
    assert strategy.plan is not None and isinstance(strategy.plan.horizon, Horizon)
    return strategy.plan.horizon
