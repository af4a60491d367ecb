"""Each output's own probability of passing its threshold, whatever the others do."""

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from tailcouple.algorithm import posterior
from tailcouple.algorithm.estimands import TailProbability
from tailcouple.algorithm.fit import measuring
from tailcouple.algorithm.objective import combine
from tailcouple.algorithm.recipes import recipe_of
from tailcouple.algorithm.sampling.points import serial
from tailcouple.algorithm.training import TrainingData
from tailcouple.problem.records import Step
from tailcouple.problem.targets import Probability

Bounded = tuple[float, float, float]
"""A value, and the ends of its 95% interval."""


def own_probabilities(data: TrainingData, step: Step) -> dict[str, Bounded]:
    """For the step's runs. A quantile's threshold is its estimate, and a curve or a design is taken
    at its focus.

    The runs were placed for the system, so an output that matters little has a wide interval.
    """
    names, p = [limit.output for limit in data.limits], step.probability
    whole = (step.estimate, step.lower, step.upper)
    if not isinstance(data.question.target, Probability):
        whole = p, max(0.0, p * (1 - step.error)), min(1.0, p * (1 + step.error))
    if len(names) == 1:
        return {names[0]: whole}
    recipe, found = recipe_of(data.question.for_sampling()), {}
    with threadpool_limits(1):
        chains = posterior.of_step(data, step, resample_idle=True)
        system = posterior.condition(data, step.centre, chains)
        system = data.estimand.focused(system, step)
        if not np.isfinite(system.level):
            return {}
        for k, name in enumerate(names):
            rng = data.question.random("mode", step.n_runs, k)
            mc_sets = partial(recipe.mc_sets, rng=rng, mapper=serial)
            measure = measuring(data, [chains[name]], mc_sets, rng)
            alone = replace(system.only(k), crash_is_failure=False)
            bounds = next(measure(alone, TailProbability(), False)).bounds
            own = np.array([bounds.value, bounds.lower, bounds.upper])
            # Two MC sets differ a little, which must not put a part beyond its whole.
            one = np.arange(len(names)) == k
            if combine(data.gate, one) and whole[0]:
                own = np.minimum(own, whole)
            elif not combine(data.gate, ~one) and not system.crash_is_failure:
                own = np.maximum(own, [whole[0], whole[1], whole[0]])
            found[name] = tuple(own.tolist())
    return found
