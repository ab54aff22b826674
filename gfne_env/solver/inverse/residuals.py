"""Whether a fit's residuals look like independent noise of the stated size, as its standard errors assume."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints
from .problem import Trial

# The chance that true noise fails a test. Disturbed play is the usual misfit, and shows in the correlation.
_FALSE_ALARMS, _FALSE_PATTERNS = 0.003, 0.01
_SUSPICIOUS = 0.05  # a correlation with less chance than this widens the errors, even if it raises no doubt
_UNRESOLVED = 100.0  # times the squares that the solver's tolerance may leave: below it nothing is tested


class Diagnosis(NamedTuple):
    """What the residuals show.

    Attributes:
        variance: by which to multiply the inverse of J'J, for errors in units of the stated noise.
        doubts: a sentence for each test that failed.
    """

    variance: float
    doubts: list[str]


class _Sums(NamedTuple):
    """Each has an entry for every state that was observed. A pair is two successive errors of one play."""

    states: Ints
    counts: Floats
    squares: Floats
    pairs: Floats
    products: Floats  # of the pairs, plus what fitting takes from those of independent noise


def diagnose(trial: Trial, slopes: Floats, resolution: float, is_noise_known: bool) -> Diagnosis:
    """Test the residuals' size and their correlation in time, for all states together and for each."""
    count, spare, squares = len(trial.errors), trial.degrees_of_freedom, trial.squares
    estimate = (squares + resolution) / spare if spare > 0 else np.inf
    variance = max(1.0, resolution / count) if is_noise_known else estimate
    if squares <= _UNRESOLVED * resolution:
        return Diagnosis(variance, [])
    if spare <= 0:
        doubts = _excess_without_spare(count, squares) if is_noise_known else []
        return Diagnosis(squares if doubts else variance, doubts)
    sums, doubts = _sums(trial, slopes), []
    if excess := _excess(sums, spare, is_noise_known):
        variance, sentence = excess
        doubts.append(sentence)
    # What successive residuals have in common does not average out, so it counts as one large error.
    systematic = float(np.maximum(sums.products, 0).sum())
    correlation, chance = _correlation(sums) if systematic > variance else (0.0, 1.0)
    if chance < _FALSE_PATTERNS:
        doubts.append(
            f"The residuals are too regular for noise: successive ones correlate by {correlation:.2f}."
        )
    if doubts:
        return Diagnosis(variance + systematic, doubts)
    if chance < _SUSPICIOUS:  # as for the mean of a first-order autoregression
        variance += min(variance * 2 * correlation / (1 - correlation), systematic)
    return Diagnosis(variance, [])


def _excess_without_spare(count: int, squares: float) -> list[str]:
    """No pattern can show. But a minimum fits no worse than the truth, whose errors are the noise itself."""
    from scipy.special import chdtrc  # slow to import

    if chdtrc(count, squares) < _FALSE_ALARMS:
        return [f"The residuals are {np.sqrt(squares / count):.2g} times the stated noise."]
    return []


def _sums(trial: Trial, slopes: Floats) -> _Sums:
    """With the hat matrix H, residuals i and j of independent noise have the covariance -variance H_ij."""
    from scipy.linalg import orth  # slow to import

    errors, basis = (
        trial.errors,
        orth(slopes / np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)),
    )
    plays, _, of_entry = np.nonzero([play.trajectory.seen for play in trial.plays])
    states, rows = np.unique(of_entry), []
    for state in states:
        own = np.flatnonzero(of_entry == state)
        is_pair = plays[own[1:]] == plays[own[:-1]]
        earlier, later = own[:-1][is_pair], own[1:][is_pair]
        squares = errors[own] @ errors[own]
        taken = squares / len(own) * np.sum(basis[earlier] * basis[later])
        rows.append([len(own), squares, len(later), errors[earlier] @ errors[later] + taken])
    return _Sums(states, *np.array(rows, float).T)


def _excess(sums: _Sums, spare: int, is_noise_known: bool) -> tuple[float, str] | None:
    """The largest variance of a state and what to say, if the residuals are too large or too unequal."""
    from scipy.special import chdtrc, fdtrc  # slow to import

    states, counts, squares, _, _ = sums
    freedoms = counts * spare / counts.sum()
    variances, total = squares / freedoms, squares.sum()
    if is_noise_known and chdtrc(spare, total) < _FALSE_ALARMS:
        return variances.max(), f"The residuals are {np.sqrt(total / spare):.2g} times the stated noise."
    if is_noise_known:
        chances, ratios, than = chdtrc(counts, squares), variances, "the stated noise"
    else:  # a lone state has no others, and its chance is NaN
        ratios = variances / ((total - squares) / (spare - freedoms))
        chances, than = fdtrc(freedoms, spare - freedoms, ratios), "the others, so give each state's `noise`"
    worst = int(np.argmin(chances))
    if not chances[worst] < _FALSE_ALARMS / len(states):
        return None
    sentence = f"The residuals of state {states[worst]} are {np.sqrt(ratios[worst]):.2g} times {than}."
    return variances[worst], sentence


def _correlation(sums: _Sums) -> tuple[float, float]:
    """That of successive residuals, and the chance of one so high: in all states, or in one if that is less.

    For independent noise, the correlation of n pairs is about normal, with the variance 1 / n.
    """
    from scipy.special import ndtr  # slow to import

    _, counts, squares, pairs, products = (each[(sums.pairs > 0) & (sums.squares > 0)] for each in sums)
    correlations = np.minimum(products / pairs / (squares / counts), 1.0)
    overall, scores = correlations @ pairs / pairs.sum(), correlations * np.sqrt(pairs)
    together, alone = ndtr(-overall * np.sqrt(pairs.sum())), ndtr(-scores.max()) * len(scores)
    return (overall, together) if together <= alone else (correlations[scores.argmax()], alone)
