"""The parts that the one loop is given: initial design, surrogate, MC set and criterion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.curves.section import Event
from tailcouple.algorithm.design import criteria, initial, observed, probes, replication, sur
from tailcouple.algorithm.design.observed import Proposal
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.sampling.adaptive import AdaptiveSampler
from tailcouple.algorithm.sampling.points import Mapper, PlainSet, PointSet
from tailcouple.algorithm.sampling.stratified import StratifiedSet
from tailcouple.algorithm.sampling.summary import Summary
from tailcouple.algorithm.surrogate.cells import ArrayRuns
from tailcouple.algorithm.surrogate.crashes import fit_crash_region
from tailcouple.algorithm.surrogate.default import DefaultModel
from tailcouple.algorithm.surrogate.entrywise import EntrywiseModel
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.published import PublishedModel
from tailcouple.algorithm.surrogate.runs import OutputRuns
from tailcouple.algorithm.surrogate.scatter.model import ScatterModel, crash_chance
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.method import Method
from tailcouple.problem.question import Question
from tailcouple.problem.records import Chain, Run, Step

Sampled = tuple[System, PointSet, Summary]
Want = Literal["needed", "spare probe", "spare search", "none"]
"""What one more run in flight would be. rounds.py explains the words."""

AMPLE = 0.5
"""Search runs are wanted until those in flight should bring the width to this share of the goal."""
# The sampling error aimed at, as a share of the tolerance: for any step, and for one that may be
# the last. Smaller costs time; larger leaves less of the tolerance to the surrogate.
_COARSE, _FINE = 2, 10
_TOLERANCES = 0.025, 0.05, 0.1  # taken for 0; the least for a coarse set; the most for any
_TAIL_PER_VALUE = 2  # a tail probability is seldom off by less than this many times its quantile
_NEGLIGIBLE_GAIN = 1e-14  # while nothing fails, a gain below this is only rounding
# Testing earlier finds a hidden region before runs are spent on the rest, but aims the probes by
# a rougher estimate. It starts at this error, or at the larger one if search runs are crowding.
_TEST_BELOW, _TEST_CROWDED_BELOW = 0.2, 3
_CROWD = 3  # a search run adds little while this many others are still out
# With a field, a fit is dear and one more run changes little, so the runs grow by one in so many.
_FIELD_BATCHES = 16
_TEST_AFTER = 4  # times the initial design, for a stochastic simulator
_SLOW_AFTER, _SLOW_SHARE = 20, 3  # this far past twice the initial design, every third run tests


class Model(Protocol):
    """One output's model."""

    runs: OutputRuns
    parameters: list[str]
    draws: int
    """How many draws predictions use."""

    def sample(
        self, old: Chain | None, slow: bool, rng: np.random.Generator, new: int = 1
    ) -> Chain:
        """`slow` says that the interval has long been wide, and `new` how many of the runs have
        come since the last step."""

    def condition(self, chain: Chain, most: int) -> Output: ...


