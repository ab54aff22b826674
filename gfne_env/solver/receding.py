"""A game's equilibrium as a controller."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..games import Game
from .core.guesses import AnyGuess
from .solution import Guess, Solution, Status
from .solver import Solver


class RecedingHorizon:
    """A controller: it solves a game from each state, starting from its last plan, and plays the first stage.

    The control always keeps to the game's simple bounds, whether they were declared or written as
    inequalities. `solution` is the last solve. If that did not finish, or gave up a constraint with no
    `violation_price` to allow it, a warning says so. A start that has itself broken a constraint draws none.

    Args:
        game: a Game or an LQGame.
        guess: for the first solve. None is zero controls.
        shrinking: whether the game's end stays where it is, so that each step solves one stage less and `t`
            is the time since the start. Otherwise every solve looks the whole horizon ahead, from stage 0.
        options: fields of `Options`.
    """

    def __init__(
        self, game: Game, guess: Guess | None = None, *, shrinking: bool = False, **options: Any
    ) -> None:
        self._solver, self._guess, self._shrinking = Solver(game, **options), guess, shrinking
        self.reset()

    def reset(self) -> None:
        """Forget the plan, and go back to stage 0."""
        self.solution: Solution | None = None

    def control(self, state: ArrayLike, parameters: Mapping[str, ArrayLike] | None = None) -> Floats:
        """Take one step.

        Args:
            state: (n,), the present one.
            parameters: values in place of the game's defaults, for this step.

        Returns:
            The joint control, (m,).
        """
        last, horizon = self.solution, self._solver.game.horizon
        stage = last.first_stage + 1 if last is not None and self._shrinking else 0
        if stage == horizon:
            raise RuntimeError(f"all {horizon} stages have been played. Call reset to start again.")
        guess: AnyGuess = self._guess if last is None else last if self._shrinking else last.receded()
        self.solution = solution = self._solver.solve(state, guess, parameters=parameters, first_stage=stage)
        if not solution.finished:
            warnings.warn(f"The control comes from an unfinished solve. {solution.message}", stacklevel=2)
        elif self._breaks_constraints(solution):
            warnings.warn(
                f"The control comes from a plan that is not feasible. {solution.message}", stacklevel=2
            )
        return np.clip(solution.controls[0], *solution.control_bounds[:, 0])

    def _breaks_constraints(self, solution: Solution) -> bool:
        allowed = self._solver.options.violation_price is not None
        return solution.status is Status.INFEASIBLE and solution.residuals.given_up > 0 and not allowed
