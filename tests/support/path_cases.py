"""Random queries with paths, and graphs that are small enough for the reference to unroll them."""

from reference import Graph
from strategies import random_constraint, random_named

# {e} and {f} are paths. Beside each pattern are its nodes and its single edges.
PATTERNS = {
    "(a){e}(b)": ("ab", ""),
    "(a){e}(a)": ("a", ""),
    '("v0"){e}(b:p|q)': ("b", ""),
    '(a){e}("v1")': ("a", ""),
    '("v0"){e}("v1"); (a:p)': ("a", ""),
    "(a)-[x]->(b){e}(a)": ("ab", "x"),
    "(a)-[x:r|s]->(b){e}(c)": ("abc", "x"),
    "(a){e}(b)-[x WHERE x.amount > 0]->(c)": ("abc", "x"),
    '("v0"){e}(b)-[x]-(c)': ("bc", "x"),
    "(a){e}(b); OPTIONAL (b)-[x:r|s WHERE x.amount < 5]->(a)": ("ab", "x"),
    '(a){e}(b)<-[x]-("v1")': ("ab", "x"),
    "(a){e}(b); (a)-[x:r]->(b)": ("ab", "x"),
    "(a){e}(b); (a){f}(b)": ("ab", ""),
    "(a){e}(b){f}(a)": ("ab", ""),
    "(a:p){e}(b){f}(c)": ("abc", ""),
}
HOP_CONDITIONS = [
    "{0}.amount > 0",
    "{0}.amount <= prev({0}.amount)",
    "{0}.amount IS NOT NULL AND {0}.amount + 2 > prev({0}.amount)",
    "{0} <> prev({0})",
    "{0}.label = prev({0}.label) OR {0}.amount > 1",
]
BOUNDS = ["gap <= 2", "gap < 4", "span <= 3", "span < 6", "gap > 1", "gap != 1", "span >= 2", "span != 2, span < 5"]
BOUNDS += ["gap = 1", "span = 3", "gap >= 2, gap <= 3"]
LISTS = ["sequence"] * 4 + ["alternate", "always_together", "never_together", "overlap", "unanswered", "whenever"]
MEASURES = {
    "ANY": "1",
    "ANY SHORTEST": "size(e)",
    "ANY EARLIEST": "s.end",
    "ANY LATEST": "s.start",
    "ANY FASTEST": "s.end - s.start",
}


def path_graph(rng, single_events=None):
    vids = [f"v{i}" for i in range(rng.choice([3, 4, 4]))]
    ends = [(src, dst) for src in vids for dst in vids if src != dst or rng.random() < 0.3]
    edges = [
        {
            "eid": f"e{i}",
            "src": src,
            "dst": dst,
            "label": rng.choice("rrst"),
            "amount": rng.choice([0, 1, 2, 3, 5, None]),
        }
        for i, (src, dst) in enumerate(rng.choices(ends, k=len(vids) + 3))
    ]
    times = rng.sample(range(-2, 7), 5)
    if rng.random() < 0.4 if single_events is None else single_events:
        active = [(edge["eid"], rng.choice(times)) for edge in edges[rng.random() < 0.2 :]]
    else:
        active = [
            (edge["eid"], time) for edge in edges for time in rng.sample(times, rng.choice([0, 1, 1, 2, 2, 3, 5]))
        ]
    return Graph(edges, active, {vid: rng.choice(["p", "p", "q", None]) for vid in vids})


def path_query(rng, bounded=False):
    """`bounded` queries have one sequence over all edges, and mostly a horizon."""
    pattern = rng.choice([each for each in PATTERNS if not bounded or ";" not in each])
    nodes, singles = map(list, PATTERNS[pattern])
    paths = ["e", "f"] if "{f}" in pattern else ["e"]
    distinct = rng.choice(["", "", "DISTINCT NODES ", "DISTINCT NODES ", "DISTINCT EDGES "])
    constraints, items = [], [*nodes, *singles]
    if bounded or rng.random() < 0.55:
        steps = [name for name in "exf" if name in paths + singles and (bounded or name == "e" or rng.random() < 0.8)]
        steps.sort(key=lambda name: pattern.index(f"[{name}" if name == "x" else f"{{{name}}}"))
        bounds = [rng.choice(BOUNDS[:4])] if bounded else rng.sample(BOUNDS, rng.choice([0, 1, 1, 2]))
        bounds += ["gap >= 0"] * (rng.random() < 0.25)
        constraints.append(f"sequence({', '.join(steps[:: rng.choice([1, 1, 1, -1])] + bounds)})")
        if rng.random() < 0.3:
            constraints[0] += " AS s"
            items += ["s.start", "s.end", "s.times"]
    if rng.random() < (0.1 if bounded else 0.2 if constraints else 0.85):
        constraints.append(f"({_constraint(rng, paths, singles)})")

    is_strict = bool(constraints) and constraints[0].startswith("seq") and "gap >" not in constraints[0]
    may_be_open = len(paths) == 1 and ("NODES" in distinct or (is_strict and not bounded))
    others = _conditions_on_other_variables(pattern)
    written = {name: _path(rng, name, may_be_open, 3 if len(paths) == 1 else 2, others) for name in paths}
    text = f"MATCH {distinct}{pattern.format(**written)}"
    if rng.random() < 0.2:
        tests = ["size(e) <> 2", "array_sum(e.amount) > 2", f"element_at(nodes(e), 2) <> {nodes[0]}"]
        tests += [f"{nodes[-1]} <> 'v2'", "element_at(e.amount, -1) < array_max(e.amount)"]
        if "f" in paths:
            tests += ["e <> f", "e.amount = f.amount"]
        text += " WHERE " + rng.choice([*tests, f"EXISTS {{ ({nodes[0]})-[:r]->() }}"])
    if constraints:
        text += " WHEN " + " and ".join(constraints)
    if rng.random() < 0.3:
        return text
    items += [rng.choice([*paths, "nodes(e)", "e.amount", "array_min(e.amount)", "array_join(e.label, '')"]), "size(e)"]
    returned = ", ".join(f"{item} AS o{number}" for number, item in enumerate(items))
    grouped = [
        f" WITH e, {nodes[0]} RETURN size(e), nodes(e), count(*)",
        f" RETURN {nodes[-1]}, min(size(e)), count(DISTINCT element_at(e, -1)), sum(array_sum(e.amount))",
        f" RETURN DISTINCT {nodes[-1]}, size(e)",
    ]
    return text + rng.choice([f" RETURN {returned}"] * 6 + grouped)


