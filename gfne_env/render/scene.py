"""One picture of an episode, drawn with pygame. Needs no display."""

import io
import math
from contextlib import redirect_stdout
from itertools import combinations, count, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..freeway import Scenario
from ..freeway.physics import model
from ..freeway.physics.contact import contact
from .track import CAR_COLOURS, Track, body, halo, outline, road_outline

with redirect_stdout(io.StringIO()):  # pygame greets whoever imports it
    import pygame

WIDTH = 960
_ROAD_HEIGHT, _LINE_HEIGHT, _CARS_PER_LINE = 250, 26, 3
_OVERSAMPLE = 2  # the road is drawn larger and scaled down, for smooth edges
_NARROWEST_VIEW = 12.0  # separations
_TRAIL = 30  # steps, or fewer where that is over _TRAIL_LENGTH
_TRAIL_LENGTH = 35.0  # m
_STRIP_LENGTH = 140.0  # m; a longer line of cars is drawn in several strips, one below the other
_MOST_STRIPS, _LEAST_STRIP_HEIGHT = 3, 130
_TRUCK = 8.0  # m

_VERGE, _ROAD, _PAINT, _PANEL = "#1f3328", "#353a44", "#d9dde3", "#14171c"
_TEXT, _DIM, _CONTACT, _CRASH = "#eef1f5", "#8f99a8", "#ffe066", "#ff4d4d"
_CONTACT_RANGE = 0.02  # m of clearance, within which cars are shown as riding on the limit


class Camera:
    """One of some `strips` that together keep every car, and the road's full width, in view."""

    def __init__(
        self, scenario: Scenario, cars: Floats, size: tuple[int, int], strip: int, strips: int
    ) -> None:
        room = scenario.separation
        ends = (
            max(room, *(zone.reach(scenario.top_speed) for zone in scenario.zones[0]))
            if scenario.has_sizes
            else room
        )
        left, right = scenario.y_range
        low = np.array([cars[:, 0].min() - 1.5 * ends, min(cars[:, 1].min(), left) - room])
        high = np.array([cars[:, 0].max() + 3 * ends, max(cars[:, 1].max(), right) + room])
        narrowest = max(_NARROWEST_VIEW * room, 3 * scenario.top_speed)
        self.size, self.centre = np.array(size), (low + high) / 2
        self.scale = float((self.size / np.maximum((high - low) / [strips, 1], [narrowest, 0])).min())
        length = size[0] / self.scale
        self.centre[0] += (strip - (strips - 1) / 2) * length
        self.start, self.end = self.centre[0] - length / 2, self.centre[0] + length / 2

    def pixels(self, points: Any) -> Any:
        pixels = (np.asarray(points) - self.centre) * self.scale + self.size / 2
        return np.clip(pixels, -2e4, 2e4).tolist()


