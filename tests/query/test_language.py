"""What query text means, how it prints, and how mistakes and limits are reported."""

import subprocess
import sys
from fractions import Fraction
from random import Random

import pytest

from answer_cases import answer_query
from strategies import random_query
from timedmotif.errors import QueryError
from timedmotif.logic import TRUE, And, Atom, Not, atoms
from timedmotif.query.build import Automaton, Pattern, Query
from timedmotif.query.model import Column, Edge, Node
from timedmotif.query.parser import parse
from timedmotif.query.reader import read

PATH = "MATCH (a)-[y1]->(b)-[y2]->(c) "
TYPES = {"id": "bigint", "label": "string", "at": "timestamp"}
WORDS = [
    "match", "distinct", "nodes", "edges", "optional", "where", "when", "return", "as", "and", "or", "not", "xor",
    "true", "false", "automaton", "start", "accept", "on", "if", "reset", "gap", "span", "count", "sequence",
    "case", "then", "else", "end", "null", "is", "in", "like", "between", "div", "from", "for", "date", "timestamp",
    "interval", "select", "over", "order", "group", "src", "time", "year", "day", "both", "escape", "cast", "WHEN",
    "NULL", "CASE", "é1", "नमस्ते", "起点", "_", "r", "with", "limit", "by", "asc", "desc", "exists", "value",
]  # fmt: skip


def sql_of(query, dialect="duckdb"):
    expressions = [*query.conditions, *(output.expression for output in query.outputs)]
    return [
        each.sql(
            dialect,
            {c: f"{c.kind}{c.position}_{c.name}" for c in each.columns},
            {c: TYPES[c.name] for c in each.columns},
        )
        for each in expressions
    ]


def drawn(body):
    return PATH + "WHEN automaton { start s accept s " + body + " }"


def test_printing_and_parsing_round_trip():
    for seed in range(200):
        for text in (random_query(Random(seed)), answer_query(Random(seed))):
            tree = read(text)
            assert read(str(tree)) == tree


def test_the_canonical_text_ignores_layout_comments_and_keyword_case():
    loose = (
        "\ufeffmatch distinct nodes(a:'p')<-[y]-(42) , (a)-[:7]-('x#y'); # why\r\nwhere\tcase when a.label like \"#%\" "
        "-- note\r\n then true end and Lower( a.label )in('x') when SEQUENCE( y , GAP<=1.50H ) Or(NOT count(y)==2)"
        " return a as `the end`,-y.id;"
    )
    assert parse(loose).text == (
        'MATCH DISTINCT NODES (a:p)<-[y]-("42"); (a)-[:"7"]-("x#y")\n'
        "WHERE CASE WHEN a.label LIKE '#%' THEN TRUE END AND LOWER(a.label) IN ('x')\n"
        "WHEN sequence(y, gap <= 1.5h) or not count(y) = 2\n"
        "RETURN a AS `the end`, - y.id"
    )


def test_a_pattern_is_numbered_in_order_of_appearance():
    query = parse('MATCH (b:p)<-[y:r]-(7); (b:q)-[]-(); ("7")-[Y]->(B); OPTIONAL (B)-[z]->(b:p)')
    assert query.nodes == (Node("b", (("p",), ("q",))), Node(None, (), "7"), Node(None), Node("B"))
    assert query.edges == (
        Edge("y", 1, 0, ("r",)),
        Edge(None, 0, 2, (), False),
        Edge("Y", 1, 3),
        Edge("z", 3, 0, optional=True),
    )
    assert [output.name for output in query.outputs] == ["b", "y", "Y_2", "B_2", "z"]
    assert query.constraint == TRUE


