"""Frames, the window and the replay's controls."""

import numpy as np
import pygame
import pytest

import gfne_env
from gfne_env.agents import play_episode
from gfne_env.render.camera import Camera
from gfne_env.render.replay import Playhead
from gfne_env.render.scene import Scene, to_array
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


def test_a_collision_stays_marked_after_the_cars_have_parted():
    episode = play_episode("on-ramp-task", "lane-keeping")
    scene, first = Scene(episode.scenario), episode.collisions[0].step
    marked = [
        pixels_of(to_array(scene.draw(episode.track(), k)), "#a32020") > 0 for k in (first - 1, first, 30)
    ]
    assert marked == [False, True, True]


@pytest.mark.parametrize(("name", "step"), [("on-ramp", 0), ("weave", 30)])
def test_a_slip_road_parts_from_the_main_road_and_its_cars_stay_on_it(name, step):
    track = play_episode(name, "idm", 1).track()
    camera = Camera(track, track.cars[step], (960, 200))
    x = camera.slip_road.nose + (60 if step else -60)
    (_, main), (_, slip) = camera.placed([(x, 0.0), (x, 3.7)])
    assert slip - main > 2 * 3.7 * camera.scale[1] and slip < 200


def test_a_long_line_of_cars_is_one_road_with_every_car_on_it():
    env = gfne_env.parallel_env("highway", cars=12, render_mode="rgb_array")
    env.reset(seed=0)
    road = env.render()[28:228]
    places = [(road == pygame.Color(colour)[:3]).all(axis=-1).nonzero()[1].mean() for colour in CAR_COLOURS]
    assert places == sorted(places, reverse=True)
