"""Places a matching's events on a time axis. Its size does not grow with their number."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from timedmotif.report import formatting
from timedmotif.report.drawing.layout import CHARACTER, clipped
from timedmotif.report.tracing.trace import Times
from timedmotif.report.tracing.witness import Highlight
from timedmotif.timebase import Timebase

WIDTH, ROW, MIN_SPACING, NAME_COLUMNS = 940, 24, 12, 34


class Lane(NamedTuple):
    variable: str
    edge: str
    full: str
    y: int
    events: list[int]


class Dot(NamedTuple):
    x: int
    y: int | None  # None where the snapshot itself matters, and no edge
    fatal: bool
    time: str


class AxisTick(NamedTuple):
    x: int
    centre: float  # of its text
    text: str


class Timeline(NamedTuple):
    lanes: list[Lane]
    dots: list[Dot]
    ticks: list[AxisTick]
    left: int
    axis: int
    to_scale: bool
    width: int = WIDTH


def timeline(
    names: list[tuple[str, str]], timelines: list[Times], highlights: list[Highlight], timebase: Timebase
) -> Timeline:
    """`names` has each edge's variable and description."""
    shown = [(clipped(variable, 12), clipped(edge, NAME_COLUMNS)) for variable, edge in names]
    left = round(max((formatting.display_width(" ".join(each)) for each in shown), default=0) * CHARACTER) + 24
    highlighted = sorted({highlight.time for highlight in highlights})
    times = sorted({*highlighted, *(time for each in timelines for time in each)})
    x_of, to_scale = _scale(times, highlighted, left, WIDTH - 12)
    lanes = [
        Lane(*shown[edge], " ".join(names[edge]), ROW * edge + ROW // 2, sorted({*map(x_of, each)}))
        for edge, each in enumerate(timelines)
    ]
    spots = {(x_of(m.time), y, m.fatal): m.time for m in highlights for y in [lanes[e].y for e in m.edges] or [None]}  # type: ignore[list-item]
    dots = [Dot(*spot, timebase.show(time)) for spot, time in spots.items()]

    ticks: list[AxisTick] = []
    fatal = [highlight.time for highlight in highlights if highlight.fatal]
    for time in [*fatal, *_thinned(highlighted), *times[:1], *times[-1:], *_thinned(times)]:
        text = timebase.show(time)
        half = len(text) * CHARACTER / 2
        centre = min(max(x_of(time), half), WIDTH - half)
        if all(abs(centre - other.centre) > half + len(other.text) * CHARACTER / 2 + 10 for other in ticks):
            ticks.append(AxisTick(x_of(time), centre, text))
    return Timeline(lanes, dots, ticks, left, ROW * len(lanes), to_scale)


def _thinned(times: list[int]) -> list[int]:
    return times[:: len(times) // 40 + 1]


def _scale(times: Sequence[int], highlighted: list[int], left: int, right: int) -> tuple[Callable[[int], int], bool]:
    """Maps times to x. It is linear, unless highlights would overlap: then events are evenly spaced."""
    room = right - left
    if len(times) < 2:
        return lambda _: left + room // 2, True

    def scaled(time: int) -> int:
        return left + (time - times[0]) * room // (times[-1] - times[0])

    if len(highlighted) * MIN_SPACING > room / 2 or all(
        scaled(b) - scaled(a) >= MIN_SPACING for a, b in pairwise(highlighted)
    ):
        return scaled, True
    spare = room - MIN_SPACING * (len(highlighted) - 1)

    def ranked(time: int) -> int:
        passed = min(bisect_left(highlighted, time), len(highlighted) - 1)
        return left + bisect_left(times, time) * spare // (len(times) - 1) + passed * MIN_SPACING

    return ranked, False
