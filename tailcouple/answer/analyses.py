"""What is worked out from a study's last surrogate, each part when it is first asked for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tailcouple.algorithm import loop
from tailcouple.algorithm.analysis import bootstrap, reading
from tailcouple.algorithm.analysis.derivatives import derivatives
from tailcouple.algorithm.analysis.factors import characteristic_values
from tailcouple.algorithm.analysis.hidden import HiddenModes, hidden_modes
from tailcouple.algorithm.training import TrainingData
from tailcouple.answer import factors, updating
from tailcouple.answer.curve import Plotted, curve_of
from tailcouple.answer.locations import Locations, locations_of
from tailcouple.errors import SettingsError, TailcoupleError
from tailcouple.problem.inputs.resampling import measured
from tailcouple.problem.labels import one_line
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run, Step

if TYPE_CHECKING:
    import xarray as xr


def omission(what: str, error: Exception) -> str:
    return (
        f"An error left out {what} ({one_line(repr(error)):.200}). The estimate and its interval "
        "are not affected. This is a fault in tailcouple; please report it."
    )


class Analyses:
    """The part of `Findings` that needs a surrogate. `Result` documents its public attributes."""

    question: Question
    finished: list[Run]
    step: Step | None
    value: float
    reason: str
    units: dict[str, str]

    @cached_property
    def omitted(self) -> dict[str, str]:
        """For each analysis that has raised an error, the warning that says so."""
        return {}

    @contextmanager
    def attempting(self, what: str) -> Iterator[None]:
        """Around the showing of one analysis, whose error must not cost the rest of the result."""
        try:
            yield
        except Exception as error:
            self.omitted[what] = omission(what, error)

    def last_step(self) -> Step:
        if self.step is None:
            raise TailcoupleError(f"There is no surrogate yet: {self.reason}.")
        return self.step

    @cached_property
    def data(self) -> TrainingData:
        """The runs behind the last step."""
        step = self.last_step()
        return TrainingData.of(self.question, self.finished[: step.n_runs], step)

    @cached_property
    def fit(self) -> "loop.Fit":
        """The surrogate behind the last step; for a curve or a design, at that step's focus."""
        return self._restored

    @cached_property
    def _restored(self) -> "loop.Fit":
        """`fit` as it comes from the record, which is the same in every process."""
        if (step := self.last_step()).focus is not None:
            return reading.at_focus(self.data, step)
        # The step has its numbers already, so spare the large MC set of a step that may be last.
        question = replace(self.question, tolerance=0, budget=self.question.most_runs)
        return loop.restore(question, self.finished[: step.n_runs], step)

    @cached_property
    def curve(self) -> Plotted:
        return curve_of(self.data, self.last_step(), self.units)

    @cached_property
    def prior(self) -> list[float]:
        """The main event's estimate and bounds without the observations; none if there are none."""
        if not (self.step and self.step.updating):
            return []
        chains = self.step.chains.values()
        return self.step.updating.prior or reading.prior(self.data, self._restored.system, chains)

    @cached_property
    def derivatives(self) -> dict[str, dict[str, float]]:
        return {} if self.question.observations else derivatives(self.fit)

    @cached_property
    def bootstrap_interval(self) -> tuple[float, float] | None:
        if not (math.isfinite(self.value) and measured(self.question.law)):
            return None
        if bootstrap.lasting_data(self.question):
            return None
        return bootstrap.bootstrap_interval(self.fit)

    @cached_property
    def _failure(self) -> Any:
        from tailcouple.algorithm.analysis.failure import describe

        return describe(self._restored if self._has_factors else self.fit)

    @property
    def _has_factors(self) -> bool:
        law = self.question.law
        stated = law.stated if law.span and law.span.parameter else law
        return self.step is not None and bool(characteristic_values(stated))

    @property
    def factored_points(self) -> list[dict[str, Any]]:
        """The failure points if they have partial factors. Other studies are spared the search."""
        return self.failure_points if self._has_factors else []

    @property
    def partial_factors(self) -> dict[str, dict[str, float]]:
        return next(iter(factors.by_region(self.factored_points)), {})

    @property
    def failure_points(self) -> list[dict[str, Any]]:
        return self._failure.points

    @property
    def importance(self) -> dict[str, float]:
        return self._failure.importance

    @cached_property
    def _sensitivity(self) -> "xr.Dataset":
        from tailcouple.algorithm.analysis.anova import sensitivity

        if self.question.observations:
            raise TailcoupleError(updating.NO_ANOVA)
        return sensitivity(self.fit)

    def sensitivity(self) -> "xr.Dataset":
        return self._sensitivity.copy(deep=True)

    @cached_property
    def hidden_modes(self) -> dict[str, HiddenModes]:
        """For each output in which several modes were found."""
        chains = self.step.chains if self.step else {}
        found = {
            name: hidden_modes(self.fit, k)
            for k, (name, chain) in enumerate(chains.items())
            if chain.matters and any(c.draws and c.modes > 1 for c in chain.candidates)
        }
        return {name: modes for name, modes in found.items() if modes and len(modes.shares) > 1}

    @property
    def unplaced_modes(self) -> dict[str, HiddenModes]:
        """The hidden modes that are worth telling. An array's places say the same more exactly."""
        arrays = [k for k in self.hidden_modes if k in self.locations]
        placed = [k for k in arrays if len(self.locations[k].places) > 1]
        return {name: modes for name, modes in self.hidden_modes.items() if name not in placed}

    @cached_property
    def locations(self) -> dict[str, Locations]:
        """For each output of the target that keeps its array."""
        names = list(self.step.chains) if self.step else []
        return {
            name: locations_of(self.fit, k, self.modes.get(name, {}).get("value", 0.0))
            for k, name in enumerate(names)
            if self.data.array_of(k, self.last_step().centre)
        }

    def locations_of(self, output: str | None) -> Locations:
        self.last_step()
        if output is None and len(self.locations) == 1:
            (output,) = self.locations
        if output in self.locations:
            return self.locations[str(output)]
        if self.locations:
            raise SettingsError(f"Name an output that has locations: {', '.join(self.locations)}.")
        raise SettingsError(
            "No output of the target has locations. That takes an array, or a rule with `reduce`, "
            "whose entries match between the runs, in a study without a seed or a random field."
        )

    @cached_property
    def modes(self) -> dict[str, dict[str, Any]]:
        """For each output of the target, its own probability of failure as `value`, `lower` and
        `upper`; and as `hidden`, the `share` and `importance` of any modes found within it."""
        from tailcouple.algorithm.analysis.modes import own_probabilities

        if self.step is None:
            return {}
        found: dict[str, dict[str, Any]] = {}
        for name, numbers in own_probabilities(self.data, self.step).items():
            found[name] = dict(zip(("value", "lower", "upper"), numbers, strict=True))
        with self.attempting("the hidden modes"):
            for name, hidden in ((k, v) for k, v in self.hidden_modes.items() if k in found):
                pairs = zip(hidden.shares, hidden.importance, strict=True)
                found[name]["hidden"] = [{"share": s, "importance": i} for s, i in pairs]
        return found
