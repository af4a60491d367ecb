"""The loops that take most of a study's time. The tests hold each against plain NumPy."""

import math
from typing import Any

import numba
import numpy as np

from tailcouple.surrogate.features import Array

# Reordered sums let the loops vectorise; infinities and NaNs keep their meaning.
kernel: Any = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "arcp", "nsz"},
                         error_model="numpy")  # fmt: skip


@kernel
def _decay(x: float) -> float:
    """exp(-x) for x >= 0, as eight squarings of a series: unlike the C library's, it vectorises."""
    t = (x if x < 60.0 else 60.0) * (-1 / 256)
    e = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t / 40320))
    e = t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * e))))
    for _ in range(8):
        e = e * (2 + e)
    return 1 + e


@kernel
def _blended(features: Array, blend: Array) -> Array:
    """The coordinates between scores and values, indexed by input and then point."""
    d = len(blend)
    z = np.empty((d, len(features)))
    for i in range(len(features)):
        for k in range(d):
            z[k, i] = features[i, k] + blend[k] * (features[i, d + k] - features[i, k])
    return z


@kernel
def _row(a: Array, i: int, b: Array, rates: Array, shares: Array, out: Array, work: Array) -> None:
    """The covariances of point `i` of `a` with the first len(out) points of `b`."""
    count = len(out)
    for j in range(count):
        out[j] = 0.0
        work[j] = 0.0
    for k in range(len(rates)):
        here, rate, there = a[k, i], rates[k], b[k]
        for j in range(count):
            gap = there[j] - here
            work[j] += rate * gap * gap
            out[j] += here * there[j]
    linear, smooth, rough = shares[0], shares[1], shares[2]
    for j in range(count):
        r = math.sqrt(3 * work[j])
        out[j] = linear * out[j] + smooth * _decay(work[j] / 2) + rough * (1 + r) * _decay(r)


@kernel
def covariances(a: Array, b: Array, blend: Array, rates: Array, shares: Array) -> Array:
    """The linear + Gaussian + Matérn 3/2 covariance, by draw, point of `a` and point of `b`."""
    out = np.empty((len(rates), len(a), len(b)))
    work = np.empty(len(b))
    for draw in range(len(rates)):
        za, zb = _blended(a, blend[draw]), _blended(b, blend[draw])
        for i in range(len(a)):
            _row(za, i, zb, rates[draw], shares[draw], out[draw, i], work)
    return out


@kernel
def log_evidence(covariance: Array, y: Array) -> Array:
    """The log likelihood of each draw with the mean and the variance integrated out:
    |R|^(-1/2) (1'R⁻¹1)^(-1/2) (σ̂²)^(-(n-1)/2). It is -inf where R is not positive definite."""
    n = y.shape[1]
    out = np.full(len(y), -np.inf)
    ones, data = np.empty(n), np.empty(n)
    for draw in range(len(y)):
        try:
            factor = np.linalg.cholesky(covariance[draw])
        except Exception:
            continue
        ones[:] = 1.0
        data[:] = y[draw]
        log_root = 0.0
        for j in range(n):
            log_root += math.log(factor[j, j])
            ones[j] /= factor[j, j]
            data[j] /= factor[j, j]
            one, datum = ones[j], data[j]
            for i in range(j + 1, n):
                ones[i] -= factor[i, j] * one
                data[i] -= factor[i, j] * datum
        precision = np.sum(ones * ones)
        variance = np.sum((data - ones * (np.sum(ones * data) / precision)) ** 2) / (n - 1)
        if variance > 0:
            out[draw] = -log_root - math.log(precision) / 2 - (n - 1) / 2 * math.log(variance)
    return out
