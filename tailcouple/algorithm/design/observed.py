"""Runs at the observations: those that the criterion asks for, and those that each one needs.

The criterion is that of design/sur.py. The points at which the likelihood is in doubt join those
near the limit state, as candidates and as what is at stake. Their stakes have a sign, since an
error of the surrogate can raise the probability through one and lower it through another.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from tailcouple.algorithm.arrays import Array, scores_of
from tailcouple.algorithm.design import sur
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.sampling.doubt import Doubt, shift, surrogates
from tailcouple.algorithm.sampling.points import Weighted
from tailcouple.algorithm.surrogate.likelihood import DRAWS, Term
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.problem.observations import place, places
from tailcouple.problem.records import Purpose, Run

_WANTED = 3  # runs at the observations' places, in all; each place gets at least one
_TRIES = 3  # times as many, if they crash or a deck rounds them to another place
_THERE = 0.02  # in coordinates
_LEAST_COUNTED = 0.1
_CANDIDATES = 50
_DOUBTED, _FEWEST_DOUBTED = 300, 24  # points for all the terms together, and for each

Proposal = tuple[dict[str, float], Purpose, float | None]
"""The inputs of a run, why it is chosen, and the value of any criterion that chose it."""


@dataclass(frozen=True)
class Contest:
    """The points at which a run may be made, and what is at stake at each of them."""

    sample: Weighted
    points: Array
    places: list[dict[str, float]]
    """For each, the inputs that an observation holds; none if it is near the limit state."""
    outputs: list[tuple[Output, Array, Array, Array]]
    """With the levels, the stakes and the shares counted that `sur.gain_of` takes."""

    def proposal(self, fit: Fit, i: int, gain: float) -> Proposal:
        simulated, at = fit.simulated, self.places[i]
        purpose: Purpose = "observation" if at else "search"
        return simulated.law.point(simulated.project(self.sample.u[i])) | at, purpose, gain


def contest(fit: Fit, near: Weighted) -> Contest:
    """Among the candidates `near` the limit state, and any points whose likelihood is in doubt."""
    system, doubt = fit.system, fit.summary.observed
    terms = system.observed.terms if system.observed else ()
    every, points, owners = near, system.points(near.u), np.full(len(near), -1)
    if doubt:
        doubt = doubt.fewer(max(_FEWEST_DOUBTED, _DOUBTED // len(terms)))
        doubted, size = system.points(doubt.u), len(doubt.u)
        every = Weighted.join([near, *[Weighted(doubt.u, np.zeros(size))] * len(terms)])
        points = np.vstack([points, *(term.placed(doubted) for term in terms)])
        owners = np.append(owners, np.repeat(np.arange(len(terms)), size))
    near_limit, outputs = sur.stakes_of(system, points, every.weights), []
    for k, (output, own) in enumerate(surrogates(system)):
        levels, counted = np.full(len(points), system.level), np.ones(len(points))
        stakes = near_limit.get(k, np.zeros(len(points)))
        for j in own:
            assert doubt
            rows = owners == j
            levels[rows], stakes[rows], counted[rows] = _stakes(fit, doubt, terms[j], doubted)
            moved = shift(output, points[rows])
            levels[rows] -= np.nan_to_num(moved)
            stakes[rows] *= ~np.isnan(moved)
        if stakes.any():
            outputs.append((output, levels, stakes, counted))
    at = [*(place(term.reading.at, fit.simulated.law) for term in terms), {}]
    return Contest(every, points, [at[j] for j in owners], outputs)


def searches(fit: Fit, waiting: Sequence[Run]) -> Iterator[Proposal]:
    """The runs that would narrow the interval, best first."""
    rng = fit.data.question.random("rank", fit.step.n_runs, len(waiting))
    found = contest(fit, sur.candidates(fit.system, fit.summary, rng))
    taken, gain = fit.data.locate(waiting), np.zeros(len(found.points))
    for output, *at_stake in found.outputs:
        gain += sur.gain_of(output, taken, found.points, *at_stake)
    gain = sur.allowing_for_crashes(fit.system, found.sample, found.points, taken, gain)
    for i in np.argsort(-gain, kind="stable")[: np.count_nonzero(gain > 0)]:
        yield found.proposal(fit, i, float(gain[i]))


def _stakes(fit: Fit, doubt: Doubt, term: Term, points: Array) -> tuple[Array, Array, Array]:
    """For each of the doubted points: a level, how much the probability rises if the output passes
    it there, and the share of that which does not cancel among the points."""
    gaps, scores = term.scored(points, DRAWS)
    level, logs = term.level(term.placed(points)), doubt.logs.sum(axis=0)
    stakes = -term.side * fit.summary.probability * (doubt.weights[0] - doubt.weights[1])
    if not term.reading.sd:
        others = np.exp(logs - term.log_mean(gaps, scores))
        return level + np.zeros(len(points)), stakes * others, np.ones(len(points))
    # A smooth likelihood is taken for a step at the prediction, with the same mean slope.
    variance = term.variance(gaps, scores)
    slopes = np.mean(gaps * np.sqrt(variance - term.reading.sd**2) / variance, axis=0)
    stakes *= np.exp(logs) * slopes * np.sqrt(2 * np.pi)
    counted = max(_LEAST_COUNTED, abs(stakes.sum()) / (np.abs(stakes).sum() + 1e-300))
    return level + term.side * np.median(gaps, axis=0), stakes, np.full(len(points), counted)


def required(fit: Fit, waiting: Sequence[Run] = ()) -> Proposal | None:
    """A run at a place that has too few. However sure a surrogate is of an observation, it must not
    rest on runs at other loads alone."""
    data, simulated, doubt = fit.data, fit.simulated, fit.summary.observed
    every = _places(fit)
    if not (doubt and every):
        return None
    wanted = max(1, _WANTED // len(every))
    if len(data.made_for("observation", waiting)) >= _TRIES * wanted * len(every):
        return None
    runs = [*data.worked, *(run for run in waiting if not run.crashed)]
    flat = data.coordinates.flat
    taken = flat(data.locate([*data.finished, *waiting]))
    for at in every:
        if len(there := _at(fit, runs, at)) < wanted:
            # Typical structures come first, and then those that are apt to fail.
            sample = fit.summary.failing if there and len(fit.summary.failing) else doubt.updated
            u = simulated.project(sample.fewer(_CANDIDATES).u)
            u = u[np.argsort(np.sum((u - u.mean(axis=0)) ** 2, axis=1), kind="stable")]
            # If `at` sets all that the simulator gets, one run there is all that there can be.
            gaps = cdist(flat(_moved(fit, fit.system.lifted(u), at)), taken, "chebyshev")
            if len(u := u[gaps.min(axis=1) > _THERE]):
                turn = len(taken) % -(-len(u) // 2)
                return simulated.law.point(u[turn]) | at, "observation", None
    return None


def _moved(fit: Fit, points: Array, at: Mapping[str, float]) -> Array:
    moved = points.copy()
    moved[:, [fit.law.names.index(name) for name in at]] = list(at.values())
    return moved


def _places(fit: Fit) -> list[dict[str, float]]:
    terms = fit.system.observed.terms if fit.system.observed else ()
    return places([term.reading for term in terms], fit.data.question.simulated.law)


def _at(fit: Fit, runs: Sequence[Run], at: Mapping[str, float]) -> list[Run]:
    points, flat = fit.data.locate(runs), fit.data.coordinates.flat
    gaps = np.abs(flat(points) - flat(_moved(fit, points, at)))
    return [run for run, gap in zip(runs, gaps.max(axis=1), strict=True) if gap < _THERE]


def beside(fit: Fit, finished: Sequence[Run], u: Array) -> dict[str, float]:
    """The inputs of the recheck at `u` of a crash, at an observation's place if that crash was."""
    law = fit.data.question.simulated.law
    crashes = [run for run in finished if run.crashed]
    crash = crashes[cdist([u], scores_of(law, crashes)).argmin()]
    return law.point(u) | next((at for at in _places(fit) if _at(fit, [crash], at)), {})
