"""A Weibull law fitted to one tail of a sample, the other values being censored at the cut."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

# Locations that are tried, as distances below the tail in units of its range.
_GAPS = np.geomspace(1e-4, 1e3, 36)


class WeibullFit(NamedTuple):
    shape: float
    location: float
    scale: float
    log_likelihood: float
    at_limit: bool = False


def fit_at(tail: np.ndarray, censored: int, upper: bool, location: float) -> WeibullFit:
    """Maximum likelihood at a given location. `tail` is sorted; `censored` values lie inside it."""
    cut = tail[0 if upper else -1]
    logs = np.log1p((tail - cut) / (cut - location))
    count, total, top = len(tail), logs.sum(), logs[-1]

    # With h the cumulative hazard at the cut, that at a value is h exp(shape * logs).
    def profile(log_shape: float) -> tuple[float, float]:
        shape = np.exp(log_shape)
        log_sum = shape * top + np.log(np.exp(shape * (logs - top)).sum())

        def slope(log_h: float) -> float:
            h = np.exp(log_h)
            return count - np.exp(log_h + log_sum) + censored * (h / np.expm1(h) if h else 1)

        if upper:
            ends = np.log([count / 2, 2 * (count + censored)]) - log_sum
            with np.errstate(over="ignore"):
                log_h = optimize.brentq(slope, *ends, xtol=1e-14)
            rest = censored * (np.log(-np.expm1(-np.exp(log_h))) if log_h > -40 else log_h)
        else:
            log_h = np.log(count) - np.logaddexp(log_sum, np.log(censored))
            rest = -censored * np.exp(log_h)
        seen = count * (log_shape + log_h) + shape * total - np.exp(log_h + log_sum)
        return seen + rest, log_h

    guess = -np.log(logs.std())
    best = optimize.minimize_scalar(lambda s: -profile(s)[0], bracket=(guess - 1, guess), tol=1e-10)
    shape, log_h = np.exp(best.x), profile(best.x)[1]
    scale = (cut - location) * np.exp(-log_h / shape)
    likelihood = -best.fun - total - count * np.log(cut - location)
    return WeibullFit(float(shape), float(location), float(scale), float(likelihood))


def fit_location(tail: np.ndarray, censored: int, upper: bool) -> WeibullFit | None:
    """The best local maximum over the location too, or None if there is none.

    The likelihood always grows without bound as the location reaches the smallest value with a
    shape below 1, so that end is no estimate. At the far end the law tends to a Gumbel of minima,
    which the last location stands for, marked `at_limit`.
    """

    def at(log_gap: float) -> WeibullFit:
        return fit_at(tail, censored, upper, tail[0] - np.exp(log_gap) * (tail[-1] - tail[0]))

    grid = np.log(_GAPS)
    height = [at(log_gap).log_likelihood for log_gap in grid] + [-np.inf]
    peaks = [i for i in range(1, len(grid)) if height[i - 1] < height[i] >= height[i + 1]]
    if not peaks:
        return None
    i = max(peaks, key=height.__getitem__)
    if i == len(grid) - 1:
        return at(grid[i])._replace(at_limit=True)
    best = optimize.minimize_scalar(
        lambda log_gap: -at(log_gap).log_likelihood,
        bounds=(grid[i - 1], grid[i + 1]),
        method="bounded",
    )
    return at(best.x)
