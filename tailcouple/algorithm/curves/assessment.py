"""What the estimands that are families of events make of a surrogate.

Each looks at a few sections at first, and at all that it needs only while the study might stop.
The section with the widest interval gets the next run. The rarest one, or a design's own, is that
which probes and confirmation runs put to the test, and which the analyses describe.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.curves import roots
from tailcouple.algorithm.curves.exceedance import Exceedance, Runs
from tailcouple.algorithm.curves.fragility import Fragility
from tailcouple.algorithm.curves.knots import GRID, Knots
from tailcouple.algorithm.curves.section import Assessment, Event, Knot, Measure, index
from tailcouple.algorithm.rounding import between_steps
from tailcouple.algorithm.sampling.interval import Interval
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.records import Step
from tailcouple.problem.targets import Limit

_BELOW_DESIGN = 0.01  # a design's curve is followed down to this share of its probability


def assessed(main: Knot, errors: dict[Knot, float], focus: float) -> Assessment:
    """With no value of its own. `errors` has the knots that must be within the tolerance."""
    ranked = sorted(errors, key=lambda knot: -errors[knot])
    own = [min(errors[knot], knot.section.bounds.own_error) for knot in ranked]
    bounds = Interval(np.nan, np.nan, np.nan, max(errors.values(), default=0), max(own, default=0))
    sections = tuple(knot.section for knot in ranked or [main])
    return Assessment(main.section, bounds, main.probabilities[0], sections, focus)


@dataclass(frozen=True)
class ExceedanceCurve:
    """The probability of passing each level, from the tail `commonest` to the tail `rarest`."""

    event: Event
    commonest: float
    rarest: float

    def limit(self, stated: Limit, values: Array) -> Limit:
        return stated

    def origin(self, exceedances: Array, previous: Step | None) -> float:
        return float(np.median(np.unique(exceedances)))  # never on a bound that runs share

    def family(self, system: System, data: Runs, measure: Measure, step: Step) -> Exceedance:
        return Exceedance(system, data, measure, self.commonest, self.rarest)

    def focused(self, system: System, step: Step) -> System:
        assert step.focus is not None
        return system.at(step.focus)

    def assess(
        self, system: System, data: Runs, measure: Measure, last: bool
    ) -> Iterator[Assessment]:
        family = Exceedance(system, data, measure, self.commonest, self.rarest)
        knots = Knots(family)

        def of(chosen: Sequence[Knot]) -> Assessment:
            errors = {knot: knot.section.bounds.error for knot in chosen}
            return assessed(chosen[-1], errors, family.place(chosen[-1]))

        if not last:
            yield of(knots.few(len(data.finished)))
            yield of(knots.enough())
        for knot in (chosen := knots.enough()):
            knot.refine()
        yield replace(of(chosen), curve=family.rows(knots, chosen).tolist())


@dataclass(frozen=True)
class _Along:
    event: Event
    along: str
    between: tuple[float, float]
    probability: float

    def limit(self, stated: Limit, values: Array) -> Limit:
        return between_steps(stated, values)

    def origin(self, exceedances: Array, previous: Step | None) -> float:
        return 0.0

    def focused(self, system: System, step: Step) -> System:
        assert step.focus is not None
        return system.under(system.law.holding(self.along, step.focus))

    def _family(self, system: System, measure: Measure, floor: float) -> Fragility:
        return Fragility(system, self.event, measure, self.along, self.between, floor)


class FragilityCurve(_Along):
    """The probability of `event` at each value of an input, wherever it is above `probability`."""

    def family(self, system: System, data: Runs, measure: Measure, step: Step) -> Fragility:
        return self._family(system, measure, self.probability)

    def assess(
        self, system: System, data: Runs, measure: Measure, last: bool
    ) -> Iterator[Assessment]:
        floor, family = self.probability, self._family(system, measure, self.probability)
        knots = Knots(family)

        def edges(grid: Sequence[Knot]) -> list[Knot]:
            return [root.knot for root in roots.roots(knots, grid, floor)]

        def of(chosen: Sequence[Knot], at_floor: Sequence[Knot]) -> Assessment:
            above = [*at_floor, *(knot for knot in chosen if knot.probabilities[0] >= floor)]
            errors = {knot: knot.section.bounds.error for knot in above}
            for knot in chosen:
                p, _, upper = knot.probabilities
                if knot not in errors and upper > floor:
                    errors[knot] = (upper - p) / floor
            main = (min if above else max)(above or chosen, key=lambda knot: knot.probabilities)
            return assessed(main, errors, float(family.values(main.position)))

        if not last:
            few = knots.few(len(data.finished))
            yield of(few, edges(few))
        at_floor = edges([knots[position] for position in GRID])
        chosen = knots.enough([knot.position for knot in at_floor])
        if not last:
            yield of(chosen, at_floor)
        for knot in dict.fromkeys([*at_floor, *chosen]):
            if knot.probabilities[2] > floor:
                knot.refine()
        yield replace(of(chosen, at_floor), curve=family.rows(knots, chosen).tolist())


class DesignValue(_Along):
    """The values of an input at which `event` has the `probability`."""

    def family(self, system: System, data: Runs, measure: Measure, step: Step) -> Fragility:
        return self._family(system, measure, _BELOW_DESIGN * self.probability)

    def assess(
        self, system: System, data: Runs, measure: Measure, last: bool
    ) -> Iterator[Assessment]:
        family = self._family(system, measure, self.probability)
        knots = Knots(family)
        if not last:
            found = roots.roots(knots, [knots[t] for t in (0.0, 0.5, 1.0)], self.probability)
            yield self._of(family, knots, found)
        found = roots.roots(knots, [knots[t] for t in GRID], self.probability)
        for root in found:
            roots.flank(knots, root, self.probability)
            root.knot.refine()
        yield self._of(family, knots, found)

    def _of(self, family: Fragility, knots: Knots, found: Sequence[roots.Root]) -> Assessment:
        made, sought = knots.made(), self.probability
        errors = {root.knot: root.knot.section.bounds.error for root in found}
        for knot in made:  # Wherever else the band holds the probability, a root may be hiding.
            _, lower, upper = knot.probabilities
            if lower <= sought <= upper and not any(
                r.left < knot.position < r.right for r in found
            ):
                errors.setdefault(knot, max(1 - lower / sought, upper / sought - 1))
        nearest = min(made, key=lambda knot: abs(index(knot.probabilities[0]) - index(sought)))
        main = found[0].knot if found else nearest
        solutions = family.values(roots.located(knots, found, sought)).tolist() if found else []
        held = [*family.values(roots.possible(made, sought)), *np.ravel(solutions)] or [np.nan]
        focus = solutions[0][0] if found else float(family.values(main.position))
        plain = assessed(main, errors, focus)
        value = focus if len(found) == 1 else np.nan
        bounds = replace(plain.bounds, value=value, lower=min(held), upper=max(held))
        probability = sought if found else plain.probability
        return replace(plain, bounds=bounds, probability=probability, solutions=solutions)
