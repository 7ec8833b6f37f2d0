"""`explain`: the compiled automata, the plan and the warnings."""

import re
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import corpus
import reference
import strategies
import timedmotif as tm

PATH = "MATCH (a)-[y1]->(b)-[y2]->(c)"
TRIANGLE = f"{PATH}-[y3]->(a)"


def automaton(*transitions):
    return f"{PATH} WHEN automaton {{ start s accept t s -> s on true {' '.join(transitions)} }}"


@pytest.mark.parametrize(
    ("query", "warned"),
    [
        (automaton("s -> t on y1", "t -> t on true"), []),
        (automaton("s -> t on y1", "t -> t on true", "u -> t on y2"), ["unreachable state: .* to u"]),
        (automaton("s -> t on y1"), ["accepting state t dies on the next snapshot, so"]),
        (automaton("s -> t on y1", "t -> t on y2"), ["accepting state t dies on the next snapshot at which none"]),
        (automaton("t -> t on true"), ["accepts nothing", "unreachable state", "can never hold"]),
        (
            automaton("s -> t on y1 if c < 1 and c > 2", "t -> t on true"),
            ["accepts nothing", "unreachable state", "can never be taken", "can never hold"],
        ),
        (
            automaton("s -> u on y1 if c > 5", "u -> t on y2 if c < 3", "t -> t on true"),
            ["accepts nothing, because its bounds contradict", "guards on the way to t"],
        ),
        (automaton("s -> u on y1 if c > 5 reset c", "u -> t on y2 if c < 3", "t -> t on true"), []),
        (f"{PATH} WHEN automaton {{ start s accept t s -> t on y1 t -> t on true }}", ["start state s dies"]),
        (f"{TRIANGLE} WHEN sequence(y1, y2, y3, gap >= 2h, span <= 3h)", ["accepts nothing"]),
        (f"{TRIANGLE} WHEN sequence(y1, y2, y3, gap >= 2h, span <= 4h)", []),
        (f"{PATH} WHEN sequence(y1, y2, gap > 1000000000000000)", []),
        (f"{PATH} WHEN unanswered(y1, y2, gap < 3)", []),
        (f"{PATH} WHEN starts(y1 < y2) and starts(y2 < y1)", ["can never hold"]),
        ("MATCH (a)-[y1]->(b); (c)-[y2]->(d); (e)", [r"cross product of \(a, b\) with \(c, d\) with \(e\)"]),
    ],
)
def test_warnings(query, warned):
    warnings = tm.explain(query).warnings
    assert len(warnings) == len(warned), warnings
    assert all(re.search(*pair) for pair in zip(warned, warnings, strict=True)), warnings


@pytest.mark.parametrize(
    ("query", "said"),
    [
        (f"{PATH} WHEN sequence(y1, y2, gap < 1h)", ["times are timestamps", "band join", "last(y1) < 1h"]),
        (f"{PATH} WHEN sequence(y1, y2)", ["plain numbers", "first(y1) < last(y2)", "the kernel is skipped"]),
        (f"{PATH}-[y3]->(d) WHEN alternate(y1, y2, y3)", ["prune: run alternate(y1, y2, y3) as seen on y1, y2"]),
        (f"{TRIANGLE} WHEN sequence(y1, y2, y3)", ["Intersect the neighbour lists", "Early acceptance: in done"]),
        (
            f"{PATH} WHERE c.id = 1 AND a.id < b.id",
            ["1. Scan (b)-[y2]->(c)", "before joining: c.id = 1", "keep: a.id <"],
        ),
        (f"{PATH}; OPTIONAL (c)-[z]->(a)", ["Left-join OPTIONAL (c)-[z]->(a) on c and a"]),
        (automaton("s -> t on y1", "s -> bad on y2"), ["a run is dropped in bad", "reads the graph's domain"]),
    ],
)
def test_the_plan_in_words(query, said):
    text = str(tm.explain(query))
    assert [each for each in ["No input is given", *said] if each not in text] == []


def test_the_chosen_algorithm_and_step_are_explained():
    text = str(tm.explain(f"{PATH} WHEN alternate(y1, y2)", algorithm="partial-match", step="snapshot"))
    assert all(each in text for each in ["algorithm partial-match", "step snapshot", "States"])


def test_a_graph_gives_its_figures_and_what_it_lacks():
    graph = tm.TemporalGraph.from_tables(**corpus.graph_of(["e1 u v :ask @ 1 4"]).tables())
    explained = graph.explain("MATCH (a)-[y:aks]->(b)")
    assert "1 edge and 2 activations, from 1 to 4" in str(explained)
    assert explained.warnings == ["The edge label 'aks' occurs nowhere in the graph. Did you mean 'ask'?"]


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_a_printed_automaton_means_the_same(seed):
    rng = Random(seed)
    constraint = rng.choice(
        [strategies.random_automaton(rng, ["y1", "y2"]), strategies.random_named(rng, ["y1", "y2"], "sequence")]
    )
    explained, data = tm.explain(f"{PATH} WHEN {constraint}"), strategies.random_graph(rng)
    printed = re.search(r"automaton \{\n.*?\n  \}", str(explained), re.DOTALL)[0]
    answer = reference.evaluate(f"{PATH} WHEN {constraint}", data)
    if "accepts nothing" in str(explained):
        assert not answer
    else:
        assert reference.evaluate(f"{PATH} WHEN {printed}", data) == answer


def test_dot_keeps_names_as_text():
    dot = tm.explain(
        'MATCH (a)-[y]-(b) WHEN automaton { start `"];x\\` accept `&lt;` `"];x\\` -> `&lt;` on y if c < 3 }'
    ).dot
    assert r'g1_0 [label="\"];x\\"];' in dot
    assert 'g1_1 [label="&amp;lt;", peripheries=2];' in dot
    assert r'g1_0 -> g1_1 [label="y\nif c < 3"];' in dot
    assert 'g0_0 -> g0_1 [label="y", dir=none];' in dot
