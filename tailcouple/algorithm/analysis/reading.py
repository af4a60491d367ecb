"""Sampling a finished fit again, for questions that its study did not ask."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from tailcouple.algorithm import posterior
from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.curves.knots import GRID, Knots
from tailcouple.algorithm.curves.section import Event, Measure
from tailcouple.algorithm.estimands import TailProbability
from tailcouple.algorithm.fit import Fit, measuring
from tailcouple.algorithm.recipes import recipe_of
from tailcouple.algorithm.sampling.adaptive import AdaptiveSampler
from tailcouple.algorithm.sampling.points import PointSet, Weighted, serial
from tailcouple.algorithm.sampling.summary import Summary
from tailcouple.algorithm.surrogate.system import System
from tailcouple.algorithm.training import TrainingData
from tailcouple.problem.records import Chain, Step

# The sampling error allowed for at each knot. Half of it is aimed at, so that the noise of many
# knots stays inside the band at once. Smaller takes longer.
_SAMPLING_ERROR = 0.008
_SKETCH_ERROR = 0.04  # which is less than the width of a line in a figure of several decades


def importance_sample(fit: Fit, size: int, purpose: str) -> Weighted:
    """About `size` points, a power of 2, that cover the fit's failures and what lies about them."""
    rng = fit.data.question.random(purpose, fit.step.n_runs)
    _, points, _ = AdaptiveSampler(fit.system, TailProbability(), rng, serial).refine(0.02)
    points = replace(points, size=size, replicates=1)
    return points.part(0)[0]


def _measure(
    data: TrainingData, step: Step, purpose: str, error: float = _SAMPLING_ERROR
) -> Measure:
    rng = data.question.random(purpose, step.n_runs)

    def mc_sets(
        system: System, event: Event, last: bool
    ) -> Iterator[tuple[System, PointSet, Summary]]:
        sampler = AdaptiveSampler(system, event, rng, serial)
        system, points, summary = sampler.refine(error / 2, patient=error < _SKETCH_ERROR)
        yield system, points, replace(summary, least_error=error)

    return measuring(data, step.chains.values(), mc_sets, rng)


def at_focus(data: TrainingData, step: Step) -> Fit:
    """The fit of the one event of a curve or a design that `step` singles out."""
    with threadpool_limits(1):
        system = posterior.condition(data, step.centre, posterior.of_step(data, step))
        system = data.estimand.focused(system, step)
        main = next(_measure(data, step, "focus")(system, data.estimand.event, True))
    return Fit(data, main.system, main.summary, step, main.bounds.own_error, (main,))


def prior(data: TrainingData, system: System, chains: Iterable[Chain]) -> list[float]:
    """The estimate of the main event and its bounds, had there been no observations."""
    rng = data.question.random("prior", len(data.finished))
    mc_sets = partial(recipe_of(data.question.for_sampling()).mc_sets, rng=rng, mapper=serial)
    with threadpool_limits(1):
        measure = measuring(data, chains, mc_sets, rng)
        bounds = next(measure(replace(system, observed=None), data.estimand.event, False)).bounds
    return [float(bounds.value), float(bounds.lower), float(bounds.upper)]


def curve(data: TrainingData, step: Step, sketch: bool = False) -> Array:
    """Rows of a threshold or of a value of the input `along`, the probability and its bounds. A
    `sketch` has fewer knots and smaller samples, and its band allows for both."""
    if step.curve:
        return np.array(step.curve)
    with threadpool_limits(1):
        # An output that is idle at the study's own threshold may rule at another.
        chains = posterior.of_step(data, step, resample_idle=True)
        system = posterior.condition(data, step.centre, chains)
        measure = _measure(data, step, "curve", _SKETCH_ERROR if sketch else _SAMPLING_ERROR)
        knots = Knots(family := data.estimand.family(system, data, measure, step))
        return family.rows(knots, [knots[at] for at in GRID] if sketch else knots.enough())
