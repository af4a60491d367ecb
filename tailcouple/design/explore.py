"""Runs that look for failure regions which the surrogate is too sure of itself to suspect."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from tailcouple.sampling.points import Weighted
from tailcouple.surrogate.features import Array
from tailcouple.surrogate.system import System

_DIRECTIONS = 200
_WORTH_A_RUN = 0.01


def most_probes(dimension: int) -> int:
    return 5 + min(dimension, 8) // 2


def probe(
    system: System, failing: Weighted, cleared: Array, taken: Array, rng: np.random.Generator
) -> Array | None:
    """The point that would rule out the most hidden regions; None if none is worth a run.

    A hidden region is imagined as a half-space, near enough to add a tenth to the probability.
    A run in it that did not fail rules it out; `cleared` holds those, in independent standard
    normal coordinates. `taken` holds the features of all runs.
    """
    d = failing.u.shape[1]
    near = -ndtri(0.1 * min(failing.weights.sum(), 1.0))
    directions = _directions(failing, rng)

    def predicted_safe(u: Array) -> Array:
        points = system.features.of_scores(u)
        return (system.guide(points, 0) < 0) & (system.crash_score(points) < 0)

    hidden = predicted_safe(near * directions) & np.all(directions @ cleared.T < near, axis=1)
    far = near + 1 + np.sqrt(d) / 2
    pairs = directions + rng.permutation(directions)
    pairs /= np.linalg.norm(pairs, axis=1, keepdims=True).clip(1e-9)
    candidates = np.vstack([(near + 0.3) * directions, far * directions, far * pairs])
    candidates = candidates.clip(-near - 1, near + 1)
    fresh = cdist(system.features.of_scores(candidates), taken).min(axis=1) > 0.5
    ruled_out = np.sum(candidates @ directions[hidden].T >= near, axis=1)
    ruled_out *= fresh & predicted_safe(candidates)
    return (
        candidates[ruled_out.argmax()]
        if ruled_out.max() >= _WORTH_A_RUN * len(directions)
        else None
    )


def _directions(failing: Weighted, rng: np.random.Generator) -> Array:
    """Where engineering failures hide: anywhere, along one input, or mirroring a known one."""
    d = failing.u.shape[1]
    shape = (_DIRECTIONS, d)
    axes = np.resize(np.vstack([np.eye(d), -np.eye(d)]), shape)
    known = failing.u[
        rng.choice(len(failing), _DIRECTIONS, p=failing.weights / failing.weights.sum())
    ]
    # Averaging each with its like leaves the region's direction without the scatter about it.
    known = (known @ known.T > np.sum(known**2, axis=1).min() / 2) @ known + 1e-9
    flips = np.where(rng.random(shape) < rng.uniform(0.3, 1.5, (_DIRECTIONS, 1)), -1, 1)
    directions = np.vstack([rng.standard_normal(shape), axes, known * flips])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
