"""The laws that an input has for all values of its parents, as a table and a few formulas.

    value = location + scale × S(axes, z),   or the exponential of that,

where z is the normal score given the parents. The location, the scale and the axes are formulas
of the parents, and S is a tensor product of cubic splines. Like a marginal's curve, it needs none
of the law's code.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.special import expit

from tailcouple.problem.formula import Formula
from tailcouple.problem.inputs.curve import FARTHEST
from tailcouple.problem.inputs.laws import Array, ends_of

Parents = Mapping[str, Any]
"""Each parent's values, or its one value."""

SAME = 1e-10
"""An axis that varies by less than this fraction is constant."""


def evaluated(formulas: Sequence[Formula], parents: Parents, count: int) -> Array:
    """A column for each formula, and `count` rows."""
    columns = np.empty((count, len(formulas)))
    for i, formula in enumerate(formulas):
        columns[:, i] = formula.on_arrays(parents)
    return columns


def stretched(x: Array, low: float, high: float) -> Array:
    """Values with their finite bounds sent to infinity, so that a spline follows them there."""
    if np.isinf(low) and np.isinf(high):
        return x
    with np.errstate(all="ignore"):
        below = np.log(x - low) if np.isfinite(low) else 0.0
        return np.asarray(below - (np.log(high - x) if np.isfinite(high) else 0.0))


def unstretched(y: Array, low: float, high: float) -> Array:
    if np.isfinite(low) and np.isfinite(high):
        return low + (high - low) * expit(y)
    if np.isfinite(low):
        return low + _exp(y)
    return high - _exp(-y) if np.isfinite(high) else y


def _exp(y: Array) -> Array:
    return np.exp(np.minimum(y, 300))


class Family:
    """It is always built from its record.

    Each of `axes` has a `formula`, its `knots`, and a `unit`: the spline is in asinh(value / unit),
    which is a logarithm over a wide range. An axis with one knot is constant, and one with no unit
    is only a range within which the table was checked. `table` holds S at every knot and each of
    `scores`, stretched between `poles`, which lie just outside `bounds`.
    Where a formula gives nothing valid, which is only where that has no bearing on any estimate,
    the location and the scale are those of `otherwise`.
    """

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.record = dict(record)
        self._axes = record["axes"]
        texts = [record["location"], record["scale"], *(axis["formula"] for axis in self._axes)]
        self.formulas = [Formula(text) for text in texts]
        varying = [
            i for i, axis in enumerate(self._axes) if axis["unit"] and len(axis["knots"]) > 1
        ]
        self._needed = self.formulas[:2] + [self.formulas[2 + i] for i in varying]
        self._units = np.array([self._axes[i]["unit"] for i in varying])
        grids = [
            np.arcsinh(np.divide(self._axes[i]["knots"], self._axes[i]["unit"])) for i in varying
        ]
        grids.append(np.array(record["scores"]))
        self._low, self._high = np.array([grid[[0, -1]] for grid in grids]).T
        coefficients, knots = np.reshape(record["table"], [len(grid) for grid in grids]), []
        for axis, grid in enumerate(grids):
            spline = make_interp_spline(grid, coefficients, axis=axis)
            coefficients = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
        self._spline = NdBSpline(tuple(knots), coefficients, 3)
        self._bounds, self._poles = ends_of(record["bounds"]), ends_of(record["poles"])

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self.record,)

    def covers(self, terms: Array) -> bool:
        """Whether the table serves for these values of its `formulas`."""
        low, high = np.array([(a["knots"][0], a["knots"][-1]) for a in self._axes]).reshape(-1, 2).T
        axes = terms[:, 2:]
        ends = np.array([low, high])
        # The search for a formula's extremes stops a hair short of them.
        room = SAME * np.abs(ends) + 1e-6 * np.minimum(np.abs(ends), high - low)
        inside = (axes >= low - room[0]) & (axes <= high + room[1])
        return bool(np.isfinite(terms).all() and (terms[:, 1] > 0).all() and inside.all())

    def support(self, terms: Array) -> tuple[float, float]:
        """The bounds that are the same for all these values of its `formulas`."""
        ends = terms[:, :1] + terms[:, 1:2] * self._bounds
        ends = np.exp(ends) if self.record["logarithmic"] else ends
        fixed = np.isclose(ends, ends[0], rtol=1e-12, atol=0).all(axis=0)
        low, high = np.where(fixed, ends[0], [-np.inf, np.inf]).tolist()
        return low, high

    def values(self, parents: Parents, z: Array) -> Array:
        return self._values(self._terms(parents, len(z)), z)

    def scores(self, parents: Parents, x: Array) -> Array:
        """The way back from `values`. It is always finite."""
        terms = self._terms(parents, len(x))
        z, step = np.full(len(x), -FARTHEST), 2 * FARTHEST
        for _ in range(22):
            step /= 2
            z += step * (self._values(terms, z + step) < x)
        below, above = self._values(terms, z), self._values(terms, z + step)
        part = np.divide(x - below, above - below, out=np.zeros(len(x)), where=above > below)
        return z + step * np.clip(part, 0, 1)

    def _terms(self, parents: Parents, count: int) -> tuple[Array, Array, Array]:
        terms = evaluated(self._needed, parents, count)
        location, scale = self.record["otherwise"]
        return (
            np.where(np.isnan(terms[:, 0]), location, terms[:, 0]),
            np.where(terms[:, 1] > 0, terms[:, 1], scale),
            np.arcsinh(terms[:, 2:] / self._units),
        )

    def _values(self, terms: tuple[Array, Array, Array], z: Array) -> Array:
        location, scale, axes = terms
        at = np.fmin(np.fmax(np.column_stack([axes, z]), self._low), self._high)
        y = self._spline(at)
        if (past := z != at[:, -1]).any():  # There it goes on straight.
            inner = at[past]
            inner[:, -1] -= np.sign(inner[:, -1]) / 2
            beyond = np.minimum(np.abs(z[past]), FARTHEST) - self._high[-1]
            y[past] += 2 * beyond * (y[past] - self._spline(inner))
        low, high = self._bounds
        x = location + scale * np.minimum(np.maximum(unstretched(y, *self._poles), low), high)
        return _exp(x) if self.record["logarithmic"] else x
