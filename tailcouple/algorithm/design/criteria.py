"""The two criteria of [ChenWelch], and the search of a candidate set with one of them."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.special import ndtr

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.sampling.points import PointSet
from tailcouple.algorithm.surrogate.system import System
from tailcouple.errors import SettingsError, TailcoupleError
from tailcouple.problem.method import Method
from tailcouple.problem.settings import suggest

Criterion = Callable[[Array, Array], Array]
"""Scores candidates by their predicted exceedance and its standard deviation; the largest wins."""

_SHORTLIST = 400  # from each part of the set. Shorter is faster, and may lose the best
_MAY_CRASH = -0.5  # the crash score above which a candidate is passed over


def expected_improvement(exceedance: Array, sd: Array, alpha: float) -> Array:
    """E max(0, α² sd² - Y²) for Y ~ N(exceedance, sd²) [Ranjan]."""
    z = np.abs(exceedance) / sd
    u1, u2 = -z - alpha, -z + alpha
    f1, f2 = (np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi) for u in (u1, u2))
    inside = ndtr(u2) - ndtr(u1)
    return sd**2 * ((alpha**2 - z**2 - 1) * inside + u2 * f2 - u1 * f1 + 2 * z * (f2 - f1))


def discrepancy(exceedance: Array, sd: Array, epsilon: float) -> Array:
    """-√(exceedance² + ε) / sd: minus the standardised distance from the threshold."""
    return -np.hypot(exceedance, np.sqrt(epsilon)) / sd


def criterion_of(
    method: Method, plugins: Callable[[], Mapping[str, Criterion]] = dict
) -> Criterion:
    known: dict[str, Criterion] = {
        "discrepancy": partial(discrepancy, epsilon=method.epsilon),
        "ei": partial(expected_improvement, alpha=method.alpha),
    }
    if method.criterion not in known:
        known = {**plugins(), **known}
    if method.criterion not in known:
        raise SettingsError(
            f"method.criterion is {method.criterion!r}. {suggest(method.criterion, known)}"
        )
    return known[method.criterion]


def rank(system: System, candidates: PointSet, criterion: Criterion) -> tuple[Array, Array]:
    """The best candidates and their scores, best first.

    A few draws make a shortlist, and all of them rank it.
    """
    lists = []
    for index in range(candidates.parts):
        u = candidates.part(index)[0].u
        rough = _scores(system.screening(), u, criterion)
        lists.append(u[np.argsort(-rough, kind="stable")[:_SHORTLIST]])
    u = np.vstack(lists)
    scores = _scores(system, u, criterion)
    order = np.argsort(-scores, kind="stable")
    return u[order], scores[order]


def _scores(system: System, u: Array, criterion: Criterion) -> Array:
    """The criterion for the output that decides whether each point fails."""
    points = system.points(u)
    exceedances, scores = system.predict(points, everywhere=True)
    deciding = system.deciding(scores), np.arange(len(u))
    mean, score = exceedances[deciding] - system.level, scores[deciding]
    # A quantile is the prediction at some point, where either may be 0 and the other only nearly.
    sd = np.divide(mean, score, out=np.full(len(u), 1e-100), where=(score != 0) & (mean != 0))
    values = np.asarray(criterion(mean, sd), dtype=float)
    if values.shape != mean.shape or np.isnan(values).any():
        raise TailcoupleError("The criterion should give one number, not NaN, for each candidate.")
    return np.where(system.crash_score(points) > _MAY_CRASH, -np.inf, values)
