from dataclasses import replace

import numpy as np
import pytest

from tailcouple.algorithm.surrogate.cells import MOST_CELLS, ArrayRuns
from tailcouple.algorithm.surrogate.envelope import Envelope
from tailcouple.algorithm.surrogate.kernel import SCALARS, Layered
from tailcouple.algorithm.surrogate.process import EVERY, Process
from tailcouple.problem.entries import Layout


def array_of(values, factors=(1,), side=1, offset=0.0):
    return ArrayRuns(
        np.arange(len(values)), list(values), factors, offset, side, 0.0, Layout(), False
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_largest_cell_is_the_output_in_every_run(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((12, 3)) @ rng.standard_normal((3, rng.integers(2, 20_000)))
    factors, side = [((1,), 1), ((-1,), -1), ((1, -1), 1), ((1,), -1)][seed % 4]
    cells = array_of(values, factors, side, offset=2.0).cells
    each = np.hstack([factor * values for factor in factors]) - 2.0
    assert len(cells.gaps) <= MOST_CELLS
    assert np.array_equal((side * cells.exceedances).max(axis=0), (side * each).max(axis=1))
    for cell in rng.integers(len(cells.gaps), size=5):
        members = side * each[:, cells.of_entry == cell]
        assert np.array_equal(side * cells.exceedances[cell], members.max(axis=1))


def test_entries_that_govern_keep_cells_of_their_own_among_many_that_do_not():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((30, 4))
    values = np.hstack([x - 2, 0.2 * x @ rng.standard_normal((4, 50_000)) - 6])
    of_entry = array_of(values).cells.of_entry
    assert np.bincount(of_entry)[of_entry[:4]].tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize("side", [1, -1])
def test_an_envelope_is_the_extreme_of_separate_processes(side):
    rng = np.random.default_rng(1)
    runs, points, later = (rng.standard_normal((count, 3, 2)) for count in (15, 40, 2))
    kernel = Layered(rng.normal(0, 0.3, (2, len(SCALARS) + 4)))
    values, none = rng.standard_normal((2, 5, 15)), np.zeros((2, 15))
    envelope = Envelope(kernel, runs, none, none + 1e-6, np.ones((2, 1)), values=values, side=side)
    separate = [Process(kernel, runs, values[:, k], none + 1e-6) for k in range(5)]

    def check(found, expected):
        means, variances = np.transpose(expected, (1, 0, 2, 3))
        assert np.allclose(side * found[0], (side * means).max(axis=0), atol=1e-6)
        highest = (side * means + 2.5 * np.sqrt(variances)).max(axis=0)
        assert np.allclose(side * found[0] + 2.5 * np.sqrt(found[1]), highest, atol=1e-5)

    moments = envelope.moments(points, EVERY)
    check(moments, [each.moments(points, EVERY) for each in separate])
    check(envelope.left_out(), [each.left_out() for each in separate])
    assert np.allclose(envelope.mean(points, slice(1, 2)), moments[0][1])
    mean, covariance = envelope.joint(points, 1)
    assert np.allclose([mean, covariance.diagonal()], np.array(moments)[:, 1], atol=1e-6)
    exact = np.full((2, 2), 1e-12)
    check(
        envelope.condition_on_pending(later, exact).moments(points, EVERY),
        [each.condition_on_pending(later, exact).moments(points, EVERY) for each in separate],
    )
    assert np.allclose(
        replace(envelope, values=values[:, :1]).mean(runs, EVERY), values[:, 0], 0, 1e-3
    )
