"""How much the estimate owes to the sample of measurements that happened to be taken.

Each resample is a law of the measured inputs, drawn from their posterior, and the surrogate is
evaluated under it at the same normal scores. Reweighting one set of points would be cheaper, but a
resample may go where the study's own law does not, and where many inputs share the measurements,
the weights are a product of as many factors and degenerate.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from tailcouple.algorithm.arrays import Array, points_of
from tailcouple.algorithm.estimands import TailProbability
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.sampling.adaptive import AdaptiveSampler
from tailcouple.algorithm.sampling.importance import Gaussian
from tailcouple.algorithm.sampling.points import Weighted, serial, weighted_quantile
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.inputs.extremes import edge_doubts
from tailcouple.problem.inputs.resampling import Resample, measured, resampler, resamples
from tailcouple.problem.observations import lasting
from tailcouple.problem.question import Question
from tailcouple.problem.targets import Design, Quantile

_RESAMPLES, _POINTS = 400, 2**12  # more of either steadies the ends, and takes longer
_DEVIATES = ndtri((np.arange(100) + 0.5) / 100) / ndtri(0.975)
# A resample's failures lie nearer or farther than the study's own, by about these factors.
_DISTANCES = 0.4, 0.7, 1.3
_ANCHORS = np.array([0.0, 0.025, 0.16, 0.84, 0.975, 1.0])  # ranks at which a design is solved
_PLACES = 33  # across a design's range
_CERTAIN = 1e100  # the measure of a point that fails at any level

Edge = tuple[str, int]
"""An input, and 1 or -1 for the side of its measurements beyond which it is taken to fail."""


def _broad_sample(fit: Fit, rng: np.random.Generator) -> Weighted:
    """Points that cover the fit's failures, and those of laws that are much worse or better."""
    law = fit.system.law
    _, points, _ = AdaptiveSampler(fit.system, TailProbability(), rng, serial).refine(0.02)
    own = points.components
    moved = [
        replace(c, share=c.share * 0.4 / len(_DISTANCES), mean=factor * c.mean, sds=c.sds.clip(0.8))
        for c in own
        for factor in _DISTANCES
    ]
    # A measured input may govern under a resample, though it does not under the study's law.
    uncertain = np.isin(law.random_names, list(measured(law)))
    sds = np.sqrt(1 + uncertain * ndtri(min(fit.step.probability, 0.1)) ** 2 / uncertain.sum())
    wide = Gaussian(0.2, np.zeros(law.dimension), np.eye(law.dimension), sds.clip(max=5))
    components = [*(replace(c, share=0.4 * c.share) for c in own), *moved, wide]
    return replace(points, components=components, size=_POINTS, replicates=1).part(0)[0]


class Bootstrap:
    """Each public method gives a number for each resample. The empty one is the study's law."""

    def __init__(self, fit: Fit) -> None:
        rng = fit.data.question.random("bootstrap", fit.step.n_runs)
        self._fit, self._sample = fit, _broad_sample(fit, rng)
        target = fit.data.question.target
        self._tail = getattr(target, "probability", None) or fit.step.probability
        self._resamples = resamples(fit.law, self._sample.u, _RESAMPLES, rng)

    def _under(
        self, system: System, measure: Callable[[System, Array], Array], edges: Sequence[Edge]
    ) -> Callable[[Resample], Array]:
        """`measure` at the sample's points, as a function of the resample."""
        law, values = system.law, resampler(system.law, self._sample.u)

        def measured_under(resample: Resample) -> Array:
            x = values(resample)
            found = measure(system, points_of(law, x))
            for name, sign in edges if resample else ():
                data = law.marginal(name).data
                assert data is not None
                found[sign * x[:, law.random_names.index(name)] > sign * data[::-sign][0]] = np.inf
            return np.fmin(found, _CERTAIN)

        return measured_under

    def _level(self, measures: Array) -> float:
        return weighted_quantile(measures, self._sample.weights, self._tail)

    def probability_ratios(self, edges: Sequence[Edge]) -> Array:
        """Each resample's probability of the fit's event, over that from the study's own law."""
        system, weights, recalled = self._fit.system, self._sample.weights, self._fit.recalled
        # The verdict asks for them too. The entry holds the system, so that its id stays its own.
        if (key := (Bootstrap, id(system), *edges)) not in recalled:
            under = self._under(system, System.rough_exceedance, edges)
            each_law = [{}, *self._resamples]
            recalled[key] = system, [weights @ (under(each) > system.level) for each in each_law]
        own, *others = recalled[key][1]
        return np.array(others) / own if own else np.full(len(others), np.nan)

    def level_shifts(self, edges: Sequence[Edge]) -> Array:
        """How far each resample moves the exceedance that has the step's probability above it."""
        under = self._under(self._fit.system, System.rough_exceedance, edges)
        own, *others = (self._level(under(each)) for each in [{}, *self._resamples])
        shifts = np.array(others) - own
        return np.where(shifts > _CERTAIN / 2, np.inf, shifts)

    def design_values(self, edges: Sequence[Edge], along: str, values: Array) -> Array:
        """Each resample's design value, among the rising `values`, or infinite beyond them.

        The resamples are ranked by the margin that has the stated probability above it at the
        study's own design. A few are solved for, and the others are interpolated between those.
        """
        system, law = self._fit.system, self._fit.data.question.law
        under = self._under(system, _margin, edges)
        own, *others = (self._level(under(each)) for each in [{}, *self._resamples])
        # The margin is 0 at a design, but for the sample's error. At a whole number it is not.
        whole = bool(law.span and law.span.whole)
        ranked = np.argsort(others)[np.rint(_ANCHORS * (len(others) - 1)).astype(int)]
        solved: list[Resample] = [{}, *(self._resamples[i] for i in ranked)]
        views = (self._under(system.under(law.holding(along, v)), _margin, edges) for v in values)
        curves = np.array([[self._level(view(each)) for each in solved] for view in views]).T
        curves -= 0 if whole else own
        side = 1 if curves[0, -1] > curves[0, 0] else -1
        # Places count along `values`, and -1 or their number stands for beyond them.
        places, count = np.arange(len(values)), len(values)
        rising = np.maximum.accumulate(side * curves[1:], axis=1)
        roots = [np.interp(0, curve, places, -1, count) for curve in rising]
        found = np.interp(others, np.take(others, ranked), roots)
        found = np.interp(found, places, values, -np.inf, np.inf)
        return side * np.floor(side * found) if whole else found


