"""Decides whether an input is the whole history or its next part.

Stored rows belong to source partitions: what one file, table or frame gave. An input either replaces a partition or
leaves it alone. Only the difference is stored, so replacing a partition with more of the same costs just the new rows.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import chain, count
from typing import Literal, NamedTuple

from timedmotif.incremental.manifest import SourcePartition

Feed = Literal["auto", "whole", "parts"]
Late = Literal["repair", "fail", "ignore"]
Time = tuple[int, int]  # whole units and billionths

WHOLE_SOURCE = ""  # stands for the one file of a table or frame


class Overlap(NamedTuple):
    """How one partition compares with the rows just read. Rows that differ only in attributes count as shared."""

    stored: int
    shared: int
    first: Time | None = None
    last: Time | None = None


class Decision(NamedTuple):
    replaced: frozenset[int] = frozenset()
    continued: bool = False  # the source was named before, and still holds its history
    moved_on: bool = False  # it was named before, and now holds the next part instead
    complete: bool = False  # the input repeats something, and no partition lies outside it
    repeated: int = 0  # rows that it shares with partitions that it does not replace


def unchanged(partitions: Mapping[int, SourcePartition], source: str | None, stamps: Mapping[str, str]) -> set[int]:
    """The source's partitions whose files need not be read again."""
    return {
        number
        for number, partition in partitions.items()
        if partition.source == source
        and all(stamp and stamps.get(file) == stamp for file, stamp in partition.files.items())
    }


def decide(
    feed: Feed, overlaps: Mapping[int, Overlap], own: Collection[int], skipped: bool, rows: int, first: Time | None
) -> Decision:
    """Which partitions an input of so many `rows`, which begins at the time `first`, replaces.

    `own` are the partitions of the same source. `skipped` says whether any are unchanged; `overlaps` leaves those out.
    """
    covered = {number for number, each in overlaps.items() if each.shared == each.stored}
    mine = {number: each for number, each in overlaps.items() if number in own}
    shared = sum(each.shared for each in mine.values())
    ends = [each.last for each in mine.values() if each.last]
    # Successive exports often meet in one timepoint, above all under --resolution.
    touches = first is not None and bool(ends) and first >= max(ends) and rows > shared and not covered >= set(mine)
    continued = feed != "parts" and (skipped or (shared > 0 and not touches))
    if feed == "whole":
        replaced = set(overlaps)
    elif feed == "parts":
        replaced = {number for number in covered if number in own or overlaps[number].stored == rows}
    else:
        replaced = covered | (set(mine) if continued else set())
    return Decision(
        frozenset(replaced),
        continued,
        moved_on=not replaced >= set(mine),
        complete=replaced == set(overlaps) and (skipped or bool(replaced)),
        repeated=sum(each.shared for number, each in overlaps.items() if number not in replaced),
    )


def feed_of_listing(feed: Feed, times: Decision, one_folder: bool, shares: bool) -> Feed:
    """How Edge or Node is fed, given the decision on the rows with times. Any part may list them again."""
    if feed != "auto":
        return feed
    if times.complete and shares:
        return "whole"
    return "parts" if times.moved_on or (one_folder and not times.continued) else "auto"


def assign(
    partitions: Mapping[int, SourcePartition],
    source: str | None,
    files: Mapping[str, int],
    replaced: Mapping[int, int],
    unused: int,
) -> dict[str, int]:
    """A partition of its own for each file, so that one file can be archived without the others being read again.

    `files` has their numbers of rows, and `replaced` those of the partitions that may be reused. The numbers from
    `unused` on are free.
    """
    alone = {
        next(iter(partition.files)): number
        for number, partition in partitions.items()
        if partition.source == source and len(partition.files) == 1 and number in replaced
    }
    assigned = {file: alone[file] for file in files if file in alone}
    # A renamed file's rows need not be stored again if it gets its old partition, which most likely has its size.
    orphans: dict[int, list[int]] = {}
    for number in sorted(set(replaced) - set(assigned.values())):
        orphans.setdefault(replaced[number], []).append(number)
    for file, rows in files.items():
        if file not in assigned and orphans.get(rows):
            assigned[file] = orphans[rows].pop(0)
    rest = sorted((file for file in files if file not in assigned), key=files.__getitem__, reverse=True)
    largest_first = (number for size in sorted(orphans, reverse=True) for number in orphans[size])
    return assigned | dict(zip(rest, chain(largest_first, count(unused)), strict=False))
