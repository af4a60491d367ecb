"""The shape of the scatter: a quantile function Q of the own score z, with mean 0 and variance 1.

log Q'(z) is a sum of smooth steps, so each parameter is about the rate at which Q steepens near one
score. All 0 is the normal law, all alike a lognormal one, and a rise toward both ends gives heavy
tails. No shape has a bound. A parameter at scores that no run has reached keeps its prior's doubt.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.surrogate.inference.censoring import EQUAL, OVER
from tailcouple.algorithm.surrogate.jit import njit_cached
from tailcouple.problem.records import Family

_STEP = 0.05
_Z = np.arange(-160, 161) * _STEP
_LOG_ROOT = np.log(2 * np.pi) / 2
_WEIGHTS = np.exp(-(_Z**2) / 2 - _LOG_ROOT) * _STEP
_SPACING = 1.3
_CENTRES = _SPACING * (np.arange(6) - 1.5)
_STEPS = _SPACING * ndtr((_Z[:, None] - _CENTRES) / (0.6 * _SPACING))
_NUDGE = 1e-5
_LARGEST_SCORE, _ASYMPTOTIC = 1e4, 30.0

SIZE = len(_CENTRES)


class Prior(NamedTuple):
    """The parameters are `mean` plus `root` times standard normal weights."""

    chance: float
    mean: Array
    root: Array


def _prior(chance: float, mean: Array, common: float, local: float, tails: float = 0) -> Prior:
    """The parameters differ from `mean` by one `common` amount, and by a `local` one that changes
    over about two scores, and is larger far out; and by one that makes both `tails` heavier."""
    gaps, sizes = (_CENTRES[:, None] - _CENTRES) / 2, local * np.hypot(1, _CENTRES / 4)
    covariance = common**2 + np.outer(sizes, sizes) * np.exp(-np.abs(gaps))
    covariance += np.outer(*[tails * _CENTRES.clip(-2, 2)] * 2)
    return Prior(chance, mean, np.linalg.cholesky(covariance))


def _gumbel() -> Array:
    """The parameters that are nearest to the Gumbel law of maxima, over the scores that matter."""
    z = _Z[(_Z > -2.5) & (_Z < 5.5)]
    log_slopes = -(z**2) / 2 - log_ndtr(z) - np.log(-log_ndtr(z))
    return np.interp(_CENTRES, z, np.gradient(log_slopes, z))


# A named law is never exact, so each has a little room. "Lognormal" is the normal one after a warp.
FAMILIES: dict[Family, Prior] = {
    "normal": _prior(0.3, np.zeros(SIZE), 0.03, 0.03),
    "gumbel": _prior(0.3, _gumbel(), 0.05, 0.03),
    "mirrored gumbel": _prior(0.1, np.minimum(-0.33 + 0.02 * _CENTRES, -0.3), 0.05, 0.03),
    "general": _prior(0.22, np.zeros(SIZE), 0.25, 0.15),
    "irregular": _prior(0.08, np.zeros(SIZE), 0.5, 0.25, 0.35),
}


def _tabulated(theta: Array) -> tuple[Array, Array]:
    """Q and log Q' on the grid, with a row for each row of parameters."""
    log_slopes = np.clip(theta, -2.5, 2.5) @ _STEPS.T
    slopes = np.exp(log_slopes)
    q = (np.cumsum(slopes, axis=-1) - slopes / 2) * _STEP
    q -= (q @ _WEIGHTS)[..., None]
    sd = np.sqrt(q**2 @ _WEIGHTS)[..., None]
    return q / sd, log_slopes - np.log(sd)


def _cells(z: Array) -> tuple[Array, Array]:
    """Where the scores lie on the grid. Beyond it, the tables go on straight."""
    place = (z - _Z[0]) / _STEP
    cell = np.clip(place.astype(int), 0, len(_Z) - 2)
    return cell, place - cell


def quantiles(theta: Array, z: Array) -> Array:
    """By row of parameters, Q at the scores."""
    (cell, part), q = _cells(z), _tabulated(theta)[0]
    return q[..., cell] * (1 - part) + q[..., cell + 1] * part


