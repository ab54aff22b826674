"""Finding the view and the actions that a model was trained on, with wrappers or without.

A reading is a view, a kind of action and a number of stacked frames that together give the model's spaces.
There are often several: 102 inputs are the seven nearest cars, or two frames of four with hidden intentions.
What the model remembers of its training then decides. Failing that, a single frame of what an environment
gives by default is taken, and anything else is refused.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from gfne_env.envs.interface import (
    CONTINUOUS,
    DISCRETE,
    FULL,
    META,
    TASK_VIEW,
    Interface,
    ViewLike,
    view_name,
)
from gfne_env.freeway import NearestCars, NearestMotions, OccupancyGrid, Scenario
from gfne_env.freeway.physics.model import CONTROL_SIZE
from gfne_env.freeway.scenario import FEW_CARS
from gfne_env.freeway.scenario.task_names import TASKS

from ..policies.interface import Policy
from .models import frames_in, last_observation, trained_interface
from .networks import TensorDictPolicy, TorchModel

# The likeliest come first, since a bare network is tried on each in turn.
_VIEWS: list[ViewLike] = [FULL, TASK_VIEW]
_VIEWS += [kind(count) for kind in (NearestCars, NearestMotions) for count in range(1, FEW_CARS)]
_VIEWS += [OccupancyGrid()]


class Reading(NamedTuple):
    interface: Interface
    frames: int  # that the trainer stacked, outside any wrappers

    def __str__(self) -> str:
        stack = f" in {self.frames} frames" if self.frames > 1 else ""
        actions = f" with {self.interface.action} actions" if self.interface.choices else ""
        return view_name(self.interface.view) + stack + actions


def find_readings(
    policy: Policy,
    scenario: Scenario,
    env_for: Callable[[Interface], Any],
    fits: Callable[[Any, Any], bool],
    observation: ViewLike | None = None,
    action: str | None = None,
) -> list[Reading]:
    """Every reading of a learner's spaces. One that has none, like a function, fits whatever it is given.

    Args:
        policy: the learner.
        scenario: where it is to play.
        env_for: gives what has the spaces that the learner would meet, for an interface to the game.
        fits: whether the spaces of a model are those of such an environment.
        observation: the only view to consider, if it is known.
        action: likewise.
    """
    model: Any = getattr(policy, "model", policy)
    is_bare = isinstance(model, TorchModel | TensorDictPolicy)
    views = [FULL if observation is None else observation]
    if observation is None and (is_bare or hasattr(model, "observation_space")):
        views = list(dict.fromkeys([*_VIEWS, *_grid_of_its_shape(model)]))
    actions = [action or CONTINUOUS]
    if action is None and (is_bare or hasattr(model, "action_space")):
        actions += [DISCRETE, META]

    envs = {}
    for interface in (Interface(scenario, *each) for each in product(views, actions)):
        with suppress(Exception):  # wrappers fail on what they were not written for
            envs[interface] = env_for(interface)
    if is_bare:
        model = _spaces_by_trial(model, list(envs.values()))
    shape = getattr(getattr(model, "observation_space", None), "shape", None)
    return [
        Reading(interface, frames_in(shape, env.observation_space.shape) if shape else 1)
        for interface, env in envs.items()
        if model is not None and fits(model, env)
    ]


def chosen_reading(policy: Policy, readings: list[Reading]) -> Reading:
    """The one that the learner was trained on, or a ValueError that names those that it may have been."""
    model = getattr(policy, "model", None)
    for is_likelier in (_is_of_its_environment, _is_in_its_last_observation, _has_default_actions):
        readings = [each for each in readings if is_likelier(model, each)] or readings
    if len(readings) == 1:
        return readings[0]

    scenario, single = readings[0].interface.scenario, [each for each in readings if each.frames == 1]
    full = [each for each in single if each.interface.view is None]
    task = [each for each in single if each.interface.view == TASK_VIEW]
    # Both fit behind wrappers that cut a fixed size out of any view. On a task, neither is then the likelier.
    defaults = full + task if scenario.name in TASKS.values() else full or task
    names = "; ".join(map(str, readings[:6])) + ("; and more" if len(readings) > 6 else "")
    advice = (
        f"Name the one that it was trained on, as in --observation {view_name(readings[-1].interface.view)} "
        "or make_policy(..., observation=...). AdaptedPolicy and WrappedPolicy also take the `action`."
    )
    if len(defaults) != 1:
        raise ValueError(f"The model's spaces can be read in several ways: {names}. {advice}")
    if len(single) > 1:
        warnings.warn(
            f"The model is played on {defaults[0]}, but fits all of {names}. {advice}", stacklevel=2
        )
    return defaults[0]


def _grid_of_its_shape(model: Any) -> list[OccupancyGrid]:
    shape: tuple[int, ...] = getattr(getattr(model, "observation_space", None), "shape", None) or ()
    with suppress(ValueError):  # it is too large for one
        if len(shape) > 2 and shape[-3] == OccupancyGrid.LAYERS:
            return [OccupancyGrid(*shape[-2:])]
    return []


def _spaces_by_trial(network: TorchModel | TensorDictPolicy, envs: list[Any]) -> Any:
    """A module has no spaces. It gets those of the first environment on whose observations it runs."""
    failed = set()
    for space in (env.observation_space for env in envs):
        if space.shape is not None and space.shape in failed:
            continue
        outputs = network.outputs_for(
            np.zeros(space.shape, np.float32) if isinstance(space, Box) else space.sample()
        )
        if outputs is None:
            failed.add(space.shape)
            continue
        scores = {"action_space": SimpleNamespace(n=outputs)} if outputs > CONTROL_SIZE else {}
        return SimpleNamespace(observation_space=SimpleNamespace(shape=space.shape), **scores)
    return None


def _is_of_its_environment(model: Any, reading: Reading) -> bool:
    trained_on, ours = trained_interface(model), reading.interface
    return trained_on is not None and (trained_on.view, trained_on.action) == (ours.view, ours.action)


def _has_default_actions(model: Any, reading: Reading) -> bool:
    return reading.interface.action == CONTINUOUS


def _is_in_its_last_observation(model: Any, reading: Reading) -> bool:
    """Whether the last frame that it saw in training has the layout of the reading's view."""
    last, view = last_observation(model), reading.interface.view
    if last is None or view is None:
        return False
    while last.ndim > len(view.shape):  # frames along an axis of their own
        last = last[-1]
    if not frames_in(last.shape, view.shape):
        return False
    frame = last[..., -view.shape[-1] :]
    if isinstance(view, OccupancyGrid):
        return bool(np.ptp(frame[-1]) == 0)  # the time left
    own_size, others = frame[view.OWN - 2 : view.OWN], frame[view.OWN :].reshape(view.count, view.OTHER)
    present = others[:, 0] == 1
    return bool((own_size > 0).all() and (others[present, -2:] > 0).all() and not others[~present].any())
