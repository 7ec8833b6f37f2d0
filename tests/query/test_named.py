"""Each named constraint against a definition over sets of times, which uses no automaton."""

from fractions import Fraction
from itertools import pairwise, product
from random import Random

import pytest

import timedmotif as tm
from corpus import CASES
from reference import COMPARE, Graph, accepts, evaluate, holds, ordered
from strategies import NAMED, random_named
from timedmotif.logic import Not
from timedmotif.query import syntax
from timedmotif.query.parser import parse
from timedmotif.query.reader import read

EDGES = ["y1", "y2", "y3"]
MATCH = "MATCH ()-[y1:y1]->(n)-[y2:y2]->(); (n)-[y3:y3]->() WHEN "


def meets(length, bounds):
    return all(COMPARE[comparison](length, bound) for comparison, bound in bounds)


def steps_meet(times, gap):
    return all(meets(b - a, gap) for a, b in pairwise(times))


def sequence(sets, domain, gap, span, absent=()):
    ties = any(comparison in ("=", ">=", ">") for comparison, _ in gap)
    return any(
        all(a < b or (ties and a == b) for a, b in pairwise(times))
        and steps_meet(times, gap)
        and meets(times[-1] - times[0], span)
        and not any(times[step - 1] < time < times[step] for step, others in absent for time in others)
        for times in product(*sets)
    )


def alternate(sets, domain, gap, span):
    variables = {id(each): each for each in sets}.values()
    times = sorted(time for each in variables for time in each)
    in_turn = all(time in sets[i % len(sets)] for i, time in enumerate(times))
    length = times[-1] - times[0] if times else 0
    return len(set(times)) == len(times) and in_turn and steps_meet(times, gap) and meets(length, span)


def overlap(sets, domain, gap, span):
    runs = (domain[i : j + 1] for j in range(len(domain)) for i in range(j + 1))
    return any(
        set(run) <= set.intersection(*sets) and steps_meet(run, gap) and meets(run[-1] - run[0], span) for run in runs
    )


def unanswered(sets, domain, gap, span):
    answers = set().union(*sets[1:])
    if len(gap) == 1 and gap[0][0] == ">":
        wait = gap[0][1]
        return any(domain[-1] > t + wait and not any(t < u <= t + wait for u in answers) for t in sets[0])
    return any(meets(min([u for u in answers if u > t], default=domain[-1]) - t, gap) for t in sets[0])


DEFINITIONS = {
    "sequence": sequence,
    "alternate": alternate,
    "overlap": overlap,
    "unanswered": unanswered,
    "always_together": lambda sets, *_: all(each == sets[0] for each in sets),
    "never_together": lambda sets, *_: sum(map(len, sets)) == len(set().union(*sets)),
    "whenever": lambda sets, *_: all(sets[0] <= each for each in sets),
}


def definition(text):
    """The constraint as a function of each variable's set of times and the domain."""
    call = read(MATCH + text).when.value
    first = call.arguments[0]

    def count(times, domain):
        def true_of(atom, time):
            active = {name for name in EDGES if time in times[name]}
            return atom.text in active if isinstance(atom, syntax.Name) else active == {n.text for n in atom.names}

        total = sum(holds(first, lambda atom, time=time: true_of(atom, time)) for time in domain)
        return COMPARE[call.result[0]](total, call.result[1].number)

    def starts(times, _):
        name, links = (first.first, first.links) if isinstance(first, syntax.Chain) else (first.value, ())
        sets = [times[each.text] for each in (name, *(other for _, other in links))]
        return all(sets) and all(
            COMPARE[sign](min(a), min(b)) for (sign, _), (a, b) in zip(links, pairwise(sets), strict=True)
        )

    def over_list(times, domain):
        chains = [each for each in call.arguments if isinstance(each, syntax.Chain)]
        bounds = (
            [
                (sign, Fraction(amount.number))
                for each in chains
                if each.first.text == word
                for sign, amount in each.links
            ]
            for word in ("gap", "span")
        )
        sets, absent = [], []
        for each in call.arguments:
            if isinstance(each, Not):
                absent.append((len(sets), times[each.part.value.text]))
            elif each not in chains:
                sets.append(times[each.value.text])
        return sequence(sets, domain, *bounds, absent) if absent else DEFINITIONS[call.name](sets, domain, *bounds)

    return {"count": count, "starts": starts}.get(call.name, over_list)


def random_times(rng, domain):
    """Times for each variable: in turns, mostly together, or independent."""
    style, times = rng.random(), {name: set() for name in EDGES}
    turns, share = rng.sample(EDGES, rng.choice([2, 3])), rng.choice([0.15, 0.4, 0.8])
    for i, time in enumerate(time for time in domain if style > 0.5 or rng.random() < 0.7):
        for name in EDGES:
            chance = (name == turns[i % len(turns)]) if style < 0.3 else 0.95 if style < 0.5 else share
            if rng.random() < chance:
                times[name].add(time)
    return times


@pytest.mark.parametrize("name", NAMED)
def test_the_automaton_accepts_what_the_definition_says(name):
    rng, verdicts = Random(name), set()
    for _ in range(150 if name in ("sequence", "alternate", "overlap", "unanswered", "count") else 30):
        text = random_named(rng, EDGES, name)
        constraint, defined = parse(MATCH + text).constraint, definition(text)
        for _ in range(10):
            domain = sorted(rng.sample(range(9), rng.randint(0, 6)))
            times = random_times(rng, domain)
            word = [(t, {i for i, edge in enumerate(EDGES) if t in times[edge]}) for t in domain]
            verdict = holds(constraint, lambda automaton, word=word: accepts(automaton, word, 0))
            assert verdict == defined(times, domain), (text, times, domain)
            verdicts.add(verdict)
    assert verdicts == {True, False}


@pytest.fixture(scope="module")
def stars():
    """Many small matchings in one graph, each with its own times."""
    rng, domain = Random(0), [0, 1, 2, 3, 5, 6, 8]
    samples = [random_times(rng, domain) for _ in range(150)]
    edges = [{"eid": "clock", "src": -1, "dst": -1, "label": None}]
    active = [("clock", time) for time in domain]
    for n, times in enumerate(samples):
        for name in EDGES:
            src, dst = (-1, n) if name == "y1" else (n, -2)
            edges.append({"eid": f"{name}.{n}", "src": src, "dst": dst, "label": name})
            active += [(f"{name}.{n}", time) for time in times[name]]
    return tm.TemporalGraph.from_tables(**Graph(edges, active).tables()), samples, domain


@pytest.mark.parametrize("name", NAMED)
def test_the_local_engine_returns_what_the_definition_says(stars, name):
    graph, samples, domain = stars
    rng = Random(f"engine {name}")
    for _ in range(20 if name in ("sequence", "alternate", "overlap", "unanswered", "count") else 5):
        text = random_named(rng, EDGES, name)
        defined = definition(text)
        expected = [n for n, times in enumerate(samples) if defined(times, domain)]
        assert sorted(graph.match(MATCH + text)["n"].to_pylist()) == expected, text


@pytest.mark.parametrize("comparison", ["<", "<=", "=", "!=", ">=", ">"])
def test_a_large_count_needs_no_more_states(comparison):
    automaton = parse(f"{MATCH} count(y1) {comparison} 100000").constraint.value
    assert len({move.source for move in automaton.transitions}) <= 3


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_reference_gives_the_worked_out_answer(case):
    assert evaluate(case.query, case.graph) == ordered(case.expected)
