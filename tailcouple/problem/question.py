"""Everything that a study asks, checked before any simulator run."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailcouple.errors import SettingsError
from tailcouple.problem import observations as observed
from tailcouple.problem.derived import Derived
from tailcouple.problem.entries.columns import Column
from tailcouple.problem.formula import NoValue
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.labels import Labels
from tailcouple.problem.method import Method
from tailcouple.problem.records import Run, Step
from tailcouple.problem.settings import Real, Whole, checked
from tailcouple.problem.simulated import Simulated
from tailcouple.problem.targets import Curve, Limit, Probability, Quantile, Target

MOST_INPUTS = 100
MOST_OUTPUTS = 100
MOST_RUNS = 2000
MOST_STOCHASTIC_RUNS = 10_000

OnCrash = Literal["unknown", "failure", "stop"]
Until = Literal["converged", "verdict"]

# A threshold's usual values are found at this many points, and its range at as many farther out.
_SAMPLE, _WIDER = 512, 2.5
_SERIES = 1_048_573  # A prime that is above the id of any run, and of any verification's.

simulated_of = lru_cache(maxsize=4)(Simulated)


@dataclass(frozen=True, kw_only=True)
class Question:
    law: JointLaw
    target: Target
    seed: int
    method: Method | None = None
    budget: int = 100
    tolerance: float = 0.05
    until: Until = "converged"
    on_crash: OnCrash = "unknown"
    derived: Mapping[str, str] = field(default_factory=dict)
    threshold_only: tuple[str, ...] = ()
    """The inputs that the simulator does not get, and that runs therefore lack."""
    observations: tuple[observed.Observation, ...] = ()
    labels: Labels = field(default_factory=Labels)
    cases: Any = None
    """As the user gave them. They change no run; `cases_of` checks them for the journal."""
    basis: JointLaw | None = None
    """The law in whose coordinates the surrogates are built, where that is not `law`."""
    conditional: bool = True
    """Whether inputs that are correlated with a fragility curve's follow it. They did not in
    formats 1 and 2."""
    whole: bool | None = None
    """Whether a design's input is a count; by default, if its law is one of whole numbers."""
    criteria: Callable[[], Mapping[str, Callable[..., Any]]] = dict
    """Finds the criteria that plugins provide, by name."""

    def __post_init__(self) -> None:
        kinds = {
            "seed": Annotated[Whole, Field(ge=0)],
            "budget": Annotated[Whole, Field(ge=1, le=self.most_runs)],
            "tolerance": Annotated[Real, Field(ge=0, lt=1)],
            "until": Until,
            "on_crash": OnCrash,
        }
        for key, kind in kinds.items():
            object.__setattr__(self, key, checked(kind, getattr(self, key), key))
        check_target(self.target)
        if self.until == "verdict" and self.allowed is None:
            raise SettingsError(
                'until is "verdict", but the target has no `allowed`. Make it a probability with '
                "the largest one that may be accepted, as in allowed = 1e-4, or leave until out."
            )
        for name in self.law.fields_from_data if self.until == "verdict" else ():
            raise SettingsError(
                f'until is "verdict", but the distribution of the field {name} comes from '
                "measurements. No interval allows for their number, so there would be no verdict. "
                "State that distribution by its parameters, on the cautious side."
            )
        law = self.target.spanned(self.law, self.conditional, self.whole)
        object.__setattr__(self, "law", law.placing_last(self.threshold_only))
        if not isinstance(self.method, Method | None):
            raise SettingsError(
                f"method is {self.method!r}, but it should be None or tc.Method.published(...)."
            )
        if not self.law.dimension:
            raise SettingsError(
                "Only seeds are random, so no run is worth more than another, and a study has "
                "nothing to choose. Give an input a distribution, or ask for a curve along one."
            )
        if self.stochastic and self.method:
            raise SettingsError(
                "The published recipe takes the simulator to give the same outputs at the same "
                "inputs, but this study has a seed. Use the default method."
            )
        if self.law.fields and self.method:
            raise SettingsError(
                "The published recipe cannot allow for the fine variation of a random field, so "
                "its estimate would be wrong. Use the default method."
            )
        if (count := len(self.law.columns)) > MOST_INPUTS:
            raise SettingsError(
                f"There are {count} random inputs, but the limit is {MOST_INPUTS}. "
                "Make the least important ones constant."
            )
        least = self.method.initial if self.method else 5
        if self.budget < least:
            raise SettingsError(
                f"budget is {self.budget}, but it should be at least {least}, "
                "the size of the initial design."
            )
        object.__setattr__(self, "derived", self.formulas.table)
        object.__setattr__(self, "labels", self.labels.adding(self.formulas.labels))
        object.__setattr__(self, "observations", observed.observations_from(self.observations))
        observed.check(self.observations, self.law, self.target, self.method)
        self._check_formulas()

    def _check_formulas(self) -> None:
        names = self.law.names
        for formula in (*self.formulas.formulas.values(), *self.target.formulas().values()):
            self.law.require_numbers(formula.names, formula.where)
        used = {*self.target.inputs(names), *observed.threshold_inputs(self.observations, names)}
        for name in self.threshold_only:
            for formula in (f for f in self.formulas.formulas.values() if name in f.names):
                raise formula.refusal(
                    name, "is an input that the simulator does not get. Move it to the threshold"
                )
            if name not in used and name not in self.law.ancestors(self.law.names):
                raise SettingsError(
                    f"The simulator does not get the input {name}, and no threshold uses it. "
                    "Use it in one, or remove it."
                )
        if self.derived and not self.target.outputs():
            raise SettingsError(
                "There are derived outputs, so the target should name those outputs that it is "
                f'about, as in output = "{list(self.derived)[-1]}".'
            )
        if not self.simulated.columns:
            raise SettingsError(
                "Only thresholds use the random inputs, so every run would give the same outputs. "
                "Make that one run, and read the probability from the threshold's distribution."
            )
        for reading in observed.readings_of(self.observations):
            self.typical(reading)
        for formula in self.target.formulas().values():
            if np.isnan(formula.on_arrays(self._sample)[:_SAMPLE]).all():
                try:
                    formula.value({name: x[0] for name, x in self._sample.items()})
                except NoValue as fault:
                    raise SettingsError(f"{formula.where}: {fault}.") from None

    @cached_property
    def formulas(self) -> Derived:
        """The derived outputs."""
        return Derived(self.derived, self.law.scalars(dict.fromkeys(self.law.all_names)))

    @property
    def simulated(self) -> Simulated:
        return simulated_of(self.law, self.threshold_only)

    @property
    def stochastic(self) -> bool:
        """Whether the simulator draws random numbers, so that runs at one point differ."""
        return bool(self.law.seeds)

    @property
    def most_runs(self) -> int:
        return MOST_STOCHASTIC_RUNS if self.stochastic else MOST_RUNS

    @cached_property
    def run_names(self) -> tuple[str, ...]:
        """The inputs that a run has, in their order: the simulated ones, with the seeds."""
        own = {name for name, seed in self.law.seeds.items() if not seed.simulated}
        return tuple(name for name in self.simulated.law.all_names if name not in own)

    def seeded(self, run: Run, series: int = 0, fields: bool = True) -> Run:
        """The run with any seeds that it lacks, and with the random `fields` whose terms it has.
        No other id gets the same ones while the range lasts, in this `series` of runs or in those
        that follow it."""
        if drawn := {
            name: Column.of(field.values(run.inputs, self.random("field", series, run.id, k)))
            for k, (name, field) in enumerate(self.law.fields.items())
            if fields and field.terms[0] in run.inputs
        }:
            run = replace(run, fields=drawn)
        index, given = run.id + series * _SERIES, dict(run.inputs)
        for name, seed in self.law.seeds.items():
            if seed.simulated and name not in given:
                given[name] = seed.at(f"{self.seed} {name}", index - 1)
        if len(given) == len(run.inputs):
            return run
        return replace(run, inputs={n: given[n] for n in self.law.all_names if n in given} | given)

    @property
    def needed(self) -> list[str]:
        """The simulator's outputs that the answer rests on; none if it is about them all."""
        return self.formulas.sources(self.outputs)

    @property
    def outputs(self) -> list[str]:
        """Those that the target and the observations name; none if the target is about them all."""
        return observed.named_outputs(self.target, self.observations)

    def readings(self, outputs: Sequence[str]) -> list[observed.Reading]:
        """What the observations say of a simulator with these outputs."""
        known = [*outputs, *(name for name in self.derived if name not in outputs)]
        return observed.resolved(self.observations, self.target, known)

    @property
    def places(self) -> list[dict[str, float]]:
        """Where a structure is run to judge it: as it is, and as at each different observation."""
        return [{}, *observed.places(observed.readings_of(self.observations), self.simulated.law)]

    def typical(self, reading: observed.Reading) -> Limit:
        """The reading's limit, with about its median in place of any formula."""
        usual = np.atleast_1d(reading.limit.at(self._sample | dict(reading.at)))[:_SAMPLE]
        if np.isnan(usual).all() and (formula := reading.limit.formula):
            raise SettingsError(f"{formula.where} has no value at any usual inputs.")
        return replace(reading.limit, threshold=float(np.nanmedian(usual)), formula=None)

    @cached_property
    def _sample(self) -> dict[str, np.ndarray]:
        law = self.law
        u = np.random.default_rng(0).standard_normal((_SAMPLE // 2, law.dimension))
        x = law.values(np.vstack([u, -u, _WIDER * u, -_WIDER * u]))
        constants = {name: np.full(len(x), value) for name, value in law.constants.items()}
        return constants | dict(zip(law.random_names, x.T, strict=True))

    def limits(self, outputs: Sequence[str]) -> tuple[Limit, ...]:
        """The target's limits on a simulator with these outputs. A formula of constants becomes
        its number, and any other has about its median for one."""
        limits = []
        for limit in self.target.limits([*outputs, *(k for k in self.derived if k not in outputs)]):
            if formula := limit.formula:
                usual = float(np.nanmedian(limit.at(self._sample)[:_SAMPLE]))
                varies = set(formula.names) & set(self.law.random_names)
                limit = replace(limit, threshold=usual, formula=formula if varies else None)
            limits.append(limit)
        return tuple(limits)

    def range_of(self, limit: Limit) -> tuple[float, float]:
        """The least and the greatest value that a threshold is at all likely to take."""
        thresholds = limit.at(self._sample)
        return float(np.nanmin(thresholds)), float(np.nanmax(thresholds))

    @property
    def ignored_partners(self) -> list[str]:
        """The inputs that should follow a fragility curve's, and do not."""
        span = self.law.span
        if not (span and isinstance(self.target, Curve)) or span.parameter or self.law.given:
            return []
        return list(self.law.stated.partners(span.name))

    @property
    def within(self) -> float | None:
        """The tolerance of a quantile's value, which takes the place of `tolerance`."""
        return self.target.within if isinstance(self.target, Quantile) else None

    @property
    def allowed(self) -> float | None:
        """The largest probability of one run's failure that the target accepts."""
        return self.target.allowed_per_run if isinstance(self.target, Probability) else None

    @property
    def goal(self) -> float:
        """What `width` must come down to; 0 if the whole budget is to be spent."""
        return self.within or self.tolerance

    def width(self, step: Step) -> float:
        """The larger side of the interval that the study stops by, as a fraction."""
        if not self.within:
            return step.error
        if not math.isfinite(step.estimate):
            return math.inf
        side = max(step.upper - step.estimate, step.estimate - step.lower)
        return side / abs(step.estimate) if step.estimate else math.inf if side else 0.0

    def for_sampling(self) -> "Question":
        """A question whose recipe gives an ordinary step's MC sets, whatever the tolerance."""
        return replace(self, budget=self.most_runs, tolerance=Question.tolerance)

    def random(self, purpose: str, *counts: int) -> np.random.Generator:
        """A stream that depends on the seed and these keys alone, so that a resumed study
        draws what an unbroken one would."""
        key = (int.from_bytes(purpose.encode()), *counts)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def check_target(target: Any) -> None:
    if not isinstance(target, Target):
        raise SettingsError(
            f"target is {target!r}, but it should be a tc.Probability, a tc.Quantile, a tc.Curve "
            "or a tc.Design."
        )
