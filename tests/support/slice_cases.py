"""Random logs with bursts and ties, and random queries that have a horizon."""

from reference import Graph
from strategies import random_condition, random_edges


def bursty_graph(rng):
    """Most events fall on a few timepoints, so that cuts fall on ties and some slices have to grow."""
    vids = [f"v{i}" for i in range(rng.choice([2, 3, 4]))]
    edges = random_edges(rng, vids, rng.choice([5, 8, 11]))
    first = rng.choice([0, 1, -20])
    bursts = rng.sample(range(40), 3)
    times = [rng.choice(bursts) + rng.choice([0, 0, 1]) if rng.random() < 0.4 else rng.randrange(40) for _ in range(24)]
    active = [(rng.choice(edges)["eid"], first + time) for time in times]
    if rng.random() < 0.5:
        active.sort(key=lambda activation: activation[1])
    return Graph(edges, active, {vid: rng.choice(["p", "p", "q", None]) for vid in vids if rng.random() < 0.8})


PATTERNS = {
    "(a)-[x]->(b)": "x",
    "(a)-[x]->(b)-[y]->(c)": "xy",
    "(a)-[x]->(b)-[y]->(a)": "xy",
    "(a)-[x]-(b)-[y]-(c)": "xy",
    "(a:p)-[x:r]->(b)<-[y]-(c)": "xy",
    '(a)-[x]->(b)-[y]->("v1")': "xy",
    "(a)-[x]->(b); (c)-[y]->(d)": "xy",
    "(a)-[x]->(b)-[y]->(c)-[z]->(a)": "xyz",
    "(a)-[x]->(b)-[y]-(c); (b)-[z:r]->()": "xyz",
}


def bounded_query(rng):
    pattern = rng.choice(list(PATTERNS))
    edges = list(PATTERNS[pattern])
    steps = rng.sample(edges, len(edges)) + rng.sample(edges, rng.random() < 0.15)
    bound = rng.choice(["gap <= 2", "gap < 4", "span <= 3", "span < 7", "gap = 1", "gap >= 0, span <= 2", "gap = 0"])
    constraint = f"sequence({', '.join(steps)}, {bound}{rng.choice(['', '', '', ', gap > 1', ', span >= 2'])})"
    if rng.random() < 0.15:
        constraint += rng.choice([f" or sequence({', '.join(steps[::-1])}, gap <= 2)", f" and count({edges[0]}) = 1"])
    text = f"MATCH {rng.choice(['', '', '', 'DISTINCT NODES ', 'DISTINCT EDGES '])}{pattern}"
    if rng.random() < 0.4:
        text += " WHERE " + random_condition(rng, ["a", "b"], edges)
    text += f" WHEN {constraint}"
    if rng.random() < 0.3:
        text += f" RETURN a.label, b, {edges[-1]}.amount + 1 AS more, {edges[0]}.src, {edges[0]}.label AS kind"
    return text


def unusual_bounded_query(rng):
    """One whose horizon comes from something other than a plain sequence, if it has one."""
    pattern = rng.choice(list(PATTERNS))
    edges = list(PATTERNS[pattern])
    first, *rest = rng.sample(edges, len(edges))
    steps = ", ".join([first, *rest])
    constraints = [
        _waiting_automaton(rng, edges),
        _waiting_automaton(rng, edges),
        f"sequence({', '.join([first, f'not {rng.choice(edges)}', *(rest or edges)])}, span <= 5)",
        f"{rng.choice(['overlap', 'alternate'])}({steps}, span <= 4)",
        f"sequence({steps}, span <= 5) and not sequence({steps}, gap = 1)",
    ]
    pattern = pattern.replace("[x]", rng.choice(["[x]", "[x:r|s]", "[x WHERE x.amount > 0]"]))
    return f"MATCH {pattern} WHEN {rng.choice(constraints)}"


def _waiting_automaton(rng, edges):
    """It asks for an event of each edge, and may wait in any state. One of its clocks runs from the origin."""
    moves = [f"s{state} -> s{state} on true" for state in range(len(edges) + 1)]
    for state, edge in enumerate(rng.sample(edges, len(edges))):
        guard = rng.choice(["c <= 3", "c = 2", "c > 1 and c < 6"] if state else ["d >= 0", "d > 12"])
        resets = " reset c" if not state or rng.random() < 0.5 else ""
        moves.append(f"s{state} -> s{state + 1} on {edge} if {guard}{resets}")
    return f"automaton {{ start s0 accept s{len(edges)} {'  '.join(moves)} }}"
