"""The runs of a stochastic simulator, planned a batch at a time.

The criterion is that of design/sur.py, where a run shows the location and the log scale at its
point, each through the scatter. After each choice, their covariances are those that the run will
leave. A point that has been run is a candidate like any other, so the design repeats wherever that
narrows the interval more than a new point would [BinoisHuangGramacyLudkovski].
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.design import observed, probes, sur
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.objective import Level, chance
from tailcouple.algorithm.sampling.points import Weighted
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.scatter.prediction import Local, ScatteredOutput, process_of

_GROWTH = 6  # a batch adds one run in this many
_MOST_CHOICES = 48  # in a batch. A larger one repeats each
_REPEATABLE = 64  # of the latest points
_DRAWS = 3
_IDLE = 0.01  # a latent with less of the doubt than this is given no runs
_NEGLIGIBLE = 1e-14  # while nothing fails, a gain below this is only rounding
_MOST_EVENTS = 3
# The criterion does not see how several outputs scatter together. So one run in this many is then
# made where the system is apt to fail, which shows that where it matters.
_TYPICAL = 2

Share = Array | float


def batch_size(runs: int) -> int:
    """How many runs follow a fit of so many."""
    return max(2, runs // _GROWTH)


@dataclass
class _Doubt:
    """About one surface, among the candidates."""

    covariance: Array
    precision: Array
    """Of a run at each."""
    slopes: Array
    """Of the probability, by the surface at each, over the root of twice its standard deviation."""
    misclassified: Array
    """What would be settled at each by a unit of the surface's variance."""

    def gains(self, repeats: int) -> Array:
        heard = 1 / (self.covariance.diagonal() + 1 / (repeats * self.precision + 1e-300))
        return heard * (
            (self.covariance @ self.slopes) ** 2 + self.covariance**2 @ self.misclassified
        )

    def learn(self, i: int, repeats: int) -> None:
        column = self.covariance[i].copy()
        self.covariance -= np.outer(
            column, column / (column[i] + 1 / (repeats * self.precision[i] + 1e-300))
        )


def planned(fit: Fit, waiting: int) -> Iterator[observed.Proposal]:
    """The run that follows so many others since the fit, if any is worth making. The events of a
    curve that are too wide take turns."""
    widest = fit.searching(waiting % _MOST_EVENTS)
    if (key := (planned, id(widest.summary))) not in fit.recalled:
        fit.recalled[key] = _plan(widest)
    turns = [fit.searching(k).summary is widest.summary for k in range(_MOST_EVENTS)]
    rounds, rest = divmod(waiting, _MOST_EVENTS)
    if plan := fit.recalled[key]:
        yield plan[(rounds * sum(turns) + sum(turns[:rest])) % len(plan)]


def _plan(fit: Fit) -> list[observed.Proposal]:
    """The points of one batch, each to be run equally often."""
    system, simulated, made = fit.system, fit.simulated, _repeatable(fit)
    if not simulated.columns:  # The event holds the only input.
        return [(simulated.law.point(np.zeros(0)), "search", None)]
    rng = fit.data.question.random("rank", fit.step.n_runs)
    near = sur.candidates(system, fit.summary, rng)
    u = simulated.lift(simulated.law.scores(simulated.law.matrix(made)))
    contest = observed.contest(fit, Weighted.join([Weighted(u, np.zeros(len(u))), near]))
    points, doubts = contest.points, list[_Doubt]()
    works = chance(-system.crash_score(points[:, : len(fit.stated.names)]))
    for output, *at_stake in contest.outputs:
        doubts += _doubts(output, points, works, *at_stake)
    if system.crashes:
        stakes = contest.sample.weights
        if system.crash_is_failure:  # Where the outputs fail, a crash changes nothing.
            stakes = stakes * chance(-system.score(points))
        doubts += _doubts(system.crashes, points, 1.0, 0.0, stakes, 1.0)
    allowed = probes.within_reach(fit, fit.data.worked, simulated.project(contest.sample.u))
    size, plan = batch_size(fit.step.n_runs), []
    repeats = -(-size // _MOST_CHOICES)
    typical = contest.sample.weights * allowed * (len(contest.outputs) > 1)
    typical *= chance(-np.abs(system.score(points)))
    for turn in range(-(-size // repeats) if doubts else 0):
        gains = allowed * np.sum([doubt.gains(repeats) for doubt in doubts], axis=0)
        if typical.any() and (fit.step.n_runs + turn) % _TYPICAL == 0:
            gains *= np.arange(len(gains)) == rng.choice(len(gains), p=typical / typical.sum())
        if not gains[i := int(gains.argmax())] > (0 if fit.summary.probability else _NEGLIGIBLE):
            continue
        for doubt in doubts:
            doubt.learn(i, repeats)
        inputs, purpose, gain = contest.proposal(fit, i, float(gains[i]) / repeats)
        plan.append((made[i] if i < len(made) else inputs, purpose, gain))
    return plan


def _repeatable(fit: Fit) -> list[dict[str, float]]:
    """The latest points that have been run, of those at which the main event holds any input."""
    law = fit.simulated.law
    rows = dict.fromkeys(tuple(run.inputs[name] for name in law.names) for run in fit.data.worked)
    points = (dict(zip(law.names, row, strict=True)) for row in rows)
    return [point for point in points if law.constants.items() <= point.items()][-_REPEATABLE:]


def _doubts(
    output: Output, points: Array, works: Share, level: Level, stakes: Array, counted: Share
) -> Iterator[_Doubt]:
    """Those of the output's first few draws. The last three arguments are `sur.gain_of`'s."""
    if not isinstance(output, ScatteredOutput):
        return
    seen, unmade = output.coordinates(points), points[:, : output.runs.points.shape[1]]
    both = (output.predicted(each, slice(_DRAWS)) for each in (points, unmade))
    for (graph, at), (_, ahead) in zip(*both, strict=True):
        assert at.sds
        shown = dict(graph.shown(ahead, -np.inf, np.inf, 1.0))
        pivots = list(graph.pivots(at, level, stakes))
        at_stake = [np.sum(np.abs(share) * ndtr(-np.abs(z))) for _, z, share in pivots]
        for (k, z, share), own in zip(pivots, at_stake, strict=True):
            if not own > _IDLE * max(at_stake):
                continue
            latent = at.component.latents[k]
            sds = at.sds[k] / latent.inflation
            slopes = share * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / sds
            misclassified = counted * np.abs(share) * ndtr(-np.abs(z)) / sds**2
            for local, (row, *more), scores in process_of(latent).at(seen, at.draws):
                weight = (1 + len(more)) / _DRAWS
                own_stakes = weight * slopes[row], weight * misclassified[row]
                yield from _of_surfaces(local, scores[0], works * shown[k][row], *own_stakes)


def _of_surfaces(
    local: Local, scores: Array, shown: Array, slopes: Array, misclassified: Array
) -> Iterator[_Doubt]:
    """The location's doubt and the log scale's, from what is at stake in the latent's value."""
    by_weight, factors = local.slopes(scores)
    variance = np.sum((slopes @ by_weight) ** 2)
    variance += sum(slopes * f @ local.rest(k) @ (slopes * f) for k, f in enumerate(factors))
    unit, information = (4 * abs(variance) + 1e-300) ** 0.25, local.fit.shape.information
    for k, factor in enumerate(factors):
        precision = shown * information[k, k] / (1 if k else local.scale**2)
        yield _Doubt(
            local.covariance(k), precision, slopes * factor / unit, misclassified * factor**2
        )
