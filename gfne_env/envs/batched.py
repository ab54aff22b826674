"""Many freeway games stepped at once, as arrays."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..arrays import Floats
from ..freeway.observing.observations import Observation, observer_for
from ..freeway.observing.on_demand import ArrayOnDemand
from ..freeway.physics.crashes import crash_charges
from ..freeway.physics.model import CONTROL_SIZE
from ..freeway.physics.state import State, StateSpace, split
from ..freeway.physics.transition import (
    FLAGS,
    INFO_KEYS,
    describe,
    describe_all,
    transition,
    transition_of_all,
)
from ..freeway.scenario.fields import flag
from ..freeway.scenario.files import ScenarioLike
from .common import checked_limit, checked_render_mode, checked_state_dtype, resolve
from .interface import CONTINUOUS, FULL, META, Interface, ViewLike
from .rewards import COST, bounded_reward, is_bounded, with_costs
from .seeding import UNKNOWN_SEED, Seeded
from .sensors import SensorNoise, Sensors
from .success import IS_SUCCESS, Success

if TYPE_CHECKING:
    from ..render.display import Display

Flags = NDArray[np.bool_]
Infos = dict[str, NDArray[Any]]


class BatchedFreewayEnv(Seeded):
    """`num_envs` independent episodes. Arrays are indexed [environment, car].

    After `reset(seed=s)`, environment b equals a FreewayEnv reset with seed s + b, step for step and
    episode after episode. An episode that has ended restarts on the next call of `step`, which ignores its
    actions and gives rewards of zero (Gymnasium's next-step autoreset), or earlier by `reset(mask=...)`.
    A generator assigned to `np_random` seeds every environment's own.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        num_envs: B, the number of environments.
        end_on_collision: overrides the scenario's setting.
        render_mode: None, or "rgb_array".
        max_cycles: truncates an episode after that many steps, if the horizon has not ended it.
        observation: "full", "nearest", "grid", a NearestCars or an OccupancyGrid.
        action: "continuous", "discrete" or "meta".
        state_dtype: of `state()`: "float64", or "float32" for a critic's network. The game is the same.
        reward: "cost" is minus the true cost. "bounded" lies in [-1, 1], and adds two infos.
        hide_intentions: leaves the other cars' goals and politeness out of the view.
        sensor_noise: the standard deviation of the others' observed positions in m and speeds in m/s, which
            gives one for headings too; or four, for x, y, speed and heading.
        report_success: adds the info `is_success`, which is true at the last step for a car that is in its
            goal lane and has touched nobody.
        follow: the car that the picture follows. None shows up to 12 cars, or else the `central_car`.
        fields: of the scenario, in place of its own, as `load_scenario` takes them.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    # Also of one that was pickled without them.
    _state_dtype: type[np.floating[Any]] = np.float64
    _success: Success | None = None
    _follow: int | None = None

    def __init__(
        self,
        scenario: ScenarioLike,
        num_envs: int,
        *,
        end_on_collision: bool | None = None,
        render_mode: str | None = None,
        max_cycles: int | None = None,
        observation: ViewLike = FULL,
        action: str = CONTINUOUS,
        state_dtype: DTypeLike = "float64",
        reward: str = COST,
        hide_intentions: bool = False,
        sensor_noise: SensorNoise = 0.0,
        report_success: bool = False,
        follow: str | None = None,
        **fields: Any,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode, self.metadata["render_modes"])
        self._state_dtype = checked_state_dtype(state_dtype)
        self.max_cycles = checked_limit(max_cycles, "max_cycles")
        if isinstance(num_envs, bool) or not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise ValueError(f"num_envs must be a whole number of at least 1, got {num_envs!r}")
        self.scenario, self.num_envs = resolve(scenario, end_on_collision, fields), int(num_envs)
        self.possible_agents = list(self.scenario.car_names)
        self._follow = None if follow is None else self.scenario.index(follow, "follow")
        self._interface = Interface(self.scenario, observation, action, hide_intentions)
        self._is_bounded, self._sensors = is_bounded(reward), Sensors(self.scenario, sensor_noise)
        if flag(report_success, "report_success"):
            self._success = Success(self.num_envs, len(self.possible_agents))
        self.single_observation_space = self._interface.observation_space()
        self.single_action_space = self._interface.action_space()
        self._space, self._observer = StateSpace(self.scenario), observer_for(self.scenario)
        self._states = np.zeros((self._space.size, self.num_envs))  # a state vector per column
        self._ended = np.zeros(self.num_envs, bool)
        self.generators: list[np.random.Generator] = []
        self._started = False
        self._displays: dict[int, Display] = {}

    def reset(
        self, seed: int | Sequence[int | None] | None = None, mask: ArrayLike | None = None
    ) -> tuple[Observation, Infos]:
        """Start new episodes.

        Args:
            seed: a number s, which gives environment b the seed s + b, or a list with one for each.
            mask: (B,), true for the environments to restart. The default is all.

        Returns:
            Observations (B, N, size), and infos whose values are (B, N).
        """
        chosen = np.ones(self.num_envs, bool) if mask is None else np.asarray(mask, bool)
        if chosen.shape != (self.num_envs,):
            raise ValueError(f"mask must have shape ({self.num_envs},), got {chosen.shape}")
        if mask is not None and not self._started:
            raise RuntimeError("the first reset must be of all environments, without a mask")
        if seed is not None or (mask is None and not self._seeded):
            self._reseed(seed, chosen)
        self._restart(chosen)
        self._started = True
        return self._observe(), self._reset_infos(self._states)

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Flags, Flags, Infos]:
        """Move every environment by `actions`, of shape (B, N, 2), or (B, N) if they are choices.

        Returns:
            Observations (B, N, size), rewards (B, N), terminated (B,), truncated (B,) and infos.
        """
        if not self._started:
            raise RuntimeError("step was called before reset")
        scenario, restarting = self.scenario, self._ended
        controls = self._controls(actions)
        cars, goals = self._parts(self._states)
        self._states[-1] += 1
        ended = self._states[-1] == scenario.horizon
        step: Any = transition_of_all if scenario.has_many_cars else partial(transition, xp=np)
        moved, reward_rows, info_rows = step(scenario, cars, controls, goals, ended)
        cars[:] = moved
        rewards, infos = np.array(reward_rows).T, _stacked(info_rows, self.num_envs)
        if self._success is not None:
            infos[IS_SUCCESS] = self._success.update(infos["collided"], infos["in_goal_lane"], ended[:, None])
        if scenario.end_on_collision:
            crashed = infos["collided"].any(axis=1) & ~ended & ~restarting
            for b in np.flatnonzero(crashed).tolist():
                infos["crash_charge"][b] = crash_charges(scenario, self._state_of(b), infos["collided"][b])
            rewards -= infos["crash_charge"]
            ended |= crashed
        ended &= ~restarting
        cut = ~ended & ~restarting & (self._states[-1] >= (self.max_cycles or np.inf))
        self._ended = ended | cut
        for b, display in self._displays.items():
            display.record(self._state_of(b), rewards[b])
        if self._is_bounded:
            infos = with_costs(infos, -rewards)
            rewards = bounded_reward(scenario, -rewards - infos["crash_charge"], infos["collided"])
        if restarting.any():
            self._restart(restarting)
            rewards[restarting] = 0.0
            for key, values in self._reset_infos(self._states[:, restarting]).items():
                infos[key][restarting] = values
        return self._observe(), rewards, ended, cut, infos

    def end(self, mask: ArrayLike) -> None:
        """End the episodes where `mask` (B,) is true, so that the next step restarts them."""
        self._ended = self._ended | np.asarray(mask, bool)

    def state(self) -> NDArray[Any]:
        """(B, size): each environment's `FreewayEnv.state()`."""
        if not self._started:
            raise RuntimeError("there is no state before reset")
        return self._states.T.astype(self._state_dtype, order="C")

    def render(self) -> list[NDArray[np.uint8]]:
        """A frame of each environment."""
        if not self._displays:
            raise RuntimeError("to render, make the environment with render_mode='rgb_array', and reset it")
        return [display.pixels(self._displays[0]) for display in self._displays.values()]

    def close(self) -> None:
        """There is nothing to release."""

    def _adopt(self, generator: np.random.Generator, seed: int) -> None:
        super()._adopt(generator, seed)
        drawn = seed == UNKNOWN_SEED
        self.generators = self._generators_for(
            generator.integers(2**63, size=self.num_envs) if drawn else seed
        )

    def _reseed(self, seed: Any, chosen: Flags) -> None:
        if seed is None:
            self._seed(None)
            return
        fresh = self._generators_for(seed)
        old = self.generators or fresh
        self.generators = [a if pick else b for a, b, pick in zip(fresh, old, chosen, strict=True)]
        known = int(seed) if np.ndim(seed) == 0 else None
        super()._adopt(np.random.default_rng(known), UNKNOWN_SEED if known is None else known)

    def _generators_for(self, seed: Any) -> list[np.random.Generator]:
        seeds = range(seed, seed + self.num_envs) if isinstance(seed, int | np.integer) else seed
        try:
            if len(seeds) == self.num_envs:
                return [np.random.default_rng(each) for each in seeds]
        except (TypeError, ValueError):
            pass
        raise ValueError(
            f"seed must be a whole number of at least 0, or a list of {self.num_envs}, got {seed!r}"
        )

    def _restart(self, chosen: Flags) -> None:
        indices = np.flatnonzero(chosen)
        if len(indices):
            uniform = np.empty((len(indices), self._space.draws))
            for b, row in zip(indices.tolist(), uniform, strict=True):
                self.generators[b].random(out=row)
                self._sensors.restart(b, self.generators[b])
            self._states[:, indices] = self._space.starts(uniform).T
            self._ended = self._ended & ~chosen
            if self._success is not None:
                self._success.restart(indices)
        if self.render_mode is not None:
            from ..render.display import Display  # pygame loads only for those who draw

            self._displays |= {
                b: Display(self.scenario, self._state_of(b), self._follow) for b in indices.tolist()
            }

    def _observe(self) -> Observation:
        if self.scenario.has_many_cars:
            self._full: Any = ArrayOnDemand(self._observer, self._states.copy())
            return self._sensors.views(self._interface.view, self._full)
        full = self._observer.observe_batch(self._states)
        self._full = (
            full.copy() if self._interface.action == META else full
        )  # the caller may write into its own
        return self._interface.observe(self._sensors.read(full))

    def _state_of(self, b: int) -> State:
        return State.from_vector(self._states[:, b].copy(), len(self.possible_agents))

    def _reset_infos(self, states: Floats) -> Infos:
        tell: Any = describe_all if self.scenario.has_many_cars else partial(describe, xp=np)
        infos = _stacked(tell(self.scenario, *self._parts(states), False), states.shape[1])
        if self._success is not None:
            infos[IS_SUCCESS] = np.zeros_like(infos["collided"])
        return with_costs(infos, np.zeros_like(infos["penalty"])) if self._is_bounded else infos

    def _parts(self, states: Floats) -> tuple[Any, Any]:
        return split(states, len(self.possible_agents))

    def _controls(self, actions: ArrayLike) -> Any:
        scenario, shape = self.scenario, (self.num_envs, len(self.possible_agents), CONTROL_SIZE)
        values = self._interface.act_batch(actions, self._full, self.possible_agents)
        if scenario.action_noise:
            for b in np.flatnonzero(~self._ended).tolist():
                values[b] += scenario.action_noise * self.generators[b].standard_normal(shape[1:])
        controls = np.clip(values.transpose(1, 2, 0), -1.0, 1.0, order="C")
        controls *= [[scenario.limits.acceleration], [scenario.limits.turn_rate]]
        return controls


def _stacked(rows: list[dict[str, Any]] | Infos, batch: int) -> Infos:
    """(B, N) for each info, from those of each car or from arrays (N, B)."""
    if isinstance(rows, dict):
        return {key: values.T for key, values in rows.items()}
    infos = {}
    for key in INFO_KEYS:
        values = np.empty((len(rows), batch), bool if key in FLAGS else np.float64)
        for car, row in enumerate(rows):
            values[car] = row[key]
        infos[key] = values.T
    return infos
