"""One car's view of the game, as Gymnasium environments."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Discrete
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gfne_env.envs import BatchedFreewayEnv, FreewayEnv
from gfne_env.envs.common import checked_limit, checked_seed
from gfne_env.envs.discrete import ACCELERATIONS, TURN_RATES, ActionTable
from gfne_env.envs.interface import CONTINUOUS, FULL, Interface, ViewLike
from gfne_env.envs.rewards import COST, is_bounded
from gfne_env.envs.sensors import SensorNoise, Sensors
from gfne_env.envs.success import IS_SUCCESS
from gfne_env.freeway import Scenario
from gfne_env.freeway.observing.on_demand import ArrayOnDemand, DictOnDemand, of_cars
from gfne_env.freeway.scenario.fields import flag
from gfne_env.freeway.scenario.files import ScenarioLike

from .opponents import Opponents


class _Game(FreewayEnv):
    """Of many cars, it makes only the observations that are read."""

    def _observe(self) -> Any:
        if not self.scenario.has_many_cars:
            return super()._observe()
        return DictOnDemand(self._observer, np.array(self._state_list()), self.possible_agents)


class _BatchedGame(BatchedFreewayEnv):
    """Of many cars, it makes only the observations that are read."""

    def _observe(self) -> Any:
        if not self.scenario.has_many_cars:
            return super()._observe()
        self._full = ArrayOnDemand(self._observer, self._states.copy())
        return self._full


class _OneCar:
    """What both forms leave to the game that they wrap."""

    game: Any
    render_mode: str | None
    _opponents: Opponents
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """What Gymnasium made this from, with paths as text so that `to_json` works."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and replace(spec, kwargs=_with_paths_as_text(spec.kwargs))

    @property
    def np_random(self) -> np.random.Generator:
        """The source of starts and noise. Assigning a generator also seeds the opponents."""
        return self.game.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.game.np_random = generator
        for index, own in enumerate(getattr(self.game, "generators", [generator])):
            self._opponents.follow(index, own)

    @property
    def np_random_seed(self) -> int:
        """The seed of `np_random`, or -1 if the generator was assigned."""
        return self.game.np_random_seed

    # Gymnasium's checker reads these two.
    _np_random = property(lambda self: self.game._np_random)
    _np_random_seed = property(lambda self: self.game._np_random_seed)

    def render(self) -> Any:
        """Draw in the `render_mode`. With none it warns, as Gymnasium's own environments do."""
        if self.render_mode is None:
            gymnasium.logger.warn("render was called, but the environment was made with no render_mode")
            return None
        return self.game.render()


