"""Random queries with subqueries, named sequences and grouping. Their rows can be compared without rounding."""

from reference import is_sorted, ordered
from strategies import random_condition, random_constraint, random_named
from timedmotif.local.engine import LocalEngine
from timedmotif.options import Options
from timedmotif.query.parser import parse

OUTER = {
    "(a)": ("a", ""),
    "(a)-[x]->(b)": ("ab", "x"),
    "(a:p)-[x]-(b)": ("ab", "x"),
    "(a)-[x:r]->(b)-[y]->(c)": ("abc", "xy"),
    "(a)-[x]->(b)<-[y]-(c)": ("abc", "xy"),
    "(a)-[x]->(b); OPTIONAL (b)-[y]->(a)": ("ab", "xy"),
}
# {0} and {1} are outer nodes. The first three add one edge, which has paths of its own through the engines.
INNER = {
    "(m)-[z]->({0})": ("m", "z"),
    "({0})-[z]-(m)": ("m", "z"),
    "({0})-[z]->({1})": ("", "z"),
    "({0}:p)-[z:r]->(m:p)": ("m", "z"),
    '({0})-[z]->("v1")': ("", "z"),
    "(m)-[z]->(n)": ("mn", "z"),
    "({0})-[z]->(m)-[w]->(n)": ("mn", "zw"),
    "({0})-[z]->(m)-[w]->({1})": ("m", "zw"),
    "({0})-[z]->(m); OPTIONAL (m)-[w]->({1})": ("m", "zw"),
    "OPTIONAL ({0})-[z]->({1})": ("", "z"),
    "({0}:p); ({1})": ("", ""),
    "(m)": ("m", ""),
}
BOUNDS = [
    "gap <= 2",
    "gap < 4",
    "span <= 3",
    "gap >= 0, span <= 4",
    "gap = 1",
    "gap > 1, span < 7",
    "gap != 1, gap < 5",
]


def answer(loaded, text, **options):
    """An engine's rows, in the order in which `reference.evaluate` gives them."""
    query = parse(text)
    rows = loaded.rows(query, Options(**options))
    if isinstance(loaded, LocalEngine):
        rows = zip(*(column.to_pylist() for column in rows.read_all().columns), strict=True)
    else:
        rows = rows.collect()
    return list(map(tuple, rows)) if is_sorted(query) else ordered(rows)


def answer_query(rng, bounded=False):
    """`bounded` queries mostly have a horizon where edges are single events."""
    pattern = rng.choice(list(OUTER)[1:5] if bounded else list(OUTER))
    nodes, edges = map(list, OUTER[pattern])
    text, values = f"MATCH {pattern}", _columns(nodes, edges)
    if rng.random() < (0.8 if bounded else 0.5):
        tests = [_test(rng, nodes, edges, bounded) for _ in range(rng.choice([1, 1, 2]))]
        text += " WHERE " + rng.choice([" AND ", " OR "]).join(tests)
    if edges and (bounded or rng.random() < 0.5):
        sequence = _sequence(rng, edges) if bounded else random_named(rng, edges, "sequence")
        text += f" WHEN {sequence} AS s"
        values["numbers"] += ["s.start", "s.end", "s.times[1]"]
        values["others"].append("s.times")
    if rng.random() < 0.4:
        values["numbers"] += [_subquery(rng, rng.choice(["COUNT", "VALUE"]), nodes, edges, bounded)] * 4
    return text + _clauses(rng, values, nodes, edges)


def _columns(nodes, edges):
    others = [*nodes, *edges, *(f"{name}.label" for name in [*nodes, *edges])]
    return {"numbers": [f"{edge}.amount" for edge in edges] or ["1"], "others": others}


def _sequence(rng, edges):
    return f"sequence({', '.join(rng.sample(edges, len(edges)))}, {rng.choice(BOUNDS)})"


def _test(rng, nodes, edges, bounded):
    kind = rng.choice(["EXISTS", "EXISTS", "COUNT", "COUNT", "COUNT", "VALUE"])
    subquery = _subquery(rng, kind, nodes, edges, bounded)
    if kind == "EXISTS":
        return rng.choice(["", "NOT "]) + subquery
    sign, number = rng.choice(["<", "<=", "=", "<>", ">=", ">=", ">"]), rng.choice([0, 1, 1, 2, 2, 3, 1.5])
    return rng.choice([f"{subquery} {sign} {number}"] * 3 + [f"{number} {sign} {subquery}", f"{subquery} IN (1, 3)"])


