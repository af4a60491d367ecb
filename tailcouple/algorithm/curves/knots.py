"""The knots of a curve: where they are needed, and the band that joins them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator
from scipy.special import log_ndtr, ndtr

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.curves.section import Knot, index
from tailcouple.algorithm.sampling.subset import RAREST

GRID = np.linspace(0, 1, 9)
"""The positions that every whole curve has."""
_DENSE = np.linspace(0, 1, 65)  # the positions that are reported, and the finest for knots
_MOST_KNOTS = 21  # each costs about as much time as the estimate of one probability
# The error in ln p that a knot may show when it is predicted from the others. That between the
# knots of a smooth curve is about seven times smaller.
_MISS = 0.06
_SHARE = 4 / 3  # midway between two knots, the band is at least a third of their miss
_RINGING = 0.2  # how far a spline's slope may be from the one that its two neighbours give


class Family(Protocol):
    @property
    def floor(self) -> float:
        """The probability below which the curve need not be exact."""

    def knot(self, position: float) -> Knot: ...

    def place(self, knot: Knot) -> float:
        """Where the knot is on a scale that rises with the position, and is to be interpolated."""


class Knots:
    """The knots of a family, each of which is sampled when it is first asked for."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self._made: dict[float, Knot] = {}

    def __getitem__(self, position: float) -> Knot:
        if position not in self._made:
            self._made[position] = self.family.knot(float(position))
        return self._made[position]

    def made(self) -> list[Knot]:
        return [self._made[position] for position in sorted(self._made)]

    def few(self, turn: int) -> list[Knot]:
        """The ends, and two knots between them that go round the grid as `turn` rises."""
        inner = GRID[1:-1]
        chosen = [inner[(2 * turn + shift) % len(inner)] for shift in (0, len(inner) // 2)]
        return [self[position] for position in (0.0, *sorted(chosen), 1.0)]

    def enough(self, wanted: Sequence[float] = ()) -> list[Knot]:
        """The grid, with more knots wherever the curve bends more than it can follow. Each of
        the `wanted` positions takes the place of the nearest, unless that is an end."""
        positions = GRID.tolist()
        for position in wanted:
            if 0 < (i := int(np.abs(GRID - position).argmin())) < len(GRID) - 1:
                positions[i] = position
        while True:
            knots = [self[position] for position in positions]
            excess = self._misses(knots)[1] * (np.diff(positions) > _DENSE[1])
            if len(knots) >= _MOST_KNOTS or not excess.any():
                return knots
            i = int(excess.argmax())
            positions.insert(i + 1, (positions[i] + positions[i + 1]) / 2)

    def _table(self, knots: Sequence[Knot]) -> tuple[Array, Array, Array]:
        """The positions, the places, and the indices of the estimate and of its two bounds."""
        places = np.array([self.family.place(knot) for knot in knots])
        order = np.argsort(places, kind="stable")  # sampling noise can swap close neighbours
        indices = index([knot.probabilities for knot in knots])
        return np.array([knot.position for knot in knots]), places[order], indices[order].T

    def _misses(self, knots: Sequence[Knot]) -> Array:
        """For each gap, how badly the knots beside it are predicted; then, by how much more than
        is allowed."""
        positions, places, indices = self._table(knots)
        least = np.log(self.family.floor) - 1
        logs, lower, upper = np.maximum(log_ndtr(-indices), least)
        misses = np.zeros(len(knots))
        for i in range(1, len(knots) - 1):
            rest = np.arange(len(knots)) != i
            xs, ys = (_spline(positions[rest], row[rest]) for row in (places, indices[0]))
            misses[i] = abs(max(log_ndtr(-np.interp(places[i], xs, ys)), least) - logs[i])
        both = np.array([misses, np.maximum(misses - np.maximum(_MISS, (upper - lower) / 2), 0)])
        # Of the two gaps beside a knot, the wider is to blame.
        widths = np.diff(positions)
        blame = np.maximum(both[:, :-1] * _wider(widths), both[:, 1:] * _wider(widths[::-1])[::-1])
        return blame * ((np.diff(places) > 0) & (np.maximum(logs[:-1], logs[1:]) > least))

    def band(self, knots: Sequence[Knot]) -> tuple[Array, Array]:
        """The places, and in rows the probability and its bounds there. Between the knots, the
        band allows for what they may miss."""
        positions, places, indices = self._table(knots)
        middle = _spline(positions, indices[0])
        sides = [middle + np.interp(_DENSE, positions, side - indices[0]) for side in indices[1:]]
        p, lower, upper = ndtr(-np.array([middle, *sides]))
        gap = np.searchsorted(positions[1:-1], _DENSE)
        within = (_DENSE - positions[gap]) / np.diff(positions)[gap]
        doubt = np.exp(within * (1 - within) * self._misses(knots).sum(axis=0)[gap] * _SHARE)
        joined = np.array([p, np.minimum(lower, p / doubt), np.maximum(upper, p * doubt)])
        joined[:2][joined[:2] < 1.01 * RAREST] = 0
        places, distinct = np.unique(_spline(positions, places), return_index=True)
        return places, np.minimum(joined[:, distinct], 1)


def _wider(widths: Array) -> Array:
    """Whether each gap is at least as wide as the one before it."""
    return widths >= np.append(0, widths[:-1])


def _spline(positions: Array, values: Array) -> Array:
    """A cubic spline at the reported positions. If the values only rise or only fall, its slopes
    are bounded so that it does too [Hyman]. One leap in such values, as at an output's pole, would
    spoil every slope of a spline, so each then comes from its neighbours alone (PCHIP)."""
    secants = np.diff(values) / np.diff(positions)
    slopes = CubicSpline(positions, values)(positions, 1)
    if secants.min() * secants.max() >= 0:
        local = PchipInterpolator(positions, values)(positions, 1)
        if not np.allclose(slopes[1:-1], local[1:-1], rtol=_RINGING, atol=0):
            slopes = local
        sign, sizes = np.sign(values[-1] - values[0]), np.abs(secants)
        bound = 3 * np.minimum(np.append(sizes[0], sizes), np.append(sizes, sizes[-1]))
        slopes = sign * np.clip(sign * slopes, 0, bound)
    joined = CubicHermiteSpline(positions, values, slopes)(_DENSE)
    return np.where(np.isin(_DENSE, positions), np.interp(_DENSE, positions, values), joined)
