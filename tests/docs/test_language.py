"""The examples of the language reference and the cookbook."""

import re
from pathlib import Path

import pytest

import timedmotif as tm
from timedmotif.query.parser import parse
from timedmotif.query.sql.functions import NAMES

DOCS = Path(__file__).parents[2] / "docs"
LANGUAGE = (DOCS / "language.md").read_text(encoding="utf-8")
GROUPING = (DOCS / "grouping.md").read_text(encoding="utf-8")
EXPRESSIONS = (DOCS / "expressions.md").read_text(encoding="utf-8")
RECIPES = {
    section.partition("\n")[0]: re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    for section in (DOCS / "cookbook.md").read_text(encoding="utf-8").split("\n## ")[1:]
}


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_gives_the_answer_shown(title, tmp_path):
    log, command, query, answer = RECIPES[title]
    (tmp_path / "log.csv").write_text(log)
    flags = re.findall(r"--([\w-]+)(?: (?!--)(\S+))?", command)
    settings = {name.replace("-", "_"): value or True for name, value in flags if name not in ("events", "count")}
    given = [settings.pop("param").split("=")] if "param" in settings else []
    with tm.TemporalGraph.from_events(tmp_path / "log.csv", engine="local", **settings) as graph:
        if "--count" in command:
            assert graph.count(query) == int(answer)
            return
        table = graph.match(query, params={name: int(value) for name, value in given})
    rows = sorted(",".join(str(value).lower() for value in row.values()) for row in table.to_pylist())
    assert [",".join(table.column_names), *rows] == answer.splitlines()


def test_the_queries_of_the_reference_parse():
    queries = re.findall(r"```tmq\n(.*?)```", LANGUAGE + GROUPING + EXPRESSIONS, re.DOTALL)
    params = {"who": "ann", "least": 100, "soon": "10m"}
    assert [len(parse(query, params).edges) for query in queries] == [2, 2, 2, 2, 2, 2, 1, 2]


def test_the_queries_of_the_page_on_paths_parse():
    queries = re.findall(r"```tmq\n(.*?)```", (DOCS / "paths.md").read_text(encoding="utf-8"), re.DOTALL)
    assert [parse(query).paths for query in queries] == [[0], [1], [0], [0]]


def test_the_reference_lists_exactly_the_allowed_functions():
    table = EXPRESSIONS[EXPRESSIONS.index("| choices |") : EXPRESSIONS.index("Everything else is refused")]
    operators = {"and", "or", "not", "in", "between", "div", "like", "ilike", "rlike"}
    assert set(re.findall(r"`(\w+)`", table)) == set(filter(str.isidentifier, NAMES)) - operators
