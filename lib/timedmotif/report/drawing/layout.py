"""Lays out a diagram so that no label overlaps another label, a vertex or another arrow.

Vertices are in a row. Loops are above it, one arrow between two neighbours is straight, and every other arrow has a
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


class LabelLine(NamedTuple):
    text: str
    main: bool  # the arrow's main text, not a detail such as its guard
    first: bool  # the first line of one of the labels that share an arrow


@dataclass
class Label:
    lines: list[LabelLine]
    x: float = 0  # of the centre
    y: float = 0

    @property
    def width(self) -> float:
        return max((formatting.display_width(line.text) for line in self.lines), default=0) * CHARACTER + 8

    @property
    def height(self) -> float:
        return len(self.lines) * LINE + 2


@dataclass
class RoutedArrow:
    arrow: Arrow  # its ends are positions in the row
    label: Label
    path: str = ""
    tip: tuple[float, float, float] = (0, 0, 0)  # where it ends, and its heading in degrees
    ports: dict[int, float] = field(default_factory=dict)  # how far from each end's centre it leaves for its lane

    @property
    def span(self) -> range:
        """The gaps that it passes."""
        return range(min(self.arrow[:2]), max(self.arrow[:2]))


@dataclass
class VertexBox:
    """A vertex, drawn as a rounded box."""

    vertex: Vertex
    text: str
    half_width: float = RADIUS
    x: float = 0

    def outline_y(self, offset: float) -> float:
        """How far the outline is above and below the row, this far from the centre."""
        return math.sqrt(RADIUS**2 - max(0, abs(offset) - (self.half_width - RADIUS)) ** 2)


class Drawing(NamedTuple):
    boxes: list[VertexBox]
    links: list[RoutedArrow]
    top: float
    width: float
    height: float


def clipped(text: str, max_width: int) -> str:
    text = formatting.escaped(text)
    if formatting.display_width(text[: 4 * max_width]) <= max_width and len(text) <= 4 * max_width:
        return text
    return (
        next(text[:end] for end in range(max_width - 1, -1, -1) if formatting.display_width(text[:end]) < max_width)
        + "…"
    )


def automaton(diagram: Diagram) -> Drawing | None:
    """None if it is too large to read. Transitions between the same two states share an arrow."""
    if len(diagram.vertices) > MAX_STATES or len(diagram.arrows) > MAX_TRANSITIONS:
        return None
    drawing = _drawn(diagram, merge=True)
    return drawing if drawing.width <= MAX_WIDTH and drawing.height <= MAX_WIDTH / 2 else None


def pattern(diagram: Diagram) -> Drawing:
    return _drawn(diagram, merge=False)


def _drawn(diagram: Diagram, merge: bool) -> Drawing:
    boxes = [VertexBox(vertex, clipped(vertex.text, NAME_COLUMNS)) for vertex in diagram.vertices]
    shared: dict[object, RoutedArrow] = {}
    for number, arrow in enumerate(diagram.arrows):
        key = arrow[:2] if merge or arrow.source == arrow.target else number
        shared.setdefault(key, RoutedArrow(arrow, Label([]))).label.lines += _lines(arrow.label)
    links = sorted(shared.values(), key=lambda link: (len(link.span), link.arrow.source > link.arrow.target))
    loops = {link.arrow.source: link for link in links if not link.span}
    straight = {link.span[0]: link for link in reversed(links) if len(link.span) == 1}
    in_lanes = [link for link in links if link.span and straight.get(link.span[0]) is not link]
    _size(boxes, in_lanes)

    gaps = [44.0] * (len(boxes) - 1)
    label_gaps = [(link, gap) for gap, link in straight.items()]
    for link, gap in label_gaps:
        gaps[gap] = max(gaps[gap], link.label.width + 40)
    for link in in_lanes:
        gap = max(link.span, key=lambda gap: (gaps[gap] >= link.label.width + 16, -abs(2 * gap + 1 - sum(link.ports))))
        gaps[gap] = max(gaps[gap], link.label.width + 16)
        label_gaps.append((link, gap))
    width = _spread(boxes, gaps, {index: link.label.width / 2 for index, link in loops.items()})
    for link, gap in label_gaps:
        link.label.x = (boxes[gap].x + boxes[gap].half_width + boxes[gap + 1].x - boxes[gap + 1].half_width) / 2

    row = max([RADIUS, *(link.label.height / 2 for link in straight.values())])
    for link in straight.values():
        _straight(link, boxes)
    for index, link in loops.items():
        _loop(link, boxes[index], max(RADIUS + LOOP, row + 4))
    lane_bottoms = [row + 4] * len(gaps)
    for link in in_lanes:
        _lane(link, boxes, max(lane_bottoms[gap] for gap in link.span) + 8 + link.label.height / 2)
        lane_bottoms[link.span.start : link.span.stop] = [link.label.y + link.label.height / 2] * len(link.span)
    top = min([-row, *(link.label.y - link.label.height / 2 for link in loops.values())]) - MARGIN
    return Drawing(boxes, links, top, width, max([row, *lane_bottoms]) + MARGIN - top)


def _lines(clauses: list[str]) -> list[LabelLine]:
    lines: list[LabelLine] = []
    for number, clause in enumerate(clauses):
        # A comparison, or `not` and its variable, stays on one line.
        text = formatting.escaped(clause).replace(" ", "\0").replace("\0and\0", " and\0").replace("\0or\0", " or\0")
        wrapped = textwrap.wrap(text.replace(",\0", ", "), LABEL_COLUMNS, break_on_hyphens=False)
        for line in formatting.abridged(wrapped, 6, 0, str, str):
            lines.append(LabelLine(line.replace("\0", " "), main=not number, first=not lines))
    return lines


def _size(boxes: list[VertexBox], in_lanes: list[RoutedArrow]) -> None:
    """Gives each lane a port at both ends, the inner lanes outermost so that they cross least."""
    for index, box in enumerate(boxes):
        ports = [link for link in in_lanes if link.span.stop == index]
        ports += [link for link in reversed(in_lanes) if link.span.start == index]
        for number, link in enumerate(ports):
            link.ports[index] = (number - (len(ports) - 1) / 2) * PORT
        box.half_width = max(RADIUS, formatting.display_width(box.text) * CHARACTER / 2 + 11, len(ports) * PORT / 2 + 4)


def _spread(boxes: list[VertexBox], gaps: list[float], loops: dict[int, float]) -> float:
    """Spaces the vertices, and returns the whole width. `loops` has half the width of each loop's label."""
    boxes[0].x = MARGIN + max(boxes[0].half_width + (26 if boxes[0].vertex.start else 0), loops.get(0, 0))
    taken = boxes[0].x + loops.get(0, 0)
    for index, (left, right) in enumerate(pairwise(boxes), 1):
        right.x = max(left.x + left.half_width + gaps[index - 1] + right.half_width, taken + 14 + loops.get(index, 0))
        taken = max(taken, right.x + loops.get(index, 0))
    return max(taken, boxes[-1].x + boxes[-1].half_width) + MARGIN


