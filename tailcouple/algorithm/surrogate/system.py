"""The outputs' surrogates and the crash region, combined into one failure event."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from tailcouple.algorithm.arrays import Array, columns_of, points_of
from tailcouple.algorithm.objective import Leaf, Node, Rows, chance
from tailcouple.algorithm.surrogate.coordinates import Coordinates
from tailcouple.algorithm.surrogate.likelihood import Likelihood
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.process import EVERY
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.question import simulated_of
from tailcouple.problem.simulated import Simulated

SCREENING_DRAWS = 6
_FEW_DRAWS = slice(3)


@dataclass(frozen=True)
class System:
    """An output fails where its exceedance exceeds `level`, and `objective` says when the system
    does. Arrays that hold a row for each output have it as their first axis.

    The surrogates are functions of points, so they serve under any `law` of the same inputs.
    """

    law: JointLaw
    outputs: tuple[Output, ...]
    objective: Node
    level: float
    threshold_only: tuple[str, ...] = ()
    crashes: Output | None = None
    """Positive where the simulator crashes."""
    crash_is_failure: bool = False
    """It is false if nothing has crashed."""
    refines: bool = True
    """Whether predictions go beyond the screening draws."""
    observed: Likelihood | None = None
    """That of the observations, on which every probability is then conditional."""

    def at(self, level: float) -> "System":
        return replace(self, level=level)

    def under(self, law: JointLaw) -> "System":
        return replace(self, law=law.with_own_scores(self.law.own))

    def screening(self) -> "System":
        return replace(self, refines=False)

    def only(self, k: int) -> "System":
        """The system of output `k` alone."""
        return replace(self, outputs=self.outputs[k : k + 1], objective=Leaf(0))

    @property
    def simulated(self) -> Simulated:
        return simulated_of(self.law, self.threshold_only + self.law.own)

    @property
    def coordinates(self) -> Coordinates:
        return self.outputs[0].runs.coordinates

    def points(self, u: Array) -> Array:
        """Those with these independent standard normal coordinates."""
        return points_of(self.law, self.law.values(u))

    def lifted(self, u: Array) -> Array:
        """The points with these coordinates of the simulated inputs."""
        return self.points(self.simulated.lift(u))

    def scores_of_runs(self, runs: Array | slice = EVERY) -> Array:
        """Where some of the runs that worked lie, in independent standard normal coordinates."""
        points = np.pad(self.outputs[0].runs.points[runs], [(0, 0), (0, len(self.law.own))])
        return self.law.scores(points[:, columns_of(self.law)])

    def combine(self, rows: Iterable[Array]) -> Array:
        """The system's exceedance from the outputs', or its margin or verdict from theirs."""
        return self.objective.value(Rows(list(rows)))

    def deciding(self, rows: Array) -> Array:
        """The output whose value the system takes at each point."""
        return np.argmax(rows == self.combine(rows), axis=0)

    def predict(self, points: Array, everywhere: bool = False) -> tuple[Array, Array]:
        """Each output's exceedance and standard score, from all the draws only where those can
        change whether a point fails, unless `everywhere`."""
        first, rest = slice(SCREENING_DRAWS), slice(SCREENING_DRAWS, None)
        values, scores = np.empty((2, len(self.outputs), len(points)))
        for k, output in enumerate(self.outputs):
            rows = output.scored(points, self.level, first)
            values[k], scores[k] = output.pool(rows[0], rows[1], self.level)
            open_ = (np.abs(scores[k]) < output.sure) | everywhere
            if self.refines and len(output) > SCREENING_DRAWS and open_.any():
                rows = np.hstack([rows[..., open_], output.scored(points[open_], self.level, rest)])
                values[k, open_], scores[k, open_] = output.pool(rows[0], rows[1], self.level)
        return values, scores

    def score(self, points: Array) -> Array:
        """By how many standard deviations the system is predicted to fail, crashes apart."""
        return self.combine(self.predict(points)[1])

    def rough_exceedance(self, points: Array, draws: slice = _FEW_DRAWS) -> Array:
        """The predicted exceedance from a few draws."""
        exceedance = self.combine(out.typical(out.values(points, draws)) for out in self.outputs)
        exceedance[self.fails_by_crash(points)] = np.inf
        return exceedance

    def scaled_margin(self, points: Array, sds: float = 0) -> Array:
        """A cheap, unit-free function that is positive where failure is predicted, or would be
        if the outputs were `sds` standard deviations worse."""
        return self.combine(
            out.typical(out.scaled_margins(points, self.level, _FEW_DRAWS, sds))
            for out in self.outputs
        )

    def pivotal(self, scores: Array) -> Array:
        """For each output, the chance that the others leave the verdict on a point to it."""
        shares = np.full(scores.shape, 1e-100)
        for k, _, share in self.objective.pivots(Rows(scores), self.level, 1.0):
            shares[k] += share
        return shares

    def contribution(self, scores: Array, weights: Array) -> Array:
        """For each output, the weight that it alone makes fail, or alone keeps safe, whichever is
        less: one that is as good as always on one side could be left out of the system."""
        pivotal = self.pivotal(scores)
        return np.min([(pivotal * chance(sign * scores)) @ weights for sign in (1, -1)], axis=0)

    def crash_score(self, points: Array) -> Array:
        if not self.crashes:
            return np.full(len(points), -np.inf)
        return self.crashes.scored(points, 0.0, EVERY)[1, 0]

    def fails_by_crash(self, points: Array) -> Array:
        """Whether a crash is predicted that counts as failure."""
        if not self.crash_is_failure:
            return np.zeros(len(points), dtype=bool)
        return self.crash_score(points) > 0

    def condition_on_pending(self, points: Array) -> "System":
        """The system as it will be once runs at `points` have come out as predicted."""
        outputs = tuple(output.condition_on_pending(points) for output in self.outputs)
        crashes = self.crashes.condition_on_pending(points) if self.crashes else None
        return replace(self, outputs=outputs, crashes=crashes)
