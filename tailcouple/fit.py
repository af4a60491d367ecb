"""The estimate that a surrogate gives, and the verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailcouple.design.explore import most_probes, probe
from tailcouple.fitting import Evidence
from tailcouple.method import Method
from tailcouple.question import Question
from tailcouple.records import Chain, Run, Step
from tailcouple.sampling.interval import Interval, interval
from tailcouple.sampling.points import Mapper, PlainSet, PointSet
from tailcouple.sampling.rare import survey
from tailcouple.sampling.scan import Scan, locate, scan
from tailcouple.sampling.stratified import StratifiedSet
from tailcouple.surrogate.features import Array
from tailcouple.surrogate.system import System
from tailcouple.targets import Quantile

_NO_BEARING = 1e-3  # of the probability


@dataclass(frozen=True)
class Fit:
    """A step of the study, with the surrogate and the scan behind it."""

    evidence: Evidence
    system: System
    seen: Scan
    step: Step

    def predict(self, x: Array) -> dict[str, tuple[Array, Array]]:
        """The mean and standard deviation of each output in the target, in the user's units."""
        points = self.system.features.of_values(x)
        predictions = {}
        for limit, output in zip(self.evidence.limits, self.system.outputs, strict=True):
            margin, sd = output.predict(points)
            predictions[limit.output] = limit.threshold + limit.sign * margin, sd
        return predictions

    @cached_property
    def failing(self) -> tuple[Array, Array]:
        """A sample of the inputs at which failure is predicted, and its weights."""
        return self.evidence.question.law.values(self.seen.failing.u), self.seen.failing.weights

    def exploration(self, waiting: Sequence[Run] = ()) -> Array | None:
        """The next run that must be made before the estimate is trusted, if there is one."""
        evidence, question, failing = self.evidence, self.evidence.question, self.seen.failing
        runs = [*evidence.finished, *waiting]
        probes = sum(run.purpose == "explore" for run in runs)
        if not len(failing):
            return None
        margins = evidence.system_margins - self.system.level
        witnessed = margins.max() > 0 or (self.system.crashes and self.system.crash_is_failure)
        if not witnessed and not any(run.purpose == "explore" for run in waiting):
            points = self.system.features.of_scores(failing.u)
            score = self.system.combine(self.system.predict(points)[1])
            sure = np.minimum(score, 3) - 10 * (self.system.crash_score(points) > 0)
            return failing.u[np.lexsort((np.sum(failing.u**2, axis=1), -sure))[0]]
        if probes >= most_probes(question.law.dimension):
            return None
        safe = margins < 0.02 * np.abs(margins).mean()
        cleared = [run for run, fine in zip(evidence.worked, safe, strict=True) if fine]
        cleared += [run for run in runs if run.purpose == "explore"]
        u = question.law.scores(question.law.matrix([run.inputs for run in cleared or runs]))
        return probe(
            self.system, failing, u, evidence.locate(runs), question.random("probe", probes)
        )


def published_set(question: Question, method: Method, purpose: str) -> PointSet:
    """The paper's "samples" or "candidates"; one stratified set is both."""
    if any(marginal.tail for marginal in question.law.marginals):
        seed = int(question.random("samples").integers(2**63))
        return StratifiedSet(question.law, method.per_stratum, method.samples, seed)
    size = method.samples if purpose == "samples" else method.candidates
    return PlainSet(question.law.dimension, size, int(question.random(purpose).integers(2**63)))


def assess(evidence: Evidence, centre: float, chains: dict[str, Chain], mapper: Mapper) -> Fit:
    """The fit that these posterior draws give. It draws the same numbers every time."""
    question, target = evidence.question, evidence.question.target
    tail = target.tail if isinstance(target, Quantile) else None
    rng = question.random("assess", len(evidence.finished))
    system = evidence.system(centre, chains)
    points: PointSet
    if question.method:
        points = published_set(question, question.method, "samples")
        if tail and np.isfinite(level := locate(system, points, tail, mapper)):
            system = system.at(level)
        seen = scan(system, points, tail, mapper)
    else:
        goal = min(question.tolerance or 0.025, 0.05) / 10
        system, points, seen = survey(system, tail, goal, rng, mapper)
    bounds = interval(system, seen, tail, points.resolution, rng)

    sign = target.sign if isinstance(target, Quantile) else 1
    lower, upper = sorted([sign * bounds.lower, sign * bounds.upper])
    matters = (seen.bearing >= _NO_BEARING * seen.probability) | (len(chains) == 1)
    step = Step(
        n_runs=len(evidence.finished),
        estimate=sign * bounds.value,
        lower=lower,
        upper=upper,
        probability=tail or bounds.value,
        error=bounds.error,
        sampling_error=seen.sampling_error,
        crash_probability=min(1.0, seen.crash_mass),
        verdict="wide" if seen.probability else "no_failure",
        discrepancy=seen.discrepancy(),
        chains={
            name: replace(chain, matters=bool(flag))
            for (name, chain), flag in zip(chains.items(), matters, strict=True)
        },
        centre=centre,
    )
    return _judged(Fit(evidence, system, seen, step), bounds)


def _judged(fit: Fit, bounds: Interval) -> Fit:
    step, tolerance = fit.step, fit.evidence.question.tolerance
    stale = any(c.matters and c.draws and c.acceptance is None for c in step.chains.values())
    if step.verdict == "no_failure" or not tolerance or stale:
        return fit
    if bounds.error <= tolerance:
        verdict = "converged" if fit.exploration() is None else "exploring"
        return replace(fit, step=replace(step, verdict=verdict))
    lasting = bounds.error - bounds.reducible
    unknown = fit.system.crashes and not fit.system.crash_is_failure
    if unknown and lasting > tolerance and bounds.reducible < max(tolerance, lasting / 4):
        return replace(fit, step=replace(step, verdict="crashes"))
    return fit
