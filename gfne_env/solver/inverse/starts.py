"""What the entries of a start that were not observed may have been, by the dynamics alone.

Positions do not tell whether a car drives forwards or, turned round, in reverse. Only the players' costs do,
and a descent cannot cross from one account to the other. So the accounts are found here first, by least
squares on the first stages, with controls that are free but linear in time. The seeds are a few random ones,
and then the best account with each hidden angle turned by halves.
"""

from typing import NamedTuple

import casadi
import numpy as np

from ...arrays import Floats
from ...compiler.expressions.columns import SYMBOLIC
from ...compiler.kernels import Flags, Ints
from ...games import Game
from .arguments import Trajectory

_LEAST_STAGES, _SHARE_OF_STAGES = 8, 0.25  # of those observed, over which the controls are taken as linear
_SEEDS = 6  # the plain start, and others that are standard normal about it
_TURNS = np.pi * np.array([0, 1, -1, 2])  # from within a quarter turn of 0, they reach from -pi to 2 pi
_EVALUATIONS = 30  # from each seed
_RIDGE = 1e-4  # towards the seed, for what the observations leave free. Errors are shares of the motion
_AS_GOOD = 2.0  # times the least squares, within which an account is kept
_EXACT = 1e-3  # the share of the motion below which all errors are as good
_DISTINCT = 0.2  # of its size, or of 1 if that is more, by which some entry of two accounts differs


class Accounts(NamedTuple):
    """The values that one subsystem's entries of the start may have.

    Attributes:
        states: the indices of those entries.
        values: the accounts. Those of positive speeds and amounts come first, and then the nearest to the
            plain start.
    """

    states: Ints
    values: list[Floats]


class _End(NamedTuple):
    """Where least squares ended: the start and then the controls, and the squares of each state's errors."""

    variables: Floats
    squares: Floats


def accounts_of_start(game: Game, trajectory: Trajectory) -> list[Accounts]:
    """They are listed for each independent subsystem whose start is neither all known nor all observed."""
    is_hidden, plain = trajectory.unknown & ~trajectory.seen[0], trajectory.plain_start()
    if not is_hidden.any():
        return []
    window, generator = _Window(game, trajectory), np.random.default_rng(0)
    seeds = [plain, *(plain + is_hidden * generator.normal(size=len(plain)) for _ in range(_SEEDS - 1))]
    ends = list(filter(None, (window.fit(np.pad(seed, (0, 2 * game.control_size))) for seed in seeds)))
    found = []
    for states in _subsystems(game) if ends else ():
        if len(hidden := states[is_hidden[states]]):
            best = _good_ends(window, ends, states, plain)[0]
            is_angle = np.array([_is_angle(window, best, states, entry) for entry in hidden])
            others = hidden[~is_angle]
            turned = [end for angle in hidden[is_angle] for end in _turned(window, best, angle, others)]
            good = [end.variables for end in _good_ends(window, ends + turned, states, plain)]
            good.sort(key=lambda variables: np.count_nonzero(variables[others] < 0))
            found.append(Accounts(states, _distinct([variables[states] for variables in good])))
    return found


