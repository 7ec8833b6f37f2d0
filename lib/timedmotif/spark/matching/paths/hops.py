"""What listing and searching share: the relation of hops, and the columns in which a partial path is kept.

A partial path ends at the node `_at`. Its arrays are in the written order, and columns such as `_old_e0_c1` hold what
`prev` needs of the hop that was taken last. A row of the hops leads from `_near` to `_far`.
"""

from __future__ import annotations

from collections.abc import Collection

from pyspark.sql import DataFrame

from timedmotif.automaton.path_checks import edges_checked
from timedmotif.dialect import SPARK
from timedmotif.plan.columns import conjunction
from timedmotif.plan.paths import Walk, search_too_large
from timedmotif.spark.matching.scans import Scans, end_name

BYTES_PER_CORE = 8 << 30  # Spark spills to disk, so this is more than a core's memory
BYTES_PER_VALUE = 24


def needs(scans: Scans, walk: Walk) -> set[str]:
    """The columns that a walk reads of the matchings that it extends."""
    query = scans.query
    names = {f"n{node}" for node in (walk.start, walk.end, *walk.bound_nodes)}
    if query.distinct == "edges":
        names |= {f"e{edge}" for edge in walk.bound_edges}
    names |= {f"h{edge}_nodes" for edge in walk.bound_edges if query.edges[edge].path}
    names |= {f"e{edge}_times" for edge in edges_checked(walk.prefix_check) if edge != walk.edge}
    for each in (*walk.every_hop, *walk.first_hop):
        names |= {end_name(end) for end in (each.left, each.right) if end.edge != walk.edge}
    return names | read_from_outside(scans, walk)


def read_from_outside(scans: Scans, walk: Walk) -> set[str]:
    """The columns of other variables that the inner WHERE reads."""
    read = scans.columns.read(walk.term.conditions)
    return {scans.columns.names[each] for each in read if each.kind == "node" or each.position != walk.edge}


class HopScans:
    def __init__(self, scans: Scans, walk: Walk, needed: Collection[str], ids: bool, times: str | None) -> None:
        """`ids`: whether the walk itself needs the hops' ids. `times` is the SQL for a hop's times, if it is kept."""
        self.scans, self.walk, self._needed = scans, walk, needed
        columns, path = scans.columns, walk.edge
        self.nodes = f"h{path}_nodes"
        self.arrays = {self.nodes: "_far"}  # each with the SQL for its element
        if ids or f"e{path}" in needed:
            self.arrays[f"h{path}_edges"] = f"e{path}"
        if times:
            self.arrays[f"h{path}_times"] = times
        for column, name in columns.names.items():
            if (column.kind, column.position) == ("hops", path) and name in needed:
                self.arrays[name] = columns.names[column._replace(kind="edge")]
        own = (c for c in columns.read(walk.pair_conditions) if c.kind in ("edge", "prev") and c.position == path)
        self._of_pairs = {column: columns.names[column._replace(kind="edge")] for column in own}
        self.remembered = {f"_old_{name}": name for name in self._of_pairs.values()}

    def relation(self, more: Collection[str]) -> DataFrame:
        scans, walk = self.scans, self.walk
        read = (scans.columns.names[column] for column in scans.columns.read(walk.hop_conditions))
        edges = scans.edge(walk.edge, {*self.arrays.values(), *self.remembered.values(), *read, *more})
        near, far = ("_src", "_dst") if walk.along_arrows else ("_dst", "_src")
        return edges.withColumnsRenamed({near: "_near", far: "_far"})

    def conditions(self, hop: int) -> list[str]:
        """What the inner WHERE asks of a hop beyond the relation's filters. Hops count from 1."""
        columns, walk = self.scans.columns, self.walk
        tests = [columns.sql(each, "spark") for each in walk.hop_conditions]
        if hop > 1:
            older = "edge" if walk.backwards else "prev"
            paired = {c: f"_old_{name}" if c.kind == older else name for c, name in self._of_pairs.items()}
            tests += (each.sql("spark", columns.names | paired, columns.types) for each in walk.pair_conditions)
        return [conjunction(tests)]

    def longer(self, hop: int) -> list[str]:
        """A path's columns after one more hop."""
        selected = ["_far AS _at", *(f"{name} AS {old}" for old, name in self.remembered.items())]
        for name, element in self.arrays.items():
            before = name if hop > 1 else "array(_near)" if name == self.nodes else None
            parts = [each for each in (before, SPARK.array(element)) if each]
            selected.append(f"concat({', '.join(parts[::-1] if self.walk.backwards else parts)}) AS {name}")
        return selected

    def finished(self, paths: DataFrame, more: Collection[str] = ()) -> DataFrame:
        """The rows whose path is whole, with the columns that later stages read."""
        walk, path = self.walk, self.walk.edge
        renamed = {f"h{path}_edges": f"e{path}", f"h{path}_times": f"e{path}_times"}
        selected = [f"{name} AS {renamed.get(name, name)}" for name in paths.columns if not name.startswith("_")]
        for column, name in self.scans.columns.names.items():
            if column.position == path and column.kind in ("hop_nodes", "hop_count") and name in self._needed:
                sql = self.nodes if column.kind == "hop_nodes" else f"size({self.nodes}) - 1"
                selected.append(f"{sql} AS {name}")
        if walk.end_bound:
            return paths.where(f"_at = n{walk.end}").selectExpr(*selected, *more)
        return paths.selectExpr(*selected, *more, f"_at AS n{walk.end}")

    def stored(self, frame: DataFrame) -> DataFrame:
        """Computed and kept, so that the plan does not grow with the number of hops."""
        workspace = self.scans.graph.workspace
        with workspace.tuned(self.scans.small):
            return workspace.truncate_lineage(frame, self.scans.plan.options.scratch)

    def check_size(self, hops: int) -> None:
        """`hops` is their number in all the paths that are kept."""
        most = self.scans.plan.options.search_bytes or BYTES_PER_CORE * self.scans.graph.workspace.cores
        if hops * len(self.arrays) * BYTES_PER_VALUE > most:
            raise search_too_large(self.scans.query, self.walk)
