"""Places a matching's events on a time axis. Its size does not grow with their number."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from timedmotif.report import formatting
from timedmotif.report.drawing.layout import CHARACTER, clipped
from timedmotif.report.tracing.trace import Times
from timedmotif.report.tracing.witness import Mark
from timedmotif.timebase import Timebase

WIDTH, ROW, APART, NAME_COLUMNS = 940, 24, 12, 34


class Lane(NamedTuple):
    variable: str
    edge: str
    full: str
    y: int
    events: list[int]


class Dot(NamedTuple):
    x: int
    y: int | None  # None where the snapshot counts, and no edge
    fatal: bool
    time: str


class Tick(NamedTuple):
    x: int
    centre: float  # of its text
    text: str


class Timeline(NamedTuple):
    lanes: list[Lane]
    dots: list[Dot]
    ticks: list[Tick]
    left: int
    axis: int
    to_scale: bool
    width: int = WIDTH


def timeline(names: list[tuple[str, str]], timelines: list[Times], marks: list[Mark], timebase: Timebase) -> Timeline:
    """`names` has each edge's variable and description."""
    shown = [(clipped(variable, 12), clipped(edge, NAME_COLUMNS)) for variable, edge in names]
    left = round(max((formatting.columns(" ".join(each)) for each in shown), default=0) * CHARACTER) + 24
    marked = sorted({mark.time for mark in marks})
    times = sorted({*marked, *(time for each in timelines for time in each)})
    place, to_scale = _scale(times, marked, left, WIDTH - 12)
    lanes = [
        Lane(*shown[edge], " ".join(names[edge]), ROW * edge + ROW // 2, sorted({*map(place, each)}))
        for edge, each in enumerate(timelines)
    ]
    spots = {(place(m.time), y, m.fatal): m.time for m in marks for y in [lanes[e].y for e in m.edges] or [None]}  # type: ignore[list-item]
    dots = [Dot(*spot, timebase.show(time)) for spot, time in spots.items()]

    ticks: list[Tick] = []
    fatal = [mark.time for mark in marks if mark.fatal]
    for time in [*fatal, *_some(marked), *times[:1], *times[-1:], *_some(times)]:
        text = timebase.show(time)
        half = len(text) * CHARACTER / 2
        centre = min(max(place(time), half), WIDTH - half)
        if all(abs(centre - other.centre) > half + len(other.text) * CHARACTER / 2 + 10 for other in ticks):
            ticks.append(Tick(place(time), centre, text))
    return Timeline(lanes, dots, ticks, left, ROW * len(lanes), to_scale)


def _some(times: list[int]) -> list[int]:
    return times[:: len(times) // 40 + 1]


def _scale(times: Sequence[int], marked: list[int], left: int, right: int) -> tuple[Callable[[int], int], bool]:
    """To scale, unless marks that could be told apart would cover each other: then evenly, with room around those."""
    room = right - left
    if len(times) < 2:
        return lambda _: left + room // 2, True

    def scaled(time: int) -> int:
        return left + (time - times[0]) * room // (times[-1] - times[0])

    if len(marked) * APART > room / 2 or all(scaled(b) - scaled(a) >= APART for a, b in pairwise(marked)):
        return scaled, True
    spare = room - APART * (len(marked) - 1)

    def ranked(time: int) -> int:
        passed = min(bisect_left(marked, time), len(marked) - 1)
        return left + bisect_left(times, time) * spare // (len(times) - 1) + passed * APART

    return ranked, False
