"""A sample of the input rules on Spark, read by the driver and by the executors."""

from contextlib import contextmanager
from datetime import datetime

import pyarrow as pa
import pytest

from input_support import edges, events, graph, nodes, on_spark, refused, write
from inputs import test_assembly as relational
from inputs import test_exports as exports
from inputs import test_numbers as numbers
from inputs import test_roles as roles
from inputs import test_sources as typed
from inputs import test_text as text


@contextmanager
def conf(spark, values):
    before = {key: spark.conf.get(key, None) for key in values}
    for key, value in values.items():
        spark.conf.set(key, value)
    try:
        yield
    finally:
        for key, value in before.items():
            spark.conf.unset(key) if value is None else spark.conf.set(key, value)


@pytest.fixture
def driver(spark):
    """On a session whose zone and ANSI mode must not matter."""
    unusual = {"spark.sql.session.timeZone": "America/St_Johns", "spark.sql.ansi.enabled": "false"}
    with conf(spark, unusual), on_spark(spark) as database:
        yield database


@pytest.fixture
def executors(spark):
    with on_spark(spark, driver_bytes=0) as database:
        yield database


def all_forms(path, forms):
    """Writes one file a form, each in a partition of its own, and gives the events of all."""
    for at, form in enumerate(forms):
        write(path, f"copy={at}/e.txt", text.FORMS[form])
    return sorted((*event, str(at)) for at in range(len(forms)) for event in text.EXPECTED)


@pytest.mark.parametrize("reading", ["driver", "executors"])
def test_ordinary_files(spark, request, tmp_path, reading):
    forms = ["utf16", "cp1252", "gzip", "semicolons", "title", "comments", "quoted", "no header", "json array"]
    expected = all_forms(tmp_path, forms)
    assert events(graph(request.getfixturevalue(reading), events=tmp_path, label="copy"), "label") == expected


