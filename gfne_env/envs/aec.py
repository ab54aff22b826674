"""The freeway game in PettingZoo's turn-by-turn form."""

from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from ..freeway.scenario.files import ScenarioLike
from .parallel import FreewayEnv
from .seeding import SeededThrough


class _CheckedTurns(parallel_to_aec_wrapper):
    """Refuses a bad action on its car's turn, and not when the last car has chosen."""

    @property
    def scenario(self) -> Any:
        return self.env.scenario

    def step(self, action: Any) -> None:
        car = self.agent_selection
        done = self.terminations[car] or self.truncations[car]
        super().step(action if done else self.env._interface.checked(car, action))


class _Ordered(SeededThrough, OrderEnforcingWrapper):
    def __str__(self) -> str:
        return str(self.env)


def aec_env(scenario: ScenarioLike = "paper", render_mode: str | None = None, **options: Any) -> Any:
    """The game as a PettingZoo AEC environment. The cars move together once each has chosen.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        render_mode: None, "human" or "rgb_array".
        options: the other arguments of FreewayEnv.
    """
    return _Ordered(_CheckedTurns(FreewayEnv(scenario, render_mode, **options)))
