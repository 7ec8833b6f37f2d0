"""What the planner works out from a query. That it is right is for the engines' tests; this is that it is found."""

import pytest

from timedmotif.automaton.verdict import ACCEPTED, ACCEPTING, REJECTING
from timedmotif.inputs.relations import Shape
from timedmotif.logic import FALSE, TRUE
from timedmotif.options import Options
from timedmotif.plan.planner import plan
from timedmotif.query.parser import parse
from timedmotif.spark.states.algorithms.on_demand import delta_joins
from timedmotif.timebase import Timebase

PATH2, PATH3 = "(a)-[y1]->(b)-[y2]->(c)", "(a)-[y1]->(b)-[y2]->(c)-[y3]->(d)"


def planned(pattern, constraint, once=False, **options):
    shape = Shape(Timebase(), 100, 100 if once else 500, 0, 0, 10**6, from_events=True, edge_per_event=once)
    return plan(parse(f"MATCH {pattern} WHEN {constraint}"), shape, Options(**options))


def bounds(stage):
    return {(f"{a.which}{a.edge + 1}", f"{b.which}{b.edge + 1}", most) for a, b, most in stage.joins[0].differences}


def test_a_state_is_decided_only_if_no_run_can_die():
    assert set(planned(PATH2, "alternate(y1, y2)").tables[0].status) == {ACCEPTING}
    assert sorted(planned(PATH2, "sequence(y1, y2)").tables[0].status) == [REJECTING, REJECTING, ACCEPTED]
    covered = "automaton { start s accept s  s -> s on true if c < 3  s -> s on true if c >= 3 }"
    assert planned(PATH2, covered).constraint == TRUE
    assert planned(PATH2, "automaton { start s accept t  s -> s on y1  t -> t on y2 }").constraint == FALSE


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        ("sequence(y1, y2)", ("first1", "last2", -1)),
        ("starts(y1 <= y2)", ("first1", "first2", 0)),
        ("not starts(y1 < y2)", ("first2", "first1", 0)),
    ],
)
def test_exact_predicates_skip_the_kernel(constraint, expected):
    last = planned(PATH2, constraint).stages[-1]
    assert (bounds(last), last.check) == ({expected}, TRUE)


def test_clock_bounds_become_bands():
    stages = planned(PATH3, "sequence(y1, y2, y3, gap <= 10, span < 15)", once=True).stages
    assert bounds(stages[1]) == {("first1", "first2", -1), ("first2", "first1", 10)}
    assert {("first3", "first2", 10), ("first3", "first1", 14)} <= bounds(stages[2])


def test_prefixes_are_pruned_between_joins():
    first, second, third = planned(PATH3, "alternate(y1, y2, y3)").stages
    assert first.check == TRUE
    assert second.check.value.automaton.variables == (0, 1)
    assert third.check.value.automaton.variables == (0, 1, 2)
    assert planned(PATH3, "alternate(y1, y2, y3)", prune=False).stages[1].check == TRUE


def test_cycles_close_by_intersection():
    last = planned("(a)-[y1]->(b)-[y2]->(c)-[y3]->(a)", "alternate(y1, y2, y3)").stages[-1]
    assert [[join.edge for join in way] for way in (last.joins, last.other_way)] == [[1, 2], [2, 1]]


@pytest.mark.parametrize(
    ("constraint", "order"),
    [
        ("alternate(y1, y2, y3)", (0, 1, 2)),
        ("alternate(y2, y3, y1)", (1, 2, 0)),
        ("alternate(y1, y3, y2)", None),  # compatible, but not connected
        ("sequence(y1, y2, y3)", None),  # y2 may also be active before y1
    ],
)
def test_partial_match_finds_its_order(constraint, order):
    assert planned(PATH3, constraint, algorithm="partial-match").prefixes == order


def test_order_rules_delta_joins_out():
    assert delta_joins(range(3), planned(PATH3, "alternate(y1, y2, y3)").order) == [(2, [])]
    assert len(delta_joins(range(3), planned(PATH3, "never_together(y1, y2, y3)").order)) == 3
