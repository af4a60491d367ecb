"""What the surrogates' doubt about the likelihood adds to the interval.

A sample path ξ has its own likelihood L_ξ, where the MC set has counted the expected one. That
multiplies the probability by

    (mean of L_ξ / L over the failures) / (mean of L_ξ / L over the updated law)

Each mean is taken over a weighted subsample of the points at which L is in doubt. The paths there
are drawn jointly with those near the limit state, since one error of a surrogate moves both.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.sampling.importance import ImportanceSet
from tailcouple.algorithm.sampling.points import Weighted
from tailcouple.algorithm.sampling.updated import Updated
from tailcouple.algorithm.surrogate.likelihood import DRAWS
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.system import System

_MOST_SCANNED = 8192
_HEAVIEST = 0.02  # a point that would change a mean by more is sampled as if it did not
_POINTS, _FEWEST = (96, 256), 24  # for each mean, with up to three terms; and with however many
_UNBOUNDED = 1e30  # the factor of a path under which the observations are impossible


@dataclass(frozen=True)
class Doubt:
    u: Array
    weights: Array
    """Of a unit of likelihood at each point, in the failures' mean and in the updated law's."""
    logs: Array
    """By term and point, the logarithm of the expected likelihood."""
    unknown: Array
    """Whether the simulator would crash, so that the likelihood might be anything."""
    updated: Weighted
    """A sample of the updated law."""
    possible: bool

    @classmethod
    def of(cls, system: System, updated: Updated, points: ImportanceSet, last: bool) -> "Doubt":
        """`points` is the MC set of the failures. A step that may be the `last` takes more."""
        likelihood = system.observed
        assert likelihood
        count = max(_FEWEST, _POINTS[last] // max(1, len(likelihood.terms) // 2))
        size = min(points.size * points.replicates, _MOST_SCANNED)
        sample = replace(points, size=size, replicates=1, density=None).part(0)[0]
        fails = system.rough_exceedance(system.points(sample.u)) > system.level
        samples = Weighted(sample.u[fails], sample.weights[fails]), updated.stated
        failing, every = (_doubted(system, each, count) for each in samples)
        u = np.vstack([failing.u, every.u])
        weights = np.zeros((2, len(u)))
        weights[0, : len(failing)], weights[1, len(failing) :] = failing.weights, every.weights
        places = system.points(u)
        logs = np.array([term.log_mean(*term.scored(places, DRAWS)) for term in likelihood.terms])
        return cls(u, weights, logs, likelihood.unknown(places), updated.sample, updated.possible)

    def fewer(self, count: int) -> "Doubt":
        """With at most `count` points."""
        step = max(1, -(-len(self.u) // count))
        some = slice(step // 2, None, step)
        weights, logs = step * self.weights[:, some], self.logs[:, some]
        return replace(self, u=self.u[some], weights=weights, logs=logs, unknown=self.unknown[some])

    def paths(
        self,
        system: System,
        near: Array,
        draw: Callable[[Output, Array, None], Array],
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The system's exceedance by path and point `near` the limit state, and each path's factor.
        `draw` gives an output's paths at some points."""
        assert system.observed
        points, likelihood, rows = system.points(self.u), np.ones((1, len(self.u))), []
        for k, (output, numbers) in enumerate(surrogates(system)):
            terms = [system.observed.terms[j] for j in numbers]
            placed = [term.placed(points) for term in terms]
            own = near if k < len(system.outputs) else near[:0]
            distinct, copies = np.unique(np.vstack([own, *placed]), axis=0, return_inverse=True)
            paths = draw(replace(output.fixed, offset=0.0), distinct, None)[:, copies.ravel()]
            first, *others = np.split(paths, len(own) + len(points) * np.arange(len(terms)), axis=1)
            rows.append(np.nan_to_num(first - shift(output, own), nan=np.inf))
            for term, at, values in zip(terms, placed, others, strict=True):
                likelihood = likelihood * term.of_paths(at, values)
        expected, means = np.exp(self.logs.sum(axis=0)), []
        for weights in self.weights:
            # Where it is unknown, some paths take it for the least, and the others for the most.
            filled = np.where(self.unknown, rng.integers(2, size=(len(likelihood), 1)), likelihood)
            sure = max(1 - weights @ expected, 0)
            means.append((sure + filled @ weights) / (sure + weights @ expected))
        impossible = (means[1] * _UNBOUNDED <= 1) | (not self.possible)
        factors = np.clip(means[0] / np.where(impossible, 1, means[1]), 1 / _UNBOUNDED, _UNBOUNDED)
        factors[impossible] = _UNBOUNDED ** rng.choice([-1, 1], impossible.sum())
        return system.combine(rows[: len(system.outputs)]), factors


def surrogates(system: System) -> list[tuple[Output, list[int]]]:
    """The system's outputs and then the others that were observed, with their terms' numbers."""
    found = {id(output.runs): (output, list[int]()) for output in system.outputs}
    for j, term in enumerate(system.observed.terms if system.observed else ()):
        found.setdefault(id(term.output.runs), (term.output, []))[1].append(j)
    return list(found.values())


def shift(output: Output, points: Array) -> Array:
    """How much less the output's exceedance is at each point than that of its terms."""
    formula = output.runs.threshold if output.varying else None
    return output.offset + (formula(points, False) if formula else np.zeros(len(points)))


def _doubted(system: System, sample: Weighted, count: int) -> Weighted:
    """The points at which the likelihood may differ most from the expected one, with weights under
    which that has the mean 1 over the whole sample."""
    likelihood = system.observed
    assert likelihood
    if not len(sample):
        return sample
    sample = Weighted(sample.u[:_MOST_SCANNED], sample.weights[:_MOST_SCANNED])
    points = system.points(sample.u)
    logs, bounds, shares, order = np.zeros((4, len(points)))
    for term in likelihood.terms:
        gaps, scores = term.scored(points, DRAWS)
        logs += (log := term.log_mean(gaps, scores))
        if term.reading.sd:
            variance = term.variance(gaps, scores)
            order += (errors := np.mean(gaps / np.sqrt(variance), axis=0))
            unsure = np.sqrt(np.mean(1 - term.reading.sd**2 / variance, axis=0))
            bounds, shares = bounds + log, shares + unsure * (0.5 + np.abs(errors))
        else:
            # Heavier tails than the surrogate's own, so that its rare paths are seen as well.
            near = np.mean((1 + scores**2 / 4) ** -3, axis=0)
            broken = np.maximum(near, np.exp(log))
            bounds, shares = bounds + np.log(broken), shares + near / broken
    total = max(sample.weights @ np.exp(logs), 1e-200)
    doubt = np.where(likelihood.unknown(points), 1, np.exp(bounds) * np.minimum(shares, 1))
    weights = sample.weights / total
    # In the order of their errors, the points that are taken are a stratified sample of those.
    ranks = np.argsort(order, kind="stable")
    doubt = np.minimum(doubt, _HEAVIEST / weights) + 1e-30 * np.exp(logs)
    return Weighted(sample.u[ranks], weights[ranks]).thin(doubt[ranks], count, 0.5)[0]
