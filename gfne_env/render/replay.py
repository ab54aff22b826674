"""A window for looking through stored episodes."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

from .scene import WIDTH, Stack, pygame
from .track import Track
from .window import Window, WindowClosed

_BAR_HEIGHT, _MARGIN = 52, 14
_SLOWEST, _FASTEST = 0.5, 200.0  # steps per second
_HELP = "space: pause     left, right: step     up, down: speed     home, end     drag: scrub     esc: quit"


@dataclass
class Playhead:
    """Where a replay is, and how it answers the keyboard and mouse."""

    last: int
    steps_per_second: float
    moment: float = 0.0
    paused: bool = False

    def advance(self, seconds: float) -> None:
        if not self.paused:
            self.moment = min(self.moment + seconds * self.steps_per_second, self.last)
            self.paused = self.moment == self.last

    def handle(self, event: pygame.event.Event) -> None:
        clicked = event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT
        if clicked or (event.type == pygame.MOUSEMOTION and event.buttons[0]):
            self._hold_at(round((event.pos[0] - _MARGIN) / (WIDTH - 2 * _MARGIN) * self.last))
        elif event.type == pygame.KEYDOWN:
            self._press(event.key)

    def _press(self, key: int) -> None:
        jumps = {
            pygame.K_LEFT: math.ceil(self.moment) - 1,
            pygame.K_RIGHT: math.floor(self.moment) + 1,
            pygame.K_HOME: 0,
            pygame.K_END: self.last,
        }
        if key in jumps:
            self._hold_at(jumps[key])
        elif key == pygame.K_SPACE:
            self.paused = not self.paused
            self.moment = 0.0 if self.moment == self.last else self.moment
        elif key in (pygame.K_UP, pygame.K_DOWN):
            speed = self.steps_per_second * (2 if key == pygame.K_UP else 0.5)
            self.steps_per_second = min(max(speed, _SLOWEST), _FASTEST)

    def _hold_at(self, moment: int) -> None:
        self.moment, self.paused = min(max(moment, 0), self.last), True


def replay(tracks: list[Track], steps_per_second: float) -> None:
    """Show the tracks until the window is closed."""
    stack = Stack(tracks)
    playhead, font = Playhead(stack.last, steps_per_second), pygame.font.Font(None, 20)
    picture = pygame.Surface((WIDTH, stack.size[1] + _BAR_HEIGHT), depth=32)
    window, then = Window("gfne replay", picture.get_size()), time.perf_counter()
    pygame.key.set_repeat(300, 40)
    with suppress(WindowClosed):
        while True:
            picture.fill("#0b0d10")
            picture.blit(stack.draw(playhead.moment), (0, 0))
            _draw_bar(picture, font, playhead, stack.size[1])
            for event in window.present(picture):
                playhead.handle(event)
            now = time.perf_counter()
            playhead.advance(now - then)
            then = now
    window.close()


def _draw_bar(picture: pygame.Surface, font: pygame.font.Font, playhead: Playhead, top: int) -> None:
    y, x = top + 15, _MARGIN + (WIDTH - 2 * _MARGIN) * playhead.moment / max(playhead.last, 1)
    pygame.draw.line(picture, "#444b57", (_MARGIN, y), (WIDTH - _MARGIN, y), 4)
    pygame.draw.line(picture, "#eef1f5", (_MARGIN, y), (x, y), 4)
    pygame.draw.aacircle(picture, "#eef1f5", (x, y), 7)
    picture.blit(font.render(_HELP, True, "#8f99a8"), (_MARGIN, y + 16))
    status = ("paused     " if playhead.paused else "") + f"{playhead.steps_per_second:g} steps/s"
    text = font.render(status, True, "#eef1f5")
    picture.blit(text, text.get_rect(topright=(WIDTH - _MARGIN, y + 16)))