def _subsystems(game: Game) -> list[Ints]:
    """The sets of states that neither the dynamics nor a common control join to any other."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    layout, size = game.derivatives.layout(game.runs), game.state_size + game.control_size
    joined = np.zeros((size, size), bool)
    joined[layout.dynamics_row, layout.dynamics_column] = True
    labels = connected_components(joined, directed=False)[1][: game.state_size]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _good_ends(window: "_Window", ends: list[_End], states: Ints, plain: Floats) -> list[_End]:
    """Those that explain the subsystem about as well as any, with the nearest to the plain start first."""
    most = window.as_good_as(min(end.squares[states].sum() for end in ends), states)
    good = [end for end in ends if end.squares[states].sum() <= most]
    return sorted(good, key=lambda end: np.abs(end.variables[states] - plain[states]).sum())


def _is_angle(window: "_Window", end: _End, states: Ints, entry: int) -> bool:
    """Whether a whole turn of the entry explains the subsystem as well."""
    turned = end.variables.copy()
    turned[entry] += 2 * np.pi
    return bool(window.squares(turned)[states].sum() <= window.as_good_as(end.squares[states].sum(), states))


def _turned(window: "_Window", end: _End, angle: int, others: Ints) -> list[_End]:
    """The ends from each half turn of an angle. One of the other entries may change its sign to make up."""
    ends, nearest = [], (end.variables[angle] + np.pi / 2) % np.pi - np.pi / 2
    for turn in _TURNS:
        seeds = np.tile(end.variables, (1 + len(others), 1))
        seeds[:, angle] = nearest + turn
        seeds[1 + np.arange(len(others)), others] *= -1
        ends.append(window.fit(min(seeds, key=lambda seed: window.squares(seed).sum())))
    return list(filter(None, ends))


def _distinct(accounts: list[Floats]) -> list[Floats]:
    kept: list[Floats] = []
    for account in accounts:
        apart = _DISTINCT * np.maximum(np.abs(account), 1.0)
        if all((np.abs(account - other) > apart).any() for other in kept):
            kept.append(account)
    return kept


class _Window:
    """The errors of the first stages, as a function of the start and of the first and last controls."""

    def __init__(self, game: Game, trajectory: Trajectory) -> None:
        observed_stages = np.flatnonzero(trajectory.seen.any(axis=1))
        count = max(_LEAST_STAGES, int(_SHARE_OF_STAGES * len(observed_stages)))
        stages, n, m = int(observed_stages[:count][-1]) + 1, game.state_size, game.control_size
        self._seen = seen = trajectory.seen[:stages]
        self._is_free: Flags = np.pad(trajectory.unknown, (0, 2 * m), constant_values=True)
        observed, noise = trajectory.observed[:stages], trajectory.noise[:stages]
        motion = np.nanmax(np.ptp(trajectory.filled_in(np.zeros(n))[:stages], axis=0) / noise) or 1.0
        with SYMBOLIC:
            variables = casadi.SX.sym("variables", n + 2 * m)
            start, first, last = casadi.vertsplit(variables, [0, n, n + m, n + 2 * m])
            states = [start]
            for t in range(stages - 1):
                control = first + (last - first) * (t / stages)
                states.append(game.run_at(t).function(states[-1], control, trajectory.parameters)[0])
            at_seen = casadi.vertcat(*states)[np.flatnonzero(seen).tolist()]
            errors = (at_seen - observed[seen]) / (noise[seen] * motion)
            self._errors = casadi.Function("errors", [variables], [errors])
            self._slopes = casadi.Function("slopes", [variables], [casadi.jacobian(errors, variables)])

    def as_good_as(self, squares: float, states: Ints) -> float:
        """The most squares that explain those states as well as the given ones do."""
        return float(_AS_GOOD * squares + _EXACT**2 * self._seen[:, states].sum())

    def squares(self, variables: Floats) -> Floats:
        """Those of each state's errors."""
        squares = np.zeros(self._seen.shape)
        squares[self._seen] = _evaluated(self._errors, variables).ravel() ** 2
        return squares.sum(axis=0)

    def fit(self, seed: Floats) -> _End | None:
        """Least squares in all that is unknown. It is None if the seed is not finite."""
        from scipy.optimize import least_squares  # slow to import

        moves = np.eye(len(seed))[:, self._is_free]
        ridge = _RIDGE * np.eye(moves.shape[1])

        def errors(x: Floats) -> Floats:
            return np.concatenate([_evaluated(self._errors, seed + moves @ x).ravel(), ridge @ x])

        def slopes(x: Floats) -> Floats:
            every = _evaluated(self._slopes, seed + moves @ x)
            return np.vstack([np.where(np.isfinite(every), every, 0.0) @ moves, ridge])

        if not np.isfinite(self.squares(seed)).all():
            return None
        x = least_squares(errors, np.zeros(len(ridge)), slopes, ftol=_EXACT, max_nfev=_EVALUATIONS).x
        return _End(seed + moves @ x, self.squares(seed + moves @ x))


def _evaluated(function: casadi.Function, variables: Floats) -> Floats:
    with SYMBOLIC:
        return function(variables).full()