@pytest.mark.parametrize("word", WORDS)
def test_any_word_names_an_edge_a_node_a_state_or_a_clock(word):
    template = """MATCH ({node})-[{edge}]->(x)
        WHERE {node}.id > 0 AND NOT {edge} = 1 AND CASE WHEN {node} IS NULL THEN {edge} ELSE {node} END < {edge}.id
        WHEN sequence({edge}, gap < 1) and count({edge} or not {edge}) > 1 and starts({edge} < {edge}) and automaton {{
          start {other} accept {other}
          {other} -> {other} on {edge}
          {other} -> {other} on not {edge} and {{{edge}}} if not {other} < 1 reset {other}
          {other} -> {other} on {edge} if {other} > 2
        }} RETURN {edge}, {node} + 1 AS {other}_, {node}"""
    for node, edge in ((word, "other_edge"), ("other_node", word)):
        text = template.format(node=node, edge=edge, other=word)
        if word.lower() in ("when", "case", "not", "null"):  # the keyword beside it must then be spelt otherwise
            text = template.replace(f" {word} ", f" {word.title()} ").format(node=node, edge=edge, other=word)
        query, quoted = parse(text), parse(template.format(node=f"`{node}`", edge=f"`{edge}`", other=word))
        assert query == quoted
        assert sql_of(query) == sql_of(quoted)
        assert parse(query.text) == query


@pytest.mark.parametrize("word", sorted(set(WORDS) - {"when", "WHEN", "CASE", "NULL"}))
def test_any_word_names_a_variable_or_an_item_in_the_later_clauses(word):
    template = """MATCH ({0})-[y]->() WHERE EXISTS {{ ({0})-[]->() RETURN DISTINCT {0} }}
        WITH {0}, count(DISTINCT {0}) + count({0}) AS n WITH DISTINCT n AS {0} WHERE {0} > 1
        WITH {0} WITH 1 AS one, {0} RETURN DISTINCT {0} ORDER BY {0} DESC, {0} LIMIT 1"""
    query = parse(template.format(word))
    assert query == parse(template.format(f"`{word}`")) == parse(query.text)


def test_a_keyword_before_a_variable_that_is_named_like_a_clause():
    pattern = "MATCH (not)-[limit]->(b) WHERE "
    assert parse(pattern + "not limit IS NULL") == parse(pattern + "NOT `limit` IS NULL")


def test_a_letter_in_a_subquery_is_about_its_own_edges_and_the_outer_ones_that_it_names():
    (subquery,) = parse(PATH + "WHERE EXISTS { (a)-[z]->() WHEN count({z}) > 0 and sequence(y2) }").subqueries
    assert And((Not(Atom(1)), Atom(2))) in [each.on for each in next(atoms(subquery.body.constraint)).transitions]


def test_a_letter_is_about_the_named_edges():
    query = parse("MATCH ()-[x]->()-[]->()-[z]->() WHEN automaton { start 0; accept 0; 0 -> 0 on {z} }")
    assert query.constraint.value.transitions[0].on == And((Not(Atom(0)), Atom(2)))


@pytest.mark.parametrize(
    ("written", "value", "duration"),
    [
        ("0.1", "1/10", False),
        ("1e3", "1000", False),
        ("5ns", "5e-9", True),
        ("2us", "2e-6", True),
        ("1.5w", "907200", True),
    ],
)
def test_bounds_are_exact(written, value, duration):
    (guard,) = atoms(parse(drawn(f"s -> s if c < {written}")).constraint.value.transitions[0].guard)
    assert (guard.bound.value, guard.bound.duration) == (Fraction(value), duration)


def test_a_bound_that_no_guard_needs_is_kept_for_checking():
    assert parse(PATH + "WHEN overlap(y1, y2, span < 1h)").constraint.value.bounds[0].duration


def test_where_is_split_into_conjuncts():
    where = """(a.id > 1 AND (b.id BETWEEN 1 AND 2)) AND (a.id = 1 OR c.id = 1 AND y1 = 2)
        AND CASE WHEN a = 1 AND b = 1 THEN true END"""
    conditions = parse(PATH + "WHERE " + where).conditions
    assert [[column.position for column in each.columns] for each in conditions] == [[0], [1], [0, 2, 0], [0, 1]]
    assert len(parse(PATH + "WHERE a = 1 AND b = 1 OR c = 1").conditions) == 1


def test_output_names():
    query = parse(PATH + "RETURN a, a, a.label, b.label, y1.`unit price`, y1.id + 1, y2.at, c AS AT")
    names = ["a", "a_2", "a_label", "b_label", "unit price", "column6", "y2_at", "AT"]
    assert [output.name for output in query.outputs] == names
    assert [output.column for output in query.outputs[4:6]] == [Column("edge", 0, "unit price"), None]


