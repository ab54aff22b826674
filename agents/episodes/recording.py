"""Playing episodes and keeping what happened."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gfne_env.arrays import Floats
from gfne_env.envs import FreewayEnv
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.physics.transition import FLAGS, INFO_KEYS
from gfne_env.freeway.scenario.files import ScenarioLike
from gfne_env.games.checks import whole_number
from gfne_env.render.track import BELIEF_SIZE

from ..lineups.lineup import Lineup
from .episode import Episode, observations_of

MAX_EPISODES = 100_000  # in one call, since a record of each stays in memory
PLAN_STAGES = 200  # of a plan are kept: whole plans would grow with the square of the horizon


def episode_seeds(seed: int, episodes: int) -> range:
    first = whole_number(seed, "seed", least=0)
    return range(first, first + whole_number(episodes, "episodes", most=MAX_EPISODES))


class Recorder:
    """Plays one episode. `episode` gives what was played even if `play` was interrupted."""

    def __init__(self, env: FreewayEnv, lineup: Lineup, seed: int | None, keep_plans: bool = True) -> None:
        self.env, self.lineup, self.seed = env, lineup, seed
        self._plan_stages = (min(env.scenario.horizon, PLAN_STAGES) + 1) * keep_plans
        self._moments: list[tuple[Any, Any]] = []
        self._steps: list[dict[str, Any]] = []

    def play(self) -> Episode:
        env, lineup, cars = self.env, self.lineup, self.env.possible_agents
        agents: list[Any] = [lineup.policy_of(car) for car in cars]
        agents = [agent if getattr(agent, "reports_plans", False) else None for agent in agents]
        observations, _ = env.reset(seed=self.seed)
        lineup.reset(self.seed)
        self._keep_moment(observations)
        while env.agents:
            actions = lineup.act(observations)
            outcomes = [_outcome(agent, car) for agent, car in zip(agents, cars, strict=True)]
            plan = next((agent.plan for agent in agents if agent), None)
            beliefs = _departing_beliefs(env.scenario, agents)
            if env.render_mode is not None:
                env.show_plan(plan, note=max(outcomes) or None, drivers=lineup.drivers(), beliefs=beliefs)
            observations, rewards, _, _, infos = env.step(actions)
            self._keep_moment(observations)
            by_car: dict[str, Any] = {
                "actions": actions,
                "rewards": rewards,
                "infos": infos,
                "seconds": lineup.seconds,
            }
            step = {key: [values[car] for car in cars] for key, values in by_car.items()}
            kept = None if plan is None else plan[: self._plan_stages].astype(np.float32)
            stated = [getattr(agent, "solved_stated_game", False) for agent in agents]
            self._steps.append(
                step | {"outcomes": outcomes, "plan": kept, "beliefs": beliefs, "stated": stated}
            )
        return self.episode()

    def _keep_moment(self, observations: dict[str, Any]) -> None:
        """The observations of many cars are made again from the states, when they are read."""
        cars = () if self.env.scenario.has_many_cars else self.env.possible_agents
        self._moments.append((self.env.state(), np.array([observations[car] for car in cars])))

    def episode(self) -> Episode:
        steps, count = self._steps, len(self.env.possible_agents)
        moments = self._moments[: len(steps) + 1]

        def stacked(values: list[Any], dtype: Any, *shape: int) -> NDArray[Any]:
            return np.array(values, dtype).reshape(len(steps), count, *shape)

        scenario, states = self.env.scenario, np.array([state for state, _ in moments], float)
        stages = max((len(step["plan"]) for step in steps if step["plan"] is not None), default=0)
        if stages and not scenario.has_many_cars:
            stages = self._plan_stages
        plans = np.full((len(steps), stages, count * CAR_SIZE), np.nan, np.float32)
        for row, step in zip(plans, steps, strict=True):
            if step["plan"] is not None:
                row[: len(step["plan"])] = step["plan"]
        beliefs = stacked([step["beliefs"] for step in steps], float, BELIEF_SIZE)
        return Episode(
            scenario=scenario,
            seed=None if self.seed is None else int(self.seed),
            drivers=tuple(self.lineup.drivers()),
            states=states,
            observations=observations_of(scenario, states)
            if scenario.has_many_cars
            else np.array([seen for _, seen in moments]),
            actions=stacked([step["actions"] for step in steps], float, CONTROL_SIZE),
            rewards=stacked([step["rewards"] for step in steps], float),
            infos={
                key: stacked(
                    [[i[key] for i in step["infos"]] for step in steps], bool if key in FLAGS else float
                )
                for key in INFO_KEYS
            },
            outcomes=stacked([step["outcomes"] for step in steps], str),
            plans=plans,
            decision_seconds=stacked([step["seconds"] for step in steps], float),
            beliefs=None if np.isnan(beliefs).all() else beliefs,
            stated_game=stacked([step["stated"] for step in steps], bool),
        )


def _outcome(agent: Any, car: str) -> str:
    """An agent that solves a game for each car has an outcome for each."""
    return getattr(agent, "outcome_by_car", {}).get(car, agent.outcome) if agent else ""


def _departing_beliefs(scenario: Scenario, agents: list[Any]) -> Floats:
    """(N, 4): what the agent whose plan is kept believes of its strays, and NaN for the other cars."""
    agent: Any = next(filter(None, agents), None)
    beliefs = np.full((len(agents), BELIEF_SIZE), np.nan)
    if strays := getattr(agent, "strays", ()):
        believed = agent.beliefs
        beliefs[[scenario.index(car) for car in strays]] = [believed[car] for car in strays]
    return beliefs


def play_episode(scenario: ScenarioLike, drivers: Any = "gfqne", seed: int | None = 0) -> Episode:
    """Play one episode, and keep all of it.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        drivers: anything that `make_policy` takes, or a dict of those by car.
        seed: of the environment and the policies.
    """
    env = FreewayEnv(scenario)
    return Recorder(env, Lineup(env.scenario, drivers), seed).play()


def record_dataset(
    scenario: ScenarioLike, episodes: int, drivers: Any = "gfqne", seed: int = 0
) -> dict[str, NDArray[Any]]:
    """Many episodes as flat arrays for imitation learning, with a row for each decision of each car.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        episodes: how many, at most 100,000.
        drivers: anything that `make_policy` takes, or a dict of those by car.
        seed: of the first episode; the others count up.

    Returns:
        Arrays under the keys observations, actions, rewards, next_observations, terminations, outcomes,
        stated_game, seeds, steps and cars. The rows where `outcomes == "converged"` are verified equilibrium
        play, and with `stated_game` it is of the scenario's own game.
    """
    env = FreewayEnv(scenario)
    lineup = Lineup(env.scenario, drivers)
    parts: list[dict[str, Any]] = []
    for each in episode_seeds(seed, episodes):
        episode = Recorder(env, lineup, each, keep_plans=False).play()
        steps, cars = np.indices(episode.rewards.shape)
        parts.append(
            {
                "observations": episode.observations[:-1],
                "actions": np.clip(episode.actions, -1, 1).astype(np.float32),
                "rewards": episode.rewards,
                "next_observations": episode.observations[1:],
                "terminations": steps == len(episode.rewards) - 1,
                "outcomes": episode.outcomes,
                "stated_game": episode.stated_game,
                "seeds": np.full_like(steps, each),
                "steps": steps,
                "cars": cars,
            }
        )
    return {key: np.concatenate([p[key].reshape(-1, *p[key].shape[2:]) for p in parts]) for key in parts[0]}
