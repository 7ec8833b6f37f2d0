import pytest

import timedmotif as tm
from corpus import graph_of
from reference import evaluate
from timedmotif.errors import QueryError
from timedmotif.query.importer import import_automaton

PATH2 = "MATCH (a)-[y1]->(b)-[y2]->(c)"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "automaton.csv").write_bytes(text.encode(encoding))
        return tmp_path / "automaton.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_letter_begins_with_the_first_edge(file, encoding):
    path = file("# one step\r\n0, 00, 0,\r\n\r\n0,10,1,2,whatever,4\r\n1,11,1", encoding)
    assert import_automaton(path, ["1"], ["ask", "say"]) == (
        "automaton {\n  start s0\n  accept s1\n"
        "  s0 -> s0 on {}\n  s0 -> s1 on {ask} reset c2\n  s1 -> s1 on {ask, say}\n}"
    )


@pytest.mark.parametrize(("word", "expected"), [("x0pass", "e1"), ("x1pass", "e2")])
def test_a_guard_holds_until_its_clock_is_first_reset(file, word, expected):
    automaton = import_automaton(file(f"0,0,0\n0,1,0,1,{word},3"))
    graph = graph_of(["e1 u v @ 9 11", "e2 u v @ 1 5", "e3 u v @ 1 4"])
    assert evaluate(f"MATCH ()-[y1]->() WHEN {automaton}", graph) == [(expected,)]


def test_an_accepting_state_without_a_loop_is_pointed_out(file, caplog):
    import_automaton(file("0,1,1"), ["s1"])
    assert "s1 -> s1 on true" in caplog.text


@pytest.mark.parametrize(
    ("text", "accept", "edges", "message"),
    [
        ("0,10,1\n1,x,0", None, None, "line 2: cannot read"),
        ("0,10,1\n1,1,0", None, None, "line 2: the letter 1 should have 2 digits"),
        ("0,10,1,0,x0pass", None, None, "line 1: the bound"),
        ("# nothing", None, None, "no transitions"),
        ("1,10,1", None, None, "from state 0"),
        ("0,10,1", ["7"], None, "no state '7'"),
        ("0,10,0\n1,10,1", ["1"], None, "can be reached"),
        ("0,10,1", None, ["y"], "Name 2 different edges"),
    ],
)
def test_a_bad_file_is_refused(file, text, accept, edges, message):
    with pytest.raises(QueryError, match=message):
        import_automaton(file(text), accept, edges)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(QueryError, match="absent.csv"):
        import_automaton(tmp_path / "absent.csv")


def test_the_authors_files_give_the_counts_of_their_program(shared_data):
    expected = {"ta1": 35_594, "ta2": 1_772, "ta5-2": 2_474, "ta8-2": 12_919, "ta0-3": 125_568}
    with tm.TemporalGraph.from_tables(graph=shared_data / "email", engine="local") as graph:
        for name, count in expected.items():
            automaton = import_automaton(shared_data / "automata" / f"{name}.csv")
            assert graph.count(f"{PATH2}{'-[y3]->(d)' * (name == 'ta0-3')} WHEN {automaton}") == count, name
