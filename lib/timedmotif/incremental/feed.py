"""Whether an input is the whole history or its next part. Knows no engine.

Stored rows belong to lots. A lot is what one file, table or frame gave, and an input either replaces a lot or leaves
it alone. Only the difference is stored, so a lot that is replaced by more of the same costs just the new rows.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Feed = Literal["auto", "whole", "parts"]
Late = Literal["repair", "fail", "ignore"]
Time = tuple[int, int]  # whole units and billionths

WHOLE_SOURCE = ""  # the one "file" of a table or frame


@dataclass(frozen=True)
class Lot:
    """Of a source that has a name. Frames, and what a source has moved on from, need no entry."""

    source: str
    files: dict[str, str | None] = field(default_factory=dict)  # each one's stamp; None if it must be read again


class Overlap(NamedTuple):
    """Of one lot with the rows just read. Rows are the same here if only their attributes differ."""

    held: int
    shared: int
    first: Time | None = None
    last: Time | None = None


class Verdict(NamedTuple):
    replaced: frozenset[int] = frozenset()
    continued: bool = False  # the source was named before, and still holds its history
    moved_on: bool = False  # it was named before, and now holds the next part instead
    complete: bool = False  # the input repeats something, and no lot lies outside it
    repeated: int = 0  # rows that it shares with lots that it does not replace


def unchanged(lots: Mapping[int, Lot], source: str | None, stamps: Mapping[str, str]) -> set[int]:
    """The source's lots whose files need not be read again."""
    return {
        number
        for number, lot in lots.items()
        if lot.source == source and all(stamp and stamps.get(file) == stamp for file, stamp in lot.files.items())
    }


def judge(
    feed: Feed, overlaps: Mapping[int, Overlap], own: Collection[int], skipped: bool, rows: int, first: Time | None
) -> Verdict:
    """`overlaps` has every lot with rows but the unchanged ones, of which `skipped` says whether there are any. `own`
    are the lots of the same source. The input has so many `rows`, from the time `first`."""
    covered = {number for number, each in overlaps.items() if each.shared == each.held}
    mine = {number: each for number, each in overlaps.items() if number in own}
    shared = sum(each.shared for each in mine.values())
    ends = [each.last for each in mine.values() if each.last]
    # Successive exports often meet in one timepoint, above all under --resolution.
    touches = first is not None and bool(ends) and first >= max(ends) and rows > shared and not covered >= set(mine)
    continued = feed != "parts" and (skipped or (shared > 0 and not touches))
    if feed == "whole":
        replaced = set(overlaps)
    elif feed == "parts":
        replaced = {number for number in covered if number in own or overlaps[number].held == rows}
    else:
        replaced = covered | (set(mine) if continued else set())
    return Verdict(
        frozenset(replaced),
        continued,
        moved_on=not replaced >= set(mine),
        complete=replaced == set(overlaps) and (skipped or bool(replaced)),
        repeated=sum(each.shared for number, each in overlaps.items() if number not in replaced),
    )


def follows(feed: Feed, times: Verdict, one_folder: bool, shares: bool) -> Feed:
    """How Edge or Node is fed, given the verdict on the rows with times. They may be listed again in any part."""
    if feed != "auto":
        return feed
    if times.complete and shares:
        return "whole"
    return "parts" if times.moved_on or (one_folder and not times.continued) else "auto"


def allot(
    lots: Mapping[int, Lot], source: str | None, files: Collection[str], replaced: Mapping[int, int], unused: int
) -> dict[str, int]:
    """A lot for each file that gave rows. `replaced` has the sizes of the lots that may be taken over, and the numbers
    from `unused` on are free."""
    alone = {
        next(iter(lot.files)): number
        for number, lot in lots.items()
        if lot.source == source and len(lot.files) == 1 and number in replaced
    }
    kept = {file: alone[file] for file in files if file in alone}
    orphans = sorted(set(replaced) - set(kept.values()))
    rest = [file for file in files if file not in kept]
    if orphans:  # the same rows under other names: together in their old lot, they need not be stored again
        return kept | dict.fromkeys(rest, max(orphans, key=replaced.__getitem__))
    return kept | {file: number for number, file in enumerate(rest, unused)}