def _straight(link: RoutedArrow, boxes: list[VertexBox]) -> None:
    source, target = boxes[link.arrow.source], boxes[link.arrow.target]
    direction = 1 if source.x < target.x else -1
    end = target.x - direction * target.half_width
    link.path, link.tip = f"M{source.x + direction * source.half_width:.1f} 0H{end:.1f}", (end, 0, 90 - 90 * direction)


def _loop(link: RoutedArrow, box: VertexBox, height: float) -> None:
    x, y, pull = box.x, -box.outline_y(8), -height * 1.14
    link.path = f"M{x - 8:.1f} {y:.1f}C{x - 24:.1f} {pull:.1f} {x + 24:.1f} {pull:.1f} {x + 8:.1f} {y:.1f}"
    link.tip = x + 8, y, 108
    link.label.x, link.label.y = x, -height - link.label.height / 2


def _lane(link: RoutedArrow, boxes: list[VertexBox], depth: float) -> None:
    (x1, y1), (x2, y2) = (
        (boxes[end].x + link.ports[end], boxes[end].outline_y(link.ports[end])) for end in link.arrow[:2]
    )
    turn = CORNER if x1 < x2 else -CORNER
    link.path = (
        f"M{x1:.1f} {y1:.1f}V{depth - CORNER:.1f}q0 {CORNER} {turn} {CORNER}"
        f"H{x2 - turn:.1f}q{turn} 0 {turn} {-CORNER}V{y2:.1f}"
    )
    link.tip, link.label.y = (x2, y2, -90), depth
