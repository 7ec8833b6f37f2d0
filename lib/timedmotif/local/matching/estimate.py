"""Estimates how many partial matchings a run will list, by following a small sample through the joins."""

from __future__ import annotations

import logging
import math

import numpy as np

from timedmotif.kernel.advance import Longs
from timedmotif.local.matching.batch import Batch
from timedmotif.local.matching.join import NeighbourJoin
from timedmotif.local.matching.matcher import Matcher
from timedmotif.plan.horizon import Horizon
from timedmotif.plan.projections import may_stop_early

log = logging.getLogger(__name__)

VERY_MANY = 2e10  # partial matchings; a core lists some tens of millions a second
SAMPLE_ROWS = 2_000


def warn_if_very_long(matcher: Matcher, counting: bool, slices: int = 1) -> None:
    if may_stop_early(matcher.plan.query) or _upper_bound(matcher) * slices < VERY_MANY:
        return
    listed = _listed(matcher, counting) * slices
    if listed < VERY_MANY:
        return
    remedies = ["add labels, node constants or WHERE conditions on single edges"]
    if isinstance(matcher.plan.horizon, Horizon):
        remedies.insert(0, "lower the gap or span")
    else:
        remedies.insert(0, "bound the time between all edges, as sequence(..., gap <= 1h) does")
    log.warning(
        "This run will be very long: it has to list about %s billion matchings. To prune them, %s. "
        "`timedmotif explain` shows the joins.",
        f"{float(f'{listed / 1e9:.1g}'):,.0f}",
        ", or ".join(remedies),
    )


def _upper_bound(matcher: Matcher) -> float:
    """From the longest neighbour lists. It spares most queries the sample."""
    longest = [
        int(np.diff(orders[0][0].lists.offsets).max(initial=0)) if orders[0] else matcher.graph.node_count
        for orders in matcher.join_orders
    ]
    return math.prod(max(1.0, size) for size in longest)


def _listed(matcher: Matcher, counting: bool) -> float:
    """Each sampled row stands for `weight` rows. Each join draws a new sample from all extensions of the last."""
    rng = np.random.default_rng(0)
    rows, weight, listed = Batch.root(), 1.0, 0.0
    stages = list(zip(matcher.plan.stages, matcher.join_orders, strict=True))
    if counting and matcher.counts_without_listing:
        stages.pop()
    for stage, orders in stages:
        if not stage.joins or stage.joins[0].optional or not len(rows):
            break
        joins = orders[0]
        if orders[1]:  # each row walks its shorter list, and the sample follows the order with less work
            sizes = [_sizes(order[0].find(rows)) for order in orders]
            listed += weight * float(np.minimum(*sizes).sum())
            joins = orders[int(sizes[1].sum() < sizes[0].sum())]
        for join in joins:
            rows, factor = _sampled(join, rows, rng)
            weight *= factor
        if not orders[1]:
            listed += weight * len(rows)
        rows = matcher.checked(stage, rows)
    return listed


def _sizes(found: Longs) -> Longs:
    sizes: Longs = found[1] - found[0]
    return sizes


def _sampled(join: NeighbourJoin, rows: Batch, rng: np.random.Generator) -> tuple[Batch, float]:
    """Some of the rows' extensions, and how many each stands for."""
    found = join.find(rows)
    ends = np.cumsum(_sizes(found))
    total = int(ends[-1]) if len(ends) else 0
    drawn = np.arange(total) if total <= SAMPLE_ROWS else rng.integers(total, size=SAMPLE_ROWS)
    parents = np.searchsorted(ends, drawn, "right")
    entries = found[1].take(parents) - (ends.take(parents) - drawn)
    return join.extended(rows, parents, entries), total / max(1, len(drawn))