# The text between « and » is where the caret must begin.
MISTAKES = {
    "«MACTH» (a)": "Did you mean 'MATCH'",
    "MATCH (a)-[y]->(b«»": "ends too soon",
    "MATCH (a)-[y]«>»(b)": "Expected '-' or '->'",
    "MATCH (a)«<-[y]->»(b)": "one arrowhead",
    "MATCH (a); «!»(a)-[]->(a)": "OPTIONAL",
    "MATCH (a:e«-»mail)": "quotes",
    "MATCH (a)-«->»(b)": "has brackets",
    "MATCH (a)«->»(b)": "has brackets",
    "MATCH (a «{»id: 1})": "go in WHERE",
    "MATCH (a)-[y:r «{»amount: 1}]->(b)": "go in WHERE",
    "MATCH (a)-[y]->(b) «OPTIONAL» MATCH (b)-[z]->(a)": "Put ';' before it",
    "MATCH (a)-[y]->(b); OPTIONAL «MATCH» (b)-[z]->(a)": "One MATCH",
    PATH + "WHEN sequence(y1, y2, «1h»)": "gap <= 1h",
    'MATCH («"»v1)': "never closed",
    "MATCH (a)-[y]->(b)-[«y»]->(c)": "already in use",
    "MATCH (a)-[y]->(«y»)": "already names an edge",
    "MATCH (a); OPTIONAL (a)-[y]->«(b)»": "required terms",
    "MATCH (a); OPTIONAL (a)-[y]->«(a:p)»": "label cannot be optional",
    "MATCH (a); OPTIONAL (a)-[y]->(a)-[z]->«(a)»": "one edge",
    PATH + "WHEN sequence(y1) «WHERE» a = 1": "in the order",
    PATH + "WHEN «sequnce»(y1, y2)": "Did you mean 'sequence'",
    PATH + "WHEN sequence(y1, «Y2»)": "Did you mean 'y2'",
    PATH + "WHEN sequence(y1, «a»)": "is a node",
    PATH + "WHEN sequence(y1, «spam» < 3)": "gap and span",
    PATH + "WHEN sequence(y1, gap < «3y»)": "Unknown unit",
    PATH + "WHEN sequence(y1, gap < «3M»)": "minutes",
    PATH + "WHEN sequence(y1, gap < 3 «hours»)": "no space",
    PATH + "WHEN sequence(y1, gap > «-3»)": "negative",
    PATH + "WHEN sequence(y1, gap < «1e999999999»)": "60 digits",
    PATH + "WHEN sequence(y1, «gap» > 1 < 3)": "one number",
    PATH + "WHEN sequence(y1) > «3»": "Only count",
    PATH + "WHEN «sequence»(y1 or y2)": "not formulas",
    PATH + "WHEN whenever(y1, y2, «gap» < 3)": "edge variables only",
    PATH + "WHEN «whenever»(y1)": "2 or more",
    PATH + "WHEN «unanswered»(y1, y2)": "needs a gap",
    PATH + "WHEN «starts»(y1, y2)": "one chain",
    PATH + "WHEN starts(y1 < «3»)": "each other",
    PATH + "WHEN «count»(y1)": "compared with a number",
    PATH + "WHEN count(y1) > «3h»": "plain number",
    PATH + "WHEN «automaton» { start s s -> s }": "no accept line",
    PATH + "WHEN automaton { start s, «t» accept s }": "one start state",
    PATH + "WHEN automaton { start s0 accept «s11» s0 -> s1 }": "Did you mean 's1'",
    PATH + "WHEN automaton { start «S0» accept s1 s0 -> s1 }": "Did you mean 's0'",
    drawn("s -> s on {y1, «y7»}"): "Unknown edge variable 'y7'",
    PATH + "«WHERE» WHEN sequence(y1)": "must follow",
    PATH + "WHERE a = 1 «AND» WHEN sequence(y1)": "must follow",
    PATH + "WHERE a = 1 AND «AND» b = 1": "each side",
    PATH + "WHERE «(»a = 1 WHEN sequence(y1)": "never closed",
    PATH + "WHERE «CASE» WHEN a = 1 THEN true": "Add the END",
    PATH + "WHERE «A.id» = 1": "Did you mean 'a'",
    PATH + "WHERE «amount» > 1": "y1.amount",
    PATH + "WHERE a = «=» 1": "not a valid SQL",
    PATH + "WHERE «1» < a < 3": "BETWEEN",
    PATH + "WHERE «a» || 1 + 2 = 3": "parentheses",
    PATH + "WHERE y1.at - y2.at < «1h»": "INTERVAL",
    PATH + "WHERE a IN («SELECT» 1)": "subquery",
    PATH + "WHERE «count»(*) > 1": "aggregate",
    PATH + "WHERE «rand»() > 1": "run to run",
    PATH + "WHERE y1.at > «current_date»": "run to run",
    PATH + "WHERE «a.id + 1»": "needs a condition",
    PATH + "WHERE «a.id = 'x'»": "not one",
    PATH + "WHERE «y1.at > 'soon'»": "not one",
    PATH + "WHERE «y1.at > 5»": "do not mix",
    PATH + "WHERE «a.label RLIKE '(x'»": "malformed",
    PATH + "RETURN «stddev»(a.id)": "aggregate",
    PATH + "RETURN max(a.id) «OVER» ()": "window",
    PATH + "RETURN «explode»(array(1))": "makes rows",
    PATH + "RETURN «reflect»('C', 'm')": "not allowed",
    PATH + "RETURN «java_method»('C', 'm')": "not allowed",
    PATH + "RETURN «read_text»('notes.txt')": "not allowed",
    PATH + "RETURN «input_file_name»()": "not allowed",
    PATH + "RETURN «uper»(a.label)": "Did you mean 'upper'",
    PATH + "RETURN «upper»(a.label, 1)": "takes 1",
    PATH + "RETURN CAST(a AS «blob»)": "Cannot cast",
    PATH + "RETURN «INTERVAL 1 MONTH»": "no fixed length",
    PATH + "WHERE «y1.at - y2.at > 60»": "INTERVAL 10 MINUTES",
    PATH + "RETURN «a.label.x»": "no field",
    PATH + "RETURN «*»": "Leave out RETURN",
    PATH + "RETURN a «b»": "comma",
    PATH + "«LIMIT» 3": "after RETURN",
    PATH + "RETURN a LIMIT «1.5»": "whole number",
    PATH + "RETURN a, count(*) «GROUP» BY a": "grouping keys",
    PATH + "RETURN a, «b.id» + count(*)": "not a grouping key",
    PATH + "RETURN DISTINCT a ORDER BY «b»": "leave out DISTINCT",
    PATH + "RETURN a ORDER BY «2»": "position",
    PATH + "RETURN a ORDER BY «count»(*)": "no groups",
    PATH + "RETURN max(«count»(*))": "inside another",
    PATH + "RETURN «sum»(*)": "Only count",
    PATH + "RETURN percentile(a, «95»)": "from 0 to 1",
    PATH + "WITH a RETURN «b.label»": "hands on only",
    PATH + "WITH a RETURN «EXISTS» { (a)-[]->() }": "first WITH or RETURN",
    PATH + "WHERE EXISTS { (a) WHERE «EXISTS» { (b) } }": "do not nest",
    PATH + "WHERE EXISTS «{» (a)-[]->()": "never closed",
    PATH + "WHERE NOT (b)-[]«->»(a)": "NOT EXISTS",
    PATH + "WHERE «exists»((a))": "has braces",
    PATH + "WHERE EXISTS { (a)-[«y1»]->() }": "already in use",
    PATH + "WHERE EXISTS { (a)-[z]->() } AND «z.id» > 1": "Unknown variable",
    PATH + "WHERE «VALUE» { (a)-[z]->() RETURN z, count(*) } > 1": "one aggregate with no key",
    PATH + "WHEN «sequence»(y1, not y2)": "between two steps",
    PATH + "WHEN not sequence(y1, y2) AS «s»": "joined by 'and'",
    PATH + "WHEN overlap(y1, y2) AS «s»": "Only a sequence",
    PATH + "WHEN sequence(y1) AS s and sequence(y2) AS «s»": "already in use",
    PATH + "WHEN sequence(y1) AS s RETURN «s.begin»": "s.start",
    PATH + "WHERE «s.end» > 1 WHEN sequence(y1) AS s": "later clause",
    PATH + "RETURN a AS n, b AS «N»": "used twice",
}


