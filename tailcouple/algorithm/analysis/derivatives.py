"""How the probability changes with each input's mean and standard deviation.

With S a smoothed indicator of failure, dp/dθ = Σ wᵢ ∂S/∂x(xᵢ) dxᵢ/dθ over an importance sample.
Unlike the score function, that holds for bounded and measured inputs too, and taking ∂S/∂x by a
wide central difference lets it see a jump in the output or the edge of a region of crashes. The
inputs whose formulas use x move with it.
"""

import numpy as np
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from tailcouple.algorithm.analysis.reading import importance_sample
from tailcouple.algorithm.arrays import Array, points_of
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.inputs.moments import moves

_POINTS, _MANY_INPUTS = 2**15, 12  # with more inputs, a quarter of the points, to save time
_BLUR = 0.15  # of the failures' median depth. More is smoother, and biased by about its square / 4


def derivatives(fit: Fit) -> dict[str, dict[str, float]]:
    """d ln p / d `mean` and d ln p / d `sd`, by random input; none if nothing fails. Those of
    a field are NaN, since no run shows what another law would do to its remainder."""
    system, law = fit.system, fit.system.law
    if not len(fit.summary.failing):
        return {}
    with threadpool_limits(1):
        size = _POINTS if law.dimension <= _MANY_INPUTS else _POINTS // 4
        sample, blur = importance_sample(fit, size, "derivatives"), _BLUR * _depth(fit)
        points = system.points(sample.u)
        weights = sample.weights / (sample.weights @ _failure(system, points, blur))
        found = {}
        for name in fit.stated.columns:
            if name in law.fields:
                found[name] = {"mean": np.nan, "sd": np.nan}
                continue
            ends, rates = moves(law, name, sample.u)
            moved = (points_of(law, law.values(sample.u, {name: x})) for x in ends)
            below, above = (_failure(system, each, blur) for each in moved)
            by_mean, by_sd = rates @ (weights * (above - below) / (ends[1] - ends[0]))
            found[name] = {"mean": float(by_mean), "sd": float(by_sd)}
    return found


def _depth(fit: Fit) -> float:
    """How far past the limit state a typical failure is, as a scaled margin."""
    system, failing = fit.system, fit.summary.failing.fewer(200)
    margins = system.scaled_margin(system.points(failing.u))
    return float(np.median(np.abs(margins))) + 1e-300


def _failure(system: System, points: Array, blur: float) -> Array:
    fails = ndtr(np.clip(system.scaled_margin(points), -1e100, 1e100) / blur)
    return np.maximum(fails, system.fails_by_crash(points))