class SingleCarEnv(_OneCar, gymnasium.Env[Any, Any]):  # type: ignore[misc]
    """The game as one car sees it, while given policies drive the others.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        car: the car that the learner drives.
        opponents: anything that `make_policy` takes, for all the other cars, or a dict of those by car.
            That includes a weighted list, from which each episode draws a driver for each car.
            An object that another open environment is playing is copied, so that they share no state.
        render_mode: None, "human" or "rgb_array".
        end_on_collision: overrides the scenario's setting.
        observation: "full", "nearest", "grid", a NearestCars or an OccupancyGrid. Opponents see it all.
        action: "continuous", "discrete" or "meta".
        reward: "cost" is minus the true cost. "bounded" lies in [-1, 1], and adds two infos.
        hide_intentions: leaves the other cars' goals and politeness out of the view.
        sensor_noise: the standard deviation of the others' observed positions in m and speeds in m/s, which
            gives one for headings too; or four, for x, y, speed and heading.
        end_on_own_collision: ends the episode when the learner's car touches another. It needs the bounded
            reward, with which ending cannot pay.
        report_success: adds the info `is_success`, which is true at the last step for a car that is in its
            goal lane and has touched nobody.
        follow: the car that the picture follows. None shows all of up to 12 cars, and else follows `car`.
        fields: of the scenario, in place of its own, as `load_scenario` takes them.
    """

    metadata = {key: FreewayEnv.metadata[key] for key in ("render_modes", "render_fps")}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "lane-change",
        car: str = "car_0",
        opponents: Any = "idm",
        render_mode: str | None = None,
        *,
        end_on_collision: bool | None = None,
        observation: ViewLike = FULL,
        action: str = CONTINUOUS,
        reward: str = COST,
        hide_intentions: bool = False,
        sensor_noise: SensorNoise = 0.0,
        end_on_own_collision: bool = False,
        report_success: bool = False,
        follow: str | None = None,
        **fields: Any,
    ) -> None:
        self.game = _Game(
            scenario,
            render_mode,
            end_on_collision=end_on_collision,
            reward=reward,
            report_success=report_success,
            **fields,
        )
        self.scenario, self.car, self.render_mode = self.game.scenario, car, render_mode
        self.game._follow = _followed(self.scenario, car, follow)
        self._interface = Interface(self.scenario, observation, action, hide_intentions)
        self._sensors = Sensors(self.scenario, sensor_noise)
        self._ends_on_own_collision = _checked_ending(end_on_own_collision, reward)
        self.observation_space = self._interface.observation_space()
        self.action_space = self._interface.action_space()
        self._opponents = Opponents(self.scenario, [car], opponents, 1)
        self.opponents = self._opponents.lineups[0]
        self._others: Mapping[str, Any] = {}
        self._full: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and give our observation and infos.

        Args:
            seed: of the starts, the noise and the opponents, for this episode and those after it.
            options: those of FreewayEnv, and "opponent_seed", with which the opponents are reset in this
                episode. `bench`, `compare` and `play_episode` give them the episode's own seed.
        """
        opponent_seed = checked_seed((options or {}).get("opponent_seed"), "opponent_seed")
        self._others, infos = self.game.reset(seed=seed, options=options)
        self._opponents.reset(0, seed)
        if opponent_seed is not None:
            self.opponents.reset(opponent_seed)
        if IS_SUCCESS in infos[self.car]:  # the game's tells of the episode before, for SuperSuit
            infos[self.car][IS_SUCCESS] = False
        self._sensors.restart(0, self.game.np_random)
        return self._observe(), infos[self.car]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Move all the cars, ours by `action`. Gives observation, reward, terminated, truncated and infos."""
        actions: dict[str, Any] = {}
        if self.game.agents:
            actions[self.car] = self._interface.act(self.car, action, self._full)
            actions |= self.opponents.act(self._others)
        self._others, rewards, terminations, truncations, infos = self.game.step(actions)
        car = self.car
        if self._ends_on_own_collision and infos[car]["collided"]:
            self.game.agents, terminations[car] = [], True
        return self._observe(), rewards[car], terminations[car], truncations[car], infos[car]

    def _observe(self) -> Any:
        self._full, self._others = self._others[self.car], of_cars(self._others, self._opponents.cars)
        return self._interface.observe(self._sensors.read(self._full[None].copy())[0])

    def close(self) -> None:
        """Close the window, if there is one."""
        self.game.close()
        self._opponents.close()


