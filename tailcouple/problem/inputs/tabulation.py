"""The table of a family of laws, refined until it gives their quantiles."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from tailcouple.errors import SettingsError
from tailcouple.problem.inputs.family import SAME, stretched, unstretched
from tailcouple.problem.inputs.laws import Array, Law, Truncated, ends_record

SCORES = np.arange(-120, 121) / 16
"""Where each law is evaluated. The table keeps as few of these as it needs."""

ACCEPTED = 1e-3
"""The largest error in a normal score. That changes a probability of 3e-7 by half a percent."""

_AIMS = (1e-5, 1e-5, 1e-4, 2e-4)  # the error at the median, by the number of axes that vary
_MOST_LAWS = 2500


@dataclass(frozen=True)
class Quantiles:
    """One law's values at `scores`."""

    scores: Array
    x: Array
    support: tuple[float, float]
    grain: float
    """A difference that is lost in the law's own rounding."""

    @classmethod
    def of(cls, law: Law, scores: Array, logarithmic: bool = False) -> "Quantiles":
        x, support = law.at_scores(scores), law.support()
        if logarithmic:
            with np.errstate(all="ignore"):
                x, support = np.log(x), (-np.inf, np.inf)
        # A truncated law adds each small probability to the large one that was cut off.
        grain = 1e-11 * _spread(scores, x) if isinstance(law.given, Truncated) else 0.0
        return cls(scores, x, support, grain)

    def errors(self, guess: Array, bounds: Sequence[float], offset: float = 0.0) -> Array:
        """How far off `guess` is in normal scores, beyond what rounding explains.

        Close to a bound that is not among the table's fixed `bounds`, it is judged by its error
        against the law's spread. `offset` is a number that was added in making the guess.
        """
        z, x = self.scores, self.x
        low, high = np.isfinite(self.support) & np.isinf(bounds)
        floor = 1e-3 * np.where(z < 0, low, high) * _spread(z, x) + 1e3 * self.grain + 1e-100
        with np.errstate(all="ignore"):
            slope = np.abs(np.gradient(x, z)) + 1e-7 * (np.abs(x) + abs(offset)) + floor
            errors = np.abs(guess - x) / slope - 1e-15 * np.exp(z**2 / 2)
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _spread(z: Array, x: Array) -> float:
    return float(np.ptp(np.interp([-1, 1], z, x)))


def knots_over(values: Array) -> tuple[Array, float]:
    """The first knots of an axis that takes these values, and its unit."""
    low, high, sizes = values.min(), values.max(), np.abs(values)
    if high - low <= SAME * sizes.max() / 2:
        return np.array([(low + high) / 2]), 1.0
    unit = float(sizes.min() if low * high > 0 else np.median(sizes[sizes > 0]))
    inner = unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), 5)[1:-1])
    return np.r_[low, inner, high], unit


def tabulate(
    law_at: Callable[[tuple[float, ...]], Quantiles], axes: Sequence[tuple[Array, float]]
) -> tuple[list[Array], dict[str, Any]]:
    """The knots of each axis, and the rest of a table's record. Every interval is halved until
    the spline gives the law at its middle, or too many laws have been needed."""
    law_at, knots = functools.cache(law_at), [first for first, _ in axes]

    def laws_on(grids: Sequence[Array]) -> list[Quantiles]:
        return [law_at(point) for point in itertools.product(*(grid.tolist() for grid in grids))]

    bounds, poles = _fixed_bounds(laws_on(knots))
    unsettled = [i for i, grid in enumerate(knots) if len(grid) > 1]
    aim = _AIMS[len(unsettled)]

    def table_on(grids: Sequence[Array]) -> Array:
        y = stretched(np.clip([law.x for law in laws_on(grids)], bounds[0], bounds[1]), *poles)
        if not np.isfinite(y).all():
            raise SettingsError("it gives no usable quantiles far out in a tail")
        return y.reshape(*map(len, grids), len(SCORES))

    def errors(grids: Sequence[Array], y: Array) -> Array:
        pairs = zip(laws_on(grids), unstretched(y, *poles).reshape(-1, len(SCORES)), strict=True)
        found = np.reshape([law.errors(x, bounds) for law, x in pairs], y.shape)
        return found / (aim * (1 + SCORES**2 / 4))

    while unsettled and law_at.cache_info().currsize + math.prod(map(len, knots)) < _MOST_LAWS:
        i = unsettled.pop(0)
        unit = axes[i][1]
        t = np.arcsinh(knots[i] / unit)
        middles = (t[:-1] + t[1:]) / 2
        between = [*knots[:i], unit * np.sinh(middles), *knots[i + 1 :]]
        guess = make_interp_spline(t, table_on(knots), axis=i)(middles)
        worst = np.moveaxis(errors(between, guess), i, 0).reshape(len(middles), -1).max(axis=1)
        if (split := (worst > 1) & (np.diff(t) > 1e-7 * np.ptp(t))).any():
            knots[i] = np.union1d(knots[i], between[i][split])
            unsettled.append(i)

    table, kept = table_on(knots), np.arange(0, len(SCORES), 40)
    while True:
        guess = make_interp_spline(SCORES[kept], table[..., kept], axis=-1)(SCORES)
        worst = np.maximum.reduceat(errors(knots, guess).reshape(-1, len(SCORES)).max(0), kept[:-1])
        split = (worst > 1) & (np.diff(kept) > 1)
        if not split.any():
            break
        kept = np.union1d(kept, (kept[:-1] + kept[1:])[split] // 2)
    return knots, {
        "scores": SCORES[kept].tolist(),
        "table": table[..., kept].ravel().tolist(),
        "bounds": ends_record(bounds),
        "poles": ends_record(poles),
    }


def _fixed_bounds(laws: Sequence[Quantiles]) -> tuple[list[float], list[float]]:
    """The bounds that all these laws share, and points outside them by more than any rounding."""
    supports = np.array([law.support for law in laws])
    shared = np.isclose(supports, supports[0], rtol=1e-12, atol=0).all(axis=0)
    low, high = np.where(shared, supports[0], [-np.inf, np.inf]).tolist()
    grain = min(law.grain for law in laws) + 1e-300
    width = high - low if np.isfinite(high - low) else 0.0
    return [low, high], [low - 1e-9 * abs(low) - grain, high + 1e-9 * (abs(high) + width) + grain]
