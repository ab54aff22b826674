"""One picture of an episode, drawn with pygame. Needs no display."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..freeway import Scenario
from ..freeway.physics.many_cars import contacts, zones_of
from .camera import Camera
from .road import DIM, ROAD, draw_road
from .road import pygame as pygame
from .track import Track, body, halo, outline

WIDTH = 960
_ROAD_HEIGHT, _MOTORWAY_HEIGHT, _LINE_HEIGHT, _CARS_PER_LINE = 250, 200, 26, 3
_OVERSAMPLE = 2  # the road is drawn larger and scaled down, for smooth edges
_TRAIL = 30  # steps, or fewer where that is over _TRAIL_LENGTH
_TRAIL_LENGTH = 35.0  # m
_TRUCK = 8.0  # m
_LISTED = 6  # of many cars, below the road: the one that is followed and those nearest to it

_PANEL, _TEXT, _CONTACT, _CRASH = "#14171c", "#eef1f5", "#ffe066", "#ff4d4d"
_CONTACT_RANGE = 0.02  # m of clearance, within which cars are shown as riding on the limit


class Scene:
    def __init__(self, scenario: Scenario) -> None:
        pygame.font.init()
        self.scenario = scenario
        self._road_height = _MOTORWAY_HEIGHT if scenario.has_sizes else _ROAD_HEIGHT
        lines = 1 + math.ceil(len(scenario.cars) / _CARS_PER_LINE)
        if scenario.has_many_cars:
            lines = 2 + _LISTED // _CARS_PER_LINE  # one is for the map
        self.size = WIDTH, self._road_height + _LINE_HEIGHT * lines + 8
        self._canvas = pygame.Surface((WIDTH * _OVERSAMPLE, self._road_height * _OVERSAMPLE), depth=32)
        self._font, self._small = pygame.font.Font(None, 23), pygame.font.Font(None, 18 * _OVERSAMPLE)
        self._key_font = pygame.font.Font(None, 19)

    def draw(self, track: Track, moment: float) -> pygame.Surface:
        """The picture at a moment, which may lie between two steps."""
        cars, index = track.cars_at(moment), min(int(moment), len(track.cars) - 1)
        picture = pygame.Surface(self.size, depth=32)
        picture.fill(_PANEL)
        camera = Camera(track, cars, self._canvas.get_size())
        draw_road(self._canvas, self._small, self.scenario, camera)
        shown = camera.shown(cars, np.array(self.scenario.sizes)[:, 0])
        rings = self._ring_colours(track, index)
        self._draw_paths(camera, track, index, cars, shown)
        for i in shown:
            self._draw_car(camera, i, cars[i], track.colour(i), rings[i])
        self._draw_beliefs(camera, track, index, cars, shown)
        self._draw_collisions(camera, track, index)
        picture.blit(
            pygame.transform.smoothscale(self._canvas, (WIDTH, self._road_height)), (0, _LINE_HEIGHT + 2)
        )
        self._draw_text(picture, track, index, cars)
        self._draw_key(picture)
        if self.scenario.has_many_cars:
            self._draw_map(picture, camera, track, cars, rings)
        return picture

    def _draw_paths(self, camera: Camera, track: Track, index: int, cars: Floats, shown: list[int]) -> None:
        plan = track.plans.get(index, track.plans.get(index - 1))
        for i, car in zip(shown, cars[shown], strict=True):
            trail = [past[i, :2] for past in track.cars[max(index - _TRAIL, 0) : index + 1]]
            recent = [point for point in trail if abs(point[0] - car[0]) < _TRAIL_LENGTH]
            if i == track.followed or not self.scenario.has_many_cars:  # or they would hide a queue
                steps = len(recent) if len(recent) < len(trail) else _TRAIL
                self._draw_trail(camera, [*recent, car[:2]], track.colour(i), steps)
            if plan is not None:
                path = plan.reshape(len(plan), len(cars), -1)[1:, i, :2]
                points = camera.placed([car[:2], *path[np.isfinite(path).all(axis=1)]])
                if len(points) > 1:
                    pygame.draw.lines(self._canvas, _blend(track.colour(i), ROAD, 0.35), False, points, 3)
                for point in points[1:]:
                    pygame.draw.circle(
                        self._canvas,
                        _blend(track.colour(i), ROAD, 0.05),
                        point,
                        6.5 if self.scenario.has_sizes else 4.5,
                    )

    def _draw_trail(self, camera: Camera, points: list[Floats], colour: str, steps: int) -> None:
        pixels = camera.placed(points)
        for age, (a, b) in reversed(list(enumerate(pairwise(reversed(pixels))))):
            pygame.draw.line(self._canvas, _blend(colour, ROAD, 0.3 + 0.65 * age / (steps + 1)), a, b, 7)

    def _ring_colours(self, track: Track, index: int) -> list[str | None]:
        cars = track.cars[index].T
        near = contacts(self.scenario, track.cars[index - 1].T[..., None] if index else None, cars[..., None])
        pairs, zones = np.array([near.first, near.second]), zones_of(self.scenario, near.first, near.second)
        riding = zones.clearance(cars[:, near.first], cars[:, near.second], np) < _CONTACT_RANGE
        colours: list[str | None] = [None] * cars.shape[1]
        for chosen, colour in ((riding, _CONTACT), (near.collided, _CRASH)):
            for car in pairs[:, chosen].ravel().tolist():
                colours[car] = colour
        return colours

    def _draw_car(self, camera: Camera, i: int, car: Floats, colour: str, ring: str | None) -> None:
        canvas, size = self._canvas, self.scenario.sizes[i]
        if ring or not self.scenario.has_sizes:
            points = camera.placed(halo(self.scenario, i, car), car[1])
            pygame.draw.polygon(canvas, ring or _blend(colour, ROAD, 0.45), points, 7 if ring else 3)
        pygame.draw.polygon(canvas, colour, camera.placed(outline(car, body(size)), car[1]))
        half, is_truck = np.array(size) / 2, size[0] > _TRUCK
        windows = [(0.95, 0.87), (0.72, 0.69)] if is_truck else [(0.55, 0.28), (-0.72, -0.55)]
        if self.scenario.has_many_cars and not is_truck:
            windows = [(0.8, 0.62)]  # which leaves room for three digits
        for front, back in windows:
            glass = np.array([(front, 0.68), (back, 0.8), (back, -0.8), (front, -0.68)]) * half
            pygame.draw.polygon(
                canvas, _blend(colour, _PANEL, 0.75), camera.placed(outline(car, glass), car[1])
            )
        fits = size[1] * camera.scale[1] > 22
        label = self._small.render(str(i), True, _PANEL if fits else _TEXT)
        x, y = camera.placed(outline(car, np.array([[-0.13 * half[0] if fits else -half[0], 0.0]])), car[1])[
            0
        ]
        canvas.blit(label, label.get_rect(center=(x if fits else x - 18, y + 2)))

    def _draw_beliefs(self, camera: Camera, track: Track, index: int, cars: Floats, shown: list[int]) -> None:
        """Tags above the cars, each moved up or down until it covers no other."""
        taken: list[pygame.Rect] = []
        tagged = set(shown) & set(self._listed(track, index))
        for i, (_, speed, politeness, reacts) in enumerate(
            track.beliefs.get(index, track.beliefs.get(index - 1, []))
        ):
            if np.isnan(speed) or i not in tagged:
                continue
            polite = f", politeness {politeness:.1f}" * bool(self.scenario.politeness[i])
            words = f"believed: wants {speed:.1f} m/s" + (polite if reacts else ", does not react")
            tag = self._small.render(words, True, track.colour(i), _PANEL)
            x, y = camera.placed(cars[i, :2] - [0, self.scenario.sizes[i][1] / 2], cars[i, 1])
            places = [
                tag.get_rect(midbottom=(x, y - 8 - rise * tag.get_height())).clamp(self._canvas.get_rect())
                for rise in (0, 1, -2, 2, -3)
            ]
            taken.append(next((place for place in places if place.collidelist(taken) < 0), places[0]))
            self._canvas.blit(tag, taken[-1])

    def _draw_collisions(self, camera: Camera, track: Track, index: int) -> None:
        """A cross stays on the spot of each. A banner tells the followed car's latest, or else anyone's."""
        past = [each for each in track.collisions() if each.step <= index]
        for each in past:
            x, y = camera.placed(track.cars[each.step][list(each.cars), :2].mean(axis=0))
            for slant in (-16, 16):
                pygame.draw.line(self._canvas, _CRASH, (x - 16, y - slant), (x + 16, y + slant), 9)
        told = [each for each in past if track.followed in each.cars] or past
        for each in told[-1:]:
            cars, causes = (" and ".join(f"car_{car}" for car in some) for some in (each.cars, each.at_fault))
            words = f" {cars} collided at step {track.first_step + each.step}"
            banner = self._small.render(
                words + (f": {each.kind}, {causes} at fault " if causes else " "), True, _TEXT, "#a32020"
            )
            self._canvas.blit(
                banner, banner.get_rect(bottomright=np.subtract(self._canvas.get_size(), 12).tolist())
            )

    def _listed(self, track: Track, index: int) -> list[int]:
        """The cars whose figures are given. Of many: the followed one, then its nearest from the front."""
        if not self.scenario.has_many_cars:
            return list(range(len(self.scenario.cars)))
        offsets = track.cars[index][:, :2] - track.cars[index][track.followed, :2]
        nearest = sorted(range(len(offsets)), key=lambda i: (i != track.followed, math.hypot(*offsets[i])))
        return [nearest[0], *sorted(nearest[1:_LISTED], key=lambda i: -offsets[i, 0])]

    def _draw_map(
        self, picture: pygame.Surface, camera: Camera, track: Track, cars: Floats, rings: list[str | None]
    ) -> None:
        """A strip with a dot for every car, and a frame around the stretch that is shown above."""
        strip = pygame.Rect(12, self._road_height + _LINE_HEIGHT + 7, WIDTH - 24, _LINE_HEIGHT - 4)
        ends = min(cars[:, 0].min(), camera.start), max(cars[:, 0].max(), camera.end)
        xs = np.interp([camera.start, camera.end, *cars[:, 0]], ends, (strip.left + 3, strip.right - 3))
        ys = np.interp(cars[:, 1], self.scenario.y_range, (strip.top + 3, strip.bottom - 3))
        pygame.draw.rect(picture, ROAD, strip)
        for i in sorted(range(len(cars)), key=lambda i: (i == track.followed, rings[i] == _CRASH)):
            colour = track.colour(i) if i == track.followed else _CRASH if rings[i] == _CRASH else DIM
            pygame.draw.aacircle(picture, colour, (xs[i + 2], ys[i]), 3 if i == track.followed else 2)
        pygame.draw.rect(picture, _TEXT, (xs[0], strip.top, max(xs[1] - xs[0], 2), strip.height), 1)

    def _draw_key(self, picture: pygame.Surface) -> None:
        x, y = 410, _LINE_HEIGHT // 2 + 2
        for colour, words in ((_CONTACT, "at the least separation"), (_CRASH, "collision"), (DIM, "plan")):
            pygame.draw.aacircle(picture, colour, (x + 7, y), *((2, 0) if colour == DIM else (7, 2)))
            text = self._key_font.render(words, True, DIM)
            x += picture.blit(text, text.get_rect(midleft=(x + 20, y))).width + 44

    def _draw_text(self, picture: pygame.Surface, track: Track, index: int, cars: Floats) -> None:
        scenario, step = self.scenario, track.first_step + index
        title = (
            f"{scenario.name[:24]}     step {step} / {scenario.horizon}     {step * scenario.time_step:.1f} s"
        )
        picture.blit(self._font.render(_printable(title), True, _TEXT), (12, 7))
        if note := track.notes.get(index):
            text = self._font.render(f"solver: {note}", True, DIM if note == "converged" else _CONTACT)
            picture.blit(text, text.get_rect(topright=(WIDTH - 12, 7)))
        for place, i in enumerate(self._listed(track, index)):
            name, (row, column) = scenario.car_names[i], divmod(place, _CARS_PER_LINE)
            row += scenario.has_many_cars  # below the map
            x, y = 12 + column * WIDTH // _CARS_PER_LINE, self._road_height + _LINE_HEIGHT * (row + 1) + 10
            driver = f" {track.drivers[i][-12 if track.returns else -22 :]}" if track.drivers else ""
            label = picture.blit(self._font.render(_printable(name + driver), True, track.colour(i)), (x, y))
            digits = 1 if scenario.top_speed < 10 else 0
            figures = f"{cars[i, 2]:.{digits + 1}f} m/s"
            figures += f"   return {track.returns[index][i]:z.{digits}f}" if track.returns else ""
            picture.blit(
                self._key_font.render(figures, True, _TEXT),
                (x + max(label.width + 8, 128 if driver else 60), y + 2),
            )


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


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
