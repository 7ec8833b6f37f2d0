"""Places a diagram so that no label can meet another label, a vertex or a foreign arrow.

Vertices stand in a row. Loops are above it, one arrow between two neighbours is straight, and every other arrow has a
lane below. An arrow's label lies on it, in a gap between two vertices, and gaps are as wide as their labels. Arrows
cross lanes only right under a vertex.
"""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from timedmotif.report import formatting
from timedmotif.report.drawing.diagram import Arrow, Diagram, Vertex

CHARACTER, LINE = 7.3, 16  # of the 12 px font of fixed width
RADIUS, LOOP, PORT, CORNER, MARGIN = 19, 30, 12, 10, 8
MAX_STATES, MAX_TRANSITIONS, MAX_WIDTH = 12, 40, 1600  # a larger automaton is listed, not drawn
LABEL_COLUMNS, NAME_COLUMNS = 26, 24


class Text(NamedTuple):
    text: str
    main: bool  # what the arrow is, not what else applies
    first: bool  # of one of the labels that share an arrow


@dataclass
class Label:
    lines: list[Text]
    x: float = 0  # of the centre
    y: float = 0

    @property
    def width(self) -> float:
        return max((formatting.columns(line.text) for line in self.lines), default=0) * CHARACTER + 8

    @property
    def height(self) -> float:
        return len(self.lines) * LINE + 2


@dataclass
class Link:
    arrow: Arrow  # with places in the row for its ends
    label: Label
    path: str = ""
    tip: tuple[float, float, float] = (0, 0, 0)  # where it ends, and its heading in degrees
    ports: dict[int, float] = field(default_factory=dict)  # how far from each end's centre it leaves for its lane

    @property
    def span(self) -> range:
        """The gaps that it passes."""
        return range(min(self.arrow[:2]), max(self.arrow[:2]))


@dataclass
class Pill:
    vertex: Vertex
    text: str
    half: float = RADIUS  # of its width
    x: float = 0

    def rim(self, offset: float) -> float:
        """How far the outline is above and below the row, this far from the centre."""
        return math.sqrt(RADIUS**2 - max(0, abs(offset) - (self.half - RADIUS)) ** 2)


class Drawing(NamedTuple):
    pills: list[Pill]
    links: list[Link]
    top: float
    width: float
    height: float


def clipped(text: str, most: int) -> str:
    text = formatting.visible(text)
    if formatting.columns(text[: 4 * most]) <= most and len(text) <= 4 * most:
        return text
    return next(text[:end] for end in range(most - 1, -1, -1) if formatting.columns(text[:end]) < most) + "…"


def automaton(diagram: Diagram) -> Drawing | None:
    """None if it is too large to read. Transitions between the same two states share an arrow."""
    if len(diagram.vertices) > MAX_STATES or len(diagram.arrows) > MAX_TRANSITIONS:
        return None
    drawing = _drawn(diagram, merge=True)
    return drawing if drawing.width <= MAX_WIDTH and drawing.height <= MAX_WIDTH / 2 else None


def pattern(diagram: Diagram) -> Drawing:
    return _drawn(diagram, merge=False)


def _drawn(diagram: Diagram, merge: bool) -> Drawing:
    pills = [Pill(vertex, clipped(vertex.text, NAME_COLUMNS)) for vertex in diagram.vertices]
    shared: dict[object, Link] = {}
    for number, arrow in enumerate(diagram.arrows):
        key = arrow[:2] if merge or arrow.source == arrow.target else number
        shared.setdefault(key, Link(arrow, Label([]))).label.lines += _lines(arrow.label)
    links = sorted(shared.values(), key=lambda link: (len(link.span), link.arrow.source > link.arrow.target))
    loops = {link.arrow.source: link for link in links if not link.span}
    straight = {link.span[0]: link for link in reversed(links) if len(link.span) == 1}
    laned = [link for link in links if link.span and straight.get(link.span[0]) is not link]
    _size(pills, laned)

    gaps = [44.0] * (len(pills) - 1)
    homes = [(link, gap) for gap, link in straight.items()]
    for link, gap in homes:
        gaps[gap] = max(gaps[gap], link.label.width + 40)
    for link in laned:
        gap = max(link.span, key=lambda gap: (gaps[gap] >= link.label.width + 16, -abs(2 * gap + 1 - sum(link.ports))))
        gaps[gap] = max(gaps[gap], link.label.width + 16)
        homes.append((link, gap))
    width = _spread(pills, gaps, {place: link.label.width / 2 for place, link in loops.items()})
    for link, gap in homes:
        link.label.x = (pills[gap].x + pills[gap].half + pills[gap + 1].x - pills[gap + 1].half) / 2

    row = max([RADIUS, *(link.label.height / 2 for link in straight.values())])
    for link in straight.values():
        _straight(link, pills)
    for place, link in loops.items():
        _loop(link, pills[place], max(RADIUS + LOOP, row + 4))
    floors = [row + 4] * len(gaps)
    for link in laned:
        _lane(link, pills, max(floors[gap] for gap in link.span) + 8 + link.label.height / 2)
        floors[link.span.start : link.span.stop] = [link.label.y + link.label.height / 2] * len(link.span)
    top = min([-row, *(link.label.y - link.label.height / 2 for link in loops.values())]) - MARGIN
    return Drawing(pills, links, top, width, max([row, *floors]) + MARGIN - top)


