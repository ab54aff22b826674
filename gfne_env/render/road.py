"""The road and its markings, drawn with pygame."""

import io
import math
from contextlib import redirect_stdout
from itertools import count, pairwise
from typing import Any

import numpy as np

from ..arrays import Floats
from ..freeway import Scenario
from ..freeway.physics import model
from .camera import Camera, SlipRoad
from .track import outline, road_outline

with redirect_stdout(io.StringIO()):  # pygame greets whoever imports it
    import pygame

VERGE, ROAD, SLIP_ROAD, PAINT, DIM = "#1f3328", "#353a44", "#434955", "#d9dde3", "#8f99a8"
_GORE = 0.6  # lane widths between a slip road and the main one, up to which the ground is paved and hatched
_HALF_ARROW = np.array([(-1.0, 0.04), (0.35, 0.04), (0.35, 0.15), (1.0, 0.0)])  # in lane widths
_ARROW = outline(np.array([0.0, 0.0, 0.0, 0.22]), np.vstack([_HALF_ARROW, _HALF_ARROW[::-1] * (1, -1)]))


def draw_road(canvas: pygame.Surface, font: pygame.font.Font, scenario: Scenario, camera: Camera) -> None:
    canvas.fill(VERGE)
    x, slip = np.linspace(camera.start, camera.end, 240), camera.slip_road
    edges = list(road_outline(scenario, x)[:2])
    if slip:
        outer, edges[slip.side > 0] = edges[slip.side > 0], np.full_like(x, slip.border)
    _fill(canvas, camera, ROAD, x, *edges)
    for k, edge in enumerate(edges):
        if not (slip and k == (slip.side > 0)):
            _line(canvas, camera, PAINT if scenario.road_edges else DIM, x, edge)
    # Marks thin out as the camera draws back, so that there are never too many.
    view = camera.end - camera.start
    spacing = next(s * 10.0**k for k in count(1) for s in (1, 2, 5) if s * 10.0**k >= view / 9)
    dash = max(spacing * 0.2, scenario.top_speed * scenario.time_step / 2)  # or they seem to stand still
    for start in _multiples(dash * (2 if dash == spacing * 0.2 else 3), camera):
        low, high = model.road_range(scenario, start, math)
        for y in (sum(pair) / 2 for pair in pairwise(scenario.lanes)):
            if low < y < high and not (slip and y == slip.border):
                _line(canvas, camera, DIM, [start, start + dash], [y, y])
    if slip:
        _draw_slip_road(canvas, camera, slip, x, outer, scenario.lane_width)
        _draw_signs(canvas, font, scenario, camera, slip)
    for mark in _multiples(spacing, camera):
        label = font.render(f"{mark:g} m", True, DIM)
        canvas.blit(label, label.get_rect(midtop=(camera.pixels((mark, 0))[0], 6)))


def _draw_slip_road(
    canvas: pygame.Surface, camera: Camera, slip: SlipRoad, x: Floats, outer: Floats, width: float
) -> None:
    """Blocks mark where cars may cross to it, and a hatched gore where it parts."""
    border, offset = np.full_like(x, slip.border), slip.offset(x)
    in_gore = (offset != 0) & (np.abs(offset) < _GORE * width)
    _fill(canvas, camera, ROAD, x[in_gore], border[in_gore], (border + offset)[in_gore])
    for at in _multiples(width, camera):
        if 0 < abs(apart := slip.offset(at)) < _GORE * width:
            _line(canvas, camera, PAINT, [at - abs(apart), at], [slip.border, slip.border + apart])
    _fill(canvas, camera, SLIP_ROAD, x, border + offset, outer + offset)
    _line(canvas, camera, PAINT, x, outer + offset)
    for edge in (border, border + offset):
        _line(canvas, camera, PAINT, x[offset != 0], edge[offset != 0])
    for at in _multiples(1.6 * width, camera):
        if not slip.offset(at) and slip.side * (np.interp(at, x, outer) - slip.border) > width / 8:
            _line(canvas, camera, PAINT, [at, at + 0.7 * width], [slip.border] * 2, 8)


def _draw_signs(
    canvas: pygame.Surface, font: pygame.font.Font, scenario: Scenario, camera: Camera, slip: SlipRoad
) -> None:
    """Arrows on the lane, and a board beside it."""
    end, width = scenario.lane_end, scenario.lane_width
    assert end is not None
    lane, towards = scenario.lanes[end.lane], slip.side if slip.is_exit else -slip.side
    for at in _multiples(20 * width, camera):
        if not slip.offset(at) and at < end.x - end.length / 4:
            pygame.draw.polygon(canvas, DIM, camera.pixels((at, lane) + _ARROW * width * (1, towards)))
            words = f"EXIT {slip.nose - at:.0f} m" if slip.is_exit else f"RAMP ENDS {end.x - at:.0f} m"
            board = font.render(f" {words} ", True, PAINT, "#17603a")
            canvas.blit(board, board.get_rect(center=camera.pixels((at, lane + slip.side * 1.15 * width))))


def _fill(
    canvas: pygame.Surface, camera: Camera, colour: str, x: Floats, first: Floats, second: Floats
) -> None:
    if len(x) > 1:
        sides = [camera.pixels(np.column_stack([x, y])) for y in (first, second)]
        pygame.draw.polygon(canvas, colour, sides[0] + sides[1][::-1])


def _line(canvas: pygame.Surface, camera: Camera, colour: str, x: Any, y: Any, width: int = 4) -> None:
    if len(x) > 1:
        pygame.draw.lines(canvas, colour, False, camera.pixels(np.column_stack([x, y])), width)


def _multiples(spacing: float, camera: Camera) -> list[float]:
    """At most a few hundred, however far the camera has drawn back."""
    first, last = math.floor(camera.start / spacing), math.ceil(camera.end / spacing)
    return [k * spacing for k in range(first, last + 1, 1 + (last - first) // 300)]
