"""Any split of an input into runs gives the answer of one run: with late and removed rows, --now, and kills."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import count, pairwise
from random import Random

import pytest

import timedmotif as tm
from checkpoints import Killed, csv, killed_before, local, replayed, rows
from event_graphs import as_events
from reference import evaluate
from slice_cases import bounded_query, bursty_graph
from strategies import random_graph, random_query
from timedmotif.inputs.relations import Shape
from timedmotif.options import Options
from timedmotif.plan.horizon import Horizon
from timedmotif.plan.planner import plan
from timedmotif.query.parser import parse
from timedmotif.timebase import Timebase

RUNS = 4
INPUTS = ("three relations", "merged", "per event", "per event, with ids", "merged, with ids")


def histories(rng, graph):
    """The graph as each run knows it. Some rows come late, and some go again."""
    times = sorted({time for _, time in graph.active})
    cuts = sorted(rng.choices(times, k=RUNS - 1))
    late_run, removing_run = rng.randrange(1, 2 * RUNS), rng.randrange(1, 3 * RUNS)
    comes, goes = [], []
    for _, time in graph.active:
        due = sum(time > cut for cut in cuts)
        comes.append(max(due, late_run) if late_run < RUNS and rng.random() < 0.15 else due)
        goes.append(removing_run if removing_run > comes[-1] and rng.random() < 0.2 else RUNS)
    listed = {edge["eid"]: rng.randrange(RUNS) for edge in graph.edges}
    for (eid, _), run in zip(graph.active, comes, strict=True):
        listed[eid] = min(listed[eid], run)
    for run in range(RUNS):
        active = [row for row, begin, end in zip(graph.active, comes, goes, strict=True) if begin <= run < end]
        yield replace(graph, edges=[edge for edge in graph.edges if listed[edge["eid"]] <= run], active=active)


def as_parts(rng, graphs):
    """Each run's graph and its input, as Edge and Active: only what is new, unless rows have gone."""
    before = None
    for graph in graphs:
        if before is None or not set(before.active) <= set(graph.active):
            yield graph, graph.tables(), {"feed": "whole"}
        else:
            edges = [edge for edge in graph.edges if edge not in before.edges or rng.random() < 0.3]
            part = replace(graph, edges=edges, active=[row for row in graph.active if row not in before.active])
            yield graph, part.tables(), {"feed": "parts"}
        before = graph


def as_logs(rng, graphs, way):
    """Each run's graph and its input, as a log of events: all of it, or only what is new unless rows have gone."""
    in_parts, before = rng.random() < 0.5, None
    for graph in graphs:
        meant, given = as_events(graph, way)
        feed = "whole"
        if in_parts and before is not None and not Counter(before.active) - Counter(graph.active):
            new = list((Counter(graph.active) - Counter(before.active)).elements())
            if new:
                given, feed = as_events(replace(graph, active=new), way)[1], "parts"
        yield meant, {name: given.pop(name) for name in ("events", "nodes")}, given | {"feed": feed}
        before = graph


def as_runs(rng, graph, way):
    """The graph as each run knows it, and for each run what the input stands for, the input and its settings."""
    if way == "merged":  # edges that merge must agree in their amounts
        graph = replace(graph, edges=[e | {"amount": len(e["src"] + (e["label"] or ""))} for e in graph.edges])
    elif way == "per event, with ids":  # made once, since they would shift with each late row
        graph = as_events(graph, way)[0]
    graphs = list(histories(rng, graph))
    if way == "three relations":
        return graphs, list(as_parts(rng, graphs))
    if way != "per event, with ids":
        return graphs, list(as_logs(rng, graphs, way))
    runs = as_logs(rng, graphs, "merged, with ids")
    return graphs, [(meant, given, settings | {"edge_per_event": True}) for meant, given, settings in runs]


def is_in_time(before, after):
    last = max(time for _, time in before.active)
    return Counter(row for row in after.active if row[1] <= last) == Counter(before.active)


