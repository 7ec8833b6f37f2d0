# Databricks notebook source
# %% Hunting fraud rings
# A ring sends money through two accomplices and back, quickly and almost whole. We hide some in random transfers.
import random
from datetime import datetime, timedelta, timezone

import timedmotif as tm

spark = tm.get_session()  # the notebook's own where it has one

ACCOUNTS, TRANSFERS, RINGS, MINUTES = 400, 20_000, 6, 30 * 24 * 60
rng = random.Random(7)


def transfer(payer, payee, minute, amount):
    return payer, payee, datetime(2025, 1, 1, tzinfo=timezone.utc) + timedelta(minutes=minute), amount


rows = [
    transfer(*rng.sample(range(ACCOUNTS), 2), rng.randrange(MINUTES), round(rng.lognormvariate(5, 1.2)))
    for _ in range(TRANSFERS)
]
planted = {tuple(rng.sample(range(ACCOUNTS), 3)) for _ in range(RINGS)}
for a, b, c in sorted(planted):
    minute, amount = rng.randrange(MINUTES), rng.randrange(5_000, 9_000)
    for payer, payee in ((a, b), (b, c), (c, a)):
        rows.append(transfer(payer, payee, minute, amount))
        minute, amount = minute + rng.randrange(5, 110), amount - rng.randrange(100)

transfers = spark.createDataFrame(rows, "payer long, payee long, at timestamp, amount long")
# Each transfer is an edge of its own, so that a query can read its amount.
graph = tm.TemporalGraph.from_events(transfers, src="payer", dst="payee", time="at", edge_per_event=True)

# COMMAND ----------

# %% Shape alone finds far too many
triangle = "MATCH DISTINCT NODES (a)-[y1]->(b)-[y2]->(c)-[y3]->(a)"
triangles = graph.count(triangle)
print(f"{triangles:,} triangles")

# COMMAND ----------

# %% Timing and amounts leave the rings
rings = f"""{triangle}
WHERE y2.amount BETWEEN 0.95 * y1.amount AND y1.amount
  AND y3.amount BETWEEN 0.95 * y2.amount AND y2.amount
WHEN sequence(y1, y2, y3, gap <= 2h)
RETURN a, b, c, y1.amount AS sent, y3.amount AS returned
"""
suspects = graph.match(rings).toPandas()
display(suspects)
found = set(zip(suspects.a, suspects.b, suspects.c, strict=True))
print(f"{len(found & planted)} of {len(planted)} planted rings, and {len(found - planted)} others")

# COMMAND ----------

# %% How it ran
# The time bound became a join condition, so transfers that lie far apart were never paired.
display(graph.explain(rings))
graph.close()
