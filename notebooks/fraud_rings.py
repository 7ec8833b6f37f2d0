# Databricks notebook source
# %% Hunting fraud rings
# A ring sends money through accomplices and back, quickly and almost whole. In a fan, many accounts pay one within an
# hour. We hide some of each in random transfers.
import random
from datetime import datetime, timedelta, timezone

import timedmotif as tm

spark = tm.get_session()  # the notebook's own where it has one

ACCOUNTS, TRANSFERS, MINUTES = 400, 20_000, 30 * 24 * 60
RING_LENGTHS, FAN_SIZES = (3, 3, 4, 5, 7, 15), (8, 12)
rng = random.Random(7)


def transfer(payer, payee, minute, amount):
    return payer, payee, datetime(2025, 1, 1, tzinfo=timezone.utc) + timedelta(minutes=minute), amount


rows = [
    transfer(*rng.sample(range(ACCOUNTS), 2), rng.randrange(MINUTES), round(rng.lognormvariate(5, 1.2)))
    for _ in range(TRANSFERS)
]
planted = {tuple(rng.sample(range(ACCOUNTS), length)) for length in RING_LENGTHS}
for ring in sorted(planted):
    minute, amount = rng.randrange(MINUTES), rng.randrange(5_000, 9_000)
    for payer, payee in zip(ring, [*ring[1:], ring[0]], strict=True):
        rows.append(transfer(payer, payee, minute, amount))
        minute, amount = minute + rng.randrange(5, 90), amount - rng.randrange(100)

mules = set()
for size in FAN_SIZES:
    mule, *senders = rng.sample(range(ACCOUNTS), size + 1)
    minute = rng.randrange(MINUTES)
    rows += [transfer(sender, mule, minute + rng.randrange(60), rng.randrange(800, 1_000)) for sender in senders]
    mules.add(mule)

transfers = spark.createDataFrame(rows, "payer long, payee long, at timestamp, amount long")
# Each transfer is an edge of its own, so that a query can read its amount.
graph = tm.TemporalGraph.from_events(transfers, src="payer", dst="payee", time="at", edge_per_event=True)

# COMMAND ----------

# %% Shape alone finds far too many
triangles = graph.count("MATCH DISTINCT NODES (a)-[]->(b)-[]->(c)-[]->(a)")
print(f"{triangles:,} triangles")

# COMMAND ----------

# %% Timing and amounts leave the rings, whatever their length
rings = """
MATCH DISTINCT NODES (a)-[e WHERE e.amount BETWEEN 0.95 * prev(e.amount) AND prev(e.amount)]->{3,}(a)
WHEN sequence(e, gap <= 2h, span <= 1d)
RETURN nodes(e) AS ring, size(e) AS hops, element_at(e.amount, 1) AS sent, element_at(e.amount, -1) AS returned
ORDER BY hops
"""
suspects = graph.match(rings).toPandas()
display(suspects)
found = {tuple(ring[:-1]) for ring in suspects.ring}
print(f"{len(found & planted)} of {len(planted)} planted rings, and {len(found - planted)} others")

# COMMAND ----------

# %% Fans: eight or more different senders within an hour
fans = graph.match("""
MATCH ()-[x]->(mule)
WITH mule, COUNT { (s)-[y]->(mule) WHEN sequence(x, y, gap >= 0, span <= 1h) RETURN DISTINCT s } AS senders
WHERE senders >= 8
RETURN mule, max(senders) AS senders ORDER BY senders
""").toPandas()
display(fans)
print(f"{len(set(fans.mule) & mules)} of {len(mules)} planted fans, and {len(set(fans.mule) - mules)} others")

# COMMAND ----------

# %% How it ran
# The bounds and the amounts were checked at each hop, so a path that broke them was never extended.
display(graph.explain(rings))
graph.close()