class Scene:
    def __init__(self, scenario: Scenario) -> None:
        pygame.font.init()
        self.scenario = scenario
        starts = [x for car in scenario.cars for x in car.ranges[0]]
        spread = (scenario.speed_range[1] - scenario.speed_range[0]) * scenario.horizon * scenario.time_step
        self._strips = min(math.ceil((np.ptp(starts) + spread / 3 + 1) / _STRIP_LENGTH), _MOST_STRIPS)
        self._strip_height = max(_ROAD_HEIGHT // self._strips, _LEAST_STRIP_HEIGHT)
        self._road_height = self._strips * self._strip_height
        lines = 1 + math.ceil(len(scenario.cars) / _CARS_PER_LINE)
        self.size = WIDTH, self._road_height + _LINE_HEIGHT * lines + 8
        self._canvas = pygame.Surface((WIDTH * _OVERSAMPLE, self._strip_height * _OVERSAMPLE), depth=32)
        self._font, self._small = pygame.font.Font(None, 23), pygame.font.Font(None, 18 * _OVERSAMPLE)
        self._key_font = pygame.font.Font(None, 19)

    def draw(self, track: Track, moment: float) -> pygame.Surface:
        """The picture at a moment, which may lie between two steps."""
        cars, index = track.cars_at(moment), min(int(moment), len(track.cars) - 1)
        picture, rings = pygame.Surface(self.size, depth=32), self._ring_colours(track, index)
        picture.fill(_PANEL)
        for strip in range(self._strips):
            camera = Camera(self.scenario, cars, self._canvas.get_size(), strip, self._strips)
            self._draw_road(camera)
            self._draw_paths(camera, track, index, cars)
            for i, (car, ring) in enumerate(zip(cars, rings, strict=True)):
                self._draw_car(camera, i, car, ring)
            self._draw_beliefs(camera, track, index, cars)
            scaled = pygame.transform.smoothscale(self._canvas, (WIDTH, self._strip_height))
            picture.blit(scaled, (0, _LINE_HEIGHT + 2 + strip * self._strip_height))
        self._draw_text(picture, track, index, cars)
        self._draw_key(picture)
        return picture

    def _draw_road(self, camera: Camera) -> None:
        scenario, canvas = self.scenario, self._canvas
        canvas.fill(_VERGE)
        x = np.linspace(camera.start, camera.end, 240)
        left, right, barrier = road_outline(scenario, x)
        edges = [camera.pixels(np.column_stack([x, y])) for y in (left, right)]
        pygame.draw.polygon(canvas, _ROAD, edges[0] + edges[1][::-1])
        for edge in edges:
            pygame.draw.lines(canvas, _PAINT if scenario.road_edges else _DIM, False, edge, 4)
        # Marks thin out as the camera draws back, so that there are never too many.
        view = camera.end - camera.start
        spacing = next(s * 10.0**k for k in count(1) for s in (1, 2, 5) if s * 10.0**k >= view / 9)
        dash = max(spacing * 0.2, scenario.top_speed * scenario.time_step / 2)  # or they seem to stand still
        for start in _multiples(dash * (2 if dash == spacing * 0.2 else 3), camera):
            low, high = model.road_range(scenario, start, math)
            for y in (sum(pair) / 2 for pair in pairwise(scenario.lanes)):
                if low < y < high:
                    pygame.draw.lines(canvas, _DIM, False, camera.pixels([(start, y), (start + dash, y)]), 4)
        if barrier is not None and np.isfinite(barrier[-2]):
            points = camera.pixels(np.column_stack([x, barrier])[np.isfinite(barrier)])
            pygame.draw.lines(canvas, _PAINT, False, points, 10)
            sign = self._small.render("EXIT", True, _DIM)
            lane = scenario.lanes[scenario.lane_end.lane]  # type: ignore[union-attr]
            canvas.blit(sign, sign.get_rect(midleft=(points[0][0] + 20, camera.pixels((0, lane))[1])))
        for mark in _multiples(spacing, camera):
            label = self._small.render(f"{mark:g} m", True, _DIM)
            canvas.blit(
                label, label.get_rect(midbottom=(camera.pixels((mark, 0))[0], canvas.get_height() - 6))
            )

    def _draw_paths(self, camera: Camera, track: Track, index: int, cars: Floats) -> None:
        plan = track.plans.get(index, track.plans.get(index - 1))
        for i, car in enumerate(cars):
            trail = [past[i, :2] for past in track.cars[max(index - _TRAIL, 0) : index + 1]]
            recent = [point for point in trail if abs(point[0] - car[0]) < _TRAIL_LENGTH]
            self._draw_trail(
                camera,
                [*recent, car[:2]],
                CAR_COLOURS[i],
                len(recent) if len(recent) < len(trail) else _TRAIL,
            )
            if plan is not None:
                for point in camera.pixels(plan.reshape(len(plan), len(cars), -1)[1:, i, :2]):
                    pygame.draw.circle(self._canvas, _blend(CAR_COLOURS[i], _ROAD, 0.25), point, 3.5)

    def _draw_trail(self, camera: Camera, points: list[Floats], colour: str, steps: int) -> None:
        pixels = camera.pixels(points)
        for age, (a, b) in reversed(list(enumerate(pairwise(reversed(pixels))))):
            pygame.draw.line(self._canvas, _blend(colour, _ROAD, 0.3 + 0.65 * age / (steps + 1)), a, b, 7)

    def _ring_colours(self, track: Track, index: int) -> list[str | None]:
        cars, before = track.cars[index].tolist(), track.cars[index - 1].tolist() if index else None
        colours: list[str | None] = [None] * len(cars)
        for i, j in combinations(range(len(cars)), 2):
            if (contact(self.scenario, i, j, before, cars, math) or [False])[0]:
                colours[i] = colours[j] = _CRASH
            elif self.scenario.zones[i][j].clearance(cars[i], cars[j], math) < _CONTACT_RANGE:
                colours[i], colours[j] = colours[i] or _CONTACT, colours[j] or _CONTACT
        return colours

    def _draw_car(self, camera: Camera, i: int, car: Floats, ring: str | None) -> None:
        canvas, size, colour = self._canvas, self.scenario.sizes[i], CAR_COLOURS[i]
        if ring or not self.scenario.has_sizes:
            points = camera.pixels(halo(self.scenario, i, car))
            pygame.draw.polygon(canvas, ring or _blend(colour, _ROAD, 0.45), points, 7 if ring else 3)
        pygame.draw.polygon(canvas, colour, camera.pixels(outline(car, body(size))))
        half, is_truck = np.array(size) / 2, size[0] > _TRUCK
        for front, back in ((0.95, 0.87), (0.72, 0.69)) if is_truck else ((0.55, 0.28), (-0.72, -0.55)):
            glass = np.array([(front, 0.68), (back, 0.8), (back, -0.8), (front, -0.68)]) * half
            pygame.draw.polygon(canvas, _blend(colour, _PANEL, 0.75), camera.pixels(outline(car, glass)))
        fits = size[1] * camera.scale > 22
        label = self._small.render(str(i), True, _PANEL if fits else _TEXT)
        x, y = camera.pixels(outline(car, np.array([[-0.13 * half[0] if fits else -half[0], 0.0]])))[0]
        canvas.blit(label, label.get_rect(center=(x if fits else x - 18, y + 2)))

    def _draw_beliefs(self, camera: Camera, track: Track, index: int, cars: Floats) -> None:
        """Tags above the cars, each moved up or down until it covers no other."""
        taken: list[pygame.Rect] = []
        for i, (_, speed, politeness, reacts) in enumerate(
            track.beliefs.get(index, track.beliefs.get(index - 1, []))
        ):
            if np.isnan(speed) or not camera.start <= cars[i, 0] < camera.end:
                continue
            polite = f", politeness {politeness:.1f}" * bool(self.scenario.politeness[i])
            words = f"believed: wants {speed:.1f} m/s" + (polite if reacts else ", does not react")
            tag = self._small.render(words, True, CAR_COLOURS[i], _PANEL)
            x, y = camera.pixels(cars[i, :2] - [0, self.scenario.sizes[i][1] / 2])
            places = [
                tag.get_rect(midbottom=(x, y - 8 - rise * tag.get_height())).clamp(self._canvas.get_rect())
                for rise in (0, 1, -2, 2, -3)
            ]
            taken.append(next((place for place in places if place.collidelist(taken) < 0), places[0]))
            self._canvas.blit(tag, taken[-1])

    def _draw_key(self, picture: pygame.Surface) -> None:
        x, y = 450, _LINE_HEIGHT // 2 + 2
        for colour, words in ((_CONTACT, "at the least separation"), (_CRASH, "collision"), (_DIM, "plan")):
            pygame.draw.aacircle(picture, colour, (x + 7, y), *((2, 0) if colour == _DIM else (7, 2)))
            text = self._key_font.render(words, True, _DIM)
            x += picture.blit(text, text.get_rect(midleft=(x + 20, y))).width + 44

    def _draw_text(self, picture: pygame.Surface, track: Track, index: int, cars: Floats) -> None:
        scenario, step = self.scenario, track.first_step + index
        title = (
            f"{scenario.name[:24]}     step {step} / {scenario.horizon}     {step * scenario.time_step:.1f} s"
        )
        picture.blit(self._font.render(_printable(title), True, _TEXT), (12, 7))
        if note := track.notes.get(index):
            text = self._font.render(f"solver: {note}", True, _DIM if note == "converged" else _CONTACT)
            picture.blit(text, text.get_rect(topright=(WIDTH - 12, 7)))
        for i, name in enumerate(scenario.car_names):
            row, column = divmod(i, _CARS_PER_LINE)
            x, y = 12 + column * WIDTH // _CARS_PER_LINE, self._road_height + _LINE_HEIGHT * (row + 1) + 10
            driver = f" {track.drivers[i][-9:]}" if track.drivers else ""
            picture.blit(self._font.render(_printable(name + driver), True, CAR_COLOURS[i]), (x, y))
            digits = 1 if scenario.top_speed < 10 else 0
            figures = f"{cars[i, 2]:.{digits + 1}f} m/s   return {track.returns[index][i]:z.{digits}f}"
            picture.blit(self._font.render(figures, True, _TEXT), (x + (128 if driver else 60), y))


def to_array(picture: pygame.Surface) -> NDArray[np.uint8]:
    """(height, width, 3)."""
    return np.ascontiguousarray(pygame.surfarray.array3d(picture).swapaxes(0, 1))


class Stack:
    """Episodes one above the other, on one clock."""

    def __init__(self, tracks: list[Track]) -> None:
        self._parts = [(Scene(track.scenario), track) for track in tracks]
        self.size = WIDTH, sum(scene.size[1] for scene, _ in self._parts)
        self.last = max(len(track.cars) for track in tracks) - 1

    def draw(self, moment: float) -> pygame.Surface:
        picture, top = pygame.Surface(self.size, depth=32), 0
        for scene, track in self._parts:
            picture.blit(scene.draw(track, moment), (0, top))
            top += scene.size[1]
        return picture


def _blend(colour: str, other: str, share: float) -> pygame.Color:
    return pygame.Color(colour).lerp(other, share)


def _multiples(spacing: float, camera: Camera) -> list[float]:
    return [
        k * spacing for k in range(math.floor(camera.start / spacing), math.ceil(camera.end / spacing) + 1)
    ]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
