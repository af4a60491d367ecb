"""The default model of an output: structures, averaged by their evidence.

Each one's share of the draws is in proportion to its marginal likelihood, tempered because none of
them is the truth [Hoeting]. One smooth latent is always a candidate. The others are tried when it
struggles.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.surrogate.component import Component
from tailcouple.algorithm.surrogate.inference import hyperparameters, laplace, selection
from tailcouple.algorithm.surrogate.inference.censoring import EQUAL, OFFSET_VARIANCE
from tailcouple.algorithm.surrogate.inference.hyperparameters import LatentFit
from tailcouple.algorithm.surrogate.inference.observed import Observed
from tailcouple.algorithm.surrogate.inference.structure import GATE, Structure
from tailcouple.algorithm.surrogate.kernel import SCALARS, Layered
from tailcouple.algorithm.surrogate.latent import Bounded, Latent
from tailcouple.algorithm.surrogate.output import FAINTEST_NOISE, Output, apportioned
from tailcouple.algorithm.surrogate.process import Process
from tailcouple.algorithm.surrogate.runs import OutputRuns
from tailcouple.algorithm.surrogate.warp import Warp
from tailcouple.problem.records import Chain

# Widens every prediction. No model is quite right, and with 1.2 some studies of hidden modes
# converged on an interval that missed.
INFLATION = 1.5
_TEMPERATURE = 2.0  # higher keeps more doubt between models, and costs runs
SURPRISE = 3.0  # a new run's leave-one-out error, in standard deviations
_PATIENCE = 1.2  # every kind gets another try when the runs have grown this much
_RUNS_PER_INPUT, _MOST_RETRIES = 15, 3  # in a first fit, so many earn one more try
_MANY_RUNS = 250  # for each so many, challenges are rarer, since their cost grows as the cube
PRIOR_FREEDOM = 3  # what the prior on a latent's scale is worth, in runs
_NEAREST = 3  # runs that must come close to a bound: one may do so by the process's own error
_ABSENT = 1e7  # the noise of a bound that one draw has no use for


class DefaultModel:
    draws = 12

    def __init__(self, runs: OutputRuns) -> None:
        self.runs, self._observed = runs, Observed(runs)
        self.parameters = hyperparameters.names(runs.coordinates.names)

    def sample(
        self, old: Chain | None, slow: bool, rng: np.random.Generator, new: int = 1
    ) -> Chain:
        n, earlier = len(self.runs.y), old.candidates if old else []
        compared = old.tried if old else 0
        if old and old.parameters != self.parameters:  # of an earlier release: its labels serve
            earlier, compared = [replace(c, peak=[]) for c in earlier if c.draws], 0
        search = selection.Search(self._observed, earlier, rng)
        surprising = [run for run in range(n - new, n) if search.surprise(run) > SURPRISE]
        # Each run of a batch has its turn, or a study in even batches would never have one.
        period = 2 + 12 * (self._observed.size // _MANY_RUNS)
        turns = [run for run in range(n - new, n) if run % period == 0 or run in surprising]
        one_latent = search.leader.model.modes == 1
        struggling = slow or surprising or search.leader.model.kind != "smooth"
        if struggling and not compared <= n < _PATIENCE * compared and (one_latent or not compared):
            search.challenge(selection.KINDS)
            compared = n
            # Runs that came all at once have had none of the turns that would have gone with them.
            exact = np.count_nonzero(self._observed.clipped == EQUAL) if not earlier else 0
            retries = exact // (_RUNS_PER_INPUT * self._observed.dimension)
            for _ in range(min(retries, _MOST_RETRIES)):
                search.challenge(["directions"] if search.leader.model.modes == 1 else [])
        elif struggling and turns:
            search.challenge([kind for turn in turns for kind in search.challengers(turn)])
        elif turns or not earlier:
            search.challenge(["smooth"])
        return replace(self._drawn(search, rng), tried=compared)

    def _drawn(self, search: selection.Search, rng: np.random.Generator) -> Chain:
        peaks, asleep = search.outcome()
        shares = softmax([peak.log_evidence / _TEMPERATURE for peak in peaks])
        counts = apportioned(shares, self.draws)
        candidates = [selection.record(peak.model, peak.log_evidence) for peak in peaks]
        health = []
        for k in np.flatnonzero(counts).tolist():
            draws, *figures = laplace.sample(peaks[k], counts[k], rng)
            candidates[k] = replace(candidates[k], draws=draws.round(selection.DIGITS).tolist())
            health.append(figures)
        shown = [draw[: len(self.parameters)] for each in candidates for draw in each.draws]
        acceptance, drift = health[0]
        return Chain(self.parameters, shown, acceptance, drift, candidates=candidates + asleep)

    def condition(self, chain: Chain, most: int) -> Output:
        runs, observed, groups = self.runs, self._observed, []
        for candidate in chain.candidates:
            if draws := candidate.draws[: -(-len(candidate.draws) * most // self.draws)]:
                peak = selection.restore(observed, candidate)
                # An idle output's draws may be of other modes than its new runs have left.
                same = np.array_equal(peak.xi.ravel(), candidate.peak)
                groups.append([peak.at(np.array(xi)) for xi in draws] if same else [peak])
        if not groups:
            return _constant(runs)
        reference, components = runs.coordinates(runs.reference), []
        for models in groups:
            first = models[0]
            latents = [
                self._latent([m.latents[k] for m in models], first.rule == "switch" and k == GATE)
                for k in range(len(first.latents))
            ]
            components.append(Component.of(first.kind, first.graph, latents, runs, reference))
        rare = _runs_of_rare_modes(groups[0][0])
        return Output(runs, runs.coordinates, tuple(components), observed.clipping, rare)

    def _latent(self, fits: Sequence[LatentFit], gate: bool) -> Latent:
        """From its fit under each draw."""
        observed, (_, _, extra), exact = self._observed, fits[0].seen, fits[0].exact
        rows = np.unique(np.concatenate([fit.observations[0] for fit in fits]))
        columns = [(fit.offset, fit.scale, fit.hyper.nugget, fit.hyper.noise) for fit in fits]
        offset, scale, nugget, noise = np.array(columns).T[..., None]
        y, sites = np.repeat(offset, len(rows), axis=1), np.full((len(fits), len(rows)), _ABSENT)
        for fit, values, variances in zip(fits, y, sites, strict=True):
            places = np.searchsorted(rows, fit.observations[0])
            values[places], variances[places] = fit.observations[1:]
        sites += nugget / observed.counts[rows] + (0 if extra is None else extra[rows])
        kernel = Layered(np.vstack([fit.hyper.kernel.theta for fit in fits]))
        process = Process(kernel, observed.x[rows], y, sites, scale**2, offset, 1 / OFFSET_VARIANCE)
        warp = Warp.stacked([fit.hyper.warp for fit in fits])

        noise = scale * np.sqrt(noise) * bool(len(exact))
        counted = scatter(self.runs, noise, warp)
        places = np.full(observed.size, -1)
        places[rows] = np.arange(len(rows))
        # Bounds alone do not depend on the scale, so its doubt adds nothing to theirs.
        freedom = (len(fits[0].observations[0]) if len(exact) else observed.size) + PRIOR_FREEDOM
        bounded = self._bounded(fits, warp, gate)
        return Latent(
            process, warp, places[observed.row_of], noise, counted, freedom, INFLATION, bounded
        )

    def _bounded(self, fits: Sequence[LatentFit], warp: Warp, gate: bool) -> Bounded | None:
        if not (gate or self._observed.clipping):
            return None
        edges = np.zeros(2) if gate else self._observed.edges
        low, high = np.hsplit(np.where(np.isinf(edges), edges, warp.apply(edges.clip(-1, 1))), 2)
        shown = np.sort([fit.warped.w[fit.exact] for fit in fits])
        if not shown.size:
            return Bounded(low, high)
        ends = shown[:, :_NEAREST], shown[:, -_NEAREST:]
        lowest, highest = (end.mean(axis=1, keepdims=True) for end in ends)
        return Bounded(low, high, (lowest, highest))


def scatter(runs: OutputRuns, noise: Array, warp: Warp) -> Array:
    """The part of a latent's noise that counts in the probability. A threshold midway between two
    printed values already allows for the rounding. Where every input has atoms, a point's noise is
    seen again whenever the point is."""
    squares = noise**2 - (runs.quantum / runs.spread / warp.span) ** 2 / 12
    counted = (squares > (FAINTEST_NOISE / warp.span) ** 2) & (not runs.coordinates.law.discrete)
    return np.sqrt(np.where(counted, squares, 0))


def _constant(runs: OutputRuns) -> Output:
    """The surrogate of an output that has been the same in every run."""
    x, y, none = runs.coordinates(runs.points[:1]), runs.y[None, :1], np.zeros((1, 1))
    kernel = Layered(np.zeros((1, len(SCALARS) + 2 * x.shape[2])))
    process = Process(kernel, x, y, none, none + 1e-20, y, np.inf)
    latent = Latent(process, Warp.stacked([Warp()]), np.full(len(runs.y), -1), none, none, 1e6)
    return Output.of(runs, runs.coordinates, latent)


def _runs_of_rare_modes(model: Structure) -> Array:
    """The runs that measured a mode, or a clipped output, which few others have; or those on the
    rarer side of a jump, whose place is always scarcely known."""
    observed = model.observed
    exact = np.flatnonzero(observed.clipped == EQUAL)
    if not (observed.clipping or model.modes > 1) or not len(exact):
        return exact[:0]
    sizes = np.bincount(model.labels[exact])[model.labels[exact]]
    few = max(observed.dimension + 2, sizes.min() * (model.rule == "switch"))
    return observed.first[exact[sizes <= few]]
