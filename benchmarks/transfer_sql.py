"""Hand-written SQL for two questions on a log of transfers. As a program, it prints one question's count.

python -m benchmarks.transfer_sql LOG ring|relay duckdb|spark
"""

from __future__ import annotations

import sys

QUERIES = {
    "ring": "MATCH DISTINCT NODES (a)-[x]->(b)-[y]->(c)-[z]->(a) WHEN sequence(x, y, z, span <= 1d)",
    "relay": "MATCH (a)-[x]->(b)-[y]->(c) WHERE y.amount BETWEEN 0.95 * x.amount AND x.amount "
    "WHEN sequence(x, y, gap <= 1h)",
}
SQL = {
    "ring": """
        WITH moves AS {inlined} (SELECT src, dst, time FROM transfers WHERE src <> dst)
        SELECT count(*)
        FROM moves AS one
        JOIN moves AS two ON one.dst = two.src
        JOIN moves AS three ON two.dst = three.src AND three.dst = one.src
        WHERE one.time < two.time AND two.time < three.time
          AND two.time <= one.time + INTERVAL 24 HOUR AND three.time <= one.time + INTERVAL 24 HOUR""",
    "relay": """
        SELECT count(*)
        FROM transfers AS paid JOIN transfers AS passed ON paid.dst = passed.src
        WHERE paid.time < passed.time AND passed.time <= paid.time + INTERVAL 1 HOUR
          AND passed.amount >= 0.95 * paid.amount AND passed.amount <= paid.amount""",
}


def on_duckdb(log: str, question: str) -> int:
    import duckdb

    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")
    columns = "src, dst, time" if question == "ring" else "*"
    reader = "read_parquet" if log.endswith(".parquet") else "read_csv"
    connection.execute(f"CREATE TABLE transfers AS SELECT {columns} FROM {reader}(?)", [log])
    return int(connection.sql(SQL[question].format(inlined="NOT MATERIALIZED")).fetchall()[0][0])


def on_spark(log: str, question: str) -> int:
    from timedmotif import get_session

    session = get_session()
    session.read.parquet(log).createTempView("transfers")
    return int(session.sql(SQL[question].format(inlined="")).collect()[0][0])


if __name__ == "__main__":
    log, question, engine = sys.argv[1:]
    print({"duckdb": on_duckdb, "spark": on_spark}[engine](log, question))
