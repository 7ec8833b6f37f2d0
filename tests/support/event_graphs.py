"""The reference's graphs as logs of events, in each way that such a log can be read."""

from collections import Counter
from fractions import Fraction

import pyarrow as pa

from reference import Graph

WAYS = ("merged", "merged, with ids", "per event", "per event, with ids")


def as_events(graph, way):
    """The graph that the log stands for, and the input settings that read it. Edges without events are left out."""
    by_id = {edge["eid"]: edge for edge in graph.edges}
    events = [by_id[eid] | {"time": time} for eid, time in graph.active]
    if way == "merged":
        amounts = {}
        for event in events:
            event["eid"] = _made_id(event)
            event["amount"] = amounts.setdefault(event["eid"], event["amount"])
    elif way == "per event":
        repeats = Counter()
        for event in sorted(events, key=lambda event: (event["amount"] is not None, event["amount"])):
            stem = f"{_made_id(event)}@{float(Fraction(event['time'])):g}"
            repeats[stem] += 1
            event["eid"] = stem if repeats[stem] == 1 else f"{stem}#{repeats[stem]}"
    elif way == "per event, with ids":
        for number, event in enumerate(events):
            event["eid"] = f"e{number}"

    edges = {event["eid"]: {key: value for key, value in event.items() if key != "time"} for event in events}
    meant = Graph(list(edges.values()), [(event["eid"], event["time"]) for event in events], graph.nodes)
    tables = meant.tables()
    columns = {name: pa.array([event[name] for event in events], pa.string()) for name in ("src", "dst", "label")}
    columns |= {"amount": pa.array([event["amount"] for event in events], pa.int64()), "time": tables["active"]["time"]}
    settings = {"edge_per_event": way.startswith("per event")}
    if way.endswith("with ids"):
        columns["eid"], settings["eid"] = pa.array([event["eid"] for event in events], pa.string()), "eid"
    return meant, {"events": pa.table(columns), "nodes": tables["nodes"], **settings}


def _made_id(event):
    return f"{event['src']}->{event['dst']}" + (f":{event['label']}" if event["label"] else "")
