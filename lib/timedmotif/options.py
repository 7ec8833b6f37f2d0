"""How a query is run. None of this changes its answer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Algorithm = Literal["auto", "baseline", "on-demand", "partial-match"]
Step = Literal["auto", "window", "snapshot"]
PUBLIC_OPTIONS = ("algorithm", "step", "max_configurations", "scratch")


@dataclass(frozen=True)
class Options:
    algorithm: Algorithm = "auto"
    step: Step = "auto"
    max_configurations: int = 10_000  # live at once, for one automaton of one matching
    scratch: str | None = None  # a folder or `table:catalog.schema` that all executors reach, for truncating lineage

    # For tests and benchmarks, which force each path.
    prune: bool = True  # run projected automata between joins
    predicates: bool = True  # derive join predicates from the automata
    check_names: bool = True  # warn of labels and node ids that occur nowhere; off for a part of a graph
    shared_activations: int = 4_000_000  # up to here timelines are shared with executors; above, joined in
    range_snapshots: int = 2_000_000  # the most snapshots whose times pass through the driver at once
    slice_events: int | None = None  # in a time slice; None leaves the size to the engine
    search_bytes: int | None = None  # that the search for a path may hold; None leaves it to the engine
    hub_degree: int = 1_000  # on Spark, from this degree on, cycles close from the side with fewer neighbours
