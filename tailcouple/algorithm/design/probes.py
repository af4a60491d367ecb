"""Probes: runs that look for failure regions which the surrogate does not suspect.

A hidden region is imagined as a half-space α·u > b in standard normal coordinates, where a mode at
least as steep as the known ones fails. A safe run at u rules it out for every b < α·u, so each
direction α is *cleared* out to the largest α·u of the runs. The region matters if b is below the
hiding distance, and the more the nearer it is. A probe goes where it lowers

    the mean over α of  risk(hiding distance - cleared distance)

the most. That is usually a corner, which lies in many half-spaces, and then the opposite one.

Only the simulator can hide a region, so u holds the simulated inputs alone. An input that only
thresholds use is at its median: the run shows the output, which then meets every threshold.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from tailcouple.algorithm.arrays import Array, scores_of
from tailcouple.algorithm.design.initial import DEFAULT_REACH
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.sampling.points import Weighted
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.records import Run

_HIDDEN_SHARE = 0.15  # a hidden region matters if it would add this much to the probability
_BEYOND = 5.0  # the normal score that a run at an input's last atom stands for
_DIRECTIONS = 250  # of each kind
_OVERSHOOT = 0.5  # how far past the hiding distance an input may go. More crashes more solvers
# Each input's reach when all are far out at once, however rare the event. Farther corners clear a
# little more, but formulas break down there, and one senseless value spoils the warp for all runs.
_CORNER = 4.8
_REPEAT = 0.5  # in coordinates: a probe this near an earlier run would tell nothing new
# How far past the hiding distance a stray is followed up, and the nearest candidates lie.
_INWARD, _JUST_PAST = 0.7, 0.2
_CANDIDATES = 80  # of each kind
# While nothing fails, the distances that are cleared in turn, and the share left open at each.
_SEARCHED, _LEFT_OPEN = np.arange(3.5, 7.1, 0.5), 0.03


def made(fit: Fit, waiting: Sequence[Run]) -> int:
    """The probes so far. Those that were made for a commoner event say nothing about this one."""
    runs = fit.data.made_for("explore", waiting)
    radii = np.linalg.norm(_scores(fit.simulated.law, runs), axis=1)
    return int(np.sum(radii > _hiding_distance(fit.summary.failing) - 1))


def next_probe(fit: Fit, waiting: Sequence[Run], worth: float, wary: bool = False) -> Array | None:
    """The next probe, unless none would lower the mean risk by `worth`. If `wary`, every probe
    that fails is taken for a stray, as the next fit may find it to be."""
    data, system, failing = fit.data, fit.system, fit.summary.failing
    law, runs = fit.simulated.law, [*data.finished, *waiting]
    rng = data.question.random("probe", sum(run.purpose == "explore" for run in runs))
    near = _hiding_distance(failing)
    regions = _regions(system, failing, rng)
    directions = np.vstack([_directions(law, rng), _related(regions, rng)])
    # Observations move the inputs' law, and with it the place from which distances count.
    centre = fit.simulated.project(fit.summary.centre)
    hidden = directions[_safe(system, centre + near * directions)]
    known = [*data.worked, *(run for run in waiting if not run.crashed)]
    u, taken = _scores(law, known), data.locate(runs)
    points = data.locate(known)
    strays = system.scaled_margin(points) > 0  # waiting runs come out as predicted
    strays[: len(data.worked)] = data.system_exceedances > system.level
    strays &= [run.purpose == "explore" for run in known]
    if not wary:
        strays[strays] = _apart(system, failing, u[strays])
    # A run made at a milder value of an input that the event holds has cleared that much less.
    held = fit.held(known)
    depths = _depths(system, near, points) + _depths(system, near, held, beyond=points)
    cleared = np.max(hidden @ (u[~strays] - centre).T - depths[~strays], axis=1, initial=0)
    hidden, cleared = hidden[cleared < near], cleared[cleared < near]
    if not len(hidden):
        return None
    if len(inward := _inward(system, u[strays], near, taken)):
        return inward[0]
    # A batch is aimed by a rougher estimate, so it goes only as far as the upper bound would.
    reach = _hiding_distance(failing, 1 + fit.step.error) if waiting else near
    candidates = _candidates(system, hidden, reach, taken, rng, _CORNER, centre)
    if wary:
        candidates = candidates[_safe(system, candidates)]
    reached = (candidates - centre) @ hidden.T
    reached -= _depths(system, near, system.lifted(candidates))[:, None]
    gains = _gains(reached, cleared, near) / len(directions)
    if not np.any(gains >= worth):
        return None
    return candidates[gains.argmax()]


def within_reach(fit: Fit, waiting: Sequence[Run], u: Array) -> Array:
    """Whether a run may go to each of these points while others are waiting. One run far out tests
    a rough fit, but a batch there may only crash together. So the rest go no farther than a probe
    would, or a little past the initial design and the nearest failure; while no run has failed,
    past the farthest run."""
    if not waiting:
        return np.ones(len(u), dtype=bool)
    data = fit.data
    runs = np.abs(_scores(fit.simulated.law, data.worked)).max(axis=1, initial=0)
    failed = data.system_exceedances > fit.system.level
    reach = max(DEFAULT_REACH, runs[failed].min() if failed.any() else runs.max())
    if fit.summary.probability:
        reach = max(reach, _hiding_distance(fit.summary.failing, 1 + fit.step.error))
    return np.abs(u).max(axis=1, initial=0) <= reach + _OVERSHOOT


def search(fit: Fit, waiting: Sequence[Run], rng: np.random.Generator) -> Array:
    """Where to look while nothing is predicted to fail, best first."""
    law, runs = fit.simulated.law, [*fit.data.finished, *waiting]
    directions, u = _directions(law, rng), _scores(law, runs)
    reached = directions @ u.T
    # Only a result takes the search farther out. A waiting run may yet fail.
    seen, cleared = reached[:, : len(fit.data.finished)].max(axis=1), reached.max(axis=1)
    near = _SEARCHED[min(np.searchsorted(_SEARCHED, np.quantile(seen, _LEFT_OPEN)), 7)]
    if cleared.min() >= near:
        return u[:0]
    hidden, taken = directions[cleared < near], fit.data.locate(runs)
    candidates = _candidates(fit.system, hidden, near + _OVERSHOOT, taken, rng, np.inf)
    gains = _gains(candidates @ hidden.T, cleared[cleared < near], near)
    return candidates[np.argsort(-gains, kind="stable")[:1]]


def _gains(reached: Array, cleared: Array, near: float) -> Array:
    """The fall in the summed risk, by candidate. Any open direction is a risk of 1/2, and one more
    for each standard deviation that it is open by."""

    def risk(distance: Array) -> Array:
        short = (near - distance).astype(np.float32)
        return np.clip(short, 0, 2) + np.float32(0.5) * (short > 0)

    return np.maximum(risk(cleared) - risk(reached), 0).sum(axis=1)


def _hiding_distance(failing: Weighted, factor: float = 1.0) -> float:
    """How far from the origin a half-space can be and still matter, if the probability is
    `factor` times the predicted one."""
    return float(-ndtri(_HIDDEN_SHARE * min(factor * failing.weights.sum(), 1.0)))


def _safe(system: System, u: Array) -> Array:
    return _safe_at(system, system.lifted(u))


def _safe_at(system: System, points: Array) -> Array:
    return (system.scaled_margin(points) < 0) & (system.crash_score(points) < 0)


def _depths(system: System, near: float, points: Array, beyond: Array | None = None) -> Array:
    """How deep in the known failure regions the points lie, in standard deviations. A hidden mode
    could be failing there by as much, and not show; in a clipped output, by any amount. With
    `beyond`, how much deeper than those."""
    origin = system.points(np.zeros((1, system.law.dimension)))
    origin = origin[:, : points.shape[1]]  # Runs have no own scores.
    guide = system.scaled_margin(np.vstack([origin, points]))
    start = 0 if beyond is None else system.scaled_margin(np.vstack([origin, beyond]))[1:]
    slope = 0 if any(output.clipping for output in system.outputs) else -guide[0]
    return np.maximum(guide[1:] - start, 0) * near / max(slope, 1e-3)


def _scores(law: JointLaw, runs: Sequence[Run]) -> Array:
    """The runs in independent standard normal coordinates. A run at an input's last atom stands
    for all the scores beyond it as well, so it is placed far out."""
    if not runs:
        return np.empty((0, law.dimension))
    return scores_of(law, runs, last_atom=_BEYOND)


def _untried(system: System, u: Array, taken: Array) -> Array:
    points, seen = system.lifted(u), system.coordinates.flat
    return (cdist(seen(points), seen(taken)).min(axis=1) > _REPEAT) & (
        system.crash_score(points) < 0
    )


def _apart(system: System, failing: Weighted, failed: Array) -> Array:
    """Whether safe points lie between each failed probe and the nearest likely failure."""
    if not len(failed):
        return np.zeros(0, dtype=bool)
    failed = system.simulated.lift(failed)
    likely, along = failing.fewer(200).u, np.linspace(0.1, 0.9, 9)[:, None, None]
    paths = failed + along * (likely[cdist(failed, likely).argmin(axis=1)] - failed)
    safe = _safe_at(system, system.points(paths.reshape(-1, failed.shape[1])))
    return safe.reshape(len(along), -1).sum(axis=0) > 0


def _inward(system: System, strays: Array, near: float, taken: Array) -> Array:
    """A probe that failed away from the known regions may be the far end of one that matters. Each
    is followed once, by a run on its way from the origin."""
    u = (near + _INWARD) * _unit(strays)
    return u[_untried(system, u, taken) & _safe(system, u)] if len(u) else u[:0]


def _candidates(
    system: System,
    hidden: Array,
    near: float,
    taken: Array,
    rng: np.random.Generator,
    corner: float,
    centre: Array | float = 0.0,
) -> Array:
    """Points along open directions and their sums, at several distances out to the corners of the
    box that the inputs may reach. Those that lie farther than a corner with every input at `corner`
    are drawn in."""
    law, box = system.simulated.law, near + _OVERSHOOT
    picks = [rng.integers(len(hidden), size=(k, _CANDIDATES)) for k in (1, 3, 8)]
    outward = _unit(np.vstack([hidden[rows].sum(axis=0) for rows in picks]))
    root = np.sqrt(law.dimension)
    rays = [
        (near + _JUST_PAST) * outward[:_CANDIDATES],
        (box + root) * outward,
        2 * box * root * outward,
    ]
    u = _boxed(system, np.vstack(rays), near)
    u /= np.maximum(1, np.linalg.norm(u, axis=1, keepdims=True) / max(corner * root, box + root))
    return (centre + u)[_untried(system, centre + u, taken)]


def _boxed(system: System, u: Array, near: float) -> Array:
    """The points, brought within the reach that any one input may have."""
    box = near + _OVERSHOOT
    law = system.simulated.law
    u = law.plausible(u, box).clip(-box, box)
    scores = np.abs(law.marginal_scores(law.values(u)))
    return u / np.maximum(1, scores.max(axis=1, keepdims=True) / box)


def _directions(law: JointLaw, rng: np.random.Generator) -> Array:
    """Where failures hide: anywhere, along one input, or along a few."""
    shape = (_DIRECTIONS, d := len(law.columns))
    axes = np.resize(np.vstack([np.eye(d), -np.eye(d)]), shape)
    few = rng.random(shape).argsort(axis=1) < rng.integers(2, 5, (_DIRECTIONS, 1))
    sparse = few * rng.choice([-1, 1], shape) * rng.uniform(0.3, 1, shape)
    by_input = _unit(np.vstack([rng.standard_normal((2 * _DIRECTIONS, d)), axes, sparse]))
    directions, sizes = np.empty((len(by_input), law.dimension)), law.sizes
    for (name, own), along in zip(law.columns.items(), by_input.T, strict=True):
        directions[:, own] = along[:, None]
        if name in law.fields:  # An output averages over a field, so its finer terms hide less.
            directions[:, own] *= _unit(rng.normal(0, sizes[own] ** 2, (len(along), len(own))))
    return directions


def _regions(system: System, failing: Weighted, rng: np.random.Generator) -> Array:
    """A sample of the directions in which the known regions lie."""
    shares = failing.weights / failing.weights.sum()
    known = failing.u[rng.choice(len(failing), _DIRECTIONS, p=shares)]
    # Averaging each with its like leaves the region's direction without the scatter about it.
    known = (known @ known.T > np.sum(known**2, axis=1).min() / 2) @ known
    known = system.simulated.project(known)
    return _unit(known)


def _related(regions: Array, rng: np.random.Generator) -> Array:
    """The known directions with some inputs reversed, and the same turned by about 45°."""
    flipped = rng.random(regions.shape) < rng.uniform(0.3, 1.5, (len(regions), 1))
    turned = regions + _unit(rng.standard_normal(regions.shape))
    return _unit(np.vstack([np.where(flipped, -regions, regions), turned]))


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12)