def _subquery(rng, kind, outer_nodes, outer_edges, bounded):
    pattern = rng.choice([*list(INNER)[: 8 if bounded else None], *list(INNER)[:3] * 2])
    nodes, edges = map(list, INNER[pattern])
    body = rng.choice(["", "", "", "", "MATCH ", "MATCH DISTINCT NODES ", "DISTINCT EDGES "])
    body += pattern.format(*rng.choices(outer_nodes, k=2))
    values = _columns(nodes or outer_nodes[:1], edges or outer_edges)
    if edges + outer_edges and rng.random() < 0.25:
        body += " WHERE " + random_condition(rng, nodes + outer_nodes, edges + outer_edges)
    if edges and outer_edges and (bounded or rng.random() < 0.4):
        body += " WHEN " + _sequence(rng, edges + rng.sample(outer_edges, rng.randint(1, len(outer_edges))))
        if rng.random() < 0.15:
            body += " AS inner_times"
            values["numbers"].append("inner_times.end")
    elif edges + outer_edges and rng.random() < 0.5:
        body += " WHEN " + random_constraint(rng, edges + outer_edges)

    key = rng.choice(values["others"] + values["numbers"])
    grouped = f" WITH {key} AS k, count(*) AS size WHERE size > {rng.choice([0, 1])}"
    if kind == "VALUE":
        endings = [f" RETURN {_aggregate(rng, values)}"] * 4 + [f"{grouped} RETURN max(size) + count(*)"]
    else:
        endings = ["", "", "", *[f" RETURN DISTINCT {key}"] * 3, f" RETURN DISTINCT {key}, {values['numbers'][0]} + 1"]
        endings += [grouped, f" RETURN {key} LIMIT 2", " RETURN count(*)", f" WITH {key} AS k WHERE k IS NOT NULL"]
    return f"{kind} {{ {body}{rng.choice(endings)} }}"


def _aggregate(rng, values):
    """One that gives a number."""
    number, other = rng.choice(values["numbers"]), rng.choice(values["others"])
    distinct = rng.choice(["", "", "DISTINCT "])
    return rng.choice(
        [
            "count(*)",
            f"count({distinct}{other})",
            f"sum({distinct}{number})",
            f"{rng.choice(['min', 'max'])}({number})",
            f"count_if({number} > 1)",
            f"sum({number}) - count(*)",
        ]
    )


def _clauses(rng, values, nodes, edges):
    text = ""
    if rng.random() < 0.35:
        kept = rng.sample(nodes + edges, rng.choice([1, 1, 2]) if edges else 1)
        measure = _aggregate(rng, values) if rng.random() < 0.6 else rng.choice(values["numbers"])
        text = f" WITH {rng.choice(['', 'DISTINCT '])}{', '.join(kept)}, {measure} AS total"
        text += rng.choice(["", " WHERE total > 0", f" WHERE {kept[0]}.label IS NOT NULL OR total = 1"])
        values = _columns([name for name in kept if name in nodes], [name for name in kept if name in edges])
        values["numbers"].append("total")
    items = [rng.choice(values[rng.choice(list(values))]) for _ in range(rng.choice([0, 1, 1, 2]))]
    if not items or rng.random() < 0.5:
        amount = rng.choice([each for each in values["numbers"] if each.endswith("amount")] or ["2"])
        others = [f"avg({amount})", f"percentile({amount}, 0.25)", f"collect_set({rng.choice(values['others'][:2])})"]
        items += rng.sample([_aggregate(rng, values), _aggregate(rng, values), *others], 2)
    text += f" RETURN {rng.choice(['', '', 'DISTINCT '])}" + ", ".join(f"{e} AS o{i}" for i, e in enumerate(items))
    if rng.random() < 0.4 and not any(each == "s.times" for each in items):
        text += f" ORDER BY o{rng.randrange(len(items))}{rng.choice(['', ' DESC', ' ASC'])}"
        text += rng.choice(["", " LIMIT 1", " LIMIT 3"])
    return text