@pytest.mark.parametrize("marked", MISTAKES)
def test_a_mistake_gets_its_cause_and_a_caret(marked):
    with pytest.raises(QueryError) as caught:
        sql_of(parse("# first line\r\n" + marked.replace("«", "").replace("»", "")))
    message, position, _, carets = str(caught.value).split("\n")
    assert MISTAKES[marked] in message
    assert position == f"line 2, column {marked.index('«') + 1}:"
    assert "^" in carets


def test_damaged_subqueries_and_clauses_fail_only_with_query_errors():
    rng, outcomes = Random(2), set()
    scraps = [*"(){},;.*$", "$p", "DISTINCT", "AS", "count(", "COUNT {", "ORDER BY", "LIMIT 1", *WORDS]
    for _ in range(600):
        words = answer_query(rng).split()
        at = rng.randrange(len(words))
        words[at : at + rng.randint(0, 2)] = rng.choices(scraps + words, k=rng.randint(0, 1))
        try:
            query = parse(" ".join(words), {"p": 1})
            outcomes.add(parse(query.text) == query)
        except QueryError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_damaged_queries_fail_only_with_query_errors():
    rng = Random(1)
    scraps = [*"()[]{},;.'\"`#-*=<!\\\0\ud800", *WORDS, "1e", "::", "/*", "->", "INTERVAL 1", "trim(", "cast(", "''"]
    sql = """CASE a WHEN 1 THEN trim ( BOTH 'x' FROM a.label ) END LIKE 'x' ESCAPE '!'
        OR CAST ( y1.id AS decimal ( 9 , 2 ) ) NOT IN ( 1 , - 2.5 )
        AND extract ( day FROM y1.at + INTERVAL 1 DAY ) IS NOT NULL RETURN split ( a.label , ',' ) [ 0 ]"""
    outcomes = set()
    for _ in range(1500):
        words = (
            (PATH + "WHERE " + sql).split() if rng.random() < 0.6 else random_query(rng).replace("amount", "id").split()
        )
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(words))
            words[at : at + rng.randint(0, 2)] = rng.choices(scraps + words, k=rng.randint(0, 1))
        try:
            query = parse(" ".join(words))
            outcomes.add(parse(query.text) == query)
            if all(column.name in TYPES for column in _columns(query)):
                sql_of(query)
        except QueryError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def _columns(query):
    return [column for each in (*query.conditions, *(o.expression for o in query.outputs)) for column in each.columns]


