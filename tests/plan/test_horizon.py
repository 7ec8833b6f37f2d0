"""Which queries have a horizon, and where time is cut."""

import numpy as np
import pytest

from timedmotif.inputs.relations import Shape
from timedmotif.options import Options
from timedmotif.plan.planner import plan
from timedmotif.plan.slices import Capacity, with_slices
from timedmotif.query.parser import parse
from timedmotif.timebase import Timebase

PATH = "(a)-[x]->(b)-[y]->(c)-[z]->(d)"


def planned(text, per_event, events=1000, **options):
    shape = Shape(Timebase(), events if per_event else 100, events, 0, 0, 10**6, True, per_event)
    return plan(parse(f"MATCH {text}"), shape, Options(**options))


@pytest.mark.parametrize(
    ("text", "per_event", "ticks"),
    [
        (f"{PATH} WHEN sequence(x, y, z, gap <= 5)", True, 10),
        (f"{PATH} WHEN sequence(x, y, z, gap <= 5)", False, 10),
        (f"{PATH} WHEN sequence(x, y, z, gap <= 5, span < 8)", False, 7),
        (f"{PATH} WHEN sequence(x, y, z, x, gap <= 5)", False, 15),
        (f"{PATH} WHEN sequence(x, y, gap <= 5) and sequence(x, z, gap <= 9)", True, 8 + 1),
        (f"{PATH} WHEN alternate(x, y, z, span <= 4)", True, 4),
        (f"{PATH} WHEN overlap(x, y, z)", False, 0),
        ("(a)-[x]->(b)", True, 0),
    ],
)
def test_horizon(text, per_event, ticks):
    assert planned(text, per_event).horizon.ticks == ticks


@pytest.mark.parametrize(
    ("text", "per_event", "reason"),
    [
        (f"{PATH} WHEN sequence(x, y, gap <= 5)", True, "nothing bounds"),
        (f"{PATH} WHEN sequence(x, y, gap <= 5)", False, "no event of z"),
        (f"{PATH} WHEN sequence(x, y, z, gap >= 5)", False, "no upper bound"),
        (f"{PATH} WHEN alternate(x, y, z, span <= 4)", False, "many events"),
        (f"{PATH} WHEN sequence(x, y, gap <= 5) and sequence(y, z, gap <= 5)", False, "many events"),
        ("(a)-[x]->(b)-[y]->(a) WHEN unanswered(x, y, gap > 5)", True, "snapshots"),
        ("(a)-[x]->(b); OPTIONAL (b)-[y]->(a) WHEN sequence(x, y, gap <= 5)", True, "OPTIONAL"),
        ("(a)-[x]->(b); (c)", True, "node"),
    ],
)
def test_what_prevents_one(text, per_event, reason):
    assert reason in planned(text, per_event).horizon.reason


def sliced(ticks, gap, per_event=True, most_events=10**9, edges=10**9, **options):
    whole = planned(f"(a)-[x]->(b)-[y]->(c) WHEN sequence(x, y, gap <= {gap})", per_event, len(ticks), **options)
    return with_slices(whole, Capacity(2, 100, 100, most_events, 1), lambda: np.array(ticks), lambda: edges)


def test_slices_are_cut_by_the_number_of_events():
    assert sliced([*range(200), *range(1000, 3000, 10)], 5).slices.cuts == (100, 1000, 2000)


def test_a_slice_grows_over_a_burst():
    cuts = sliced(sorted([*range(400), *[102] * 400]), 5).slices.cuts
    assert cuts and not any(cut <= 102 <= cut + 5 for cut in cuts)


@pytest.mark.parametrize(
    ("ticks", "changes", "reason"),
    [
        (range(50), {}, "small"),
        ([7] * 400, {}, "covers most"),
        (range(400), {"most_events": 50}, "too many"),
        (range(400), {"per_event": False, "edges": 10}, "same edges"),
        (range(400), {"algorithm": "baseline"}, "asked for"),
    ],
)
def test_when_the_graph_is_matched_whole(ticks, changes, reason):
    whole = sliced(list(ticks), 5, **changes)
    assert whole.slices is None and reason in whole.reasons[0]
