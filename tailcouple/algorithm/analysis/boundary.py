"""The surrogate's failure boundary, in independent standard normal coordinates."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tailcouple.algorithm.arrays import Array, points_of
from tailcouple.algorithm.sampling.design_points import design_points
from tailcouple.algorithm.surrogate.process import EVERY
from tailcouple.algorithm.surrogate.system import System

_GRID = np.linspace(-9, 9, 901)
_BLUR = 0.15  # in normal scores
_STEPS, _GAP = 20, 1e-2  # of the search, and of its finite differences
_RIDGE = 0.15  # how much farther out than two points the boundary must go to separate them


class Boundary:
    """A failure *mode* is an output or, where a crash counts as failure, the crash region."""

    def __init__(self, system: System) -> None:
        self._system, self._law = system, system.law
        # An input with atoms is a staircase in its score, on which a search would stand still.
        stairs = self._law.quantiles(_GRID[:, None])
        self._ramps = gaussian_filter1d(stairs, _BLUR / (_GRID[1] - _GRID[0]), axis=0)
        self._stepped = np.flatnonzero(self._law.stepped)

    def _margins(self, points: Array, modes: Iterable[int]) -> Array:
        system, outputs = self._system, self._system.outputs
        return np.array(
            [
                outputs[k].typical(outputs[k].scaled_margins(points, system.level, EVERY))
                if k < len(outputs)
                else system.crash_score(points)
                for k in modes
            ]
        )

    def fails(self, u: Array) -> Array:
        system, points = self._system, self._system.points(u)
        fails = system.combine(self._margins(points, range(len(system.outputs)))) > 0
        return fails | system.fails_by_crash(points)

    def _modes_at(self, u: Array) -> list[int]:
        """The modes that together make the point `u` fail: a minimal cut set, of the surest."""
        system = self._system
        scores = system.predict(system.points(u[None]))[1][:, 0]
        if system.crash_is_failure and system.combine(scores) <= 0:
            return [len(scores)]
        cut = scores >= system.combine(scores)
        for k in np.argsort(scores):
            cut[k] &= not system.combine(cut & (np.arange(len(cut)) != k))
        return np.flatnonzero(cut).tolist()

    def _smooth_margins(self, u: Array, modes: list[int]) -> Array:
        law, ramps = self._law, self._ramps.T
        z = law.own_scores(u) if len(self._stepped) else u
        smooth = {law.random_names[j]: np.interp(z[:, j], _GRID, ramps[j]) for j in self._stepped}
        return self._margins(points_of(law, law.values(u, smooth)), modes)

    def nearest(self, start: Array) -> Array:
        """The failing point that is locally nearest to the origin, from the failing `start`."""
        margins = partial(self._smooth_margins, modes=self._modes_at(start))
        found = np.vstack([design_points(margins, start[None], _STEPS, _GAP), start])[0]
        # The search may end a hair, or an atom, short of failure; or it may have lost its way.
        outward = 1 + np.append(0, np.geomspace(1e-5, 0.5, 50))
        trials = np.vstack([np.outer(outward, found), np.outer(np.linspace(0, 1, 50), start)])
        trials = np.vstack([trials[self.fails(trials)], start])
        return trials[np.argmin(np.linalg.norm(trials, axis=1))]

    def joins(self, a: Array, b: Array) -> bool:
        """Whether failing points lead from `a` to `b` without going much farther out."""
        near, far = sorted(np.linalg.norm([a, b], axis=1))
        along = a / np.linalg.norm(a)
        across = b - (b @ along) * along
        angles = np.linspace(0, np.arctan2(np.linalg.norm(across), b @ along), 14)[1:-1, None]
        arc = np.cos(angles) * along + np.sin(angles) * across / (np.linalg.norm(across) + 1e-100)
        fails = [self.fails(radius * arc) for radius in np.linspace(near, far + _RIDGE, 4)]
        return bool(np.any(fails, axis=0).all())
