"""The third phase of loading: rows become edges with their timelines, and nodes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

from timedmotif.errors import InputError
from timedmotif.inputs import hints
from timedmotif.inputs.assembly import fields
from timedmotif.inputs.raw import SourceRelation, SourceSchema
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Field, Relations, Shape, Table
from timedmotif.inputs.rows import CheckedRows
from timedmotif.inputs.schema import attributes, ordering
from timedmotif.inputs.schema.column_mapping import attribute_column
from timedmotif.inputs.schema.inference import InferredSchema
from timedmotif.inputs.times.parsing import TimeParser
from timedmotif.inputs.validation import first_rows, run_aggregates


def assemble(database: Reader, rows: CheckedRows, inferred: InferredSchema, cache_events: bool = False) -> Relations:
    """The graph of these rows. They may be only a time range of the rows that the schema was inferred from."""
    return _Assembly(database, rows, inferred, cache_events)


class _Assembly:
    def __init__(self, database: Reader, rows: CheckedRows, inferred: InferredSchema, cache_events: bool) -> None:
        self.database, self.dialect, self.inferred = database, database.dialect, inferred
        self._rows, self._checked_repeats = rows, False
        self.parts = {name: self._typed(name, part) for name, part in rows.parts.items()}
        self.from_events = "events" in self.parts
        self.main = "events" if self.from_events else "edge"
        self._edge_fields, self._node_fields = self._edge_resolver(), self._node_resolver()
        self.events = self.listed_nodes = None

        if self.from_events and not inferred.edge_ids:
            part, count = self.parts["events"], inferred.counts["events"]
            if cache_events:
                self.parts["events"] = part = SourceRelation(database.keep(part.table), part.schema)
            labels = ["label"] if "label" in part.schema.names else []
            self.events = self._select(part, ["src", "dst", "tick", *labels])
            self.rough_shape = replace(self._shape(count, count, 0, inferred.first, inferred.last), exact=False)
        else:
            self.rough_shape = self.shape  # ids of the input's own can be wrong, and that is found out now
        if "node" in self.parts:
            repeats = {"node": (self.parts["node"].table, ["count(*) - count(DISTINCT id)"])}
            if run_aggregates(database, repeats)["node"] != [0]:
                raise self._repeated("node", "id", "Give each node one row.")
            self.listed_nodes = self._select(self.parts["node"], ["id", "label"])

    def edge_field(self, name: str) -> Field:
        return self._edge_fields(name)

    def node_field(self, name: str) -> Field:
        return self._node_fields(name)

    def warn_of_repeats(self, constraint: str) -> None:
        if self.from_events and not self.inferred.edge_per_event and not self._checked_repeats:
            self._checked_repeats = True
            hints.warn_of_repeats(self.database, self._rows.parts["events"], constraint)

    @cached_property
    def edges(self) -> Table:
        return self.database.keep(self._edges())

    @cached_property
    def nodes(self) -> Table:
        return self._nodes(self.edges)

    @cached_property
    def shape(self) -> Shape:
        if self.events is not None and self.inferred.edge_per_event:
            queries = {"events": (self.events, ["count(*)", "min(tick)", "max(tick)"])}
            count, first, last = run_aggregates(self.database, queries)["events"]
            return self._shape(count, count, 0, first, last)
        edges = self.edges
        size = self.dialect.size("times")

        def end(which: str, position: int) -> str:
            return f"{which}(CASE WHEN {size} > 0 THEN {self.dialect.element('times', position)} END)"

        sizes = ["count(*)", f"sum({size})", f"count(CASE WHEN {size} = 0 THEN 1 END)", end("min", 1), end("max", -1)]
        queries = {"edges": (edges, [*sizes, "count(src)"])}
        if self.inferred.edge_ids:
            queries["eids"] = (edges, ["count(DISTINCT eid)"])
        found = run_aggregates(self.database, queries)
        count, activations, idle, first, last, with_endpoints = found["edges"]
        if with_endpoints != count:
            raise self._unknown_edge()
        if found.get("eids", [count]) != [count]:
            raise self._repeated_edge()
        return self._shape(count, activations, idle, first, last)

    def _shape(self, edges: int | None, activations: int | None, idle: int | None, *ends: int | None) -> Shape:
        timebase, per_event = self.inferred.timebase, self.inferred.edge_per_event
        counts = edges or 0, activations or 0, idle or 0
        return Shape(timebase, *counts, ends[0], ends[1], self.from_events, per_event, now=self.inferred.now)

    def _select(self, part: SourceRelation, columns: list[str]) -> Table:
        """These columns, and the attributes."""
        return self.database.select(part.table, *columns, *map(attribute_column, part.schema.attributes))

    def _typed(self, name: str, part: SourceRelation) -> SourceRelation:
        """The rows with typed ids and attributes, and `tick` for the time."""
        inferred, schema = self.inferred, part.schema
        columns = {
            role: f"CAST({role} AS {inferred.edge_ids if role == 'eid' else inferred.node_ids})" for role in schema.ids
        }
        if inferred.undirected and name == "events":  # the order of integers is not that of their text
            endpoints = f"({columns['src']}, {columns['dst']})"
            columns |= {"src": f"least{endpoints}", "dst": f"greatest{endpoints}"}
        if name != "active":
            columns["label"] = "label"
        if "time" in schema.names:
            scale = inferred.timebase.scale
            fraction = self.dialect.divide("nanos", 10 ** (9 - scale))
            columns["tick"] = f"whole * {10**scale} + {fraction}" if scale else "whole"
        for attribute in schema.attributes:
            type_name = inferred.attributes[name].get(attribute, "string")
            zone = TimeParser(inferred.timezone).zone
            columns[attribute_column(attribute)] = attributes.cast_text(
                self.dialect, attribute_column(attribute), type_name, zone
            )
        select = [f"{value} AS {column}" for column, value in columns.items()]
        return SourceRelation(self.database.select(part.table, *select, "file", "line"), schema)

    @property
    def _key(self) -> str:
        """The columns that identify an edge."""
        return "eid, src, dst, label" if self.inferred.edge_ids else "src, dst, label"

    def _edges(self) -> Table:
        part, dialect = self.parts[self.main], self.dialect
        attribute_columns = [attribute_column(name) for name in part.schema.attributes]
        timeline = dialect.sorted_set("tick")
        if not self.from_events:
            select = [
                "coalesce(e.eid, a.eid) AS eid, src, dst, label",
                f"coalesce(times, {dialect.empty_timeline}) AS times",
            ]
            text = (  # activity of an unknown edge shows as a row without endpoints
                f"SELECT {', '.join(select + attribute_columns)} FROM {{edge}} AS e "
                f"FULL JOIN (SELECT eid, {timeline} AS times FROM {{active}} GROUP BY eid) AS a ON e.eid = a.eid"
            )
            return self.database.sql(text, edge=part.table, active=self.parts["active"].table)
        if not self.inferred.edge_per_event:
            select = [
                self._key,
                f"{timeline} AS times",
                *(f"first({column}) AS {column}" for column in attribute_columns),
            ]
            return self.database.sql(f"SELECT {', '.join(select)} FROM {{e}} GROUP BY {self._key}", e=part.table)
        select = [self._key, f"{dialect.array('tick')} AS times", *attribute_columns]
        if not self.inferred.edge_ids:
            order = ", ".join(f"{column} NULLS FIRST" for column in sorted(attribute_columns)) or "tick"
            select.append(f"row_number() OVER (PARTITION BY {self._key}, tick ORDER BY {order}) AS repetition")
        return self.database.sql(f"SELECT {', '.join(select)} FROM {{e}}", e=part.table)

    def _nodes(self, edges: Table) -> Table:
        endpoints = "(SELECT src AS id FROM {edges} UNION SELECT dst FROM {edges}) AS e"
        if "node" not in self.parts:
            return self.database.sql(f"SELECT id, CAST(NULL AS STRING) AS label FROM {endpoints}", edges=edges)
        part = self.parts["node"]
        select = ", ".join(["coalesce(n.id, e.id) AS id, label", *map(attribute_column, part.schema.attributes)])
        text = f"SELECT {select} FROM {{node}} AS n FULL JOIN {endpoints} ON n.id = e.id"
        return self.database.sql(text, node=part.table, edges=edges)

    def _edge_resolver(self) -> fields.FieldResolver:
        inferred = self.inferred
        built_in = {
            "id": Field("eid", self._role_type("eid", inferred.edge_ids))
            if inferred.edge_ids
            else fields.generated_id(self.dialect, inferred.timebase, inferred.edge_per_event),
            "src": Field("src", self._role_type("src", inferred.node_ids)),
            "dst": Field("dst", self._role_type("dst", inferred.node_ids)),
            "label": Field("label", self._role_type("label", "string")),
        }
        schema = self.parts[self.main].schema
        resolver = fields.FieldResolver("edge", dict(built_in), schema)
        if self.from_events:
            built_in["time"] = fields.time_field(self.dialect, self.dialect.element("times", 1), inferred.timebase)
            resolver.add("time", built_in["time"])
            if not inferred.edge_per_event:
                resolver.checks[built_in["time"]] = [partial(self._check_constant, schema.names["time"], "tick")]
        return self._add_source_columns(resolver, self.main, built_in | {"eid": built_in["id"]})

    def _node_resolver(self) -> fields.FieldResolver:
        built_in = {
            "id": Field("id", self._role_type("src", self.inferred.node_ids)),
            "label": Field("label", self._role_type("label", "string", "node")),
        }
        if "node" not in self.parts:
            return fields.FieldResolver("node", built_in, SourceSchema("no source"))
        return self._add_source_columns(
            fields.FieldResolver("node", dict(built_in), self.parts["node"].schema), "node", built_in
        )

    def _role_type(self, role: str, kind: str, relation: str | None = None) -> str:
        """Ids and labels that are text are always ordered alphabetically, so that any two can be compared."""
        part = self.parts.get(relation or self.main)
        if kind != "string" or part is None or role not in part.schema.names:
            return kind
        lower_case = self.inferred.ignore_case and role != "label"
        return ordering.text_type(self.database, part, role, part.schema.names[role], lower_case=lower_case)

    def _add_source_columns(
        self, resolver: fields.FieldResolver, name: str, roles: dict[str, Field]
    ) -> fields.FieldResolver:
        """Adds the relation's columns under their names in the source."""
        part = self.parts[name]
        for attribute, declared in part.schema.attributes.items():
            type_name = self.inferred.attributes[name].get(attribute, declared)
            field, checks = fields.attribute_field(self.database, self._rows.parts[name], attribute, type_name)
            resolver.add(attribute, field)
            resolver.checks[field] = checks
            if name == "events" and not self.inferred.edge_per_event:
                checks.insert(0, partial(self._check_constant, attribute, field.sql))
        for role, column in part.schema.names.items():
            resolver.add(column, roles[role])
        return resolver

    def _check_constant(self, name: str, column: str) -> None:
        """Refuses an attribute, or the time, that is not the same in all events of each edge."""
        edge_id = (
            "eid" if self.inferred.edge_ids else fields.generated_id(self.dialect, self.inferred.timebase, False).sql
        )
        differs = f"min({column}) <> max({column}) OR count({column}) NOT IN (0, count(*))"
        text = f"SELECT {edge_id} AS id FROM {{e}} GROUP BY {self._key} HAVING {differs} ORDER BY 1 LIMIT 1"
        what = f"The time, in the column {name!r}," if column == "tick" else f"The column {name!r}"
        for row in self.database.arrow(self.database.sql(text, e=self.parts["events"].table)).to_pylist():
            raise InputError(
                f"{what} differs between the events of the edge {row['id']!r} in "
                f"{self.parts['events'].schema.source}, so that edge has no one value of it. "
                "Use --edge-per-event to make each row an edge of its own."
            )

    def _unknown_edge(self) -> InputError:
        edge, active = self.parts["edge"], self.parts["active"]
        text = "SELECT a.* FROM {active} AS a LEFT JOIN {edge} AS e ON a.eid = e.eid WHERE e.eid IS NULL"
        unknown = SourceRelation(self.database.sql(text, active=active.table, edge=edge.table), active.schema)
        row = first_rows(self.database, unknown, "true", "eid")[0]
        return InputError(
            f"{row['place']}: the edge {str(row['eid'])!r} is active, but is not in {edge.schema.source}. "
            "Add it there, or remove its activity."
        )

    def _repeated_edge(self) -> InputError:
        if not self.from_events:
            return self._repeated("edge", "eid", "Give each edge one row and an id of its own.")
        if self.inferred.edge_per_event:
            return self._repeated("events", "eid", "With --edge-per-event each row needs its own id. Leave out --eid.")
        part = self.parts["events"]
        text = (
            f"SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY {self._key} ORDER BY file NULLS FIRST, line) "
            "AS nth FROM {e}) AS numbered WHERE nth = 1"
        )
        self.parts["events"] = SourceRelation(self.database.sql(text, e=part.table), part.schema)
        advice = "Their endpoints or labels differ. Give each edge an id of its own, or leave out --eid."
        return self._repeated("events", "eid", advice)

    def _repeated(self, name: str, column: str, advice: str) -> InputError:
        part = self.parts[name]
        least = f"(SELECT min({column}) FROM (SELECT {column} FROM {{part}} GROUP BY 1 HAVING count(*) > 1) AS twice)"
        one, other = first_rows(self.database, part, f"{column} = {least}", column, limit=2)
        places = one["place"] if one["place"] == other["place"] else f"{one['place']} and {other['place']}"
        what = "node" if name == "node" else "edge"
        return InputError(f"The {what} id {str(one[column])!r} is repeated: {places}. {advice}")
