"""States itself: the paper's worked examples, the snapshot step's plan, and runs that resume one another."""

from decimal import Decimal
from random import Random

import pytest

from corpus import graph_of
from engines import opened, physical_plan
from reference import Graph, evaluate, ordered
from strategies import random_graph, random_query
from timedmotif.options import Options
from timedmotif.query.parser import parse
from timedmotif.spark.matching.scans import Scans
from timedmotif.spark.states.algorithms.evolve import Resume
from timedmotif.spark.states.context import StatesContext
from timedmotif.spark.states.steps.snapshot_joins import SnapshotJoins

# The two 2-cycles of the paper's running example, and an edge that supplies its fractional snapshots.
EXAMPLE = graph_of(
    ["e5 v5 v1 @ 1 3 5", "e6 v1 v5 @ 2 4 6", "e8 v7 v1 @ 2 3 4", "e9 v1 v7 @ 9", "e2 v1 v3 :other @ 1.1 1.9"],
    {"v5": "cst", "v7": "cst"},
)
IN_TURN = """MATCH (a:cst)-[y1]->(b)-[y2]->(a) WHEN automaton {
  start s0  accept s0, s1
  s0 -> s0 on {}  s1 -> s1 on {}
  s0 -> s1 on {y1} if c < 3 reset c
  s1 -> s0 on {y2} if c < 3 reset c
}"""


def until(data, time):
    return Graph(data.edges, [(eid, at) for eid, at in data.active if at <= time], data.nodes)


def stored(spark, frame):
    """Detached from the run that made it."""
    return spark.createDataFrame(frame.collect(), frame.schema)


def example_states(spark, algorithm, step, times):
    """After each run, (y1, y2, state, when the clock was last reset) for every row."""
    resume, seen = None, []
    for time in times:
        with opened(until(EXAMPLE, time), spark, resolution="0.1") as graph:
            plan = graph.plan(parse(IN_TURN), Options(algorithm, step), incremental=True)
            states = stored(spark, graph.evolve(plan, resume).states)
            resume = Resume(states, graph.relations.shape.last)
        rows = [(row.e0, row.e1, *each) for row in states.collect() for each in row.configurations_0]
        seen.append(ordered((y1, y2, f"s{state}", Decimal(reset) / 10) for y1, y2, state, reset in rows))
    return seen


def test_the_baseline_example(spark):
    assert example_states(spark, "baseline", "snapshot", [Decimal("1.9"), 2, 3]) == [
        [("e5", "e6", "s1", 1), ("e8", "e9", "s0", 0)],
        [("e5", "e6", "s0", 2), ("e8", "e9", "s1", 2)],  # the figure has x=1 here, but the transition resets it
        [("e5", "e6", "s1", 3)],
    ]


def test_the_on_demand_example(spark):
    assert example_states(spark, "on-demand", "window", [1, 2, 3, 9]) == [
        [],
        [("e5", "e6", "s0", 2)],
        [("e5", "e6", "s1", 3)],
        [("e5", "e6", "s0", 6)],  # (e8, e9) is found at 9, and dies at 3 while it catches up
    ]


def test_the_partial_match_example(spark):
    root = (None, None, "s0", 0)
    assert example_states(spark, "partial-match", "snapshot", [1, 2, 3]) == [
        [root, ("e5", None, "s1", 1)],
        [root, ("e5", None, "s1", 1), ("e5", "e6", "s0", 2), ("e8", None, "s1", 2)],  # (e5, -) stays once extended
        [root, ("e5", "e6", "s1", 3)],
    ]


def test_a_snapshot_is_broadcast_joins_and_nothing_else(spark):
    with opened(EXAMPLE, spark) as graph:
        run = StatesContext(Scans(graph.frames, graph.plan(parse(IN_TURN), Options(step="snapshot")), share=False))
        states = spark.createDataFrame([], run.schema.ddl)
        active = spark.createDataFrame([("e5", 10), ("e2", 11)], "id string, time bigint")
        plan = physical_plan(
            SnapshotJoins(run).over(stored(spark, run.schema.started()).union(states), active, [10, 11])
        )
    joins = [line for line in plan.splitlines() if "BroadcastHashJoin" in line]
    assert sum("active_" in line and "state#" not in line for line in joins) == 4  # two edges, two snapshots
    assert sum("state#" in line for line in joins) == 2
    assert not any(word in plan for word in ("SortMergeJoin", "hashpartitioning", "Arrow", "Python"))


@pytest.mark.parametrize(
    ("seed", "algorithm", "steps"),
    [
        (1, "on-demand", ["window", "snapshot", "window"]),
        pytest.param(2, "partial-match", ["window", "snapshot"], marks=pytest.mark.slow),
        *(pytest.param(seed, "on-demand", ["window"] * 3, marks=pytest.mark.slow) for seed in (3, 5)),
        *(pytest.param(seed, "partial-match", ["window"] * 3, marks=pytest.mark.slow) for seed in (4, 6)),
    ],
)
def test_resumed_runs_equal_one_shot(spark, seed, algorithm, steps):
    rng = Random(seed)
    while len((data := random_graph(rng)).domain()) < len(steps):
        pass
    while not evaluate(text := random_query(rng), data):
        pass
    times = [*sorted(rng.sample(data.domain()[:-1], len(steps) - 1)), data.domain()[-1]]
    resume, certain = None, {}
    for time, step in zip(times, steps, strict=True):
        with opened(until(data, time), spark, resolution="0.1", origin=-5) as graph:
            plan = graph.plan(parse(text), Options(algorithm, step), incremental=True)
            outcome = graph.evolve(plan, resume)
            found = {row["_matching"]: row for row in outcome.found.collect()}
            resume = Resume(stored(spark, outcome.states), graph.relations.shape.last)
        assert all(found[key] == row for key, row in certain.items() if key in found), text
        current = certain | found
        assert ordered(row[:-2] for row in current.values()) == evaluate(text, until(data, time), origin=-5), text
        certain = {key: row for key, row in current.items() if row["_certain_at"] is not None}
