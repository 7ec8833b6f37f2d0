"""Random graphs and queries, small enough for the reference and dense enough that answers are often not empty.

Each is made by a seeded `random.Random`, not drawn part by part: Hypothesis favours empty parts, which test little.
"""

from decimal import Decimal
from random import Random

from hypothesis import strategies as st

from reference import Graph

COMPARISONS = ["<", "<=", "=", ">=", ">", "<", "<=", ">=", ">", "!="]
NAMED = [
    "sequence",
    "alternate",
    "starts",
    "always_together",
    "never_together",
    "overlap",
    "whenever",
    "unanswered",
    "count",
]


def _seeded(make):
    return st.integers(0, 2**32).map(lambda seed: make(Random(seed)))


def graphs():
    return _seeded(random_graph)


def queries():
    return _seeded(random_query)


def random_edges(rng, vids, count):
    return [
        {
            "eid": f"e{i}",
            "src": rng.choice(vids),
            "dst": rng.choice(vids),
            "label": rng.choice(["r", "r", "s", None]),
            "amount": rng.choice([0, 1, 2, 3, 5, None]),
        }
        for i in range(count)
    ]


def random_graph(rng):
    """Nodes v0, v1, ... labelled p or q; edges e0, e1, ... labelled r or s, with an `amount`."""
    vids = [f"v{i}" for i in range(rng.choice([2, 3, 3, 3, 4]))]
    edges = random_edges(rng, vids, rng.choice([2, 6, 7, 7, 8, 8, 9, 9, 10, 10]))
    step = rng.choice([1, 1, 1, Decimal("0.5"), Decimal("0.1")])
    first = rng.choice([0, 0, 1, 2, -4])
    times = [(first + tick) * step for tick in sorted(rng.sample(range(12), rng.randint(2, 9)))]
    if rng.random() < 0.25:
        active = [(edge["eid"], rng.choice(times)) for edge in edges]
    else:
        shares = [rng.choice([0, 0.2, 0.2, 0.35, 0.35, 0.5, 0.85]) for _ in edges]
        active = [(e["eid"], t) for e, share in zip(edges, shares, strict=True) for t in times if rng.random() < share]
    rng.shuffle(active)
    listed = [vid for vid in [*vids, "v9"] if rng.random() < (0.2 if vid == "v9" else 0.85)]
    return Graph(edges, active, {vid: rng.choice(["p", "p", "q", None]) for vid in listed})


def random_query(rng):
    pattern, nodes, edges = _pattern(rng)
    clauses = ["MATCH " + rng.choice([""] * 8 + ["DISTINCT NODES ", "DISTINCT EDGES ", "DISTINCT EDGES "]) + pattern]
    if rng.random() < 0.25:
        clauses.append(
            "WHERE " + " AND ".join(random_condition(rng, nodes, edges) for _ in range(rng.choice([1, 1, 2])))
        )
    if rng.random() < 0.9:
        clauses.append("WHEN " + random_constraint(rng, edges))
    if rng.random() < 0.15:
        y, a = rng.choice(edges), rng.choice(nodes)
        choices = [a, y, f"{a}.label", f"{y}.src", f"{y}.amount", f"{y}.amount * 2 + 1", f"coalesce({y}.label, {a})"]
        clauses.append("RETURN " + ", ".join(f"{each} AS o{i}" for i, each in enumerate(rng.sample(choices, 2))))
    return "\n".join(clauses)


def _pattern(rng):
    """The text, and its node and edge variables, of each at least one."""
    nodes, edges, terms = ["a"], [], []

    def node(new, after=""):
        if rng.random() < new and len(nodes) < 4:
            if rng.random() < 0.15:
                return rng.choice(["()", "()", '("v0")', '("v1")'])
            nodes.append("abcd"[len(nodes)])
            name = nodes[-1]
        else:
            name = rng.choice([each for each in nodes if f"({each}" not in after or rng.random() < 0.2] or nodes)
        return f"({name}{rng.choice([':p', ':p', ':q']) if rng.random() < 0.06 else ''})"

    def edge():
        name = "" if edges and rng.random() < 0.1 else f"y{len(edges) + 1}"
        edges.extend([name] * bool(name))
        label = rng.choice([":r", ":r", ":s"]) if rng.random() < 0.1 else ""
        return rng.choice(["-[{}]->"] * 4 + ["<-[{}]-", "-[{}]-"]).format(name + label)

    terms.append(f"(a){edge()}{node(0.92)}")
    for _ in range(rng.choice([0, 1, 1, 1, 1, 2, 2, 2, 3])):
        if rng.random() < 0.6:
            terms.append(node(0.15))
        terms[-1] += edge() + node(0.6, after=terms[-1][terms[-1].rindex("(") :])
    alone = []
    while len(alone) < 2 and rng.random() < 0.1:
        terms.append(node(0.8))
        alone.append(terms[-1].split(":")[0].strip("()") or nodes[0])
    if alone and rng.random() < 0.3:  # no required edge at all
        terms, edges[:] = [f"({name})" for name in dict.fromkeys(["a", *alone])], []
        nodes[:] = [name for name in dict.fromkeys(["a", *alone]) if name in nodes]
    while not edges or (len(edges) < 4 and rng.random() < (0.5 if alone else 0.15)):
        src, dst = rng.choices([*nodes, *alone, *alone], k=2)
        optional = f"OPTIONAL ({src}){edge()}({dst})"
        terms.insert(rng.choice([len(terms), len(terms), 0]), optional)
    return "; ".join(terms), nodes, edges


