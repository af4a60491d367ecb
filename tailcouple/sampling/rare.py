"""The default MC set: find where the surrogate may fail, then sample there until it is enough."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from tailcouple.sampling.importance import Component, ImportanceSet, cover, defend
from tailcouple.sampling.points import Mapper, Weighted
from tailcouple.sampling.scan import Scan, locate, scan
from tailcouple.sampling.subset import RAREST, Climb, climb
from tailcouple.surrogate.features import Array
from tailcouple.surrogate.system import System

_PESSIMISM = 2.5  # standard deviations added to the prediction in looking for failure regions
_FIRST_SIZE, _LARGEST_SIZE = 2**9, 2**15


def survey(
    system: System, tail: float | None, goal: float, rng: np.random.Generator, mapper: Mapper
) -> tuple[System, ImportanceSet, Scan]:
    """Scan a set whose relative sampling error is below `goal`, or small beside the surrogate's.

    For a quantile of probability `tail`, the system comes back at the level that was found.
    """
    d = system.features.law.dimension
    seeds = 100 + 4 * d

    def ascend(function: Callable[[Array], Array], **end: float) -> Climb:
        return climb(lambda u: function(system.features.of_scores(u)), d, rng, seeds=seeds, **end)

    if tail:
        likely = ascend(system.rough_margin, probability=tail)
        if np.isfinite(likely.level):
            system = system.at(likely.level)
    else:
        likely = ascend(lambda points: system.guide(points, 0), level=0)
    climbs = [likely, ascend(lambda points: system.guide(points, _PESSIMISM), level=0)]
    if crashes := system.crashes:
        climbs.append(ascend(lambda points: crashes.moments(points)[0], level=0))
        climbs.append(ascend(lambda points: crashes.score(points) + _PESSIMISM, level=0))
    found = [c for c in climbs if c.probability > RAREST]
    components = [part for c in found for part in cover(c.u, len(c.u) / 4, 1.0)]
    reach = max(1.0, -ndtri(min(likely.probability, 0.5)))
    components += _at_runs(system, components, reach)

    size = _FIRST_SIZE
    while True:
        points = ImportanceSet(defend(components, d, reach), size, int(rng.integers(2**63)))
        if tail and np.isfinite(level := locate(system, points, tail, mapper)):
            system = system.at(level)
        seen = scan(system, points, tail, mapper)
        if not seen.probability:
            return system, points, seen
        wanted = max(goal, 0.1 * seen.misjudged / seen.probability)
        if seen.sampling_error <= wanted or size == _LARGEST_SIZE:
            return system, points, seen
        growth = np.clip(np.ceil(1.5 * np.log2(seen.sampling_error / wanted)), 1, 3)
        size = min(_LARGEST_SIZE, size << int(growth))
        kept = [Component(c.share / 8, c.mean, c.axes, c.sds) for c in components]
        components = _refitted(seen.failing, rng) + kept[: 4 * 16]


def _refitted(failing: Weighted, rng: np.random.Generator) -> list[Component]:
    """Components from weighted failures, which are far less alike than a climb's particles."""
    shares = failing.weights / failing.weights.sum()
    picked = failing.u[rng.choice(len(failing), 2000, p=shares)]
    return cover(picked, 1 / (shares @ shares + 1 / len(picked)), 4.0)


def _at_runs(system: System, components: list[Component], reach: float) -> list[Component]:
    """Components at the runs that failed or nearly did, in regions that the climbs have lost."""
    points = system.outputs[0].process.points
    law = system.features.law
    if any(marginal.stepped for marginal in law.marginals):
        return []
    u, d = law.decorrelate(points[:, : law.dimension]), law.dimension
    near = (system.guide(points, 0) > -0.05) & (np.sum(u**2, axis=1) < (reach + 1.5) ** 2)
    added: list[Component] = []
    for point in u[near]:
        if all(np.sum((point - c.mean) ** 2) > 4 + 2 * d for c in components + added):
            added.append(Component(0.02, point, np.eye(d), np.ones(d)))
    return added
