"""Independent draws, most of them where the surrogate fails, with weights that it cannot bias.

Each draw is chosen among M candidates of its own from a Gaussian mixture q, the j-th with a
chance πⱼ that the surrogate sets, and weighs φ(uⱼ) / (q(uⱼ) M πⱼ): resampled importance sampling
[Talbot]. For any π > 0, the expected weight of a failure is the probability of failure. Part of
q and part of π ignore the surrogate, which bounds the weights [Hesterberg].

A run's own scatter cannot be chosen, so the draws are of the inputs alone. Where a run fails with
the chance P, the law of least variance is then φ √P.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, ndtri

from tailcouple.algorithm.arrays import Array, columns_of, points_of
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.objective import chance
from tailcouple.algorithm.sampling.adaptive import AdaptiveSampler
from tailcouple.algorithm.sampling.importance import Gaussian, from_mixture
from tailcouple.algorithm.sampling.points import serial

BLOCK = 256
"""Draws are made this many at a time, so that more of them never changes the earlier ones."""

# Candidates for each draw. More give a smaller error, but cost predictions, which count beside a
# simulator so quick that it is run many thousands of times.
_CANDIDATES, _LATER_CANDIDATES, _EARLY_BLOCKS = 32, 6, 8
# The shares of the draws that ignore the surrogate: those that take any candidate alike, and those
# that look in all directions for a region at some fraction of the reliability index. More finds
# more of what the surrogate has missed, and leaves fewer runs for what it has not.
_BLIND, _AROUND = 0.25, ((0.1, 0.7), (0.2, 1.0))
# The normal laws about the origin: each one's share of the candidates, and the distance at which
# it best finds failures, as a fraction of the reliability index.
_DEFENCE = ((0.06, 0.0), (0.14, 0.7), (0.4, 1.0))
_UPDATED = 0.3  # with observations, the share of the draws that follow the updated law
_FARTHEST = 7.0  # the reliability index of the smallest probability that is estimated
_HEAVIEST = 30  # times the probability; or faint doubts about common points would take every draw
_MIXTURE_ERROR = 0.03  # the mixture is refined until its own MC set has this sampling error

LARGEST_WEIGHT = 1 / (_BLIND * _DEFENCE[0][0])


@dataclass(frozen=True)
class Block:
    x: Array
    """The values of the random inputs."""
    weights: Array
    expected: Array
    """Whether the surrogate predicts failure; with a seed, in one run that it simulates."""


class Proposal:
    def __init__(self, fit: Fit, seed: int) -> None:
        self._question = question = replace(fit.data.question, seed=seed)
        rng, d = question.random("mixture"), fit.law.dimension
        sampler = AdaptiveSampler(fit.system, fit.data.estimand.event, rng, serial)
        system, points, summary = sampler.refine(_MIXTURE_ERROR)
        self._system = system.screening()
        self._probability = max(summary.probability, 1e-14)
        self._index = index = np.clip(-ndtri(min(self._probability, 0.5)), 1, _FARTHEST)
        guided = 1 - sum(share for share, _ in _DEFENCE)
        self._mixture = [replace(c, share=guided * c.share) for c in points.components] + [
            Gaussian(share, np.zeros(d), np.eye(d), np.full(d, np.hypot(1, far * index / d**0.5)))
            for share, far in _DEFENCE
        ]
        self._density, self._centre = points.density, summary.centre
        if updated := sampler.updated:  # The stated law itself stays, and bounds the weights.
            *own, stated, near, far = self._mixture
            around = updated.narrowed([replace(c, mean=updated.mean) for c in (near, far)])
            typical = [
                replace(c, share=c.share * (near.share + far.share) / 2) for c in updated.components
            ]
            halved = [replace(c, share=c.share / 2) for c in around]
            self._mixture = [*own, stated, *halved, *typical]
        self._law = fit.stated
        self._mixture = [c.marginal(self._law.dimension) for c in self._mixture]

    def block(self, number: int) -> Block:
        rng = self._question.random("verify", number)
        count = _CANDIDATES if number < _EARLY_BLOCKS else _LATER_CANDIDATES
        mixture, d = self._mixture, self._law.dimension
        picks = rng.choice(len(mixture), BLOCK * count, p=[c.share for c in mixture])
        sample = from_mixture(mixture, picks, rng.standard_normal((len(picks), d)))
        u, weights, scores = sample.u, sample.weights, self._scores(sample.u)
        likely, v, unit = weights, u - self._centre[:d], self._probability
        if self._density:
            likely = weights * self._density(np.pad(u, [(0, 0), (0, len(self._centre) - d)]))
        fails = chance(scores)
        if self._question.stochastic:
            fails, scores = np.sqrt(fails), scores + rng.standard_normal(len(u))
            unit = max(unit, np.mean(likely * fails))
        guided = np.minimum(likely / unit, _HEAVIEST) * fails
        appeals = [(share, likely * np.sqrt(_cap(v, far * self._index))) for share, far in _AROUND]
        if self._density:
            appeals = [*((share / 2, appeal) for share, appeal in appeals), (_UPDATED, likely)]
        appeals.append((1 - _BLIND - sum(share for share, _ in appeals), guided))
        chances = np.full((BLOCK, count), _BLIND / count)
        for share, appeal in appeals:
            rows = np.nan_to_num(appeal).reshape(BLOCK, count) + 1e-200
            chances += share * rows / rows.sum(axis=1, keepdims=True)
        passed = chances.cumsum(axis=1)[:, :-1] < rng.random((BLOCK, 1))
        chosen = np.arange(BLOCK) * count + passed.sum(axis=1)
        return Block(
            self._points(u[chosen])[:, columns_of(self._question.law)],
            weights[chosen] / (count * chances.ravel()[chosen]),
            scores[chosen] > 0,
        )

    def _points(self, u: Array) -> Array:
        return points_of(self._law, self._law.values(u))

    def _scores(self, u: Array) -> Array:
        """By how many standard deviations each point is predicted to fail."""
        system, points = self._system, self._points(u)
        scores = system.score(points)
        return np.maximum(scores, system.crash_score(points)) if system.crash_is_failure else scores


def _cap(u: Array, distance: float) -> Array:
    """The chance that each point is beyond a plane at this distance, in a random direction. The
    density times its root is the law that finds such a region with the least variance."""
    squared_sine = np.maximum(1 - distance**2 / np.sum(u**2, axis=1), 0)
    return betainc(max(u.shape[1] - 1, 1e-9) / 2, 0.5, squared_sine) / 2
