"""The 95% interval: joint sample paths of the surrogate, with the MC set's sampling error.

A path ξ gives the probability p̂ + Σ wᵢ (1[ξ(xᵢ) > level] - 1[ŷ(xᵢ) > level]), summed over a
weighted subsample of the points near the limit state.
The paths' law is the posterior of the probability [Bect].
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import stdtrit

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.sampling.points import Weighted, weighted_quantile
from tailcouple.algorithm.sampling.summary import Summary
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.system import System

_PATHS = 600  # so that 15 lie beyond each end of the interval
_MOST_DRAWS = 20
_FEWEST_FAILING = 12
_MOST_CORRECTION = 3.0  # where the paths differ more from the mean, their median is no better


@dataclass(frozen=True)
class Interval:
    """An estimate and its bounds, as a probability or as an exceedance."""

    value: float
    lower: float
    upper: float
    error: float
    """The larger side of the tail probability's interval, as a fraction of it."""
    own_error: float
    """What `error` would be if the surrogate were trusted where the simulator crashes."""


def interval(
    system: System,
    summary: Summary,
    tail: float | None,
    resolution: float,
    rng: np.random.Generator,
) -> Interval:
    """Each path is one simulator that the runs leave possible. It changes the count of failures
    only near the limit state, so it needs drawing only there."""
    sample = _on_both_sides(system, summary)
    points, weights = system.points(sample.u), sample.weights
    # Exactly what the summary counted, since the paths' changes are added to its count.
    predicted = system.combine(system.predict(points)[0])
    distinct, copies = points, np.arange(len(points))
    if system.law.discrete:
        # Copies of one point share one outcome. Drawn apart, their doubt would average away.
        distinct, copies = np.unique(points, axis=0, return_inverse=True)
    if summary.observed:
        paths, factors = summary.observed.paths(system, distinct, partial(_paths, rng=rng), rng)
    else:
        level, factors = system.level if tail is None else None, np.ones(_PATHS)
        paths = system.combine(_paths(out, distinct, level, rng) for out in system.outputs)
    paths = paths[:, copies.ravel()]
    crash_score = system.crash_score(points)
    crashes = np.zeros(paths.shape, dtype=bool)
    if system.crashes:
        crashes = system.crashes.paths(points, None, 0, _PATHS, rng) > 0

    # Few replicates measure the sampling error roughly, which Student's law allows for.
    ranks = (rng.permutation(_PATHS) + 0.5) / _PATHS
    noise = np.exp(min(summary.sampling_error, 1.0) * stdtrit(len(summary.mass) - 1, ranks))
    noise *= factors

    def bound(fill: float | None, count: float, top: Array) -> tuple[Array, Array]:
        """Each path's probability and quantile, with `fill` as the exceedance where runs crash.

        `count` and `top` are the MC set's probability and largest exceedances under that fill.
        """
        base, drawn = predicted, paths
        if fill is not None:
            base, drawn = np.where(crash_score > 0, fill, base), np.where(crashes, fill, drawn)
        change = (drawn > system.level) @ weights - weights @ (base > system.level)
        probability = np.clip(count + change, 0, 1) * noise
        if tail is None:
            return probability, probability
        return probability, _quantiles(top, system.level, weights, base, drawn, tail / noise)

    if not system.crashes:
        low = high = plain = bound(None, summary.probability, summary.tail)
    elif system.crash_is_failure:
        low = high = plain = bound(np.inf, summary.probability, summary.tail)
    else:
        plain = bound(None, summary.probability, summary.tail)
        working = summary.probability - summary.crash_failure_mass
        low = bound(-np.inf, working, summary.working_tail)
        top = np.hstack([[[np.inf], [summary.crash_mass]], summary.working_tail])
        high = bound(np.inf, working + summary.crash_mass, top)

    share = system.outputs[0].trust_in_paths
    probability = value = min(_debiased(summary.probability, plain[0], share), 1.0)
    if tail is not None:
        value = weighted_quantile(summary.tail[0], summary.tail[1], tail)
        middle = float(np.quantile(plain[1], 0.5, method="lower"))
        value += share * (middle - value) if np.isfinite([middle, value]).all() else 0
    lower, upper = _ends(value, low[1], high[1], plain[1], ratio=tail is None)
    # The set can miss safe points just as it can miss failures.
    surest = max(0.0, 1 - resolution) if tail is None else np.inf
    if tail is None:
        lower = min(lower, surest)
        upper = min(1.0, upper if value else max(upper, resolution))
    elif len(summary.failing) < 4:  # the quantile may lie beyond the last point of the set
        upper = np.inf
    if not summary.probability:
        return Interval(value, lower, upper, np.inf, np.inf)

    def error(low: Array, high: Array) -> float:
        ends = _ends(probability, low, high, plain[0], ratio=True)
        return max(1 - min(ends[0], surest) / probability, ends[1] / probability - 1)

    return Interval(value, lower, upper, error(low[0], high[0]), error(plain[0], plain[0]))


