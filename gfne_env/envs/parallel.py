"""The freeway game as a PettingZoo environment."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, DTypeLike, NDArray
from pettingzoo import ParallelEnv

from ..freeway.observing.observations import Observation, observer_for
from ..freeway.observing.on_demand import ArrayOnDemand
from ..freeway.physics.crashes import crash_charges
from ..freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from ..freeway.physics.state import State, StateSpace
from ..freeway.physics.transition import describe, transition
from ..freeway.scenario.definition import in_brief
from ..freeway.scenario.fields import flag
from ..freeway.scenario.files import ScenarioLike
from .common import (
    checked_action,
    checked_limit,
    checked_render_mode,
    checked_seed,
    checked_state_dtype,
    require_cars,
    resolve,
)
from .interface import CONTINUOUS, FULL, Interface, ViewLike
from .rewards import COST, bounded_reward, is_bounded, with_costs
from .seeding import Seeded
from .sensors import SensorNoise, Sensors
from .success import IS_SUCCESS, Success

if TYPE_CHECKING:
    from ..render.display import Display

Infos = dict[str, dict[str, Any]]


class FreewayEnv(Seeded, ParallelEnv):
    """Cars on a freeway, each with its own cost and constraints.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        render_mode: None, "human" or "rgb_array".
        end_on_collision: overrides the scenario's setting.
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

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "freeway_v0",
        "render_modes": ["human", "rgb_array"],
        "render_fps": 10,
        "is_parallelizable": True,
    }
    # Also of one that was pickled without them.
    _state_dtype: type[np.floating[Any]] = np.float64
    _success: Success | None = None
    _follow: int | None = None

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        render_mode: str | None = None,
        *,
        end_on_collision: bool | None = None,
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
        self.scenario = resolve(scenario, end_on_collision, fields)
        self.possible_agents = list(self.scenario.car_names)
        self.agents: list[str] = []
        self._follow = None if follow is None else self.scenario.index(follow, "follow")
        self._interface = Interface(self.scenario, observation, action, hide_intentions)
        self._is_bounded, self._sensors = is_bounded(reward), Sensors(self.scenario, sensor_noise)
        self._success = Success(len(self.possible_agents)) if flag(report_success, "report_success") else None
        # A space's bounds are as large as an observation, so many cars share one.
        shared = self._interface.observation_space() if self.scenario.has_many_cars else None
        self.observation_spaces = {
            car: self._interface.observation_space() if shared is None else shared
            for car in self.possible_agents
        }
        self.action_spaces = {car: self._interface.action_space() for car in self.possible_agents}
        self._space, self._observer = StateSpace(self.scenario), observer_for(self.scenario)
        bounds = self._space.bounds(self.scenario.horizon).astype(self._state_dtype)
        self.state_space = Box(-bounds, bounds, dtype=self._state_dtype)
        self._cars: list[Any] = []
        self._goals: list[list[float]] = []
        self._wishes: list[float] = []  # the goals, as they stand in the state
        self._step = self._cycles = 0
        self._display: Display | None = None

    def observation_space(self, agent: str) -> Box:
        """The space of the car `agent`. All are alike, and their bounds are true but very wide."""
        return self.observation_spaces[self.possible_agents[self.scenario.index(agent)]]

    def action_space(self, agent: str) -> Any:
        """The space of the car `agent`: acceleration and turn rate, as shares of the limits, or choices."""
        return self.action_spaces[self.possible_agents[self.scenario.index(agent)]]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        """Start an episode.

        Args:
            seed: of the starts and the noise, for this episode and those after it.
            options: "start" places the cars, as (N, 4) or flat; "state" resumes from an `env.state()`.
                Other keys are ignored.

        Returns:
            Observations and infos, by car.
        """
        options = options or {}
        if "start" in options and "state" in options:
            raise ValueError("options may give 'start' or 'state', not both")
        resumed = self._space.checked_state(options["state"]) if "state" in options else None
        start = self._space.checked_start(options["start"]) if "start" in options else None
        seed = checked_seed(seed, "seed")
        if seed is not None or not self._seeded:
            self._seed(seed)
        state = resumed or self._space.draw(self.np_random)
        self._cars = (state.cars if start is None else start).tolist()
        self._goals, self._step, self._cycles = state.goals.tolist(), state.step, 0
        self._wishes = state.vector()[state.cars.size : -1].tolist()
        self.agents = list(self.possible_agents)
        infos = describe(self.scenario, self._cars, self._goals, False, math)
        infos = [with_costs(info, 0.0) for info in infos] if self._is_bounded else infos
        if self._success is not None:
            # SuperSuit resets, with no seed, in an episode's last step, and writes these infos over its.
            _add_success(infos, self._success.latest & (seed is None))
            self._success.restart()
        self._sensors.restart(0, self.np_random)
        if self.render_mode is not None:
            self._show(None)
        return self._observe(), dict(zip(self.agents, infos, strict=True))

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Move all the cars at once.

        Args:
            actions: for every car, [acceleration, turn rate] in [-1, 1]. Larger values are clipped.
                With discrete or meta-actions, a number.

        Returns:
            Observations, rewards, terminations, truncations and infos, by car. All cars end together.

        Raises:
            ValueError: for a missing or unknown car, a wrong shape or NaN. Nothing has then changed.
        """
        scenario, names = self.scenario, self.scenario.car_names
        if not self.agents:
            when = "after the episode ended" if self._cars else "before reset"
            raise RuntimeError(f"step was called {when}, so none of {in_brief(names)} can act. Call reset.")
        controls = self._controls(actions)
        self._step, self._cycles = self._step + 1, self._cycles + 1
        ended = self._step == scenario.horizon
        self._cars, rewards, infos = transition(scenario, self._cars, controls, self._goals, ended, math)
        if scenario.end_on_collision and not ended and any(info["collided"] for info in infos):
            ended, charges = True, crash_charges(scenario, self._state(), [i["collided"] for i in infos])
            for i, charge in enumerate(charges.tolist()):
                infos[i]["crash_charge"], rewards[i] = charge, rewards[i] - charge
        cut = not ended and self.max_cycles is not None and self._cycles >= int(self.max_cycles)
        if ended or cut:
            self.agents = []
        if self._success is not None:
            collided, in_lane = ([info[key] for info in infos] for key in ("collided", "in_goal_lane"))
            _add_success(infos, self._success.update(collided, in_lane, self._step == scenario.horizon))
        if self.render_mode is not None:
            self._show(rewards)
        for i, info in enumerate(infos if self._is_bounded else ()):
            infos[i], cost = with_costs(info, -rewards[i]), -rewards[i] - info["crash_charge"]
            rewards[i] = float(bounded_reward(scenario, cost, info["collided"]))
        paid, told, terminations, truncations = {}, {}, {}, {}
        for i, car in enumerate(names):
            paid[car], told[car], terminations[car], truncations[car] = rewards[i], infos[i], ended, cut
        return self._observe(), paid, terminations, truncations, told

    def state(self) -> NDArray[Any]:
        """Every car's x, y, speed and heading; every car's goal y and desired speed; then the step.

        If the scenario draws politeness, every car's stands before the step.
        """
        if not self._cars:
            raise RuntimeError("there is no state before reset")
        return np.array(self._state_list(), self._state_dtype)

    def show_plan(
        self,
        states: ArrayLike | None,
        *,
        note: str | None = None,
        drivers: Sequence[str] | None = None,
        beliefs: ArrayLike | None = None,
    ) -> None:
        """Overlay a plan on the picture, until the next step is over.

        Args:
            states: (stages, 4 N) joint states, such as `agent.plan`, or None for no plan. Cars and stages
                with NaN are left out.
            note: shown as the solver's outcome.
            drivers: shown beside the cars' names.
            beliefs: (N, 4), for each car an agent's `Belief` or NaN, shown above it.
        """
        if self._display is None:
            raise RuntimeError("show_plan needs a render_mode, and a reset")
        plan = None if states is None else np.array(states, dtype=np.float64)
        count = len(self._cars)
        if plan is not None and (plan.shape[1:] != (count * CAR_SIZE,) or np.isinf(plan).any()):
            raise ValueError(
                f"a plan must be finite or NaN, and of shape (stages, {count * CAR_SIZE}), got {plan.shape}"
            )
        if drivers is not None and len(drivers) != count:
            raise ValueError(f"drivers must have a name for each of the {count} cars, got {drivers!r}")
        believed = None if beliefs is None else np.array(beliefs, dtype=np.float64)
        if believed is not None and believed.shape != (count, 4):
            raise ValueError(f"beliefs must have shape ({count}, 4), got {believed.shape}")
        self._display.annotate(plan, note, drivers, believed)

    def render(self, mode: str | None = None) -> Any:
        """Draw in the `render_mode`. RLlib passes `mode`, which is ignored."""
        if self.render_mode is None:
            raise RuntimeError("to render, make the environment with render_mode='human' or 'rgb_array'")
        if self._display is None:
            raise RuntimeError("there is nothing to render before reset")
        if self.render_mode == "human":
            return self._display.show(self.metadata["render_fps"])
        return self._display.pixels()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._display is not None:
            self._display.close()

    def _controls(self, actions: Mapping[str, ArrayLike]) -> list[tuple[float, float]]:
        scenario, limits = self.scenario, self.scenario.limits
        if type(actions) is not dict or actions.keys() != self.action_spaces.keys():
            require_cars(actions, scenario.car_names)
        if self._interface.choices and scenario.has_many_cars:
            chosen = [[self._interface.checked(car, actions[car]) for car in scenario.car_names]]
            values = self._interface.act_batch(chosen, self._full, scenario.car_names)[0].tolist()
        elif self._interface.choices:
            pairs = zip(scenario.car_names, self._full, strict=True)
            values = [self._interface.act(car, actions[car], full) for car, full in pairs]
        else:
            values = [checked_action(car, actions[car]) for car in scenario.car_names]
        if scenario.action_noise:
            noise = self.np_random.standard_normal((len(values), CONTROL_SIZE))
            values = (values + scenario.action_noise * noise).tolist()
        return [(_clip(a) * limits.acceleration, _clip(turn) * limits.turn_rate) for a, turn in values]

    def _state_list(self) -> list[float]:
        values: list[float] = []
        for car in self._cars:
            values += car
        return [*values, *self._wishes, float(self._step)]

    def _state(self) -> State:
        return State(np.array(self._cars), np.array(self._goals), self._step)

    def _observe(self) -> dict[str, Observation]:
        if self.scenario.has_many_cars:
            self._full: Any = ArrayOnDemand(self._observer, np.array(self._state_list())[:, None])
            (rows,) = self._sensors.views(self._interface.view, self._full)
        else:
            self._full = self._observer.observe(self._state_list())
            rows = self._interface.observe(self._sensors.read(self._full[None])[0])
        return {car: rows[i].copy() for i, car in enumerate(self.scenario.car_names)}

    def _show(self, rewards: list[float] | None) -> None:
        from ..render.display import Display  # pygame loads only for those who draw

        state = self._state()
        self._display = self._display or Display(self.scenario, state, self._follow)
        if rewards is None:
            self._display.restart(state)
        else:
            self._display.record(state, rewards)
        if self.render_mode == "human":
            self.render()


def _add_success(infos: list[dict[str, Any]], successes: NDArray[np.bool_]) -> None:
    for info, success in zip(infos, successes.tolist(), strict=True):
        info[IS_SUCCESS] = success


def _clip(action: float) -> float:
    return 1.0 if action > 1.0 else -1.0 if action < -1.0 else action
