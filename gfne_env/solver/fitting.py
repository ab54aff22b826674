"""The inverse game: the parameters under which equilibrium play looks most like what was observed."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..games import Game
from ..games.checks import finite_array, whole_number
from .fit_problem import FitProblem, checked_trajectories
from .many import Parameters, for_each
from .sensitivity import Input, require_parameter
from .solution import Solution, Status
from .solver import AnyGuess, Solver

_ENTRY = re.compile(r"(.+?)\s*\[\s*(\d+(?:\s*,\s*\d+)*)\s*\]")
_ANY_START = 1e100  # noise can put an observed start outside the constraints that it decides
_STOP = 1e-6  # the relative change in the unknowns or the squared error at which least squares ends
_NO_EFFECT = 1e-7  # of the strongest effect of any unknown, which is about the derivatives' own error
_DEPENDENT, _COARSELY_DEPENDENT = 1e-5, 1e-2  # the same for singular values, with exact solutions and without
_INVOLVED = 0.05  # of a direction that changes nothing
_VAGUE = 0.5  # of a parameter's size: a larger standard error leaves it undetermined


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The outcome of `fit_parameters`.

    Attributes:
        parameters: the fitted ones by name, whole, as a solve takes them.
        solutions: the equilibrium with those, for each trajectory. Its first state is the fitted start.
        residual: the root mean square of their differences from the observed entries.
        standard_errors: like `parameters`, by linearisation. They are infinite where the data say nothing,
            and zero in entries that were not fitted.
        undetermined: the entries that the data do not determine, such as "weight" or "goal[1]".
        warning: names those, and anything else that makes the fit doubtful. None if there is nothing.
        success: whether least squares ended at a minimum, and all the solutions are converged or smoothed.
        evaluations: how many values of the parameters were tried.
    """

    parameters: dict[str, Floats]
    solutions: tuple[Solution, ...] = field(repr=False)
    residual: float
    standard_errors: dict[str, Floats]
    undetermined: tuple[str, ...]
    warning: str | None
    success: bool
    evaluations: int


def fit_parameters(
    game: Game,
    states: ArrayLike | Sequence[ArrayLike],
    names: str | Sequence[str],
    *,
    noise: ArrayLike | None = None,
    starts: ArrayLike | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    parameters: Parameters | Sequence[Parameters] = None,
    guess: AnyGuess | Sequence[AnyGuess] = None,
    max_evaluations: int = 100,
    **options: Any,
) -> Fit:
    """Fit parameters of a game to observed play, by SciPy's least squares from the game's defaults.

    The fit is local, in the parameters and in the equilibrium. The game is left as it is. Any `Fit.warning`
    is also issued.

    Args:
        game: a Game with parameters.
        states: one trajectory (stages, n) from stage 0, or a list of them. NaN marks a missing entry, and a
            trajectory may end early.
        names: the parameters to fit, or single entries of them such as "goals[1, 2]".
        noise: the standard deviation of the observations, as one number or (n,). None takes all states to be
            equally noisy, and estimates it.
        starts: (n,) or one for each trajectory, if they are known exactly. Otherwise they are fitted too.
        bounds: (lower, upper) for any of the `names`. None is no bound.
        parameters: values in place of the game's defaults, for all the trajectories or a list for each.
        guess: for the first solves, likewise. It is tried beside the observed states themselves.
        max_evaluations: the most values of the parameters to try.
        options: fields of `Options`.
    """
    from scipy.optimize import least_squares  # slow to import

    solver = Solver(game, **{"start_tolerance": _ANY_START} | options)
    observed, entries = checked_trajectories(game, states), _entries(game, names)
    deviations = finite_array(1.0 if noise is None else noise, "noise")
    if deviations.shape not in ((), (game.state_size,)) or not (deviations > 0).all():
        raise ValueError(f"noise must be positive, and one number or {game.state_size}, got {noise!r}")
    known = for_each(parameters, "parameters", len(observed), "trajectories")
    problem = FitProblem(solver, observed, list(entries), deviations, known, starts)
    limits = problem.limits(entries, bounds or {})
    budget = whole_number(max_evaluations, "max_evaluations")
    problem.begin(for_each(guess, "guess", len(observed), "trajectories"))
    result = least_squares(
        problem.errors,
        problem.best,
        problem.slopes,
        limits,
        ftol=_STOP,
        xtol=_STOP,
        gtol=None,
        max_nfev=budget,
    )
    fit = _report(problem, result, is_noise_known=noise is not None)
    if fit.warning:
        warnings.warn(fit.warning, stacklevel=2)
    return fit