@pytest.mark.parametrize("row", ["é{0};b;{0},5\r\n", '{{"src": "é{0}", "dst": "b", "time": {0}.5}}\n'])
def test_a_file_cut_among_executors_keeps_its_rows_and_line_numbers(spark, executors, tmp_path, caplog, row):
    start = "\n\n" if "src" in row else "A title\r\nsrc;dst;time\r\n"
    content = start + "".join(map(row.format, range(40))) + row.format(1).replace("b", "")
    with conf(spark, {"spark.sql.files.maxPartitionBytes": str(len(content) // 3 + 20)}):
        relations = graph(executors, events=write(tmp_path, "odd [1] %20.txt", content))
        assert events(relations) == sorted((f"é{at}", "b", f"{at}.5") for at in range(40))
    assert "odd [1] %20.txt, line 43 " in caplog.text


def test_a_cut_inside_quotes_is_noticed(spark, executors, tmp_path):
    note = "x,y,7\n" * 40 + "end"
    path = write(tmp_path, "e.csv", f'src,dst,time\na,"{note}",1\n')
    with conf(spark, {"spark.sql.files.maxPartitionBytes": "150"}):
        assert events(graph(executors, events=path)) == [("a", note, "1")]


def test_faults_come_home_from_executors(executors, tmp_path):
    with refused("e.csv, line 4", "'soon'"):
        graph(executors, events=write(tmp_path, "e.csv", "src,dst,time\na,b,1\n\na,b,soon\n"))
    with refused("missing.csv"):
        graph(executors, events=tmp_path / "missing.csv")


def test_a_remote_folder(spark, driver, tmp_path):
    folder = tmp_path / "graph"
    write(folder, "edge.csv", relational.FILES["edge.csv"].encode("utf-16"))
    active = pa.table({"eid": ["e1"], "time": pa.array([1], pa.timestamp("ns", "UTC"))})
    typed.parquet(active, folder / "active" / "part.parquet")
    with conf(spark, {"fs.viewfs.mounttable.inputs.link./data": tmp_path.as_uri()}):
        relations = graph(driver, graph="viewfs://inputs/data/graph")
        assert events(relations, "id") == [("a", "b", "1970-01-01T00:00:00.000000001Z", "e1")]


def test_attributes_and_made_ids(driver, tmp_path):
    relational.check_attributes(driver, tmp_path)
    relational.check_made_ids(driver)


def test_typed_columns(driver, tmp_path):
    typed.check_typed(driver, typed.TYPED.to_pandas())
    typed.check_typed(
        driver,
        typed.parquet(
            typed.TYPED.drop_columns("nothing").append_column("nothing", pa.nulls(2, pa.string())),
            tmp_path / "e.parquet",
        ),
    )


def test_three_relations_and_their_faults(driver, tmp_path):
    relations = graph(driver, graph=relational.folder(tmp_path), resolution=1.5)
    assert events(relations, "id") == [("a", "b", "0", "e1"), ("a", "b", "3", "e1")]
    assert nodes(relations, "id", "age") == [("a", 30), ("b", None), ("c", None), ("z", 41)]
    with refused("'e1'", "line 2", "line 3"):
        graph(driver, graph=relational.folder(tmp_path, edge="eid,src,dst\ne1,a,b\ne1,a,c\n"))


@pytest.mark.parametrize("time", ["TIMESTAMP_NTZ '1969-03-09 02:30:00.25'", "TIMESTAMP '1969-03-09 02:30:00.25Z'"])
def test_a_callers_frame_and_session_are_left_as_found(spark, driver, time):
    frame = spark.sql(f"SELECT 10 AS `from`, 9 AS `to`, {time} AS `sent.at`").cache()
    views = spark.catalog.listTables()
    relations = graph(driver, events=frame, undirected=True, edge_per_event=True)
    assert edges(relations, "id") == [("9->10@1969-03-09T02:30:00.25Z",)]
    driver.close()
    assert frame.storageLevel.useMemory and not relations.edges.storageLevel.useMemory
    assert spark.catalog.listTables() == views
    frame.unpersist()


def test_tables_delta_and_changed_files(spark, driver, tmp_path):
    frame = spark.sql("SELECT 1 AS src, 2 AS dst, DATE '1872-11-30' AS date")
    frame.write.format("delta").save(str(tmp_path / "delta"))
    frame.createTempView("input_events")
    for source in (tmp_path / "delta", "table:input_events"):
        assert events(graph(driver, events=source)) == [(1, 2, "1872-11-30")]
    spark.catalog.dropTempView("input_events")
    with refused("table:input_events"):
        graph(driver, events="table:input_events")
    for year in (2001, 2002):
        typed.parquet(pa.table({"src": [1], "dst": [2], "time": [datetime(year, 1, 1)]}), tmp_path / "p/n=7/e.parquet")
        assert events(graph(driver, events=tmp_path / "p"), "n") == [(1, 2, f"{year}-01-01T00:00:00Z", 7)]


def test_an_empty_graph(driver, tmp_path):
    assert edges(graph(driver, events=write(tmp_path, "e.csv", "src,dst,time\n")), "id") == []


def test_numbers(spark, driver, tmp_path, caplog):
    numbers.check_written_forms(driver, tmp_path)
    numbers.check_mostly_numbers(spark, tmp_path, caplog)


def test_roles_of_several_columns_or_values(spark, driver, tmp_path, caplog):
    roles.check_ignore_case(spark, tmp_path, caplog)
    roles.check_typed_roles(driver, tmp_path)
    cells = [(cell, targets) for cell, separator, targets in roles.CELLS if separator == ","]
    frame = pa.table({"user_id": ["1"] * len(cells), "item_id": [cell for cell, _ in cells], "time": [1] * len(cells)})
    relations = graph(driver, events=frame, dst_separator=",", bipartite=True)
    assert edges(relations, "dst") == sorted({(f"item_id/{each}",) for _, targets in cells for each in targets})
    frame = spark.sql("SELECT 1 AS user_id, array(1, 2) AS item_id, DATE '2024-01-31' AS date, '09:05' AS time")
    assert events(graph(driver, events=frame)) == [(1, 1, roles.AT), (1, 2, roles.AT)]
    assert "--bipartite" in caplog.text


def test_archives_and_workbooks_on_executors(spark, executors, tmp_path):
    names = ["e.xlsx", "e.zip", "e.csv.zst"]
    for at, name in enumerate(names):
        write(tmp_path, f"packed/copy={at}/{name}", exports.PACKED[name])
    with conf(spark, {"fs.viewfs.mounttable.packed.link./data": tmp_path.as_uri()}):
        relations = graph(executors, events="viewfs://packed/data/packed", label="copy")
        assert events(relations, "label") == [(*exports.EXPECTED[0], str(at)) for at in range(len(names))]
