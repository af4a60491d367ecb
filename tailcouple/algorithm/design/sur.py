"""The default criterion: stepwise uncertainty reduction, after [Bect].

With zᵢ the standard score of a point near the limit state, wᵢ its weight, aᵢ = wᵢ φ(zᵢ), and ρᵢ(x)
its posterior correlation with a run at x, the gain is, to first order,

    Σ ρᵢ(x)² wᵢ Φ(-|zᵢ|)  +  ½ (Σ ρᵢ(x) aᵢ)² / √(Σ aᵢ ρᵢⱼ aⱼ)

averaged over the draws, and summed over the outputs and their latent functions.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.objective import Level, chance
from tailcouple.algorithm.sampling.points import Weighted
from tailcouple.algorithm.sampling.summary import Summary
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.system import System

_DRAWS = 6
_WIDER = 0.8  # of the gap between two near the limit state, by which a third is moved along it
_REVEALING = 40  # candidates of each kind
_STRETCH, _SCATTER = (0.6, 1.2), (0.5, 2.5)  # their ranges about a run: wider leaves its mode
_BOX = 5.5  # how far out they may lie, in normal scores
_FARTHEST = 8.5  # of any run: a solver is apt to crash or print nonsense beyond it
_IDLE = 0.01  # an output or a mode with less of the doubt than this is given no runs


def rank(
    system: System, summary: Summary, waiting: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The points near the limit state, best first, and the gain from a run at each.

    `waiting` holds the points of the runs whose results are still to come.
    """
    near_limit = candidates(system, summary, rng)
    points, gain = system.points(near_limit.u), np.zeros(len(near_limit))
    for k, stakes in stakes_of(system, points, near_limit.weights).items():
        gain += gain_of(system.outputs[k], waiting, points, system.level, stakes)
    gain = allowing_for_crashes(system, near_limit, points, waiting, gain)
    order = np.argsort(-gain, kind="stable")
    return near_limit.u[order], gain[order]


def candidates(system: System, summary: Summary, rng: np.random.Generator) -> Weighted:
    """The points near the limit state, and others that weigh nothing."""
    revealing = _revealing(system, summary, rng)
    return Weighted.join([summary.near_limit, Weighted(revealing, np.zeros(len(revealing)))])


def stakes_of(system: System, points: Array, weights: Array) -> dict[int, Array]:
    """For each output that is not idle, the weight that it decides at each point."""
    scores = system.predict(points)[1]
    stakes = weights * chance(-system.crash_score(points)) * system.pivotal(scores)
    at_stake = np.sum(stakes * chance(-np.abs(scores)), axis=1)
    return {k: stakes[k] for k in np.flatnonzero(at_stake >= _IDLE * at_stake.max()).tolist()}


def allowing_for_crashes(
    system: System, near_limit: Weighted, points: Array, waiting: Array, gain: Array
) -> Array:
    """The outputs' gain as far as a run would work, with that from mapping where it would not."""
    if system.crashes:
        crash_score = system.crash_score(points)
        works = chance(-crash_score)
        # Where the outputs fail, a crash that counts as failure changes nothing.
        stake = chance(-system.score(points)) if system.crash_is_failure else 1
        edge = gain_of(system.crashes, waiting, points, 0.0, near_limit.weights * stake)
        # A run on the working side of the edge is worth more: it gives the outputs as well.
        gain = gain * (works**2 * (crash_score < 0)) + edge * 2 * works
    return gain * (np.abs(near_limit.u).max(axis=1, initial=0) <= _FARTHEST)


def _revealing(system: System, summary: Summary, rng: np.random.Generator) -> Array:
    """Candidates where a hidden latent shows its value, which at the limit state it may not:
    in the failure region of a clipped output, and about the few runs that have met a mode."""
    found = [summary.failing.u[:0]]
    if len(near := summary.near_limit.u):
        a, b, c = near[rng.integers(len(near), size=(3, _REVEALING * 2))]
        found.append((a + _WIDER * (b - c)).clip(-_BOX, _BOX))
    if len(summary.failing) and any(output.clipping for output in system.outputs):
        found.append(summary.failing.fewer(_REVEALING).u)
    if len(rare := np.concatenate([output.runs_of_rare_modes for output in system.outputs])):
        u = system.scores_of_runs(rng.choice(rare, 2 * _REVEALING))
        scatter = rng.uniform(*_SCATTER, (len(u), 1)) * rng.standard_normal(u.shape)
        found.append((u * rng.uniform(*_STRETCH, (len(u), 1)) + scatter).clip(-_BOX, _BOX))
    return np.vstack(found)


def gain_of(
    output: Output, waiting: Array, points: Array, level: Level, stakes: Array, counted: Any = 1.0
) -> Array:
    """The mean over the draws, of the sum over the latents, as far as a run would show each.
    `counted` is the share of each point's stake that counts as misclassified."""
    output, gain = output.condition_on_pending(waiting), np.zeros(len(points))
    for draw in range(draws := min(len(output), _DRAWS)):
        graph, at, covariances = output.joint(points, draw)
        shown = dict(graph.shown(at, -np.inf, np.inf, 1.0))
        pivots = [(k, z[0], share[0]) for k, z, share in graph.pivots(at, level, stakes)]
        at_stake = [np.abs(share) @ ndtr(-np.abs(z)) for _, z, share in pivots]
        for (k, z, share), own in zip(pivots, at_stake, strict=True):
            if own >= _IDLE * max(at_stake):
                variance, noise = covariances[k].diagonal(), at.component.latents[k].noise[at.draws]
                heard = shown[k] * variance / (variance + noise**2)
                gain += heard[0] * _uncertainty_reduction(z, covariances[k], share, counted)
    return gain / draws


def _uncertainty_reduction(
    z: Array, covariance: Array, weights: Array, counted: Any = 1.0
) -> Array:
    """How much of the misclassified weight a run at each point would settle.

    One half counts every point's doubt, so that errors that happen to cancel are still removed.
    The other is the fall in the standard deviation of their sum, which is the interval's width.
    """
    sd = np.sqrt(covariance.diagonal())
    correlation = covariance / sd / sd[:, None]
    misclassified = counted * np.abs(weights) * ndtr(-np.abs(z))
    slopes = weights * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    with_sum = correlation @ slopes
    return (
        correlation**2 @ misclassified + with_sum**2 / np.sqrt(abs(slopes @ with_sum) + 1e-300) / 2
    )
