"""Where failure is most likely, and which inputs bring it about.

A region's most likely point is its design point: the failing u of least |u| [HasoferLind].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from tailcouple.algorithm import updating
from tailcouple.algorithm.analysis.boundary import Boundary
from tailcouple.algorithm.analysis.factors import characteristic_values, partial_factors
from tailcouple.algorithm.arrays import Array, points_of
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.sampling.points import Weighted
from tailcouple.algorithm.sampling.summary import Summary
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.inputs.joint import JointLaw

_MOST_SEARCHES = 24
_SLOPE_POINTS, _STEP = 300, 0.25  # The step, in normal scores, is wide to see past atoms.
_NEGLIGIBLE = 0.005  # of the probability
_SLACK = 0.3  # how far short of a point's tangent plane the failures that it explains may lie


@dataclass(frozen=True)
class FailureSummary:
    """Both are empty if the surrogate predicts no failure."""

    points: list[dict[str, Any]]
    """For each separate failure region, largest first: its most likely point as `inputs`, that
    point's distance from the medians in normal scores as `reliability_index`, and the region's
    `share` of the probability. If any input has a characteristic value, also `partial_factors`.
    If any is a random field, also `fields`, with its values there, and no remainder."""
    importance: dict[str, float]
    """By random input. They add up to 1."""


def describe(fit: Fit) -> FailureSummary:
    law, failing = fit.law, fit.summary.failing
    if not len(failing):
        return FailureSummary([], {})
    with threadpool_limits(1):
        boundary, origin = Boundary(fit.system), np.zeros(law.dimension)
        if fit.system.observed:
            found = updating.regions(fit.system, failing)
            regions = [(u, float(np.linalg.norm(u)), share) for u, share in found]
        elif boundary.fails(origin[None])[0]:
            regions = [(origin, min(0.0, -ndtri(min(fit.summary.probability, 1.0))), 1.0)]
        else:
            regions = [
                (u, float(np.linalg.norm(u)), share) for u, share in _regions(boundary, failing)
            ]
    points = [
        _place(law, u)
        | {"reliability_index": float(index), "share": float(share)}
        | ({"partial_factors": _factors(fit, u)} if characteristic_values(law) else {})
        for u, index, share in regions
    ]
    return FailureSummary(points, importance(fit.system, fit.summary, failing))


def _place(law: JointLaw, u: Array) -> dict[str, Any]:
    inputs = law.point(u)
    fields = {name: field.values(inputs).tolist() for name, field in law.fields.items()}
    return {"inputs": law.scalars(inputs)} | ({"fields": fields} if fields else {})


def _factors(fit: Fit, u: Array) -> dict[str, dict[str, float]]:
    """With observations, the design point no longer lies along the limit state's normal. That is
    then found from the slopes, in scores that the updated spreads make standard again."""
    if not fit.system.observed:
        return partial_factors(fit.law, u)
    normal = -_slopes(fit.system, u[None])[:, 0] * updating.spreads(fit.system, fit.summary)
    return partial_factors(fit.law, u, normal / (np.linalg.norm(normal) or 1) + 0.0)


def importance(system: System, summary: Summary, failing: Weighted) -> dict[str, float]:
    """Each random input's share in bringing about these failures, of those in `summary`."""
    law = system.law
    if law.correlated or system.observed or law.fields:
        sizes = _squared_slopes(system, failing, updating.spreads(system, summary))
    else:
        sizes = _squared_shifts(failing)
    if law.fields and law.own and not law.seeds:  # The scatter is that of the fields' remainders.
        terms = law.field_columns
        sizes[terms] *= 1 + sizes[-len(law.own) :].sum() / sizes[terms].sum()
    return law.shares(sizes)


def scatter_share(system: System, failing: Weighted) -> float:
    """The share of the output's scatter about the surrogate, as if it were one more input."""
    sizes = _squared_slopes(system, failing, np.ones(system.law.dimension))
    return float(sizes[len(sizes) - len(system.law.own) :].sum() / sizes.sum())


def _depth(u: Array, point: Array) -> Array:
    """How far each of `u` lies beyond the plane through `point` that faces the origin."""
    return (u - point) @ point / np.linalg.norm(point)


def _regions(boundary: Boundary, failing: Weighted) -> list[tuple[Array, float]]:
    """Search from the likeliest failure that no point found so far explains, until none is left."""
    u, weights = failing.u, failing.weights / failing.weights.sum()
    radii, unexplained = np.linalg.norm(u, axis=1), np.ones(len(u), dtype=bool)
    found: list[Array] = []
    while len(found) < _MOST_SEARCHES and weights @ unexplained > _NEGLIGIBLE:
        start = u[np.argmin(np.where(unexplained, radii, np.inf))]
        found.append(boundary.nearest(start))
        unexplained &= (_depth(u, found[-1]) < -_SLACK) & (_depth(u, start) < -_SLACK)

    found.sort(key=lambda point: point @ point)
    owners = np.argmax([_depth(u, point) for point in found], axis=0)
    shares: dict[int, float] = {}
    for k, share in enumerate(np.bincount(owners, weights, len(found))):
        head = next((h for h in shares if boundary.joins(found[h], found[k])), k)
        shares[head] = shares.get(head, 0.0) + share
    kept = sorted((k for k in shares if shares[k] > _NEGLIGIBLE), key=lambda k: -shares[k])
    return [(found[k], shares[k] / sum(shares[h] for h in kept)) for k in kept]


def _squared_shifts(failing: Weighted) -> Array:
    """How far failure moves independent inputs' scores: the squared mean, and any added variance.

    Beyond a plane the mean lies along the plane's normal and no variance grows, which gives the
    squared direction cosines. Regions that mirror each other cancel in the mean and show in the
    variance.
    """
    weights = failing.weights / failing.weights.sum()
    mean = weights @ failing.u
    added = weights @ (failing.u - mean) ** 2 - 1
    return mean**2 + np.where(added > 3 * np.sqrt(2 * weights @ weights), added, 0)


def _squared_slopes(system: System, failing: Weighted, spreads: Array) -> Array:
    """The failures' mean squared direction cosines of the limit state's gradient in the inputs' own
    scores. An input that the simulator ignores gets none, though failure moves it with the rest."""
    sample = failing.fewer(_SLOPE_POINTS)
    squares = (spreads[:, None] * _slopes(system, sample.u)) ** 2
    return squares / (squares.sum(axis=0) + 1e-300) @ sample.weights + 1e-300


def _slopes(system: System, u: Array) -> Array:
    """By input and point, how much nearer failure is if the input's own score is higher."""
    law = system.law
    z, x, margins = law.own_scores(u), law.values(u), []
    for moved in law.quantiles(z + _STEP), law.quantiles(z - _STEP):
        for own in np.eye(law.dimension, dtype=bool):
            points = points_of(law, np.where(own, moved, x))
            crash = system.crash_score(points) if system.crash_is_failure else -np.inf
            margins.append(np.maximum(system.scaled_margin(points), crash).clip(-1e100, 1e100))
    return np.subtract(*np.split(np.array(margins), 2))