def _lines(clauses: list[str]) -> list[Text]:
    lines: list[Text] = []
    for number, clause in enumerate(clauses):
        # A comparison, or `not` and its variable, stays on one line.
        text = formatting.visible(clause).replace(" ", "\0").replace("\0and\0", " and\0").replace("\0or\0", " or\0")
        wrapped = textwrap.wrap(text.replace(",\0", ", "), LABEL_COLUMNS, break_on_hyphens=False)
        for line in formatting.abridged(wrapped, 6, 0, str, str):
            lines.append(Text(line.replace("\0", " "), main=not number, first=not lines))
    return lines


def _size(pills: list[Pill], laned: list[Link]) -> None:
    """Gives each lane a port at both ends, the inner lanes outermost so that they cross least."""
    for place, pill in enumerate(pills):
        ports = [link for link in laned if link.span.stop == place]
        ports += [link for link in reversed(laned) if link.span.start == place]
        for number, link in enumerate(ports):
            link.ports[place] = (number - (len(ports) - 1) / 2) * PORT
        pill.half = max(RADIUS, formatting.columns(pill.text) * CHARACTER / 2 + 11, len(ports) * PORT / 2 + 4)


def _spread(pills: list[Pill], gaps: list[float], loops: dict[int, float]) -> float:
    """Sets the vertices apart, and returns the whole width. `loops` has half the width of each loop's label."""
    pills[0].x = MARGIN + max(pills[0].half + 26 * pills[0].vertex.start, loops.get(0, 0))
    taken = pills[0].x + loops.get(0, 0)
    for place, (left, right) in enumerate(pairwise(pills), 1):
        right.x = max(left.x + left.half + gaps[place - 1] + right.half, taken + 14 + loops.get(place, 0))
        taken = max(taken, right.x + loops.get(place, 0))
    return max(taken, pills[-1].x + pills[-1].half) + MARGIN


def _straight(link: Link, pills: list[Pill]) -> None:
    source, target = pills[link.arrow.source], pills[link.arrow.target]
    way = 1 if source.x < target.x else -1
    end = target.x - way * target.half
    link.path, link.tip = f"M{source.x + way * source.half:.1f} 0H{end:.1f}", (end, 0, 90 - 90 * way)


def _loop(link: Link, pill: Pill, height: float) -> None:
    x, y, pull = pill.x, -pill.rim(8), -height * 1.14
    link.path = f"M{x - 8:.1f} {y:.1f}C{x - 24:.1f} {pull:.1f} {x + 24:.1f} {pull:.1f} {x + 8:.1f} {y:.1f}"
    link.tip = x + 8, y, 108
    link.label.x, link.label.y = x, -height - link.label.height / 2


def _lane(link: Link, pills: list[Pill], depth: float) -> None:
    (x1, y1), (x2, y2) = ((pills[end].x + link.ports[end], pills[end].rim(link.ports[end])) for end in link.arrow[:2])
    turn = CORNER if x1 < x2 else -CORNER
    link.path = (
        f"M{x1:.1f} {y1:.1f}V{depth - CORNER:.1f}q0 {CORNER} {turn} {CORNER}"
        f"H{x2 - turn:.1f}q{turn} 0 {turn} {-CORNER}V{y2:.1f}"
    )
    link.tip, link.label.y = (x2, y2, -90), depth
