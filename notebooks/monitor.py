# Databricks notebook source
# %% An incremental monitor
# Requests that got no reply within 10 minutes, kept up to date as messages arrive. The state lives in Delta.
import tempfile

import timedmotif as tm

spark = tm.get_session()  # the notebook's own where it has one
place = tempfile.mkdtemp()  # on a cluster: a folder that all executors reach, or "table:catalog.schema"

monitor = tm.Checkpoint(
    place,
    """
    MATCH (customer)-[request:request]->(desk); OPTIONAL (desk)-[reply:reply]->(customer)
    WHEN unanswered(request, reply, gap > 10)
    RETURN customer, desk
    """,
    time="minute",
    label="kind",
    feed="parts",  # each update brings only new rows
)


def messages(*rows):
    return spark.createDataFrame(rows, "src string, dst string, kind string, minute long")


# COMMAND ----------

# %% The first messages
# Uma has her reply. Vic has waited too long. Wes has only just asked.
monitor.update(
    messages(
        ("uma", "billing", "request", 1),
        ("vic", "returns", "request", 2),
        ("billing", "uma", "reply", 6),
        ("wes", "billing", "request", 15),
    )
)
first = monitor.answer().toPandas()
display(first)

# COMMAND ----------

# %% Time passes, and a late row arrives
# Wes is now overdue. Vic did get a reply, which was logged late: the match is withdrawn.
figures = monitor.update(messages(("xia", "returns", "request", 30), ("returns", "vic", "reply", 9)))
print({name: figures[name] for name in ("late_rows", "added", "withdrawn", "matches")})
second = monitor.answer().toPandas()
display(second)

# COMMAND ----------

# %% What each run changed
# A stream can drive the same monitor: stream.writeStream.foreachBatch(monitor.for_each_batch).start()
display(monitor.changes().toPandas())
