"""Confirmation runs, spread through the predicted failure region to see that all of it does fail.

A surrogate can be sure of a region that it has met at one edge only, while a second condition
of a parallel system, or a crash, rules in the rest. Where an output is clipped, it can also be sure
of an edge that it has met from within only, so runs must show that the other side is safe.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from tailcouple.algorithm.arrays import Array, scores_of
from tailcouple.algorithm.design.probes import within_reach
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.objective import combine
from tailcouple.algorithm.sampling.points import weighted_quantile
from tailcouple.problem.records import Run

_UNLIKELY = 0.02  # the share of the failures, farthest from the origin, that confirm nothing
_CLOSE = 0.1  # in normal scores: a safe run this near the limit state shows as much as a failure
_CANDIDATES, _COMPLETIONS = 200, 40
_REPEAT = 0.05  # in coordinates: a run this near an earlier one would tell nothing new
_HELD = 0.5  # in coordinates: an eighth of the input's range
_REMOTE = 0.9  # the rank by distance from the known failures; the very farthest is untypical
# A safe run must lie within this many normal scores of the tangent plane, at all of the edge but
# for this share. The run that shows it goes half as far out.
_TIGHT, _UNSHOWN = 0.12, 0.02
_INWARD, _STEP = np.linspace(1, 0.5, 21), 0.01  # the places tried along a ray; of the differences


def likely_failures(fit: Fit, waiting: Sequence[Run]) -> Array:
    """The runs that failed in the region's likely part, or are expected to, in the normal scores
    of the simulated inputs."""
    data, system, failing = fit.data, fit.system, fit.summary.failing
    law = fit.simulated.law
    reach = weighted_quantile(
        np.sum(failing.u**2, axis=1), failing.weights, _UNLIKELY * failing.weights.sum()
    )
    pairs = zip(data.worked, _failed(fit, reach) & _of_the_event(fit), strict=True)
    failed = [run for run, fails in pairs if fails]
    failed += [run for run in waiting if run.purpose == "confirm"]
    failed += [run for run in [*data.finished, *waiting] if run.crashed and system.crash_is_failure]
    u = scores_of(law, failed)
    return u[np.sum(u**2, axis=1) <= reach]


def _of_the_event(fit: Fit) -> Array:
    """Whether each run that worked has about the value at which the event holds an input. One that
    failed under a far greater load says nothing of it."""
    flat = fit.data.coordinates.flat
    return np.abs(flat(fit.held(fit.data.worked)) - flat(fit.data.points)).max(axis=1) < _HELD


def _failed(fit: Fit, reach: float) -> Array:
    """Whether each run that worked failed, or nearly. If thresholds have inputs of their own:
    whether it would with those of some typical failure, no farther than √`reach` from the origin
    in all."""
    data, simulated = fit.data, fit.simulated
    if not data.question.simulated.partial:
        close = fit.system.scaled_margin(data.points) > -_CLOSE
        return (data.system_exceedances > fit.system.level) | close
    sample = fit.summary.failing.fewer(_COMPLETIONS).u
    rest = sample - simulated.lift(simulated.project(sample))
    runs = scores_of(simulated.law, data.worked)
    u = simulated.lift(runs)[:, None] + rest
    shifts = data.shifts(fit.system.points(np.vstack(list(u)))).reshape(-1, *u.shape[:2])
    fails = combine(data.gate, data.exceedances[..., None] - shifts) > fit.system.level
    return np.any(fails & (np.sum(u**2, axis=2) <= reach), axis=1)


def next_run(fit: Fit, waiting: Sequence[Run]) -> Array | None:
    """A typical failure, fairly sure to be one, far from those already seen."""
    system, sample = fit.system, fit.summary.failing.fewer(_CANDIDATES).u
    points = system.points(sample)
    score = system.score(points)
    new = _untried(fit, waiting, points)
    new &= within_reach(fit, waiting, system.simulated.project(sample))
    sample = sample[new & (system.crash_score(points) < -1) & (score >= min(1.0, np.median(score)))]
    if not len(sample):
        return None
    known, u = likely_failures(fit, waiting), system.simulated.project(sample)
    if not len(known):
        return u[np.argmin(np.sum(sample**2, axis=1))]
    gaps = cdist(u, known).min(axis=1)
    return u[np.argsort(gaps, kind="stable")[int(_REMOTE * (len(gaps) - 1))]]


def next_safe_run(fit: Fit, waiting: Sequence[Run]) -> Array | None:
    """A point just outside the failure region of a clipped output, where no safe run has yet come
    near its edge. An overflow's values extrapolate to nothing too soon if they rise by a higher
    power than the surrogate thinks."""
    data, system, law = fit.data, fit.system, fit.simulated.law
    clipped = any(output.clipping and not output.clipping.binary for output in system.outputs)
    if not clipped or data.question.simulated.partial or data.question.stochastic:
        return None
    edge, normals = _edge(fit)
    failed = data.system_exceedances > system.level
    safe = [run for run, fails in zip(data.worked, failed, strict=True) if not fails]
    safe += [run for run in waiting if run.purpose == "confirm"]
    needed = np.sum(normals * edge, axis=1) - _TIGHT
    scores = fit.simulated.lift(scores_of(law, safe))
    unshown = np.max(scores @ normals.T, axis=0, initial=-np.inf) < needed
    u = (edge - _TIGHT / 2 * normals)[unshown]
    if len(u) <= _UNSHOWN * _CANDIDATES:
        return None
    points = system.points(u)
    u = u[_untried(fit, waiting, points) & (system.crash_score(points) < 0)]
    shown = np.sum(u @ normals[unshown].T >= needed[unshown], axis=1)
    return fit.simulated.project(u[shown.argmax()]) if len(u) else None


def _untried(fit: Fit, waiting: Sequence[Run], points: Array) -> Array:
    flat, taken = fit.system.coordinates.flat, fit.data.locate([*fit.data.finished, *waiting])
    return cdist(flat(points), flat(taken)).min(axis=1) > _REPEAT


def _edge(fit: Fit) -> tuple[Array, Array]:
    """Points of the limit state, between typical failures and the origin, and its unit normals
    there, which point into the failure region."""

    def margin(u: Array) -> Array:
        points = fit.system.points(u.reshape(-1, u.shape[-1]))
        return fit.system.scaled_margin(points).reshape(u.shape[:-1])

    rays = fit.summary.failing.fewer(_CANDIDATES).u[:, None] * _INWARD[:, None]
    safe = margin(rays) < 0
    edge = rays[np.arange(len(rays)), safe.argmax(axis=1)][safe.any(axis=1)]
    if not len(edge):
        return edge, edge
    at = margin(edge)[:, None]
    slopes = (margin(edge[:, None] + _STEP * np.eye(edge.shape[1])) - at) / _STEP
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-100)
    normals = slopes / sizes
    return edge + normals * np.minimum(-at / sizes, _TIGHT), normals
