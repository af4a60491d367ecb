"""The model of an output that is the largest entry of an array.

Every run shows every entry, and an entry is usually smoother than the largest, which has a kink
wherever another takes over. But where a peak moves along the entries, it is the other way round.
So both are modelled, and the one that predicts the runs better is used [Geisser].
"""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.objective import Leaf, MaxOfPrinted, MinOfPrinted
from tailcouple.algorithm.surrogate.cells import ArrayRuns
from tailcouple.algorithm.surrogate.component import Component
from tailcouple.algorithm.surrogate.default import (
    INFLATION,
    PRIOR_FREEDOM,
    SURPRISE,
    DefaultModel,
    scatter,
)
from tailcouple.algorithm.surrogate.inference.sharing import DRAWS, Fitted, Sharing
from tailcouple.algorithm.surrogate.latent import Latent
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.runs import OutputRuns
from tailcouple.problem.records import Chain, Entrywise, Shared

CLEAR = 8.0
"""A model that is this far behind in the log score is not fitted at every step."""
_PATIENCE = 1.3  # It is when the runs have grown by this factor, or the entries are surprised
_EXACT = 1e-4  # of the runs' range: a smaller error earns no better score
_CLOSE = 2e-3  # of the runs' range: a smaller error contradicts nothing
_NEAR = 0.25  # of the runs' range: a run this far from the limit counts half
_FREEDOM = 3  # of the Student law by which errors are scored, so that no one run decides


class EntrywiseModel:
    def __init__(self, runs: OutputRuns, array: ArrayRuns) -> None:
        self.runs, self._array, self._largest = runs, array, DefaultModel(runs)
        self.parameters, self.draws = self._largest.parameters, self._largest.draws

    @cached_property
    def _sharing(self) -> Sharing:
        return Sharing(self.runs, self._array)

    def sample(
        self, old: Chain | None, slow: bool, rng: np.random.Generator, new: int = 1
    ) -> Chain:
        # The earlier fit is no start if it had other inputs, as when a constant now varies.
        was = old.entrywise if old and old.parameters == self.parameters else None
        n = len(self.runs.y)
        settled = was and abs(was.lead) > CLEAR and was.compared <= n < _PATIENCE * was.compared
        if was and settled and was.lead < 0:
            return replace(self._largest.sample(old, slow, rng, new), entrywise=was)
        # From a stream of their own, so that while they are behind, the entries change nothing.
        own = np.random.default_rng(copy(rng.bit_generator).random_raw(2))
        shared, acceptance, drift = self._sharing.sample(was.shared if was else [], own)
        predicted, scores = self._output(shared, DRAWS).left_out()
        surprises = np.abs(scores) > SURPRISE
        contradicted = self._contradicted(predicted, surprises)
        if old and was and settled and not (contradicted or surprises[-new:].any()):
            largest, found = old, replace(was, shared=shared)
        else:
            missed = n - was.compared if was and was.lead > 0 else 0
            largest = self._largest.sample(old, slow, rng, min(max(new, missed), n))
            rival = self._largest.condition(largest, DRAWS).left_out()
            lead = self._score(predicted, scores) - self._score(*rival)
            found = Entrywise(shared, round(min(lead, 0) if contradicted else lead, 3), n)
        if not found.lead > 0:
            asleep = [replace(each, draws=[]) for each in shared]
            return replace(largest, entrywise=replace(found, shared=asleep))
        shown = [draw[: len(self.parameters)] for draw in shared[0].draws]
        asleep_too = [replace(candidate, draws=[]) for candidate in largest.candidates]
        chain = Chain(self.parameters, shown, acceptance, drift, candidates=asleep_too)
        return replace(chain, tried=largest.tried, entrywise=found)

    def _contradicted(self, predicted: Array, surprises: Array) -> bool:
        """The entries cannot learn from a run that has none, so they must already agree with it."""
        runs = self.runs
        wrong = surprises | ((predicted > runs.origin) != (runs.exceedances > runs.origin))
        wrong &= np.abs(predicted - runs.exceedances) > _CLOSE * runs.spread
        return bool(np.delete(wrong, self._array.runs).any())

    def _score(self, predicted: Array, scores: Array) -> float:
        """The log density of the runs, each as predicted without it, weighted to the limit."""
        errors = (self.runs.exceedances - predicted) / self.runs.spread
        sds = np.hypot(errors / np.where(scores, scores, 1), _EXACT)
        densities = -np.log(sds) - (_FREEDOM + 1) / 2 * np.log1p((errors / sds) ** 2 / _FREEDOM)
        return float(densities @ (1 / (1 + (self.runs.y / _NEAR) ** 2)))

    def condition(self, chain: Chain, most: int) -> Output:
        if chain.entrywise and chain.by_entry:
            return self._output(chain.entrywise.shared, most)
        return self._largest.condition(chain, most)

    def _output(self, shared: list[Shared], draws: int) -> Output:
        runs = self.runs
        latents = [self._latent(*each) for each in self._sharing.assigned(shared, draws)]
        extreme = MaxOfPrinted if self._array.side > 0 else MinOfPrinted
        graph = extreme(tuple(map(Leaf, range(len(latents)))))
        component = Component.of("entries", graph, latents, runs, runs.coordinates(runs.reference))
        return Output(runs, runs.coordinates, (component,))

    def _latent(self, fit: Fitted, cells: Array) -> Latent:
        runs, array = self.runs, self._array
        envelope, rows = fit.envelope(cells, array.side), np.full(len(runs.y), -1)
        rows[array.runs] = np.arange(len(array.runs))
        scale = envelope.members.scales[:, array.cells.gaps[cells].argmin()]
        noise = scale * np.sqrt([[hyper.noise] for hyper in fit.hypers])
        counted, freedom = scatter(runs, noise, fit.warp), len(array.runs) + PRIOR_FREEDOM
        return Latent(envelope, fit.warp, rows, noise, counted, freedom, INFLATION)