class SingleCarVectorEnv(_OneCar, VectorEnv[Any, Any, Any]):  # type: ignore[misc]
    """Many of SingleCarEnv on the batched game, with next-step autoreset.

    Args:
        num_envs: how many. Seed s gives environment b the seed s + b.
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        car: the car that the learner drives.
        opponents: as in SingleCarEnv. Each environment has its own copy.
        end_on_collision: overrides the scenario's setting.
        render_mode: None, or "rgb_array" for a frame of each environment.
        max_episode_steps: truncates episodes after that many steps, as Gymnasium's TimeLimit does.
        observation: "full", "nearest", "grid", a NearestCars or an OccupancyGrid.
        action: "continuous", "discrete" or "meta".
        threads: on which equilibrium opponents solve. None is one, or from five cars on up to four.
        reward: "cost" is minus the true cost. "bounded" lies in [-1, 1], and adds two infos.
        hide_intentions: leaves the other cars' goals and politeness out of the view.
        sensor_noise: the standard deviation of the others' observed positions in m and speeds in m/s, which
            gives one for headings too; or four, for x, y, speed and heading.
        end_on_own_collision: ends the episode when the learner's car touches another. It needs the bounded
            reward, with which ending cannot pay.
        report_success: adds the info `is_success`, which is true at the last step for a car that is in its
            goal lane and has touched nobody.
        follow: the car that the picture follows. None shows all of up to 12 cars, and else follows `car`.
        fields: of the scenario, in place of its own, as `load_scenario` takes them.
    """

    metadata = BatchedFreewayEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "lane-change",
        car: str = "car_0",
        opponents: Any = "idm",
        *,
        end_on_collision: bool | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        observation: ViewLike = FULL,
        action: str = CONTINUOUS,
        threads: int | None = None,
        reward: str = COST,
        hide_intentions: bool = False,
        sensor_noise: SensorNoise = 0.0,
        end_on_own_collision: bool = False,
        report_success: bool = False,
        follow: str | None = None,
        **fields: Any,
    ) -> None:
        threads = checked_limit(threads, "threads")
        unlimited = max_episode_steps == -1  # as in gymnasium.make
        self.max_episode_steps = None if unlimited else checked_limit(max_episode_steps, "max_episode_steps")
        self.game = _BatchedGame(
            scenario,
            num_envs,
            end_on_collision=end_on_collision,
            render_mode=render_mode,
            max_cycles=self.max_episode_steps,
            reward=reward,
            report_success=report_success,
            **fields,
        )
        self.scenario, self.car, self.num_envs = self.game.scenario, car, self.game.num_envs
        self.render_mode, self._seat = render_mode, self.scenario.index(car)
        self.game._follow = _followed(self.scenario, car, follow)
        self._interface = Interface(self.scenario, observation, action, hide_intentions)
        self._sensors = Sensors(self.scenario, sensor_noise)
        self._ends_on_own_collision = _checked_ending(end_on_own_collision, reward)
        self.single_observation_space = self._interface.observation_space()
        self.single_action_space = self._interface.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._opponents = Opponents(self.scenario, [car], opponents, self.num_envs, threads)
        self._observations: Any = None
        self._ended = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes: all, or those of `options["reset_mask"]`. `seed` may be one per environment."""
        options = options or {}
        if options.keys() & {"start", "state", "opponent_seed"}:
            raise ValueError(
                "a vector environment draws its starts: 'start', 'state' and 'opponent_seed' need "
                "SingleCarEnv"
            )
        mask = options.get("reset_mask")
        self._observations, infos = self.game.reset(seed, mask)
        for b in range(self.num_envs) if mask is None else np.flatnonzero(mask).tolist():
            own_seed = seed if seed is None else seed + b if np.ndim(seed) == 0 else seed[b]
            self._opponents.reset(b, own_seed)
            self._sensors.restart(b, self.game.generators[b])
            self._ended[b] = False
        return self._observe(), self._own(infos)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Takes `actions` (B, 2) or (B,). Gives observations, rewards, terminated, truncated and infos."""
        if self._observations is None:
            raise RuntimeError("step was called before reset")
        own = self._interface.act_batch(actions, self._observations[:, self._seat], [self.car])
        joint = self._opponents.act_batch(self._observations, ~self._ended)
        joint[:, self._seat] = own
        self._observations, rewards, terminated, truncated, infos = self.game.step(joint)
        if self.max_episode_steps is not None:  # TimeLimit truncates even an episode that terminates
            truncated = self.game.state()[:, -1] >= self.max_episode_steps
        for b in np.flatnonzero(self._ended).tolist():
            self._opponents.reset(b)
            self._sensors.restart(b, self.game.generators[b])
        if self._ends_on_own_collision:
            terminated = terminated | infos["collided"][:, self._seat]
            self.game.end(terminated)
        self._ended = terminated | truncated
        return self._observe(), rewards[:, self._seat], terminated, truncated, self._own(infos)

    def close_extras(self, **kwargs: Any) -> None:
        """Gymnasium's hook in `close`. It passes on its `kwargs`, which are ignored."""
        self._opponents.close()

    def _observe(self) -> Any:
        return self._interface.observe(self._sensors.read(self._observations[:, self._seat].copy()))

    def _own(self, infos: dict[str, Any]) -> dict[str, Any]:
        """The learner's infos, with the masks that Gymnasium's vector wrappers expect."""
        own = {key: values[:, self._seat] for key, values in infos.items()}
        return own | {f"_{key}": np.ones(self.num_envs, bool) for key in infos}


class SingleCarDiscreteActions(gymnasium.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """The Gymnasium form of `gfne_env.DiscreteActions`.

    Args:
        env: a SingleCarEnv, wrapped or not.
        accelerations: the choices, from -1 to 1.
        turn_rates: likewise. They vary fastest along the actions.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        accelerations: Sequence[float] = ACCELERATIONS,
        turn_rates: Sequence[float] = TURN_RATES,
    ) -> None:
        self.table = table = ActionTable(accelerations, turn_rates)
        RecordConstructorArgs.__init__(self, accelerations=table.accelerations, turn_rates=table.turn_rates)
        gymnasium.ActionWrapper.__init__(self, env)
        self.action_space = Discrete(len(table.actions))

    def action(self, action: Any) -> Any:
        """The acceleration and turn rate that the number `action` stands for."""
        return self.table.lookup(self.get_wrapper_attr("car"), action)


def _followed(scenario: Scenario, car: str, follow: str | None) -> int | None:
    """The number of the car that the picture follows, if it does not show all."""
    seat = scenario.index(car)
    if follow is not None:
        return scenario.index(follow, "follow")
    return seat if scenario.has_many_cars else None


def _checked_ending(on_own_collision: bool, reward: str) -> bool:
    if flag(on_own_collision, "end_on_own_collision") and not is_bounded(reward):
        raise ValueError(
            "with costs for rewards, ending would pay. Give end_on_own_collision=False, or reward='bounded'"
        )
    return bool(on_own_collision)


def _with_paths_as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_paths_as_text(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    return os.path.abspath(value) if isinstance(value, os.PathLike) else value
