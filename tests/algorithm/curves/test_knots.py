"""Joining knots and finding roots, on families whose probabilities are given by formulas."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import ndtr

from tailcouple.algorithm.curves import roots
from tailcouple.algorithm.curves.knots import GRID, Knots
from tailcouple.algorithm.curves.section import Knot, Section
from tailcouple.algorithm.sampling.interval import Interval


@dataclass
class Formula:
    beta: object
    doubt: float = 0.003
    floor: float = 1e-9

    def knot(self, position):
        p, lower, upper = ndtr(-self.beta(position) + np.array([0, -self.doubt, self.doubt]))
        return Knot(position, iter([Section(None, None, Interval(p, lower, upper, 0, 0))]))

    def place(self, knot):
        return knot.position


def joined(beta):
    knots = Knots(Formula(beta))
    chosen = knots.enough()
    positions, (p, lower, upper) = knots.band(chosen)
    return len(chosen), p, lower, upper, ndtr(-beta(positions))


def test_a_smooth_curve_needs_only_the_grid():
    count, p, _, _, true = joined(lambda t: 1 + 3 * np.log1p(1.5 * t))
    assert count == len(GRID)
    assert p == pytest.approx(true, rel=0.005)


@pytest.mark.parametrize(
    "beta",
    [lambda t: np.minimum(1 + 8 * t, 3 + t), lambda t: 3 + 1.5 * np.sin(9 * t)],
    ids=["kink", "waves"],
)
def test_a_curve_that_bends_gets_more_knots_and_stays_in_its_band(beta):
    count, _, lower, upper, true = joined(beta)
    assert count > len(GRID)
    assert np.all((lower <= true) & (true <= upper))


@pytest.mark.parametrize("sketch", [False, True])
@pytest.mark.parametrize("leap", [20, 1e18])
@pytest.mark.parametrize("at", [0.55, 0.93])
def test_a_leap_in_the_output_spoils_no_other_part_of_the_curve(at, leap, sketch):
    family = Formula(lambda t: 1 + 4 * t)
    family.place = lambda knot: np.exp(knot.position) + leap * (knot.position > at)
    knots = Knots(family)
    places, (p, _, _) = knots.band([knots[t] for t in GRID] if sketch else knots.enough())
    before = places < np.exp(at - 0.2)
    assert before.sum() > 20
    assert p[before] == pytest.approx(ndtr(-1 - 4 * np.log(places[before])), rel=0.01)


def solved(beta, doubt=0.02, target=3.0):
    knots, p = Knots(Formula(beta, doubt)), ndtr(-target)
    found = roots.roots(knots, [knots[t] for t in GRID], p)
    for root in found:
        roots.flank(knots, root, p)
    return roots.located(knots, found, p) if found else []


def test_a_root_has_the_interval_that_the_band_gives():
    [found] = solved(lambda t: np.exp(3 * t))
    assert found == pytest.approx(np.log([3, 2.98, 3.02]) / 3, abs=3e-4)


def test_every_root_is_found_and_none_invented():
    found = solved(lambda t: 4 - 16 * (t - 0.47) ** 2)
    assert [root[0] for root in found] == pytest.approx([0.22, 0.72], abs=1e-3)
    assert solved(lambda t: 4 + t) == []


def test_an_interval_that_passes_the_range_is_open_there():
    [(_, lower, upper)] = solved(lambda t: 2.05 + t, doubt=0.1)
    assert (lower, upper) == (pytest.approx(0.85), np.inf)


def test_the_interval_of_a_jump_holds_it():
    [(_, lower, upper)] = solved(lambda t: 2 + 2 * (t > 0.3))
    assert lower <= 0.3 <= upper < lower + 0.02
