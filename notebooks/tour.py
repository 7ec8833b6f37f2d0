# Databricks notebook source
# %% A tour of temporal graph patterns
# The questions of "Temporal graph patterns by timed automata" (Aghasadeghi, Van den Bussche, Stoyanovich), asked of
# a small firm. A pattern says who is connected to whom; a constraint says when. This notebook needs no Spark.
import pandas as pd

import timedmotif as tm

people = {"ida": "staff", "jon": "staff", "kim": "staff", "lou": "client", "max": "client", "annex": "room"}
links = {  # id: source, destination, label, and the hours at which the edge is active
    "tip_jon": ("ida", "jon", "mail", [2]),
    "tip_kim": ("ida", "kim", "mail", [9]),
    "jon_lou": ("jon", "lou", "mail", [3, 6]),
    "lou_jon": ("lou", "jon", "mail", [1, 4]),
    "kim_lou": ("kim", "lou", "mail", [5]),
    "max_kim": ("max", "kim", "mail", [2, 10]),
    "kim_max": ("kim", "max", "mail", [8]),
    "ida_in": ("ida", "annex", "visit", [1, 2, 3, 4, 5, 6]),
    "jon_in": ("jon", "annex", "visit", [2, 3, 4, 5, 6, 8]),
    "kim_in": ("kim", "annex", "visit", [1, 6, 8]),
}
graph = tm.TemporalGraph.from_tables(
    nodes=pd.DataFrame(people.items(), columns=["vid", "label"]),
    edges=pd.DataFrame([(eid, *link[:3]) for eid, link in links.items()], columns=["eid", "src", "dst", "label"]),
    active=pd.DataFrame([(eid, hour) for eid, link in links.items() for hour in link[3]], columns=["eid", "time"]),
)

# COMMAND ----------

# %% Who could have passed Ida's secret to a client?
# By shape alone both colleagues could. Kim, however, wrote to the clients before hearing from Ida.
relay = 'MATCH ("ida")-[told:mail]->(colleague:staff)-[passed:mail]->(client:client)'
display(graph.match(f"{relay} RETURN colleague, client"))
leaks = graph.match(f"{relay} WHEN sequence(told, passed) RETURN colleague, client")
display(leaks)

# COMMAND ----------

# %% Which clients are in a lively exchange?
# Client and staff take turns, each less than 3 hours after the other. The clock `pause` measures that.
lively = """
MATCH (client:client)-[asks:mail]->(staff:staff)-[answers:mail]->(client)
WHEN automaton {
  start opening
  accept answer_due, question_due
  opening -> answer_due on {asks} reset pause
  answer_due -> question_due on {answers} if pause < 3 reset pause
  question_due -> answer_due on {asks} if pause < 3 reset pause
  opening -> opening on {}
  answer_due -> answer_due on {}
  question_due -> question_due on {}
}
RETURN client, staff
"""
display(graph.explain(lively))
exchanges = graph.match(lively)
display(exchanges)

# COMMAND ----------

# %% And why not Max and Kim?
# `why` replays one matching, and shows the snapshot at which its last run died.
verdict = graph.why(lively, asks="max_kim", answers="kim_max")
display(verdict)

# COMMAND ----------

# %% Who shared a room for more than 3 hours without a break?
# A named constraint stands for an automaton, and spares you drawing it.
contacts = graph.match("""
MATCH (one:staff)-[y1:visit]->(room:room)<-[y2:visit]-(other:staff)
WHERE one.id < other.id
WHEN overlap(y1, y2, span > 3)
RETURN one, other, room
""")
display(contacts)
