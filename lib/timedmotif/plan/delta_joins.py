"""The joins that find each matching with a new edge exactly once."""

from __future__ import annotations

from collections.abc import Collection

from timedmotif.plan.predicates import Predicates


def delta_joins(edges: Collection[int], order: Predicates) -> list[tuple[int, list[int]]]:
    """For each join, its new edge and its old ones. An edge that starts no later than an old one cannot be new, so
    with the latest starters first, a fully ordered pattern needs one join."""
    ranked = sorted(edges, key=lambda edge: -sum(order.starts_by(other, edge) for other in edges))
    joins = [(edge, ranked[:place]) for place, edge in enumerate(ranked)]
    return [(edge, before) for edge, before in joins if not any(order.starts_by(edge, other) for other in before)]
