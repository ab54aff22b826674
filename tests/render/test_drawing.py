"""Frames, the window and the replay's controls."""

import numpy as np
import pygame
import pytest

import gfne_env
from gfne_env.render.replay import Playhead
from gfne_env.render.track import CAR_COLOURS


def pixels_of(frame, colour):
    return int((frame[28:278] == pygame.Color(colour)[:3]).all(axis=-1).sum())


@pytest.mark.parametrize("start", [None, [0, 2, 1, 0, -60, -15, 1, 2, 70, 9, 1, 0]])
def test_every_car_is_in_view(start):
    env = gfne_env.parallel_env(render_mode="rgb_array")
    env.reset(options=start and {"start": start})
    assert all(pixels_of(env.render(), colour) > 5 for colour in CAR_COLOURS[:3])


def test_plans_and_collisions_show():
    env = gfne_env.parallel_env(render_mode="rgb_array")
    env.reset()
    plain = env.render()
    env.show_plan(env.state()[:12] + np.arange(9)[:, None] * np.tile([1, 0, 0, 0], 3))
    assert (env.render() != plain).any() and not pixels_of(plain, "#ff4d4d")
    env.reset(options={"start": [0, 2, 1, 0, -2, 2, 1, 0, 30, 2, 1, 0]})
    assert pixels_of(env.render(), "#ff4d4d")


def test_closing_the_window_exits_cleanly():
    env = gfne_env.parallel_env(render_mode="human")
    env.reset()
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    with pytest.raises(SystemExit) as stopped:
        env.render()
    assert not stopped.value.code


def test_the_replay_pauses_steps_scrubs_and_changes_speed():
    playhead = Playhead(last=100, steps_per_second=10)
    playhead.advance(0.25)
    for key in (pygame.K_RIGHT, pygame.K_RIGHT, pygame.K_LEFT, pygame.K_UP):
        playhead.handle(pygame.event.Event(pygame.KEYDOWN, key=key))
    playhead.advance(1)
    assert (playhead.moment, playhead.paused, playhead.steps_per_second) == (3, True, 20)
    playhead.handle(pygame.event.Event(pygame.MOUSEBUTTONDOWN, button=1, pos=(480, 0)))
    playhead.handle(pygame.event.Event(pygame.KEYDOWN, key=pygame.K_SPACE))
    playhead.advance(1)
    assert playhead.moment == 70