def _on_both_sides(system: System, summary: Summary) -> Weighted:
    """The points near the limit state. While a stochastic simulator's tail is in doubt, nearly all
    of them are safe ones, and no path could lower the count. A sample of the failures then takes
    the place of the few."""
    near = summary.near_limit
    if not system.law.seeds or not len(near):
        return near
    points = system.points(near.u)
    safe = system.combine(system.predict(points)[0]) <= system.level
    safe &= ~system.fails_by_crash(points)
    if np.sum(~safe) >= _FEWEST_FAILING:
        return near
    failing = summary.failing.fewer(4 * _FEWEST_FAILING)
    return Weighted.join([Weighted(near.u[safe], near.weights[safe]), failing])


def _debiased(counted: float, paths: Array, share: float) -> float:
    """Counting where the mean fails leaves out what the unresolved wiggles add, since the density
    is convex: about β²σ²/2 of the probability. The paths have them, so go to their median."""
    ratio = np.median(paths) / counted if counted else 1
    return float(counted * np.clip(ratio, 1 / _MOST_CORRECTION, _MOST_CORRECTION) ** share)


def _ends(value: float, low: Array, high: Array, plain: Array, ratio: bool) -> tuple[float, float]:
    """The paths' central 95%, widened to hold the same spread about the estimate.

    Paths fail more than their mean does wherever the density is convex, so their median lies
    above the estimate. A simulator that is tamer than the paths lies nearer the estimate.
    """
    lower = float(np.quantile(low, 0.025, method="lower"))
    upper = float(np.quantile(high, 0.975, method="higher"))
    middle = float(np.quantile(plain, 0.5, method="lower"))
    if ratio:
        moved = [end * value / middle for end in (lower, upper)] if middle else [0.0]
    else:
        moved = [end + value - middle for end in (lower, upper) if np.isfinite(value - middle)]
    return min(lower, value, *moved), max(upper, value, *moved)


def _paths(output: Output, points: Array, level: float | None, rng: np.random.Generator) -> Array:
    """The exceedance, by path and point; only its side of the `level`, if that is given."""
    groups = np.array_split(np.arange(_PATHS), min(len(output), _MOST_DRAWS))
    return np.vstack([output.paths(points, level, k, len(g), rng) for k, g in enumerate(groups)])


def _quantiles(
    top: Array, level: float, weights: Array, predicted: Array, paths: Array, tails: Array
) -> Array:
    """For each path, the exceedance with the probability `tails` above it, by bisection.

    The probability above an exceedance is the MC set's, plus what the path changes. A quantile
    below all of `top` is not known, and is given as -inf.
    """
    order = np.argsort(top[0])
    exceedances, above = top[0, order], np.append(np.cumsum(top[1, order[::-1]])[::-1], 0)
    grid = np.unique(np.concatenate([exceedances, paths[:: len(paths) // 30].ravel(), [np.inf]]))
    least = exceedances.min(initial=np.inf)
    grid = np.append(np.nextafter(least, -np.inf), grid[grid >= least])
    base = above[np.searchsorted(exceedances, grid, side="right")]
    by_size = np.argsort(predicted)
    predicted_above = np.append(np.cumsum(weights[by_size[::-1]])[::-1], 0)
    base -= predicted_above[np.searchsorted(predicted[by_size], grid, side="right")]
    low, high = np.zeros(len(paths), dtype=int), np.full(len(paths), len(grid) - 1)
    # Far from the level, a few heavy points stand for many, and their noise can pass for a
    # crossing. So the search widens from the level, and stops at the nearest.
    start, reach = np.searchsorted(grid, level), 0
    while np.any(low < high):
        middle = np.clip((low + high) // 2, start - reach, start + reach)
        reach = 2 * reach + 1 + len(grid) // 200
        beyond = base[middle] + (paths > grid[middle, None]) @ weights > tails
        low, high = (
            np.where(beyond, np.minimum(middle + 1, high), low),
            np.where(beyond, high, middle),
        )
    return np.where(low > 0, grid[low], -np.inf)
