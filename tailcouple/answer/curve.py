"""A study's curve, with what it takes to show it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tailcouple.algorithm.analysis import reading
from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.curves.exceedance import common_limit
from tailcouple.algorithm.training import TrainingData
from tailcouple.problem.records import Step
from tailcouple.problem.targets import Probability, Quantile
from tailcouple.problem.targets.yearly import YEARLY, yearly

if TYPE_CHECKING:
    import xarray as xr

VARIABLES = ("probability", "lower", "upper")


@dataclass(frozen=True)
class Plotted:
    rows: Array
    """By rising place: the place, the probability and its bounds."""
    name: str
    """Of the places: `threshold`, or the input `along`."""
    label: str
    """The same in words."""
    unit: str
    runs: Array
    """The places of the runs."""
    marks: list[tuple[float, float]]
    """The study's own estimates, each as a place and a probability."""
    per_year: float | None = None

    def columns(self) -> dict[str, Array]:
        columns = dict(zip((self.name, *VARIABLES), self.rows.T, strict=True))
        return columns | yearly(columns["probability"], self.per_year)

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        columns = {key: (self.name, column.copy()) for key, column in self.columns().items()}
        dataset = xr.Dataset(columns)
        dataset[self.name].attrs = {"long_name": self.label, "units": self.unit}
        return dataset


def curve_of(
    data: TrainingData, step: Step, units: Mapping[str, str], sketch: bool = False
) -> Plotted:
    rows, target = reading.curve(data, step, sketch), data.question.target
    per_year = target.events_per_year
    if span := data.question.law.span:
        name, placed = span.name, [] if span.parameter else data.worked
        runs = np.array([run.inputs[name] for run in placed if name in run.inputs])
        marks = [(value, step.probability) for value, _, _ in step.solutions if step.probability]
        # The name must differ from those of the variables.
        key = f"{name} (input)" if name in VARIABLES or (per_year and name in YEARLY) else name
        label = f"{span.parameter} of {name}" if span.parameter else name
        return Plotted(rows, key, label, span.unit(units), runs, marks, per_year)

    outputs = [limit.output for limit in data.limits]
    who = outputs[0] if len(outputs) == 1 else "the outputs"
    shared = {units.get(name, "") for name in outputs}
    label, sign, stated = f"Amount by which {who} must pass the stated limit", 1, 0.0
    if limit := common_limit(data):
        label = f"{'Upper' if limit.sign > 0 else 'Lower'} threshold of {who}"
        sign, stated = limit.sign, limit.threshold
    marks = []
    if isinstance(target, Probability) and step.estimate:
        marks = [(stated, step.estimate)]
    elif isinstance(target, Quantile) and np.isfinite(step.estimate):
        marks = [(step.estimate, target.tail)]
    unit = shared.pop() if len(shared) == 1 else ""
    runs = stated + sign * data.system_exceedances
    if data.question.simulated.partial:  # A run has no threshold of its own, and so no place.
        runs = runs[:0]
    return Plotted(rows, "threshold", label, unit, runs, marks, per_year)
