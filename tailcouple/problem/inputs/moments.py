"""How an input's values move when its mean or its standard deviation is changed."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainccinv, gammaincinv, gammaln, log_ndtr, ndtr

from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.inputs.laws import Array, cells
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.inputs.repeated import scores_of_extreme

_EDGES = np.linspace(-9, 9, 4609)
_MATCHED = np.linspace(-4, 4, 9)  # the normal scores at which a family must agree with a law
_NUDGE = 1e-4  # of a standard deviation
_STEP = 0.04  # of a central difference, in normal scores. The bias is about (β × this)² / 6
_LEAST_STRIDE = 0.2  # of an input's usual change over a unit of score
_WILD = 0.01  # of the variance: with more beyond a normal score of 7, it is as good as infinite


def moments(marginal: Marginal) -> tuple[float, float]:
    """The mean and the standard deviation; NaN if the tail is too heavy to have both."""
    own = marginal.steps.edges if marginal.steps else np.empty(0)
    edges = np.union1d(_EDGES, own[np.isfinite(own)])
    z, mass = cells(edges)
    x = marginal.from_scores(z)
    mean = mass @ x
    size = np.abs(x - mean).max()
    squares = mass * ((x - mean) / size) ** 2
    if not squares[np.abs(edges[:-1]) > 7].sum() < _WILD * squares.sum():
        return np.nan, np.nan
    return float(mean), float(size * np.sqrt(squares.sum()))


def _lognormal(z: Array, mean: float, sd: float) -> Array:
    variance = np.log1p((sd / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * z - variance / 2)


def _weibull(z: Array, mean: float, sd: float) -> Array:
    ratio = np.log1p((sd / mean) ** 2)
    power = brentq(lambda t: gammaln(1 + 2 * t) - 2 * gammaln(1 + t) - ratio, 0, 100, xtol=1e-14)
    return mean * np.exp(power * np.log(-log_ndtr(-z)) - gammaln(1 + power))


def _gamma(z: Array, mean: float, sd: float) -> Array:
    shape = (mean / sd) ** 2
    standard = np.where(z < 0, gammaincinv(shape, ndtr(z)), gammainccinv(shape, ndtr(-z)))
    return standard * mean / shape


_FAMILIES: list[Callable[[Array, float, float], Array]] = [_lognormal, _gamma, _weibull]


def rates(marginal: Marginal, z: Array) -> tuple[Array, Array]:
    """dx / d mean and dx / d sd at these normal scores, each with the other moment held.

    A lognormal, gamma or Weibull input stays one. Any other is shifted and stretched, which also
    keeps a normal, Gumbel or uniform input in its family.
    """
    mean, sd = moments(marginal)
    if marginal.support[0] == 0 and not marginal.stepped and mean > 0:
        known, step = marginal.from_scores(_MATCHED), _NUDGE * min(sd, mean)
        for family in _FAMILIES:
            if np.allclose(family(_MATCHED, mean, sd), known, rtol=0, atol=1e-3 * sd):
                return (
                    (family(z, mean + step, sd) - family(z, mean - step, sd)) / (2 * step),
                    (family(z, mean, sd + step) - family(z, mean, sd - step)) / (2 * step),
                )
    return np.ones(len(z)), (marginal.from_scores(z) - mean) / sd


def _rates_of_keys(marginal: Marginal, x: Array, z: Array) -> Array:
    """`rates` at the values `x`, which have the scores `z`, by the moments of one draw before any
    truncation. They are NaN if that law is not known."""
    plain, ends = marginal.untruncated, marginal.one_draw.truncation or [None, None]
    if plain is marginal.stated:
        return np.array(rates(plain, z))
    if plain is None:
        return np.full((2, len(x)), np.nan)
    if ends == [None, None]:
        return np.array(rates(plain, scores_of_extreme(z, 1 / marginal.stated.repeats)))
    # A value keeps its share P of the probability between the bounds a and b, which stay. So with
    # the density f and the rates r before truncation, its own rates are
    #     r(x) - [(1 - P) f(a) r(a) + P f(b) r(b)] / f(x).
    single, t = scores_of_extreme(z, 1 / marginal.stated.repeats), plain.to_scores(x)
    found = np.array(rates(plain, t))
    for end, share in zip(ends, (ndtr(-single), ndtr(single)), strict=True):
        if end is not None and plain.support[0] < end < plain.support[1]:
            bound = plain.to_scores([end])
            with np.errstate(all="ignore"):
                ratio = np.exp((t**2 - bound**2) / 2) * _slope(plain, t) / _slope(plain, bound)
            found -= np.nan_to_num(share * ratio, posinf=0) * np.array(rates(plain, bound))
    return found


def _slope(marginal: Marginal, z: Array) -> Array:
    return (marginal.from_scores(z + 1e-3) - marginal.from_scores(z - 1e-3)) / 2e-3


def moves(law: JointLaw, name: str, u: Array) -> tuple[Array, Array]:
    """For one input at the points `u`: its values a small step below and above, and its `rates`.

    An input with atoms may step between them; any other stays within its range. One with random
    parents is shifted, and stretched about its mean over all their values.
    """
    marginal, (z, quantile) = law.marginal(name), law.given_parents(name, u)
    x, below, above = (quantile(z + step) for step in (0, -_STEP, _STEP))
    usual, widest = (quantile(0 * z + end) - quantile(0 * z - end) for end in (2, 8))
    step = _STEP * np.where(usual > 0, usual, widest) / 4
    ends = np.array([x - step, x + step])
    if not marginal.stepped:
        step = np.maximum((above - below) / 2, _LEAST_STRIDE * step)
        low, high = quantile(np.minimum(z - _STEP, -4.0)), quantile(np.maximum(z + _STEP, 4.0))
        ends = np.clip([x - step, x + step], low, high)
    if law.is_conditional(name) and marginal.untruncated:
        mean, sd = moments(marginal)
        return ends, np.array([np.ones(len(x)), (x - mean) / sd])
    return ends, _rates_of_keys(marginal, marginal.stated.from_scores(z), z)
