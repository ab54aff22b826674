"""The solver's front door."""

import threading
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..games import Game
from ..games.checks import finite_array, whole_number
from .active_set.variants import find_variants
from .core.guesses import AnyGuess, fill_in_states, starting_point
from .core.progress import Progress
from .core.workspace import Workspace
from .lq.merged_stages import MergingWorkspace
from .lq.open_loop import OpenLoopWorkspace
from .lq.passes import follow_policies
from .margins import Margins, levels_by_row
from .options import Options, changed
from .solution import Guess, Solution
from .strategy import find_solution
from .verdict.report import report_solved
from .verdict.run import Run

F = TypeVar("F", bound=Callable[..., Any])


def _exclusive(method: F) -> F:
    """Kernels check no index, so two solves in one workspace could crash the process."""

    @wraps(method)
    def guarded(solver: "Solver", *arguments: Any, **keywords: Any) -> Any:
        if solver._in_use.locked():
            raise RuntimeError("this Solver is in use. Give each thread, and each callback, one of its own")
        with solver._in_use:
            return method(solver, *arguments, **keywords)

    return cast(F, guarded)


class Solver:
    """Solves one game many times without allocating again. Use one per thread.

    It finds a Generalized Feedback Quasi-Nash Equilibrium (Laine, Fridovich-Keil, Chiu and Tomlin, "The
    Computation of Approximate Generalized Feedback Nash Equilibria"): a trajectory and multipliers at
    which, for each player i and stage t, with L = l + f' lambda - h' mu - g' gamma,

        dL/du_i = 0,   dL/du_others = psi,   dL/dx + K_others' psi = lambda of the stage before,
        h = 0,   0 <= g complementary to gamma >= 0,

    where K are the gains of the LQ game around that same trajectory. Equilibria are local: the guess
    picks one.

    Args:
        game: a Game or an LQGame.
        options: fields of `Options`.
    """

    _once = False

    def __init__(self, game: Game, **options: Any) -> None:
        if not isinstance(game, Game):
            raise ValueError(f"game must be a Game or an LQGame, got {game!r}")
        self.game, self.options = game, Options(**options)
        if self.options.information == "open-loop":
            self._work: Workspace = OpenLoopWorkspace(game, self._once)
        elif self.options.singular_stages == "merge":
            self._work = MergingWorkspace(game, self._once)
        else:
            self._work = Workspace(game, self._once)
        self._progress, self._in_use = Progress(self._work), threading.Lock()
        self._last: Solution | None = None  # whose LQ solve is still in the workspace

    def __getstate__(self) -> tuple[Any, ...]:
        return self.game, self.options, self._last, self._work.last_solve

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        game, options, last, arrays = state
        Solver.__init__(self, game, **vars(options))
        self._last = last
        for array, source in zip(self._work.last_solve, arrays, strict=True):
            array[...] = source

    @property
    def releases_gil(self) -> bool:
        """Whether its iterations run no Python, so that solvers on several threads run at once."""
        work, options = self._work, self.options
        return (
            bool(work.calls.size) and not work.merges and options.method != "paper" and not options.callback
        )

    @_exclusive
    def solve(
        self,
        start: ArrayLike,
        guess: AnyGuess = None,
        *,
        parameters: Mapping[str, ArrayLike] | Floats | None = None,
        first_stage: int = 0,
        margins: Margins | None = None,
        **options: Any,
    ) -> Solution:
        """Solve the subgame from `first_stage` to the end.

        Args:
            start: (n,), the state at `first_stage`.
            guess: a Guess, or an earlier Solution that covers these stages. None is zero controls.
            parameters: values for this solve in place of the game's defaults: by name or, which is quicker,
                all as one vector, like `Solution.parameters`.
            margins: levels at which constraints hold in this solve, in place of 0.
            options: for this solve only. `information` and `singular_stages` are fixed with the Solver.
        """
        game, work = self.game, self._work
        state = finite_array(start, "start", (game.state_size,))
        first = whole_number(first_stage, "first_stage", least=0)
        if first >= game.horizon:
            raise ValueError(f"first_stage must be below the horizon, {game.horizon}, got {first_stage}")
        vector = game.parameter_vector(parameters)
        for fixed in ("information", "singular_stages"):
            if fixed in options:
                raise ValueError(f"{fixed} must be given to the Solver, not to one solve")
        settings = changed(self.options, options)
        price, players = settings.violation_price, len(game.control_sizes)
        if isinstance(price, tuple) and len(price) != players:
            raise ValueError(f"violation_price must be one number, or one for each of {players} players")
        iterate, rolls_out = starting_point(work, guess, first)
        levels = None if margins is None else levels_by_row(margins, game, first)
        work.read_game()
        last, self._last, work.first = self._last, None, first
        work.load(iterate)
        if last is not None and guess is last and first > last.first_stage:
            follow_policies(work, state)
        work.point.z[first, : game.state_size], work.evaluator.parameters[:] = state, vector
        work.set_levels(levels)
        self._progress.begin(settings)
        with np.errstate(all="ignore"):  # what is not finite is tested for, and reported in the status
            if rolls_out and not fill_in_states(work):
                guess = Guess(states=work.point.z[first:, : game.state_size])
            solution, in_workspace = find_solution(work, self._progress, settings, guess)
        if in_workspace and not (work.merges or work.is_rescaled):
            self._last = solution
        return solution

    def variants(self, solution: Solution, attempts: int = 100) -> list[Solution]:
        """Other equilibria close to a converged `solution`, whose constraints bind at other stages.

        Each of at most `attempts` searches shifts or toggles the contacts of an active set found so far.
        """
        if not solution.converged:
            raise ValueError(f"solution must have converged, but its status is {solution.status}")
        parameters = self.game.parameter_values(solution.parameters)
        start, first, margins = solution.states[0], solution.first_stage, solution.margins
        self.solve(
            start, solution, parameters=parameters, first_stage=first, margins=margins, accept_saddles=True
        )
        return self._variants_here(attempts)

    @_exclusive
    def _variants_here(self, attempts: int) -> list[Solution]:
        work, self._last = self._work, None
        with np.errstate(all="ignore"):
            run = Run(work, self._progress, self.options, None)
            searches = find_variants(work, self._progress, self.options, run.prices(), attempts)
            found = (report_solved(run, at) for at in searches)
            return [variant for variant in found if variant.converged]


class _SolverForOneSolve(Solver):
    _once = True


def solve(
    game: Game,
    start: ArrayLike,
    guess: AnyGuess = None,
    *,
    parameters: Mapping[str, ArrayLike] | None = None,
    first_stage: int = 0,
    margins: Margins | None = None,
    **options: Any,
) -> Solution:
    """Solve a game once. To solve it many times, keep a Solver.

    Args:
        game: a Game or an LQGame.
        start: (n,), the state at `first_stage`.
        guess: a Guess, or an earlier Solution that covers these stages. None is zero controls.
        parameters: values in place of the game's defaults.
        first_stage: solve the subgame from this stage to the end.
        margins: levels at which constraints hold, in place of 0.
        options: fields of `Options`.
    """
    solver = _SolverForOneSolve(game, **options)
    return solver.solve(start, guess, parameters=parameters, first_stage=first_stage, margins=margins)