def selector_query(rng):
    """It returns nothing that depends on which of equally good paths is kept."""
    pattern = rng.choice([each for each in PATTERNS if "{f}" not in each])
    nodes, singles = map(list, PATTERNS[pattern])
    selector = rng.choice(list(MEASURES))
    constraints, bounds, others = [], [], _conditions_on_other_variables(pattern)
    if "s." in MEASURES[selector] or rng.random() < 0.6:
        bounds = rng.sample(BOUNDS, rng.choice([0, 1, 1, 2])) + ["gap >= 0"] * (rng.random() < 0.2)
        constraints.append(f"sequence({', '.join(['e', *bounds])}) AS s")
    path = _path(rng, "e", not any("gap >" in each for each in bounds), 4, others)
    if not constraints and "WHERE" in path:
        path = _path(rng, "e", False, 4, others)
    if singles and rng.random() < 0.3:
        constraints.append(f"({random_constraint(rng, singles)})")
    text = f"MATCH {selector} {pattern.format(e=path)}"
    if selector == "ANY SHORTEST" and rng.random() < 0.3:
        text += " WHERE size(e) > 1"
    elif rng.random() < 0.2:  # the search starts from the end that has a condition
        text += f" WHERE {nodes[-1]} <> 'v2'"
    if constraints:
        text += " WHEN " + " and ".join(constraints)
    return f"{text} RETURN {', '.join([*nodes, *singles])}, {MEASURES[selector]} AS measure"


def subquery_query(rng):
    path = _path(rng, "e", False, 3, ["{0}.amount <= x.amount"])
    mode, end = rng.choice(["", "DISTINCT NODES ", "DISTINCT EDGES "]), rng.choice("am")
    when = rng.choice(["", " WHEN sequence(x, e, gap < 4)", " WHEN sequence(e, x)", " WHEN never_together(e, x)"])
    if rng.random() < 0.3:
        mode, when = "ANY ", rng.choice(["", " WHEN sequence(e)"])
    body = f"{mode}(b){path}({end}){when}"
    value = f"COUNT {{ {body} }}" if "ANY" in mode else f"VALUE {{ {body} RETURN sum(size(e)) }}"
    test = rng.choice([f"EXISTS {{ {body} }}", f"NOT EXISTS {{ {body} }}", f"COUNT {{ {body} }} >= 2", "true"])
    return f"MATCH (a)-[x]->(b) WHERE {test} RETURN x, {value} AS n"


def _conditions_on_other_variables(pattern):
    conditions = []
    if "[x" in pattern and "OPTIONAL" not in pattern:
        conditions += ["{0}.amount <= x.amount", "{0}.amount + x.amount > prev({0}.amount)"]
    if pattern.startswith("(a"):
        conditions += ["{0}.dst <> a", "{0}.amount > 1 OR a.label = 'p'"]
    if "{e}(b" in pattern:
        conditions.append("{0}.src <> b")
    return conditions


def _path(rng, name, may_be_open, most, other_conditions):
    inside = name + rng.choice([""] * 8 + [":r|s", ":r"])
    hops = ["{1}", "{1,2}", "{2}", "*2", f"{{1,{most}}}", f"{{2,{most}}}", f"*..{most}", f"*2..{most}"]
    if may_be_open:
        hops += ["+", "+", "{2,}", "*", "*2.."]
    hops = rng.choice(hops)
    if hops.startswith("*"):
        inside, hops = inside + hops, ""
    if rng.random() < 0.3:
        inside += " WHERE " + rng.choice(HOP_CONDITIONS + other_conditions * 2).format(name)
    left, right = rng.choice([("-", "->")] * 4 + [("<-", "-")] * 2 + [("-", "-")])
    return f"{left}[{inside}]{right}{hops}"


def _constraint(rng, paths, singles):
    name = rng.choice(LISTS)
    named = random_named(rng, paths + singles, name)
    if singles and rng.random() < 0.25:
        return f"{named} {rng.choice(['and', 'or'])} ({random_constraint(rng, singles)})"
    return rng.choice([named] * 4 + [f"not {named}", f"{named} or {random_named(rng, paths, rng.choice(LISTS))}"])
