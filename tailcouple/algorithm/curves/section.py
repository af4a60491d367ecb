"""One failure event of a family, and the precision to which it has been sampled."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.sampling.adaptive import Sought
from tailcouple.algorithm.sampling.interval import Interval
from tailcouple.algorithm.sampling.subset import RAREST
from tailcouple.algorithm.sampling.summary import Summary
from tailcouple.algorithm.surrogate.system import System


@dataclass(frozen=True)
class Section:
    system: System
    summary: Summary
    bounds: Interval


class Event(Sought, Protocol):
    """One failure event, with either its level or its probability still to be found."""

    def interval(
        self, system: System, summary: Summary, resolution: float, rng: np.random.Generator
    ) -> Interval:
        """The estimate and its bounds, in the user's units."""


Measure = Callable[[System, Event, bool], Iterator[Section]]
"""Gives an event's estimate from ever finer MC sets; only from the finest if the flag is set."""


@dataclass(frozen=True)
class Assessment:
    """What a surrogate says of an estimand. The fields that a `Step` shares are described there."""

    main: Section
    """That which the stopping rule puts to the test."""
    bounds: Interval
    probability: float
    sections: tuple[Section, ...]
    """Those that must be within the tolerance, the widest first."""
    focus: float | None = None
    curve: list[list[float]] = field(default_factory=list)
    solutions: list[list[float]] = field(default_factory=list)


class Knot:
    """The section at a `position` from 0 to 1 along a family."""

    def __init__(self, position: float, sections: Iterator[Section]) -> None:
        self.position, self._finer = position, sections
        self.section = next(sections)

    def refine(self) -> None:
        self.section = next(self._finer, self.section)

    @property
    def probabilities(self) -> tuple[float, float, float]:
        bounds = self.section.bounds
        return bounds.value, bounds.lower, bounds.upper


def index(probability: ArrayLike) -> Array:
    """β = -Φ⁻¹(p), held finite. Curves are nearly straight on this scale."""
    return -ndtri(np.clip(probability, RAREST, 1 - RAREST))