class Shape:
    """Derivatives are by the location, by the log scale, and by the parameters."""

    def __init__(self, theta: Array) -> None:
        self.theta = theta
        q, log_slopes = _tabulated(theta + _NUDGE * np.eye(SIZE + 1, SIZE, -1))
        self._q = q[0]
        ones = np.ones(len(_Z))
        self._moves = np.vstack([ones, q[0], (q[1:] - q[0]) / _NUDGE]).T
        stretches = np.vstack([0 * ones, ones, (log_slopes[1:] - log_slopes[0]) / _NUDGE]).T
        # How far each parameter lowers the score of a value, and what the score costs in density.
        lowers = self._moves * np.exp(-log_slopes[0])[:, None]
        bends = np.gradient(log_slopes[0], _STEP)
        self._table = np.column_stack([log_slopes[0], lowers, bends[:, None] * lowers - stretches])

    def moves(self, z: Array) -> Array:
        """Along a last axis, the derivatives of a value over the scale: 1, Q, and those of Q."""
        (cell, part), table = _cells(z), self._moves
        return table[cell] + part[..., None] * (table[cell + 1] - table[cell])

    def scores(self, residuals: Array) -> Array:
        """The way back from Q."""
        cell = np.clip(np.searchsorted(self._q, residuals) - 1, 0, len(_Z) - 2)
        part = (residuals - self._q[cell]) / (self._q[cell + 1] - self._q[cell])
        return np.clip(_Z[cell] + _STEP * part, -_LARGEST_SCORE, _LARGEST_SCORE)

    def likelihood(
        self, values: Array, sides: Array, rows: Array, location: Array, scale: Array, shares: Array
    ) -> tuple[Array, Array, Array]:
        """Each value's log density, or the log chance of lying on its side. Then by point, the
        gradient of those, and the information in the bounds. `rows` are the values' points. All are
        means over nodes with these `shares`, at which each point has a location and a scale."""
        nodes = np.ascontiguousarray(location), np.ascontiguousarray(scale), shares
        return _likelihood(values, sides, rows, *nodes, self._q, self._table)

    @cached_property
    def information(self) -> Array:
        """Fisher's, of one run, if the scale is 1."""
        gradients = _Z[:, None] * self._table[:, 1 : SIZE + 3] + self._table[:, SIZE + 3 :]
        return gradients.T * _WEIGHTS @ gradients


@njit_cached
def _likelihood(
    values: Array,
    sides: Array,
    rows: Array,
    location: Array,
    scale: Array,
    shares: Array,
    q: Array,
    table: Array,
) -> tuple[Array, Array, Array]:
    size, log_scale = SIZE + 2, np.log(scale)
    logs, gradients = np.zeros(len(values)), np.zeros((scale.shape[1], size))
    information, row = np.zeros((scale.shape[1], size, size)), np.empty(table.shape[1])
    for node, share in enumerate(shares):
        for run, point in enumerate(rows):
            residual = (values[run] - location[node, point]) / scale[node, point]
            cell = min(max(np.searchsorted(q, residual) - 1, 0), len(q) - 2)
            part = (residual - q[cell]) / (q[cell + 1] - q[cell])
            part = min(max(part, -_LARGEST_SCORE / _STEP), _LARGEST_SCORE / _STEP)
            z = _Z[cell] + _STEP * part
            for k in range(len(row)):
                row[k] = table[cell, k] + part * (table[cell + 1, k] - table[cell, k])
            row[1] /= scale[node, point]
            row[1 + size] /= scale[node, point]
            if sides[run] == EQUAL:
                logs[run] -= share * (z * z / 2 + _LOG_ROOT + row[0] + log_scale[node, point])
                for k in range(size):
                    gradients[point, k] += share * (z * row[1 + k] + row[1 + size + k])
                continue
            sign = 1 if sides[run] == OVER else -1
            t = sign * z
            if t < _ASYMPTOTIC:
                log = math.log(math.erfc(t / math.sqrt(2)) / 2)
                hazard = math.exp(-t * t / 2 - _LOG_ROOT - log)
            else:
                hazard = t + 1 / t
                log = -t * t / 2 - _LOG_ROOT - math.log(hazard)
            logs[run] += share * log
            curvature = share * min(max(hazard * (hazard - t), 0.0), 1.0)
            for k in range(size):
                gradients[point, k] += share * sign * hazard * row[1 + k]
                for j in range(size):
                    information[point, k, j] += curvature * row[1 + k] * row[1 + j]
    return logs, gradients, information
