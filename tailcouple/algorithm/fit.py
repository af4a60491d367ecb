"""One step of a study: a surrogate, what an MC set says of it, and the estimate."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from tailcouple.algorithm.arrays import Array, columns_of, points_of
from tailcouple.algorithm.curves.section import Assessment, Event, Measure, Section
from tailcouple.algorithm.sampling.points import NONE_SEEN, PointSet, weighted_quantile
from tailcouple.algorithm.sampling.summary import Summary
from tailcouple.algorithm.surrogate.scatter.prediction import ScatteredOutput
from tailcouple.algorithm.surrogate.system import System
from tailcouple.algorithm.training import TrainingData
from tailcouple.algorithm.updating import updating
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.records import Chain, Run, Step, Varying
from tailcouple.problem.simulated import Simulated

T = TypeVar("T")

# An output that decides less of the probability than this is not sampled at every step.
_NO_CONTRIBUTION = 1e-3
_NOISE_POINTS = 24
_TYPICAL_POINTS = 1000


@dataclass(frozen=True)
class Fit:
    data: TrainingData
    system: System
    summary: Summary
    step: Step
    own_error: float
    """What the step's error would be if the surrogate were trusted where the simulator crashes."""
    sections: tuple[Section, ...]
    """The events that must be within the tolerance, the widest first. `system` and `summary` are
    those of the main one."""
    recalled: dict[Any, Any] = field(default_factory=dict, compare=False)

    def recall(self, work_out: Callable[["Fit", Sequence[Run]], T], waiting: Sequence[Run]) -> T:
        """`work_out(self, waiting)`, which is called only once for the same waiting runs."""
        key = work_out, frozenset((run.id, run.crashed) for run in waiting)
        if key not in self.recalled:
            self.recalled[key] = work_out(self, waiting)
        return self.recalled[key]

    @property
    def law(self) -> JointLaw:
        """That of the main event: the question's, with any input `along` held at one value."""
        return self.system.law

    @property
    def stated(self) -> JointLaw:
        """`law` as users know it, without own scores."""
        return self.law.with_own_scores(())

    @property
    def simulated(self) -> Simulated:
        return self.system.simulated

    def searching(self, waiting: int) -> "Fit":
        """The fit as it bears on the next run: at the widest event. While other runs are out, the
        events that are too wide take turns."""
        tolerance = self.data.question.tolerance
        wide = [s for s in self.sections if s.bounds.error > tolerance] or self.sections
        section = wide[waiting % len(wide)]
        return replace(self, system=section.system, summary=section.summary)

    @cached_property
    def overall(self) -> System:
        """The system as a function of all of the question's random inputs."""
        return self.system.under(self.data.question.law)

    def held(self, runs: Sequence[Run]) -> Array:
        """The points of these runs, had they the value at which the main event holds an input."""
        x = self.simulated.law.matrix([run.inputs for run in runs])
        return points_of(self.law, self.simulated.completed(x))[:, : len(self.data.basis.names)]

    def predict(self, x: Array) -> dict[str, tuple[Array, Array]]:
        """The mean and standard deviation of each output in the target, in the user's units."""
        points = points_of(self.data.question.law, x)
        predictions = {}
        for limit, output in zip(self.data.limits, self.system.outputs, strict=True):
            exceedance, sd = output.predict(points)
            predictions[limit.output] = limit.threshold + limit.sign * exceedance, sd
        return predictions

    @cached_property
    def failing(self) -> tuple[Array, Array]:
        """A sample of the inputs at which failure is predicted, and its weights."""
        failing = self.summary.failing
        return self.system.points(failing.u)[:, columns_of(self.data.question.law)], failing.weights


def estimate(
    data: TrainingData, origin: float, chains: dict[str, Chain], assessed: Assessment
) -> Fit:
    """The fit before the stopping rule has judged it."""
    system, summary, bounds = assessed.main.system, assessed.main.summary, assessed.bounds
    summaries = [section.summary for section in (assessed.main, *assessed.sections)]
    matters = np.any([s.contribution >= _NO_CONTRIBUTION * s.probability for s in summaries], 0)
    names = [limit.output for limit in data.limits]
    matters |= len(names) == 1 or np.isin(names, system.observed.outputs if system.observed else [])
    others = {name: chain for name, chain in chains.items() if name not in names}
    near = system.points(summary.near_limit.fewer(_NOISE_POINTS).u)
    step = Step(
        n_runs=len(data.finished),
        estimate=bounds.value,
        lower=bounds.lower,
        upper=bounds.upper,
        probability=assessed.probability,
        error=bounds.error,
        sampling_error=summary.sampling_error,
        crash_probability=min(1.0, summary.crash_mass),
        verdict="wide",
        discrepancy=summary.discrepancy(),
        chains={
            name: replace(chains[name], matters=bool(flag), noise=out.ruling_noise(near))
            for name, flag, out in zip(names, matters, system.outputs, strict=True)
        },
        centre=origin,
        thresholds=_thresholds(data, system, summary),
        focus=assessed.focus,
        curve=assessed.curve,
        solutions=assessed.solutions,
        inherited=data.inherited,
        unreached=_unreached(system, summary),
        updating=updating(system, summary, others) if system.observed else None,
    )
    return Fit(data, system, summary, step, bounds.own_error, assessed.sections)


def measuring(
    data: TrainingData,
    chains: Iterable[Chain],
    mc_sets: Callable[[System, Event, bool], Iterator[tuple[System, PointSet, Summary]]],
    rng: np.random.Generator,
) -> Measure:
    """Estimates from these MC sets, of the outputs that have these chains."""
    fitted = any(chain.fitted for chain in chains)

    def measure(given: System, event: Event, last: bool) -> Iterator[Section]:
        for system, points, summary in mc_sets(given, event, last):
            # Outputs that never varied leave the surrogate blind: the runs are all the sample.
            mapped = system.crash_is_failure and summary.probability
            unseen = points.resolution if mapped or fitted else NONE_SEEN / len(data.worked)
            yield Section(system, summary, event.interval(system, summary, unseen, rng))

    return measure


def _unreached(system: System, summary: Summary) -> float:
    """As in `Step`."""
    if not (system.law.seeds and len(summary.failing)):
        return 0.0
    failing = summary.failing.fewer(_TYPICAL_POINTS)
    outputs = [
        out.as_reached() if isinstance(out, ScatteredOutput) else out for out in system.outputs
    ]
    points = system.points(failing.u)
    fails, still = (
        failing.weights @ (each.rough_exceedance(points) > system.level)
        for each in (system, replace(system, outputs=tuple(outputs)))
    )
    return float(1 - still / fails) if fails else 0.0


def _thresholds(data: TrainingData, system: System, summary: Summary) -> dict[str, Varying]:
    """What each threshold that varies is, at the failures in which its output has a part."""
    if not any(data.thresholds):
        return {}
    failing, found = summary.failing.fewer(_TYPICAL_POINTS), {}
    points, weights = system.points(failing.u), failing.weights
    for stated, output in zip(data.stated, system.outputs, strict=True):
        if not (threshold := output.runs.threshold):
            continue
        shift, typical = threshold(points), None
        own = ~np.isnan(shift)
        if own.any():
            own &= output.typical(output.scaled_margins(points, system.level, slice(3))) > 0
        if own.any():
            middle = weighted_quantile(shift[own], weights[own], weights[own].sum() / 2)
            typical = threshold.limit.threshold + stated.sign * middle
        undefined = float(weights @ np.isnan(shift) / (weights.sum() or 1))
        found[stated.output] = Varying(stated.threshold, typical, undefined)
    return found