def random_condition(rng, nodes, edges):
    a, b, y, z = rng.choice(nodes), rng.choice(nodes), rng.choice(edges), rng.choice(edges)
    sign = rng.choice(["<=", ">=", "<>", "<", "="])
    return rng.choice(
        [
            f"{a}.id {sign} {b}.id",
            f"{y}.id {sign} {z}.id",
            f"{y}.amount {sign} {z}.amount + 1",
            f"{y}.amount {sign} 2",
            f"{a}.id <> 'v0'",
            f"{y}.src {sign} {a}.id",
            f"{y}.id IS NOT NULL",
            f"({y}.id IS NULL OR {z}.amount > 1)",
            f"({a}.label = 'p' OR {y}.label IN ('s'))",
            f"NOT coalesce({y}.amount, 0) % 2 = 1",
        ]
    )


def random_constraint(rng, edges, depth=2):
    kind = rng.random()
    if depth and kind < 0.1:
        return "not " + random_constraint(rng, edges, depth - 1)
    if depth and kind < 0.25:
        left, right = (random_constraint(rng, edges, depth - 1) for _ in range(2))
        return f"({left} {rng.choice(['and', 'or'])} {right})"
    if kind < 0.62:
        return random_automaton(rng, edges)
    return random_named(rng, edges, rng.choice([*NAMED, "sequence", "sequence", "sequence", "alternate"]))


def _bound(rng):
    return f"{rng.choice(COMPARISONS)} {rng.choice([0, 0.3, 0.5, 1, 1, 1.5, 2, 2, 3, 4, 6])}"


def _boolean(rng, atom, words, depth):
    kind = rng.random()
    if not depth or kind < 0.6:
        return atom()
    if kind < 0.72:
        return "not " + _boolean(rng, atom, words, depth - 1)
    return f"({_boolean(rng, atom, words, depth - 1)} {rng.choice(words)} {_boolean(rng, atom, words, depth - 1)})"


def _activity(rng, edges):
    def atom():
        if rng.random() < 0.75:
            return rng.choice(edges)
        return "{" + ", ".join(rng.sample(edges, min(len(edges), rng.choice([0, 0, 1, 1, 2])))) + "}"

    return _boolean(rng, atom, ["and", "or", "or", "xor"], 2)


def random_automaton(rng, edges):
    """A path through all states, with waiting loops so that runs live, and stray transitions."""
    states = [f"s{i}" for i in range(rng.choice([1, 2, 2, 3, 3, 4]))]
    clocks = ["c", "d", "e"][: rng.choice([0, 1, 1, 2, 3])]

    def move(source, target, on, timed):
        text = f"{source} -> {target} on {on}"
        if clocks and rng.random() < timed:
            text += " if " + _boolean(rng, lambda: f"{rng.choice(clocks)} {_bound(rng)}", ["and", "or"], 2)
        if clocks and rng.random() < timed:
            text += " reset " + ", ".join(rng.sample(clocks, rng.randint(1, len(clocks))))
        return text

    transitions = [move(a, b, _activity(rng, edges), 0.6) for a, b in zip(states, states[1:], strict=False)]
    for state in states:
        waits = ["{}", f"not {rng.choice(edges)}", *["true", "true"] * (len(states) > 1)]
        if rng.random() < 0.9 or len(states) == 1:
            transitions.append(move(state, state, rng.choice(waits), 0.12))
    transitions += [
        move(*rng.choices(states, k=2), _activity(rng, edges), 0.5) for _ in range(rng.choice([0, 1, 1, 2, 3]))
    ]
    accept = [state for state in states[:-1] if rng.random() < 0.2] + states[-1:]
    return "automaton {\n  " + "\n  ".join(["start s0", "accept " + ", ".join(accept), *transitions]) + "\n}"


def random_named(rng, edges, name):
    fewest = 2 if name == "whenever" else 1
    size = max(fewest, rng.choice([1, 2, 2, 2, len(edges), len(edges), 3]))
    chosen = rng.sample(edges, size) if size <= len(edges) and rng.random() < 0.85 else rng.choices(edges, k=size)
    if name == "count":
        return f"count({_activity(rng, edges)}) {rng.choice(COMPARISONS)} {rng.choice([0, 1, 1, 2, 2, 3, 4, 1.5])}"
    if name == "starts":
        return "starts(" + chosen[0] + "".join(f" {rng.choice(COMPARISONS)} {edge}" for edge in chosen[1:]) + ")"
    if name == "sequence":
        for step in reversed(range(1, size)):
            while rng.random() < 0.15:
                chosen.insert(step, f"not {rng.choice(edges)}")
    bounds = []
    if name == "unanswered":
        bounds = [f"gap {_bound(rng)}" for _ in range(rng.choice([1, 1, 1, 2]))]
    elif name in ("sequence", "alternate", "overlap"):
        bounds = [f"{rng.choice(['gap', 'span'])} {_bound(rng)}" for _ in range(rng.choice([0, 1, 1, 1, 2, 3]))]
        bounds += ["gap >= 0"] * (rng.random() < 0.15)
    return f"{name}({', '.join(chosen + bounds)})"
