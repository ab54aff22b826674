"""What a learner sees, and how it acts, in every form of the environment."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from ..arrays import Floats
from ..freeway import MetaAction, NearestCars, NearestMotions, OccupancyGrid, Scenario, meta_to_action
from ..freeway.observing.meta_actions import carry_out
from ..freeway.observing.on_demand import ArrayOnDemand
from ..freeway.physics.model import CONTROL_SIZE
from ..freeway.scenario.fields import choice, flag
from .common import action_box, checked_action, checked_actions, observation_box
from .discrete import ACCELERATIONS, TURN_RATES, ActionTable, checked_choice

FULL, CONTINUOUS, DISCRETE, META = "full", "continuous", "discrete", "meta"
TASK_VIEW = NearestCars()  # of the ready-made tasks; "task" names it
_VIEWS: dict[str, Any] = {view.kind: view for view in (NearestCars, NearestMotions, OccupancyGrid)} | {
    "task": lambda: TASK_VIEW
}
_WITH_SIZES = re.compile(r"(?P<kind>\w+):(?:(?P<count>\d+)|(?P<rows>\d+)x(?P<columns>\d+))")

View = NearestCars | OccupancyGrid
ViewLike = str | View | Mapping[str, Any]


class Interface:
    """Turns full observations into a view, and a learner's actions into the game's."""

    def __init__(
        self,
        scenario: Scenario,
        observation: ViewLike = FULL,
        action: str = CONTINUOUS,
        hide_intentions: bool = False,
    ) -> None:
        self.scenario, self.view = scenario, checked_view(observation)
        if flag(hide_intentions, "hide_intentions"):
            self.view = _without_intentions(self.view)
        self.action = choice(action, "action", (CONTINUOUS, DISCRETE, META))
        self._table = ActionTable(ACCELERATIONS, TURN_RATES).actions
        self.choices = {CONTINUOUS: 0, DISCRETE: len(self._table), META: len(MetaAction)}[self.action]

    def observation_space(self) -> Box:
        view = self.view
        return observation_box(self.scenario) if view is None else Box(-view.BOUND, view.BOUND, view.shape)

    def action_space(self) -> Any:
        return Discrete(self.choices) if self.choices else action_box()

    def observe(self, full: Any) -> Any:
        return full if self.view is None else self.view(self.scenario, full)

    def checked(self, car: str, action: Any) -> Any:
        """One car's action, as the learner gives it."""
        return checked_choice(car, action, self.choices) if self.choices else checked_action(car, action)

    def act(self, car: str, action: Any, full: Any) -> list[float]:
        """The game's action for one car, whose observation is `full`."""
        checked = self.checked(car, action)
        return self._decode(np.asarray(checked), full).tolist() if self.choices else checked

    def act_batch(self, actions: Any, full: Any, cars: Sequence[str]) -> Floats:
        """The same, for observations (B, size) of one car or (B, N, size) of all `cars`."""
        shape = full.shape[:-1]
        if not self.choices:
            return checked_actions(actions, (*shape, CONTROL_SIZE), cars)
        chosen = np.asarray(actions)
        if chosen.dtype.kind not in "iu" or chosen.shape != shape:
            raise ValueError(
                f"actions must be integers of shape {shape}, got {chosen.dtype} of shape {chosen.shape}"
            )
        for b, car in np.argwhere(((chosen < 0) | (chosen >= self.choices)).reshape(shape[0], -1))[:1]:
            raise ValueError(
                f"the action of {cars[car]} in environment {b} must be from 0 to {self.choices - 1}"
            )
        return self._decode(chosen, full)

    def _decode(self, chosen: Any, full: Any) -> Floats:
        if self.action != META:
            return self._table[chosen]
        if isinstance(full, ArrayOnDemand):
            return carry_out(self.scenario, full.own_cars(), chosen)
        return meta_to_action(self.scenario, full, chosen)


def _without_intentions(view: View | None) -> View:
    """The grid never had them."""
    if view is None:
        raise ValueError(
            "hide_intentions needs the observation 'nearest' or 'grid': 'full' is the whole state"
        )
    return NearestMotions(view.count) if isinstance(view, NearestCars) else view


def view_name(view: View | None) -> str:
    """The text that `observation` takes for a view: "full", "nearest:4", "motions:4" or "grid:9x25"."""
    if view is None:
        return FULL
    sizes = f"{view.rows}x{view.columns}" if isinstance(view, OccupancyGrid) else view.count
    return f"{view.kind}:{sizes}"


def checked_view(given: ViewLike) -> View | None:
    """None is the full observation."""
    if isinstance(given, View):
        return given
    if isinstance(given, str) and (match := _WITH_SIZES.fullmatch(given)):
        sizes = {name: int(match[name]) for name in ("count", "rows", "columns") if match[name]}
        given = {"kind": match["kind"], **sizes}
    settings = dict(given) if isinstance(given, Mapping) else {"kind": given}
    kind = choice(settings.pop("kind", None), "observation", (FULL, *_VIEWS))
    try:
        return None if kind == FULL and not settings else _VIEWS[kind](**settings)
    except (TypeError, KeyError):
        raise ValueError(f"observation {kind!r} does not take {', '.join(settings)}") from None