LIMITS = {
    "edges": (12, lambda n: "MATCH (a)" + "-[]->()" * n),
    "nodes": (32, lambda n: "MATCH " + "();" * n),
    "states": (4096, lambda n: drawn(" ".join(f"s -> t{i}" for i in range(n - 1)))),
    "steps": (4095, lambda n: PATH + f"WHEN sequence({', '.join(['y1'] * n)})"),
    "tied steps": (64, lambda n: PATH + f"WHEN sequence({'y1, ' * n} gap >= 0)"),
    "clocks": (64, lambda n: drawn(" ".join(f"s -> s if c{i} < 1" for i in range(n)))),
    "clauses": (20, lambda n: PATH + "WITH a " * n),
    "bytes": (2**20, lambda n: "MATCH (a) #".ljust(n)),
    "brackets": (100, lambda n: PATH + "WHEN " + "(" * n + "sequence(y1)" + ")" * n),
    "nots": (100, lambda n: PATH + "WHEN " + "not " * n + "sequence(y1)"),
    "formula": (100, lambda n: drawn("s -> s on " + "(y1 xor " * n + "y2" + ")" * n)),
    "guard": (100, lambda n: drawn("s -> s if " + "(c < 1 or " * n + "c > 2" + ")" * n)),
    "sql brackets": (100, lambda n: PATH + "RETURN " + "(" * n + "a" + ")" * n),
    "sql calls": (100, lambda n: PATH + "RETURN " + "md5(" * n + "a.label" + ")" * n),
    "sql nots": (100, lambda n: PATH + "WHERE " + "NOT " * n + "true"),
    "sql cases": (100, lambda n: PATH + "RETURN " + "CASE WHEN true THEN " * n + "1" + " END" * n),
    "sql sums": (100, lambda n: PATH + "RETURN a" + " + 1" * n),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_is_reached_and_not_passed(name):
    limit, make = LIMITS[name]
    query = parse(make(limit))
    assert sql_of(query) == sql_of(parse(query.text))
    for size in (limit + 1, *[5000] * (limit <= 100 and name != "clocks")):
        with pytest.raises(QueryError, match="limit|at most"):
            parse(make(size))


def test_long_flat_chains_are_not_deep():
    terms = range(1500)
    query = parse(
        PATH
        + f"WHERE {' OR '.join(f'a = {i}' for i in terms)} OR a IN ({', '.join(map(str, terms))}) "
        + f"WHEN count({' or '.join('y1' for _ in terms)}) > 1 and {' and '.join('sequence(y1)' for _ in terms)}"
    )
    assert len(query.constraint.parts) == 1501
    assert sql_of(query)[0].count(" OR ") == 1500


def test_nested_conversions_cannot_explode():
    with pytest.raises(QueryError, match="too many conversions"):
        sql_of(parse(PATH + "RETURN " + "string(timestamp(" * 20 + "a.label" + "))" * 20))


def test_sqlglot_loads_only_for_expressions():
    code = f"import sys, timedmotif.query.parser as p; p.parse('{PATH} RETURN a'); print('sqlglot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"


def test_objects_build_the_same_query_as_text():
    pattern = Pattern(distinct="edges").edge("a b", "y1", Pattern.constant('v"1'), label="x-y").node("a b", label=3)
    longer = pattern.edge(None, None, "a b", directed=False).edge("a b", "not", "a b", optional=True)
    automaton = Automaton(0, [0, "s"]).transition(0, "s", {"y1"}, guard="c < 3", reset="c").transition("s", 0, set())
    built = Query(longer, where="y1.id > 1 # why", when=f"not {automaton}", returns=["y1", "`not` AS z"])
    assert parse(str(built)) == parse(
        """MATCH DISTINCT EDGES (`a b`)-[y1:"x-y"]->('v"1'); (`a b`:3); ()-[]-(`a b`); OPTIONAL (`a b`)-[`not`]->(`a b`)
        WHERE y1.id > 1 WHEN not automaton { start 0 accept 0, s  0 -> s on {y1} if c < 3 reset c  s -> 0 on {} }
        RETURN y1, `not` AS z"""
    )
    assert len(parse(str(pattern)).edges) == 1
    with pytest.raises(QueryError, match="Pattern.constant"):
        Pattern().edge(7, "y", "b")


def test_objects_build_subqueries_and_clauses():
    inner = Query(Pattern().edge("b", "z", "c"), where="z > 1 # why", returns="c", distinct=True)
    total = Query(Pattern().edge("b", "z", None), returns="sum(z)")
    built = Query(
        Pattern().edge(Pattern.parameter("who"), "y", "b"),
        where=f"{inner.exists()} AND {inner.count()} > 2",
        stages=f"b, {total.value()} AS total WHERE total > 1",
        returns=["b", "total"],
        order_by=["total DESC", "b"],
        limit=0,
    )
    body = "{ (b)-[z]->(c) WHERE z > 1 RETURN DISTINCT c }"
    assert parse(str(built), {"who": 7}) == parse(
        f"""MATCH (7)-[y]->(b) WHERE EXISTS {body} AND COUNT {body} > 2
        WITH b, VALUE {{ (b)-[z]->() RETURN sum(z) }} AS total WHERE total > 1
        RETURN b, total ORDER BY total DESC, b LIMIT 0"""
    )
