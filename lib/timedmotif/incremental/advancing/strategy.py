"""Chooses how a run finds its matches, and whether it can build on the last run."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass, replace
from typing import cast

from timedmotif.errors import InputError
from timedmotif.incremental.advancing.stored_graph import StoredGraph
from timedmotif.incremental.manifest import Manifest, digest
from timedmotif.options import Algorithm, Options
from timedmotif.plan.horizon import Horizon
from timedmotif.plan.planner import Plan, plan
from timedmotif.query.model import Query

log = logging.getLogger(__name__)

HORIZON, RECOMPUTE = "horizon", "recompute"  # beside the paper's three algorithms

_MISMATCHES = {
    "times": "the kind, precision or origin of the times has changed",
    "types": "the types of ids or attributes have changed",
    "automata": "the query is compiled differently",
    "algorithm": "the algorithm has changed",
}


@dataclass(frozen=True)
class Strategy:
    algorithm: str
    options: Options  # with the algorithm that was asked for, in this run or an earlier one
    compatibility: dict[str, str]
    plan: Plan | None = None  # None for RECOMPUTE

    @property
    def step(self) -> str:
        return self.plan.step if self.plan else "window"

    @property
    def can_resume(self) -> bool:
        return self.algorithm not in ("baseline", RECOMPUTE)

    def mismatch(self, before: Manifest) -> str | None:
        """Why the last run's States and matches cannot be built on."""
        for key, value in self.compatibility.items():
            needs_no_states = key == "algorithm" and self.algorithm == HORIZON
            if value != before.compatibility.get(key) and not needs_no_states:
                return _MISMATCHES[key]
        return None


def choose(query: Query, graph: StoredGraph, options: Options, before: Manifest) -> Strategy:
    algorithms = graph.backend.algorithms
    if options.algorithm not in ("auto", *algorithms) or (
        options.step == "snapshot" and not graph.backend.database.dialect.spark
    ):
        raise InputError(
            "The local engine keeps a checkpoint with the window step, and with the baseline or on-demand algorithm. "
            "For another algorithm or step, use --engine spark."
        )
    if query.features:
        log.info(
            "The answer is recomputed from all stored rows, because the query has %s.", " and ".join(query.features)
        )
        return Strategy(RECOMPUTE, options, {})

    if options.algorithm == "auto" and before.requested_algorithm in algorithms:
        options = replace(options, algorithm=cast(Algorithm, before.requested_algorithm))
        log.info("Algorithm %s: the checkpoint has used it so far.", options.algorithm)
    planned = plan(query, graph.shape, options, incremental=True)
    algorithm = planned.algorithm
    if options.algorithm == "auto":
        horizon = planned.horizon
        # A negated automaton may need empty snapshots to tell when a match becomes certain.
        if (
            isinstance(horizon, Horizon)
            and planned.step == "window"
            and not any(t.needs_domain for t in planned.tables)
        ):
            algorithm = HORIZON
            log.info("The query has a horizon, so only the time around new rows is matched.")
        else:
            log.info("%s.", planned.reasons[0][:1].upper() + planned.reasons[0][1:])
    return Strategy(algorithm, options, _compatibility(planned, graph) | {"algorithm": algorithm}, planned)


def _compatibility(planned: Plan, graph: StoredGraph) -> dict[str, str]:
    """Digests of all that gives States and matches their meaning."""
    inferred = graph.inferred
    automata = [
        [each.variables, each.states, each.accepting, each.transitions, each.clocks, each.counters, table.status]
        for table in planned.tables
        for each in [table.automaton]
    ]
    declared = {
        name: each.metadata.schema.attributes for name, each in graph.logs.items() if each.metadata.schema.attributes
    }
    types = [inferred.node_ids, inferred.edge_ids, declared, {name: inferred.attributes[name] for name in declared}]
    return {
        "times": digest(asdict(inferred.timebase)),
        "types": digest(types),
        "automata": digest([automata, planned.prefixes]),
    }