def _margin(system: System, points: Array) -> Array:
    return np.where(system.fails_by_crash(points), np.inf, system.scaled_margin(points))


def widened(values: Array, value: float, lower: float, upper: float) -> tuple[float, float]:
    """The central 95% of the resamples' `values`, each blurred by the surrogate's own interval
    about `value`. It holds that interval."""
    with np.errstate(invalid="ignore"):
        errors = _DEVIATES * np.where(_DEVIATES < 0, value - lower, upper - value)
        spread = np.ravel(values[:, None] + errors)
    low = np.quantile(np.where(np.isnan(spread), -np.inf, spread), 0.025, method="lower")
    high = np.quantile(np.where(np.isnan(spread), np.inf, spread), 0.975, method="higher")
    return float(min(low, lower)), float(max(high, upper))


def lasting_data(question: Question) -> list[str]:
    """The inputs from data whose laws bear on the observations' likelihood."""
    if not question.observations:
        return []
    names, law = lasting(question.observations, question.law), question.law
    return [name for name in measured(law) if name in names or name in law.ancestors(names)]


def bootstrap_interval(fit: Fit) -> tuple[float, float] | None:
    """For a fit whose estimate is finite; None if nothing fails.

    Where the failures need an input's last few measurements, nothing is known of the values beyond
    those. The interval then also allows that they all fail.
    """
    question = fit.data.question
    if not (fit.step.estimate or isinstance(question.target, Quantile | Design)):
        return None
    with threadpool_limits(1):
        bootstrap, doubts = Bootstrap(fit), edge_doubts(question.law, *fit.failing)
        ends = _interval(fit, bootstrap, [])
        if edges := [(name, d.unreached) for d in doubts if d.unreached for name in d.names]:
            ends += _interval(fit, bootstrap, edges)
    return float(min(ends)), float(max(ends))


def _interval(fit: Fit, bootstrap: Bootstrap, edges: Sequence[Edge]) -> tuple[float, ...]:
    step, target = fit.step, fit.data.question.target
    own = step.estimate, step.lower, step.upper
    if isinstance(target, Quantile):
        return widened(step.estimate + target.sign * bootstrap.level_shifts(edges), *own)
    if isinstance(target, Design):
        assert target.along and target.between
        values = np.union1d(np.linspace(min(target.between), max(target.between), _PLACES), own[:1])
        lower, upper = widened(bootstrap.design_values(edges, target.along, values), *own)
        span = fit.data.question.law.span
        return (np.rint(lower), np.rint(upper)) if span and span.whole else (lower, upper)
    with np.errstate(divide="ignore"):
        logs = np.log(step.estimate * bootstrap.probability_ratios(edges))
        lower, upper = np.exp(widened(logs, *np.log(own)))
    return float(lower), min(float(upper), 1.0)