@dataclass(frozen=True)
class Recipe:
    """The default method. Each of the others replaces some of its parts."""

    question: Question
    repeats = False
    """Whether a run may be made at the inputs of an earlier one."""

    @property
    def initial_size(self) -> int:
        return initial.default_size(self.question.simulated.law.dimension, self.question.budget)

    def initial_design(self) -> Array:
        """The first runs, in the simulated inputs' independent standard normal coordinates."""
        law = self.question.simulated.law
        return initial.maximin(law, self.initial_size, self.question.random("design"))

    def batch_size(self, runs: int) -> int:
        """How many runs must follow a fit of so many, before the next fit."""
        return max(1, runs // _FIELD_BATCHES) if self.question.law.fields else 1

    def model(self, runs: OutputRuns, array: ArrayRuns | None) -> Model:
        return EntrywiseModel(runs, array) if array else DefaultModel(runs)

    def crash_region(self, runs: OutputRuns) -> Output:
        """The runs' exceedance is 1 if they crashed, and -1 if not."""
        return fit_crash_region(runs)

    def mc_sets(
        self, system: System, event: Event, last: bool, rng: np.random.Generator, mapper: Mapper
    ) -> Iterator[Sampled]:
        """Ever finer MC sets, for as long as they are asked for; only the finest if `last`."""
        for_zero, least, most = _TOLERANCES
        within = _TAIL_PER_VALUE * (self.question.within or 0)
        tolerance = min(within or self.question.tolerance or for_zero, most)
        fine = tolerance / _FINE
        sampler = AdaptiveSampler(system, event, rng, mapper)
        goals = [(max(tolerance, least) / _COARSE, False), (fine, True)]
        for goal, patient in goals[1:] if last else goals:
            system, points, summary = sampler.refine(goal, patient)
            yield system, points, replace(summary, least_error=fine)

    def searches(self, fit: Fit, waiting: Sequence[Run]) -> Iterator[Proposal]:
        """The runs that the criterion asks for, best first, given those that `fit` has not seen."""
        widest = fit.searching(len(waiting))
        if fit.system.observed:
            yield from observed.searches(widest, waiting)
        u, values = self.rank(widest, fit.data.locate(waiting))
        u = widest.simulated.project(u)
        for k in np.flatnonzero(probes.within_reach(widest, waiting, u)):
            yield widest.simulated.law.point(u[k]), "search", float(values[k])

    def rank(self, fit: Fit, waiting: Array) -> tuple[Array, Array]:
        """The points that the criterion finds worth a run, best first, and its values there."""
        rng = self.question.random("rank", fit.step.n_runs, len(waiting))
        u, values = sur.rank(fit.system, fit.summary, waiting, rng)
        worthwhile = values > (0 if fit.summary.probability else _NEGLIGIBLE_GAIN)
        return u[worthwhile], values[worthwhile]

    def bearing_on_tests(self, waiting: Sequence[Run]) -> Sequence[Run]:
        """Those of the runs that a fit has not seen for which the stopping rule's tests allow."""
        return waiting

    def tests_early(self, step: Step, runs: int, waiting: Sequence[Run]) -> bool:
        """Whether to make a run that the stopping rule needs while the interval is still wide."""
        goal = self.question.goal
        slow = runs >= 2 * self.initial_size + _SLOW_AFTER and runs % _SLOW_SHARE == 0
        crowded = goal > 0 and sum(run.purpose == "search" for run in waiting) >= _CROWD
        return (
            slow
            or (crowded and step.error < _TEST_CROWDED_BELOW)
            or step.error <= _TEST_BELOW
            or self.question.width(step) <= goal
        )

    def want(self, step: Step, waiting: int) -> Want | None:
        """After so many runs that `step` has not seen; None if that depends on where they lie."""
        return None

    def sampling_advice(self) -> str:
        """What a user can do when the MC set is too coarse; nothing if it adapts by itself."""
        return ""


@dataclass(frozen=True)
class PublishedRecipe(Recipe):
    """As in [ChenWelch]."""

    method: Method

    def __post_init__(self) -> None:
        self._criterion()  # refuses an unknown one

    def _criterion(self) -> criteria.Criterion:
        return criteria.criterion_of(self.method, self.question.criteria)

    @property
    def initial_size(self) -> int:
        return self.method.initial

    def initial_design(self) -> Array:
        law, rng = self.question.simulated.law, self.question.random("design")
        if self.method.design == "random":
            return rng.standard_normal((self.initial_size, law.dimension))
        return initial.latin_hypercube(law, self.initial_size, rng)

    def model(self, runs: OutputRuns, array: ArrayRuns | None) -> Model:
        return PublishedModel(runs, self.method.draws)

    @property
    def _stratified(self) -> bool:
        return bool(self.question.law.hints.any())

    def _points(self, law: JointLaw, purpose: str, size: int) -> PointSet:
        """The paper's "samples" or "candidates"; one stratified set is both."""
        method = self.method
        seed = int(self.question.random("samples" if self._stratified else purpose).integers(2**63))
        if self._stratified:
            return StratifiedSet(law, method.per_stratum, method.samples, seed)
        return PlainSet(law.dimension, size, seed)

    def mc_sets(
        self, system: System, event: Event, last: bool, rng: np.random.Generator, mapper: Mapper
    ) -> Iterator[Sampled]:
        points = self._points(system.law, "samples", self.method.samples)
        system, summary = event.summarise(system, points, mapper)
        yield system, points, summary

    def rank(self, fit: Fit, waiting: Array) -> tuple[Array, Array]:
        candidates = self._points(fit.law, "candidates", self.method.candidates)
        u, values = criteria.rank(
            fit.system.condition_on_pending(waiting), candidates, self._criterion()
        )
        return u[np.isfinite(values)], values[np.isfinite(values)]

    def tests_early(self, step: Step, runs: int, waiting: Sequence[Run]) -> bool:
        return False

    def sampling_advice(self) -> str:
        sizes = "per_stratum and samples" if self._stratified else "samples"
        return f"raise the method's {sizes} as well as the budget, or use the default method"


class StochasticRecipe(Recipe):
    """For a simulator with random numbers of its own."""

    repeats = True

    @property
    def initial_size(self) -> int:
        """Enough for a trend, and for the scatter about it."""
        return min(2 * super().initial_size, max(5, self.question.budget // 2))

    def batch_size(self, runs: int) -> int:
        return replication.batch_size(runs)

    def model(self, runs: OutputRuns, array: ArrayRuns | None) -> Model:
        return ScatterModel(runs)

    def crash_region(self, runs: OutputRuns) -> Output:
        return crash_chance(runs)

    def searches(self, fit: Fit, waiting: Sequence[Run]) -> Iterator[Proposal]:
        return replication.planned(fit, len(waiting))

    def bearing_on_tests(self, waiting: Sequence[Run]) -> Sequence[Run]:
        """Of a large batch, only a few do."""
        return [run for run in waiting if run.purpose != "search"]

    def tests_early(self, step: Step, runs: int, waiting: Sequence[Run]) -> bool:
        """The interval stays wide for long, so a hidden region must be met before that."""
        return runs >= _TEST_AFTER * self.initial_size

    def want(self, step: Step, waiting: int) -> Want:
        """The interval narrows as the root of the runs."""
        left = self.question.width(step) * (step.n_runs / (step.n_runs + waiting)) ** 0.5
        enough = left < AMPLE * self.question.goal and waiting >= self.batch_size(step.n_runs)
        return "none" if enough else "needed"


def recipe_of(question: Question) -> Recipe:
    if question.method:
        return PublishedRecipe(question, question.method)
    return StochasticRecipe(question) if question.stochastic else Recipe(question)