def draw(seed, given_query=None):
    """A query, and for each run the graph so far, the input, the settings and the answer.

    Any ten seeds in a row take each form of input with a horizon and without one. Some run that comes in time adds a
    match, since a rebuild or an idle run would hide a fault in resuming. With a horizon, a late run changes one too.
    """
    way, bounded = INPUTS[seed // 2 % len(INPUTS)], bool(seed % 2)
    for attempt in count():
        rng = Random(f"{seed} {attempt}")
        graph, query = (bursty_graph(rng), bounded_query(rng)) if bounded else (random_graph(rng), random_query(rng))
        query = given_query or query
        if not graph.active or not (given_query or takes_its_turn(query, way, bounded)):
            continue
        if "per event" in way and not bounded:  # or the reference would have thousands of matchings to check
            graph = replace(graph, active=graph.active[:12])
        graphs, runs = as_runs(rng, graph, way)
        if not all(each.active for each in graphs):
            continue
        in_time = [is_in_time(*pair) for pair in pairwise(graphs)]
        if bounded and all(in_time):
            continue
        answers = [expected(query, meant, None) for meant, _, _ in runs]
        steps = list(zip(in_time, pairwise(answers), strict=True))
        resumes = any(on_time and len(new) > len(old) for on_time, (old, new) in steps)
        if resumes and (not bounded or any(not on_time and new != old for on_time, (old, new) in steps)):
            return rng, query, [(*run, answer) for run, answer in zip(runs, answers, strict=True)]


def takes_its_turn(query, way, bounded):
    """Whether the query has a horizon if it is `bounded`, and otherwise has automata that go on from States."""
    from_events = way != "three relations"
    shape = Shape(Timebase(scale=1), 9, 9, int(not from_events), 0, 9, from_events, "per event" in way, exact=False)
    planned = plan(parse(query), shape, Options(), incremental=True)
    if bounded:
        return isinstance(planned.horizon, Horizon)
    return bool(planned.tables) and planned.algorithm == "on-demand" and not isinstance(planned.horizon, Horizon)


def expected(query, graph, now):
    if now is not None and now > graph.domain()[-1]:
        graph = replace(graph, active=[*graph.active, (None, now)])
    return evaluate(query, graph, origin=-30)


def check_local(seed, folder, given_query=None):
    rng, query, runs = draw(seed, given_query)
    for graph, given, settings, without_now in runs:
        now = rng.choice([None, None, None, max(time for _, time in graph.active) + rng.choice([-1, 1, 5])])
        checkpoint, commits = local(folder / "runs", query, origin=-30, **settings), count()
        if rng.random() < 0.3:
            stop = rng.randrange(7)
            with suppress(Killed), killed_before(lambda _, stop=stop, commits=commits: next(commits) == stop):
                checkpoint.update(**given, now=now)
        figures = checkpoint.update(**given, now=now)
        answer = without_now if now is None else expected(query, graph, now)
        assert rows(checkpoint.answer()) == replayed(checkpoint) == answer, query
        assert figures["matches"] == len(answer)
    assert checkpoint.verify()["matches"] == len(answer)

    # The baseline takes all rows at once, and shares no shortcut with the resumed runs.
    whole = graph.tables()
    if "events" in given:
        _, log = as_events(graph, "merged, with ids" if "eid" in settings else "per event")
        whole = {name: log[name] for name in given}
    at_once = local(folder / "at once", query, origin=-30, algorithm="baseline", **settings)
    at_once.update(**whole, now=now)
    assert rows(checkpoint.matches()) == rows(at_once.matches()), query


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 60))])
def test_on_the_local_engine(tmp_path, seed):
    check_local(seed, tmp_path)


@pytest.mark.parametrize(
    ("seed", "query"),
    [
        (0, "MATCH (a)-[y]->(b); (c:p) WHERE c.id <> a.id WHEN count(y) >= 2"),
        (2, "MATCH (a); (b:p) WHEN automaton { start s accept t  s -> s if c < 35  s -> t if c >= 35  t -> t }"),
        (8, "MATCH DISTINCT EDGES (a)-[y]->(b); OPTIONAL (b)-[z]-(a) WHERE z.amount IS NULL WHEN not sequence(y, y)"),
        (4, "MATCH (a)-[y]->(b); (c); OPTIONAL (b)-[z:r]->(c) WHEN unanswered(y, z, gap > 2)"),
        (
            9,
            "MATCH (a)-[y]->(b)-[z]->(c) WHEN not automaton { start s accept s  s -> s if c < 3  s -> s on y reset c }",
        ),
    ],
)
def test_forms_that_random_queries_rarely_have(tmp_path, seed, query):
    check_local(seed, tmp_path, query)


@pytest.mark.parametrize("constraint", ["sequence(x, y)", "sequence(y, x) or sequence(x, y)"])
def test_single_events_without_a_horizon_match_across_runs(tmp_path, constraint):
    query = f"MATCH (a)-[x]->(b)-[y]->(c) WHEN {constraint} RETURN x, y"
    parts = ["a,b,1 b,c,2", "b,d,3 d,a,4 a,b,5"]
    resumed, at_once = (local(tmp_path / name, query, edge_per_event=True) for name in ("resumed", "at once"))
    for number, part in enumerate(parts):
        assert resumed.update(csv(tmp_path / f"{number}.csv", part))["algorithm"] == "on-demand"
    at_once.update(csv(tmp_path / "all.csv", " ".join(parts)))
    assert rows(resumed.matches()) == rows(at_once.matches()) != []


def test_undirected_edges_with_integer_ids_find_their_history(tmp_path):
    checkpoint = local(
        tmp_path / "state", "MATCH (a)-[x]->(b)-[y]->(c) WHEN count(x) >= 2 RETURN x, y", undirected=True
    )
    checkpoint.update(csv(tmp_path / "1.csv", "10,9,1 9,10,2 1,2,3"))
    assert not checkpoint.update(csv(tmp_path / "2.csv", "11,10,4"))["rebuilt"]
    assert rows(checkpoint.matches()) == [("9->10", "10->11", 4)]


@pytest.mark.parametrize(
    ("seed", "algorithm"),
    [
        (4, "auto"),
        (5, "auto"),
        *(pytest.param(seed, "auto", marks=pytest.mark.slow) for seed in (1, 2)),
        pytest.param(2, "partial-match", marks=pytest.mark.slow),
        pytest.param(0, "baseline", marks=pytest.mark.slow),
    ],
)
def test_with_the_engine_changing_between_runs(spark, tmp_path, seed, algorithm):
    _, query, runs = draw(seed)
    for number, (graph, given, settings, _) in enumerate(runs):
        on_spark = number % 2 or (algorithm == "partial-match" and number < 3)
        engine = {"algorithm": algorithm} if on_spark else {"engine": "local"}
        now = max(time for _, time in graph.active) + 3 if number == 1 else None
        tm.Checkpoint(tmp_path / "mixed", query, origin=-30, **engine, **settings).update(**given, now=now)
        local(tmp_path / "local", query, origin=-30, **settings).update(**given, now=now)
        mixed, alone = (local(tmp_path / name, query) for name in ("mixed", "local"))
        assert rows(mixed.answer()) == expected(query, graph, now), query
        assert rows(mixed.changes()) == rows(alone.changes()), query
        mixed.verify()  # with the checksums that Spark computed
