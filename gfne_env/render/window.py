"""The window on the screen."""

import os
import sys

from .scene import pygame

FRAME_RATE = 60


class WindowClosed(SystemExit):
    """The user closed the window. Unless it is caught, the program ends quietly with status 0."""


def has_display() -> bool:
    """Whether a window would be seen."""
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"))
    if sys.platform == "linux" and not named:
        return False
    try:
        pygame.display.init()
    except pygame.error:
        return False
    return pygame.display.get_driver() not in ("dummy", "offscreen")


class Window:
    """One of possibly several. Closing it leaves the rest of pygame as it was."""

    def __init__(self, title: str, size: tuple[int, int]) -> None:
        pygame.display.init()
        self._window = pygame.Window(title, size)
        self._clock = pygame.time.Clock()

    def present(self, picture: pygame.Surface) -> list[pygame.event.Event]:
        """Show a frame in its turn, and return the events since the last. Raises WindowClosed."""
        self._window.get_surface().blit(picture, (0, 0))
        self._window.flip()
        self._clock.tick(FRAME_RATE)
        events = pygame.event.get()
        for event in events:
            quit_key = event.type == pygame.KEYDOWN and event.key in (pygame.K_ESCAPE, pygame.K_q)
            if quit_key or event.type in (pygame.QUIT, pygame.WINDOWCLOSE):
                raise WindowClosed
        return events

    def close(self) -> None:
        self._window.destroy()