def _entries(game: Game, names: str | Sequence[str]) -> dict[Input, str]:
    """Each with the name that asked for it."""
    entries: dict[Input, str] = {}
    for given in [names] if isinstance(names, str) else names:
        match = _ENTRY.fullmatch(given) if isinstance(given, str) and given not in game.parameters else None
        require_parameter(game, name := match[1] if match else given)
        places = list(np.ndindex(game.parameters[name].shape))
        at = tuple(map(int, match[2].split(","))) if match else ()
        if not (chosen := [place for place in places if place[: len(at)] == at]):
            raise ValueError(f"there is no entry {given!r}: {name} has shape {game.parameters[name].shape}")
        entries |= {Input(name, place): given for place in chosen}
    if not entries:
        raise ValueError(f"names must list at least one parameter; the game has {list(game.parameters)}")
    return entries


def _report(problem: FitProblem, result: Any, is_noise_known: bool) -> Fit:
    solutions, (_, values) = problem.solutions, problem.inputs(problem.best, 0)
    spare = len(result.fun) - len(result.x)
    variance = 1.0 if is_noise_known else problem.least / spare if spare > 0 else np.inf
    dependent = _DEPENDENT if all(each.converged for each in solutions) else _COARSELY_DEPENDENT
    deviations = _standard_errors(result.jac, variance, dependent) * problem.sizes
    errors, undetermined = {str(e.name): np.zeros_like(values[str(e.name)]) for e in problem.entries}, []
    for entry, deviation, size in zip(problem.entries, deviations, problem.sizes, strict=False):
        errors[str(entry.name)][entry.at] = deviation
        if deviation > _VAGUE * max(size, abs(values[str(entry.name)][entry.at])):
            undetermined.append(str(entry))
    is_verified = all(each.status is not Status.APPROXIMATE for each in solutions)
    doubts = {
        f"The data do not determine {', '.join(undetermined)}: other values fit as well.": undetermined,
        f"The fit stopped at max_evaluations, {result.nfev}, short of a minimum.": not result.success,
        "Some fitted solution is only approximate, and so is the fit.": not is_verified,
    }
    misses = np.array([each.states for each in solutions]) - problem.observed
    return Fit(
        parameters={name: values[name] for name in errors},
        solutions=tuple(solutions),
        residual=float(np.sqrt(np.nanmean(np.square(misses)))),
        standard_errors=errors,
        undetermined=tuple(undetermined),
        warning=" ".join(text for text, holds in doubts.items() if holds) or None,
        success=bool(result.success and is_verified),
        evaluations=result.nfev,
    )


def _standard_errors(slopes: Floats, variance: float, dependent: float) -> Floats:
    """The roots of the diagonal of variance (J' J)^-1. Infinite for any part of J's null space."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths <= _NO_EFFECT * lengths.max()] = np.inf
    square = np.vstack([slopes / lengths, np.zeros((len(lengths),) * 2)])  # there may be too few rows
    _, values, directions = np.linalg.svd(square, full_matrices=False)
    is_seen = values > dependent * values[0]
    spreads = np.linalg.norm(directions[is_seen] / values[is_seen, None], axis=0) / lengths
    is_free = np.linalg.norm(directions[~is_seen], axis=0) > _INVOLVED
    return np.where(is_free | np.isinf(variance), np.inf, np.sqrt(min(variance, 1e300)) * spreads)
