"""The exceedance curve: the probability of passing each level of the output."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.curves.knots import Knots
from tailcouple.algorithm.curves.section import Knot, Measure, index
from tailcouple.algorithm.rounding import midway, quantum
from tailcouple.algorithm.sampling.interval import Interval, interval
from tailcouple.algorithm.sampling.points import Mapper, PointSet
from tailcouple.algorithm.sampling.subset import RAREST, Subset
from tailcouple.algorithm.sampling.summary import Summary, locate, summarise
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.records import Run
from tailcouple.problem.targets import Limit

_HAIR = 1e-8  # of an output's range: more than the rounding of its standardised values


class Runs(Protocol):
    """The part of the training data that a curve needs."""

    @property
    def limits(self) -> tuple[Limit, ...]: ...

    @property
    def stated(self) -> tuple[Limit, ...]: ...

    @property
    def finished(self) -> Sequence[Run]: ...

    def values(self, limit: Limit) -> Array: ...


def common_limit(data: Runs) -> Limit | None:
    """The limit that stands for them all, if they were stated with one side and one threshold."""
    alike = len({(limit.sign, limit.threshold) for limit in data.stated}) == 1
    return data.limits[0] if alike and not any(limit.formula for limit in data.stated) else None


@dataclass(frozen=True)
class Exceedance:
    """The levels with tail probabilities from `commonest` to `rarest`, evenly spaced in β."""

    system: System
    data: Runs
    measure: Measure
    commonest: float
    rarest: float
    floor: float = RAREST

    def knot(self, position: float) -> Knot:
        if position in (0, 1):
            return self._ends[int(position)]
        # A clipped output may reach only a part of the range.
        reached = [knot.probabilities[0] for knot in self._ends]
        ends = index(np.clip(reached, self.rarest, self.commonest))
        return self._knot(position, float(ndtr(-np.interp(position, [0, 1], ends))))

    @cached_property
    def _ends(self) -> tuple[Knot, Knot]:
        return self._knot(0, self.commonest), self._knot(1, self.rarest)

    def _knot(self, position: float, tail: float) -> Knot:
        return Knot(position, self.measure(self.system, _Level(tail, self._at), False))

    def place(self, knot: Knot) -> float:
        return knot.section.system.level

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """The levels at which clipped outputs stop."""
        bounds = []
        for limit, output in zip(self.data.limits, self.system.outputs, strict=True):
            clipping = output.clipping
            ends = clipping.edges if clipping.binary else (clipping.low, clipping.high)
            bounds.append((-np.inf, np.inf) if limit.formula else ends)
        low, high = self.system.combine(np.array(bounds))
        return float(low), float(high)

    @property
    def _hair(self) -> float:
        return _HAIR * max(output.runs.spread for output in self.system.outputs)

    def _telling(self, level: float) -> float:
        """The nearest level at which a smooth surrogate can tell passing from not: within the
        bounds of a clipped output, and midway between the values of a rounded one."""
        low, high = self._bounds
        return self._midway(min(max(level, low + self._hair), high - self._hair))

    def _at(self, level: float) -> System:
        """The system at about this level. Outputs that share a threshold may be printed with
        different digits, so each has it midway between two values of its own."""
        system = self.system.at(level := self._telling(level))
        if not (common := common_limit(self.data)) or len(system.outputs) == 1:
            return system
        at, outputs = replace(common, threshold=common.threshold + common.sign * level), []
        for limit, output in zip(self.data.limits, system.outputs, strict=True):
            own = midway(at, quantum(self.data.values(limit), at.threshold)).threshold
            outputs.append(replace(output, offset=limit.exceedance(own) - level))
        return replace(system, outputs=tuple(outputs))

    def _midway(self, level: float) -> float:
        if not (limit := common_limit(self.data)):
            return level
        at = replace(limit, threshold=limit.threshold + limit.sign * level)
        values = np.concatenate([self.data.values(each) for each in self.data.limits])
        step = quantum(values, at.threshold)
        return float(limit.exceedance(midway(at, step).threshold)) if step else level

    def rows(self, knots: Knots, chosen: Sequence[Knot]) -> Array:
        """The threshold, the probability and its bounds, by rising threshold. If the outputs have
        limits of their own, the threshold is the amount by which those are passed."""
        places, joined = knots.band(chosen)
        levels = np.unique([self._telling(level) for level in places])
        if not np.array_equal(levels, places):
            indices = [np.interp(levels, places, row) for row in index(joined)]
            joined = np.where(np.array(indices) < index(0), ndtr(-np.array(indices)), 0)
        lower, upper = (
            np.minimum.accumulate(joined[1]),
            np.maximum.accumulate(joined[2, ::-1])[::-1],
        )
        levels[np.abs(levels - self._bounds[0]) < 2 * self._hair] = self._bounds[0]
        limit = common_limit(self.data) or Limit("", 1, 0.0)
        thresholds = limit.threshold + limit.sign * levels
        rows = np.column_stack([thresholds, np.minimum.accumulate(joined[0]), lower, upper])
        return rows[:: limit.sign]


@dataclass(frozen=True)
class _Level:
    """The event of passing a level that has about the probability `tail` above it."""

    tail: float
    at: Callable[[float], System]

    def interval(
        self, system: System, summary: Summary, resolution: float, rng: np.random.Generator
    ) -> Interval:
        return interval(system, summary, None, resolution, rng)

    def _at(self, system: System, level: float) -> System:
        return self.at(level) if np.isfinite(level) else system

    def approach(self, system: System, simulate: Callable[..., Subset]) -> tuple[System, Subset]:
        likely = simulate(system.rough_exceedance, probability=self.tail)
        system = self._at(system, likely.level)
        if any(output.clipping for output in system.outputs):  # it is level, and guides nowhere
            likely = simulate(system.scaled_margin, level=0)
        return system, likely

    def summarise(self, system: System, points: PointSet, mapper: Mapper) -> tuple[System, Summary]:
        system = self._at(system, locate(system, points, self.tail, mapper))
        return system, summarise(system, points, None, mapper)
