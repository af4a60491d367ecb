"""One face for every kind of probability law that a user or a plugin may give."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from tailcouple.errors import SettingsError

Array = NDArray[np.float64]

# Below this, 1 - q keeps too few of q's digits to say anything about an upper tail.
_RESOLVED = 5e-16
_COARSE = 1e-8  # Below this, it keeps fewer than a table needs.
_PROBES = ndtr(np.linspace(-3, 3, 24))


class Law:
    """A SciPy law of either generation, or any object with ppf and cdf, as functions of arrays."""

    def __init__(self, given: Any, where: str) -> None:
        self.given = given
        self._ppf = _method(given, "ppf", "icdf")
        self._cdf = _method(given, "cdf")
        self._isf = _method(given, "isf", "iccdf")
        self._sf = _method(given, "sf", "ccdf")
        if self._ppf is None or self._cdf is None or isinstance(given, type):
            raise SettingsError(
                f"{where} is {given!r:.80}, but it should be a number, a tc.distribution(...), "
                "a SciPy distribution with its parameters, or an object with ppf and cdf. "
                'For measured values, use tc.distribution("empirical", data=...).'
            )
        self.exact_above = bool(self._isf and self._sf)
        self.discrete = self._check(where)

    def ppf(self, p: ArrayLike) -> Array:
        return _apply(self._ppf, p)

    def cdf(self, x: ArrayLike) -> Array:
        return _apply(self._cdf, x)

    def isf(self, q: ArrayLike) -> Array:
        """The value exceeded with probability q; NaN where the law cannot resolve it."""
        if self._isf:
            return _apply(self._isf, q)
        q = np.asarray(q, dtype=float)
        lost = (q > 0) & (q < _RESOLVED)
        x = np.where(lost, np.nan, self.ppf(1 - np.where(lost, 0.5, q)))
        if not self.discrete and (far := (q >= _RESOLVED) & (q < _COARSE)).any():
            # 1 - q was rounded, so go part of the way to the next number beyond it.
            p = 1 - q[far]
            other = np.nextafter(p, np.where(1 - p < q[far], 0.0, 1.0))
            part = np.log(q[far] / (1 - p)) / np.log1p((p - other) / (1 - p))
            with np.errstate(invalid="ignore"):
                x[far] += np.nan_to_num(part * (self.ppf(other) - x[far]))
        return x

    def sf(self, x: ArrayLike) -> Array:
        return _apply(self._sf, x) if self._sf else 1 - self.cdf(x)

    def quantile(self, below: Array, above: Array) -> Array:
        """The values with these probabilities on either side, found from the smaller one."""
        x = np.empty(below.shape)
        lower = below <= above
        x[lower] = self.ppf(below[lower])
        x[~lower] = self.isf(above[~lower])
        return x

    def at_scores(self, z: Array) -> Array:
        """The values at these normal scores; NaN where the law gives up, far out in a tail."""
        try:
            return self.quantile(ndtr(z), ndtr(-z))
        except Exception:
            if len(z) == 1:
                return np.array([np.nan])
            return np.concatenate([self.at_scores(half) for half in np.array_split(z, 2)])

    def support(self) -> tuple[float, float]:
        if callable(getattr(self.given, "support", None)):
            low, high = self.given.support()
            return float(low), float(high)
        return self._end(0.0, -np.inf), self._end(1.0, np.inf)

    def _end(self, p: float, otherwise: float) -> float:
        try:
            end = float(self.ppf(p))
        except Exception:  # A ppf need not be defined at 0 and 1.
            return otherwise
        return otherwise if np.isnan(end) else end

    def _check(self, where: str) -> bool:
        """Refuse a law that contradicts itself, and say whether it is all atoms."""
        try:
            if np.size(self.ppf(0.5)) != 1:
                raise ValueError("it has several values, and an input is one number")
            x = self.ppf(_PROBES)
            if not np.isfinite(x).all():
                raise ValueError("its quantiles are not finite; check its parameters")
            reached = self.cdf(x)
            atom = (reached > _PROBES + 1e-12) & (self.ppf((reached + _PROBES) / 2) == x)
        except Exception as error:
            raise SettingsError(f"{where} is not a usable distribution: {error}.") from error
        if (np.diff(x) < 0).any():
            raise SettingsError(
                f"{where} has a ppf that decreases, but a larger probability should give a larger "
                "value."
            )
        # A value that rounds onto a bound of the support is not a disagreement.
        near = self.cdf(np.nextafter(x, np.inf)) >= _PROBES - 1e-3
        wrong = ~atom & ~(near & (self.cdf(np.nextafter(x, -np.inf)) <= _PROBES + 1e-3))
        if wrong.any():
            i = np.flatnonzero(wrong)[0]
            raise SettingsError(
                f"{where} has ppf({_PROBES[i]:.4g}) = {x[i]:.6g} and cdf({x[i]:.6g}) = "
                f"{reached[i]:.4g}, but each should undo the other."
            )
        # A probe may fall on the very top of a step.
        return bool(atom.sum() >= atom.size - 1)


class Truncated:
    """A law conditioned on lying in [low, high], which may be far out in a tail."""

    def __init__(self, law: Law, low: float, high: float, where: str) -> None:
        start, end = law.support()
        self.law, self.low, self.high = law, max(low, start), min(high, end)
        self._before = np.nextafter(low, -np.inf)
        self._below, self._from = (0.0, 1.0) if low <= start else self._sides(self._before)
        self._to, self._above = (1.0, 0.0) if high >= end else self._sides(high)
        self._mass = self._to - self._below if self._below < 0.5 else self._from - self._above
        middle = self.ppf(np.array([0.5, 0.5 + 1e-6, 1 - 1e-6])) if self._mass > 1e-280 else None
        if middle is None or not np.isfinite(middle).all():
            raise SettingsError(
                f"{where} is [{low:g}, {high:g}], but the distribution has no probability there, "
                f"or too little to compute with. Its median is {float(law.ppf(0.5)):.6g}."
                + ("" if law.exact_above else " A far upper tail needs the methods isf and sf.")
            )

    def _sides(self, x: float) -> tuple[float, float]:
        return float(self.law.cdf(x)), float(self.law.sf(x))

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def ppf(self, p: Array) -> Array:
        return self._quantile(p, 1 - p)

    def isf(self, q: Array) -> Array:
        return self._quantile(1 - q, q)

    def _quantile(self, p: Array, q: Array) -> Array:
        x = self.law.quantile(self._below + p * self._mass, self._above + q * self._mass)
        return np.where((p < 0) | (q < 0), np.nan, np.clip(x, self.low, self.high))

    def cdf(self, x: Array) -> Array:
        at = np.clip(x, self.low, self.high)
        part = self.law.cdf(at) - self._below if self._below < 0.5 else self._from - self.law.sf(at)
        return np.where(x < self.low, 0.0, np.clip(part / self._mass, 0, 1))

    def sf(self, x: Array) -> Array:
        at = np.clip(x, self.low, self.high)
        part = self.law.sf(at) - self._above if self._above < 0.5 else self._to - self.law.cdf(at)
        return np.where(x < self.low, 1.0, np.clip(part / self._mass, 0, 1))


def score(below: ArrayLike, above: ArrayLike) -> Array:
    """The normal score with these probabilities on either side, found from the smaller one."""
    return np.where(np.less_equal(below, above), ndtri(below), -ndtri(above))


def cells(edges: Array) -> tuple[Array, Array]:
    """The middles and probabilities of the cells between normal scores."""
    a, b = edges[:-1], edges[1:]
    return (a + b) / 2, np.where(a < 0, ndtr(b) - ndtr(a), ndtr(-a) - ndtr(-b))


def ends_of(record: Sequence[float | None]) -> tuple[float, float]:
    low, high = record
    return -np.inf if low is None else low, np.inf if high is None else high


def ends_record(ends: Sequence[float]) -> list[float | None]:
    return [float(end) if np.isfinite(end) else None for end in ends]


def describe(given: Any) -> str:
    """A law in a few words, the same in every process."""
    if isinstance(getattr(given, "description", None), str):
        return str(given.description)
    if hasattr(given, "dist") and hasattr(given, "kwds"):
        shown = [*map(_shown, given.args), *(f"{k}={_shown(v)}" for k, v in given.kwds.items())]
        return f"{given.dist.name}({', '.join(shown)})"
    if hasattr(given, "iccdf") and " at 0x" not in str(given):
        return " ".join(str(given).split())
    return type(given).__name__


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, int | float | np.number) else str(value)


def _method(given: Any, *names: str) -> Any:
    return next((getattr(given, n) for n in names if callable(getattr(given, n, None))), None)


def _apply(function: Callable[[Any], Any], argument: ArrayLike) -> Array:
    x = np.asarray(argument, dtype=float)
    if x.size == 0:
        return x
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Far tails overflow; callers look at what comes back.
        try:
            y = np.asarray(function(np.atleast_1d(x)), dtype=float)
        except (TypeError, ValueError):  # Written for one number at a time.
            y = np.array([function(float(one)) for one in x.ravel()], dtype=float)
    return y.reshape(x.shape) if y.size == x.size else y
