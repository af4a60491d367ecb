"""A Gaussian process as a sum of features with standard normal weights, and its kernel's tuning.

The features are those of a pivoted Cholesky factor, which stops when what is left of the process
could no longer be seen through the runs' scatter. That rest is kept as doubt. So the cost grows
only in proportion to the runs.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.surrogate.coordinates import Coordinates
from tailcouple.algorithm.surrogate.inference import laplace
from tailcouple.algorithm.surrogate.inference.hyperparameters import PRIORS, input_priors
from tailcouple.algorithm.surrogate.kernel import SCALARS, Layered
from tailcouple.algorithm.surrogate.process import EVERY, whitening

Role = Literal["location", "scale", "gate"]

# The mean and sd of the log size for one normal score of the inputs, and those of the constant.
# The runs span 1, and a gate is in units of its own scatter.
_ROLES: dict[Role, tuple[float, float, float, float]] = {
    "location": (math.log(0.1), 1.5, 0.0, 2.0),
    "scale": (math.log(0.15), 0.7, math.log(0.03), 2.5),
    "gate": (0.0, 1.0, 0.0, 5.0),
}
_UNSEEN = 0.2  # the rest of the process, summed over the runs in units of their scatter's variance
_MOST_FEATURES = 160  # and two for each input
_TUNING_POINTS, _TUNING_STEPS = 200, 6
_FARTHEST = 5.0  # prior standard deviations
_VAGUE = 1e-6  # a precision that says nothing


@lru_cache(maxsize=8)
def _priors(role: Role, coordinates: Coordinates) -> Array:
    """The means and sds of the log size, and then of the kernel's parameters."""
    kernel = [*(PRIORS[name] for name in SCALARS), *input_priors(coordinates)]
    return np.array([_ROLES[role][:2], *(prior[:2] for prior in kernel)]).T


def typical(d: int) -> Array:
    return np.zeros(1 + len(SCALARS) + 2 * d)


@dataclass(frozen=True)
class Kernel:
    """`xi` are its hyperparameters, each standard normal a priori."""

    role: Role
    xi: Array
    coordinates: Coordinates

    @cached_property
    def theta(self) -> Array:
        means, sds = _priors(self.role, self.coordinates)
        return means + sds * self.xi.clip(-_FARTHEST, _FARTHEST)

    @property
    def layered(self) -> Layered:
        return Layered(self.theta[None, 1:])

    @property
    def variance(self) -> float:
        return math.exp(2 * self.theta[0])

    @property
    def constant(self) -> tuple[float, float]:
        """The prior's mean and variance."""
        return _ROLES[self.role][2], _ROLES[self.role][3] ** 2

    def between(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The covariances of `a` with `b`, and the variances of `b`."""
        (covariances,), (variances,) = self.layered.between(a, b, EVERY)
        size, constant = self.variance, self.constant[1]
        return size * covariances + constant, size * variances + constant


@dataclass(frozen=True, eq=False)
class Surface:
    kernel: Kernel
    pivots: Array
    whiten: Array

    @classmethod
    def through(cls, kernel: Kernel, x: Array, precision: Array) -> "Surface":
        """With features enough for points `x`, at which the runs have this precision."""
        most = min(len(x), _MOST_FEATURES + 2 * x.shape[2])
        prior = kernel.between(x[:0], x)[1]
        rest, rows, pivots = prior.copy(), np.empty((most, len(x))), list[int]()
        while len(pivots) < most and not (pivots and rest @ precision < _UNSEEN):
            j, k = int(np.argmax(rest * (precision + _VAGUE))), len(pivots)
            if not rest[j] > 0:
                break
            covariances = kernel.between(x[j : j + 1], x)[0][0]
            rows[k] = (covariances - rows[:k, j] @ rows[:k]) / rest[j] ** 0.5
            rest -= rows[k] ** 2
            rest[rest < 1e-11 * prior] = 0
            pivots.append(j)
        return cls(kernel, x[pivots], lapack.dtrtri(np.tril(rows[: len(pivots), pivots].T), 1)[0])

    def __len__(self) -> int:
        return len(self.pivots)

    def features(self, x: Array) -> tuple[Array, Array]:
        """By point: the features, and the variance of the rest."""
        covariances, variances = self.kernel.between(self.pivots, x)
        features = covariances.T @ self.whiten.T
        return features, np.maximum(variances - np.einsum("ij,ij->i", features, features), 0)

    def mean(self, x: Array, weights: Array) -> Array:
        return (
            self.kernel.constant[0] + weights @ self.whiten @ self.kernel.between(self.pivots, x)[0]
        )

    def rest(self, x: Array, features: Array) -> Array:
        """The covariance of the rest among the points that have these features."""
        return self.kernel.between(x, x)[0] - features @ features.T


class _Tuning:
    """The evidence for a kernel, from values with known variances, as a `laplace.Posterior`."""

    log_prior_precision = 0.0

    def __init__(self, kernel: Kernel, x: Array, y: Array, noise: Array) -> None:
        self.kernel, self.xi, self._data = kernel, kernel.xi, (x, y, noise)
        self._covariance = kernel.between(x, x)[0]
        self._whiten = whitening(self._covariance + np.diag(noise))
        self._whitened = self._whiten @ (y - kernel.constant[0])
        squares = self._whitened @ self._whitened + self.xi @ self.xi
        self.log_posterior = float(np.log(self._whiten.diagonal()).sum() - squares / 2)

    def at(self, xi: Array) -> "_Tuning":
        return _Tuning(replace(self.kernel, xi=xi), *self._data)

    def slopes(self) -> tuple[Array, Array]:
        """The gradient, and the average information [Gilmour]."""
        kernel, whiten, x = self.kernel, self._whiten, self._data[0]
        alpha, own = self._whitened @ whiten, 2 * (self._covariance - kernel.constant[1])
        weights = (np.outer(alpha, alpha) - whiten.T @ whiten) / 2
        traces, pulls = kernel.layered.derivatives(x, weights, alpha)
        sds = _priors(kernel.role, kernel.coordinates)[1]
        gradient = np.append(np.sum(weights * own), kernel.variance * traces) * sds
        root = whiten @ np.column_stack([own @ alpha, kernel.variance * pulls]) * sds
        return gradient - self.xi, root.T @ root / 2 + np.eye(len(sds))


def tuned(
    kernel: Kernel, x: Array, fitted: Array, gradient: Array, precision: Array
) -> tuple[Kernel, float]:
    """A better kernel, and the log of its prior probability. The runs at points `x` count as normal
    values, which have this gradient and precision where the surface has the values `fitted`.

    Of many points, some stand for their neighbours too.
    """
    if len(x) > _TUNING_POINTS:
        kept = np.unique(np.geomspace(20, len(x) + 19, _TUNING_POINTS).round().astype(int)) - 20
        sizes = np.exp(kernel.theta[1 + len(SCALARS) :].reshape(2, -1).sum(axis=0))
        places = kernel.layered.blended(x) * sizes
        owners = cdist(places, places[kept]).argmin(axis=1)
        gradient, precision = (np.bincount(owners, a, len(kept)) for a in (gradient, precision))
        x, fitted = x[kept], fitted[kept]
    precision = precision + _VAGUE
    peak = laplace.climb(
        _Tuning(kernel, x, fitted + gradient / precision, 1 / precision), _TUNING_STEPS
    )
    xi = peak.model.xi
    return peak.model.kernel, float(-xi @ xi / 2 - np.log(peak.factor.diagonal()).sum())
